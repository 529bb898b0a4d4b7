"""Pairs between two parties of a large graph, from a corridor round the best routes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import networkx as nx

from penny_locc.learn import budget
from penny_locc.learn.composition.chains import Chains, Route
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.regions import Region
from penny_locc.learn.composition.tables import Candidates, Junction, Table, joined, kept
from penny_locc.library.routes import candidate_trees
from penny_locc.network.ordering import PartyOrder
from penny_locc.plan.alignment import best_alignment

MAX_DETOUR = 2  # hops


class Corridors:
    def __init__(self, chains: Chains, ends: Sequence[str]) -> None:
        self.chains, self.hops, self.ends = chains, chains.hops, ends
        self.beam = chains.beam._replace(ratio=1.05, shortlist=200)

    def routes(self, spent: set[frozenset[str]], limit: int = budget.MAX_CORRIDOR_ROUTES) -> list[Route]:
        """The best route over the other hops, then the best without that one's, and so on."""
        chosen: list[Route] = []
        while len(chosen) < limit and (
            best := self.best_routes(spent.union(*(route.groups for route in chosen)))
        ):
            chosen.append(best[0])
        return chosen

    def best_routes(self, spent: set[frozenset[str]]) -> list[Route]:
        hops = self.hops
        free = {link for group, links in hops.groups.items() if group not in spent for link in links}
        used = {link for link in hops.network.links if link not in free}
        trees = candidate_trees(hops.network, self.ends, used, best_alignment, hops.context.goal.max_links)
        return list(dict.fromkeys(Route.along(hops, tree, self.ends) for tree in trees))[
            : budget.MAX_FIRST_ROUTES
        ]

    def along_routes(self) -> Iterator[Part]:
        """Each route as a chain, and checks between the routes."""
        for route in self.best_routes(set()):
            for copies in range(min(route.copies) + 1) if self.hops.context.goal.is_rate else (1, 0):
                yield from self.chains.pairs(route, copies, fine=True)
        routes = self.routes(set())
        for copies in (0, 1) if len(routes) > 1 else ():
            yield from self._checked([self.chains.pairs(route, copies) for route in routes])

    def through_regions(self) -> Iterator[Part]:
        """The best route in stretches, each with the loops beside it."""
        for route in self.best_routes(set())[:1]:
            for number, (span, *limits) in enumerate(budget.REGION_SIZES):
                if number and span > len(route.groups) + 1:
                    return
                count = -(-len(route.groups) // span)
                cuts = [round(k * len(route.groups) / count) for k in range(count + 1)]
                stretches = [route.stretch(start, end) for start, end in itertools.pairwise(cuts)]
                regions = self._regions(stretches, *limits)
                if sum(map(len, regions)) == len(route.groups):
                    continue
                pieces = []
                for k, (stretch, groups) in enumerate(zip(stretches, regions, strict=True)):
                    self.hops.context.report(
                        "composing round the best route", (number + k / count) / len(budget.REGION_SIZES)
                    )
                    parts = self.chains.pairs(stretch)
                    if len(groups) > len(stretch.groups):
                        solved = Region(self.hops, groups, (stretch.parties[0], stretch.parties[-1])).solve()
                        parts += [
                            replace(part, usage=None).ordered(parts[0].holders) for part in solved if parts
                        ]
                    pieces.append(kept([Candidates.of(parts)], self.beam))
                others = self.routes({group for groups in regions for group in groups}, 1)
                yield from self._checked([list(self._swapped(pieces).parts), *map(self.chains.pairs, others)])

    def _regions(
        self, stretches: list[Route], max_parties: int, max_links: int
    ) -> list[list[frozenset[str]]]:
        """Each stretch's own hops, and detours between its parties. They take turns, the shortest first."""
        regions = [list(stretch.groups) for stretch in stretches]
        free = nx.Graph(tuple(self.hops.order.sorted(group)) for group in self.hops.groups if len(group) == 2)
        free.remove_edges_from(tuple(group) for groups in regions for group in groups if len(group) == 2)
        grown: set[int] = set()
        growing = True
        while growing:
            growing = False
            for number, groups in enumerate(regions):
                if (
                    number not in grown
                    and len(grown) >= budget.MAX_CORRIDOR_REGIONS * self.hops.context.effort
                ):
                    continue
                parties = set().union(*groups)
                for path in _detours(
                    free, self.hops.order, parties, len(stretches[number].groups) + MAX_DETOUR
                ):
                    added = [frozenset(edge) for edge in itertools.pairwise(path)]
                    links = sum(min(len(self.hops.groups[group]), 2) for group in (*groups, *added))
                    if len(parties.union(path)) <= max_parties and links <= max_links:
                        groups += added
                        free.remove_edges_from(itertools.pairwise(path))
                        grown.add(number)
                        growing = True
                        break
        return regions

    def _swapped(self, pieces: Sequence[Table]) -> Table:
        if len(pieces) == 1:
            return pieces[0]
        first, second = self._swapped(pieces[: len(pieces) // 2]), self._swapped(pieces[len(pieces) // 2 :])
        if not first.parts or not second.parts:
            return Table([])
        left, right = first.parts[0].holders, second.parts[0].holders
        junction = Junction(left, right, (left[0], right[1]), self.hops.hardware)
        return kept([joined(junction, [(first, second)], self.beam, self.hops.max_links)], self.beam)

    def _checked(self, sources: Sequence[list[Part]]) -> Iterator[Part]:
        """Every way to check pairs from disjoint sources against each other."""
        holders = tuple(self.hops.number[end] for end in self.ends)
        junction = Junction(holders, holders, holders, self.hops.hardware)
        tables = {1 << k: Table(parts) for k, parts in enumerate(sources)}
        for subset in range(1, 1 << len(sources)):
            if subset not in tables:
                splits = [
                    (tables[part], tables[subset - part])
                    for part in range(1, subset)
                    if part & subset == part
                ]
                tables[subset] = kept([joined(junction, splits, self.beam, self.hops.max_links)], self.beam)
            yield from tables[subset].parts


def _detours(free: nx.Graph, order: PartyOrder, parties: set[str], longest: int) -> list[list[str]]:
    """The shortest free path between each two of the parties, the shortest first."""
    paths = []
    for start in order.sorted(parties & free.nodes):
        reached = nx.single_source_shortest_path(free, start, longest)
        paths += [
            path for end, path in reached.items() if end in parties and order.rank[end] > order.rank[start]
        ]
    return sorted(paths, key=lambda path: (len(path), [order.rank[party] for party in path]))
