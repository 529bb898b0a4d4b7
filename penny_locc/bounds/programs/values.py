"""What the bounds take and return, and the checks on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.errors import InputError

INPUT_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Bound:
    """A value that no LOCC protocol exceeds, and the relaxation of LOCC that gives it."""

    value: float
    method: str


@dataclass(frozen=True)
class Bipartite:
    """A density matrix on A⊗B, with A first. Either dimension may be 1."""

    matrix: np.ndarray
    dims: tuple[int, int]

    @property
    def transposed(self) -> np.ndarray:
        """The partial transpose."""
        return self.matrix.reshape(self.dims * 2).swapaxes(1, 3).reshape(self.matrix.shape)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def checked_states(matrices: np.ndarray | Sequence[np.ndarray], name: str, size: int | None) -> np.ndarray:
    """Stack density matrices of one size, which is that of the first if `size` is None."""
    if len(matrices) == 0:
        raise InputError(f"{name}: give at least one density matrix.")
    size = size or len(np.atleast_1d(matrices[0]))
    if any(np.shape(matrix) != (size, size) for matrix in matrices):
        raise InputError(f"{name}: every density matrix must have shape ({size}, {size}).")
    stack = np.asarray(matrices, dtype=complex)
    if not np.isfinite(stack).all():
        raise InputError(f"{name}: a density matrix holds NaN or infinity.")
    hermitian = (stack + adjoint(stack)) / 2
    faults = {
        "be Hermitian": np.abs(stack - hermitian).max(),
        "have trace 1": np.abs(np.einsum("kii->k", hermitian) - 1).max(),
        "be positive": -np.linalg.eigvalsh(hermitian).min(),
    }
    for rule, fault in faults.items():
        if fault > INPUT_TOLERANCE:
            raise InputError(f"{name}: a density matrix must {rule}, and one is off by {fault:.2g}.")
    return hermitian


def checked_distribution(values: np.ndarray | Sequence[float], name: str, count: int) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.shape != (count,) or not (array >= 0).all() or not abs(array.sum() - 1) <= INPUT_TOLERANCE:
        raise InputError(f"{name} must be {count} non-negative numbers that sum to 1.")
    return array


def check_success(success: float) -> None:
    if not 0 < success <= 1 + INPUT_TOLERANCE:
        raise InputError(f"success must be above 0 and at most 1, not {success}.")


def check_count(value: int, name: str) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
