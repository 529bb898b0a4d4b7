"""Run purified programs on simulators that give exact results."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from penny_locc.backends.jobs.tapes import execute, gates_and_records, portable
from penny_locc.backends.jobs.targets import DeviceSpec
from penny_locc.backends.programs.deferral import cases_of, deferred, with_single_bit_corrections
from penny_locc.backends.programs.program import Program
from penny_locc.backends.programs.records import Estimate, all_records, cell_count
from penny_locc.engine.pauli import transfer_matrices

CHUNK_ENTRIES = 2**20
# Measured on one core. They only decide between an exact run and a sampled one.
SECONDS_PER_CIRCUIT, SECONDS_PER_STEP = 3e-3, 2e-4
SECONDS_PER_AMPLITUDE, SECONDS_PER_ENTRY = 1.5e-9, 6e-8


def run_exactly(programs: Sequence[Program], device: DeviceSpec, _: np.random.Generator) -> list[Estimate]:
    """For each program, its statistics as an array (strings of observed values, 4^outputs)."""
    return [
        Estimate(_from_state(p, device) if p.outputs else _from_probabilities(p, device)) for p in programs
    ]


def estimated_seconds(program: Program, limit: float = np.inf) -> float:
    """Infinite as soon as it is above the limit: counting a condition's cases can itself take minutes."""
    cases, gates, passes = cache(cases_of), 0, 0.0
    for step in with_single_bit_corrections(program.steps):
        for case in cases(step.reads[0]) if step.reads else [{}]:
            gates, passes = gates + 1, passes + 2.0 ** (max(0, len(step.wires) - 2) - len(case) / 2)
        if SECONDS_PER_STEP * gates > limit:
            return np.inf
    entries = cell_count(program) * 4.0 ** len(program.outputs)
    return (
        SECONDS_PER_CIRCUIT
        + SECONDS_PER_STEP * gates
        + SECONDS_PER_AMPLITUDE * passes * 2.0**program.deferred_width
        + SECONDS_PER_ENTRY * entries
    )


def _from_probabilities(program: Program, device: DeviceSpec) -> np.ndarray:
    operations, wires = gates_and_records(deferred(portable(program, device)))
    probabilities = np.ones(1)
    if wires:
        tape = QuantumScript(operations, [qml.probs(wires=wires)])
        probabilities = np.asarray(execute([tape], device)[0], dtype=float).ravel()
    return all_records(program.outcomes).counts(program, probabilities)


def _from_state(program: Program, device: DeviceSpec) -> np.ndarray:
    branches = _branches(program, device)
    cells, count = all_records(program.outcomes).cells(program), cell_count(program)
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(count + 1))
    sizes, entries = np.diff(starts), 4 ** len(program.outputs)
    statistics = np.zeros((count, entries))
    # Cells with equally many branches go together, a few at a time to bound the memory.
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        step = max(1, CHUNK_ENTRIES // max(entries, size * branches[0].size))
        for chunk in np.split(alike, range(step, len(alike), step)):
            rows = order[starts[chunk, None] + np.arange(size)]
            kraus = branches[rows].reshape(len(chunk), -1, branches.shape[-1], 1)
            statistics[chunk] = transfer_matrices(kraus)
    return statistics


def _branches(program: Program, device: DeviceSpec) -> np.ndarray:
    """The final state, with axes for the outcomes, for what is traced out, and for the outputs."""
    program = deferred(portable(program, device))
    (operations, bit_wires), outputs = gates_and_records(program), list(program.outputs)
    tape = QuantumScript(operations, [qml.state()])
    wires = tape.wires.tolist()
    state = np.asarray(execute([tape], device)[0]).reshape(2 ** len(wires), -1)[:, 0]
    order = bit_wires + [wire for wire in wires if wire not in bit_wires + outputs] + outputs
    ordered = state.reshape([2] * len(wires)).transpose([wires.index(wire) for wire in order])
    return ordered.reshape(2 ** len(bit_wires), -1, 2 ** len(outputs))
