"""Arrange a protocol in lanes and columns, for drawing as text or as a picture."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pennylane as qml

from penny_locc import compiler
from penny_locc.compiler.messages import Message, bit_names, decision_values, messages, relays
from penny_locc.drawing.origin import network_of
from penny_locc.network import Network
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.content import ProtocolContent, coins
from penny_locc.protocol.formulas import describe_condition, describe_value, questions
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Measure, Select, owner
from penny_locc.protocol.values import Bit, Coin, ReceivedBit, Value, bits_in, variables_in, walk

CONTROL = "●"
MAX_CONDITION_LETTERS = 14
MATRIX_NOTE = "U0, U1, … are unitaries whose entries are not shown; the saved protocol has them."
_SHORT = {"PauliX": "X", "PauliY": "Y", "PauliZ": "Z", "Hadamard": "H", "PhaseShift": "P"}
_TARGETS = {"CNOT": "X", "ControlledPhaseShift": "P"} | {
    f"C{name}": name for name in ("Y", "Z", "H", "RX", "RY", "RZ")
}


@dataclass(frozen=True)
class Cell:
    """One operation: a label for each of its wires."""

    party: str
    column: int
    labels: dict[str, str]
    reads: tuple[Bit, ...] = ()
    makes: Value | None = None


@dataclass(frozen=True)
class _Arrival:
    """A qubit of a link, or an ancilla, takes a place in its party's memory."""

    wires: tuple[str]
    reads: tuple[Value, ...] = ()


_Event = Gate | Measure | _Arrival


@dataclass
class Lanes:
    wires: dict[str, list[str]]  # the rows of each party: its wires, or the places of its memory
    outputs: list[str]  # the rows that hold them in the end
    titles: dict[str, str]  # what output calls each party
    names: dict[Value, str]
    messages: list[Message]
    cells: list[Cell] = field(default_factory=list)
    relays: dict[ReceivedBit, str] = field(default_factory=dict)  # with their formulas
    decision: list[str] = field(default_factory=list)
    legend: list[str] = field(default_factory=list)

    def cells_of(self, party: str) -> list[Cell]:
        return [cell for cell in self.cells if cell.party == party]


def lanes_of(protocol: ProtocolContent) -> Lanes:
    # Only blocks are expanded: a template stays one box.
    steps = [
        plain
        for step in protocol.steps
        for plain in (plain_steps([step]) if isinstance(step, Select) else [step])
    ]
    names, network = bit_names(protocol, steps), network_of(protocol)
    known = () if network is None else network.parties
    judge = protocol.judge or (known[-1] if known else "the network's last party")
    sent = messages(steps, decision_values(protocol), judge)
    events, rows, outputs = _events_and_rows(replace(protocol, steps=tuple(steps)), network)
    wires = _rows_by_party(rows, sent, known)
    titles = {party: party for party in (*wires, judge)}
    if network is not None:
        titles |= {party: network.label(party) for party in known}
    lanes = Lanes(wires, [rows[wire] for wire in outputs], titles, names, sent)
    lanes.relays = {v: describe_value(v.source, names) for v in relays(names)}
    lanes.decision = list(_decision(protocol, titles[judge], names))
    _place(events, rows, lanes)
    return lanes


def _events_and_rows(
    protocol: ProtocolContent, network: Network | None
) -> tuple[list[_Event], dict[str, str], Sequence[str]]:
    """What is drawn, in order; each wire's row, which with limited memory is its place; and the outputs."""
    if network is not None and any(network.party(party).memory for party in network.parties):
        arrangement = compiler.arrange(protocol, network)
        return list(_with_arrivals(arrangement)), dict(arrangement.placement), arrangement.outputs
    events = [step for step in protocol.steps if not isinstance(step, Select)]
    wires = [wire for event in events for wire in event.wires]
    return list(events), {wire: wire for wire in (*wires, *protocol.outputs)}, protocol.outputs


def _rows_by_party(
    rows: Mapping[str, str], sent: list[Message], order: Sequence[str]
) -> dict[str, list[str]]:
    """A party that only passes on messages has a lane without rows."""
    active = [*map(owner, rows), *(party for m in sent for party in (m.bit.party, m.receiver))]
    lanes: dict[str, list[str]] = {party: [] for party in (*order, *active) if party in active}
    for row in sorted(set(rows.values()), key=lambda wire: (len(wire), wire)):
        lanes[owner(row)].append(row)
    return lanes


def _with_arrivals(arrangement: compiler.Arrangement) -> Iterator[_Event]:
    """In the order of the schedule. Arrivals are shown at the parties whose memory is limited."""
    network, seen = arrangement.network, set()
    arriving: dict[int, list[str]] = defaultdict(list)
    for position, link in arrangement.arrivals:
        arriving[position] += network.links[link].wires
    for position, step in enumerate([*arrangement.steps, None]):
        for wire in [*arriving[position], *(step.wires if step else ())]:
            if wire not in seen and network.party(owner(wire)).memory:
                seen.add(wire)
                yield _Arrival((wire,))
        if step is not None:
            assert not isinstance(step, Select)
            yield step


def _decision(protocol: ProtocolContent, judge: str, names: dict[Value, str]) -> Iterator[str]:
    for coin in coins(protocol):
        yield f"{names[coin]} is a coin that all share beforehand: 1 with probability {coin.probability:.6g}"
    if protocol.accept:
        rules = [describe_condition(condition, names) for condition in protocol.accept]
        rules = [rule for rule in rules if rule != "always"]
        yield f"{judge} accepts {'if ' + ' and '.join(rules) if rules else 'always'}"
    if protocol.guess is not None:
        yield f"{judge} guesses {describe_value(protocol.guess, names)}"
    if protocol.outputs:
        yield f"outputs: {', '.join(protocol.outputs)}"


def _place(events: Sequence[_Event], rows: Mapping[str, str], lanes: Lanes) -> None:
    """Each operation goes in the first column after its rows are free and its bits are known."""
    labeller = _Labeller(lanes.names)
    free: Counter[str] = Counter()
    known_at: dict[Value, int] = {}
    for _, group in itertools.groupby(events, _block_key):
        run = list(group)
        first, party = run[0], owner(run[0].wires[0])
        reads = [value for step in run for value in step.reads]
        for node in walk(reads, known_at.__contains__):
            known_at.setdefault(node, max((known_at[child] for child in node.inputs), default=0))
        gate_rows = [rows[wire] for wire in first.wires]
        heights = [lanes.wires[party].index(row) for row in gate_rows]
        span = lanes.wires[party][min(heights) : max(heights) + 1]
        column = max([*(free[row] for row in span), *(known_at[value] for value in reads)])
        for row in span:
            free[row] = column + 1
        makes = first.outcome if isinstance(first, Measure) else None
        if makes is not None:
            known_at[makes] = column + 1
        labels = dict(zip(gate_rows, labeller.labels(run), strict=True))
        lanes.cells.append(Cell(party, column, labels, tuple(bits_in(reads)), makes))
    lanes.legend = labeller.legend()


def _block_key(step: _Event) -> object:
    """Equal for the unitaries that a learned block applies, one for each history."""
    if isinstance(step, Gate) and step.when is not None and step.op.name in ("Rot", "QubitUnitary"):
        return step.wires, tuple(variables_in([step.when]))
    return object()


class _Labeller:
    def __init__(self, names: dict[Value, str]) -> None:
        self._names = names
        self._coins = sum(isinstance(value, Coin) for value in names)  # they have the first names c0, c1, …
        self._conditions: dict[str, str] = {}
        self._notes: list[str] = []
        self._matrices = itertools.count()

    def legend(self) -> list[str]:
        return [*(f"{name}: {text}" for text, name in self._conditions.items()), *dict.fromkeys(self._notes)]

    def labels(self, run: Sequence[_Event]) -> list[str]:
        step = run[0]
        if isinstance(step, _Arrival):
            self._notes.append("Rows are places in memory. At ▷ the qubit that is named takes that place.")
            return [f"▷{step.wires[0]}"]
        if isinstance(step, Measure):
            return [f"M→{self._names[step.outcome]}" + ", reset" * step.reset]
        if len(run) > 1:
            self._notes.append("U(…) depends on the bits in brackets.")
            asked = dict.fromkeys(q for event in run for value in event.reads for q in questions(value))
            bits = " ".join(self._shortened(describe_value(q, self._names)) for q in asked)
            return [f"{self._matrix()}({bits})"] * len(step.wires)
        name, suffix = step.op.name, self._condition(step.when)
        if name == "QubitUnitary":
            return [self._matrix() + suffix] * len(step.wires)
        if name in _TARGETS:
            return [CONTROL, _TARGETS[name] + self._parameters(step.op) + suffix]
        if len(step.wires) > 1:
            self._notes.append("A number after a colon is the qubit's place among its gate's wires.")
            return [f"{name}{self._parameters(step.op)}:{k}{suffix}" for k in range(len(step.wires))]
        return [_SHORT.get(name, name) + self._parameters(step.op) + suffix]

    def _matrix(self) -> str:
        self._notes.append(MATRIX_NOTE)
        return f"U{next(self._matrices)}"

    def _condition(self, when: Value | None) -> str:
        return "" if when is None else f" if {self._shortened(describe_condition(when, self._names))}"

    def _shortened(self, text: str) -> str:
        if len(text) <= MAX_CONDITION_LETTERS:
            return text
        return self._conditions.setdefault(text, f"c{self._coins + len(self._conditions)}")

    def _parameters(self, op: qml.operation.Operator) -> str:
        if any(is_traced(data) or qml.math.ndim(data) for data in op.data):
            self._notes.append("(…) stands for parameters that are not shown.")
            return "(…)"
        return f"({', '.join(self._number(float(data)) for data in op.data)})" if op.data else ""

    def _number(self, number: float) -> str:
        for parts in (1, 2, 3, 4, 6, 8):
            count = round(number * parts / math.pi)
            if count and abs(count * math.pi / parts - number) < 1e-9 and abs(count) < 100:
                return {1: "π", -1: "-π"}.get(count, f"{count}π") + (f"/{parts}" if parts > 1 else "")
        if abs(round(number, 3) - number) > 1e-9:
            self._notes.append("Angles are rounded to three decimals.")
        return f"{round(number, 3) + 0.0:.12g}"
