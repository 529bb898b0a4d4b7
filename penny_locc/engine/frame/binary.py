"""Vectors over the field of two elements, as the bits of whole numbers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np


def set_bits(vector: int) -> Iterator[int]:
    """The positions of its ones, rising."""
    digits = bin(vector)[:1:-1]
    position = digits.find("1")
    while position >= 0:
        yield position
        position = digits.find("1", position + 1)


def span(basis: Sequence[int]) -> np.ndarray:
    """Every sum of the vectors. Bit k of the position says whether basis[k] is in it."""
    sums = np.zeros(1 << len(basis), np.int64)
    for k, vector in enumerate(basis):
        np.bitwise_xor(sums[: 1 << k], vector, out=sums[1 << k : 2 << k])
    return sums


def reduced_basis(vectors: Iterable[int]) -> tuple[int, ...]:
    """The basis of their span, rising, in which no vector has the highest bit of another."""
    basis: list[int] = []
    for vector in vectors:
        for known in basis:
            vector = min(vector, vector ^ known)
        if vector:
            basis = [min(known, known ^ vector) for known in basis] + [vector]
    return tuple(sorted(basis))


def affine_hull(points: np.ndarray) -> tuple[int, list[int]]:
    """An offset and a basis of the smallest affine subspace that holds the points."""
    offset, basis = int(points[0]), []
    rest = points ^ offset
    while vector := int(rest.max()):
        basis.append(vector)
        rest = np.minimum(rest, rest ^ vector)
    return offset, basis
