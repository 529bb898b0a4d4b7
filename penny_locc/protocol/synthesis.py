"""Split a unitary matrix into CNOTs and one-qubit rotations, and check the result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

from penny_locc.errors import InputError
from penny_locc.protocol.gates import WITHOUT_EFFECT, euler_angles, is_named

TOLERANCE = 1e-9


def synthesise(matrix: np.ndarray, wires: list[str]) -> list[Any]:
    """PennyLane's quantum Shannon decomposition, with every two-qubit block verified."""
    if len(wires) == 1:
        return [qml.Rot(*euler_angles(matrix), wires=wires)]
    if len(wires) == 2:
        return _two_qubits(matrix, wires)
    return _expand(qml.ops.multi_qubit_decomposition(matrix, wires))


def _expand(ops: list[Any]) -> list[Any]:
    gates = []
    for op in ops:
        if isinstance(op, qml.QubitUnitary):
            gates += synthesise(np.asarray(op.data[0], dtype=complex), list(op.wires))
        elif is_named(op):
            gates.append(op)
        elif not isinstance(op, WITHOUT_EFFECT):
            gates += _expand(op.decomposition())
    return gates


def _two_qubits(matrix: np.ndarray, wires: list[str]) -> list[Any]:
    # PennyLane rounds a matrix that is nearly a shorter circuit to that circuit. Other local frames
    # cure degenerate eigenvectors; a generic factor, at three more CNOTs, cures the rest.
    for attempt in range(6):
        if attempt < 4:
            frames = [unitary_group.rvs(2, random_state=2 * attempt + k) for k in (0, 1)]
            first = [qml.QubitUnitary(u, wire) for u, wire in zip(frames, wires, strict=True) if attempt]
        else:
            first = qml.ops.two_qubit_decomposition(unitary_group.rvs(4, random_state=attempt), wires)
        rest = matrix @ _product(first, wires).conj().T
        with np.errstate(all="ignore"):
            gates = _expand([*first, *qml.ops.two_qubit_decomposition(rest, wires)])
        ratio = _product(gates, wires) @ matrix.conj().T
        if np.abs(ratio - ratio[0, 0] * np.eye(4)).max() < TOLERANCE:
            return gates
    raise InputError(f"The matrix on {wires} could not be split into CNOTs accurately. Give it as gates.")


def _product(ops: list[Any], wires: list[str]) -> np.ndarray:
    total = np.eye(4, dtype=complex)
    for op in ops:
        total = qml.matrix(op, wire_order=wires) @ total
    return total
