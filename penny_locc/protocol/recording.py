"""Turn a PennyLane quantum function into checked, local steps."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.ops import Conditional, MeasurementValue, MidMeasure

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.conditions import ConditionReader, measurement_key
from penny_locc.protocol.gates import WITHOUT_EFFECT, decomposition, is_named
from penny_locc.protocol.operations import Accept, CoinToss
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import RESET, Gate, Measure, Step, gate, on_wires
from penny_locc.protocol.values import Coin, Outcome, Value, compute, truth

WIDEST_MATRIX = 4  # wider operators are decomposed where they can be
UNITARITY_TOLERANCE = 1e-9


def record(function: Callable[[], Any], network: Network, name: str = "protocol") -> Protocol:
    """Run a quantum function. It may return its output wires, or a guess made from outcomes."""
    with qml.queuing.AnnotatedQueue() as queue:
        returned = function()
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
    if not isinstance(returned, list | tuple | qml.wires.Wires) or not all(
        isinstance(wire, str) for wire in returned
    ):
        raise InputError(f"{name} returned {returned!r}; return a list of wires, a guess or nothing.")
    return recorder.protocol(name, outputs=tuple(returned))


class Recorder:
    """Reads a tape's operations in order, checking that each is local to one party.

    `labels` renames the tape's wires. It acts after decomposing: some templates map their wires wrongly.
    """

    def __init__(
        self, network: Network, operations: Iterable[Any], labels: Mapping[Any, str] | None = None
    ) -> None:
        self._network = network
        self._labels = dict(labels or {})
        self._outcomes: dict[Hashable, Value] = {}
        self._steps: list[Step] = []
        self._accept: list[Value] = []
        self._judge: str | None = None
        self.read = ConditionReader(self._outcomes, lambda party: network.party(party).name).read
        for op in operations:
            self._add(op, None, top_level=True)

    def protocol(self, name: str, outputs: tuple[str, ...] = (), guess: Value | None = None) -> Protocol:
        return Protocol(name, tuple(self._steps), tuple(self._accept), outputs, guess, self._judge)

    def _add(self, op: Any, when: Value | None, top_level: bool = False) -> None:
        if isinstance(op, Conditional):
            condition = truth(self.read(op.meas_val))
            self._add(op.base, condition if when is None else compute(min, when, condition), top_level)
        elif isinstance(op, Accept):
            self._herald(op, when)
        elif isinstance(op, CoinToss):
            self._outcomes[measurement_key(op)] = Coin(op.hyperparameters["probability"])
        elif isinstance(op, MidMeasure):
            self._measure(op)
        elif not isinstance(op, WITHOUT_EFFECT):
            check_local(op.name, self._wires(op), self._network)
            op = _in_double_precision(op)
            _check_parameters(op)
            if top_level and isinstance(op, qml.operation.StatePrepBase | qml.QubitDensityMatrix):
                self._prepare(op, when)
            elif _is_one_step(op):
                _check_unitary(op)
                self._steps.append(on_wires(Gate(op, when), self._labels))
            else:
                for part in decomposition(op):
                    self._add(part, when)

    def _wires(self, op: Any) -> list[str]:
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

    def _measure(self, op: Any) -> None:
        (wire,) = self._wires(op)
        outcome = Outcome(self._network.owner(wire))
        self._outcomes[measurement_key(op)] = outcome
        self._steps.append(Measure(wire, outcome, op.reset))
        if op.postselect is not None:
            if op.postselect not in (0, 1):
                raise InputError(f"postselect must be 0 or 1; got {op.postselect!r}.")
            self._accept.append(compute(lambda bit: bit == op.postselect, outcome))

    def _prepare(self, op: Any, when: Value | None) -> None:
        """Preparing a state replaces what the wires held; PennyLane's decomposition would rotate it."""
        wires = self._wires(op)
        if isinstance(op, qml.QubitDensityMatrix):
            basis = np.eye(2 ** len(wires))
            kraus = [np.outer(column, row) for column in _square_root(op.data[0], op).T for row in basis]
            self._steps.append(gate(qml.QubitChannel, kraus, wires=wires, when=when))
            return
        self._steps += [gate(qml.QubitChannel, list(RESET), wires=wire, when=when) for wire in wires]
        for part in decomposition(op):
            self._add(part, when)


def check_local(name: str, wires: Iterable[str], network: Network) -> str:
    """The one party that owns all of the wires."""
    owners = list(dict.fromkeys(network.owner(wire) for wire in wires))
    if len(owners) > 1:
        raise InputError(
            f"{name} on {list(wires)} acts on the qubits of both {owners[0]} and {owners[1]}. A gate must "
            "stay within one party: measure, and let the other party react with qml.cond."
        )
    return owners[0]


def _is_one_step(op: Any) -> bool:
    if isinstance(op, qml.operation.Channel | qml.QubitUnitary) or is_named(op):
        return True
    if not op.has_matrix and not op.has_decomposition:
        raise InputError(f"{op.name} has neither a matrix nor a decomposition, so it cannot be simulated.")
    return not op.has_decomposition or (op.has_matrix and len(op.wires) <= WIDEST_MATRIX)


def _in_double_precision(op: Any) -> Any:
    """In single precision a gate is not unitary, nor a channel complete, to the digits that we report."""
    single = [not is_traced(x) and str(getattr(x, "dtype", "")) in ("float32", "complex64") for x in op.data]
    if not any(single):
        return op
    data = [np.asarray(x) * np.float64(1) if own else x for x, own in zip(op.data, single, strict=True)]
    with qml.QueuingManager.stop_recording():
        return qml.ops.functions.bind_new_parameters(op, data)


def _check_parameters(op: Any) -> None:
    if op.batch_size is not None:
        raise InputError(f"{op.name} has a batch of parameters; a protocol takes one value for each.")
    for parameter in op.data:
        if isinstance(parameter, np.ndarray | float) and not np.isfinite(parameter).all():
            raise InputError(f"{op.name} on {op.wires.tolist()} has a parameter that is NaN or infinite.")


def _check_unitary(op: Any) -> None:
    if isinstance(op, qml.operation.Channel) or is_named(op) or any(map(is_traced, op.data)):
        return
    matrix = np.asarray(qml.matrix(op))
    fault = np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()
    if not fault <= UNITARITY_TOLERANCE:
        raise InputError(
            f"{op.name} on {op.wires.tolist()} is not unitary: U·U† is off the identity by {fault:.2g}. "
            "For a filter, use an ancilla, qml.measure and locc.accept."
        )


def _square_root(matrix: Any, op: Any) -> np.ndarray:
    if is_traced(matrix):
        raise InputError("QubitDensityMatrix cannot be differentiated; prepare the state with gates.")
    matrix = np.asarray(matrix, dtype=complex)
    weights, vectors = np.linalg.eigh(matrix)
    if max(-weights[0], abs(weights.sum() - 1), np.abs(matrix - matrix.conj().T).max()) > 1e-9:
        raise InputError(f"QubitDensityMatrix on {op.wires.tolist()} is not a state.")
    return vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
