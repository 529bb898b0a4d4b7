"""PennyLane's other kinds of mid-circuit operation, in terms of gates, conditions and Z measurements.

Kinds are matched by their exact class: a subclass may mean something else than its base.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import pennylane as qml
from pennylane.drawer.label import LabelledOp
from pennylane.fourier.mark import MarkedOp
from pennylane.ftqc import ParametricMidMeasure, XMidMeasure, YMidMeasure
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Conditional, Controlled, MidMeasure, PauliMeasure, Prod

from penny_locc.errors import InputError

ANNOTATIONS = (LabelledOp, MarkedOp)
ROTATED_MEASUREMENTS = (ParametricMidMeasure, XMidMeasure, YMidMeasure)


def basis_change(op: MidMeasure) -> list[Operator]:
    """The gates after which a Z measurement is this one."""
    if type(op) is MidMeasure:
        return []
    if type(op) not in ROTATED_MEASUREMENTS:
        raise InputError(
            f"{type(op).__name__} on {op.wires.tolist()} is a kind of measurement that is not understood. "
            "Write it as gates and qml.measure."
        )
    try:
        with qml.QueuingManager.stop_recording():
            return op.diagonalizing_gates()
    except NotImplementedError as error:
        raise InputError(f"The measurement of {op.wires.tolist()} is not understood: {error}") from None


def pauli_circuit(op: PauliMeasure) -> list[Operator]:
    """Gather the product on the last wire, measure that, and undo the gates: a projective measurement."""
    *others, last = op.wires
    with qml.QueuingManager.stop_recording():
        rotations = {"X": qml.Hadamard, "Y": lambda wire: qml.RX(math.pi / 2, wire)}
        pairs = zip(op.pauli_word, op.wires, strict=True)
        gates = [rotations[letter](wire) for letter, wire in pairs if letter in rotations]
        gates += [qml.CNOT([wire, last]) for wire in others]
        measurement = MidMeasure([last], postselect=op.postselect, meas_uid=op.meas_uid)
        return [*gates, measurement, *(gate.adjoint() for gate in reversed(gates))]


def hides_a_condition(op: Operator) -> bool:
    """Whether it is built from a conditional gate. Its matrix would then leave the condition out."""
    return any(isinstance(part, Conditional) or hides_a_condition(part) for part in _parts(op))


def conditions_outermost(op: Operator) -> list[Operator]:
    """The same operation, with its conditions one level further out."""
    if type(op) in (Prod, *ANNOTATIONS):
        return [op.base] if type(op) in ANNOTATIONS else list(reversed(op.operands))
    if not isinstance(op, Adjoint | Controlled):
        raise InputError(f"{op.name} holds a qml.cond. Put the condition around it instead.")
    with qml.QueuingManager.stop_recording():
        parts = [op.base] if type(op.base) is Conditional else conditions_outermost(op.base)
        return [_wrapped(part, op) for part in (reversed(parts) if isinstance(op, Adjoint) else parts)]


def _wrapped(part: Operator, like: Adjoint | Controlled) -> Operator:
    if type(part) is Conditional:
        return Conditional(part.meas_val, _wrapped(part.base, like))
    if isinstance(like, Adjoint):
        return qml.adjoint(part)
    return qml.ctrl(part, like.control_wires, like.control_values)


def _parts(op: Operator) -> Iterator[Operator]:
    for held in (getattr(op, "operands", ()), *op.hyperparameters.values()):
        items = held if isinstance(held, list | tuple) else [held]
        yield from (item for item in items if isinstance(item, Operator))
