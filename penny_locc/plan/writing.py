"""Write a tree of stages as a protocol's steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from penny_locc.network import Link
from penny_locc.pauli.cliffords import IDENTITY
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.plan.stages import Block, Join, Stage, Take


class Stock:
    """Hands out each link once. `groups` hold the links of each set of parties, the best first."""

    def __init__(self, groups: Mapping[frozenset[str], Sequence[Link]]) -> None:
        self._groups = groups
        self.spent: dict[Link, None] = {}

    def take(self, parties: frozenset[str], rank: int) -> Link:
        links = self._groups[parties]
        link = next(link for link in (*links[rank:], *links) if link not in self.spent)
        self.spent[link] = None
        return link

    def take_for(self, stage: Stage[int], names: Sequence[str]) -> list[Link]:
        """The links of this stage's own operation."""
        holders = frozenset(names[k] for k in stage.holders)
        if isinstance(stage.operation, Take):
            return [self.take(stage.operation.source or holders, stage.operation.rank)]
        if isinstance(stage.operation, Block):
            return [self.take(holders, 0) for _ in range(stage.operation.links)]
        return []

    def spend(self, stage: Stage[int], names: Sequence[str]) -> None:
        self.take_for(stage, names)
        for earlier, its_names in stage.named_inputs(names):
            self.spend(earlier, its_names)


def make(
    stage: Stage[int],
    names: Sequence[str],
    builder: ProtocolBuilder,
    stock: Stock,
    make_input: Callable[..., Share] | None = None,
) -> Share:
    """Write the stage's steps, each input in full before the next."""
    made = make_input or partial(make, builder=builder, stock=stock)
    operation, holders, inputs = stage.operation, [names[k] for k in stage.holders], stage.named_inputs(names)
    if operation is None:
        return made(*inputs[0])
    if isinstance(operation, PairCircuit):
        inputs_by_pair = dict(zip(sorted(operation.pairs), inputs, strict=True))
        return operation.run(builder, holders, lambda pair: made(*inputs_by_pair[pair]))[0]
    if isinstance(operation, Block):
        outputs = builder.embed(operation.protocol(stock.take_for(stage, names), holders))
        return dict(zip(holders, outputs, strict=True))
    if isinstance(operation, Take):
        (link,) = stock.take_for(stage, names)
        share = builder.take(link, best_alignment(link))
        for party in link.parties:
            if party not in holders:
                fusion.measure_out(builder, share, party)
        return share
    assert isinstance(operation, Join)
    shares = {k: made(*inputs[k]) for k in ((1, 0) if operation.second_first else (0, 1))}
    for k, rotation in enumerate(operation.rotations):
        if rotation != IDENTITY:
            fusion.rotate_pair(builder, shares[k], rotation)
    if operation.pivot is not None:
        fusion.fuse(builder, shares[0], shares[1], names[operation.pivot])
        if operation.leaves:
            fusion.measure_out(builder, shares[0], names[operation.pivot])
    elif operation.stabiliser:
        fusion.check(builder, shares[0], shares[1], {names[k]: pauli for k, pauli in operation.stabiliser})
    else:
        fusion.compare(builder, shares[0], shares[1])
    return shares[0]
