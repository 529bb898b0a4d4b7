"""Where in a party's memory each qubit lives, and the moves that free a communication qubit for a link."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import networkx as nx
import pennylane as qml

from penny_locc.compiler.routing import place_graph, position_of
from penny_locc.network import Link, Network
from penny_locc.noise import node_noise
from penny_locc.protocol.steps import Gate, gate


class Places:
    """A qubit takes the first free place that suits it: in the `preferred` order, and then the lowest.

    Wires go by their names in the protocol. One that moves goes on as a new ancilla, which `moved` names.
    """

    def __init__(self, network: Network, party: str, preferred: Sequence[int] = ()) -> None:
        self._network, self._party, hardware = network, party, network.party(party)
        self._memory, self._communication = hardware.memory, node_noise(hardware).communication
        self._preferred = [place for place in preferred if place < (self._memory or 0)]
        self.held: dict[str, int] = {}
        self.taken: dict[str, int] = {}  # by every wire so far, under its name in the circuit
        self.moved: dict[str, str] = {}
        self.spares = 0
        self._awaited: dict[str, int] = {}  # communication places at which a link is being attempted

    def of(self, wire: str) -> int:
        """Of a wire of the circuit."""
        return self.taken[wire] if wire in self.taken else position_of(wire)

    def admit(self, wire: str) -> None:
        if self._memory is not None:
            place = self._awaited.pop(wire) if wire in self._awaited else self._free(communicating=False)
            self.taken[wire] = self.held[wire] = place

    def can_attempt(self, link: Link, can_move: bool) -> bool:
        """Whether it has communication places for the link, beside the links under way."""
        if (ports := self._ports(link)) is None:
            return True
        busy = {*self._awaited.values(), *(() if can_move else self.held.values())}
        return len(set(ports) - busy) >= len(link.wires_of(self._party))

    def attempt(self, link: Link) -> Iterator[Gate]:
        """Set a communication place aside for each qubit. Gives the gates that move the oldest ones out."""
        if (ports := self._ports(link)) is None:
            return
        for wire in link.wires_of(self._party):
            if {*self.held.values(), *self._awaited.values()}.issuperset(ports):
                yield from self._move(next(old for old, place in self.held.items() if place in ports))
            self._awaited[wire] = ports[0] if link.arrives_at else self._free(communicating=True)

    def _ports(self, link: Link) -> Sequence[int] | None:
        """The places at which it may arrive. None if all will do, so that none need be set aside."""
        if link.arrives_at is not None:
            return [link.arrives_at[link.parties.index(self._party)]]
        return self._communication

    def _move(self, wire: str) -> list[Gate]:
        old = self.moved.get(wire, wire)
        new = f"{self._party}[{len(self._network.wires(self._party)) + self.spares}]"
        self.spares += 1
        self.moved[wire] = new
        self.taken[new] = self.held[wire] = self._free(communicating=False, near=self.held[wire])
        return [gate(qml.CNOT, wires=[old, new]), gate(qml.CNOT, wires=[new, old])]

    def _free(self, communicating: bool, near: int | None = None) -> int:
        """A place of that kind if one is free, and else any."""
        used = {*self.held.values(), *self._awaited.values()}
        if self._communication is None and near is None:
            return next(
                place for place in itertools.chain(self._preferred, itertools.count()) if place not in used
            )
        free = [place for place in range(self._memory or 0) if place not in used]
        if near is not None:
            hops = nx.single_source_shortest_path_length(place_graph(self._network, self._party), near)
            free.sort(key=lambda place: hops.get(place, len(hops)))
        ranked = [place for place in self._preferred if place in free] + free
        suited = (place for place in ranked if (place in (self._communication or ())) == communicating)
        return next(suited, ranked[0])
