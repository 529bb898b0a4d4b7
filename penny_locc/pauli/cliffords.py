"""One-qubit Clifford gates, by what they do to the Paulis. A negative Pauli carries a sign."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from penny_locc.pauli.numbering import PAULIS, X, Y, Z

Rotation = tuple[int, int, int]  # the images of X, Y and Z under conjugation
IDENTITY: Rotation = (X, Y, Z)
GATES: dict[str, Rotation] = {
    "Hadamard": (Z, -Y, X),
    "S": (Y, -X, Z),
    "SX": (X, Z, -Y),
    "PauliX": (X, -Y, -Z),
    "PauliZ": (-X, -Y, Z),
    "PauliY": (-X, Y, -Z),
}
PAULI_GATES = {X: "PauliX", Z: "PauliZ", Y: "PauliY"}
# The gate that exchanges two axes, by the axis that it leaves.
EXCHANGES = {Y: "Hadamard", Z: "S", X: "SX"}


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
    return conjugate(rotation[0]), -conjugate(rotation[1]), conjugate(rotation[2])


@cache
def shortest_gates() -> dict[Rotation, tuple[str, ...]]:
    """For each of the 24 rotations, the fewest named gates that make it."""
    shortest: dict[Rotation, tuple[str, ...]] = {}
    for length in range(4):
        for names in itertools.product(GATES, repeat=length):
            total = IDENTITY
            for name in names:
                total = after(GATES[name], total)
            shortest.setdefault(total, names)
    return shortest


@cache
def permutations() -> tuple[Rotation, ...]:
    """One rotation for each of the six orders of the axes, the identity first."""
    by_axes: dict[tuple[int, ...], Rotation] = {}
    for rotation in shortest_gates():
        by_axes.setdefault(tuple(map(abs, rotation)), rotation)
    return tuple(by_axes.values())


def turning(source: int, onto: int) -> Rotation:
    """The first of `permutations` that takes one axis onto another."""
    return next(rotation for rotation in permutations() if abs(image(rotation, source)) == onto)


def as_rotation(unitary: np.ndarray) -> Rotation | None:
    """None if the unitary is no Clifford gate."""
    axes = PAULIS[1:]
    overlaps = np.einsum("qab,pba->pq", axes, unitary @ axes @ unitary.conj().T).real / 2
    if np.abs(overlaps - overlaps.round()).max() > 1e-13:
        return None
    x, y, z = (overlaps.round() @ (X, Y, Z)).astype(int).tolist()
    return x, y, z
