"""Lay out and paint a network's graph. One unit is one inch."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

from penny_locc.drawing.canvas import ACCENT, INK, PALE, Canvas
from penny_locc.drawing.network_text import channels_text, hardware_text, link_groups, wrapped
from penny_locc.network import Network, Party

SPACING = 2.2
ROW = 5  # parties in one row of a chain


def figure(
    parties: Sequence[str],
    links: Mapping[tuple[str, ...], Sequence[str]],
    notes: Mapping[str, str],
    caption: Sequence[str],
) -> Figure:
    graph = nx.empty_graph(parties)
    for ends in links:
        graph.add_edges_from([ends] if len(ends) == 2 else [(ends, end) for end in ends])
    stretch = max(0.0, 0.085 * max(map(len, parties)) - 0.7)
    spots = {node: (SPACING + min(stretch, 3)) * spot for node, spot in _layout(graph).items()}
    canvas = Canvas()
    taken: list[np.ndarray] = []
    for ends, labels in links.items():
        text = "\n".join(line for label in labels for line in _lines(label))
        if len(ends) == 2:
            a, b = spots[ends[0]], spots[ends[1]]
            canvas.line([a, b], color=ACCENT, linewidth=1.6)
            # Links that cross at their middles would hide each other's labels.
            places = [a + share * (b - a) for share in (0.5, 0.3, 0.7)]
            taken.append(next((p for p in places if all(math.dist(p, q) > 0.45 for q in taken)), places[0]))
            canvas.text(taken[-1], text, size=7.5, box="white", edge="white")
            continue
        for end in ends:
            canvas.line([spots[ends], spots[end]], color=ACCENT, linewidth=1.6)
        canvas.line([spots[ends]], color=ACCENT, marker="D", markersize=9)
        canvas.text(spots[ends] - (0, 0.15), text, size=7.5, box="white", edge="white", va="top")
    for party in parties:
        canvas.text(spots[party], party, size=10, box=PALE, edge=INK)
        if party in notes:
            note = "\n".join(_lines(notes[party]))
            canvas.text(spots[party] - (0, 0.2), note, size=7, box="white", edge="white", va="top")
    canvas.caption(caption)
    return canvas.finished()


def _lines(label: str) -> list[str]:
    return [line for part in label.split(", ") for line in textwrap.wrap(part, 22)]


def _layout(graph: nx.Graph) -> dict[Any, np.ndarray]:
    """Positions with links of about length 1. Separate pieces of the graph lie side by side."""
    spots: dict[Any, np.ndarray] = {}
    left = 0.0
    for nodes in nx.connected_components(graph):
        piece = nx.Graph()
        piece.add_nodes_from(node for node in graph if node in nodes)  # a subgraph's order varies by process
        piece.add_edges_from(graph.edges(piece))
        is_chain = nx.is_tree(piece) and max(degree for _, degree in piece.degree) <= 2
        own = _snake(piece) if is_chain else _springs(piece)
        corner = np.min(list(own.values()), axis=0)
        spots |= {node: spot - corner + (left, 0) for node, spot in own.items()}
        left = max(spots[node][0] for node in own) + 0.8
    return spots


def _snake(chain: nx.Graph) -> dict[Any, np.ndarray]:
    start = next(node for node, degree in chain.degree if degree < 2)
    per_row = max(ROW, math.isqrt(len(chain)))
    spots = {}
    for k, node in enumerate(nx.dfs_preorder_nodes(chain, start)):
        row, place = divmod(k, per_row)
        spots[node] = np.array([per_row - 1 - place if row % 2 else place, -0.7 * row])
    return spots


def _springs(graph: nx.Graph) -> dict[Any, np.ndarray]:
    # From its default start, a circle, even a ring can end up twisted.
    spots = nx.kamada_kawai_layout(graph, pos=nx.spring_layout(graph, iterations=200, seed=1))
    edges = np.array([spots[b] - spots[a] for a, b in graph.edges]) @ (1, 1j)
    # Turned so that the first link is level, which also squares up a grid.
    scale = abs(edges[0]) / edges[0] / np.median(abs(edges))
    turned = {node: complex(*spot) * scale for node, spot in spots.items()}
    return {node: np.array([z.real, z.imag]) for node, z in turned.items()}


def network_figure(network: Network) -> Figure:
    """The graph, with each link's state and fidelity. A source for three or more parties is a diamond."""

    notes = {
        party: hardware_text(network, party).split(", ", 1)[-1]
        for party in network.parties
        if network.party(party) != Party(party)
    }
    return figure(network.parties, link_groups(network), notes, wrapped(channels_text(network)))
