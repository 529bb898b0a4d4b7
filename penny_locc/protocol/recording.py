"""Turn a PennyLane quantum function into checked, local steps."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Conditional, MeasurementValue, MidMeasure, PauliMeasure

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.checks import (
    check_local,
    check_parameters,
    check_physical,
    square_root,
    with_plain_parameters,
)
from penny_locc.protocol.conditions import ConditionReader, measurement_key
from penny_locc.protocol.content import StageMark
from penny_locc.protocol.gates import decomposition, has_no_effect, is_foreign, is_named
from penny_locc.protocol.operations import Accept, CoinToss, StageEnd
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import RESET, Gate, Measure, Step, TracedState, gate, on_wires
from penny_locc.protocol.transforms import call_following_outputs, is_wire_list
from penny_locc.protocol.translation import (
    ANNOTATIONS,
    basis_change,
    conditions_outermost,
    hides_a_condition,
    pauli_circuit,
)
from penny_locc.protocol.values import Coin, Outcome, Value, compute, equal, possible, truth

WIDEST_MATRIX = 4  # wider operators are decomposed where they can be


def record(function: Callable[[], object], network: Network, name: str = "protocol") -> Protocol:
    """Run a quantum function. It may return its output wires, or a guess made from outcomes."""
    with qml.queuing.AnnotatedQueue() as queue:
        returned = call_following_outputs(function, name)
    tape = qml.tape.QuantumScript.from_queue(queue)
    if tape.measurements:
        raise InputError(
            f"{name} ends in {tape.measurements[0]}. A protocol returns its output wires, its guess or "
            "nothing: the task makes the final measurement."
        )
    recorder = Recorder(network, tape.operations)
    if isinstance(returned, MeasurementValue):
        return recorder.protocol(name, guess=recorder.read(returned))
    if returned is None or isinstance(returned, qml.operation.Operator):
        return recorder.protocol(name)
    if not is_wire_list(returned):
        raise InputError(f"{name} returned {returned!r}; return a list of wires, a guess or nothing.")
    return recorder.protocol(name, outputs=tuple(returned))


class Recorder:
    """Reads a tape's operations in order, checking that each is local to one party.

    `labels` renames the tape's wires. It acts after decomposing: some templates map their wires wrongly.
    """

    def __init__(
        self, network: Network, operations: Iterable[Operator], labels: Mapping[Any, str] | None = None
    ) -> None:
        self._network = network
        self._labels: dict[str, str] = dict(labels or {})
        self._outcomes: dict[Hashable, Value] = {}
        self._steps: list[Step] = []
        self._accept: list[Value] = []
        self._judge: str | None = None
        self._stages: list[StageMark] = []
        self.read = ConditionReader(self._outcomes, lambda party: network.party(party).name).read
        self._first_half: tuple[MidMeasure, Value] | None = None  # of a cond_measure
        for op in operations:
            self._add(op, None, top_level=True)
        self._expect_no_half()

    def protocol(self, name: str, outputs: tuple[str, ...] = (), guess: Value | None = None) -> Protocol:
        steps, accept = tuple(self._steps), tuple(self._accept)
        return Protocol(name, steps, accept, outputs, guess, self._judge, stages=tuple(self._stages))

    def _add(self, op: Operator, when: Value | None, top_level: bool = False) -> None:
        if type(op) is Conditional:
            condition = truth(self.read(op.meas_val))
            self._add(op.base, condition if when is None else compute(min, when, condition), top_level)
            return
        if isinstance(op, MidMeasure) and when is not None:
            self._measure_in_either_basis(op, when)
            return
        self._expect_no_half()
        if isinstance(op, MidMeasure):
            self._add_all(rotation := basis_change(op), None)
            self._measure(op, bool(rotation))
        elif type(op) is Accept:
            self._herald(op, when)
        elif type(op) is CoinToss:
            self._outcomes[measurement_key(op)] = Coin(op.hyperparameters["probability"])
        elif type(op) is StageEnd:
            self._mark(op)
        elif type(op) is PauliMeasure:
            check_local("pauli_measure", self._wires(op), self._network)
            self._add_all(pauli_circuit(op), when)
        elif isinstance(op, Conditional | PauliMeasure):
            raise InputError(f"{type(op).__name__} is not understood. Use qml.cond and qml.measure.")
        elif type(op) in ANNOTATIONS:
            self._add(op.base, when, top_level)
        elif hides_a_condition(op):
            self._add_all(conditions_outermost(op), when)
        elif not has_no_effect(op):
            self._add_operation(op, when, top_level)

    def _add_all(self, operations: Iterable[Operator], when: Value | None) -> None:
        for op in operations:
            self._add(op, when)

    def _add_operation(self, op: Operator, when: Value | None, top_level: bool) -> None:
        check_local(op.name, self._wires(op), self._network)
        op = with_plain_parameters(op)
        check_parameters(op)
        if top_level and isinstance(op, qml.QubitDensityMatrix):
            self._prepare_mixed(op, when)
        elif _is_one_step(op):
            check_physical(op)
            self._steps.append(on_wires(Gate(op, when), self._labels))
        else:
            if top_level and isinstance(op, qml.operation.StatePrepBase):
                # Preparing a state replaces what the wires held; the decomposition alone would rotate it.
                self._steps += [
                    gate(qml.QubitChannel, list(RESET), wires=w, when=when) for w in self._wires(op)
                ]
            self._add_all(decomposition(op), when)

    def _wires(self, op: Operator) -> list[str]:
        return [self._labels.get(wire, wire) for wire in op.wires]

    def _herald(self, op: Accept, when: Value | None) -> None:
        condition = truth(self.read(op.hyperparameters["condition"]))
        if when is not None:
            condition = compute(lambda applies, holds: holds or not applies, when, condition)
        self._accept.append(condition)
        if op.hyperparameters["by"] is not None:
            judge = self._network.party(op.hyperparameters["by"]).name
            if self._judge not in (None, judge):
                raise InputError(f"One party works out the accept rule; got {self._judge} and {judge}.")
            self._judge = judge

    def _mark(self, op: StageEnd) -> None:
        measured = (self._outcomes.get(key) for key in op.hyperparameters["measurements"])
        outcomes = tuple(dict.fromkeys(value for value in measured if isinstance(value, Outcome)))
        self._stages.append(StageMark(outcomes, op.hyperparameters["cutoff"]))

    def _measure(self, op: MidMeasure, is_rotated: bool) -> None:
        (wire,) = self._wires(op)
        outcome = Outcome(self._network.owner(wire))
        self._outcomes[measurement_key(op)] = outcome
        self._steps.append(Measure(wire, outcome, op.reset, spends=is_rotated and not op.reset))
        if op.postselect is not None:
            if op.postselect not in (0, 1):
                raise InputError(f"postselect must be 0 or 1; got {op.postselect!r}.")
            self._accept.append(compute(lambda bit: bit == op.postselect, outcome))

    def _measure_in_either_basis(self, op: MidMeasure, when: Value) -> None:
        """`cond_measure` queues two measurements of one wire, under opposite conditions."""
        if self._first_half is None:
            self._first_half = op, when
            return
        first, condition = self._first_half
        alike = (first.wires, first.reset, first.postselect) == (op.wires, op.reset, op.postselect)
        if alike and possible(equal(condition, when)) == [0]:
            self._first_half = None
        self._expect_no_half()
        rotations = basis_change(first), basis_change(op)
        self._add_all(rotations[0], condition)
        self._add_all(rotations[1], when)
        self._measure(op, any(rotations))
        self._outcomes[measurement_key(first)] = self._outcomes[measurement_key(op)]

    def _expect_no_half(self) -> None:
        if self._first_half is not None:
            raise InputError(
                f"The measurement of {self._wires(self._first_half[0])} is made only under a condition. "
                "Always measure, and make the gates before it conditional."
            )

    def _prepare_mixed(self, op: qml.QubitDensityMatrix, when: Value | None) -> None:
        wires = self._wires(op)
        if np.shape(op.data[0]) != (2 ** len(wires),) * 2:
            raise InputError(
                f"QubitDensityMatrix on {wires} needs a matrix of {2 ** len(wires)} rows and columns."
            )
        if is_traced(op.data[0]):
            self._steps.append(gate(TracedState, op.data[0], wires=wires, when=when))
            return
        kraus = [np.outer(column, row) for column in square_root(op).T for row in np.eye(2 ** len(wires))]
        self._steps.append(gate(qml.QubitChannel, kraus, wires=wires, when=when))


def _is_one_step(op: Operator) -> bool:
    if isinstance(op, qml.operation.Channel | qml.QubitUnitary) or is_named(op):
        return True
    if not op.has_matrix and not op.has_decomposition:
        raise InputError(f"{op.name} has neither a matrix nor a decomposition, so it cannot be simulated.")
    if isinstance(op, qml.operation.StatePrepBase) and op.has_decomposition:
        return False
    return not op.has_decomposition or (op.has_matrix and (len(op.wires) <= WIDEST_MATRIX or is_foreign(op)))
