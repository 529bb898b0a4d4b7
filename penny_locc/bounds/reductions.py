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
from penny_locc.network.linalg import BELL_PAIR

ROUNDED_SHARE = 0.75  # a bound that is not exact anyway is not worth the largest program
BELL_BASIS = np.array([[0, 1, -1, 0], [0, 1, 1, 0], [1, 0, 0, -1], [1, 0, 0, 1]]) / np.sqrt(2)


def without_relays(graph: LinkGraph) -> tuple[LinkGraph, float]:
    """Drop dead ends, and join two isotropic pairs that meet at a helper into one of strength p₁p₂.

    docs/bounds.md has the proof. Also gives how far, in trace norm, the joined links were from isotropic.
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
        joined = None
        if len(near) == len(positions) == 2 and all(links[k].state.shape == (4, 4) for k in positions):
            (first, off_first), (second, off_second) = (_strength(links[k].state) for k in positions)
            if off_first + off_second <= NEGLIGIBLE:
                state = first * second * BELL_PAIR + (1 - first * second) * np.eye(4, dtype=complex) / 4
                joined = replace(links[positions[0]], parties=tuple(near), state=state)
                drift += off_first + off_second
        if joined is None and len(near) > 1:
            continue
        del held[helper]
        for party in near:
            held[party].difference_update(positions)
        for position in positions:
            del links[position]
        if joined is not None:
            links[positions[0]] = joined
            for party in near:
                held[party].add(positions[0])
        waiting += near
    return LinkGraph(list(held), list(links.values()), graph.ends, graph.label), drift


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
        own, distance = (
            bell_diagonal_spectrum(link.matrix) if link.dims == (2, 2) else (np.zeros(4), math.inf)
        )
        if distance <= 256 * EPSILON:
            weights.append(own.clip(min=0))
        else:
            others.append(link)
    if _size(weights) <= max_size and len(weights) <= limits.MAX_ISOTROPIC_COPIES:
        return list(links)
    # A pair of weight ½ or less is separable, and so can be made from nothing.
    weights = [own for own in weights if own[-1] > 1 / 2]
    limits.require(len(weights), limits.MAX_ISOTROPIC_COPIES, "links across a cut")
    options = []
    # A mixture of Φ+ and Φ− gives any weights with the same largest one, by random local rotations.
    dephased = sorted(own[-1] for own in weights)
    # Weights (F, …, c) are a mixture of a separable state and an isotropic one of this fidelity.
    isotropic = sorted((2 * own[-1] - 1 + 3 * own[0]) / (2 * own[-1] - 1 + 6 * own[0]) for own in weights)
    for fidelities, errors in ((isotropic, np.ones(3) / 3), (dephased, np.array([0, 0, 1]))):
        for groups in range(1, len(weights) + 1):
            raised = [part[-1] for part in np.array_split(fidelities, groups) for _ in part]
            options.append([np.append((1 - fidelity) * errors, fidelity) for fidelity in raised])
    fitting = [option for option in [weights, *options] if _size(option) <= ROUNDED_SHARE * max_size]
    chosen = min(fitting or options[:1], key=_quality)
    return [*others, *(Bipartite(BELL_BASIS.T * own @ BELL_BASIS, (2, 2)) for own in chosen)]


def _quality(weights: Sequence[np.ndarray]) -> tuple[float, float]:
    """A PPT bound follows the fidelities most, and then how unevenly the errors are spread."""
    return round(sum(own[-1] for own in weights), 9), sum(own @ own for own in weights)


def _size(weights: Sequence[np.ndarray]) -> int:
    """The number of variables that Bell-diagonal links need."""
    copies = Counter(tuple(np.round(own / NEGLIGIBLE)) for own in weights)
    return math.prod(math.comb(count + len(set(own)) - 1, count) for own, count in copies.items())


def _strength(state: np.ndarray) -> tuple[float, float]:
    """The p of the nearest state that is isotropic in some local basis, and the distance to it."""
    weights, distance = bell_diagonal_spectrum(state)
    fidelity = float(weights[-1])
    return (4 * fidelity - 1) / 3, distance + float(np.abs(weights[:-1] - (1 - fidelity) / 3).sum())
