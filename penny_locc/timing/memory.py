"""The places of the parties' memories that one stage takes, and the events that free them."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import networkx as nx

from penny_locc.compiler.memory import OutOfMemoryError
from penny_locc.compiler.routing import place_graph, position_of
from penny_locc.network import Network
from penny_locc.noise import node_noise
from penny_locc.protocol.steps import owner

Site = tuple[str, int]  # a party, and a place of its memory


class StageMemory:
    """`ranking` gives the places that a party may use here, the most suitable first.

    `place_of` is shared by all stages. A party without a `memory` keeps each qubit at its wire's position.
    """

    def __init__(
        self, network: Network, ranking: Callable[[str], list[int]], place_of: dict[str, int]
    ) -> None:
        self._network, self._ranking, self._place_of = network, ranking, place_of
        self._ranked: dict[str, list[int]] = {}
        self.held: dict[Site, str] = {}  # the oldest first
        self.freed_by: dict[Site, int] = {}
        self.used: set[Site] = set()

    def is_limited(self, party: str) -> bool:
        return self._network.party(party).memory is not None

    def free(self, party: str, is_over: Callable[[int], bool]) -> list[int]:
        """First those that need no waiting, as the event that frees them `is_over`; then the soonest."""

        def wait(place: int) -> int:
            event = self.freed_by.get((party, place))
            return -1 if event is None or is_over(event) else event

        if party not in self._ranked:
            self._ranked[party] = self._ranking(party)
        return sorted((place for place in self._ranked[party] if (party, place) not in self.held), key=wait)

    def unheld(self, party: str) -> set[int]:
        return set(self.free(party, lambda _: True))

    def take(self, wire: str, is_over: Callable[[int], bool], for_link: bool) -> list[int]:
        """Give the wire a place. Returns the events that it has to wait for."""
        party = owner(wire)
        if not self.is_limited(party):
            self._place_of.setdefault(wire, position_of(wire))
            return []
        marked = node_noise(self._network.party(party)).communication
        if not (free := self.free(party, is_over)):
            raise self.overflow(party)
        suitable = [place for place in free if marked is None or (place in marked) == for_link]
        return self.take_place(wire, (suitable or free)[0])

    def take_near(self, wire: str, place: int) -> list[int]:
        """For a qubit that leaves a communication place: the nearest of the others."""
        party = owner(wire)
        marked = node_noise(self._network.party(party)).communication or ()
        hops = nx.single_source_shortest_path_length(place_graph(self._network, party), place)
        free = (other for other in self.free(party, bool) if other not in marked)
        return self.take_place(wire, min(free, key=lambda other: hops.get(other, len(hops))))

    def take_place(self, wire: str, place: int) -> list[int]:
        site = owner(wire), place
        self._place_of[wire], self.held[site] = place, wire
        self.used.add(site)
        return [self.freed_by[site]] if site in self.freed_by else []

    def release(self, wire: str, event: int) -> None:
        if self.held.pop(site := (owner(wire), self._place_of[wire]), None) is not None:
            self.freed_by[site] = event

    def in_the_way(self, party: str, count: int) -> list[str]:
        """The oldest qubits that must leave communication places, so that `count` of those are free."""
        if (marked := node_noise(self._network.party(party)).communication) is None:
            return []
        if (missing := count - len(self.unheld(party).intersection(marked))) <= 0:
            return []
        wires = [wire for (holder, place), wire in self.held.items() if holder == party and place in marked]
        if len(wires) < missing or self.unheld(party).issubset(marked):
            raise self.overflow(party)
        return wires[:missing]

    def waits_for(self, inner: StageMemory) -> list[int]:
        return [self.freed_by[site] for site in inner.used if site in self.freed_by]

    def take_over(self, inner: StageMemory, event: int) -> None:
        """An input has all its places until it is over."""
        self.used |= inner.used
        self.held |= inner.held
        self.freed_by |= dict.fromkeys(inner.used - inner.held.keys(), event)

    def overflow(self, party: str) -> OutOfMemoryError:
        return OutOfMemoryError(
            f"In time, {party} needs more qubits at once than its memory of "
            f"{self._network.party(party).memory} holds. A qubit frees its place once it is measured and "
            "not used again: measure earlier, touch links later, or raise `memory`."
        )


def all_places(network: Network, preferred: Mapping[str, tuple[int, ...]], party: str) -> list[int]:
    hardware = network.party(party)
    count = hardware.memory or 0
    if not hardware.qubits and node_noise(hardware).coupling is None:
        count = min(count, len(network.wires(party)))
    return list(
        dict.fromkeys([*(place for place in preferred.get(party, ()) if place < count), *range(count)])
    )
