"""Rewrite steps in one- and two-qubit gates: for charging gate noise, and for export."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pennylane as qml

from penny_locc.compiler.synthesis import synthesise
from penny_locc.errors import InputError
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Step


def native_steps(steps: Iterable[Step]) -> Iterator[Step]:
    """The same program with no unitary on two or more qubits but the named two-qubit gates."""
    for step in steps:
        if len(step.wires) == 1:
            yield step
            continue
        for plain in plain_steps([step]):
            if isinstance(plain, Gate) and isinstance(plain.op, qml.QubitUnitary) and len(plain.wires) > 1:
                yield from (Gate(op, plain.when) for op in _synthesise(plain.op))
            else:
                yield plain


def _synthesise(op: qml.QubitUnitary) -> list[qml.operation.Operator]:
    """CNOTs and rotations for a matrix, checked: PennyLane's two-qubit synthesis can lose digits."""
    matrix = op.data[0]
    if is_traced(matrix):
        raise InputError(
            f"A trainable matrix on {op.wires.tolist()} cannot be split into two-qubit gates, which gate "
            "errors and coupling maps need; nor can one that jax.jit traces, as the gates depend on its "
            "numbers. Write it with rotations and CNOTs, or keep it a fixed NumPy array."
        )

    with qml.QueuingManager.stop_recording():
        return synthesise(np.asarray(matrix, dtype=complex), list(op.wires))
