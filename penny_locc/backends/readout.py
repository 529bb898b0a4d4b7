"""Run a program on a device and turn what comes back into the engine's kind of statistics."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from scipy.linalg import hadamard

from penny_locc.backends.purification import DeviceProgram
from penny_locc.backends.targets import PURE_SIMULATORS, DeviceSpec
from penny_locc.compiler.decomposition import native_steps
from penny_locc.engine.pauli import transfer_matrices
from penny_locc.protocol.gates import decomposition
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import Gate, Measure, Step, gate, outcomes
from penny_locc.protocol.values import Outcome, Value, sizes, tabulate

PauliSetting = tuple[int, ...]  # a Pauli for each output: 1, 2, 3 for X, Y, Z


class Readout:
    """The circuits for one program: one that returns its state, or one for each Pauli setting."""

    def __init__(self, program: DeviceProgram, target: DeviceSpec, needed: np.ndarray | None = None) -> None:
        self.program, self.target = program, target
        self._needed = needed
        self._sorting: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def circuits(self) -> int:
        if self.target.gives_state:
            return 1
        return 3 ** len(self.program.outputs) if self._needed is None else len(self._settings())

    def run(self, seed: int | None) -> list[np.ndarray]:
        """A state, or the frequencies of all bits under each setting."""
        steps = _portable(self.program.steps, self.target)
        if self.target.gives_state:
            return self._run_for_state(steps)
        tapes = [
            self._sampling_tape([*steps, *self._final_readings(setting)]) for setting in self._settings()
        ]
        return [np.asarray(result, dtype=float).ravel() for result in self._execute(tapes, seed)]

    def statistics(self, results: Sequence[np.ndarray]) -> np.ndarray:
        """Shape (*observed, 4^outputs), jointly with acceptance. Paulis not asked for are 0."""
        if self.target.gives_state:
            return results[0]
        qubits = len(self.program.outputs)
        total, counts = np.zeros((math.prod(sizes(self.program.observed)), 4**qubits)), np.zeros(4**qubits)
        for setting, frequencies in zip(self._settings(), results, strict=True):
            strings = reduce(
                lambda found, pauli: np.add.outer(4 * found, [0, pauli]), setting, np.zeros(1, int)
            )
            total[:, strings.ravel()] += self._sort(frequencies.reshape(-1, 2**qubits)) @ hadamard(2**qubits)
            counts[strings.ravel()] += 1
        return (total / np.maximum(counts, 1)).reshape(*sizes(self.program.observed), -1)

    def _settings(self) -> list[PauliSetting]:
        qubits = len(self.program.outputs)
        if self._needed is None:
            return list(itertools.product((1, 2, 3), repeat=qubits))
        settings: list[PauliSetting] = []
        strings = np.argwhere(self._needed.reshape((4,) * qubits)).tolist()
        for string in sorted(strings, key=lambda string: string.count(0)):
            if not any(all(p in (0, s) for p, s in zip(string, known, strict=True)) for known in settings):
                settings.append(tuple(pauli or 3 for pauli in string))
        return settings

    def _sort(self, rows: np.ndarray) -> np.ndarray:
        """Add up rows, one for each string of outcomes, by observed value. Rejected ones drop out."""
        if self._sorting is None:
            bits: list[Value] = list(self.program.outcomes)
            accepted = np.ones(sizes(bits), bool)
            for condition in self.program.accept:
                accepted = accepted & (tabulate(condition, bits) != 0)
            place = np.zeros(sizes(bits), int)
            for value in self.program.observed:
                place = place * len(value.domain) + np.searchsorted(value.domain, tabulate(value, bits))
            self._sorting = accepted.ravel(), place.ravel()
        accepted, place = self._sorting
        total = np.zeros((math.prod(sizes(self.program.observed)), rows.shape[1]))
        for row in np.flatnonzero(accepted & rows.any(axis=1)):
            total[place[row]] += rows[row]
        return total

    def _final_readings(self, setting: PauliSetting) -> list[Step]:
        steps: list[Step] = []
        for wire, pauli in zip(self.program.outputs, setting, strict=True):
            if pauli != 3:
                steps.append(
                    gate(qml.Hadamard, wires=wire) if pauli == 1 else gate(qml.RX, np.pi / 2, wires=wire)
                )
            steps.append(Measure(wire, Outcome("")))
        return steps

    def _sampling_tape(self, steps: list[Step]) -> Any:
        if self.target.mcm_method == "deferred":
            operations, bit_wires = _deferred(steps)
            return qml.tape.QuantumScript(operations, [qml.probs(wires=bit_wires)], shots=self.target.shots)
        known: dict[Value, Any] = {}
        operations = qml.tape.make_qscript(replay)(steps, known).operations
        return qml.tape.QuantumScript(
            operations, [qml.probs(op=list(known.values()))], shots=self.target.shots
        )

    def _run_for_state(self, steps: list[Step]) -> list[np.ndarray]:
        idle = [gate(qml.Identity, wires=wire) for wire in self.program.outputs]
        operations, bit_wires = _deferred([*steps, *idle])
        # Lightning returns only the wires that some operation touches.
        tape = qml.tape.QuantumScript([*operations, *map(qml.Identity, bit_wires)], [qml.state()])
        wires = tape.wires.tolist()
        state = np.asarray(self._execute([tape], None)[0]).reshape(2 ** len(wires), -1)[:, 0]
        outputs = list(self.program.outputs)
        order = bit_wires + [wire for wire in wires if wire not in bit_wires + outputs] + outputs
        branches = state.reshape([2] * len(wires)).transpose([wires.index(wire) for wire in order])
        rows = transfer_matrices(branches.reshape(2 ** len(bit_wires), -1, 2 ** len(outputs), 1))
        return [self._sort(rows).reshape(*sizes(self.program.observed), -1)]

    def _execute(self, tapes: list[Any], seed: int | None) -> Sequence[Any]:
        device = self.target.open(max(len(tape.wires) for tape in tapes), seed)
        labels = device.wires or itertools.count()
        relabel = dict(zip(qml.wires.Wires.all_wires([tape.wires for tape in tapes]), labels, strict=False))
        mapped = [qml.map_wires(tape, relabel)[0][0] for tape in tapes]
        method = self.target.mcm_method
        return qml.execute(
            mapped, device, diff_method=None, mcm_method=None if method == "deferred" else method
        )


def _deferred(steps: list[Step]) -> tuple[list[Any], list[Any]]:
    """Operations with no mid-circuit measurement, and the wire on which each outcome ends up."""
    # Asking for the outcomes in a measurement would make PennyLane copy each to a spare wire.
    # A marker gate under each outcome shows its wire for free, and is then taken off.
    markers = [gate(qml.X, wires="marker", when=outcome) for outcome in outcomes(steps)]
    # Explicitly, because qiskit.remote does not defer by itself.
    (tape,), _ = qml.defer_measurements(qml.tape.make_qscript(replay)([*steps, *markers], {}))
    count = len(tape.operations) - len(markers)
    return tape.operations[:count], [marker.wires[0] for marker in tape.operations[count:]]


def _portable(steps: Sequence[Step], target: DeviceSpec) -> list[Step]:
    """Plugins differ in how they take matrices and state preparation, so they get plain gates."""
    if target.name in (*PURE_SIMULATORS, "default.mixed"):
        return list(steps)
    unprepared: list[Step] = []
    for step in steps:
        prepares = isinstance(step, Gate) and isinstance(step.op, qml.StatePrep)
        unprepared += map(Gate, decomposition(decomposition(step.op)[0])) if prepares else [step]  # type: ignore[union-attr]
    return [step for step in native_steps(unprepared) if step.wires]
