"""Write a plan in time as a protocol, with a mark for each stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext

from penny_locc.learn.in_time.model import HopProtocol, TimedStage
from penny_locc.library.joining import settled
from penny_locc.library.routes import speaking_order, wire_at
from penny_locc.network import Network, Target
from penny_locc.pauli.cliffords import IDENTITY
from penny_locc.pauli.numbering import X
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.plan.builder import Share, StagedBuilder
from penny_locc.plan.writing import Stock
from penny_locc.protocol.protocol import Protocol

# Given a fusion and an input that is one too: whether they are one stage, which swaps as soon as possible.
JoinsStage = Callable[[TimedStage, TimedStage], bool]


def is_fusion(stage: TimedStage) -> bool:
    return stage.move is not None and stage.move.kind == "fuse"


def written(
    plan: TimedStage, sites: Sequence[str], stock: Stock, network: Network, target: Target, merges: JoinsStage
) -> Protocol:
    builder = StagedBuilder(network, speaking_order(network, target.parties)[-1])

    def is_merged(stage: TimedStage, earlier: TimedStage) -> bool:
        return is_fusion(stage) and is_fusion(earlier) and merges(stage, earlier)

    def made(stage: TimedStage, names: Sequence[str], is_marked: bool) -> Share:
        holders = [names[k] for k in stage.holders]
        if stage.is_link:
            (link,) = stock.take_for(stage, names)
            taken = builder.take(link, best_alignment(link))
            return {holder: taken[holder] for holder in holders}
        if stage.block is not None:
            with builder.stage(stage.cutoff) if stage.cutoff is not None else nullcontext():
                share = _embedded(builder, stage.block, stock, holders)
        else:
            with builder.stage(stage.cutoff) if is_marked else nullcontext():
                first, second = (
                    made(earlier, its_names, is_marked=not is_merged(stage, earlier))
                    for earlier, its_names in stage.named_inputs(names)
                )
                share = _joined(builder, stage, first, second, holders)
        share = {holder: share[holder] for holder in holders}
        if stage.turn != IDENTITY:
            fusion.rotate_pair(builder, share, stage.turn)
        return share

    share = made(plan, sites, True)
    return builder.finished(settled(builder, [share], target.parties, target_rotations(target)[0]))


def _joined(
    builder: StagedBuilder, stage: TimedStage, kept: Share, spent: Share, holders: Sequence[str]
) -> Share:
    assert stage.move is not None
    for share, rotation in zip((kept, spent), stage.move.rotations, strict=True):
        if rotation != IDENTITY:
            fusion.rotate_pair(builder, share, rotation)
    if stage.move.kind == "fuse":
        (pivot,) = kept.keys() & spent.keys()
        fusion.fuse(builder, kept, spent, pivot)
        if pivot not in holders:
            fusion.measure_out(builder, kept, pivot)
    elif stage.move.kind == "X":
        fusion.check(builder, kept, spent, dict.fromkeys(spent, X))
    else:
        fusion.compare(builder, kept, spent)
    return kept


def _embedded(builder: StagedBuilder, block: HopProtocol, stock: Stock, holders: Sequence[str]) -> Share:
    moved: dict[str, str] = {}
    for old in block.links:
        new = stock.take(frozenset(holders), 0)
        moved |= {
            wire_at(old, end): wire_at(new, holder) for end, holder in zip(block.ends, holders, strict=True)
        }
    return {builder.network.owner(wire): wire for wire in builder.embed(block.protocol, moved)}
