"""A gate as a product of smaller ones: exactly where it is one, and else as nearly as can be."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

from penny_locc.library.operands import TOLERANCE, CircuitGate
from penny_locc.network.linalg import nearest_unitary

FIT_STARTS = 12
FIT_SWEEPS = 300
CONVERGED = 1e-14


def independent_parts(matrix: np.ndarray, qubits: Sequence[int] = ()) -> list[CircuitGate]:
    """The finest factors of a unitary on `qubits`, which are by default 0, 1, …."""
    count = len(matrix).bit_length() - 1
    qubits = qubits or range(count)
    for size in range(1, count // 2 + 1):
        for inside in itertools.combinations(range(count), size):
            sides = inside, tuple(k for k in range(count) if k not in inside)
            axes = [k + shift for side in sides for shift in (0, count) for k in side]
            across = matrix.reshape([2] * (2 * count)).transpose(axes).reshape(4**size, -1)
            left, weights, right = np.linalg.svd(across, full_matrices=False)
            if weights[1] < TOLERANCE:
                return [
                    part
                    for side, factor in zip(sides, (left[:, 0], right[0]), strict=True)
                    for part in independent_parts(
                        nearest_unitary(factor.reshape(2 ** len(side), -1)), [qubits[k] for k in side]
                    )
                ]
    with qml.QueuingManager.stop_recording():
        return [CircuitGate(qml.QubitUnitary(matrix, wires=list(qubits)))]


def best_local_gates(
    matrix: np.ndarray, holders: Sequence[str], ends: Sequence[str]
) -> dict[str, np.ndarray]:
    """A unitary for each party, from its inputs to its outputs, whose product overlaps most with the gate."""
    parties, count = list(dict.fromkeys(holders)), len(holders)
    axes = [
        k + shift
        for party in parties
        for shift, owners in ((0, ends), (count, holders))
        for k in range(count)
        if owners[k] == party
    ]
    sizes = [2 ** holders.count(party) for party in parties]
    tensor = matrix.reshape([2] * (2 * count)).transpose(axes).reshape([size**2 for size in sizes])
    rng = np.random.default_rng(0)
    starts = [[np.eye(size) for size in sizes]]
    starts += [[unitary_group.rvs(size, random_state=rng) for size in sizes] for _ in range(FIT_STARTS)]
    fits = [_fitted(tensor, start) for start in starts]
    return dict(zip(parties, max(fits, key=lambda fit: round(fit[0], 11))[1], strict=True))


def _fitted(tensor: np.ndarray, unitaries: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """Improve one at a time."""
    overlap = 0.0
    for _ in range(FIT_SWEEPS):
        before = overlap
        for k, present in enumerate(unitaries):
            rest = np.moveaxis(tensor, k, -1)
            for other in unitaries[:k] + unitaries[k + 1 :]:
                rest = np.tensordot(other.conj().ravel(), rest, 1)
            unitaries[k] = nearest_unitary(rest.reshape(present.shape))
            overlap = abs(np.vdot(unitaries[k], rest))
        if overlap - before < CONVERGED:
            break
    return overlap, unitaries
