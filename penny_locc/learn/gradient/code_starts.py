"""Stabiliser codes as starts: a discrete search finds narrow optima that random unitaries miss.

A Pauli string on n qubits is one integer, its X bits above its Z bits. A code for one qubit is n − 1
commuting checks followed by its two logical operators.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from penny_locc.learn.gradient.optimiser import orthonormal
from penny_locc.network.linalg import PAULIS

STEPS = 2000
TEMPERATURE = 0.05
_BY_BITS = PAULIS[[0, 3, 1, 2]]  # indexed by 2x + z


def annealed_code(pairs: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Two orthonormal rows that span a code which suits the pairs' Pauli errors, seen from Φ+."""
    n, bell = len(pairs), _BY_BITS.reshape(4, 4) / np.sqrt(2)
    chances = [np.einsum("ki,ij,kj->k", bell.conj(), pair, bell).real.reshape(2, 2) for pair in pairs]
    errors = reduce(np.kron, chances).ravel()
    code = np.array([*(1 << k for k in range(n)), 1 << (2 * n - 1)])
    for string in rng.integers(4**n, size=4 * n):
        code = _turned(code, string, n)
    best, loss = code, _log_infidelity(code, errors)
    least = loss
    for _ in range(STEPS):
        qubits = int(np.sum(1 << rng.choice(n, 2, replace=False)))
        trial = _turned(code, rng.integers(4**n) & (qubits << n | qubits), n)
        if (found := _log_infidelity(trial, errors)) < loss + rng.exponential(TEMPERATURE):
            code, loss = trial, found
        if loss < least:
            best, least = code, loss
    return _rows(best[:-2], n, rng)


def _turned(code: np.ndarray, string: int, n: int) -> np.ndarray:
    """After a quarter turn about the string, which multiplies what anticommutes with it."""
    swapped = string >> n | (string & (2**n - 1)) << n
    return code ^ string * (np.bitwise_count(code & swapped) & 1).astype(np.int64)


def _log_infidelity(code: np.ndarray, errors: np.ndarray) -> float:
    """Errors that the code's operators generate go unseen, and only those of the checks do no harm."""
    unseen = errors[reduce(lambda span, string: np.append(span, span ^ string), code, np.zeros(1, np.int64))]
    return float(np.log((unseen[len(unseen) // 4 :].sum() + 1e-12) / (unseen.sum() + 1e-12)))


def _rows(checks: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    rows = rng.normal(size=(2, 2**n)) + 1j * rng.normal(size=(2, 2**n))
    for check in checks:
        factors = [_BY_BITS[2 * (check >> (n + k) & 1) + (check >> k & 1)] for k in reversed(range(n))]
        rows = rows + rows @ reduce(np.kron, factors)
    return orthonormal(rows[None])[0]
