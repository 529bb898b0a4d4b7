"""Choose the links that a protocol uses, by their quality and by the hardware on the way.

Ties are broken by a PartyOrder and the links' states, never by names or by the order of the links.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

import networkx as nx
import numpy as np

from penny_locc.compiler.forwarding import MessageRouter
from penny_locc.network import Link, Network
from penny_locc.network.ordering import PartyOrder
from penny_locc.noise import NoiseModel
from penny_locc.pauli.key import key_fraction
from penny_locc.pauli.stabilisers import walsh_hadamard
from penny_locc.plan.alignment import Alignment, best_alignment, joint_alignment

HOP_COST = 1e-9  # among perfect links, the fewest
SHORTENING_COSTS = (0.003, 0.01, 0.03, 0.1, 0.3, 100.0)  # for each hop, where links are rationed
MAX_DELAY_LEVELS = 32
# Which of XX, ZZ and YY a search for routes looks after: all three, or one where links are biased.
_EMPHASES = np.array([[0, 1, 1, 1], [0, 3, 0, 0], [0, 0, 3, 0], [0, 0, 0, 3]]) / 3

Align = Callable[[Link], Alignment]


def is_plain(link: Link) -> bool:
    """Whether the link gives one qubit to each of two or more parties."""
    return len(link.wires) == len(link.parties) > 1 and not link.is_input


def wire_at(link: Link, party: str) -> str:
    return link.wires[link.parties.index(party)]


def pairs_between(network: Network, a: str, b: str) -> list[Link]:
    return [link for link in network.links if is_plain(link) and set(link.parties) == {a, b}]


def best_first(links: Sequence[Link]) -> list[Link]:
    return sorted(
        links, key=lambda link: (-round(best_alignment(link).fidelity, 12), -link.herald_probability)
    )


def speaking_order(network: Network, ends: Sequence[str]) -> tuple[str, ...]:
    """The ends with the judge last: the task's own, unless another hears more of the parties."""
    if all(network.can_send(party, ends[-1]) for party in network.parties if party != ends[-1]):
        return tuple(ends)
    router = MessageRouter(network)
    judge = max(reversed(ends), key=lambda end: sum(router.reaches(party, end) for party in network.parties))
    return (*(end for end in ends if end != judge), judge)


def parallel_links(network: Network) -> dict[frozenset[str], list[Link]]:
    """The plain links of each set of parties."""
    groups = defaultdict(list)
    for link in filter(is_plain, network.links):
        groups[frozenset(link.parties)].append(link)
    return groups


def best_tree(
    network: Network, ends: Sequence[str], used: Collection[Link] = (), align: Align | None = None
) -> list[Link] | None:
    """Links that join the ends at the least loss, or None. For two ends they are in order along the route."""
    return next(iter(candidate_trees(network, ends, used, align)), None)


def candidate_trees(
    network: Network,
    ends: Sequence[str],
    used: Collection[Link] = (),
    align: Align | None = None,
    max_links: int | None = None,
    rate: str | None = None,
) -> list[list[Link]]:
    """The trees that may be best, the likeliest first: for the fidelity, or for this `rate` of two ends.

    Losses in links, gates, readout and messages add up along a tree. Decay does not: the outputs wait for
    the slowest bit. Nor do attempts: the hop that heralds least counts. So the search is repeated without
    the farthest relays and the slowest links, and for a rate without the links that herald least.
    """
    links = [link for link in network.links if is_plain(link) and link not in used]
    order = PartyOrder(network, ends)
    links.sort(key=lambda link: (order.ranks(link.parties), link.state.tobytes(), link.time))
    # A relay with room for one qubit cannot swap.
    cramped = {party for party in network.parties if network.party(party).memory == 1} - set(ends)
    links = [link for link in links if len(link.parties) > 2 or not cramped.intersection(link.parties)]
    estimate = _TreeEstimate(network, links, ends, align or joint_alignment(links))
    delays: list[Callable[[Link], float] | None] = [estimate.wait] if estimate.noise.decays else []
    delays += [lambda link: 1 / link.herald_probability] if rate else []
    trees: dict[tuple[Link, ...], None] = {}
    hop_costs = (HOP_COST,) if max_links is None else (HOP_COST, *SHORTENING_COSTS)
    for emphasis, hop_cost, delay in itertools.product(estimate.emphases(), hop_costs, delays or [None]):
        party_loss = {
            party: _loss(float(estimate.factors[party] @ emphasis)) / 2
            for party in order.sorted(estimate.factors)
        }
        losses = {link: hop_cost + _loss(float(estimate.of_link[link] @ emphasis)) for link in links}
        quicker = _ever_quicker(links, losses, party_loss, ends, delay)
        trees |= {tuple(tree): None for tree in quicker if len(tree) <= (max_links or len(tree))}
    return sorted(map(list, trees), key=partial(estimate.merit, rate), reverse=True)


class _TreeEstimate:
    def __init__(self, network: Network, links: list[Link], ends: Sequence[str], align: Align) -> None:
        self.ends = ends
        self.noise = NoiseModel(network, {*ends, *(party for link in links for party in link.parties)})
        self.factors = {party: self.noise.swap_factors(party, ends[-1]) for party in self.noise.nodes}
        self.of_link = {link: _as_pair(align(link).correlations) for link in links}

    def emphases(self) -> np.ndarray:
        biased = any(np.ptp(correlations[1:]) > 1e-12 for correlations in self.of_link.values())
        return _EMPHASES if biased and len(self.ends) == 2 else _EMPHASES[:1]

    def wait(self, link: Link) -> float:
        senders = [party for party in link.parties if len(self.ends) > 2 or party not in self.ends]
        return link.time + max((self.noise.delay(party, self.ends[-1]) for party in senders), default=0.0)

    def merit(self, rate: str | None, tree: list[Link]) -> tuple[float, float]:
        """The rate, if one is asked for, and the fidelity."""
        holders = [party for link in tree for party in link.parties]
        for end in self.ends:
            holders.remove(end)
        swaps = (np.sqrt(abs(self.factors[party])) for party in holders)
        total = np.prod([*(self.of_link[link] for link in tree), *swaps], axis=0)
        if self.noise.decays:
            total = total * np.exp(-self.noise.pair_decay(self.ends) * max(map(self.wait, tree)))
        key = float(key_fraction(rate, walsh_hadamard(total) / 4)) if rate else 0.0
        return max(key, 0.0) * min(link.herald_probability for link in tree), round(float(total.mean()), 14)


def _as_pair(correlations: np.ndarray) -> np.ndarray:
    return correlations if len(correlations) == 4 else np.array([1.0, *[correlations[1:].mean()] * 3])


def link_loss(link: Link) -> float:
    return HOP_COST + _loss(float(best_alignment(link).correlations[1:].mean()))


def _loss(factor: float) -> float:
    """−log of a factor, so that losses add up along a route."""
    return -math.log(min(1.0, max(factor, 1e-6)))


def _ever_quicker(
    links: list[Link],
    losses: dict[Link, float],
    party_loss: dict[str, float],
    ends: Sequence[str],
    wait: Callable[[Link], float] | None,
) -> Iterator[list[Link]]:
    for _ in range(MAX_DELAY_LEVELS):
        if (tree := _lightest_tree(links, losses, party_loss, ends)) is None:
            return
        yield tree
        if wait is None:
            return
        longest = max(map(wait, tree))
        links = [link for link in links if wait(link) < longest]


def _lightest_tree(
    links: list[Link], losses: dict[Link, float], party_loss: dict[str, float], ends: Sequence[str]
) -> list[Link] | None:
    """Exact for two ends, and near it for more. Ties go by the order of `links` and `party_loss`."""
    # Whole numbers as nodes: networkx iterates over sets, and the order of strings varies by process.
    node = {party: k for k, party in enumerate(party_loss, len(links))}
    graph = nx.empty_graph([node[end] for end in ends])
    for number, link in enumerate(links):
        for party in sorted(link.parties, key=node.__getitem__):
            graph.add_edge(number, node[party], weight=losses[link] / 2 + party_loss[party])
    terminals = [node[end] for end in ends]
    reachable = nx.node_connected_component(graph, terminals[0])
    if not reachable.issuperset(terminals):
        return None
    if len(ends) == 2:
        nodes = nx.shortest_path(graph, *terminals, weight="weight")
    else:
        graph.remove_nodes_from(graph.nodes - reachable)
        nodes = sorted(nx.approximation.steiner_tree(graph, terminals, weight="weight"))
    return [links[number] for number in nodes if number < len(links)]


def disjoint_trees(
    network: Network, ends: Sequence[str], limit: int, barred: Collection[Link]
) -> list[list[Link]]:
    """The best tree, then the best among the links that are left, and so on."""
    trees: list[list[Link]] = []
    while len(trees) < limit and (tree := best_tree(network, ends, set(itertools.chain(barred, *trees)))):
        trees.append(tree)
    return trees


def edge_routes(
    network: Network, edges: Sequence[Sequence[str]], barred: Collection[Link]
) -> list[list[Link]] | None:
    """A route of its own for each edge of a graph state, or None. Neighbours are served first."""
    groups, chosen = parallel_links(network), {}
    used = set(barred)
    for number in sorted(range(len(edges)), key=lambda number: frozenset(edges[number]) not in groups):
        direct = [link for link in groups.get(frozenset(edges[number]), []) if link not in used]
        best = max(direct, key=lambda link: best_alignment(link).fidelity, default=None)
        route = best_tree(network, edges[number], used) if best is None else [best]
        if route is None:
            return None
        chosen[number] = route
        used.update(route)
    return [chosen[number] for number in range(len(edges))]


def with_spare_links(
    network: Network, routes: Sequence[Sequence[Link]], budget: int
) -> list[list[list[Link]]]:
    """Each hop as a group of parallel pairs. Unused pairs are dealt in turn, up to `budget` links in all."""
    grouped = [[[link] for link in route] for route in routes]
    used = set(itertools.chain(*routes))
    spares = {
        parties: deque(link for link in links if link not in used)
        for parties, links in parallel_links(network).items()
        if len(parties) == 2
    }
    turns = deque(itertools.chain(*grouped))
    while turns and len(used) < budget:
        hop = turns.popleft()
        if left := spares.get(frozenset(hop[0].parties)):
            hop.append(left.popleft())
            used.add(hop[-1])
            turns.append(hop)
    return grouped
