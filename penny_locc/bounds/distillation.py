"""The bound on the fidelity of a heralded conversion of links into a pure state."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import diagonal_layout, identity
from penny_locc.bounds.programs.program import ConicProgram, Constraint
from penny_locc.bounds.programs.values import Bipartite, Bound, check_success, checked_distribution
from penny_locc.bounds.symmetry.bell import isotropic_space
from penny_locc.bounds.symmetry.links import link_space
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE, phase_space
from penny_locc.bounds.symmetry.relaxation import best_level, separable_bound
from penny_locc.bounds.symmetry.space import Space, contract_right, product

# J shrinks with the success probability. Below this it is rescaled, to stay above the solver's tolerance.
SMALL_SUCCESS = 1e-3


def fidelity_bound(
    links: Sequence[Bipartite],
    schmidt: Sequence[float],
    success: float,
    *,
    extension: int = 1,
    seconds: float = limits.SECONDS,
) -> Bound:
    """Bound the fidelity given success with a pure target ψ, at that success probability or any higher.

    Maximises tr[J (ρ⊗ψ)] / success over the PPT operations J whose failure branch is PPT too, where ρ is
    the tensor product of `links`. `schmidt` holds the squared Schmidt coefficients of ψ. With
    `extension` k > 1, J must also extend symmetrically to k copies of B.
    """
    coefficients = checked_distribution(schmidt, "schmidt", len(schmidt))
    check_success(success)
    unit = min(1.0, success / SMALL_SUCCESS)

    def solve(level: int) -> Bound:
        source = link_space(links, product_basis=level > 1)
        target = target_space(coefficients[coefficients > 0], product_basis=level > 1)
        space = product(source, target)
        accepted = contract_right(source, target.trace)
        probability = sparse.csr_array(source.overlaps) @ accepted * (unit / success)
        whole, transposed_whole = identity(source.layout) / unit, identity(source.transposed_layout) / unit
        constraints = [
            Constraint(-accepted, whole, source.layout),
            Constraint(-source.transpose @ accepted, transposed_whole, source.transposed_layout),
            # "At most" has the optimum of "exactly", as accepting more never lowers the numerator, and
            # it leaves the solver an interior even at success 1.
            Constraint(-probability, np.array([1 + source.drift / success]), diagonal_layout(1)),
        ]
        # Any J ⪰ 0 is at most (tr_out J) ⊗ 1 times the dimension of the output.
        norm_limit = target.trace @ identity(target.layout) / unit
        program = ConicProgram(space.overlaps[0] * (unit / success), space.layout, constraints, norm_limit)
        bound = separable_bound(program, space, level, trace_limit=source.trace @ whole, seconds=seconds)
        return Bound(min(1.0, bound.value + source.drift / success + 2 * target.drift), bound.method)

    return best_level(solve, extension)


def target_space(coefficients: np.ndarray, *, product_basis: bool) -> Space:
    rank = len(coefficients)
    amplitudes = np.sqrt(coefficients / coefficients.sum())
    distance = 2 * float(np.linalg.norm(amplitudes - rank**-0.5))
    if rank > 1 and distance <= NEGLIGIBLE and not product_basis:
        return isotropic_space(rank, [(1.0, distance)])
    limits.require(rank**2, limits.MAX_STATE_DIMENSION, "dimensions in the target")
    vector = np.diag(amplitudes).ravel()
    return phase_space(np.outer(vector, vector)[None], (rank, rank))
