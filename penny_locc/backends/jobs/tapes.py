"""Pure programs as PennyLane tapes, and their execution."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.ops import MeasurementValue
from pennylane.tape import QuantumScript
from scipy.linalg import null_space

from penny_locc.backends import jobs as vendors
from penny_locc.backends.jobs.targets import OWN_SIMULATORS, DeviceSpec, draw_seed
from penny_locc.backends.programs.deferral import deferred
from penny_locc.backends.programs.link_circuits import pure_state_gates
from penny_locc.backends.programs.program import Program
from penny_locc.compiler.decomposition import native_steps
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import Gate, Measure, gate
from penny_locc.protocol.values import Value

# Following the tree of outcomes beats running each shot, until the tree is as large as the shots are many.
MIN_SHOTS_PER_BRANCH = 2
MAX_MATRIX_QUBITS = 6


def portable(program: Program, device: DeviceSpec) -> Program:
    """Plugins differ in how they take matrices and state preparation, so they get plain gates."""
    if device.name in OWN_SIMULATORS:
        return program.rewritten(Gate, _in_one_pass) if device.gives_state else program
    steps = native_steps(program.rewritten(Gate, _without_state_prep).operations)
    return replace(program, steps=tuple(s for s in steps if isinstance(s, Gate | Measure) and s.wires))


def _without_state_prep(step: Gate) -> list[Gate]:
    is_state = isinstance(step.op, qml.StatePrep)
    return pure_state_gates(np.asarray(step.op.data[0]), step.wires) if is_state else [step]


def _in_one_pass(step: Gate) -> list[Gate]:
    """PennyLane would split a StatePrep into dozens of gates, each a pass over the whole state."""
    if not isinstance(step.op, qml.StatePrep) or len(step.wires) > MAX_MATRIX_QUBITS:
        return [step]
    column = np.asarray(step.op.data[0], dtype=complex)[:, None]
    return [gate(qml.QubitUnitary, np.hstack([column, null_space(column.conj().T)]), wires=step.wires)]


def sample_tapes(jobs: Sequence[tuple[Program, int]], device: DeviceSpec, seed: int) -> list[np.ndarray]:
    """For each pure program and its shots, the outcomes as an array (shots, outcomes)."""
    written = [_sampling_tape(portable(program, device), shots, device) for program, shots in jobs]
    if device.name not in OWN_SIMULATORS:
        return _in_jobs([tape for _, tape in written], jobs[0][1], device, np.random.default_rng(seed))
    results: dict[int, np.ndarray] = {}
    batches: dict[str | None, dict[int, QuantumScript]] = {}
    for number, (method, tape) in enumerate(written):
        batches.setdefault(method, {})[number] = tape
    for offset, (method, tapes) in enumerate(batches.items()):
        results.update(zip(tapes, execute(list(tapes.values()), device, seed + offset, method), strict=True))
    return [np.reshape(results[k], (shots, -1)).astype(np.uint8) for k, (_, shots) in enumerate(jobs)]


def _in_jobs(
    tapes: Sequence[QuantumScript], shots: int, device: DeviceSpec, rng: np.random.Generator
) -> list[np.ndarray]:
    # Braket's tasks wait in its queue together, so it gets all the tapes and splits them itself.
    batches = [slice(None)] if device.is_remote_braket else device.limits.split([0] * len(tapes), shots)
    results = [result for batch in batches for result in execute(tapes[batch], device, draw_seed(rng))]
    return [_rows(np.ravel(frequencies), shots) for frequencies in results]


def _rows(frequencies: np.ndarray, shots: int) -> np.ndarray:
    """The shots behind the frequencies."""
    totals = np.rint(np.cumsum(frequencies) / frequencies.sum() * shots).astype(int)
    numbers = np.repeat(np.arange(len(frequencies)), np.diff(totals, prepend=0))
    return (numbers[:, None] >> np.arange(len(frequencies).bit_length() - 1)[::-1] & 1).astype(np.uint8)


def execute(
    tapes: Sequence[QuantumScript], device: DeviceSpec, seed: int | None = None, mcm_method: str | None = None
) -> Sequence[np.ndarray]:
    """As one batch, with each tape on the device's first wires."""
    opened = device.open(max(len(tape.wires) for tape in tapes), seed)
    mapped = [
        qml.map_wires(tape, dict(zip(tape.wires, opened.wires or itertools.count(), strict=False)))[0][0]
        for tape in tapes
    ]
    run = partial(qml.execute, mapped, diff_method=None, mcm_method=mcm_method, cache=False)
    if device.is_local:
        return device.retried(partial(run, opened))
    if device.is_remote_braket:
        return run(vendors.braket_jobs.through_ledger(device, seed))
    content = [_description(tape) for tape in mapped], seed
    return device.ledger.once(device.plugin, content, partial(run, opened))


def _description(tape: QuantumScript) -> object:
    """With every digit, and the same in every process."""
    gates = [(repr(op), op.wires.tolist(), getattr(op, "control_values", None)) for op in tape.operations]
    numbers = [np.asarray(data).tolist() for op in tape.operations for data in op.data]
    return gates, numbers, tape.measurements[0].wires.tolist(), tape.shots.total_shots


def branching_method(measurements: int, shots: int) -> str:
    return "tree-traversal" if MIN_SHOTS_PER_BRANCH * 2**measurements <= shots else "one-shot"


def gates_and_records(program: Program) -> tuple[list[qml.operation.Operator], list[str]]:
    """Of a deferred program: its operations, and the wire that holds each outcome."""
    operations = [step.op for step in program.steps if isinstance(step, Gate)]
    records = [step.wire for step in program.steps if isinstance(step, Measure)]
    # Some devices know only the wires that an operation touches.
    touched = {wire for op in operations for wire in op.wires}
    idle = [gate(qml.Identity, wires=wire).op for wire in (*records, *program.outputs) if wire not in touched]
    return [*operations, *idle], records


def _sampling_tape(program: Program, shots: int, device: DeviceSpec) -> tuple[str | None, QuantumScript]:
    if not device.is_dynamic or (
        not program.has_feed_forward and program.deferred_width == len(program.wires)
    ):
        operations, wires = gates_and_records(deferred(program))
        # Not every plugin returns samples.
        measurement = qml.sample(wires=wires) if device.name in OWN_SIMULATORS else qml.probs(wires=wires)
        return None, QuantumScript(operations, [measurement], shots)
    known: dict[Value, MeasurementValue | int] = {}
    operations = qml.tape.make_qscript(replay)(program.steps, known).operations
    tape = QuantumScript(operations, [qml.sample(op=list(known.values()))], shots)
    return branching_method(len(known), shots), tape
