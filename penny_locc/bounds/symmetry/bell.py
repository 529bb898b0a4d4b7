"""Bell-diagonal and isotropic states, whose symmetry makes every block a single number."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import diagonal_layout
from penny_locc.bounds.programs.program import EPSILON
from penny_locc.bounds.programs.values import Bipartite
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE
from penny_locc.bounds.symmetry.space import Space

MAX_EQUAL_COPIES = 100


def bell_diagonal_spectrum(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The sorted weights of a nearby state that is Bell-diagonal in some local basis, and its distance.

    A two-qubit state has that form exactly when both marginals are maximally mixed (Horodecki and
    Horodecki, 1996), and local unitaries put the weights in any order.
    """
    tensor, half = matrix.reshape(2, 2, 2, 2), np.eye(2) / 2
    local = np.kron(np.einsum("abcb->ac", tensor) - half, half)
    local += np.kron(half, np.einsum("abad->bd", tensor) - half)
    distance = np.abs(np.linalg.eigvalsh(local)).sum() + 16 * EPSILON
    return np.linalg.eigvalsh(matrix - local), float(distance)


def isotropic_weight(link: Bipartite) -> tuple[float, float]:
    """The weight on Σ|kk⟩ of the nearest isotropic state of two qudits, and the distance to that state."""
    levels, size = link.dims[0], len(link.matrix)
    if levels != link.dims[1]:
        return 0.0, np.inf
    ideal = np.outer(np.eye(levels), np.eye(levels)) / levels
    weight = float(np.vdot(ideal, link.matrix).real)
    isotropic = weight * ideal + (1 - weight) * (np.eye(size) - ideal) / (size - 1)
    return weight, float(np.abs(np.linalg.eigvalsh(link.matrix - isotropic)).sum() + 4 * size * EPSILON)


def isotropic_space(levels: int, links: list[tuple[float, float]]) -> Space:
    """The space for copies of one isotropic state of two qudits, each as `isotropic_weight` gives it."""
    weight, others = links[0][0], levels**2 - 1
    drift = sum(distance + 2 * abs(other_weight - weight) for other_weight, distance in links)
    transpose = np.array([[1, levels - 1], [-1, levels + 1]])
    means = np.array([weight, (1 - weight) / others])
    return _equal_copies(transpose, levels, np.array([1, others]), means, len(links), drift)


def bell_diagonal_space(links: list[tuple[np.ndarray, float]]) -> Space:
    """The space for copies of one Bell-diagonal state, each as `bell_diagonal_spectrum` gives it.

    Bell states of equal weight share a number, and so do strings of them that differ only in order.
    """
    first = links[0][0]
    classes = np.split(first, np.flatnonzero(np.diff(first) > NEGLIGIBLE) + 1)
    sizes = np.array([len(members) for members in classes])
    means = np.array([members.mean() for members in classes])
    drift = sum(distance + np.abs(weights - np.repeat(means, sizes)).sum() for weights, distance in links)
    # The partial transpose of Σ xᵢ Φᵢ has the eigenvalues ½ Σ x − xᵢ.
    return _equal_copies(sizes - 2 * np.eye(len(sizes), dtype=int), 2, sizes, means, len(links), drift)


def _equal_copies(
    transpose: np.ndarray, divisor: int, sizes: np.ndarray, means: np.ndarray, copies: int, drift: float
) -> Space:
    """One copy has `sizes` eigenvalues equal to each of `means`, and transposes by transpose / divisor."""
    limits.require(copies, MAX_EQUAL_COPIES, "copies of one link")
    count = comb(copies + len(sizes) - 1, copies)
    limits.require(count**2, limits.MAX_COEFFICIENTS, "coefficients")
    matrix = sparse.csr_array((_symmetric_power(transpose, copies) / divisor**copies).astype(float))
    multiplicity = _symmetric_power(np.tile(sizes, (len(sizes), 1)), copies)[0].astype(float)
    strings = np.array(list(combinations_with_replacement(range(len(sizes)), copies)))
    overlaps = multiplicity * means[strings].prod(axis=1)
    layout = diagonal_layout(count)
    return Space(layout, layout, matrix, overlaps[None], multiplicity, float(drift))


def _symmetric_power(matrix: np.ndarray, copies: int) -> np.ndarray:
    """How matrix^⊗copies acts on symmetric vectors. In Python integers, as large terms cancel."""
    letters = range(len(matrix))
    power = np.ones((1, 1), dtype=object)
    shorter: dict[tuple[int, ...], int] = {(): 0}
    for count in range(1, copies + 1):
        strings = {string: i for i, string in enumerate(combinations_with_replacement(letters, count))}
        tails = power[[shorter[string[1:]] for string in strings]]
        heads = matrix[[string[0] for string in strings]].astype(object)
        power = np.zeros((len(strings), len(strings)), dtype=object)
        for letter in letters:
            columns = [strings[tuple(sorted((*string, letter)))] for string in shorter]
            power[:, columns] += heads[:, [letter]] * tails
        shorter = strings
    return power
