"""The real Pauli basis: a state is the vector tr(ρP), a map is the matrix tr(P·Λ(Q))/2ⁿ."""

from __future__ import annotations

from functools import cache, reduce
from types import ModuleType

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
from autograd.tracer import Box
from numpy.typing import ArrayLike

from penny_locc.pauli.numbering import PAULIS
from penny_locc.protocol.arrays import Array

jax.config.update("jax_enable_x64", True)

ZERO = np.array([1.0, 0, 0, 1])
COLLAPSED = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])  # the states |0⟩ and |1⟩
REAL_PAULIS = (PAULIS * np.array([1, 1, -1j, 1])[:, None, None]).real  # Y/i in place of Y


def array_namespace(*arrays: object) -> ModuleType:
    """The NumPy that can work on these arrays. Plain numbers stay out of JAX, and need no compiling."""
    if any(isinstance(array, jax.Array) for array in arrays):
        return jnp
    return anp if any(isinstance(array, Box) for array in arrays) else np


def plain(array: Array | ArrayLike) -> Array:
    """A NumPy array, unless something is differentiating or compiling through it."""
    return array if isinstance(array, jax.core.Tracer | Box) else np.asarray(array)


def coefficients(matrix: np.ndarray) -> np.ndarray:
    """tr(M·P) for a Hermitian M and every Pauli string P, as one axis of length 4ⁿ."""
    return np.asarray(pauli_vector(matrix))


def pauli_vector(matrix: Array) -> Array:
    """As `coefficients`, for a matrix that may be traced."""
    xp = array_namespace(matrix)
    return _transform((xp.real(matrix) + xp.imag(matrix))[None], len(matrix).bit_length() - 1, 0)[0]


def transfer_matrices(kraus: Array) -> Array:
    """Maps in the Pauli basis, of shape (batch, 4^out · 4^in), from Kraus operators.

    `kraus` has shape (batch, operators, 2^out, 2^in).
    """
    xp = array_namespace(kraus)
    batch, count, rows, columns = kraus.shape
    vectors = xp.reshape(kraus, (batch, count, rows * columns))
    real, imaginary = xp.real(vectors), xp.imag(vectors)
    # Re J + Im J of the Choi matrix J. One part is symmetric and the other antisymmetric, so their
    # sum loses nothing, and all that follows is real arithmetic.
    left, right = (real + imaginary, imaginary - real), (real, imaginary)
    if count == 1:
        folded = sum(a[:, 0, :, None] * b[:, 0, None, :] for a, b in zip(left, right, strict=True))
    else:
        folded = xp.matmul(xp.swapaxes(xp.concatenate(left, axis=1), 1, 2), xp.concatenate(right, axis=1))
    return _transform(folded, rows.bit_length() - 1, columns.bit_length() - 1)


def to_matrices(vectors: Array) -> Array:
    """Operators Σ r_P·P/2ⁿ from Pauli vectors along the last axis."""
    xp = array_namespace(vectors)
    leading, qubits = vectors.shape[:-1], vectors.shape[-1].bit_length() // 2
    result = xp.transpose(xp.reshape(vectors, (-1, 4**qubits))) + 0j
    for _ in range(qubits):
        result = xp.matmul(xp.transpose(xp.reshape(result, (4, -1))), PAULIS.reshape(4, 4) / 2)
    result = xp.reshape(result, (-1,) + (2,) * (2 * qubits))
    result = xp.transpose(result, (0, *range(1, 2 * qubits + 1, 2), *range(2, 2 * qubits + 1, 2)))
    return xp.reshape(result, (*leading, 2**qubits, 2**qubits))


def _transform(folded: Array, outputs: int, inputs: int) -> Array:
    xp = array_namespace(folded)
    qubits, batch = outputs + inputs, folded.shape[0]
    # Two qubits at a time balances arithmetic against passes over memory.
    groups = [2] * (qubits // 2)
    if qubits % 2:
        groups = [*groups[:-1], min(3, qubits)]
    count = len(groups)
    result = xp.reshape(folded, (batch, *(2**g for g in groups * 2)))
    result = xp.transpose(result, (*(axis for g in range(count) for axis in (1 + g, 1 + count + g)), 0))
    for group in groups:
        result = xp.matmul(xp.transpose(xp.reshape(result, (4**group, -1))), _basis(group))
    return xp.reshape(result, (batch, -1)) * _signs(outputs, inputs)


@cache
def _basis(qubits: int) -> np.ndarray:
    strings = reduce(np.kron, [REAL_PAULIS] * qubits)
    return np.ascontiguousarray(strings.transpose(2, 1, 0).reshape(4**qubits, 4**qubits))


@cache
def _signs(outputs: int, inputs: int) -> np.ndarray:
    """The powers of i that the real basis left out, the transpose of the input, and its 1/2ⁿ."""

    def y_count(qubits: int) -> np.ndarray:
        return reduce(np.add.outer, [np.array([0, 0, 1, 0], np.int8)] * qubits, np.zeros(1, np.int8)).ravel()

    total = np.add.outer(y_count(outputs), y_count(inputs))
    return (np.array([1.0, -1, -1, 1])[total % 4] * (-1.0) ** y_count(inputs) / 2**inputs).ravel()
