"""Rewrite mixed states, channels and flipped bits with extra wires, for pure-state devices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from scipy.linalg import null_space

from penny_locc.compiler.circuit import Circuit
from penny_locc.compiler.noise import GateError
from penny_locc.protocol.steps import Gate, Measure, Step, gate, outcomes
from penny_locc.protocol.values import Outcome, ReceivedBit, Value, parity, walk

Source = tuple[Sequence[str], np.ndarray]  # wires, and their density matrix


@dataclass(frozen=True)
class DeviceProgram:
    """Steps that start from |0…0⟩ and that a device can run as they stand."""

    steps: tuple[Step, ...]
    accept: tuple[Value, ...]
    observed: tuple[Value, ...]
    outputs: tuple[str, ...]

    @property
    def wires(self) -> list[str]:
        return list(dict.fromkeys([*(wire for step in self.steps for wire in step.wires), *self.outputs]))

    @property
    def outcomes(self) -> list[Outcome]:
        return outcomes(self.steps)

    @property
    def width(self) -> int:
        """Qubits once measurements are deferred: a reset or a reused wire needs a spare one."""
        last = {wire: step for step in self.steps for wire in step.wires}
        measured = [step for step in self.steps if isinstance(step, Measure)]
        reused = {
            *self.outputs,
            *(step.wire for step in measured if step.reset or last[step.wire] is not step),
        }
        return len(self.wires) + sum(step.wire in reused for step in measured)


def joint_program(circuit: Circuit, links: Iterable[Any], mixed: bool) -> DeviceProgram:
    used = {*circuit.outputs, *(wire for step in circuit.steps for wire in step.wires)}
    sources = [(link.wires, link.state) for link in links if used.intersection(link.wires)]
    return Purifier(mixed).program(sources, circuit.steps, circuit.accept, circuit.observed, circuit.outputs)


class Purifier:
    """With `mixed`, the device takes density matrices and unconditional channels as they are.

    The values in `given` come from outside, so their noise is not ours to add.
    """

    def __init__(self, mixed: bool, given: Iterable[Value] = ()) -> None:
        self._mixed = mixed
        self._steps: list[Step] = []
        self._noisy: dict[Value, Value] = {value: value for value in given}
        self._spare = (f"env{k}" for k in itertools.count())

    def program(
        self,
        sources: Iterable[Source],
        steps: Iterable[Step],
        accept: Sequence[Value],
        observed: Sequence[Value],
        outputs: Sequence[str],
    ) -> DeviceProgram:
        for wires, state in sources:
            self._prepare(list(wires), state)
        for step in steps:
            if isinstance(step, Measure):
                self._steps.append(Measure(step.wire, step.outcome, step.reset))
                self._noisy[step.outcome] = self._flipped(step.outcome, step.flip)
                continue
            step = step.reading([self._value(value) for value in step.reads])
            # default.mixed refuses a channel inside a condition.
            if isinstance(step, Gate) and step.is_channel and not (self._mixed and step.when is None):
                self._dilate(step)
            elif isinstance(step, Gate) and isinstance(step.op, GateError):
                self._steps.append(gate(qml.QubitChannel, step.op.kraus_matrices(), wires=step.wires))
            else:
                self._steps.append(step)
        accept, observed = [self._value(v) for v in accept], [self._value(v) for v in observed]
        return DeviceProgram(tuple(self._steps), tuple(accept), tuple(observed), tuple(outputs))

    def _new_wires(self, dimension: int) -> list[str]:
        return [next(self._spare) for _ in range(math.ceil(math.log2(dimension)))]

    def _prepare(self, wires: list[str], state: np.ndarray) -> None:
        weights, vectors = np.linalg.eigh(state)
        columns = (vectors * np.sqrt(np.maximum(weights, 0)))[:, weights > 1e-14]
        if self._mixed:
            kraus = [np.outer(column, row) for column in columns.T for row in np.eye(len(state))]
            self._steps.append(gate(qml.QubitChannel, kraus, wires=wires))
            return
        environment = self._new_wires(columns.shape[1])
        vector = np.pad(columns, ((0, 0), (0, 2 ** len(environment) - columns.shape[1]))).ravel()
        self._steps.append(gate(qml.StatePrep, vector / np.linalg.norm(vector), wires=wires + environment))

    def _value(self, root: Value) -> Value:
        for node in walk([root], self._noisy.__contains__):
            if node not in self._noisy:
                inputs = [self._noisy[child] for child in node.inputs]
                held = isinstance(node, ReceivedBit)
                self._noisy[node] = self._flipped(inputs[0], node.flip) if held else node.with_inputs(inputs)  # type: ignore[attr-defined]
        return self._noisy[root]

    def _flipped(self, bit: Value, chance: float) -> Value:
        if not chance:
            return bit
        (wire,), coin = self._new_wires(2), Outcome("")
        self._steps += [gate(qml.RY, 2 * math.asin(math.sqrt(chance)), wires=wire), Measure(wire, coin)]
        return parity([bit, coin])

    def _dilate(self, step: Gate) -> None:
        if isinstance(step.op, GateError):
            # A Pauli channel needs only two-qubit gates from an environment that picks the error.
            environment = self._new_wires(16)
            self._steps.append(gate(qml.StatePrep, np.sqrt(step.op.chances), wires=environment))
            errors = itertools.product(step.wires, (qml.CNOT, qml.CZ))
            for control, (wire, kind) in zip(environment, errors, strict=True):
                self._steps.append(gate(kind, wires=[control, wire], when=step.when))
            return
        kraus = np.array(step.op.kraus_matrices(), dtype=complex)
        environment = self._new_wires(len(kraus))
        isometry = np.pad(kraus, ((0, 2 ** len(environment) - len(kraus)), (0, 0), (0, 0)))
        isometry = isometry.reshape(-1, kraus.shape[-1])
        unitary = np.hstack([isometry, null_space(isometry.conj().T)])
        self._steps.append(gate(qml.QubitUnitary, unitary, wires=[*environment, *step.wires], when=step.when))
