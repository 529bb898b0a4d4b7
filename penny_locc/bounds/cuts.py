"""Divisions of the parties into two sides: which are worth trying, and the links that cross them."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import networkx as nx
import numpy as np

from penny_locc.bounds.programs.values import Bipartite, Bound
from penny_locc.errors import TooLargeError
from penny_locc.network import Link, Network, State

MAX_TRIED_CUTS = 12
MAX_ENUMERATED_PARTIES = 9
MAX_FLOW_PROBLEMS = 8
MAX_NAMES_ON_A_SIDE = 4
FLOW_UNIT = 1e-6  # networkx's flows need whole numbers
Side = frozenset[str]


@dataclass(frozen=True)
class Cut:
    """`mask` has a bit set for each party of one side. `links` are those that cross, by position."""

    mask: int
    links: tuple[int, ...]


class LinkGraph:
    """Parties and links, without the hardware. `ends` are the parties that the task names."""

    def __init__(
        self,
        parties: Sequence[str],
        links: Sequence[Link],
        ends: Sequence[str],
        label: Callable[[str], str] = str,
    ) -> None:
        self.label = label
        self.parties, self.links, self.ends = tuple(parties), tuple(links), tuple(ends)
        self.bits = {party: 1 << position for position, party in enumerate(parties)}
        self._holders = [self.mask(link.parties) for link in links]
        self._ends = self.mask(ends)

    def mask(self, parties: Sequence[str] | set[str]) -> int:
        return sum(self.bits[party] for party in parties)

    def inside(self, mask: int, parties: Sequence[str]) -> Side:
        return frozenset(party for party in parties if mask & self.bits[party])

    def cut(self, mask: int) -> Cut:
        return Cut(mask, tuple(k for k, holders in enumerate(self._holders) if 0 < mask & holders < holders))

    def across(self, cut: Cut) -> list[Bipartite]:
        links = [self.links[k] for k in cut.links]
        states = [split(link, link.parties, self.inside(cut.mask, link.parties)) for link in links]
        return [on_supports([state])[0] for state in states]

    def contents(self, cut: Cut) -> Hashable:
        """Equal for cuts that cross equal states in the same way."""
        links = [(self.kinds[k], self.links[k].parties) for k in cut.links]
        ways = [(kind, [bool(cut.mask & self.bits[party]) for party in holders]) for kind, holders in links]
        return tuple(sorted((kind, *(inside != way[0] for inside in way)) for kind, way in ways))

    def name(self, masks: Sequence[int]) -> str:
        groups = [[party for party in self.parties if mask & self.bits[party]] for mask in masks]
        groups.sort(key=lambda group: self.bits[group[0]])
        groups = [list(map(self.label, group)) for group in groups]
        return " | ".join(
            ", ".join(g if len(g) <= MAX_NAMES_ON_A_SIDE else [*g[:2], "…", g[-1]]) for g in groups
        )

    def named(self, bound: Bound, cut: Cut) -> Bound:
        if len(self.parties) == 2:
            return bound
        return Bound(bound.value, f"{bound.method} across {self.name([cut.mask, ~cut.mask])}")

    @cached_property
    def kinds(self) -> list[int]:
        """For each link, the position of the first link in the same state."""
        first: dict[Hashable, int] = {}
        return [
            first.setdefault((link.dimensions, link.state.tobytes()), k) for k, link in enumerate(self.links)
        ]

    @cached_property
    def cuts(self) -> list[Cut]:
        """Cuts that part the ends, weakest first: all of them on a small graph, and else the likeliest."""
        if len(self.parties) <= MAX_ENUMERATED_PARTIES:
            candidates = [self.cut(mask) for mask in range(1, 2 ** len(self.parties), 2)]
        else:
            candidates = [*self._minimum_cuts(), *self._layers(self.ends[0]), *self._layers(self.ends[-1])]
            candidates += [self.cut(self.bits[end]) for end in self.ends]
        first, everyone = self.bits[self.ends[0]], 2 ** len(self.parties) - 1
        masks = {cut.mask if cut.mask & first else everyone ^ cut.mask: cut.links for cut in candidates}
        cuts = [Cut(mask, links) for mask, links in masks.items() if mask & self._ends != self._ends]
        return sorted(cuts, key=lambda cut: sum(self._capacities[self.kinds[k]] for k in cut.links))

    @cached_property
    def _capacities(self) -> dict[int, int]:
        return {kind: 1 + round(_log_negativity(self.links[kind]) / FLOW_UNIT) for kind in set(self.kinds)}

    @cached_property
    def _graph(self) -> nx.Graph:
        graph = nx.empty_graph(self.parties)
        for link, kind in zip(self.links, self.kinds, strict=True):
            for u, v in itertools.combinations(link.parties, 2):
                before = graph.get_edge_data(u, v, {}).get("capacity", 0)
                graph.add_edge(u, v, capacity=before + self._capacities[kind])
        return graph

    def _minimum_cuts(self) -> Iterator[Cut]:
        others = self.ends[1:]
        for end in others[:: math.ceil(len(others) / MAX_FLOW_PROBLEMS)]:
            flow = nx.algorithms.flow.edmonds_karp
            yield self.cut(self.mask(nx.minimum_cut(self._graph, self.ends[0], end, flow_func=flow)[1][0]))

    def _layers(self, root: str) -> Iterator[Cut]:
        """For each distance from `root`, the connected parts that lie beyond it. No two share a link."""
        depths = nx.single_source_shortest_path_length(self._graph, root)
        yield self.cut(self.mask(list(depths)))
        layers, leaving = defaultdict(list), defaultdict(list)
        for party, depth in depths.items():
            layers[depth].append(party)
        for k, link in enumerate(self.links):
            if link.parties[0] in depths:
                farthest = max(link.parties, key=depths.__getitem__)
                if any(depths[party] < depths[farthest] for party in link.parties):
                    leaving[farthest].append(k)
        parts, masks = nx.utils.UnionFind(), dict(self.bits)
        for depth in range(max(layers), 0, -1):
            for party, near in self._graph.edges(layers[depth]):
                if depths[near] >= depth:
                    joined = masks[parts[party]] | masks[parts[near]]
                    parts.union(party, near)
                    masks[parts[party]] = joined
            crossing: dict[int, list[int]] = defaultdict(list)
            for party in layers[depth]:
                crossing[masks[parts[party]]] += leaving[party]
            yield from (Cut(mask, tuple(links)) for mask, links in crossing.items())


def best_bound(
    network: Network, ends: Sequence[str], bound: Callable[[Side, list[Bipartite]], Bound]
) -> Bound:
    """The least of `bound(ends on one side, links across)` over the cuts that are affordable."""
    graph = LinkGraph(network.parties, network.links, ends, network.label)

    def across(cut: Cut) -> Bound:
        return graph.named(bound(graph.inside(cut.mask, ends), graph.across(cut)), cut)

    cuts = distinct(graph.cuts, lambda cut: (graph.inside(cut.mask, ends), graph.contents(cut)))
    return least([partial(across, cut) for cut in cuts[:MAX_TRIED_CUTS]])


def distinct(cuts: Sequence[Cut], key: Callable[[Cut], Hashable]) -> list[Cut]:
    """The first cut with each key."""
    first: dict[Hashable, Cut] = {}
    for cut in cuts:
        first.setdefault(key(cut), cut)
    return list(first.values())


def least(attempts: Sequence[Callable[[], Bound]]) -> Bound:
    """The lowest of the bounds that are affordable. If none is, the first refusal is raised."""
    bounds, refusals = [], []
    for attempt in attempts:
        try:
            bounds.append(attempt())
        except TooLargeError as error:
            refusals.append(error)
    if not bounds:
        raise refusals[0]
    return min(bounds, key=lambda bound: bound.value)


def split(state: Link | State, parties: Sequence[str], side: Side) -> Bipartite:
    """A state of `parties` in its true dimension, with the shares of `side` first."""
    order = sorted(range(len(parties)), key=lambda k: parties[k] not in side)
    first = math.prod(size for size, party in zip(state.dimensions, parties, strict=True) if party in side)
    matrix = state.qudit_matrix
    moved = matrix.reshape(state.dimensions * 2).transpose([*order, *(len(order) + k for k in order)])
    return Bipartite(moved.reshape(matrix.shape), (first, len(matrix) // first))


def on_supports(states: Sequence[Bipartite]) -> list[Bipartite]:
    """Without the levels that no state occupies."""
    occupied = np.any([state.matrix.any(axis=1) for state in states], axis=0).reshape(states[0].dims)
    on_a, on_b = occupied.any(axis=1), occupied.any(axis=0)
    kept = np.outer(on_a, on_b).ravel()
    return [Bipartite(state.matrix[kept][:, kept], (int(on_a.sum()), int(on_b.sum()))) for state in states]


def _log_negativity(link: Link) -> float:
    transposed = split(link, link.parties, frozenset(link.parties[:1])).transposed
    return math.log2(np.abs(np.linalg.eigvalsh(transposed)).sum())
