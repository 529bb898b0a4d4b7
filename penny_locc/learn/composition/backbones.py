"""A GHZ state among a few parties of a large graph: all plans over a handful of routes that share no hop."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.composition.chains import Chains, Route
from penny_locc.learn.composition.corridors import Corridors
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.regions import Holders, Leaves, Region
from penny_locc.learn.composition.skeletons import pieces_of
from penny_locc.learn.composition.tables import Beam
from penny_locc.library.routes import best_tree
from penny_locc.plan.alignment import best_alignment


class Backbone(Region):
    """A region in which each route stands for one link, and offers every pair worth making along it."""

    def __init__(self, chains: Chains, routes: Sequence[Route], ends: Sequence[str]) -> None:
        super().__init__(chains.hops, [], ends)
        self.chains, self.routes, self.size = chains, routes, len(routes)
        self.parties = sorted({*self.ends, *(self.hops.number[stop] for stop in _stops(routes))})

    def _beam(self, holders: Holders, capacity: np.ndarray) -> Beam:
        by_links, by_peaks = self.chains.beam.by_links, self.chains.beam.by_peaks
        return super()._beam(holders, capacity)._replace(by_links=by_links and by_peaks, by_peaks=by_peaks)

    def _leaves(self) -> tuple[Leaves, np.ndarray]:
        leaves: Leaves = defaultdict(list)
        for usage, route in zip(np.eye(self.size, dtype=np.int16), self.routes, strict=True):
            for pair in self.chains.pairs(route):
                holders = tuple(sorted(pair.holders))
                leaves[holders, 1].append(replace(pair.ordered(holders), usage=usage))
        return leaves, np.ones(self.size, np.int16)


def over_backbones(chains: Chains, ends: Sequence[str]) -> Iterator[Part]:
    """One backbone grows from the best tree. The other has only routes between the ends themselves."""
    hops = chains.hops
    if len(ends) > budget.MAX_REGION_ENDS:
        return
    unusable = hops.unusable
    pieces = list(pieces_of(hops, best_tree(hops.network, ends, unusable, best_alignment) or [], ends))
    tree = [piece for piece in pieces if isinstance(piece, Route)]
    limit = budget.MAX_BACKBONE_WORK * max(1.0, hops.context.options.effort)
    grown = [_grown(chains, start, ends) for start in ([tree, []] if len(tree) == len(pieces) else [[]])]
    for routes in {
        frozenset(frozenset(route.groups) for route in backbone): backbone for backbone in grown
    }.values():
        while len(routes) >= len(ends) and Backbone(chains, routes, ends).work > limit:
            routes.pop()
        if len(routes) >= len(ends):  # fewer close no cycle, and a skeleton does as well
            yield from Backbone(chains, routes, ends).solve()


def _grown(chains: Chains, start: Sequence[Route], ends: Sequence[str]) -> list[Route]:
    """Add the shortest free route, first between the two stops that have the fewest routes so far."""
    routes, stops = list(start), chains.hops.order.sorted({*ends, *_stops(start)})
    while len(routes) < budget.MAX_BACKBONE_ROUTES:
        spent = {group for route in routes for group in route.groups}
        joined = [_stops([route]) for route in routes]
        free = [
            route
            for pair in itertools.combinations(stops, 2)
            for route in Corridors(chains, pair).best_routes(spent)[:1]
            # Through a stop it would only be two other routes, swapped.
            if set(stops).isdisjoint(route.parties[1:-1])
        ]
        if not free:
            break
        routes.append(min(free, key=lambda route: (joined.count(_stops([route])), len(route.groups))))
    return routes


def _stops(routes: Sequence[Route]) -> set[str]:
    return {party for route in routes for party in (route.parties[0], route.parties[-1])}
