"""Double selection: a pair that checks or bridges other states has its own last check after its use.

Without gate errors the order makes no difference. With them, the late check also catches errors of that use.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import IDENTITY, Rotation
from penny_locc.pauli.numbering import X, Z
from penny_locc.plan import fusion
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.stages import Join, Stage
from penny_locc.plan.writing import Stock, make


class _Operand(NamedTuple):
    """A stage, the names of its positions, and the rotation that it gets before it is used."""

    stage: Stage[int]
    names: Sequence[str]
    rotation: Rotation = IDENTITY

    @property
    def holders(self) -> set[str]:
        return {self.names[k] for k in self.stage.holders}

    @property
    def join(self) -> Join | None:
        return self.stage.operation if isinstance(self.stage.operation, Join) else None

    def inputs(self) -> list[_Operand]:
        assert self.join is not None
        inputs = []
        for (stage, names), rotation in zip(
            self.stage.named_inputs(self.names), self.join.rotations, strict=True
        ):
            while stage.operation is None:
                ((stage, names),) = stage.named_inputs(names)
            inputs.append(_Operand(stage, names, rotation))
        return inputs

    def ends_in_check_of(self, axis: int) -> bool:
        """Whether it is a pair whose last check is of that Pauli, as it stands after the rotation."""
        join = self.join
        if join is None or join.pivot is not None or len(self.holders) > 2:
            return False
        return abs(cliffords.image(self.rotation, join.stabiliser[0][1])) == axis


class LateChecks:
    """Writes stages as `make` does, but for those checks."""

    def __init__(self, builder: ProtocolBuilder, stock: Stock) -> None:
        self.builder, self.stock = builder, stock

    def make(self, stage: Stage[int], names: Sequence[str]) -> Share:
        whole = _Operand(stage, names)
        if (join := whole.join) is not None:
            first, second = whole.inputs()
            if join.pivot is None and second.ends_in_check_of(Z):
                kept, (spent, last_check) = self._made(first), self._but_for_its_check(second, Z)
                fusion.check(
                    self.builder, kept, spent, {names[k]: pauli for k, pauli in join.stabiliser}, last_check
                )
                return kept
            if join.pivot is not None and not join.leaves:
                for near, far in ((first, second), (second, first)):
                    if (share := self._bridged(near, far)) is not None:
                        return share
        return make(stage, names, self.builder, self.stock, self.make)

    def _bridged(self, near: _Operand, far: _Operand) -> Share | None:
        """If `far` is a third state fused with a checked pair, which then reaches `near`."""
        if far.join is None or far.join.pivot is None or far.join.leaves:
            return None
        for pair, third in (far.inputs(), far.inputs()[::-1]):
            if pair.ends_in_check_of(X) and third.holders.isdisjoint(near.holders):
                kept, added = self._made(near), self._made(third)
                fusion.bridge(self.builder, kept, added, *self._but_for_its_check(pair, X))
                return kept
        return None

    def _made(self, given: _Operand) -> Share:
        share = self.make(given.stage, given.names)
        if given.rotation != IDENTITY:
            fusion.rotate_pair(self.builder, share, given.rotation)
        return share

    def _but_for_its_check(self, pair: _Operand, axis: int) -> tuple[Share, Callable[[], None]]:
        checked, checker = pair.inputs()
        share = self._made(checked)
        fusion.rotate_pair(self.builder, share, pair.rotation)
        return share, lambda: fusion.check(
            self.builder, share, self._made(checker), dict.fromkeys(share, axis)
        )
