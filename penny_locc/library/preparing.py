"""Any pure target: one party prepares it on its ancillas, and teleports each qubit to its owner."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pennylane as qml

from penny_locc.library import routes
from penny_locc.library.joining import builder_for, delivered, joined
from penny_locc.network import Link, Network, Target
from penny_locc.network.ordering import PartyOrder
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.fusion import teleport
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Step, gate

MAX_HUBS = 3  # the nearest to the ends
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Hub:
    """`routes` lead from the party to the owners of the target's qubits, in order, but for its own."""

    party: str
    target: Target
    routes: Sequence[Sequence[Link]]

    @property
    def edges(self) -> list[tuple[str, str]]:
        return [(self.party, owner) for owner in self.target.holders if owner != self.party]

    def protocol(self, network: Network) -> Protocol:
        """With plain swapping along each route."""
        builder = builder_for(network, self.target.parties)

        def pair(number: int) -> Share:
            return joined(builder, [[link] for link in self.routes[number]], self.edges[number])

        return delivered(builder, self.teleported(builder, pair), self.target.parties)

    def teleported(self, builder: ProtocolBuilder, pair: Callable[[int], Share]) -> list[Share]:
        """One share for each qubit. `pair` makes Φ+ along a route, by its number."""
        assert self.target.ket is not None
        holders = self.target.holders
        wires = builder.network.wires(self.party)[-len(holders) :]
        builder.embed(Protocol("", tuple(preparation(self.target.ket, wires))))
        numbers, shares = iter(range(len(self.routes))), []
        for wire, owner in zip(wires, holders, strict=True):
            if owner != self.party:
                halves = pair(next(numbers))
                teleport(builder, wire, halves[self.party], halves[owner])
            shares.append({owner: wire if owner == self.party else halves[owner]})
        return shares


def hubs(network: Network, target: Target, unusable: Collection[Link]) -> Iterator[Hub]:
    """Parties with an ancilla for each qubit of the target, and a route of its own for each."""
    if target.ket is None or target.copies > 1:
        return
    holders, distances = target.holders, {}
    for party in PartyOrder(network, holders).names:
        if network.party(party).ancillas >= len(holders):
            hops = nx.single_source_shortest_path_length(network.graph, party)
            distances[party] = sum(hops.get(owner, np.inf) for owner in holders)
    for party in sorted(distances, key=distances.__getitem__)[:MAX_HUBS]:
        edges = Hub(party, target, ()).edges
        if (chosen := routes.edge_routes(network, edges, unusable)) is not None:
            yield Hub(party, target, chosen)


def preparation(ket: np.ndarray, wires: Sequence[str]) -> list[Step]:
    """From |0…0⟩, by one unitary on as few neighbours as can be for each qubit: two for W and GHZ.

    It is found backwards. Each unitary frees the first qubit that is left.
    """
    steps: list[Step] = []
    for first in range(len(wires)):
        for width in range(1, len(wires) - first + 1):
            basis, weights, _ = np.linalg.svd(ket.reshape(2**width, -1))
            if np.count_nonzero(weights > RANK_TOLERANCE) <= 2 ** (width - 1):
                break
        ket = (basis.conj().T @ ket.reshape(2**width, -1))[: 2 ** (width - 1)].ravel()
        steps.append(gate(qml.QubitUnitary, basis, wires=wires[first : first + width]))
    return steps[::-1]


def product_state(network: Network, target: Target) -> None:
    """Give the links up, and queue the basis state that overlaps most with the target."""
    assert target.ket is not None
    bits = iter(f"{np.abs(target.ket).argmax():0{len(target.ket).bit_length() - 1}b}")
    for party, count in zip(target.parties, target.qubit_counts, strict=True):
        share = list(itertools.islice(bits, count // target.copies))
        for wire, bit in zip(network.wires(party), share * target.copies, strict=False):
            qml.measure(wire, reset=True)
            if bit == "1":
                qml.X(wire)
