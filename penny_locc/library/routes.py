"""Choose which links a textbook protocol uses, by their quality."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from functools import reduce

import networkx as nx
import numpy as np

from penny_locc.network import Link, Network
from penny_locc.network.linalg import BELL_PAIR, PAULIS


def is_plain(link: Link) -> bool:
    """Whether the link gives one qubit to each of two or more parties."""
    return len(link.wires) == len(link.parties) > 1 and link.label != "input"


def is_isotropic(link: Link) -> bool:
    if link.state.shape != BELL_PAIR.shape:
        return False
    fidelity = np.vdot(BELL_PAIR, link.state).real
    return np.allclose(link.state, fidelity * BELL_PAIR + (1 - fidelity) * (np.eye(4) - BELL_PAIR) / 3)


def wire_at(link: Link, party: str) -> str:
    return link.wires[link.parties.index(party)]


def pairs_between(network: Network, a: str, b: str) -> list[Link]:
    return [link for link in network.links if is_plain(link) and set(link.parties) == {a, b}]


def pauli_frame(link: Link) -> tuple[int, float]:
    """The Pauli on the link's last qubit that brings it closest to Φ+ or GHZ, and that fidelity."""
    ideal = np.zeros(len(link.state))
    ideal[[0, -1]] = math.sqrt(0.5)
    turned = [reduce(np.kron, [np.eye(len(ideal) // 2), pauli]) @ ideal for pauli in PAULIS]
    fidelities = [float((vector.conj() @ link.state @ vector).real) for vector in turned]
    best = next(k for k, fidelity in enumerate(fidelities) if fidelity > max(fidelities) - 1e-12)
    return best, fidelities[best]


def best_tree(network: Network, ends: Sequence[str], used: Collection[Link] = ()) -> list[Link] | None:
    """Links that join the ends at the least loss, or None. Exact for two ends, near it for more.

    A link costs −log p, where p is that of the isotropic state of equal fidelity: under swapping,
    these add up.
    """
    graph = nx.empty_graph(network.parties)
    for number, link in enumerate(network.links):
        if is_plain(link) and link not in used:
            mixed = 1 / len(link.state)
            cost = 1e-9 - math.log(min(1, max((pauli_frame(link)[1] - mixed) / (1 - mixed), 1e-6)))
            graph.add_edges_from(((number, party) for party in link.parties), weight=cost / 2)
    reachable = nx.node_connected_component(graph, ends[0])
    if not reachable.issuperset(ends):
        return None
    if len(ends) == 2:
        nodes = nx.shortest_path(graph, *ends, weight="weight")
    else:
        # Whole numbers as nodes: networkx iterates over sets, and the order of strings varies by process.
        kept = [node for node in graph if node in reachable]
        numbered = nx.relabel_nodes(graph.subgraph(kept), {node: k for k, node in enumerate(kept)})
        ordered = nx.Graph(sorted((min(u, v), max(u, v), data) for u, v, data in numbered.edges(data=True)))
        tree = nx.approximation.steiner_tree(ordered, [kept.index(end) for end in ends], weight="weight")
        nodes = [kept[k] for k in sorted(tree)]
    return [network.links[node] for node in nodes if isinstance(node, int)]


def disjoint_trees(network: Network, ends: Sequence[str], most: int) -> list[list[Link]]:
    """The best tree, then the best among the links that are left, and so on."""
    trees: list[list[Link]] = []
    while len(trees) < most and (tree := best_tree(network, ends, set(itertools.chain(*trees)))):
        trees.append(tree)
    return trees
