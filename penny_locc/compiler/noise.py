"""Add a network's gate and memory noise to a protocol's steps. docs/devices.md states the model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml

from penny_locc.compiler.decomposition import native_steps
from penny_locc.errors import InputError
from penny_locc.network import Network, Party
from penny_locc.network.linalg import PAULIS
from penny_locc.protocol.steps import Gate, Measure, Step, gate
from penny_locc.protocol.values import Bit, ReceivedBit, Value, walk

SIGNAL_SPEED = 2e5  # km/s, light in fibre


class GateError(qml.QubitChannel):
    """ρ → (1−p)ρ + p·I/4 on two qubits."""

    def __init__(self, p: float, wires: Any) -> None:
        chances = [1 - 15 * p / 16] + [p / 16] * 15
        pairs = itertools.product(PAULIS, PAULIS)
        super().__init__(
            [math.sqrt(c) * np.kron(*pair) for c, pair in zip(chances, pairs, strict=True)], wires
        )
        self.chances = np.array(chances)


def coupling_graph(network: Network, party: str) -> nx.Graph:
    """The pairs of a party's wires that a two-qubit gate can act on."""
    wires, pairs = network.wires(party), network.party(party).coupling
    if pairs is None:
        return nx.complete_graph(wires)
    graph = nx.empty_graph(wires)
    for pair in pairs:
        if max(pair) >= len(wires):
            raise InputError(
                f"The coupling map of {party} names qubit {max(pair)}, but {party} has {len(wires)} "
                "qubits, numbered from 0."
            )
        graph.add_edge(wires[pair[0]], wires[pair[1]])
    return graph


def is_ideal(party: Party) -> bool:
    """Whether any local unitary is free for this party."""
    return party.gate_error == 0 and party.coupling is None


def with_gate_noise(steps: Sequence[Step], network: Network) -> list[Step]:
    noisy: list[Step] = []
    for step in steps:
        party = network.party(network.owner(step.wires[0]))
        if is_ideal(party):
            noisy.append(step)
            continue
        for native in routed([step], network):
            noisy.append(native)
            if party.gate_error and is_two_qubit_gate(native):
                assert isinstance(native, Gate)
                noisy.append(gate(GateError, party.gate_error, wires=native.wires, when=native.when))
    return noisy


def is_two_qubit_gate(step: Step) -> bool:
    return isinstance(step, Gate) and len(step.wires) == 2 and not step.is_channel


def routed(steps: Sequence[Step], network: Network) -> Iterator[Step]:
    """Native gates on coupled qubits. A distant qubit is swapped next to its partner and back."""
    for step in native_steps(steps):
        party = network.party(network.owner(step.wires[0]))
        if party.coupling is None or not is_two_qubit_gate(step):
            yield step
            continue
        assert isinstance(step, Gate)
        try:
            path = nx.shortest_path(coupling_graph(network, party.name), *step.wires)
        except nx.NetworkXNoPath:
            raise InputError(
                f"{step.op.name} needs {step.wires[0]} and {step.wires[1]}, which the coupling map of "
                f"{party.name} does not connect."
            ) from None
        swaps = [
            gate(qml.CNOT, wires=wires, when=step.when)
            for a, b in itertools.pairwise(path[:-1])
            for wires in ([a, b], [b, a], [a, b])
        ]
        yield from swaps
        yield gate(type(step.op), *step.op.data, wires=path[-2:], when=step.when)
        yield from reversed(swaps)


def with_memory_noise(
    steps: Sequence[Step], network: Network, decision: Sequence[Value], outputs: Sequence[str]
) -> list[Step]:
    """Gates take no time; a party's qubits decay while it waits for a bit that it needs."""
    if all(network.party(name).t1 is None and network.party(name).t2 is None for name in network.parties):
        return list(steps)
    known_at: dict[Value, float] = {}

    def ready(values: Sequence[Value]) -> float:
        for node in walk(values, known_at.__contains__):
            if node not in known_at:
                known_at[node] = max((known_at[child] for child in node.inputs), default=0.0)
                if isinstance(node, ReceivedBit) and isinstance(node.source, Bit):
                    known_at[node] += network.distance(node.source.party, node.party) / SIGNAL_SPEED
        return max((known_at[value] for value in values), default=0.0)

    clock = dict.fromkeys(network.parties, 0.0)
    decayed_until = dict.fromkeys(network.wires(), 0.0)
    noisy: list[Step] = []

    def catch_up(wires: Sequence[str], now: float) -> None:
        for wire in wires:
            kraus = _decay(network.party(network.owner(wire)), now - decayed_until[wire])
            if kraus:
                noisy.append(gate(qml.QubitChannel, kraus, wires=wire))
            decayed_until[wire] = now

    for step in steps:
        party = network.owner(step.wires[0])
        clock[party] = max(clock[party], ready(step.reads))
        catch_up(step.wires, clock[party])
        noisy.append(step)
        if isinstance(step, Measure):
            known_at[step.outcome] = clock[party]
    catch_up(outputs, max(ready(decision), *clock.values()))
    return noisy


def _decay(party: Party, seconds: float) -> list[np.ndarray]:
    """Kraus operators that shrink the population of |1⟩ by e^(−t/T1) and coherence by e^(−t/T2)."""
    if seconds <= 0 or (party.t1 is None and party.t2 is None):
        return []
    survival = math.exp(-seconds / party.t1) if party.t1 else 1.0
    coherence = math.exp(-seconds / party.t2) if party.t2 else math.sqrt(survival)
    dephased = math.sqrt(max(survival - coherence**2, 0.0))
    kraus: list[Any] = [
        [[1, 0], [0, coherence]],
        [[0, math.sqrt(1 - survival)], [0, 0]],
        [[0, 0], [0, dephased]],
    ]
    return [np.array(k, dtype=complex) for k in kraus if np.abs(k).max() > 1e-12]
