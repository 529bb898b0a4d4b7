"""Qudits in qubits: a holder's d levels are the lowest d of ⌈log₂ d⌉ qubits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np


def qubits_for(dimension: int) -> int:
    return (dimension - 1).bit_length()


def used_levels(dimensions: Sequence[int]) -> np.ndarray:
    """The index among the qubits' basis states of each basis state of the qudits."""
    padded = [2 ** qubits_for(dimension) for dimension in dimensions]
    every = np.arange(math.prod(padded)).reshape(padded)
    return every[tuple(slice(dimension) for dimension in dimensions)].ravel()


def in_qubits(array: np.ndarray, dimensions: Sequence[int]) -> np.ndarray:
    """A vector or matrix of qudits, with zeros for the spare levels."""
    size = 2 ** sum(map(qubits_for, dimensions))
    if size == len(array):
        return array
    padded = np.zeros((size,) * array.ndim, dtype=array.dtype)
    padded[np.ix_(*[used_levels(dimensions)] * array.ndim)] = array
    return padded


def in_true_dimension(array: np.ndarray, dimensions: Sequence[int]) -> np.ndarray:
    """A vector or matrix of qubits, without the spare levels."""
    if len(array) == math.prod(dimensions):
        return array
    return array[np.ix_(*[used_levels(dimensions)] * array.ndim)]


def even_qubits(size: int, holders: int) -> tuple[int, ...] | None:
    """The dimensions that give every holder the same whole number of qubits, if the size allows it."""
    share = (size.bit_length() - 1) // holders
    return (2**share,) * holders if share > 0 and size == 2 ** (share * holders) else None


def splits(size: int, holders: int) -> Iterator[tuple[int, ...]]:
    """Every way to give each holder two or more levels."""
    if holders == 1:
        if size > 1:
            yield (size,)
        return
    for first in range(2, size // 2 + 1):
        if size % first == 0:
            yield from ((first, *rest) for rest in splits(size // first, holders - 1))


def ghz_ket(dimensions: Sequence[int]) -> np.ndarray:
    """Σ|k, k, …⟩ over the levels that all holders have, normalised, in the true dimension."""
    rank = min(dimensions)
    ket = np.zeros(dimensions)
    ket[(np.arange(rank),) * len(dimensions)] = 1 / np.sqrt(rank)
    return ket.ravel()
