"""What a protocol does with its links, found by following which qubits belong to one shared state.

A gate on qubits of two states merges them, and a qubit leaves its state after its last such gate. A stage
is over when no party holds more qubits than it did of any one ingredient. One-qubit gates play no part.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from penny_locc.network import Network
from penny_locc.plan.stages import Kind, Plan, Recorded, Stage
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import Gate, Measure, owner, used_wires
from penny_locc.protocol.values import walk

Qubit = tuple[str, int]  # a wire, and how often it has been measured or reset before


@dataclass(eq=False)
class _State:
    """A shared state while gates still act on it."""

    qubits: set[Qubit]
    ingredients: list[Stage[str]] = field(default_factory=list)
    acting: set[str] = field(default_factory=set)
    heralded: bool = False  # the accept rule reads one of its outcomes

    @property
    def holders(self) -> Counter[str]:
        return Counter(owner(wire) for wire, _ in sorted(self.qubits))

    @property
    def is_settled(self) -> bool:
        largest: Counter[str] = Counter()
        for ingredient in self.ingredients:
            largest |= ingredient.qubits
        return self.holders <= largest

    @property
    def is_distilled(self) -> bool:
        """Whether states of the same parties have become fewer, at every party alike."""
        holders = self.holders
        return (
            all(ingredient.qubits.keys() == holders.keys() for ingredient in self.ingredients)
            and len(set(holders.values())) == 1
            and len(self.qubits) < sum(ingredient.qubits.total() for ingredient in self.ingredients)
        )


class _History:
    """The gates on several qubits, and what becomes of each qubit."""

    def __init__(self, protocol: ProtocolContent) -> None:
        self.gates: list[list[Qubit]] = []
        self.last_gate: dict[Qubit, int] = {}
        self.heralds: set[Qubit] = set()
        read, uses = set(walk(protocol.accept)), Counter[str]()
        for step in protocol.steps:
            qubits = [(wire, uses[wire]) for wire in step.wires]
            if isinstance(step, Measure) or (isinstance(step, Gate) and step.is_reset and not step.reads):
                uses[step.wires[0]] += 1
                if isinstance(step, Measure) and step.outcome in read:
                    self.heralds.add(qubits[0])
            elif len(qubits) > 1:
                self.last_gate |= dict.fromkeys(qubits, len(self.gates))
                self.gates.append(qubits)
        self.last_gate |= {(wire, uses[wire]): len(self.gates) for wire in protocol.outputs}


def find_plan(protocol: ProtocolContent, network: Network) -> Plan:
    history = _History(protocol)
    touched = set(used_wires(protocol.steps, protocol.outputs))
    states: dict[Qubit, _State] = {}
    spent = []
    for index, link in enumerate(network.links):
        if touched.isdisjoint(link.wires):
            continue
        if not link.is_input:
            spent.append(index)
        source = Stage(tuple(map(owner, link.wires)), Recorded("input" if link.is_input else "link"))
        qubits = {(wire, 0) for wire in link.wires}
        state = _State(qubits & history.last_gate.keys(), [source])
        state.heralded = not history.heralds.isdisjoint(qubits - state.qubits)
        states |= dict.fromkeys(state.qubits, state)
    ended: list[_State] = []
    for number, gate in enumerate(history.gates):
        state = _merged(list(dict.fromkeys(states.setdefault(qubit, _State({qubit})) for qubit in gate)))
        states |= dict.fromkeys(state.qubits, state)
        state.acting.add(owner(gate[0][0]))
        for qubit in gate:
            if history.last_gate[qubit] == number:
                del states[qubit]
                state.qubits.remove(qubit)
                state.heralded |= qubit in history.heralds
        if not state.qubits:
            ended.append(state)
    outputs = dict.fromkeys(states[qubit] for qubit in sorted(states))
    pending, stages = [_stage(state) for state in (*ended, *outputs) if state.ingredients], []
    while pending:
        stages.append(pending.pop())
        pending.extend(stages[-1].inputs)
    made = [stage for stage in reversed(stages) if stage.inputs]
    return Plan(network, spent, sorted(made, key=lambda stage: stage.height))


def _merged(states: list[_State]) -> _State:
    shared = [state for state in states if state.ingredients]
    qubits = {qubit for state in states for qubit in state.qubits}
    if len(shared) < 2:
        kept = (shared or states)[0]
        kept.qubits = qubits
        return kept
    same_parties = len({frozenset(state.holders) for state in shared}) == 1
    merged = _State(qubits)
    for state in shared:
        if state.is_settled or (state.is_distilled and not same_parties):
            merged.ingredients.append(_stage(state))
        else:
            merged.ingredients += state.ingredients
            merged.acting |= state.acting
            merged.heralded |= state.heralded
    return merged


def _stage(state: _State) -> Stage[str]:
    """Like stages that follow each other count as one: swaps along a path, or rounds of distillation."""
    kind, sites = _classified(state)
    if kind is None:
        return state.ingredients[0]
    given = state.ingredients
    if kind == "check":
        given = sorted(given, key=lambda stage: -len(stage.qubits))
    ingredients: list[Stage[str]] = []
    for number, stage in enumerate(given):
        # Of a check, only the state that is checked goes on.
        if stage.kind == kind and kind != "remove" and (kind != "check" or number == 0):
            ingredients += stage.inputs
            sites = [*stage.sites, *sites]
        else:
            ingredients.append(stage)
    # A party that fuses and then leaves has fused all its qubits.
    fusing = {party for verb, party in sites if verb == "fuse"}
    sites = [(verb, party) for verb, party in sites if verb != "swap" or party not in fusing]
    return Stage(tuple(state.holders.elements()), Recorded(kind, sites), tuple(ingredients))


def _classified(state: _State) -> tuple[Kind | None, list[tuple[str, str]]]:
    """The kind is None where nothing worth naming was done, and `combine` where no other word is true."""
    ingredients, holders = state.ingredients, state.holders
    counts = Counter(party for stage in ingredients for party in stage.qubits)
    meeting = [party for party, count in counts.items() if count > 1]
    gone = [party for party in counts if party not in holders]
    general = [("gates", party) for party in sorted(state.acting)]
    if len(ingredients) == 1:
        if ingredients[0].kind == "input" or len(holders) < 2:
            return None, []
        if gone:
            return "remove", [("remove", party) for party in gone]
        return ("filter" if state.acting and state.heralded else None), [("filter", p) for _, p in general]
    if len(holders) < 2 or not state.acting.issuperset(meeting):
        return "combine", general
    if any(stage.kind == "input" for stage in ingredients):
        return "combine", general
    if state.is_distilled:
        return "distil", [("distil", party) for party in holders]
    if not state.is_settled:
        return "combine", general
    if counts.total() - len(counts) == len(ingredients) - 1:  # they form a tree
        return "join", [("swap" if p in gone and counts[p] == 2 else "fuse", p) for p in meeting]
    if gone:
        return "combine", general
    if state.heralded and any(stage.qubits == holders for stage in ingredients):
        return "check", [("check", party) for party in meeting]
    if len(ingredients) == 2:
        return "join", [("fuse and check" if state.heralded else "fuse", party) for party in meeting]
    return "combine", general
