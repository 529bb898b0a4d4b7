"""The fidelity under operations that are PPT across every cut at once, with parties merged until it fits.

With Bell-diagonal pairs, isotropic qudits or noisy GHZ sources, and a stabiliser target, all the operators
commute and the program is linear. Otherwise it is semidefinite.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
from scipy import sparse

from penny_locc.bounds.cuts import LinkGraph, on_supports, split
from penny_locc.bounds.distillation import SMALL_SUCCESS, target_space
from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import diagonal_layout, identity, product_layout
from penny_locc.bounds.programs.program import ConicProgram, Constraint
from penny_locc.bounds.programs.solver import certified
from penny_locc.bounds.programs.values import Bipartite, Bound
from penny_locc.bounds.stabilisers import measured_down, schmidt_weights
from penny_locc.bounds.symmetry.factors import (
    HeldState,
    Transpose,
    dense_factor,
    source_factor,
    stabiliser_factor,
    two_sided_factor,
)
from penny_locc.bounds.symmetry.links import link_space
from penny_locc.errors import TooLargeError
from penny_locc.network import Target
from penny_locc.network.linalg import projector

MAX_GROUPS = 7
MAX_STABILISER_QUBITS = 7
MAX_DENSE_QUBITS = 4
MAX_REFUSED_CUTS = 24
MAX_LINEAR_VARIABLES = 1100
MAX_LINEAR_COEFFICIENTS = 250_000
MAX_SEMIDEFINITE_ENTRIES = 5000  # over all cuts
MAX_BLOCK_ROWS = 16
SECONDS = 5.0


@dataclass(frozen=True)
class Merged:
    """`groups` are masks of parties that act as one. Links inside a group are free, and left out."""

    groups: list[int]
    links: list[HeldState]
    target: HeldState

    def check_size(self) -> None:
        factors, cuts = [*self.links, self.target], range(2 ** (len(self.groups) - 1))
        size = math.prod(len(factor.trace) for factor in factors)
        block = math.prod(max(factor.layout) for factor in factors)
        if block > 1:
            limits.require(block, MAX_BLOCK_ROWS, "rows in a block")
            limits.require(size * len(cuts), MAX_SEMIDEFINITE_ENTRIES, "matrix entries")
        limits.require(size, MAX_LINEAR_VARIABLES, "variables")
        coefficients = sum(math.prod(factor.across(cut)[0].nnz for factor in factors) for cut in cuts)
        limits.require(coefficients, MAX_LINEAR_COEFFICIENTS, "coefficients")


def finest_affordable(graph: LinkGraph, target: Target) -> Merged | None:
    """Start with all parties as one, and part them along each cut that fits, the weakest first."""

    @cache
    def target_factor(holders: tuple[int, ...]) -> HeldState:
        return _target_factor(target, holders)

    def merged(groups: list[int]) -> Merged:
        limits.require(len(groups), MAX_GROUPS, "parties")
        group_of = {party: k for k, mask in enumerate(groups) for party in graph.inside(mask, graph.parties)}
        links = _link_factors(graph, group_of)
        candidate = Merged(groups, links, target_factor(tuple(group_of[party] for party in target.parties)))
        candidate.check_size()
        return candidate

    try:
        return merged(list(graph.bits.values()))
    except TooLargeError:
        best, groups, refusals = None, [graph.mask(graph.parties)], 0
    for cut in graph.cuts:
        finer = [part for group in groups for part in (group & cut.mask, group & ~cut.mask) if part]
        if len(groups) < len(finer) <= MAX_GROUPS and refusals < MAX_REFUSED_CUTS:
            try:
                best, groups = merged(finer), finer
            except TooLargeError:
                refusals += 1
    return best if len(groups) > 2 else None


def all_cuts_bound(merged: Merged, success: float) -> tuple[Bound, bool]:
    """As `fidelity_bound`, with both branches PPT across each cut. Also tells if the solver converged."""
    links, target = merged.links, merged.target
    unit = min(1.0, success / SMALL_SUCCESS)
    overlaps = reduce(np.kron, [np.ones(1), *(link.overlaps for link in links)])
    drift = math.expm1(sum(link.drift for link in links))
    accepted = sparse.kron(sparse.eye_array(len(overlaps)), target.trace[None], format="csr")
    probability = sparse.csr_array(overlaps[None]) @ accepted * (unit / success)
    constraints = [Constraint(-probability, np.array([1 + drift / success]), diagonal_layout(1))]
    for cut in range(2 ** (len(merged.groups) - 1)):
        on_links, links_layout = on_source = _product([link.across(cut) for link in links])
        constraints.append(Constraint(-on_links @ accepted, identity(links_layout) / unit, links_layout))
        matrix, layout = _product([on_source, target.across(cut)])
        if cut:
            constraints.append(Constraint(matrix, np.zeros(matrix.shape[0]), layout))
        else:
            variables = layout
    objective = np.kron(overlaps, target.overlaps) * (unit / success)
    norm_limit = target.trace @ identity(target.layout) / unit
    solution = certified(ConicProgram(objective, variables, constraints, norm_limit), SECONDS)
    value = min(1.0, solution.value + drift / success + 2 * target.drift)
    linear = all(max(constraint.layout) == 1 for constraint in constraints)
    return Bound(value, "PPT (linear program)" if linear else "PPT"), solution.converged


def _product(transposes: Sequence[Transpose]) -> Transpose:
    matrix, layout = sparse.eye_array(1, format="csr"), diagonal_layout(1)
    for factor, factor_layout in transposes:
        matrix, layout = sparse.kron(matrix, factor, format="csr"), product_layout(layout, factor_layout)
    matrix.eliminate_zeros()
    return matrix, layout


def _link_factors(graph: LinkGraph, group_of: dict[str, int]) -> list[HeldState]:
    crossing = [link for link in graph.links if len({group_of[party] for party in link.parties}) > 1]
    limits.require(len(crossing), limits.MAX_ISOTROPIC_COPIES, "links")
    factors = []
    between: dict[tuple[int, int], list[Bipartite]] = defaultdict(list)
    for link in crossing:
        holders = [group_of[party] for party in link.parties for _ in link.wires_of(party)]
        first, *others = sorted(set(holders))
        small_source = len(link.parties) > 2 and len(holders) <= MAX_STABILISER_QUBITS
        if small_source and (factor := source_factor(link.state, holders)):
            factors.append(factor)
        elif len(others) == 1:
            side = frozenset(party for party in link.parties if group_of[party] == first)
            between[first, others[0]] += on_supports([split(link, link.parties, side)])
        else:
            limits.require(len(holders), MAX_DENSE_QUBITS, "qubits in a source")
            factors.append(dense_factor(link.state, holders))
    return [*factors, *(two_sided_factor(link_space(links), pair) for pair, links in between.items())]


def _target_factor(target: Target, groups: tuple[int, ...]) -> HeldState:
    """`groups` has the group of each party. A target that is too large is first made into a smaller one."""
    first, *others = sorted(set(groups))
    if len(others) == 1:
        side = frozenset(party for party, group in zip(target.parties, groups, strict=True) if group == first)
        space = target_space(schmidt_weights(target, side), product_basis=False)
        return two_sided_factor(space, (first, others[0]))
    qubits = len(target.holders) // target.copies
    limit = MAX_DENSE_QUBITS if target.generators is None else MAX_STABILISER_QUBITS
    target = replace(target, copies=max(1, min(target.copies, limit // qubits)))
    holders = [group for group, count in zip(groups, target.qubit_counts, strict=True) for _ in range(count)]
    if target.stabilisers is None:
        limits.require(qubits, MAX_DENSE_QUBITS, "qubits in the target")
        # The program meets the links transposed, which is as if the target were.
        return dense_factor(projector(target.vector.conj()), holders)
    generators = list(target.stabilisers)
    if qubits > MAX_STABILISER_QUBITS:
        kept = sorted(holders.index(group) for group in set(groups))
        generators, holders = measured_down(generators, kept), [holders[qubit] for qubit in kept]
    return stabiliser_factor(generators, holders, np.eye(2 ** len(holders))[0])
