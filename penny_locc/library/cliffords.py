"""One-qubit Paulis as small integers, and one-qubit Clifford gates by what they do to them.

A Pauli is X = 1, Z = 2 or Y = 3, so that a product is an exclusive or. A negative number carries a sign.
"""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from penny_locc.network.linalg import PAULIS

X, Z, Y = 1, 2, 3
PAULI_MATRICES = PAULIS[[0, 1, 3, 2]]

Rotation = tuple[int, int, int]  # the images of X, Z and Y under conjugation
IDENTITY: Rotation = (X, Z, Y)
GATES: dict[str, Rotation] = {
    "Hadamard": (Z, X, -Y),
    "S": (Y, Z, -X),
    "SX": (X, -Y, Z),
    "PauliX": (X, -Z, -Y),
    "PauliZ": (-X, Z, -Y),
    "PauliY": (-X, -Z, Y),
}
PAULI_GATES = {X: "PauliX", Z: "PauliZ", Y: "PauliY"}
# The gate that exchanges two axes, by the axis that it leaves.
EXCHANGES = {Y: "Hadamard", Z: "S", X: "SX"}


def anticommute(first: int, second: int) -> bool:
    return first != 0 and second != 0 and first != second


def image(rotation: Rotation, pauli: int) -> int:
    return rotation[pauli - 1] if pauli > 0 else -rotation[-pauli - 1]


def after(later: Rotation, earlier: Rotation) -> Rotation:
    return image(later, earlier[0]), image(later, earlier[1]), image(later, earlier[2])


@cache
def inverse(rotation: Rotation) -> Rotation:
    return next(other for other in shortest_gates() if after(other, rotation) == IDENTITY)


def conjugate(pauli: int) -> int:
    """The complex conjugate: what Bob does to mirror Alice across Φ+."""
    return -pauli if abs(pauli) == Y else pauli


def mirrored(rotation: Rotation) -> Rotation:
    return conjugate(rotation[0]), conjugate(rotation[1]), -conjugate(rotation[2])


@cache
def shortest_gates() -> dict[Rotation, tuple[str, ...]]:
    """For each of the 24 rotations, the fewest named gates that make it."""
    found: dict[Rotation, tuple[str, ...]] = {}
    for length in range(4):
        for names in itertools.product(GATES, repeat=length):
            total = IDENTITY
            for name in names:
                total = after(GATES[name], total)
            found.setdefault(total, names)
    return found


@cache
def permutations() -> tuple[Rotation, ...]:
    """One rotation for each of the six orders of the axes, the identity first."""
    by_axes: dict[tuple[int, ...], Rotation] = {}
    for rotation in shortest_gates():
        by_axes.setdefault(tuple(map(abs, rotation)), rotation)
    return tuple(by_axes.values())


def as_rotation(unitary: np.ndarray) -> Rotation | None:
    """None if the unitary is no Clifford gate."""
    axes = PAULI_MATRICES[1:]
    overlaps = np.einsum("qab,pba->pq", axes, unitary @ axes @ unitary.conj().T).real / 2
    if np.abs(overlaps - overlaps.round()).max() > 1e-13:
        return None
    x, z, y = (overlaps.round() @ (X, Z, Y)).astype(int).tolist()
    return x, z, y
