"""What a protocol costs: bits sent, rounds of messages, and two-qubit gates per party."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml

from penny_locc.compiler.circuit import compile_protocol
from penny_locc.compiler.noise import is_two_qubit_gate, routed
from penny_locc.network import Network
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Measure, Step
from penny_locc.protocol.values import Value, bits_in, tabulate, walk


@dataclass(frozen=True)
class Resources:
    """`bits_sent` includes those that the accept rule or the guess needs; `rounds` does not."""

    bits_sent: int
    rounds: int
    two_qubit_gates: dict[str, int]


def resources(protocol: Protocol, network: Network) -> Resources:
    circuit = compile_protocol(protocol, network.without_noise())
    gates = {party: _two_qubit_gates(circuit.program(party), network) for party in network.parties}
    return Resources(len(circuit.messages()), _rounds(circuit.steps), gates)


def _rounds(steps: Sequence[Step]) -> int:
    """The longest sequence of messages in which each one can depend on the one before."""
    depth: dict[Value, int] = {}
    wire_depth: Counter[str] = Counter()
    for step in steps:
        for node in walk(step.reads, depth.__contains__):
            if node not in depth:
                depth[node] = max((depth[child] for child in node.inputs), default=0) + node.is_message
        reached = max([*(wire_depth[wire] for wire in step.wires), *(depth[value] for value in step.reads)])
        for wire in step.wires:
            wire_depth[wire] = reached
        if isinstance(step, Measure):
            depth[step.outcome] = reached
    return max(wire_depth.values(), default=0)


def _two_qubit_gates(program: Sequence[Step], network: Network) -> int:
    """The most that one run applies: of gates under conditions that exclude each other, one counts."""
    costs: Counter[Value | None] = Counter()
    for step in plain_steps([step for step in program if len(step.wires) > 1]):
        assert isinstance(step, Gate)
        costs[step.when] += _cost(step, network)
    always = costs.pop(None, 0)
    conditions = [condition for condition in costs if condition is not None]
    bits = bits_in(conditions)
    if len(bits) > 16:
        return always + sum(costs.values())
    return always + int(np.max(sum(costs[condition] * tabulate(condition, bits) for condition in conditions)))


def _cost(step: Gate, network: Network) -> int:
    qubits = len(step.wires)
    if isinstance(step.op, qml.QubitUnitary) and qubits > 4:
        # What the Shannon decomposition takes for a generic matrix; carrying it out takes minutes.
        return math.ceil(0.75 * 4**qubits - 1.5 * 2**qubits) - 3 * 4 ** (qubits - 2)
    return sum(map(is_two_qubit_gate, routed([step], network)))
