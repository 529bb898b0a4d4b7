"""Circuits in which two parties apply mirrored Clifford gates to their halves of several pairs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import Rotation
from penny_locc.pauli.numbering import X, Y, Z, anticommute
from penny_locc.plan.builder import Parity, ProtocolBuilder, Share
from penny_locc.plan.fusion import rotate_pair


class PairGate(NamedTuple):
    """Apply `pauli` to the pair `target` where the Pauli `on` of `control` is −1. Then check either pair.

    A check measures a Pauli at both ends, and its syndrome bit says whether the results differ. A pair that
    is not checked waits with the Pauli `rest` along Z, which dephasing leaves alone. 0 means none.
    """

    control: int
    target: int
    on: int
    pauli: int
    control_check: int = 0
    target_check: int = 0
    control_rest: int = 0
    target_rest: int = 0


@dataclass(frozen=True, eq=False)
class Decoder:
    """For each syndrome, with the first check as the lowest bit: whether to accept, and the likeliest error.

    Bit 2i of an error is a phase flip of output i, and bit 2i + 1 a bit flip.
    """

    accepted: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True, eq=False)
class PairCircuit:
    """Pairs are numbered as the inputs are. Without a decoder, every check must pass."""

    gates: tuple[PairGate, ...]
    outputs: tuple[int, ...] = (0,)
    decoder: Decoder | None = None
    rotations: tuple[Rotation, ...] = ()  # of the outputs, at the end

    @property
    def pairs(self) -> list[int]:
        """In the order in which they are first needed."""
        return list(dict.fromkeys([*(pair for gate in self.gates for pair in gate[:2]), *self.outputs]))

    @property
    def checks(self) -> list[tuple[int, int]]:
        """Each checked pair with its Pauli, in order."""
        both = (((g.control, g.control_check), (g.target, g.target_check)) for g in self.gates)
        return [(pair, pauli) for sides in both for pair, pauli in sides if pauli]

    def renumbered(self, number_of: dict[int, int]) -> PairCircuit:
        gates = (g._replace(control=number_of[g.control], target=number_of[g.target]) for g in self.gates)
        return replace(self, gates=tuple(gates), outputs=tuple(number_of[pair] for pair in self.outputs))

    def run(
        self,
        builder: ProtocolBuilder,
        ends: Sequence[str],
        supply: Callable[[int], Share],
        in_order: bool = False,
    ) -> list[Share]:
        """`supply` makes a pair when it is first needed. `in_order`: their order of arrival matters."""
        shares: dict[int, Share] = {}
        syndrome: list[Parity] = []
        mirrors: list[Callable[[int], int]] = [int, cliffords.conjugate]
        for gate in self.gates:
            fresh = [pair for pair in gate[:2] if pair not in shares]
            shares |= {pair: supply(pair) for pair in fresh}
            results = []
            for party, mirror in zip(ends, mirrors, strict=True):
                control, target = shares[gate.control][party], shares[gate.target][party]
                for pair, pauli, axis in ((gate.control, gate.on, Z), (gate.target, gate.pauli, X)):
                    if pair in fresh:
                        builder.hold(shares[pair][party], pauli, axis, touch=in_order)
                builder.controlled(control, mirror(gate.on), target, mirror(gate.pauli))
                after = (
                    (control, gate.control_check, gate.control_rest),
                    (target, gate.target_check, gate.target_rest),
                )
                results.append([builder.measure(wire, mirror(pauli)) for wire, pauli, _ in after if pauli])
                for wire, pauli, rest in after:
                    if rest and not pauli:
                        builder.hold(wire, rest)
            syndrome += [first ^ second for first, second in zip(*results, strict=True)]
        outputs = [shares.get(pair) or supply(pair) for pair in self.outputs]
        self._decode(builder, syndrome, [share[ends[1]] for share in outputs])
        for share, rotation in zip(outputs, self.rotations, strict=False):
            rotate_pair(builder, share, rotation)
        return outputs

    def _decode(self, builder: ProtocolBuilder, syndrome: list[Parity], wires: list[str]) -> None:
        if self.decoder is None:
            for bits in syndrome:
                builder.require_zero(bits)
            return
        accepted, errors = (
            table.reshape([2] * len(syndrome)).T for table in (self.decoder.accepted, self.decoder.errors)
        )
        builder.require(accepted, syndrome)
        for output, wire in enumerate(wires):
            for bit, pauli in enumerate((Z, X), 2 * output):
                builder.correct(
                    wire, pauli, builder.decided(errors >> bit & 1, syndrome, builder.network.owner(wire))
                )

    def correcting_single_errors(self) -> PairCircuit:
        """The same gates, always accepted, with the correction of any one error on one input."""
        errors = np.zeros(2 ** len(self.checks), np.int64)
        for pair in self.pairs:
            for pauli in (X, Z, Y):
                frame = dict.fromkeys(self.pairs, 0) | {pair: pauli}
                for gate in self.gates:
                    control, target = frame[gate.control], frame[gate.target]
                    frame[gate.target] ^= gate.pauli * anticommute(control, gate.on)
                    frame[gate.control] ^= gate.on * anticommute(target, gate.pauli)
                seen = [anticommute(frame[checked], check) for checked, check in self.checks]
                left = [anticommute(frame[output], axis) for output in self.outputs for axis in (X, Z)]
                errors[_number(seen)] = _number(left)
        return replace(self, decoder=Decoder(np.ones(len(errors), bool), errors))


def _number(bits: Sequence[bool]) -> int:
    return sum(int(bit) << k for k, bit in enumerate(bits))
