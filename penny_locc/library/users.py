"""A Bell pair for each of several users: by routes that share no link, or by a linear network code."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce
from operator import xor
from typing import NamedTuple

import networkx as nx

from penny_locc.library import joining, routes
from penny_locc.network import Link, Network, Target
from penny_locc.network.ordering import PartyOrder
from penny_locc.pauli import cliffords
from penny_locc.pauli.numbering import X, Z
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.protocol.protocol import Protocol

MAX_ORDERS = 24  # in which the users are served
MAX_CODED_PAIRS = 3
MAX_CODE_STATES = 20_000

Pairs = Sequence[Sequence[str]]
Span = frozenset[int]  # the sums of users' bits that a party holds, each with a bit for every user


class Transmission(NamedTuple):
    """The link carries a sum of the users' bits, of which `users` has one bit for each."""

    link: Link
    sender: str
    receiver: str
    users: int


class Code(NamedTuple):
    """`pairs` have each user's source first."""

    pairs: Sequence[tuple[str, str]]
    transmissions: Sequence[Transmission]

    @property
    def adds(self) -> bool:
        """Whether any link carries a sum of two users' bits, so that this is more than routing."""
        return any(sent.users.bit_count() > 1 for sent in self.transmissions)


def qubits_of_pairs(pairs: Pairs, parties: Sequence[str]) -> list[tuple[int, int]]:
    """Each pair's two places among the outputs, which go party by party."""
    order = sorted((parties.index(party), number) for number, pair in enumerate(pairs) for party in pair)
    return [
        (order.index((parties.index(a), k)), order.index((parties.index(b), k)))
        for k, (a, b) in enumerate(pairs)
    ]


def separate_pairs(target: Target) -> Pairs:
    """The edges of a graph state in which every party has just one: Bell pairs, but for a Hadamard gate."""
    holders = list(itertools.chain(*target.edges))
    is_matching = len(holders) == len(set(holders)) == len(target.parties)
    return target.edges if is_matching and len(holders) > 2 and target.copies == 1 else ()


def delivered(builder: ProtocolBuilder, target: Target, shares: Sequence[Share]) -> Protocol:
    """The protocol that ends with one Φ+ for each user, or with the graph state of those edges."""
    for share in shares:
        builder.gather_corrections(share, routes.speaking_order(builder.network, list(share)))
        if target.edges:
            builder.rotate(list(share.values())[1], cliffords.GATES["Hadamard"])
    return joining.delivered(builder, shares, target.parties)


def separate_routes(network: Network, pairs: Pairs, barred: Collection[Link]) -> list[list[Link]] | None:
    """The routes of least loss in all, of those that serving the users in various orders gives."""
    options = []
    for order in itertools.islice(itertools.permutations(range(len(pairs))), MAX_ORDERS):
        used, chosen = set(barred), dict[int, list[Link]]()
        for user in order:
            if (route := routes.best_tree(network, pairs[user], used)) is None:
                break
            used.update(chosen.setdefault(user, route))
        else:
            options.append([chosen[user] for user in range(len(pairs))])
    return min(
        options,
        key=lambda option: round(sum(map(routes.link_loss, itertools.chain(*option))), 12),
        default=None,
    )


def network_code(network: Network, pairs: Pairs, barred: Collection[Link]) -> Code | None:
    """The code of least loss that a best-first search finds. It may turn out to be plain routing."""
    if len(pairs) > MAX_CODED_PAIRS:
        return None
    links = [
        link
        for link in network.links
        if routes.is_plain(link) and len(link.parties) == 2 and link not in barred
    ]
    first, *others = ((a, b) for a, b in pairs)
    directions = itertools.product([first], *([pair, pair[::-1]] for pair in others))
    order = PartyOrder(network, itertools.chain(*pairs))
    codes = [code for directed in directions if (code := _CodeSearch(links, directed, order).best())]
    return min(
        codes,
        key=lambda code: round(sum(routes.link_loss(sent.link) for sent in code.transmissions), 12),
        default=None,
    )


class _CodeSearch:
    """A link may carry any sum that its sender holds and its receiver lacks."""

    def __init__(self, links: Sequence[Link], pairs: Sequence[tuple[str, str]], order: PartyOrder) -> None:
        self.pairs, self.graph = pairs, nx.empty_graph(itertools.chain(*pairs))
        for link in sorted(routes.best_first(links), key=lambda link: order.ranks(link.parties)):
            if not self.graph.has_edge(*link.parties):
                self.graph.add_edge(*order.sorted(link.parties), links=[], loss=routes.link_loss(link))
            self.graph.edges[link.parties]["links"].append(link)
        self.to_sink = [
            nx.single_source_dijkstra_path_length(self.graph, sink, weight="loss") for _, sink in pairs
        ]

    def best(self) -> Code | None:
        tickets, seen = itertools.count(), set[frozenset[Transmission]]()
        queue: list[tuple[float, int, float, tuple[Transmission, ...]]] = [(0.0, next(tickets), 0.0, ())]
        while queue and len(seen) < MAX_CODE_STATES:
            *_, loss, sent = heapq.heappop(queue)
            spans = self._spans(sent)
            if all(1 << user in spans[sink] for user, (_, sink) in enumerate(self.pairs)):
                return Code(self.pairs, sent)
            for step in self._steps(spans, sent):
                if (key := frozenset((*sent, step))) not in seen:
                    seen.add(key)
                    total = loss + routes.link_loss(step.link)
                    left = self._least_left(spans | {step.receiver: _with(spans[step.receiver], step.users)})
                    if left < math.inf:
                        heapq.heappush(queue, (total + left, next(tickets), total, (*sent, step)))
        return None

    def _spans(self, sent: Sequence[Transmission]) -> dict[str, Span]:
        spans = dict.fromkeys(self.graph, frozenset({0}))
        for user, (source, _) in enumerate(self.pairs):
            spans[source] = _with(spans[source], 1 << user)
        for step in sent:
            spans[step.receiver] = _with(spans[step.receiver], step.users)
        return spans

    def _steps(self, spans: dict[str, Span], sent: Sequence[Transmission]) -> Iterator[Transmission]:
        used = {step.link for step in sent}
        # A source's qubit is its half of the first link that carries its bit, so that bit goes alone.
        unborn = sum(
            1 << user for user in range(len(self.pairs)) if all(step.users != 1 << user for step in sent)
        )
        for sender, span in spans.items():
            if len(span) == 1:  # it holds no bit yet
                continue
            for receiver, edge in self.graph[sender].items():
                if (link := next((link for link in edge["links"] if link not in used), None)) is None:
                    continue
                for users in sorted(span - spans[receiver]):
                    if not users & unborn or users.bit_count() == 1:
                        yield Transmission(link, sender, receiver, users)

    def _least_left(self, spans: dict[str, Span]) -> float:
        """Each user's bit has yet to come from the nearest party that holds any sum with it."""
        return sum(
            min(
                distances.get(party, math.inf)
                for party, span in spans.items()
                if any(users >> user & 1 for users in span)
            )
            for user, distances in enumerate(self.to_sink)
        )


def _with(span: Span, users: int) -> Span:
    return span | {known ^ users for known in span}


def run_code(code: Code, builder: ProtocolBuilder, make: Callable[[int], Share]) -> list[Share]:
    """Add and fan out in the Z basis, and at the end measure every helping qubit in X.

    `make` gives the pair for a transmission, by its number.
    """
    held: dict[str, dict[str, int]] = defaultdict(dict)  # for each party, the sum on each of its wires
    shares: list[Share] = [{} for _ in code.pairs]
    for number, (_, sender, receiver, users) in enumerate(code.transmissions):
        pair = make(number)
        if (terms := _terms(held[sender], users)) is None:
            held[sender][pair[sender]] = users
            shares[users.bit_length() - 1][sender] = pair[sender]
        else:
            for wire in terms:
                builder.controlled(wire, Z, pair[sender], X)
            builder.correct(pair[receiver], X, builder.measure(pair[sender], Z))
        held[receiver][pair[receiver]] = users
    for user, (_, sink) in enumerate(code.pairs):
        outputs = {wire for share in shares for wire in share.values()}
        output, *others = sorted(_terms(held[sink], 1 << user) or (), key=outputs.__contains__)
        for wire in others:
            builder.controlled(wire, Z, output, X)
        held[sink][output], shares[user][sink] = 1 << user, output
    _measure_helpers(builder, held, shares)
    return shares


def _measure_helpers(builder: ProtocolBuilder, held: dict[str, dict[str, int]], shares: list[Share]) -> None:
    outputs = {wire for share in shares for wire in share.values()}
    for wire, users in itertools.chain(*(sums.items() for sums in held.values())):
        if wire not in outputs:
            phase = builder.measure(wire, X)
            for user, share in enumerate(shares):
                if users >> user & 1:
                    builder.correct(next(iter(share.values())), Z, phase)


def _terms(sums: dict[str, int], users: int) -> tuple[str, ...] | None:
    """The fewest wires whose sums add up to this one."""
    subsets = itertools.chain(*(itertools.combinations(sums, size) for size in range(1, len(sums) + 1)))
    return next((wires for wires in subsets if reduce(xor, map(sums.__getitem__, wires)) == users), None)
