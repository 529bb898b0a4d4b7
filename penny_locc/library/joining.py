"""Join chosen links into Φ+, GHZ or a graph state, distilling parallel links by DEJMPS on the way.

A graph state takes a pair along a route for each edge. The heralded and distilled variants make a star or a
complete graph from GHZ instead.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from penny_locc.library import protocols
from penny_locc.library.routes import speaking_order
from penny_locc.network import Link, Network, Target
from penny_locc.plan.alignment import best_alignment, joint_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.fusion import Pending, fuse_edges, fuse_tree
from penny_locc.protocol.protocol import Protocol

HopCode = Callable[[ProtocolBuilder, Sequence[Link]], Share]


def builder_for(network: Network, ends: Sequence[str]) -> ProtocolBuilder:
    """Its judge is the end that speaks last."""
    return ProtocolBuilder(network, speaking_order(network, ends)[-1])


def swapped(network: Network, tree: Sequence[Link], ends: Sequence[str]) -> Protocol:
    """Φ+ or GHZ among the ends, by swapping and fusing along a tree of links."""
    builder = ProtocolBuilder(network, ends[-1])
    share = joined(builder, [[link] for link in tree], ends)
    return builder.finished(settled(builder, [share], ends))


def settled(
    builder: ProtocolBuilder,
    shares: Sequence[Share],
    ends: Sequence[str],
    rotations: Sequence[np.ndarray] = (),
) -> list[str]:
    """Correct GHZ states and rotate them to the target. Returns their wires, party by party."""
    order = sorted(ends, key=lambda end: end == builder.judge)
    if builder.network.can_send(order[-1], order[0]) and not builder.network.can_send(order[0], order[-1]):
        order.reverse()
    for share in shares:
        builder.gather_corrections(share, order)
        for end, unitary in itertools.zip_longest(ends, rotations):
            builder.settle(share[end], unitary)
    return [share[end] for end in ends for share in shares]


def delivered(builder: ProtocolBuilder, shares: Sequence[Share], ends: Sequence[str]) -> Protocol:
    """The protocol that ends with these states, each qubit corrected where it is. Outputs go by party."""
    return builder.delivering([share[end] for end in ends for share in shares if end in share])


def graph_states(network: Network, target: Target, routes: Sequence[Sequence[Sequence[Link]]]) -> Protocol:
    """Each copy of the target from a route for each edge. Each hop is a group of parallel links."""
    builder, remaining = builder_for(network, target.parties), iter(routes)
    shares = [
        fuse_edges(
            builder, [(edge, partial(joined, builder, next(remaining), edge)) for edge in target.edges]
        )
        for _ in range(target.copies)
    ]
    return delivered(builder, shares, target.parties)


def joined(
    builder: ProtocolBuilder,
    groups: Sequence[Sequence[Link]],
    ends: Sequence[str],
    to_distil: bool = False,
    code: HopCode | None = None,
) -> Share:
    """Distil each group of parallel links, by DEJMPS unless there is a `code`, and join the results."""
    distils = to_distil or any(len(group) > 1 for group in groups)
    align = best_alignment if distils else joint_alignment(itertools.chain(*groups))

    def one_from(group: Sequence[Link]) -> Share:
        if code is not None and len(group) > 1:
            return code(builder, group)
        shares = [builder.take(link, align(link)) for link in group]
        return shares[0] if len(shares) == 1 else distilled(builder, shares)

    pending: list[Pending] = [(group[0].parties, partial(one_from, group)) for group in groups]
    return fuse_tree(builder, pending, ends)


def distilled(builder: ProtocolBuilder, shares: Sequence[Share]) -> Share:
    a, b = ([share[party] for share in shares] for party in shares[0])
    return builder.apply(partial(protocols.dejmps, a, b))
