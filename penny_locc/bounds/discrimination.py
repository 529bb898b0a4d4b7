"""Bounds on the probability of naming, or of excluding, the one of several states that was given."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import diagonal_layout, identity
from penny_locc.bounds.programs.program import EPSILON, ConicProgram, Constraint
from penny_locc.bounds.programs.solver import upper_bound
from penny_locc.bounds.programs.values import (
    Bipartite,
    Bound,
    adjoint,
    check_count,
    check_success,
    checked_distribution,
    checked_states,
)
from penny_locc.bounds.symmetry.links import link_space
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE, phase_space, smallest_phase_space
from penny_locc.bounds.symmetry.relaxation import best_level, separable_bound
from penny_locc.bounds.symmetry.space import Space, classical_space, contract_right, product
from penny_locc.errors import InputError

MAX_DISCRIMINATED_STATES = 256
MAX_MEASURED_COPIES = 1000
MAX_HELSTROM_DIMENSION = 2048


def discrimination_bound(
    states: Sequence[Bipartite],
    priors: Sequence[float],
    links: Sequence[Bipartite] = (),
    *,
    copies: int = 1,
    extension: int = 1,
    exclude: bool = False,
    success: float = 1.0,
) -> Bound:
    """Maximise Σₖ priorsₖ tr[Mₖ (ρₖ^⊗copies ⊗ links)] over the PPT measurements M.

    With `exclude`, 1 − Mₖ stands for Mₖ. Below `success` 1 there is an outcome that declines, and the value
    is given an answer. With `extension` k > 1, each Mₖ must also extend symmetrically to k copies of B.
    """
    check_success(success)
    if len({tuple(state.dims) for state in states}) != 1:
        raise InputError("states: give at least one state, and give all of them the same dims.")
    dims = (states[0].dims[0], states[0].dims[1])
    matrices = checked_states([state.matrix for state in states], "states", dims[0] * dims[1])
    weights = checked_distribution(priors, "priors", len(states))
    _check_copies(copies)
    one_copy = smallest_phase_space(matrices, dims)

    def solve(level: int) -> Bound:
        measured = reduce(product, [one_copy] * copies, link_space(links, product_basis=level > 1))
        program, space = _measurement(measured, weights, exclude, success)
        bound = separable_bound(program, space, level, measured.trace @ identity(measured.layout))
        return replace(bound, value=min(1.0, bound.value + space.drift / success))

    return best_level(solve, extension)


def global_discrimination(
    states: Sequence[np.ndarray],
    priors: Sequence[float],
    *,
    copies: int = 1,
    exclude: bool = False,
    success: float = 1.0,
) -> float:
    """The best value under any joint measurement, rounded up.

    For two states this is Helstrom's ½ (1 + ‖p₀ρ₀ − p₁ρ₁‖₁).
    """
    matrices = checked_states(states, "states", None)
    weights = checked_distribution(priors, "priors", len(states))
    _check_copies(copies)
    powers, drift = _tensor_powers(matrices, copies)
    if len(powers) == 2 and success >= 1:  # to exclude one of two is to name the other
        weighted = weights[:, None, None] * powers
        norm = np.abs(np.linalg.eigvalsh(weighted[0] - weighted[1])).sum()
        value = (np.einsum("kii->", weighted).real + norm) / 2 + 8 * powers.shape[1] * EPSILON
    else:
        program, space = _measurement(phase_space(powers, (powers.shape[1], 1)), weights, exclude, success)
        value = upper_bound(program) + space.drift / success
    return min(1.0, float(value + 2 * drift / success))


def _check_copies(copies: int) -> None:
    check_count(copies, "copies")
    limits.require(copies, MAX_MEASURED_COPIES, "copies")


def _measurement(
    measured: Space, priors: np.ndarray, exclude: bool, success: float
) -> tuple[ConicProgram, Space]:
    """The program over all measurements, with the elements as the blocks of one operator."""
    limits.require(len(priors), MAX_DISCRIMINATED_STATES, "states")
    outcomes = len(priors) if success >= 1 else len(priors) + 1
    answered = (np.arange(outcomes) < len(priors)).astype(float)
    right = np.eye(len(priors), outcomes)
    rewards = answered - right if exclude else right
    average = replace(measured, overlaps=(priors @ measured.overlaps)[None])
    space = product(average, classical_space(outcomes))
    total = contract_right(measured, np.ones(outcomes))
    constraints = [Constraint(total, -identity(measured.layout), measured.layout, equality=True)]
    if success < 1:
        # "At most" has the optimum of "exactly", as answering more never lowers the numerator.
        probability = sparse.csr_array(np.kron(average.overlaps, answered) / success)
        constraints.append(
            Constraint(-probability, np.array([1 + space.drift / success]), diagonal_layout(1))
        )
    objective = (measured.overlaps.T * priors @ rewards).ravel() / success
    return ConicProgram(objective, space.layout, constraints, norm_limit=1.0), space


def _tensor_powers(states: np.ndarray, copies: int) -> tuple[np.ndarray, float]:
    """Each ρ^⊗copies, on the joint support if that is smaller, and the weight lost on the way."""
    values, vectors = np.linalg.eigh(states)
    kept = values > NEGLIGIBLE
    ranks = [int(rank) ** int(copies) for rank in kept.sum(axis=1)]
    full = states.shape[1] ** int(copies)
    limit = MAX_HELSTROM_DIMENSION if len(states) == 2 else limits.MAX_STATE_DIMENSION
    limits.require(min(full, sum(ranks)), limit, "dimensions")
    if full <= sum(ranks):
        return np.array([reduce(np.kron, [state] * copies) for state in states]), 0.0

    # With ρ = LL†, the overlaps of the columns of L^⊗copies fix the states up to an isometry.
    roots = [v[:, keep] * np.sqrt(w[keep]) for w, v, keep in zip(values, vectors, kept, strict=True)]
    gram = np.block([[reduce(np.kron, [adjoint(a) @ b] * copies) for b in roots] for a in roots])
    spectrum, basis = np.linalg.eigh(gram)
    # Raising the Gram matrix above its rounding error can only make the states easier to tell apart.
    lift = 4 * (len(gram) + copies) * EPSILON * spectrum[-1]
    columns = np.sqrt(spectrum.clip(min=0) + lift)[:, None] * adjoint(basis)
    powers = [part @ adjoint(part) for part in np.split(columns, np.cumsum(ranks)[:-1], axis=1)]
    return np.array(powers), copies * float(np.abs(values * ~kept).sum(axis=1).max())
