"""An order of the parties that depends on what they are, and not on their names or their place in a file.

Searches break ties by it, so that renaming or reordering parties changes no score.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from penny_locc.network.network import Network
from penny_locc.network.parts import Link


class PartyOrder:
    """The `ends` as given, and then the others by breadth-first search from the first.

    Neighbours are told apart by colour refinement: by their hardware, their links, and those of their own
    neighbours in turn. Names decide only among parties that this cannot tell apart.
    """

    def __init__(self, network: Network, ends: Iterable[str] = ()) -> None:
        self.names = _ordered(network, tuple(dict.fromkeys(ends)))
        self.rank = {name: number for number, name in enumerate(self.names)}

    def sorted(self, parties: Iterable[str]) -> list[str]:
        return sorted(parties, key=self.rank.__getitem__)

    def ranks(self, parties: Iterable[str]) -> list[int]:
        """A key by which to sort groups of parties."""
        return sorted(map(self.rank.__getitem__, parties))


@lru_cache(maxsize=16)
def _ordered(network: Network, ends: tuple[str, ...]) -> tuple[str, ...]:
    graph, kinds = _graph(network)
    positions = {end: number for number, end in enumerate(ends)}
    # Refinement would find these distances too, but take a round for each hop.
    distances = [nx.single_source_shortest_path_length(graph, end) for end in ends[:1] + ends[-1:]]
    colours = _numbered(
        {
            party: (positions.get(party, len(ends)), [hops.get(party, -1) for hops in distances], kind)
            for party, kind in kinds.items()
        }
    )
    while (finer := _refined(graph, colours)) != colours:
        colours = finer
    return tuple(dict.fromkeys([*ends, *_breadth_first(graph, colours)]))


def _breadth_first(graph: nx.Graph, colours: Mapping[str, int]) -> list[str]:
    """From one root, so that a choice between two mirror images is made only once."""
    ranks: dict[str, int] = {}

    def precedence(party: str) -> tuple[int, list[int], str]:
        return colours[party], sorted(ranks[other] for other in graph[party] if other in ranks), party

    for root in sorted(graph, key=precedence):
        queue = [] if root in ranks else [root]
        ranks.setdefault(root, len(ranks))
        for party in queue:
            for onward in sorted((other for other in graph[party] if other not in ranks), key=precedence):
                ranks[onward] = len(ranks)
                queue.append(onward)
    return list(ranks)


def _refined(graph: nx.Graph, colours: Mapping[str, int]) -> dict[str, int]:
    return _numbered(
        {
            party: (colours[party], sorted((colours[other], edge["kind"]) for other, edge in edges.items()))
            for party, edges in graph.adjacency()
        }
    )


def _numbered(keys: Mapping[str, Any]) -> dict[str, int]:
    """Equal keys get equal numbers, in the order of the keys."""
    numbers: dict[str, int] = {}
    previous, number = None, -1
    for party in sorted(keys, key=keys.__getitem__):
        number += keys[party] != previous
        numbers[party], previous = number, keys[party]
    return numbers


@lru_cache(maxsize=4)
def _graph(network: Network) -> tuple[nx.Graph, dict[str, str]]:
    """The parties that share a link, with the `kind` of their links; and each party's hardware."""
    graph = nx.empty_graph(network.parties)
    for link in network.links:
        for a, b in combinations(link.parties, 2):
            graph.add_edge(a, b)
            graph[a][b].setdefault("kind", []).append(_kind(link))
    for _, _, kinds in graph.edges.data("kind"):
        kinds.sort()
    hardware = {
        name: repr(replace(network.party(name), name="", label=None, position=None)) for name in graph
    }
    return graph, hardware


def _kind(link: Link) -> tuple[float, ...]:
    """The same in any local basis. Purer and quicker links come first."""
    purity = round(float(np.sum(np.abs(link.state) ** 2)), 9)
    return -purity, -round(link.herald_probability, 12), link.time, link.length, len(link.state)
