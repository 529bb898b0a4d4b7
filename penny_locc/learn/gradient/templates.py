"""Protocols with trainable blocks: LOCCNet's tree, or a given protocol with rotations put in."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import networkx as nx
import numpy as np
import pennylane as qml

from penny_locc.compiler.forwarding import MessageRouter
from penny_locc.compiler.routing import coupling_graph
from penny_locc.errors import TooLargeError
from penny_locc.learn import budget
from penny_locc.learn.gradient.ansatz import Ansatz, TrainingProblem
from penny_locc.learn.gradient.layered import cnot_layers
from penny_locc.network import Network
from penny_locc.network.ordering import PartyOrder
from penny_locc.noise import node_noise
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Select, Step, gate, outcomes
from penny_locc.protocol.values import Bit, Outcome, Value, all_of, coins_in, compute, sizes, tabulate


@dataclass(frozen=True)
class Slot:
    """A trainable stack of unitaries, one for each history; or only their first `rows` rows."""

    key: Hashable  # names the same block in another ansatz
    wires: tuple[str, ...]
    history: tuple[Hashable, ...]  # the keys of the bits that it reads
    shape: tuple[int, int, int]


@dataclass
class Template:
    steps: list[Step] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)
    decision_bits: dict[Hashable, Bit] = field(default_factory=dict)  # the bits that the decision may read
    first_mask: np.ndarray | None = None  # the strings of those bits that a given start accepts
    rest: Protocol = field(default_factory=lambda: Protocol("learned", ()))

    @property
    def protocol(self) -> Protocol:
        return replace(self.rest, name="learned", steps=tuple(self.steps))

    def add_slot(
        self, key: Hashable, wires: Sequence[str], history: Mapping[Hashable, Value], rows: int | None = None
    ) -> None:
        reads, size = tuple(history.values()), 2 ** len(wires)
        self.steps.append(Select(None, tuple(wires), reads, len(self.slots)))
        self.slots.append(
            Slot(key, tuple(wires), tuple(history), (math.prod(sizes(reads)), rows or size, size))
        )


def filled(steps: Sequence[Step], matrices: Sequence[Array]) -> tuple[Step, ...]:
    return tuple(
        replace(step, matrices=matrices[step.slot])
        if isinstance(step, Select) and step.slot is not None
        else step
        for step in steps
    )


def tree(ansatz: Ansatz, problem: TrainingProblem) -> Template:
    """A block for each move and each history of the outcomes before it."""
    grower = _TreeGrower(ansatz, problem)
    for depth, layer in enumerate(ansatz.layers):
        known = dict(grower.bits)
        for party in layer:
            grower.add_move(party, known, is_read=depth < ansatz.rounds or grower.judge_reads)
    template = grower.template
    if grower.judge_reads:
        template.decision_bits = grower.heard(grower.bits, problem.task.judge(problem.network))
    if len(template.decision_bits) > budget.MAX_DECISION_BITS and not ansatz.single:
        raise TooLargeError(f"the decision would be a table over {len(template.decision_bits)} outcomes")
    return _one_outcome(template, problem.outputs) if ansatz.single else template


class _TreeGrower:
    def __init__(self, ansatz: Ansatz, problem: TrainingProblem) -> None:
        self.ansatz, self.problem, self.network = ansatz, problem, problem.cases[0]
        self.template = Template(
            rest=Protocol("learned", (), outputs=problem.outputs, judge=problem.task.judge(problem.network))
        )
        self.judge_reads = problem.task.decision in ("accept", "guess")
        self.bits: dict[Hashable, Bit] = {}
        self._router = MessageRouter(self.network)
        self._moves = Counter(party for layer in ansatz.layers for party in layer)
        self._made: Counter[str] = Counter()
        self._spent: set[str] = set()
        self._cnots = itertools.chain(ansatz.cnots or (), itertools.repeat((ansatz.cnots or (0,))[-1]))

    def heard(self, bits: Mapping[Hashable, Bit], party: str) -> dict[Hashable, Bit]:
        router = self._router
        return {
            key: router.deliver(bit, party) for key, bit in bits.items() if router.reaches(bit.party, party)
        }

    def add_move(self, party: str, known: Mapping[Hashable, Bit], is_read: bool) -> None:
        ansatz, (kept, spare, ancillas) = self.ansatz, self._wires(party)
        wires, history = kept + spare + ancillas, self.heard(known, party)
        left = self._moves[party] - self._made[party]
        move = (party, -left if ansatz.gradual else self._made[party])
        self._made[party] += 1
        if len(wires) > budget.MAX_BLOCK_QUBITS or (wires and len(history) > budget.MAX_HISTORY_BITS):
            raise TooLargeError(f"party {party} needs 2^{len(history)} blocks of width {len(wires)}")
        if not wires or not (kept or is_read):
            return
        if ansatz.cnots is None or party in ansatz.unitary:
            self.template.add_slot((*move, 0), wires, history)
        else:
            cnots = next(self._cnots) if len(wires) > 1 else 0
            _add_layers(self.template, move, wires, history, cnots, self.network)
        if is_read:
            self._measure(move, spare[: len(spare) // left] if ansatz.gradual else spare, reset=False)
            self._measure(move, ancillas, reset=left > 1)

    def _wires(self, party: str) -> tuple[list[str], list[str], list[str]]:
        """Its outputs, the other qubits that it has yet to measure, and its ancillas."""
        kept = [wire for wire in self.problem.outputs if self.network.owner(wire) == party]
        spare = [wire for wire in self.problem.wires[party] if wire not in kept and wire not in self._spent]
        ancillas = self.network.ancillas(party)[: dict(self.ansatz.ancillas).get(party, 0)]
        return kept, spare, [wire for wire in ancillas if wire not in kept]

    def _measure(self, move: tuple[str, int], wires: list[str], reset: bool) -> None:
        for wire in wires:
            self.bits[(*move, wire)] = outcome = Outcome(move[0])
            self.template.steps.append(Measure(wire, outcome, reset))
        self._spent.update(wires)


def _one_outcome(template: Template, outputs: Sequence[str]) -> Template:
    """Accept all zeros. Then only the rows of each unitary that lead there matter."""
    for number, slot in enumerate(template.slots):
        kept = [wire for wire in slot.wires if wire in outputs]
        step = next(k for k, s in enumerate(template.steps) if isinstance(s, Select) and s.slot == number)
        wires = (*(wire for wire in slot.wires if wire not in kept), *kept)
        template.steps[step] = Select(None, wires, (), number)
        template.slots[number] = replace(slot, wires=wires, shape=(1, 2 ** len(kept), slot.shape[2]))
    zeros = tuple(compute(lambda bit: bit == 0, bit) for bit in template.decision_bits.values())
    return replace(template, decision_bits={}, rest=replace(template.rest, accept=zeros))


def _add_layers(
    template: Template,
    move: tuple[str, int],
    wires: list[str],
    history: Mapping[Hashable, Value],
    cnots: int,
    network: Network,
) -> None:
    """CNOTs go round a ring, or along the coupling map."""
    graph = nx.cycle_graph(wires) if len(wires) > 2 else nx.path_graph(wires)
    if node_noise(network.party(move[0])).coupling is not None:
        graph = coupling_graph(network, move[0])
    edges = [
        (a, b) for a, b in itertools.combinations(range(len(wires)), 2) if graph.has_edge(wires[a], wires[b])
    ]
    edges.sort(key=lambda edge: edge[1] - edge[0])
    numbers = itertools.count()
    for pair, rotated in cnot_layers(len(wires), itertools.islice(itertools.cycle(edges), cnots)):
        if pair is not None:
            template.steps.append(gate(qml.CNOT, wires=[wires[k] for k in pair]))
        for qubit in rotated:
            template.add_slot((*move, next(numbers)), [wires[qubit]], history)


def with_rotations(start: Protocol, problem: TrainingProblem) -> Template:
    """The protocol with trainable local unitaries put in, which leave its messages as small as they are.

    Each qubit gets one before it is first used and before it is measured, and each output one for every value
    of its corrections. If the outcomes are few, which of them to accept is chosen anew.
    """
    network, template, numbers = problem.cases[0], Template(rest=start), itertools.count()
    used = {*start.outputs, *(wire for step in start.steps for wire in step.wires)}
    begun: set[str] = set()
    for party in map(network.party, PartyOrder(network, problem.task.parties).names):
        wires = [wire for wire in network.wires(party.name) if wire in used]
        if (
            problem.general
            and node_noise(party).has_free_unitaries
            and party.memory is None
            and 1 < len(wires) <= budget.MAX_WHOLE_QUBITS
        ):
            template.add_slot(next(numbers), wires, {})
            begun.update(wires)
    rotated_whole, is_short = set(begun), len(used) <= budget.MAX_SHORT_QUBITS
    corrections: dict[str, dict[Hashable, Value]] = {wire: {} for wire in start.outputs}
    for step in start.steps:
        everywhere = isinstance(step, Measure) or (is_short and len(step.wires) > 1)
        for wire in step.wires:
            if wire not in begun or (everywhere and wire not in rotated_whole):
                template.add_slot(next(numbers), [wire], {})
        begun.update(step.wires)
        template.steps.append(step)
        for wire in corrections.keys() & set(step.wires):
            corrections[wire].update({value: value for value in step.reads})
    for wire, history in corrections.items():
        template.add_slot(next(numbers), [wire], dict(list(history.items())[-budget.MAX_HISTORY_BITS :]))
    bits = outcomes(start.steps)
    heard = all(network.can_send(bit.party, start.judge) for bit in bits)
    if (
        problem.task.decision == "accept"
        and 0 < len(bits) <= budget.MAX_RECHOSEN_BITS
        and heard
        and not coins_in(start.accept)
    ):
        template.decision_bits = dict(enumerate(bits))
        template.first_mask = np.ravel(tabulate(all_of(start.accept), bits)).astype(float)
        template.rest = replace(start, accept=())
    return template
