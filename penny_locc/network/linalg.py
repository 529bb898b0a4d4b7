"""Density matrices by qubit position. Position 0 is the most significant bit."""

from collections.abc import Sequence

import numpy as np

BELL_PAIR = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2


def qubit_count(matrix: np.ndarray) -> int:
    return len(matrix).bit_length() - 1


def permute_qubits(matrix: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Reorder qubits, so that qubit `i` of the result is qubit `order[i]` of `matrix`."""
    n = qubit_count(matrix)
    axes = [*order, *(n + qubit for qubit in order)]
    return matrix.reshape((2,) * 2 * n).transpose(axes).reshape(matrix.shape)


def partial_transpose(matrix: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    n = qubit_count(matrix)
    axes = list(range(2 * n))
    for qubit in qubits:
        axes[qubit], axes[n + qubit] = n + qubit, qubit
    return matrix.reshape((2,) * 2 * n).transpose(axes).reshape(matrix.shape)


def apply_to_factor(matrix: np.ndarray, kraus: np.ndarray, before: int) -> np.ndarray:
    """Σ K ρ K† on the tensor factor that follows one of dimension `before`."""
    levels = kraus.shape[-1]
    blocks = matrix.reshape((before, levels, len(matrix) // (before * levels)) * 2)
    if levels == 2:
        transfer = np.einsum("kab,kcd->acbd", kraus, kraus.conj())
        return np.einsum("acbd,ibjldm->iajlcm", transfer, blocks).reshape(matrix.shape)
    terms = (np.einsum("ab,ibjldm,cd->iajlcm", k, blocks, k.conj(), optimize=True) for k in kraus)
    return sum(terms, np.zeros(blocks.shape)).reshape(matrix.shape)


def projector(vector: np.ndarray) -> np.ndarray:
    return np.outer(vector, vector.conj())


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def read_only(array: np.ndarray) -> np.ndarray:
    """A complex copy that cannot be written to."""
    copy = np.array(array, dtype=complex, order="C")
    copy.setflags(write=False)
    return copy
