"""Split a unitary matrix into CNOTs and one-qubit rotations, and check the result."""

from __future__ import annotations

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from penny_locc.errors import InputError
from penny_locc.pauli.numbering import PAULIS
from penny_locc.protocol.gates import euler_angles, has_no_effect, is_named

TOLERANCE = 1e-9
ATTEMPTS = 8
GENERIC_ANGLE = 0.7
MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)


def synthesise(matrix: np.ndarray, wires: list[str]) -> list[Operator]:
    """PennyLane's quantum Shannon decomposition, with every two-qubit block verified."""
    if len(wires) == 1:
        return [qml.Rot(*euler_angles(matrix), wires=wires)]
    if len(wires) == 2:
        return _two_qubits(matrix, wires)
    return _expand(qml.ops.multi_qubit_decomposition(matrix, wires))


def _expand(ops: list[Operator]) -> list[Operator]:
    gates = []
    for op in ops:
        if isinstance(op, qml.QubitUnitary):
            gates += synthesise(np.asarray(op.data[0], dtype=complex), list(op.wires))
        elif is_named(op):
            gates.append(op)
        elif not has_no_effect(op):
            gates += _expand(op.decomposition())
    return gates


def _two_qubits(matrix: np.ndarray, wires: list[str]) -> list[Operator]:
    """PennyLane finds the fewest CNOTs, but rounds a matrix that is nearly a shorter circuit to it."""
    with np.errstate(all="ignore"):
        gates = _expand(qml.ops.two_qubit_decomposition(matrix, wires))
    for attempt in range(ATTEMPTS):
        ratio = _product(gates, wires) @ matrix.conj().T
        if np.abs(ratio - ratio[0, 0] * np.eye(4)).max() < TOLERANCE:
            return gates
        gates = _three_cnots(matrix, wires, mixing=GENERIC_ANGLE + attempt)
    raise InputError(f"The matrix on {wires} could not be split into CNOTs accurately. Give it as gates.")


def _three_cnots(matrix: np.ndarray, wires: list[str], mixing: float) -> list[Operator]:
    """The Cartan decomposition: local gates around exp(i(x·XX + y·YY + z·ZZ))."""
    magic = MAGIC.conj().T @ matrix @ MAGIC / complex(np.linalg.det(matrix)) ** 0.25
    square = magic.T @ magic
    # Its real and imaginary parts commute, so a generic mix of them has their common eigenvectors.
    right = np.linalg.eigh((np.exp(1j * mixing) * square).real)[1]
    right[:, 0] *= np.sign(np.linalg.det(right))
    phases = np.angle(np.diag(right.T @ square @ right)) / 2
    phases[0] -= phases.sum()
    left = magic @ right * np.exp(-1j * phases)
    x, y, z = (np.diag(MAGIC.conj().T @ np.kron(p, p) @ MAGIC).real @ phases / 4 for p in PAULIS[1:])
    a, b = wires
    quarter = np.pi / 2
    return [
        *_local_gates(right.T, wires),
        *(qml.RZ(-quarter, b), qml.CNOT([b, a]), qml.RZ(quarter - 2 * z, a), qml.RY(2 * x - quarter, b)),
        *(qml.CNOT([a, b]), qml.RY(quarter - 2 * y, b), qml.CNOT([b, a]), qml.RZ(quarter, a)),
        *_local_gates(left, wires),
    ]


def _local_gates(rotation: np.ndarray, wires: list[str]) -> list[Operator]:
    """A real rotation in the magic basis is a product of two one-qubit gates."""
    product = (MAGIC @ rotation @ MAGIC.conj().T).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3)
    first, _, second = np.linalg.svd(product.reshape(4, 4))
    factors = first[:, 0].reshape(2, 2), second[0].reshape(2, 2)
    return [qml.Rot(*euler_angles(u), wires=wire) for u, wire in zip(factors, wires, strict=True)]


def _product(ops: list[Operator], wires: list[str]) -> np.ndarray:
    total = np.eye(4, dtype=complex)
    for op in ops:
        total = qml.matrix(op, wire_order=wires) @ total
    return total
