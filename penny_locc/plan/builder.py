"""Write a Clifford protocol step by step, in the Pauli frame.

Callers think of ideal states and ideal gates. Pauli corrections are not applied but carried along as
parities of outcomes, and one-qubit Clifford gates are put off until a CNOT or a measurement needs an axis.
So the protocol has few gates, sends its bits once at the end, and never needs a table over all outcomes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

import numpy as np
import pennylane as qml

from penny_locc.compiler.forwarding import forwarded
from penny_locc.network import Link, Network
from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import IDENTITY, Rotation
from penny_locc.pauli.numbering import X, Y, Z, third_axis
from penny_locc.plan.alignment import Alignment
from penny_locc.protocol.content import StageMark
from penny_locc.protocol.gates import NAMED_GATES
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.recording import record
from penny_locc.protocol.steps import Measure, Step, gate, on_wires, outcomes
from penny_locc.protocol.values import Bit, Computed, Outcome, ReceivedBit, Value, parity, substitute, walk

Share = dict[str, str]  # one shared state: each holder's wire
Parity = frozenset[int]  # the sum of these bits, by their numbers in the builder
ONE: Parity = frozenset({0})


class ProtocolBuilder:
    def __init__(self, network: Network, judge: str) -> None:
        self.network, self.judge = network, judge
        self._steps: list[Step] = []
        self._accept: list[Value] = []
        self._bits: dict[int, Bit] = {}
        self._errors: dict[tuple[str, int], set[int]] = defaultdict(set)  # where a wire has an X or a Z
        self._bases: dict[str, Rotation] = {}  # the physical axis of each ideal one
        self._unaligned: dict[str, np.ndarray] = {}
        self._sums: dict[tuple[tuple[Bit, ...], str], Bit] = {}

    def take(self, link: Link, alignment: Alignment) -> Share:
        """The link, to be treated as Φ+ or GHZ from here on."""
        self.align(link.wires, alignment.unitaries)
        return dict(zip(link.parties, link.wires, strict=True))

    def align(self, wires: Sequence[str], unitaries: Sequence[np.ndarray]) -> None:
        """Turn untouched wires, as late as can be."""
        for wire, unitary in zip(wires, unitaries, strict=True):
            if (rotation := cliffords.as_rotation(unitary)) is None:
                self._unaligned[wire] = unitary
            else:
                self.rotate(wire, rotation)

    def rotate(self, wire: str, rotation: Rotation) -> None:
        self._bases[wire] = cliffords.after(self._bases.get(wire, IDENTITY), cliffords.inverse(rotation))
        errors = [(abs(cliffords.image(rotation, p)), self._errors.pop((wire, p), set())) for p in (X, Z)]
        for pauli, bits in errors:
            self.correct(wire, pauli, bits)

    def hold(self, wire: str, pauli: int, axis: int = Z, touch: bool = False) -> int:
        """Put the ideal `pauli` on the physical `axis`, and return its sign there.

        With `touch` there is a gate in any case, so that the wire's link arrives now.
        """
        if wire in self._unaligned:
            self._steps.append(gate(qml.QubitUnitary, self._unaligned.pop(wire), wires=wire))
            touch = False
        basis = self._bases.get(wire, IDENTITY)
        present = abs(cliffords.image(basis, pauli))
        if present != axis or touch:
            name = cliffords.EXCHANGES[axis if present == axis else third_axis(present, axis)]
            self._steps.append(gate(NAMED_GATES[name], wires=wire))
            basis = self._bases[wire] = cliffords.after(cliffords.GATES[name], basis)
        return cliffords.image(basis, pauli) // axis

    def controlled(self, control: str, on: int, target: str, pauli: int) -> None:
        """Apply `pauli` to the target where the control's Pauli `on` is −1: one CNOT."""
        control_sign, target_sign = self.hold(control, on), self.hold(target, pauli, X)
        self._steps.append(gate(qml.CNOT, wires=[control, target]))
        onto_target, onto_control = self._flips(control, on), self._flips(target, pauli)
        self.correct(target, abs(pauli), onto_target ^ ONE if control_sign < 0 else onto_target)
        self.correct(control, abs(on), onto_control ^ ONE if target_sign < 0 else onto_control)

    def measure(self, wire: str, pauli: int) -> Parity:
        """The result that the ideal circuit would have had."""
        sign, outcome = self.hold(wire, pauli), Outcome(self.network.owner(wire))
        self._steps.append(Measure(wire, outcome))
        result = self._flips(wire, pauli) ^ self._numbered(outcome)
        del self._errors[wire, X], self._errors[wire, Z]
        return result ^ ONE if sign < 0 else result

    def correct(self, wire: str, pauli: int, bits: Iterable[int]) -> None:
        """A Pauli gate where the parity is 1."""
        for part in (X, Z):
            if pauli in (part, Y):
                self._errors[wire, part].symmetric_difference_update(bits)

    def require_zero(self, bits: Parity) -> None:
        self._accept.append(_negated(self.value(bits, self.judge)))

    def require(self, table: np.ndarray, syndrome: Sequence[Parity]) -> None:
        if not table.all():
            self._accept.append(self._looked_up(table, syndrome, self.judge))

    def decided(self, table: np.ndarray, syndrome: Sequence[Parity], party: str) -> Parity:
        """The table's entry for the syndrome, as `party` works it out."""
        if not table.any():
            return frozenset()
        return self._numbered(ReceivedBit(self._looked_up(table, syndrome, party), party))

    def _looked_up(self, table: np.ndarray, syndrome: Sequence[Parity], party: str) -> Value:
        read: list[Value] = []
        for bits in syndrome:
            if np.array_equal(table.take(0, len(read)), table.take(1, len(read))):
                table = table.take(0, len(read))
            else:
                read.append(self.value(bits, party))
        return Computed(tuple(read), np.asarray(table, np.int64))

    def value(self, bits: Parity, receiver: str) -> Value:
        """Each party sends the sum of its own bits. On the way, others add theirs and pass one bit on."""
        held: dict[str, list[Bit]] = defaultdict(list)
        for number in sorted(bits - ONE):
            held[self._bits[number].party].append(self._bits[number])
        onward = self._routes_to(receiver, held)
        for party in onward:
            if onward[party] != receiver:
                held[onward[party]].append(self._summed(held.pop(party), party))
        terms = [self._summed(terms_held, party) for party, terms_held in held.items() if party != receiver]
        terms += held.get(receiver, [])
        total = parity(terms) if terms else Computed((), np.array(0))
        return _negated(total) if bits >= ONE else total

    def _routes_to(self, receiver: str, senders: Iterable[str]) -> dict[str, str]:
        """The next hop of each party on the way, the farthest first."""
        hops: dict[str, tuple[str, int]] = {}
        for party in senders:
            while party != receiver and party not in hops:
                hops[party] = self.network.next_hop(party, receiver)
                party = hops[party][0]
        return {party: hops[party][0] for party in sorted(hops, key=lambda party: -hops[party][1])}

    def _summed(self, bits: list[Bit], party: str) -> Bit:
        if len(bits) == 1 and bits[0].party == party:
            return bits[0]
        return self._sums.setdefault((tuple(bits), party), ReceivedBit(parity(bits), party))

    def gather_corrections(self, share: Share, order: Sequence[str]) -> None:
        """Use the stabilisers of GHZ to leave the first party nothing to correct, and phases to the last."""
        flips = self._errors.pop((share[order[0]], X), set())
        for party in order[1:]:
            self.correct(share[party], X, flips)
        for party in order[:-1]:
            self.correct(share[order[-1]], Z, self._errors.pop((share[party], Z), set()))

    def settle(self, wire: str, then: np.ndarray | None = None) -> None:
        """Really apply what was put off on this wire, and `then` a unitary."""
        if then is None and self._is_settled(wire):
            return
        rotation = None if then is None else cliffords.as_rotation(then)
        if rotation is not None:
            self.rotate(wire, rotation)
        if wire in self._unaligned:
            self._steps.append(gate(qml.QubitUnitary, self._unaligned.pop(wire), wires=wire))
        errors = {pauli: frozenset(self._errors.pop((wire, pauli), ())) for pauli in (X, Z)}
        always = [cliffords.GATES[cliffords.PAULI_GATES[pauli]] for pauli in errors if errors[pauli] >= ONE]
        undone = cliffords.inverse(self._bases.pop(wire, IDENTITY))
        total = reduce(lambda earlier, later: cliffords.after(later, earlier), always, undone)
        self._steps += [gate(NAMED_GATES[name], wires=wire) for name in cliffords.shortest_gates()[total]]
        for pauli, bits in errors.items():
            if bits - ONE:
                when = self.value(bits - ONE, self.network.owner(wire))
                self._steps.append(gate(NAMED_GATES[cliffords.PAULI_GATES[pauli]], wires=wire, when=when))
        if then is not None and rotation is None:
            self._steps.append(gate(qml.QubitUnitary, then, wires=wire))

    def _is_settled(self, wire: str) -> bool:
        return not (
            wire in self._bases or wire in self._unaligned or self._errors[wire, X] or self._errors[wire, Z]
        )

    def embed(self, protocol: Protocol, moved: Mapping[str, str] | None = None) -> list[str]:
        """Run another protocol, perhaps on wires of other parties. Returns its outputs."""
        moved = moved or {}
        party_of = {self.network.owner(old): self.network.owner(new) for old, new in moved.items()}
        copies: dict[Value, Value] = {}

        def copied(root: Value) -> Value:
            for node in walk([root], copies.__contains__):
                if isinstance(node, Outcome | ReceivedBit) and node not in copies:
                    rewired = node.with_inputs([substitute(source, copies) for source in node.inputs])
                    copies[node] = replace(rewired, party=party_of.get(node.party, node.party))  # type: ignore[type-var]
            return substitute(root, copies)

        for step in protocol.steps:
            step = on_wires(step.reading([copied(value) for value in step.reads]), moved)
            for wire in step.wires:
                self.settle(wire)
            if isinstance(step, Measure):
                outcome = copies[step.outcome] = Outcome(self.network.owner(step.wire))
                step = replace(step, outcome=outcome)
            self._steps.append(step)
        self._accept += map(copied, protocol.accept)
        return [moved.get(wire, wire) for wire in protocol.outputs]

    def apply(self, function: Callable[[], Iterable[str]]) -> Share:
        """Run a quantum function that returns the wires of one shared state."""
        with qml.QueuingManager.stop_recording():
            protocol = record(lambda: list(function()), self.network)
        return {self.network.owner(wire): wire for wire in self.embed(protocol)}

    def delivering(self, outputs: Sequence[str], name: str = "learned") -> Protocol:
        """As `finished`, once each output is settled."""
        for wire in outputs:
            self.settle(wire)
        return self.finished(outputs, name)

    def finished(self, outputs: Sequence[str], name: str = "learned") -> Protocol:
        protocol = Protocol(name, tuple(self._steps), tuple(self._accept), tuple(outputs), judge=self.judge)
        return forwarded(protocol, self.network)

    def _numbered(self, bit: Bit) -> Parity:
        self._bits[len(self._bits) + 1] = bit
        return frozenset({len(self._bits)})

    def _flips(self, wire: str, pauli: int) -> Parity:
        """Whether the wire's pending correction anticommutes with the Pauli."""
        x, z = self._errors[wire, X], self._errors[wire, Z]
        if abs(pauli) == Y:
            return frozenset(x ^ z)
        return frozenset(z if abs(pauli) == X else x)


class StagedBuilder(ProtocolBuilder):
    """Also marks the stages of a run in time."""

    def __init__(self, network: Network, judge: str) -> None:
        super().__init__(network, judge)
        self._marks: list[StageMark] = []

    @contextmanager
    def stage(self, cutoff: float | None = None) -> Iterator[None]:
        """As `locc.stage`."""
        first = len(self._steps)
        yield
        self._marks.append(StageMark(tuple(outcomes(self._steps[first:])), cutoff))

    def finished(self, outputs: Sequence[str], name: str = "learned") -> Protocol:
        return replace(super().finished(outputs, name), stages=tuple(self._marks))


def _negated(bit: Value) -> Value:
    if isinstance(bit, Computed):
        return Computed(bit.arguments, np.asarray(1 - bit.table))
    return Computed((bit,), np.array([1, 0]))
