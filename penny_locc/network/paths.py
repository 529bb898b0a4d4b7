"""Shortest paths for many questions about one large network.

Each search stops at its answer and goes on from there when asked again. So a whole chain costs about as
much as one search, whether each party asks about its neighbour or all ask about one end.
"""

import heapq
import threading
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from itertools import combinations

from penny_locc.errors import InputError
from penny_locc.network.parts import Description

Graph = Mapping[str, Mapping[str, int]]
MAX_REMEMBERED = 1_000_000  # parties reached by all searches together


class _Search:
    """Dijkstra's search from one root. Ties go by hops and then by name, never by the order of edges."""

    def __init__(self, graph: Graph, root: str) -> None:
        self.graph = graph
        self.reached: dict[str, tuple[int, int, str]] = {}  # cost, hops, and the party before
        self.frontier = [(0, 0, root, root)]

    def advance(self) -> None:
        cost, hops, party, before = heapq.heappop(self.frontier)
        if party not in self.reached:
            self.reached[party] = cost, hops, before
            for neighbour, step in self.graph[party].items():
                if neighbour not in self.reached:
                    heapq.heappush(self.frontier, (cost + step, hops + 1, neighbour, party))


class _Searches:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._by_root: dict[str, _Search] = {}
        self._steps = 0
        self._lock = threading.Lock()

    def first_answer(self, *questions: tuple[str, str]) -> tuple[int, int, str] | None:
        """Advance the searches for these (root, goal) in step, until one arrives or has nowhere to go."""
        with self._lock:
            if self._steps > MAX_REMEMBERED:
                self._by_root, self._steps = {}, 0
            for root, _ in questions:
                if root not in self._by_root:
                    self._by_root[root] = _Search(self._graph, root)
            while True:
                for root, goal in questions:
                    search = self._by_root[root]
                    if goal in search.reached or not search.frontier:
                        return search.reached.get(goal)
                    search.advance()
                    self._steps += 1


class Paths:
    """Distances along links, and routes along classical channels. A task's inputs are neither."""

    def __init__(self, description: Description) -> None:
        self._names = [party.name for party in description.parties]
        self._channels = description.channels
        self._fibres = [
            (a, b, source.length)
            for source in description.sources
            for a, b in combinations(source.parties, 2)
        ]
        # Lengths are added as whole numbers, so that a sum is the same from either end.
        self._units_per_km = max((km.as_integer_ratio()[1] for *_, km in self._fibres), default=1)

    def distance(self, a: str, b: str) -> float:
        return self._units(a, b) / self._units_per_km

    def can_send(self, sender: str, receiver: str) -> bool:
        return sender == receiver or self._channels == "all" or sender in self._senders[receiver]

    def next_hop(self, sender: str, receiver: str) -> tuple[str, int]:
        if sender == receiver:
            return receiver, 0
        if self.can_send(sender, receiver):
            return receiver, 1
        if (arrival := self._against_channels.first_answer((receiver, sender))) is None:
            raise InputError(
                f"No classical channel leads from {sender} to {receiver}, not even through other parties. "
                "Add one to the network's `classical_channels`."
            )
        _, hops, neighbour = arrival
        return neighbour, hops

    def _units(self, a: str, b: str) -> int:
        arrival = self._along_links.first_answer((a, b), (b, a))
        return 0 if arrival is None else arrival[0]

    @cached_property
    def _along_links(self) -> _Searches:
        graph: dict[str, dict[str, int]] = {name: {} for name in self._names}
        for a, b, km in self._fibres:
            units = int(Fraction(km) * self._units_per_km)
            graph[a][b] = graph[b][a] = min(units, graph[a].get(b, units))
        return _Searches(graph)

    @cached_property
    def _senders(self) -> dict[str, set[str]]:
        """Who has a channel to each party, unless all have."""
        channels = self._channels
        if isinstance(channels, str):
            channels = tuple(pair for a, b, _ in self._fibres for pair in ((a, b), (b, a)))
        senders: dict[str, set[str]] = {name: set() for name in self._names}
        for sender, receiver in channels:
            senders[receiver].add(sender)
        return senders

    @cached_property
    def _against_channels(self) -> _Searches:
        """From a receiver back to the senders. One hop costs more than all the km together."""
        lengths = {b: {a: self._units(a, b) for a in senders} for b, senders in self._senders.items()}
        hop = 1 + sum(sum(row.values()) for row in lengths.values())
        return _Searches({b: {a: hop + units for a, units in row.items()} for b, row in lengths.items()})
