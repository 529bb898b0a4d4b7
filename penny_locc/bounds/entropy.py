"""An upper bound on the relative entropy of entanglement, min S(ρ‖σ) over separable σ, in ebits.

Any separable σ gives a bound, so the search for a good one need not be trusted.
"""

import math

import numpy as np
from scipy.optimize import minimize

from penny_locc.bounds.programs.program import EPSILON
from penny_locc.bounds.programs.values import Bipartite, adjoint
from penny_locc.bounds.symmetry.bell import bell_diagonal_spectrum, isotropic_weight
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE
from penny_locc.pauli.key import entropy

MAX_SEARCHED_DIMENSION = 64
SEARCH_STEPS = 300
WHITE_NOISE = 1e-7  # mixed into σ, so that rounding cannot spoil its logarithm


def relative_entropy(link: Bipartite, *, search: bool = True) -> float:
    """Exact for Bell-diagonal, isotropic and pure states. Others get a search for σ, if `search`."""
    levels = min(link.dims)
    if levels == 1:
        return 0.0
    if link.dims == (2, 2):
        weights, distance = bell_diagonal_spectrum(link.matrix)
        fidelity = float(weights[-1])
    else:
        fidelity, distance = isotropic_weight(link)
    if distance <= NEGLIGIBLE:
        # Winter's continuity bound pays for the distance.
        return _isotropic(fidelity, levels) + distance * math.log2(levels) + 2 * _binary_entropy(distance)
    best = min(math.log2(levels), _one_side_measured(link))
    if search and len(link.matrix) <= MAX_SEARCHED_DIMENSION:
        best = min(best, _divergence(link.matrix, _nearby_separable(link)))
    return best


def _isotropic(fidelity: float, levels: int) -> float:
    """σ has the weight 1/levels on the maximally entangled state, and the other weights in proportion."""
    if fidelity <= 1 / levels:
        return 0.0
    fidelity = min(fidelity, 1.0)
    return math.log2(levels) - (1 - fidelity) * math.log2(levels - 1) - _binary_entropy(fidelity)


def _binary_entropy(probability: float) -> float:
    return _entropy(np.array([probability, 1 - probability]))


def _entropy(weights: np.ndarray) -> float:
    return float(entropy(weights.ravel()))


def _one_side_measured(link: Bipartite) -> float:
    """σ is ρ after one side is measured in the eigenbasis of its marginal. Then S(ρ‖σ) = S(σ) − S(ρ)."""
    tensor = link.matrix.reshape(link.dims + link.dims)
    entropies = []
    for oriented in (tensor, tensor.transpose(1, 0, 3, 2)):
        basis = np.linalg.eigh(np.einsum("abcb->ac", oriented))[1]
        blocks = np.einsum("ak,abcd,ck->kbd", basis.conj(), oriented, basis, optimize=True)
        entropies.append(_entropy(np.linalg.eigvalsh(blocks)))
    rounding = 2 * len(link.matrix) * _binary_entropy(8 * len(link.matrix) * EPSILON)
    return min(entropies) - _entropy(np.linalg.eigvalsh(link.matrix)) + rounding


def _divergence(state: np.ndarray, separable: np.ndarray) -> float:
    """S(ρ‖σ), rounded up. Lowering σ by its rounding error raises it, as the logarithm is monotone."""
    size = len(state)
    values, vectors = np.linalg.eigh((1 - WHITE_NOISE) * separable + WHITE_NOISE * np.eye(size) / size)
    populations = np.einsum("ak,ak->k", vectors.conj(), state @ vectors).real
    rounding = 64 * size * EPSILON
    cross_entropy = -(populations + rounding) @ np.log2(values - rounding)
    return float(cross_entropy - _entropy(np.linalg.eigvalsh(state)) + size * _binary_entropy(rounding))


def _nearby_separable(link: Bipartite) -> np.ndarray:
    """Σₖ |aₖbₖ⟩⟨aₖbₖ| of trace 1, with the vectors found by descent from a seeded start."""
    size, first = len(link.matrix), link.dims[0]
    terms = 3 * size

    def unpack(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        a, b = np.split(numbers.view(complex).reshape(terms, -1), [first], axis=1)
        return a, b, (a[:, :, None] * b[:, None, :]).reshape(terms, size)

    def loss(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        """tr σ − tr ρ ln σ, which is least where σ has trace 1."""
        a, b, products = unpack(numbers)
        values, vectors = np.linalg.eigh(products.T @ products.conj())
        values = values + WHITE_NOISE / size
        state = adjoint(vectors) @ link.matrix @ vectors
        excess = values[:, None] / values - 1
        slopes = np.divide(np.log1p(excess), excess, out=np.ones_like(excess), where=excess != 0) / values
        gradient = np.eye(size) - vectors @ (state * slopes) @ adjoint(vectors)
        pulls = 2 * (products @ gradient.T).reshape(terms, *link.dims)
        by_vector = [np.einsum("kab,kb->ka", pulls, b.conj()), np.einsum("kab,ka->kb", pulls, a.conj())]
        value = values.sum() - state.diagonal().real @ np.log(values)
        return value, np.hstack(by_vector).ravel().view(float)

    start = np.random.default_rng(0).normal(size=2 * terms * sum(link.dims)) / (4 * terms * size) ** 0.25
    options = {"maxiter": SEARCH_STEPS, "ftol": 1e-12, "gtol": 1e-8}
    products = unpack(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)[2]
    return products.T @ products.conj() / np.linalg.norm(products) ** 2
