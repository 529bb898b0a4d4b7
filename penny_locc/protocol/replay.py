"""Queue steps as real PennyLane operations."""

from __future__ import annotations

from collections.abc import Iterable

import pennylane as qml
from pennylane.ops import MeasurementValue

from penny_locc.protocol.conditions import to_pennylane
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Measure, Select, Step
from penny_locc.protocol.values import Value


def replay(steps: Iterable[Step], known: dict[Value, MeasurementValue | int]) -> None:
    """Queue the steps. `known` holds the coins and the values given from outside, and gains each outcome."""
    for step in steps:
        for plain in plain_steps([step]) if isinstance(step, Select) else [step]:
            if isinstance(plain, Measure):
                known[plain.outcome] = qml.measure(plain.wire, reset=plain.reset)
            elif plain.when is None:
                qml.apply(plain.op)
            else:
                condition = to_pennylane(plain.when, known)
                if not isinstance(condition, MeasurementValue):
                    condition = bool(condition)
                qml.cond(condition, lambda op=plain.op: qml.apply(op))()
