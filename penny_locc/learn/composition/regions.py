"""All plans on a small part of the graph, from few links to many.

There is a table for each set of holders and each number of links spent. A state may have one helper among its
holders, which is enough to branch anywhere.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.composition.hops import Hops
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.tables import Beam, Candidates, Junction, Table, joined, kept
from penny_locc.plan.stages import Take

PAIR_BEAM = Beam(shortlist=120, best=3, ratio=1.15, usages=40)
GHZ_BEAM = Beam(shortlist=30, best=8, ratio=1.08, usages=6)

Holders = tuple[int, ...]
Leaves = dict[tuple[Holders, int], list[Part]]


class Region:
    """`size` is the most links that a plan may spend."""

    def __init__(self, hops: Hops, groups: Sequence[frozenset[str]], ends: Sequence[str]) -> None:
        self.hops, self.groups = hops, groups
        self.ends = tuple(sorted(hops.number[end] for end in ends))
        self.parties = sorted({*self.ends, *(hops.number[party] for group in groups for party in group)})
        self.size = int(
            min(hops.max_links, budget.MAX_REGION_LINKS, sum(len(hops.groups[group]) for group in groups))
        )

    @property
    def work(self) -> float:
        """How many pairs of tables it would join, each weighed by the length of its shortlist."""
        count, ends = len(self.parties), len(self.ends)
        shapes = count * (count - 1) // 2 + (2**ends * (1 + count - ends) if ends > 2 else 0)
        if ends > budget.MAX_REGION_ENDS or shapes > budget.MAX_REGION_SHAPES:
            return np.inf
        weight = PAIR_BEAM.shortlist / GHZ_BEAM.shortlist if ends == 2 else 1
        return weight * sum(map(len, self._junctions.values())) * self.size**2 / 2

    def solve(self, progress: Callable[[float], None] = lambda _: None) -> list[Part]:
        """The states of the ends that are worth making."""
        tables: dict[Holders, dict[int, Table]] = defaultdict(dict)
        leaves, capacity = self._leaves()
        for links in range(1, self.size + 1):
            for holders, junctions in self._junctions.items():
                # Nothing is left to join to what comes last.
                if links == self.size and holders != self.ends:
                    continue
                beam = self._beam(holders, capacity)
                groups = [Candidates.of(leaves.get((holders, links), []))]
                for junction in junctions:
                    first, second = tables[junction.first], tables[junction.second]
                    splits = [
                        (table, second[links - spent])
                        for spent, table in first.items()
                        if links - spent in second
                    ]
                    groups.append(joined(junction, splits, beam, self.hops.max_links, capacity))
                if (table := kept(groups, beam)).parts:
                    tables[holders][links] = table
            progress((links / self.size) ** 2)
        return [part for table in tables[self.ends].values() for part in table.parts]

    def _beam(self, holders: Holders, capacity: np.ndarray) -> Beam:
        beam = PAIR_BEAM if len(holders) == 2 else GHZ_BEAM
        if len(holders) == 2 and len(self.ends) > 2:
            beam = beam._replace(usages=GHZ_BEAM.usages // 2, shortlist=GHZ_BEAM.shortlist)
        scale = self.hops.context.options.effort**0.5
        usages = round(beam.usages * scale) if len(capacity) else 0
        return beam._replace(
            shortlist=max(4, round(beam.shortlist * scale)),
            best=max(1, round(beam.best * scale)),
            ratio=beam.ratio ** max(1.0, scale**-2),
            least_log_success=self.hops.least_log_success,
            usages=usages,
        )

    @cached_property
    def _junctions(self) -> dict[Holders, list[Junction]]:
        shapes: list[Holders] = list(itertools.combinations(self.parties, 2))
        helpers = [(), *((party,) for party in self.parties if party not in self.ends)]
        for size, helper in itertools.product(range(3, len(self.ends) + 1), helpers):
            shapes += [
                tuple(sorted((*some_ends, *helper)))
                for some_ends in itertools.combinations(self.ends, size - len(helper))
            ]
        junctions: dict[Holders, list[Junction]] = {shape: [] for shape in shapes}
        for first, second in itertools.product(shapes, repeat=2):
            common, everyone = set(first) & set(second), {*first, *second}
            # Short of all its holders, GHZ has stabilisers only on an even number.
            is_check = len(common) == len(second) and (first == second or len(second) % 2 == 0)
            results = [first] if is_check else []
            if len(common) == 1:
                results.append(tuple(sorted(everyone)))
                if first < second:  # a swap is the same both ways
                    results.append(tuple(sorted(everyone - common)))
            for result in results:
                if result in junctions:
                    junctions[result].append(Junction(first, second, result, self.hops.hardware))
        return junctions

    def _leaves(self) -> tuple[Leaves, np.ndarray]:
        """By holders and links; and how many there are of each kind of link that could run out."""
        hops, kind_of, counts = self.hops, {}, defaultdict[tuple[frozenset[str], int], int](int)
        for group in self.groups:
            firsts: dict[tuple[bytes, float], int] = {}
            for rank, link in enumerate(hops.groups[group]):
                kind_of[group, rank] = group, firsts.setdefault((link.state.tobytes(), link.time), rank)
                counts[kind_of[group, rank]] += 1
        scarce = [kind for kind, count in counts.items() if count < self.size]
        leaves = defaultdict(list)
        for group in self.groups:
            for part in self._made_from(group, [rank for parties, rank in counts if parties == group]):
                kinds = [kind_of[group, rank] for rank in _ranks(part)]
                leaves[part.holders, part.links].append(
                    replace(part, usage=np.array([kinds.count(kind) for kind in scarce], np.int16))
                )
        return leaves, np.array([counts[kind] for kind in scarce], np.int16)

    def _made_from(self, group: frozenset[str], ranks: list[int]) -> Iterator[Part]:
        hops, positions = self.hops, sorted(self.hops.number[party] for party in group)
        for holders in self._junctions:
            if set(holders) <= set(positions):
                names = [hops.names[k] for k in holders]
                yield from (hops.taken(group, rank, names, holders) for rank in ranks)
                if len(group) == 2:
                    yield from (part.along(holders) for part in hops.blocks(group, names))


def _ranks(part: Part) -> list[int]:
    if isinstance(part.operation, Take):
        return [part.operation.rank]
    return (
        [rank for earlier in part.inputs for rank in _ranks(earlier)]
        if part.inputs
        else list(range(part.links))
    )
