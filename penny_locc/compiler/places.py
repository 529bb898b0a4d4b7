"""Where in a party's memory each qubit lives, and the moves that free a communication qubit for a link."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import networkx as nx
import pennylane as qml

from penny_locc.compiler.routing import place_graph, position_of
from penny_locc.network import Network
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

    def can_attempt(self, count: int, can_move: bool) -> bool:
        """Whether it has communication places for so many qubits, beside the links under way."""
        if self._communication is None:
            return True
        busy = {*self._awaited.values(), *(() if can_move else self.held.values())}
        return len(set(self._communication) - busy) >= count

    def attempt(self, wires: Sequence[str]) -> Iterator[Gate]:
        """Set a communication place aside for each. Gives the gates that move the oldest qubits out."""
        if self._communication is None:
            return
        for wire in wires:
            if {*self.held.values(), *self._awaited.values()}.issuperset(self._communication):
                yield from self._move(
                    next(old for old, place in self.held.items() if place in self._communication)
                )
            self._awaited[wire] = self._free(communicating=True)

    def _move(self, wire: str) -> list[Gate]:
        old, new = (
            self.moved.get(wire, wire),
            f"{self._party}[{len(self._network.wires(self._party)) + self.spares}]",
        )
        self.spares += 1
        self.moved[wire] = new
        self.taken[new] = self.held[wire] = self._free(communicating=False, near=self.held[wire])
        return [gate(qml.CNOT, wires=[old, new]), gate(qml.CNOT, wires=[new, old])]

    def _free(self, communicating: bool, near: int | None = None) -> int:
        """A place of that kind if one is free, and else any."""
        used = {*self.held.values(), *self._awaited.values()}
        if self._communication is None:
            return next(
                place for place in itertools.chain(self._preferred, itertools.count()) if place not in used
            )
        free = [place for place in range(self._memory or 0) if place not in used]
        if near is not None:
            hops = nx.single_source_shortest_path_length(place_graph(self._network, self._party), near)
            free.sort(key=lambda place: hops.get(place, len(hops)))
        ranked = [place for place in self._preferred if place in free] + free
        return next((place for place in ranked if (place in self._communication) == communicating), ranked[0])
