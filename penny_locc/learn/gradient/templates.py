"""Protocols with trainable blocks: LOCCNet's tree for a design, or a textbook protocol with turns."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import networkx as nx
import pennylane as qml

from penny_locc.compiler.forwarding import MessageRouter
from penny_locc.compiler.routing import coupling_graph, is_ideal
from penny_locc.errors import TooLargeError
from penny_locc.learn.gradient.ansatz import Ansatz, useful_wires
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Select, Step, gate
from penny_locc.protocol.values import Bit, Outcome, Value, compute, sizes
from penny_locc.tasks import Task

MAX_HISTORY_BITS = 6
MAX_JUDGED_BITS = 16
MAX_QUBITS = 8
WIDEST_TURN = 3


@dataclass(frozen=True)
class Slot:
    """A trainable stack of unitaries, one for each history; or only their first `rows` rows."""

    key: Hashable  # names the same block in another design
    wires: tuple[str, ...]
    history: tuple[Hashable, ...]  # the keys of the bits that it reads
    shape: tuple[int, int, int]


@dataclass
class Template:
    steps: list[Step] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)
    decision_bits: dict[Hashable, Bit] = field(default_factory=dict)  # the bits that the decision may read
    rest: Protocol = field(default_factory=lambda: Protocol("learned", ()))

    @property
    def protocol(self) -> Protocol:
        return replace(self.rest, name="learned", steps=tuple(self.steps))

    def add_slot(
        self, key: Hashable, wires: Sequence[str], history: dict[Hashable, Any], rows: int | None = None
    ) -> None:
        reads, size = tuple(history.values()), 2 ** len(wires)
        self.steps.append(Select(None, tuple(wires), reads, len(self.slots)))
        self.slots.append(
            Slot(key, tuple(wires), tuple(history), (math.prod(sizes(reads)), rows or size, size))
        )


def filled(steps: Sequence[Step], matrices: Sequence[Any]) -> tuple[Step, ...]:
    return tuple(
        replace(step, matrices=matrices[step.slot])
        if isinstance(step, Select) and step.slot is not None
        else step
        for step in steps
    )


def tree(design: Ansatz, network: Network, task: Task) -> Template:
    """A block for each move and each history of the outcomes before it."""
    outputs, judge, post = task.outputs(network), task.parties[-1], MessageRouter(network)
    template = Template(rest=Protocol("learned", (), outputs=outputs, judge=judge))
    useful = useful_wires(network, task)
    moves = Counter(party for layer in design.layers for party in layer)
    made: Counter[str] = Counter()
    spent: set[str] = set()
    bits: dict[Hashable, Bit] = {}
    counts = itertools.chain(design.cnots or (), itertools.repeat((design.cnots or (0,))[-1]))
    for depth, layer in enumerate(design.layers):
        known = dict(bits)
        for party in layer:
            ancillas = network.ancillas(party)[: dict(design.ancillas).get(party, 0)]
            kept = [wire for wire in outputs if network.owner(wire) == party]
            spare = [wire for wire in useful[party] if wire not in kept and wire not in spent]
            ancillas = [wire for wire in ancillas if wire not in kept]
            wires = kept + spare + ancillas
            left = moves[party] - made[party]
            move = (party, -left if design.gradual else made[party])
            made[party] += 1
            history = {
                key: post.deliver(bit, party) for key, bit in known.items() if post.reaches(bit.party, party)
            }
            if len(wires) > MAX_QUBITS or (wires and len(history) > MAX_HISTORY_BITS):
                raise TooLargeError(f"party {party} needs 2^{len(history)} blocks of width {len(wires)}")
            is_read = depth < design.rounds or task.decision in ("accept", "guess")
            if not wires or not (kept or is_read):
                continue
            if design.cnots is None or party in design.unitary:
                template.add_slot((*move, 0), wires, history)
            else:
                _add_layers(template, move, wires, history, next(counts) if len(wires) > 1 else 0, network)
            measured = (
                (spare[: len(spare) // left] if design.gradual else spare) + ancillas if is_read else []
            )
            for wire in measured:
                bits[(*move, wire)] = outcome = Outcome(party)
                template.steps.append(Measure(wire, outcome, reset=left > 1 and wire in ancillas))
            spent.update(measured)
    if task.decision in ("accept", "guess"):
        template.decision_bits = {
            key: post.deliver(bit, judge) for key, bit in bits.items() if post.reaches(bit.party, judge)
        }
    if len(template.decision_bits) > MAX_JUDGED_BITS and not design.single:
        raise TooLargeError(f"the decision would be a table over {len(template.decision_bits)} outcomes")
    return _one_outcome(template, outputs) if design.single else template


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
    history: dict[Hashable, Any],
    cnots: int,
    network: Network,
) -> None:
    """Hardware-efficient: a turn on each qubit, then CNOTs along the coupling map, each with two turns."""
    graph = coupling_graph(network, move[0]).subgraph(wires)
    if network.party(move[0]).coupling is None:
        graph = nx.cycle_graph(wires) if len(wires) > 2 else nx.path_graph(wires)
    edges = [(a, b) for a, b in itertools.combinations(wires, 2) if graph.has_edge(a, b)]
    edges.sort(key=lambda edge: wires.index(edge[1]) - wires.index(edge[0]))
    numbers = itertools.count()
    for wire in wires:
        template.add_slot((*move, next(numbers)), [wire], history)
    for edge in itertools.islice(itertools.cycle(edges), cnots):
        template.steps.append(gate(qml.CNOT, wires=edge))
        for wire in edge:
            template.add_slot((*move, next(numbers)), [wire], history)


def with_turns(baseline: Protocol, network: Network, general: bool) -> Template:
    """A textbook protocol with trainable unitaries put in, which leave its messages as small as they are.

    Each party gets one before it starts, and each output one for every value of its corrections.
    """
    template = Template(rest=baseline)
    numbers = itertools.count()
    used = {*baseline.outputs, *(wire for step in baseline.steps for wire in step.wires)}
    turned_whole: set[str] = set()
    for party in network.parties:
        wires = [wire for wire in network.wires(party) if wire in used]
        whole = general and is_ideal(network.party(party)) and 1 < len(wires) <= WIDEST_TURN
        turned_whole.update(wires if whole else ())
        for group in [wires] if whole else [[wire] for wire in wires]:
            template.add_slot(next(numbers), group, {})
    corrections: dict[str, dict[Hashable, Value]] = {wire: {} for wire in baseline.outputs}
    for step in baseline.steps:
        if isinstance(step, Measure) and step.wire not in turned_whole:
            template.add_slot(next(numbers), [step.wire], {})
        template.steps.append(step)
        for wire in corrections.keys() & set(step.wires):
            corrections[wire].update({value: value for value in step.reads})
    for wire, history in corrections.items():
        template.add_slot(next(numbers), [wire], dict(list(history.items())[-MAX_HISTORY_BITS:]))
    return template
