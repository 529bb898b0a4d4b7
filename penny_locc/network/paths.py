"""Shortest paths for many questions about one large network.

Each search stops at its answer and goes on from there when asked again. So a whole chain costs about as
much as one search, whether each party asks about its neighbour or all ask about one end.
"""

import heapq
import threading
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction

Graph = Mapping[str, Mapping[str, int]]
SIGNAL_SPEED = 2e5  # km/s, light in fibre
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


class Distances:
    """Lengths are added as whole numbers, so that a sum is the same from either end."""

    def __init__(self, parties: Iterable[str], fibres: Collection[tuple[str, str, float]]) -> None:
        self._units_per_km = max((km.as_integer_ratio()[1] for *_, km in fibres), default=1)
        graph: dict[str, dict[str, int]] = {party: {} for party in parties}
        for a, b, km in fibres:
            units = int(Fraction(km) * self._units_per_km)
            graph[a][b] = graph[b][a] = min(units, graph[a].get(b, units))
        self._searches = _Searches(graph)

    def units(self, a: str, b: str) -> int:
        found = self._searches.first_answer((a, b), (b, a))
        return 0 if found is None else found[0]

    def km(self, a: str, b: str) -> float:
        return self.units(a, b) / self._units_per_km


class Routes:
    """Routes of the fewest hops, and among those of the fewest km, as a tree towards each receiver."""

    def __init__(self, senders: Mapping[str, Collection[str]], distances: Distances) -> None:
        lengths = {b: {a: distances.units(a, b) for a in own} for b, own in senders.items()}
        hop = 1 + sum(sum(own.values()) for own in lengths.values())
        graph = {b: {a: hop + units for a, units in own.items()} for b, own in lengths.items()}
        self._searches = _Searches(graph)

    def next_hop(self, sender: str, receiver: str) -> tuple[str, int] | None:
        found = self._searches.first_answer((receiver, sender))
        return None if found is None else (found[2], found[1])
