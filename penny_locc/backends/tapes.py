"""Pure programs as PennyLane tapes, and their execution."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml
from pennylane.ops import MeasurementValue
from pennylane.tape import QuantumScript

from penny_locc.backends.link_circuits import pure_state_gates
from penny_locc.backends.program import Program, ProgramStep, without_relays
from penny_locc.backends.targets import OWN_SIMULATORS, DeviceSpec
from penny_locc.compiler.decomposition import native_steps
from penny_locc.protocol.formulas import as_parity
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import Gate, Measure, gate
from penny_locc.protocol.values import Outcome, Value

# Following the tree of outcomes beats running each shot, until the tree is as large as the shots are many.
MIN_SHOTS_PER_BRANCH = 2
_PAULIS = (qml.PauliX, qml.PauliY, qml.PauliZ)


def with_measured_resets(program: Program) -> Program:
    """PennyLane resets a qubit only by measuring it."""
    steps = [
        Measure(step.wires[0], Outcome(""), reset=True)
        if isinstance(step, Gate) and step.when is None and step.is_reset
        else step
        for step in program.steps
    ]
    return replace(program, steps=tuple(steps))


def with_single_bit_corrections(steps: Sequence[ProgramStep]) -> Iterator[ProgramStep]:
    """A Pauli gate under a parity is that gate under each of its bits."""
    for step in without_relays(steps):
        if (
            isinstance(step, Gate)
            and step.when
            and isinstance(step.op, _PAULIS)
            and (form := as_parity(step.when))
        ):
            yield from [Gate(step.op)] if form.constant else []
            yield from (Gate(step.op, bit) for bit in form.bits)
        else:
            yield step


def deferred(program: Program) -> tuple[list[qml.operation.Operator], list[object]]:
    """Operations with no mid-circuit measurement, and the wire on which each outcome ends up."""
    if _measures_last(program):
        gates = [step.op for step in program.steps if isinstance(step, Gate)]
        return gates, [step.wire for step in program.steps if isinstance(step, Measure)]
    # Asking for the outcomes in a measurement would make PennyLane copy each to a spare wire.
    # A marker gate under each outcome shows its wire for free, and is then taken off.
    markers = [gate(qml.X, wires="marker", when=outcome) for outcome in program.outcomes]
    steps = [*with_single_bit_corrections(program.steps), *markers]
    # Explicitly, because some plugins do not defer by themselves.
    (tape,), _ = qml.defer_measurements(qml.tape.make_qscript(replay)(steps, {}))
    count = len(tape.operations) - len(markers)
    return tape.operations[:count], [marker.wires[0] for marker in tape.operations[count:]]


def portable(program: Program, device: DeviceSpec) -> Program:
    """Plugins differ in how they take matrices and state preparation, so they get plain gates."""
    if device.name in OWN_SIMULATORS:
        return program
    steps: list[Gate | Measure] = []
    for step in program.operations:
        if isinstance(step, Gate) and isinstance(step.op, qml.StatePrep):
            steps += pure_state_gates(np.asarray(step.op.data[0]), step.wires)
        else:
            steps.append(step)
    plain = [step for step in native_steps(steps) if isinstance(step, Gate | Measure) and step.wires]
    return replace(program, steps=tuple(plain))


def sample_tapes(jobs: Sequence[tuple[Program, int]], device: DeviceSpec, seed: int) -> list[np.ndarray]:
    """For each pure program and its shots, the outcomes as an array (shots, outcomes)."""
    results: dict[int, np.ndarray] = {}
    batches: dict[str | None, dict[int, QuantumScript]] = {}
    for number, (program, shots) in enumerate(jobs):
        method, tape = _sampling_tape(portable(program, device), shots, device)
        batches.setdefault(method, {})[number] = tape
    for offset, (method, tapes) in enumerate(batches.items()):
        results.update(zip(tapes, execute(list(tapes.values()), device, seed + offset, method), strict=True))
    if device.name not in OWN_SIMULATORS:
        return [_rows(np.ravel(results[k]), shots) for k, (_, shots) in enumerate(jobs)]
    return [np.reshape(results[k], (shots, -1)).astype(np.uint8) for k, (_, shots) in enumerate(jobs)]


def _rows(frequencies: np.ndarray, shots: int) -> np.ndarray:
    """The shots behind the frequencies."""
    totals = np.rint(np.cumsum(frequencies) / frequencies.sum() * shots).astype(int)
    numbers = np.repeat(np.arange(len(frequencies)), np.diff(totals, prepend=0))
    return (numbers[:, None] >> np.arange(len(frequencies).bit_length() - 1)[::-1] & 1).astype(np.uint8)


def execute(
    tapes: Sequence[QuantumScript], device: DeviceSpec, seed: int | None = None, mcm_method: str | None = None
) -> Sequence[np.ndarray]:
    """One job, with each tape on the device's first wires."""
    opened = device.open(max(len(tape.wires) for tape in tapes), seed)
    mapped = [
        qml.map_wires(tape, dict(zip(tape.wires, opened.wires or itertools.count(), strict=False)))[0][0]
        for tape in tapes
    ]
    return device.retried(
        lambda: qml.execute(mapped, opened, diff_method=None, mcm_method=mcm_method, cache=False)
    )


def branching_method(measurements: int, shots: int) -> str:
    return "tree-traversal" if MIN_SHOTS_PER_BRANCH * 2**measurements <= shots else "one-shot"


def _measures_last(program: Program) -> bool:
    return not program.has_feed_forward and program.deferred_width == len(program.wires)


def _sampling_tape(program: Program, shots: int, device: DeviceSpec) -> tuple[str | None, QuantumScript]:
    if not device.is_dynamic or _measures_last(program):
        operations, wires = deferred(program)
        # Not every plugin returns samples.
        measurement = qml.sample(wires=wires) if device.name in OWN_SIMULATORS else qml.probs(wires=wires)
        return None, QuantumScript([*operations, *_idle(operations, wires)], [measurement], shots)
    known: dict[Value, MeasurementValue | int] = {}
    operations = qml.tape.make_qscript(replay)(program.steps, known).operations
    tape = QuantumScript(operations, [qml.sample(op=list(known.values()))], shots)
    return branching_method(len(known), shots), tape


def _idle(operations: Sequence[qml.operation.Operator], wires: Sequence[object]) -> list[qml.Identity]:
    """Some devices know only the wires that an operation touches."""
    touched = {wire for op in operations for wire in op.wires}
    return [qml.Identity(wire) for wire in wires if wire not in touched]
