"""Bounds for any number of parties: merge them into two sides, and take the best such cut."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import networkx as nx
import numpy as np

from penny_locc.bounds import Bipartite, Bound
from penny_locc.errors import TooLargeError
from penny_locc.network import Network
from penny_locc.network.linalg import partial_transpose, permute_qubits

MOST_CUTS = 12
Side = frozenset[str]


def best_bound(
    network: Network, ends: Sequence[str], bound: Callable[[Side, list[Bipartite]], Bound]
) -> Bound:
    """The least of `bound(side, links across)` over the cuts that are affordable."""
    found, refusal = [], None
    cuts = sorted(_cuts(network, ends), key=lambda cut: sum(len(link.matrix) for link in cut[1]))
    for side, links in cuts[:MOST_CUTS]:
        try:
            found.append((bound(side, links), side))
        except TooLargeError as error:
            refusal = refusal or error
    if not found:
        assert refusal is not None
        raise refusal
    best, side = min(found, key=lambda item: item[0].value)
    if len(network.parties) == 2:
        return best
    sides = [[party for party in network.parties if (party in side) == inside] for inside in (True, False)]
    names = [", ".join(own if len(own) <= 4 else [*own[:2], "…", own[-1]]) for own in sides]
    return Bound(best.value, f"{best.method} across {names[0]} | {names[1]}")


def split(matrix: np.ndarray, parties: Sequence[str], side: Side) -> Bipartite:
    """A state shared evenly by `parties`, with the qubits of `side` first."""
    first, second = qubits_by_side(len(matrix), parties, side)
    return Bipartite(permute_qubits(matrix, first + second), (2 ** len(first), 2 ** len(second)))


def qubits_by_side(dimension: int, parties: Sequence[str], side: Side) -> tuple[list[int], list[int]]:
    qubits = dimension.bit_length() - 1
    inside = [parties[k * len(parties) // qubits] in side for k in range(qubits)]
    return [k for k in range(qubits) if inside[k]], [k for k in range(qubits) if not inside[k]]


def _cuts(network: Network, ends: Sequence[str]) -> Iterator[tuple[Side, list[Bipartite]]]:
    """For each division of the ends: the helpers with either side, and along the weakest links."""
    helpers = frozenset(network.parties) - frozenset(ends)
    graph = _capacities(network)
    seen = set()
    for count in range(len(ends) - 1):
        for others in itertools.combinations(ends[1:], count):
            own = frozenset((ends[0], *others))
            sides = [own]
            if helpers:
                ended = graph.copy()
                ended.add_edges_from((0 if end in own else 1, end) for end in ends)
                sides = [own | (helpers & nx.minimum_cut(ended, 0, 1)[1][0]), own, own | helpers]
            for side in sides:
                crossing = [
                    link for link in network.links if 0 < len(side & set(link.parties)) < len(link.parties)
                ]
                links = [split(link.state, link.parties, side) for link in crossing]
                key = (own, tuple(sorted((link.dims, link.matrix.tobytes()) for link in links)))
                if key not in seen:
                    seen.add(key)
                    yield side, links


def _capacities(network: Network) -> nx.Graph:
    """Edges weighted by logarithmic negativity, in whole numbers as networkx's flows need."""
    graph = nx.empty_graph(network.parties)
    for link in network.links:
        transposed = partial_transpose(link.state, range(len(link.wires) // len(link.parties)))
        capacity = 1 + round(1e6 * math.log2(np.abs(np.linalg.eigvalsh(transposed)).sum()))
        for u, v in itertools.combinations(link.parties, 2):
            graph.add_edge(u, v, capacity=graph.get_edge_data(u, v, {}).get("capacity", 0) + capacity)
    return graph
