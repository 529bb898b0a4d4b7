"""Bounds on simulating a qubit channel from A to B with links, and the distance between channels.

The scores are concave in the simulated channel. A first solve finds a plane that lies above the score
everywhere and touches it near the optimum; that plane is then certified like any linear objective.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import isqrt

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import (
    BlockLayout,
    diagonal_layout,
    identity,
    labelled_layout,
    product_layout,
)
from penny_locc.bounds.programs.program import EPSILON, ConicProgram, Constraint
from penny_locc.bounds.programs.solver import LOOSE_GAP, Model, upper_bound, warn_loose
from penny_locc.bounds.programs.values import Bipartite, Bound, adjoint, checked_distribution, checked_states
from penny_locc.bounds.symmetry.links import link_space
from penny_locc.bounds.symmetry.phases import AXES, phase_space, selection
from penny_locc.bounds.symmetry.relaxation import with_ppt
from penny_locc.bounds.symmetry.space import contract_right, product
from penny_locc.errors import InputError

MAX_INPUT_STATES = 20_000
ROUNDING_NOISE = 1e-15
SECONDS_PER_SOLVE = limits.SECONDS / 2


class _Simulations:
    """The PPT channels that use the links. A score of their normalised Choi state C is tr(G C)."""

    def __init__(self, links: Sequence[Bipartite]) -> None:
        source = link_space(links)
        ports = phase_space(np.full((1, 4, 4), 0.25), (2, 2))  # A full matrix has no symmetry.
        space = product(source, ports)
        layout = product_layout(source.layout, _full_layout(2))
        trace_out = np.einsum("ia,jc,bd->ijabcd", *[np.eye(2)] * 3).reshape(4, 16)
        complete = Constraint(contract_right(source, trace_out), -identity(layout), layout, equality=True)
        self._program = with_ppt(ConicProgram(np.zeros(space.size), space.layout, [complete], 2.0), space)
        self._source = source

    def model(self, score: np.ndarray) -> Model:
        return Model(
            replace(self._program, objective=self.rows(score)), real=False, seconds=SECONDS_PER_SOLVE
        )

    def rows(self, scores: np.ndarray) -> np.ndarray:
        """For each G in `scores`, the row that gives tr(G C). The Choi operator meets ρ transposed."""
        flat = scores.swapaxes(-1, -2).reshape(*scores.shape[:-2], 16)
        return np.kron(self._source.overlaps[0].conj(), flat) / 2

    def maximum(self, score: np.ndarray) -> float:
        """A certified bound on min(1, tr(G C))."""
        program = replace(self._program, objective=self.rows(score))
        value = upper_bound(program, seconds=SECONDS_PER_SOLVE)
        return float(value + np.linalg.norm(score, 2) * (self._source.drift + 1e-12))


def channel_bound(
    links: Sequence[Bipartite], inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> Bound:
    """Maximise Σₖ weightsₖ F(targetsₖ, Λ(inputsₖ)) over the PPT channels Λ from A to B that use `links`.

    F(ρ, σ) = tr ρσ + 2 √(det ρ det σ). `inputs` and `targets` have shape (K, 2, 2).
    """
    import cvxpy as cp

    limits.require(len(inputs), MAX_INPUT_STATES, "input states")
    inputs, targets = checked_states(inputs, "inputs", 2), checked_states(targets, "targets", 2)
    if len(inputs) != len(targets):
        raise InputError(f"There are {len(inputs)} inputs but {len(targets)} targets: give one for each.")
    weights = checked_distribution(weights, "weights", len(inputs))
    simulations = _Simulations(links)

    def score(observables: np.ndarray) -> np.ndarray:
        """The G for Σₖ weightsₖ tr[observablesₖ Λ(inputsₖ)]."""
        return 2 * np.einsum("k,kca,kbd->abcd", weights, inputs, observables).reshape(4, 4)

    # For a Bloch vector s and any u, 2 √det σ = √(1 − s²) ≤ √(1 + u²) − u·s, by Cauchy–Schwarz.
    determinants = np.linalg.det(targets).real.clip(min=0)
    roots = np.sqrt(determinants + EPSILON)
    mixed = (determinants > ROUNDING_NOISE) & (weights > 0)
    slopes = np.zeros((len(inputs), 3))
    estimate: float | None = 1.0
    if mixed.any():
        model = simulations.model(score(targets))
        paulis = np.concatenate([np.eye(2)[None], AXES])
        probes = np.array([np.kron(before.T, after) for before in paulis for after in AXES])
        bloch_map, heights = cp.Variable((4, 3)), cp.Variable(mixed.sum())
        outputs = np.einsum("kab,iba->ki", inputs[mixed], paulis).real @ bloch_map
        ball = cp.SOC(np.ones(mixed.sum()), cp.hstack([outputs, heights[:, None]]), axis=1)
        tie = cp.vec(bloch_map, order="C") == model.real_part(simulations.rows(probes))
        estimate = model.optimise((weights * roots)[mixed] @ heights, [ball, tie])
        if estimate is not None:
            normals = np.reshape(ball.dual_value[1], (-1, 4))
            slopes[mixed] = -normals[:, :3] / (weights * roots)[mixed, None]
    planes = np.hypot(1, np.linalg.norm(slopes, axis=1))[:, None, None] * np.eye(2)
    planes = planes - np.tensordot(slopes, AXES, 1)
    return _reported(simulations.maximum(score(targets + roots[:, None, None] * planes)), estimate)


def choi_fidelity_bound(links: Sequence[Bipartite], target_choi: np.ndarray) -> Bound:
    """Maximise (tr √(√ρ σ √ρ))² over the Choi states σ of the PPT channels that use `links`.

    Choi states have trace 1 and shape (4, 4), with the reference qubit first.
    """
    values, vectors = np.linalg.eigh(checked_states([target_choi], "target_choi", 4)[0])
    kept = values > ROUNDING_NOISE
    root = vectors[:, kept] * np.sqrt(values[kept])
    simulations = _Simulations(links)
    # With ρ = LL† and any Y ≻ 0, F(ρ, σ) ≤ tr(Y⁻¹) tr(LYL† σ) (Alberti, 1983).
    operator, estimate = _alberti_operator(simulations, vectors[:, kept], values[kept])
    scales, axes = np.linalg.eigh(operator)
    scales = scales.clip(min=1e-12)
    factor = root @ axes * np.sqrt(scales)
    fidelity = simulations.maximum((1 / scales).sum() * factor @ adjoint(factor))
    # √F is subadditive, which covers the eigenvalues left out.
    left_out = np.abs(values[~kept]).sum() + 4 * EPSILON
    return _reported(float(np.sqrt(fidelity) + np.sqrt(left_out)) ** 2, estimate)


def _reported(certified: float, estimate: float | None) -> Bound:
    """Warn if the plane stays well above the optimum that the first solve estimated."""
    value = min(1.0, certified)
    if estimate is None or value - estimate > LOOSE_GAP:
        warn_loose(value)
    return Bound(value, "PPT")


def _alberti_operator(
    simulations: _Simulations, support: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, float | None]:
    """The best Y and F, from √F = max Re tr(√ρ K) over [[1, K], [K†, σ]] ⪰ 0 on the support of ρ."""
    import cvxpy as cp

    rank = len(values)
    if rank == 1:
        return np.eye(1), 1.0
    model = simulations.model(np.zeros((4, 4)))
    rows = simulations.rows(np.einsum("aj,bi->ijab", support, support.conj()).reshape(-1, 4, 4))
    re, im = (cp.reshape(model.real_part(part), (rank, rank), order="C") for part in (rows, -1j * rows))
    cross = cp.Variable((2 * rank, 2 * rank))
    cone = cp.PSD(cp.bmat([[np.eye(2 * rank), cross], [cross.T, cp.bmat([[re, -im], [im, re]])]]))
    estimate = model.optimise(np.tile(np.sqrt(values), 2) @ cp.diag(cross) / 2, [cone])
    if estimate is None:
        return np.eye(rank), None
    dual = cone.dual_value[2 * rank :, 2 * rank :].reshape(2, rank, 2, rank)
    on_support = dual[0, :, 0] + dual[1, :, 1] + 1j * (dual[1, :, 0] - dual[0, :, 1])
    return on_support / np.sqrt(np.outer(values, values)), estimate**2


def diamond_distance(choi_a: np.ndarray, choi_b: np.ndarray) -> float:
    """½ ‖A − B‖⋄, rounded up, from the trace-1 Choi states (reference first) of two channels on one system.

    Maximises tr[(J_A − J_B) W] over 0 ⪯ W ⪯ ρ⊗1 and states ρ (Watrous, 2009).
    """
    first, second = checked_states([choi_a, choi_b], "Choi states", None)
    size, dimension = len(first), isqrt(len(first))
    if dimension**2 != size:
        raise InputError(f"A Choi state of size {size} is not that of a channel from a system to itself.")
    limits.require(size**2, limits.MAX_PROGRAM_ENTRIES, "matrix entries")
    layout, rows, columns = labelled_layout(["W"] * size + ["ρ"] * dimension)
    (a, b), (c, d) = np.divmod(rows[: size**2], dimension), np.divmod(columns[: size**2], dimension)
    with_identity = selection(a * dimension + c, size, (b == d).astype(float))
    room = sparse.hstack([-sparse.eye_array(size**2), with_identity], format="csr")
    trace = sparse.csr_array(((rows == columns) & (rows >= size))[None].astype(float))
    constraints = [
        Constraint(room, np.zeros(size**2), _full_layout(size)),
        Constraint(-trace, np.ones(1), diagonal_layout(1)),
    ]
    objective = np.concatenate([dimension * (first - second).T.ravel(), np.zeros(size)])
    return upper_bound(ConicProgram(objective, layout, constraints, norm_limit=1.0))


def _full_layout(size: int) -> BlockLayout:
    return {size: np.arange(size**2).reshape(1, size, size)}
