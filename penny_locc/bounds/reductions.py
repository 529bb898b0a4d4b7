"""Smaller networks that are at least as good as the given one, for every PPT operation."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penny_locc.bounds.cuts import LinkGraph
from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.program import EPSILON
from penny_locc.bounds.programs.values import Bipartite
from penny_locc.bounds.symmetry.bell import bell_diagonal_spectrum
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE
from penny_locc.network import Link
from penny_locc.network.linalg import BELL_PAIR

ROUNDED_SHARE = 0.75  # a bound that is not exact anyway is not worth the largest program
NOT_A_PAIR = np.zeros(4), math.inf  # no Bell weights are near it
BELL_BASIS = np.array([[0, 1, -1, 0], [0, 1, 1, 0], [1, 0, 0, -1], [1, 0, 0, 1]]) / np.sqrt(2)


def without_relays(graph: LinkGraph) -> tuple[LinkGraph, float]:
    """Drop dead ends, and join two isotropic pairs that meet at a helper into one of strength p₁p₂.

    docs/theory.md has the proof. Also gives how far, in trace norm, the joined links were from isotropic.
    """
    links = dict(enumerate(graph.links))
    held: dict[str, set[int]] = {party: set() for party in graph.parties}
    for position, link in links.items():
        for party in link.parties:
            held[party].add(position)
    ends, waiting, drift = set(graph.ends), list(graph.parties), 0.0
    while waiting:
        helper = waiting.pop()
        if helper in ends or helper not in held:
            continue
        positions = sorted(held[helper])
        near = list(dict.fromkeys(p for k in positions for p in links[k].parties if p != helper))
        joined, distance = _joined([links[k] for k in positions], near)
        drift += distance
        if joined is None and len(near) > 1:
            continue
        del held[helper]
        for position in positions:
            del links[position]
        for party in near:
            held[party].difference_update(positions)
            if joined is not None:
                links[positions[0]] = joined
                held[party].add(positions[0])
        waiting += near
    return LinkGraph(list(held), list(links.values()), graph.ends, graph.label), drift


def _joined(links: Sequence[Link], ends: Sequence[str]) -> tuple[Link | None, float]:
    """The one pair between `ends` that stands for two isotropic ones, and how far they are from that."""
    if not len(ends) == len(links) == 2 or any(link.state.shape != (4, 4) for link in links):
        return None, 0.0
    (first, off_first), (second, off_second) = (_strength(link.state) for link in links)
    if off_first + off_second > NEGLIGIBLE:
        return None, 0.0
    state = first * second * BELL_PAIR + (1 - first * second) * np.eye(4, dtype=complex) / 4
    return replace(links[0], parties=tuple(ends), state=state), off_first + off_second


def best_few(links: Sequence[Bipartite], count: int) -> list[Bipartite]:
    """Links from which any `count` of these can be made: the best isotropic ones, and enough of the rest."""
    isotropic, others = [], []
    seen: Counter[bytes] = Counter()
    for link in links:
        strength, distance = _strength(link.matrix) if link.dims == (2, 2) else (0.0, math.inf)
        seen[link.matrix.tobytes()] += 1
        if distance <= 256 * EPSILON:
            isotropic.append((strength, link))
        elif seen[link.matrix.tobytes()] <= count:
            others.append(link)
    isotropic.sort(key=lambda entry: -entry[0])
    return [*(link for _, link in isotropic[:count]), *others]


def better_links(links: Sequence[Bipartite], max_size: int) -> list[Bipartite]:
    """The links, with Bell-diagonal ones replaced by better and more alike ones if their space is too large.

    Local noise turns the new links into the old. The space may be too large all the same.
    """
    weights, others = [], []
    for link in links:
        pair, distance = bell_diagonal_spectrum(link.matrix) if link.dims == (2, 2) else NOT_A_PAIR
        if distance <= 256 * EPSILON:
            weights.append(pair.clip(min=0))
        else:
            others.append(link)
    if _size(weights) <= max_size and len(weights) <= limits.MAX_ISOTROPIC_COPIES:
        return list(links)
    # A pair of weight ½ or less is separable, and so can be made from nothing.
    weights = [pair for pair in weights if pair[-1] > 1 / 2]
    limits.require(len(weights), limits.MAX_ISOTROPIC_COPIES, "links across a cut")
    options = _rounded_up(weights)
    fitting = [option for option in [weights, *options] if _size(option) <= ROUNDED_SHARE * max_size]
    chosen = min(fitting or options[:1], key=_quality)
    return [*others, *(Bipartite(BELL_BASIS.T * pair @ BELL_BASIS, (2, 2)) for pair in chosen)]


def _rounded_up(weights: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Sets of better pairs, with each number of distinct fidelities: isotropic, and then dephased."""
    options = []
    # A mixture of Φ+ and Φ− gives any weights with the same largest one, by random local rotations.
    dephased = sorted(pair[-1] for pair in weights)
    # Weights (F, …, c) are a mixture of a separable state and an isotropic one of this fidelity.
    isotropic = sorted(
        (2 * pair[-1] - 1 + 3 * pair[0]) / (2 * pair[-1] - 1 + 6 * pair[0]) for pair in weights
    )
    for fidelities, errors in ((isotropic, np.ones(3) / 3), (dephased, np.array([0, 0, 1]))):
        for groups in range(1, len(weights) + 1):
            raised = [part[-1] for part in np.array_split(fidelities, groups) for _ in part]
            options.append([np.append((1 - fidelity) * errors, fidelity) for fidelity in raised])
    return options


def _quality(weights: Sequence[np.ndarray]) -> tuple[float, float]:
    """A PPT bound follows the fidelities most, and then how unevenly the errors are spread."""
    return round(sum(pair[-1] for pair in weights), 9), sum(pair @ pair for pair in weights)


def _size(weights: Sequence[np.ndarray]) -> int:
    """The number of variables that Bell-diagonal links need."""
    copies = Counter(tuple(np.round(pair / NEGLIGIBLE)) for pair in weights)
    return math.prod(math.comb(count + len(set(pair)) - 1, count) for pair, count in copies.items())


def _strength(state: np.ndarray) -> tuple[float, float]:
    """The p of the nearest state that is isotropic in some local basis, and the distance to it."""
    weights, distance = bell_diagonal_spectrum(state)
    fidelity = float(weights[-1])
    return (4 * fidelity - 1) / 3, distance + float(np.abs(weights[:-1] - (1 - fidelity) / 3).sum())
