"""The table of a whole route or tree, from those of its hops."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence

import networkx as nx
import numpy as np

from penny_locc.learn.in_time import limits, model
from penny_locc.learn.in_time.model import TimedMove, TimedStage
from penny_locc.learn.in_time.tables import Hop, Joiner, PlanTable, Scope
from penny_locc.network import Link
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.stages import Take
from penny_locc.timing.series import Attempts

Path = tuple[str, ...]
Blocks = Callable[[Path, Sequence[Link], np.ndarray], list[TimedStage]]


def link_signature(link: Link) -> Hashable:
    return link.state.tobytes(), link.herald_probability, link.time, link.length, link.parallel


def is_reversed(link: Link, parties: Sequence[str]) -> bool:
    """Whether a pair's state is another when its holders are taken in this order."""
    exchanged = link.state[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
    return link.parties != tuple(parties) and not np.allclose(link.state, exchanged)


class TreeTables:
    """`blocks` gives further plans for a hop, from its two parties, its links and their decay rates."""

    def __init__(self, joiner: Joiner, tree: Sequence[Link], ends: Sequence[str], blocks: Blocks) -> None:
        self._joiner, self._ends, self._blocks, self._noise = joiner, tuple(ends), blocks, joiner.noise
        self._graph = nx.Graph([link.parties for link in tree if len(link.parties) == 2])
        self._tree, self._sources = tree, [link.parties for link in tree if len(link.parties) > 2]
        self._sites = tuple(dict.fromkeys([*ends, *(party for link in tree for party in link.parties)]))
        self._kinds: dict[Hashable, int] = {}
        self._stretches: dict[tuple[int, ...], PlanTable] = {}
        self._regions: dict[frozenset[Path], PlanTable] = {}

    def whole(self) -> PlanTable:
        pieces = self._pieces()
        if len(self._ends) == 2 and not self._sources:
            return self._stretch(tuple(nx.shortest_path(self._graph, *self._ends)))
        return self._region(frozenset(pieces))

    def count(self) -> int:
        """About how many tables it takes."""
        paths = [piece for piece in self._pieces() if piece not in self._sources]
        seen: set[tuple[int, ...]] = set()
        while paths:
            if (signature := self._signature(path := paths.pop())) not in seen:
                seen.add(signature)
                paths += [part for k in self._splits(path) for part in (path[: k + 1], path[k:])]
        return len(seen) + (0 if len(self._ends) == 2 else 2 ** len(self._ends) * len(self._ends))

    def _pieces(self) -> list[Path]:
        """The sources, and the paths between the ends and the forks."""
        graph, pieces = self._graph.copy(), list(self._sources)
        stops = {*self._ends, *itertools.chain(*pieces), *(site for site, n in graph.degree if n != 2)}
        for start in (site for site in self._sites if site in stops and site in graph):
            while graph[start]:
                path = [start]
                while len(path) == 1 or path[-1] not in stops:
                    path.append(next(iter(graph[path[-1]])))
                    graph.remove_edge(*path[-2:])
                pieces.append(tuple(path))
        return pieces

    def _leaf(self, parties: Path) -> PlanTable:
        joiner, links = self._joiner, self._joiner.stock[frozenset(parties)]
        link, rates = links[0], joiner.rates(parties)
        correlations = best_alignment(link).correlations * np.exp(-rates.sum(axis=0) * link.herald_delay)
        plan = TimedStage(
            tuple(range(len(parties))),
            Take(0),
            supply=Attempts(link.herald_probability, link.attempt_time),
            constant=correlations,
            rates=rates,
            spent=(1,),
            need=(1,) * len(parties),
        )
        blocks = self._blocks(parties, links, rates) if len(parties) == 2 else []
        return joiner.table(Scope(parties, parties, (frozenset(parties),)), [plan, *blocks])

    def _signature(self, path: Path) -> tuple[int, ...]:
        """Equal for stretches with the same hardware and links."""
        network, stock = self._noise.network, self._joiner.stock
        hops = ((hop, stock[frozenset(hop)]) for hop in itertools.pairwise(path))
        nodes = (self._noise[site] for site in path)
        kinds: list[Hashable] = [
            (link_signature(links[0]), len(links), is_reversed(links[0], hop)) for hop, links in hops
        ]
        for site, node in zip(path, nodes, strict=True):
            noise = node.gate_survival, node.readout_contrast, node.decay, node.swap_success, node.check_time
            kinds.append(
                (*noise, node.moves_every_qubit, network.party(site).memory, self._joiner.dephasing[site])
            )
        return tuple(self._kinds.setdefault(kind, len(self._kinds)) for kind in kinds)

    def _splits(self, path: Path) -> Sequence[int]:
        hops = len(path) - 1
        is_uniform = len(set(self._signature(path))) == 2
        is_short = len(self._tree) <= limits.MAX_SPLIT_HOPS or hops <= limits.SHORT_STRETCH
        if is_uniform and hops <= limits.MAX_SPLIT_LIKE_HOPS:
            return range(1, hops // 2 + 1)  # the others are their mirror images
        return range(1, hops) if is_short else [hops // 2]

    def _stretch(self, path: Path) -> PlanTable:
        ends, joiner = (path[0], path[-1]), self._joiner
        scope = Scope(ends, path, tuple(map(frozenset, itertools.pairwise(path))))
        if (signature := self._signature(path)) not in self._stretches:
            offers = []
            for k in self._splits(path):
                left, right = self._stretch(path[: k + 1]), self._stretch(path[k:])
                move = model.fusion(self._noise, left.scope.holders, right.scope.holders, ends)
                offers += joiner.offers(left, right, scope, [move])
            table = self._leaf(path) if len(path) == 2 else joiner.table(scope, [], offers)
            moves = model.checks(self._noise, ends, ends)
            self._stretches[signature] = joiner.checked(table, lambda table: [(table, moves)])
        return PlanTable(scope, self._stretches[signature].plans)

    def _holders(self, pieces: frozenset[Path]) -> tuple[str, ...]:
        """The ends among them, and the parties at which the rest of the tree joins."""
        inside = {site for piece in pieces for site in piece}
        outside = {site for piece in self._pieces() if piece not in pieces for site in piece}
        return tuple(
            site for site in self._sites if site in inside and (site in self._ends or site in outside)
        )

    def _halves(self, pieces: frozenset[Path]) -> list[tuple[frozenset[Path], frozenset[Path]]]:
        """The ways to cut it at one party into two connected parts."""
        ordered, halves = sorted(pieces), []
        graph = nx.Graph([(piece, site) for piece in ordered for site in piece])
        meetings = Counter(site for piece in ordered for site in piece)
        for site in (site for site, count in meetings.items() if count > 1):
            apart = graph.subgraph(graph.nodes - {site})
            arms = [pieces & nx.node_connected_component(apart, piece) for piece in graph[site]]
            for count in range(1, len(arms)):
                chosen = itertools.islice(itertools.combinations(arms, count), 2**limits.MAX_SPLIT_BRANCHES)
                firsts = (frozenset[Path]().union(*some) for some in chosen)
                halves += [(first, pieces - first) for first in firsts if 2 * len(first) >= len(pieces)]
        halves.sort(key=lambda half: len(half[0]))
        return halves if len(self._pieces()) <= limits.MAX_SPLIT_BRANCHES else halves[:1]

    def _region(self, pieces: frozenset[Path]) -> PlanTable:
        if pieces in self._regions:
            return self._regions[pieces]
        joiner, holders, (piece, *others) = self._joiner, self._holders(pieces), sorted(pieces)
        if not others and piece not in self._sources:
            return self._stretch(piece)
        scope, offers = Scope(holders, self._sites, tuple(joiner.stock)), []
        for halves in self._halves(pieces):
            first, second = map(self._region, halves)
            move = model.fusion(self._noise, first.scope.holders, second.scope.holders, holders)
            offers += joiner.offers(first, second, scope, [move])
        table = joiner.table(scope, [], offers) if others else self._leaf(piece)
        self._regions[pieces] = joiner.checked(table, lambda table: list(self._checkers(table)))
        return self._regions[pieces]

    def _checkers(self, table: PlanTable) -> Iterator[tuple[PlanTable, list[TimedMove]]]:
        """Another state of the same kind; and a pair between two holders, directly or along the tree."""
        holders = table.scope.holders
        yield table, model.checks(self._noise, holders, holders)
        for pair in itertools.combinations(holders, 2) if len(holders) > 2 else ():
            if frozenset(pair) in table.scope.hops:
                path = pair
            elif all(site in self._graph for site in pair) and nx.has_path(self._graph, *pair):
                path = tuple(nx.shortest_path(self._graph, *pair))
            else:
                continue
            if set(map(frozenset, itertools.pairwise(path))) <= set(table.scope.hops):
                yield self._stretch(path), model.checks(self._noise, holders, pair)


def stock_for(tree: Sequence[Link], links: Sequence[Link], ends: Sequence[str]) -> dict[Hop, list[Link]]:
    """For each hop, the copies of the tree's link. For more than two ends, also the pairs across the tree."""
    sites = {party for link in tree for party in link.parties}
    chosen = {frozenset(link.parties): link for link in tree}
    for link in links if len(ends) > 2 else ():
        if len(link.parties) == 2 and sites.issuperset(link.parties):
            chosen.setdefault(frozenset(link.parties), link)
    stock: dict[Hop, list[Link]] = {hop: [] for hop in chosen}
    for link in links:
        hop = frozenset(link.parties)
        if hop in chosen and link_signature(link) == link_signature(chosen[hop]):
            stock[hop].append(link)
    return stock
