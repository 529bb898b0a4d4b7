"""Bell-diagonal and isotropic states, whose symmetry makes every block a single number."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import diagonal_layout
from penny_locc.bounds.programs.program import EPSILON
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE
from penny_locc.bounds.symmetry.space import Space

MAX_EQUAL_COPIES = 100


def bell_weights(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The sorted weights of a nearby state that is Bell-diagonal in some local basis, and its distance.

    A two-qubit state has that form exactly when both marginals are maximally mixed (Horodecki and
    Horodecki, 1996), and local unitaries put the weights in any order.
    """
    tensor, half = matrix.reshape(2, 2, 2, 2), np.eye(2) / 2
    local = np.kron(np.einsum("abcb->ac", tensor) - half, half)
    local += np.kron(half, np.einsum("abad->bd", tensor) - half)
    distance = np.abs(np.linalg.eigvalsh(local)).sum() + 16 * EPSILON
    return np.linalg.eigvalsh(matrix - local), float(distance)


def bell_diagonal_space(links: list[tuple[np.ndarray, float]]) -> Space:
    """The space for copies of one Bell-diagonal state, each as `bell_weights` gives it.

    Bell states of equal weight share a number, and so do strings of them that differ only in order.
    """
    limits.require(len(links), MAX_EQUAL_COPIES, "copies of one link")
    first = links[0][0]
    classes = np.split(first, np.flatnonzero(np.diff(first) > NEGLIGIBLE) + 1)
    sizes = np.array([len(members) for members in classes])
    means = np.array([members.mean() for members in classes])
    drift = sum(distance + np.abs(weights - np.repeat(means, sizes)).sum() for weights, distance in links)
    count = comb(len(links) + len(sizes) - 1, len(links))
    limits.require(count**2, limits.MAX_COEFFICIENTS, "coefficients")

    # The partial transpose of Σ xᵢ Φᵢ has the eigenvalues ½ Σ x − xᵢ.
    transpose = _symmetric_power(sizes - 2 * np.eye(len(sizes), dtype=int), len(links)) / 2 ** len(links)
    multiplicity = _symmetric_power(np.tile(sizes, (len(sizes), 1)), len(links))[0].astype(float)
    strings = np.array(list(combinations_with_replacement(range(len(sizes)), len(links))))
    overlaps = multiplicity * means[strings].prod(axis=1)
    layout = diagonal_layout(count)
    matrix = sparse.csr_array(transpose.astype(float))
    return Space(layout, layout, matrix, overlaps[None], multiplicity, float(drift))


def maximally_entangled_space(dimension: int) -> Space:
    """The operators x₀ Φ + x₁ (1 − Φ), for the maximally entangled state Φ."""
    layout = diagonal_layout(2)
    transpose = sparse.csr_array(np.array([[1, dimension - 1], [-1, dimension + 1]]) / dimension)
    return Space(layout, layout, transpose, np.array([[1.0, 0.0]]), np.array([1.0, dimension**2 - 1.0]))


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
