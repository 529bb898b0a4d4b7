"""Where a network's parties go in a picture. One unit is one inch."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping

import networkx as nx
import numpy as np

from penny_locc.network import Network

MIN_PARTIES_IN_A_ROW = 5  # of a chain
MAX_MAP_INCHES = 24
MAX_SPRING_NODES = 300  # Kamada and Kawai's layout takes time cubic in the nodes
SEPARATING_PASSES = 300

Spots = dict[Hashable, np.ndarray]


def spots_of(network: Network, spacing: float, room: tuple[float, float]) -> Spots:
    """A spot for each party, and for each source of three or more by the set of its parties.

    A typical link is `spacing` long, and each spot has a box of size `room` to itself.
    """
    graph = nx.empty_graph(network.parties)
    for link in network.links:
        ends = link.parties
        graph.add_edges_from([ends] if len(ends) == 2 else [(frozenset(ends), end) for end in ends])
    known = {party: np.array(at, float) for party in network.parties if (at := network.position(party))}
    if 2 * len({tuple(at) for at in known.values()}) > max(len(network.parties), 2):
        spots = _on_map(graph, known, spacing)
    else:
        spots = {node: spacing * spot for node, spot in _from_links(graph).items()}
    if len(spots) <= MAX_SPRING_NODES:
        spots = _separated(spots, room)
    corner = np.min(list(spots.values()), axis=0)
    return {node: spot - corner for node, spot in spots.items()}


def _on_map(graph: nx.Graph, known: Mapping[str, np.ndarray], spacing: float) -> Spots:
    """A node without coordinates goes between its neighbours."""
    spots: Spots = dict(known.items())
    centre = np.mean(list(known.values()), axis=0)
    for layer in nx.bfs_layers(graph, list(known)):
        for node in layer:
            if node not in spots:
                spots[node] = np.mean([spots[other] for other in graph[node] if other in spots], axis=0)
    spots |= dict.fromkeys([node for node in graph if node not in spots], centre)
    extent = np.ptp(list(known.values()), axis=0).max()
    lengths = [length for a, b in graph.edges if (length := math.dist(spots[a], spots[b]))]
    scale = min(spacing / np.median(lengths or [extent]), MAX_MAP_INCHES / extent)
    return {node: scale * (spot - centre) for node, spot in spots.items()}


def _separated(spots: Spots, room: tuple[float, float]) -> Spots:
    """Push apart those that would hide each other."""
    places = np.array(list(spots.values())) / room
    nudge = 1e-3 * np.random.default_rng(0).normal(size=places.shape)  # for those at one place
    for _ in range(SEPARATING_PASSES):
        offsets = (places + nudge)[:, None] - (places + nudge)[None]
        distances = abs(offsets).max(axis=2) + np.eye(len(places))
        overlaps = np.clip(1 - distances, 0, None)
        if overlaps.max() < 0.02:
            break
        places += 0.4 * (offsets * (overlaps / distances)[..., None]).sum(axis=1)
    return dict(zip(spots, places * room, strict=True))


def _from_links(graph: nx.Graph) -> Spots:
    """With links of about length 1. Separate pieces of the graph lie side by side."""
    spots: Spots = {}
    left = 0.0
    for nodes in nx.connected_components(graph):
        piece = _in_order(graph, nodes)
        is_chain = nx.is_tree(piece) and max(degree for _, degree in piece.degree) <= 2
        piece_spots = _snake(piece) if is_chain else _springs(piece)
        corner = np.min(list(piece_spots.values()), axis=0)
        spots |= {node: spot - corner + (left, 0) for node, spot in piece_spots.items()}
        left = max(spots[node][0] for node in piece_spots) + 0.8
    return spots


def _in_order(graph: nx.Graph, nodes: Iterable[Hashable]) -> nx.Graph:
    """The order of networkx's own subgraph varies by process."""
    wanted = set(nodes)
    piece = nx.empty_graph([node for node in graph if node in wanted])
    piece.add_edges_from(graph.edges(piece))
    return piece


def _snake(chain: nx.Graph) -> Spots:
    start = next(node for node, degree in chain.degree if degree < 2)
    per_row = max(MIN_PARTIES_IN_A_ROW, math.isqrt(2 * len(chain)))
    spots = {}
    for k, node in enumerate(nx.dfs_preorder_nodes(chain, start)):
        row, place = divmod(k, per_row)
        spots[node] = np.array([per_row - 1 - place if row % 2 else place, -row])
    return spots


def _springs(graph: nx.Graph) -> Spots:
    if len(graph) > MAX_SPRING_NODES:
        spots = nx.spring_layout(graph, pos=nx.spectral_layout(graph), iterations=20, seed=1)
    else:
        # From its default start, a circle, even a ring can end up twisted.
        spots = nx.kamada_kawai_layout(graph, pos=nx.spring_layout(graph, iterations=200, seed=1))
    edges = np.array([spots[b] - spots[a] for a, b in graph.edges]) @ (1, 1j)
    # Rotated so that the first link is level, which also squares up a grid.
    scale = np.exp(-1j * np.angle(edges[0])) / np.median(abs(edges))
    rotated = {node: complex(*spot) * scale for node, spot in spots.items()}
    return {node: np.array([z.real, z.imag]) for node, z in rotated.items()}
