"""A circuit as a hypergraph. A *run* is a stretch of gates that one copy of a qubit can serve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from penny_locc.library.operands import CircuitGate, carried, turned

VISIT_PAIRS = 2  # a qubit that is no control is teleported to its gate's host, and back


@dataclass
class ControlRun:
    """It takes `pairs` for each party, other than the qubit's holder, that hosts any of its `gates`."""

    qubit: int
    pairs: int
    gates: list[int] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class RunGraph:
    """`joint` are the gates on several qubits, by their positions in the circuit. Runs number them anew."""

    joint: list[int]
    runs: list[ControlRun]
    runs_of: list[list[int]]  # for each of `joint`, the run of each of its qubits


def find_runs(gates: Sequence[CircuitGate]) -> RunGraph:
    graph = RunGraph([], [], [])
    present: dict[int, tuple[int, np.ndarray]] = {}  # each qubit's run, and the axis of its value
    for position, step in enumerate(gates):
        if len(step.qubits) == 1:
            if (qubit := step.qubits[0]) in present:
                present[qubit] = present[qubit][0], turned(present[qubit][1], step.matrix)
            continue
        numbers = []
        for qubit, control in zip(step.qubits, step.controls, strict=True):
            number, axis = present.pop(qubit, (0, None))
            if axis is None or (axis := carried(axis, control)) is None:
                number, axis = len(graph.runs), None if control is None else control.axis_after
                graph.runs.append(ControlRun(qubit, VISIT_PAIRS if control is None else 1))
            if axis is not None:
                present[qubit] = number, axis
            graph.runs[number].gates.append(len(graph.joint))
            numbers.append(number)
        graph.joint.append(position)
        graph.runs_of.append(numbers)
    return graph
