"""Bounds on secret key and on ebits, per attempt."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import networkx as nx

from penny_locc.bounds.cuts import Cut, LinkGraph
from penny_locc.bounds.entropy import relative_entropy
from penny_locc.bounds.programs.values import Bound
from penny_locc.network import Network

MAX_SEARCHED_STATES = 64
FLOW_STEPS = 2**100  # networkx's flows need whole numbers, and rates span many orders of magnitude


def rate_bound(network: Network, parties: Sequence[str]) -> Bound:
    """The relative entropy of entanglement that one attempt can deliver across the cheapest cut.

    No set of holders makes more attempts than the busiest pair of parties, so each contributes the
    largest E_R × herald_probability among its links. LOCC does not raise E_R, which bounds key and ebits.
    """
    graph = LinkGraph(network.parties, network.links, parties, network.label)
    entropies: dict[Hashable, float] = {}

    def per_attempt(position: int, mask: int, search: bool) -> float:
        cut = Cut(mask, (position,))
        key = (graph.contents(cut), search)
        if key not in entropies:
            entropies[key] = relative_entropy(graph.across(cut)[0], search=search)
        return entropies[key] * graph.links[position].herald_probability

    by_holders = defaultdict(list)
    for position, link in enumerate(graph.links):
        by_holders[tuple(sorted(link.parties))].append(position)

    def total(cut: Cut) -> float:
        crossing = dict.fromkeys(tuple(sorted(graph.links[position].parties)) for position in cut.links)
        return sum(max(per_attempt(k, cut.mask, True) for k in by_holders[holders]) for holders in crossing)

    # The flows only choose the cut, so their capacities may be rough. A source is a pipe among its holders.
    search = len(set(graph.kinds)) <= MAX_SEARCHED_STATES
    flows = nx.empty_graph(network.parties, nx.DiGraph)
    for holders, positions in by_holders.items():
        capacity = max(per_attempt(position, graph.bits[holders[0]], search) for position in positions)
        flows.add_edge((holders, "in"), (holders, "out"), capacity=math.ceil(capacity * FLOW_STEPS))
        flows.add_edges_from((party, (holders, "in")) for party in holders)
        flows.add_edges_from(((holders, "out"), party) for party in holders)
    masks = []
    for other in parties[1:]:
        side = nx.minimum_cut(flows, parties[0], other, flow_func=nx.algorithms.flow.edmonds_karp)[1][0]
        masks.append(graph.mask(side & set(network.parties)))
    if any(len(holders) > 2 for holders in by_holders):
        masks += [graph.bits[party] for party in parties]
    cut = min(map(graph.cut, masks), key=total)
    return graph.named(Bound(float(total(cut)), "relative entropy of entanglement"), cut)


def plob(network: Network, parties: Sequence[str]) -> float | None:
    """The repeaterless limit −log₂(1 − η) of the clearest fibre route, in bits for the uses of one attempt.

    Of Pirandola, Laurenza, Ottaviani and Banchi. None if no fibre joins the parties, or if it loses nothing.
    """
    fibres = nx.empty_graph(network.parties)
    clearest_last = sorted(network.links, key=lambda link: (link.transmissivity or 0, link.channel_uses))
    for link in clearest_last:
        if link.transmissivity:
            fibres.add_edge(*link.parties, loss=-math.log(link.transmissivity), uses=link.channel_uses)
    losses, routes = nx.single_source_dijkstra(fibres, parties[0], weight="loss")
    if (transmissivity := math.exp(-losses.get(parties[-1], 0.0))) >= 1:
        return None
    uses = max(fibres.edges[hop]["uses"] for hop in nx.utils.pairwise(routes[parties[-1]]))
    return -uses * math.log1p(-transmissivity) / math.log(2)
