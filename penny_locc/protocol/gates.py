"""The gates that a saved protocol may hold, and other steps rewritten in them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from penny_locc.protocol.arrays import Array, is_traced
from penny_locc.protocol.steps import Gate, Measure, Select, Step, gate
from penny_locc.protocol.values import Value

# The gates that a saved protocol may name. Each two-qubit one counts as one native gate.
NAMED_GATES = {
    name: getattr(qml, name)
    for name in (
        *("PauliX", "PauliY", "PauliZ", "Hadamard", "S", "T", "SX"),
        *("RX", "RY", "RZ", "PhaseShift", "Rot", "U1", "U2", "U3"),
        *("CNOT", "CY", "CZ", "CH", "ISWAP", "ECR", "CRX", "CRY", "CRZ", "ControlledPhaseShift"),
        *("IsingXX", "IsingYY", "IsingZZ", "IsingXY"),
    )
}
WITHOUT_EFFECT = (qml.Barrier, qml.Identity, qml.GlobalPhase, qml.WireCut, qml.Snapshot)
IDENTITY_TOLERANCE = 1e-14
DECOMPOSITION_TOLERANCE = 1e-9


def is_named(op: Operator) -> bool:
    return type(op) is NAMED_GATES.get(op.name)


def is_foreign(op: Operator) -> bool:
    """Whether it is a user's own class, whose decomposition may be only inherited. Its matrix decides."""
    return not type(op).__module__.startswith("pennylane.")


def has_no_effect(op: Operator) -> bool:
    """By its exact class: a subclass may do something."""
    if type(op) in WITHOUT_EFFECT:
        return True
    return isinstance(op, qml.ops.Adjoint | qml.ops.Pow) and has_no_effect(op.base)


def plain_steps(steps: Iterable[Step]) -> Iterator[Gate | Measure]:
    """The same program in measurements, channels, named gates and QubitUnitary alone."""
    for step in steps:
        if isinstance(step, Measure):
            yield step
        elif isinstance(step, Select):
            for history, matrix in enumerate(step.matrices):
                yield from _matrix_gate(matrix, step.wires, step.history_is(history))
        else:
            yield from _plain_gates(step)


def euler_angles(matrix: np.ndarray) -> tuple[float, float, float]:
    """(φ, θ, ω) with matrix = Rot(φ, θ, ω) up to a phase."""
    (a, _), (b, _) = matrix / np.sqrt(complex(np.linalg.det(matrix)))
    total, difference = -2 * np.angle(a), 2 * np.angle(b)
    tilt = 2 * np.arctan2(abs(b), abs(a))
    return float(total - difference) / 2, float(tilt), float(total + difference) / 2


def _matrix_gate(matrix: Array, wires: tuple[str, ...], when: Value | None) -> Iterator[Gate]:
    if not is_traced(matrix) and _is_phase(matrix, IDENTITY_TOLERANCE):
        return
    if is_traced(matrix) or len(wires) > 1:
        yield gate(qml.QubitUnitary, matrix, wires=wires, when=when)
    else:
        yield gate(qml.Rot, *euler_angles(np.asarray(matrix)), wires=wires, when=when)


def _is_phase(matrix: Array, tolerance: float) -> bool:
    return np.allclose(matrix, matrix[0, 0] * np.eye(len(matrix)), rtol=0, atol=tolerance)


def _plain_gates(step: Gate) -> Iterator[Gate]:
    op = step.op
    if has_no_effect(op):
        return
    if step.is_channel or is_named(op) or type(op) is qml.QubitUnitary:
        yield step
    elif len(op.wires) > 1 and _has_true_decomposition(op):
        for part in decomposition(op):
            yield from _plain_gates(Gate(part, step.when))
    else:
        yield from _matrix_gate(qml.matrix(op), step.wires, step.when)


def _has_true_decomposition(op: Operator) -> bool:
    if not (op.has_decomposition and is_foreign(op) and op.has_matrix) or any(map(is_traced, op.data)):
        return op.has_decomposition
    parts = decomposition(op)
    if any(type(part) is type(op) for part in parts):
        return False
    ratio = qml.matrix(qml.tape.QuantumScript(parts), wire_order=op.wires) @ op.matrix().conj().T
    return _is_phase(ratio, DECOMPOSITION_TOLERANCE)


def decomposition(op: Operator) -> list[Operator]:
    with qml.QueuingManager.stop_recording():
        return list(op.decomposition())
