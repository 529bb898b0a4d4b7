"""What a protocol costs: bits sent, rounds of messages, two-qubit gates per party, and links."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml

from penny_locc.compiler.arrangement import local_schedule
from penny_locc.compiler.messages import decision_values, judge_of
from penny_locc.compiler.routing import Router, is_two_qubit_gate
from penny_locc.compiler.viewpoints import Viewpoints
from penny_locc.network import Network
from penny_locc.noise import node_noise
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Measure, Step, owner, used_wires
from penny_locc.protocol.values import MAX_TABULATED_BITS, Value, tabulate, variables_in, walk

LARGEST_SYNTHESIS = 4  # qubits


@dataclass(frozen=True)
class Resources:
    """What one run of a protocol costs.

    Attributes:
        bits_sent: Bits that cross between parties, with those that the accept rule or the guess needs.
        rounds: The longest sequence of messages that gates wait for, each depending on the one before.
        two_qubit_gates: For each party, after routing. Of gates that exclude each other, one counts.
        links_used: The link states that it touches. None in a result stored before this was counted.

    Examples:
        >>> task = locc.Swap(["alice", "bob"])
        >>> locc.solve("networks/swap.yaml", task, "swap", bound=False, device=None).resources.links_used
        2
    """

    bits_sent: int
    rounds: int
    two_qubit_gates: dict[str, int]
    links_used: int | None = None


def resources(protocol: Protocol, network: Network) -> Resources:
    viewpoints = Viewpoints(network)
    schedule = local_schedule(protocol, network, viewpoints)
    steps = [job.step for job in schedule.jobs]
    judge = judge_of(protocol, network)
    decision = [viewpoints.at(judge, value) for value in decision_values(protocol)]
    values = walk([*(value for step in steps for value in step.reads), *decision])
    programs: dict[str, list[Step]] = {party: [] for party in network.parties}
    for step in steps:
        programs[owner(step.wires[0])].append(step)
    router = Router(schedule.network, schedule.places)
    router.occupy(schedule.places)
    gates = {
        party: _two_qubit_gates(program, router, node_noise(network.party(party)).coupling is not None)
        for party, program in programs.items()
    }
    touched = network.touched_links(used_wires(steps, protocol.outputs))
    links_used = sum(not network.links[index].is_input for index in touched)
    return Resources(sum(value.is_message for value in values), _rounds(steps), gates, links_used)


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


def _two_qubit_gates(program: Sequence[Step], router: Router, is_coupled: bool) -> int:
    """The most that one run applies: of gates under conditions that exclude each other, one counts."""
    under: dict[Value, list[Gate]] = defaultdict(list)
    always = 0
    for step in plain_steps([step for step in program if len(step.wires) > 1]):
        assert isinstance(step, Gate)
        if step.when is None:
            always += _cost(step, router)
        else:
            under[step.when].append(step)
    bits = variables_in(under)
    if not under or len(bits) > MAX_TABULATED_BITS:
        return always + sum(_cost(step, router) for steps in under.values() for step in steps)

    def upper_bound(step: Gate) -> int:
        is_matrix = type(step.op) is qml.QubitUnitary and not is_coupled
        return _generic_cost(len(step.wires)) if is_matrix else _cost(step, router)

    # Splitting a matrix into gates is slow, so only those in the branch that may cost most are split.
    holds = {condition: tabulate(condition, bits).astype(bool).ravel() for condition in under}
    bounds = {condition: sum(map(upper_bound, steps)) for condition, steps in under.items()}
    totals = np.zeros(2 ** len(bits), int)
    for condition, bound in bounds.items():
        totals[holds[condition]] += bound
    while True:
        branch = totals.argmax()
        unsettled = [condition for condition in bounds if holds[condition][branch]]
        if not unsettled:
            return always + int(totals[branch])
        for condition in unsettled:
            cost = sum(_cost(step, router) for step in under[condition])
            totals[holds[condition]] += cost - bounds.pop(condition)


def _cost(step: Gate, router: Router) -> int:
    if isinstance(step.op, qml.QubitUnitary) and len(step.wires) > LARGEST_SYNTHESIS:
        return _generic_cost(len(step.wires))  # carrying it out takes minutes
    return sum(map(is_two_qubit_gate, router.route(step)))


def _generic_cost(qubits: int) -> int:
    """The CNOTs that the Shannon decomposition takes for a generic matrix, and at most for any."""
    return math.ceil(0.75 * 4**qubits - 1.5 * 2**qubits) - 3 * 4 ** (qubits - 2)
