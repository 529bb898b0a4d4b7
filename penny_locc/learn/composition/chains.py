"""Pairs along one route: where to distil, and in what order to swap.

A stretch of the route has a table for each number of copies that it may spend on every hop. Equal stretches
share their tables, and long ones are only halved, so that the cost grows no faster than the route.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from penny_locc.learn import budget
from penny_locc.learn.composition.hops import Hops
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.tables import Beam, Candidates, Junction, Table, joined, kept
from penny_locc.network import Link

ALL = 0  # in place of a number of copies: as many as each hop has


@dataclass(frozen=True)
class Route:
    """`groups` are the holders of each hop's links, of which this route may spend `copies`."""

    parties: tuple[str, ...]
    groups: tuple[frozenset[str], ...]
    copies: tuple[int, ...]

    @classmethod
    def along(cls, hops: Hops, links: Sequence[Link], ends: Sequence[str]) -> Route:
        """`links` are in order from the first end to the second."""
        relays = [
            hops.order.sorted({*before.parties} & {*after.parties})[0] for before, after in pairwise(links)
        ]
        groups = tuple(frozenset(link.parties) for link in links)
        return cls((ends[0], *relays, ends[1]), groups, tuple(len(hops.groups[group]) for group in groups))

    def stretch(self, start: int, end: int) -> Route:
        return Route(self.parties[start : end + 1], self.groups[start:end], self.copies[start:end])


class Chains:
    def __init__(self, hops: Hops) -> None:
        self.hops = hops
        self.beam = Beam(
            shortlist=100,
            best=2,
            ratio=1.25,
            least_log_success=hops.least_log_success,
            by_links=hops.max_links < len(hops.context.links),
            by_peaks=hops.is_memory_limited and len(hops.context.task.parties) > 2,
        )
        self._kinds: dict[Hashable, int] = {}
        self._tables: dict[tuple[tuple[int, ...], int], Table] = {}

    def pairs(self, route: Route, copies: int = ALL, fine: bool = False) -> list[Part]:
        """The pairs worth making between the route's ends. `fine` keeps more of the trade-off."""
        signatures = (
            (self.hops.signature(group, ends), count)
            for group, ends, count in zip(route.groups, pairwise(route.parties), route.copies, strict=True)
        )
        kinds = tuple(self._kinds.setdefault(signature, len(self._kinds)) for signature in signatures)
        table = self._table(route, kinds, copies)
        if fine:
            finer = self.beam._replace(ratio=1.02, shortlist=400)
            table = kept(
                [Candidates.of(table.parts), *self._candidates(route, kinds, _limited(route, copies))], finer
            )
        positions = [self.hops.number[party] for party in route.parties]
        return [part.along(positions) for part in table.parts]

    def _table(self, route: Route, kinds: tuple[int, ...], copies: int) -> Table:
        key = kinds, _limited(route, copies)
        if key not in self._tables:
            self._tables[key] = kept(self._candidates(route, *key), self.beam)
        return self._tables[key]

    def _candidates(self, route: Route, kinds: tuple[int, ...], copies: int) -> Iterator[Candidates | None]:
        hops, length, ends = self.hops, len(kinds), (route.parties[0], route.parties[-1])
        hardware = [hops.hardware[hops.number[party]] for party in route.parties]
        if copies != 1:
            yield Candidates.of(
                self._table(
                    route, kinds, copies - 1 if copies else min(*route.copies, budget.MAX_STRETCH_COPIES)
                ).parts
            )
        if length == 1 and copies == 1:
            yield Candidates.of([hops.taken(route.groups[0], 0, ends, (0, 1))])
        elif length == 1:
            yield Candidates.of([part for part in hops.blocks(route.groups[0], ends) if part.links == copies])
        for cut in (
            range(1, length) if length <= budget.MAX_FULLY_SPLIT_HOPS and copies != 1 else _halves(length)
        ):
            sides = [
                self._table(route.stretch(a, b), kinds[a:b], copies) for a, b in ((0, cut), (cut, length))
            ]
            junction = Junction(
                (0, cut), (cut, length), (0, length), hardware, (None, range(cut, length + 1))
            )
            yield joined(junction, [(sides[0], sides[1])], self.beam, hops.max_links)
        splits = [
            (self._table(route, kinds, first), self._table(route, kinds, copies - first))
            for first in range(1, copies)
        ]
        yield joined(
            Junction((0, length), (0, length), (0, length), hardware), splits, self.beam, hops.max_links
        )
        for count in range(3, copies + 1):
            if copies % count == 0 and (length > 1 or count < copies):
                parts = self._table(route, kinds, copies // count).parts
                best = max(parts, key=lambda part: part.fidelity, default=None)
                yield Candidates.of(
                    [] if best is None else list(hops.distilled([best] * count, ends, exactly=True))
                )


def _halves(length: int) -> list[int]:
    return [length // 2] if length > 1 else []


def _limited(route: Route, copies: int) -> int:
    """The number of copies in its one form, so that equal tables have equal keys."""
    fewest, limit = (
        min(route.copies),
        budget.MAX_HOP_COPIES if len(route.copies) == 1 else budget.MAX_STRETCH_COPIES,
    )
    if copies == ALL and len(route.copies) > 1 and (fewest < max(route.copies) or fewest > limit):
        return ALL
    return min(copies or fewest, fewest, limit)
