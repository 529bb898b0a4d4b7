"""Which qubits of a gate only control it, so that a copy along one axis can stand in for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from penny_locc.pauli.numbering import PAULIS

TOLERANCE = 1e-9
X_AXIS, Y_AXIS, Z_AXIS = np.eye(3)


@dataclass(frozen=True, eq=False)
class Control:
    """The gate reads the qubit along the Bloch vector `axis`, and leaves that value along `axis_after`."""

    axis: np.ndarray
    axis_after: np.ndarray

    @property
    def turn(self) -> np.ndarray:
        return basis_along(self.axis_after) @ basis_along(self.axis).conj().T


@dataclass(frozen=True, eq=False)
class CircuitGate:
    """A gate whose wires are the numbers of a circuit's qubits, wherever those are held."""

    op: Operator

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        return tuple(self.op.wires)

    @cached_property
    def matrix(self) -> np.ndarray:
        with qml.QueuingManager.stop_recording():
            return np.asarray(qml.matrix(self.op), complex)

    @cached_property
    def controls(self) -> tuple[Control | None, ...]:
        return controls_of(self.matrix)


def controls_of(matrix: np.ndarray) -> tuple[Control | None, ...]:
    """For each qubit of a unitary; None where it is no control. CNOT has two: along Z, and along X."""
    return _controls(np.asarray(matrix, complex).tobytes(), len(matrix))


@lru_cache(maxsize=4096)
def _controls(entries: bytes, size: int) -> tuple[Control | None, ...]:
    matrix = np.frombuffer(entries, complex).reshape(size, size)
    return tuple(_control(matrix, qubit) for qubit in range(size.bit_length() - 1))


def _control(matrix: np.ndarray, qubit: int) -> Control | None:
    before, after = np.eye(2**qubit), np.eye(len(matrix) >> (qubit + 1))
    paulis = np.array([np.kron(np.kron(before, pauli), after) for pauli in PAULIS[1:]])
    images = matrix @ paulis @ matrix.conj().T
    transfer = np.einsum("jab,iba->ji", paulis, images).real / len(matrix)
    for axis in (Z_AXIS, X_AXIS, Y_AXIS, np.linalg.svd(transfer)[2][0]):
        image = transfer @ axis
        if np.abs(np.tensordot(axis, images, 1) - np.tensordot(image, paulis, 1)).max() < TOLERANCE:
            return Control(axis, image / np.linalg.norm(image))
    return None


def basis_along(axis: np.ndarray) -> np.ndarray:
    """A unitary that takes Z to the axis. It is Clifford for the axes of the Paulis."""
    across = np.hypot(axis[0], axis[1])
    phase = (axis[0] + 1j * axis[1]) / across if across > TOLERANCE else 1.0
    half_tilt = np.arctan2(across, axis[2]) / 2
    cos, sin = np.cos(half_tilt), np.sin(half_tilt)
    if across <= TOLERANCE and axis[2] > 0:
        return np.eye(2, dtype=complex)
    return np.array([[cos, sin], [phase * sin, -phase * cos]], complex)


def turned(axis: np.ndarray, unitary: np.ndarray) -> np.ndarray:
    """The Bloch vector after a one-qubit gate."""
    image = unitary @ np.tensordot(axis, PAULIS[1:], 1) @ unitary.conj().T
    return np.einsum("iab,ba->i", PAULIS[1:], image).real / 2


def is_same_axis(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() < TOLERANCE)


def carried(axis: np.ndarray, control: Control | None) -> np.ndarray | None:
    """Where a value that lay along `axis` lies after the gate; None if the gate disturbs it."""
    if control is None:
        return None
    for sign in (1, -1):
        if is_same_axis(axis, sign * control.axis):
            return sign * control.axis_after
    return None
