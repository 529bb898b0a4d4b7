"""States of many parties, or several copies: distil pairs along fixed routes, and fuse them.

A skeleton is a set of routes and a way to join their pairs. Each route offers a trade-off between error,
success and links. One price for success, and one for links, picks a point on all of them at once.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import networkx as nx
import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.composition.chains import Chains, Route
from penny_locc.learn.composition.hops import Hops
from penny_locc.learn.composition.parts import Part
from penny_locc.library import preparing, routes, users
from penny_locc.library.joining import delivered
from penny_locc.network import Link, Target
from penny_locc.pauli import cliffords
from penny_locc.pauli.ghz import PAIR_PAULIS
from penny_locc.pauli.numbering import Z
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.fusion import Pending
from penny_locc.protocol.protocol import Protocol

SUCCESS_PRICES = (0.0, *np.geomspace(1e-4, 3, 28), 1e9)
LINK_PRICES = (0.0, *np.geomspace(1e-4, 1, 9))
MAX_ENDS_WITH_LONG_CHECKS = 12

Maker = Callable[[Part], Share]
Ending = Callable[[ProtocolBuilder, list[Share]], Protocol]


@dataclass(frozen=True)
class Skeleton:
    """`join` makes the copies of the target from a part for each piece. `estimate` gives their F and P."""

    pieces: Sequence[Route | Part]  # a source is taken as it is
    join: Callable[[Sequence[Part], ProtocolBuilder, Maker], list[Share]]
    estimate: Callable[[Sequence[Part]], tuple[float, float]]
    cnots: int
    ending: Ending | None = None  # corrects the shares; by default as GHZ states


def operating_points(skeleton: Skeleton, chains: Chains) -> list[tuple[Part, ...]]:
    sharers = Counter(
        group for piece in skeleton.pieces if isinstance(piece, Route) for group in piece.groups
    )
    options = []
    for piece in skeleton.pieces:
        if isinstance(piece, Route):
            shared = tuple(
                count // sharers[group] for group, count in zip(piece.groups, piece.copies, strict=True)
            )
            options.append(chains.pairs(replace(piece, copies=shared)) if min(shared) else [])
        else:
            options.append([piece])
    if not all(options):
        return []
    figures = [
        np.array([(1 - part.fidelity, -part.log_success, part.links) for part in parts]) for parts in options
    ]
    prices = itertools.product(SUCCESS_PRICES, LINK_PRICES if chains.beam.by_links else LINK_PRICES[:1])
    points = (
        tuple(
            parts[int(np.argmin(rows @ (1, success, links + 1e-13)))]
            for parts, rows in zip(options, figures, strict=True)
        )
        for success, links in prices
    )
    return [
        point for point in dict.fromkeys(points) if sum(part.links for part in point) <= chains.hops.max_links
    ]


def ghz_skeletons(hops: Hops, target: Target) -> Iterator[Skeleton]:
    """A tree for each copy. One tree may also be checked round the cycles that other links close."""
    ends, trees = target.parties, []
    used = hops.unusable
    for _ in range(target.copies):
        if (tree := routes.best_tree(hops.network, ends, used, best_alignment)) is None:
            return
        trees.append(list(pieces_of(hops, tree, ends)))
        used.update(tree)
    pieces = [piece for tree in trees for piece in tree]
    checks, covered = _cycle_checks(hops, pieces, ends) if target.copies == 1 and len(ends) > 2 else ([], [])
    for count in dict.fromkeys([0, len(checks) // 4, len(checks) // 2, len(checks)]):
        guarded = set().union(*covered[:count], range(len(pieces), len(pieces) + count))
        join = partial(_joined_trees, hops, ends, [len(tree) for tree in trees], guarded)
        cnots = len(pieces) - len(trees) + 2 * count
        yield Skeleton(
            [*pieces, *checks[:count]],
            join,
            partial(_tree_estimate, hops, guarded, len(trees) > 1, cnots),
            cnots,
        )


def graph_skeletons(hops: Hops, target: Target) -> Iterator[Skeleton]:
    """A route for each edge; or a route from one helper to each vertex."""
    network, ends, edges, copies = hops.network, target.parties, target.edges, target.copies
    if set(itertools.chain(*edges)) != set(ends):
        return
    graph = nx.Graph(
        pair for group in hops.groups for pair in itertools.combinations(hops.order.sorted(group), 2)
    )
    helpers = [
        party
        for party in graph
        if party not in ends
        and sum(len(links) for group, links in hops.groups.items() if party in group) >= len(ends)
    ]
    distances = {party: nx.single_source_shortest_path_length(graph, party) for party in helpers}
    hubs = sorted(
        helpers,
        key=lambda party: (sum(distances[party].get(end, math.inf) for end in ends), hops.number[party]),
    )
    for hub in (None, *hubs[: budget.MAX_HUBS]):
        wanted = list(edges if hub is None else [(hub, end) for end in ends]) * copies
        if (edge_links := routes.edge_routes(network, wanted, hops.unusable)) is not None:
            pieces = [Route.along(hops, links, edge) for links, edge in zip(edge_links, wanted, strict=True)]
            cnots = copies * (2 * len(edges) - len(ends) if hub is None else len(edges))
            yield Skeleton(
                pieces,
                partial(_joined_graphs, target, hub),
                partial(_product_estimate, hops, cnots),
                cnots,
                partial(delivered, ends=ends),
            )


def user_skeletons(hops: Hops, pairs: users.Pairs, target: Target) -> Iterator[Skeleton]:
    """A route for each user; or a network code, with a hop for each of its transmissions."""

    def ending(builder: ProtocolBuilder, shares: list[Share]) -> Protocol:
        return users.delivered(builder, target, shares)

    if (separate := users.separate_routes(hops.network, pairs, hops.unusable)) is not None:
        pieces = [Route.along(hops, links, pair) for links, pair in zip(separate, pairs, strict=True)]
        yield Skeleton(
            pieces,
            lambda parts, _, make: list(map(make, parts)),
            partial(_product_estimate, hops, 0),
            0,
            ending,
        )
    if (code := users.network_code(hops.network, pairs, hops.unusable)) is not None and code.adds:

        def coded(parts: Sequence[Part], builder: ProtocolBuilder, make: Maker) -> list[Share]:
            return users.run_code(code, builder, lambda number: make(parts[number]))

        pieces = [Route.along(hops, [sent.link], (sent.sender, sent.receiver)) for sent in code.transmissions]
        yield Skeleton(pieces, coded, partial(_product_estimate, hops, len(pieces)), len(pieces), ending)


def hub_skeletons(hops: Hops, target: Target) -> Iterator[Skeleton]:
    """A route from a party that prepares the whole target to the owner of each qubit."""
    for hub in preparing.hubs(hops.network, target, hops.unusable):
        pieces = [Route.along(hops, links, edge) for links, edge in zip(hub.routes, hub.edges, strict=True)]
        cnots = 3 * len(pieces)
        yield Skeleton(
            pieces,
            partial(_teleported, hub),
            partial(_product_estimate, hops, cnots),
            cnots,
            partial(delivered, ends=target.parties),
        )


def _teleported(
    hub: preparing.Hub, parts: Sequence[Part], builder: ProtocolBuilder, make: Maker
) -> list[Share]:
    return hub.teleported(builder, lambda number: make(parts[number]))


def pieces_of(hops: Hops, tree: Sequence[Link], ends: Sequence[str]) -> Iterator[Route | Part]:
    """The tree's sources, and its paths between ends, branchings and sources."""
    graph = nx.Graph(
        (*hops.order.sorted(link.parties), {"link": link}) for link in tree if len(link.parties) == 2
    )
    stops = {*ends, *(party for party, degree in graph.degree if degree != 2)}
    for link in tree:
        if len(link.parties) > 2:
            stops.update(link.parties)
            group = frozenset(link.parties)
            yield hops.taken(
                group,
                hops.groups[group].index(link),
                link.parties,
                tuple(hops.number[party] for party in link.parties),
            )
    for start in hops.order.sorted(stops & graph.nodes):
        while graph.degree[start]:
            party, links = start, list[Link]()
            while party not in stops or not links:
                onward = min(graph[party], key=hops.number.__getitem__)
                links.append(graph[party][onward]["link"])
                graph.remove_edge(party, onward)
                party = onward
            yield Route.along(hops, links, (start, party))


def _holders(hops: Hops, piece: Route | Part) -> list[str]:
    return (
        [piece.parties[0], piece.parties[-1]]
        if isinstance(piece, Route)
        else [hops.names[k] for k in piece.holders]
    )


def _cycle_checks(
    hops: Hops, pieces: Sequence[Route | Part], ends: Sequence[str]
) -> tuple[list[Route], list[set[int]]]:
    """Spare routes between ends, each with the pieces on its cycle. Those that guard the most come first."""
    tree = nx.Graph((number, party) for number, piece in enumerate(pieces) for party in _holders(hops, piece))
    spent = {
        group
        for piece in pieces
        for group in (piece.groups if isinstance(piece, Route) else [frozenset(_holders(hops, piece))])
    }
    spare = nx.Graph(
        tuple(hops.order.sorted(group)) for group in hops.groups if len(group) == 2 and group not in spent
    )
    longest, candidates = 4 if len(ends) <= MAX_ENDS_WITH_LONG_CHECKS else 1, []
    for start in hops.order.sorted(spare.nodes & set(ends)):
        for end, path in nx.single_source_shortest_path(spare, start, longest).items():
            if end in ends and hops.number[end] > hops.number[start] and not set(path[1:-1]) & set(ends):
                cycle = {node for node in nx.shortest_path(tree, start, end) if isinstance(node, int)}
                groups = tuple(map(frozenset, itertools.pairwise(path)))
                candidates.append(
                    (Route(tuple(path), groups, tuple(len(hops.groups[group]) for group in groups)), cycle)
                )
    checks, cycles = [], []
    guarded: set[int] = set()
    # A check adds its own phase errors, so it must guard more than it brings.
    while candidates := [
        candidate
        for candidate in candidates
        if len(candidate[1] - guarded) >= len(candidate[0].groups) and spent.isdisjoint(candidate[0].groups)
    ]:
        route, cycle = max(
            candidates, key=lambda candidate: len(candidate[1] - guarded) - len(candidate[0].groups)
        )
        checks.append(route)
        cycles.append(cycle)
        guarded |= cycle
        spent.update(route.groups)
    return checks, cycles


def _joined_trees(
    hops: Hops,
    ends: Sequence[str],
    sizes: Sequence[int],
    guarded: set[int],
    parts: Sequence[Part],
    builder: ProtocolBuilder,
    make: Maker,
) -> list[Share]:
    def made(number: int) -> Share:
        share = make(parts[number])
        if number in guarded and len(share) == 2:
            # Checks catch bit flips, so its rarest error goes on the phase.
            weakest = PAIR_PAULIS[1 + int(np.argmin(parts[number].correlations[1:]))]
            fusion.rotate_pair(builder, share, cliffords.turning(weakest, Z))
        return share

    pending: list[Pending] = [
        ([hops.names[k] for k in part.holders], partial(made, number)) for number, part in enumerate(parts)
    ]
    starts = np.cumsum([0, *sizes]).tolist()
    shares = [
        fusion.fuse_tree(builder, pending[start:end], ends) for start, end in itertools.pairwise(starts)
    ]
    for holders, make_pair in pending[starts[-1] :]:
        pair = make_pair()
        # The check reads the pair's XX, which must be the stabiliser that its bit flips change.
        fusion.rotate_pair(builder, pair, cliffords.GATES["Hadamard"])
        fusion.check(builder, shares[0], pair, dict.fromkeys(holders, Z))
    return shares


def _joined_graphs(
    target: Target, hub: str | None, parts: Sequence[Part], builder: ProtocolBuilder, make: Maker
) -> list[Share]:
    size = len(parts) // target.copies
    makers = [
        [partial(make, part) for part in parts[start : start + size]] for start in range(0, len(parts), size)
    ]
    if hub is None:
        return [
            fusion.fuse_edges(builder, list(zip(target.edges, edge_makers, strict=True)))
            for edge_makers in makers
        ]
    return [
        fusion.graph_from_hub(builder, hub, dict(zip(target.parties, spokes, strict=True)), target.edges)
        for spokes in makers
    ]


def _product_estimate(hops: Hops, cnots: int, parts: Sequence[Part]) -> tuple[float, float]:
    """No error anywhere, with gates and outcomes as good as the average party's."""
    step = np.mean([(1 + 7 * node.survival) / 8 * (1 + node.contrast) / 2 for node in hops.hardware])
    return math.prod(part.fidelity for part in parts) * float(step) ** cnots, math.exp(
        sum(part.log_success for part in parts)
    )


def _tree_estimate(
    hops: Hops, guarded: set[int], is_bundle: bool, cnots: int, parts: Sequence[Part]
) -> tuple[float, float]:
    """Phase errors cancel in twos, and guarded bit flips are caught."""
    fidelity, success = _product_estimate(hops, cnots, parts)
    if is_bundle:
        return fidelity, success
    fidelity, coherence = fidelity / math.prod(part.fidelity for part in parts), 1.0
    for number, part in enumerate(parts):
        unflipped = part.correlations[::2].mean()
        if number in guarded and len(part.holders) == 2:
            unflipped = (1 + part.correlations[1:].min()) / 2
        coherence *= 2 * part.fidelity / unflipped - 1
        fidelity, success = (
            (fidelity, success * unflipped) if number in guarded else (fidelity * unflipped, success)
        )
    return fidelity * (1 + coherence) / 2, success
