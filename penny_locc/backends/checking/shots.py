"""Sample programs on a device: as mixtures of pure circuits, in few jobs that keep to its limits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from penny_locc.backends import jobs
from penny_locc.backends.jobs.tapes import sample_tapes
from penny_locc.backends.jobs.targets import OWN_SIMULATORS, QISKIT, DeviceSpec, draw_seed
from penny_locc.backends.programs.deferral import with_measured_resets
from penny_locc.backends.programs.mixture import as_mixture, components
from penny_locc.backends.programs.program import Program
from penny_locc.backends.programs.purification import with_purified_states
from penny_locc.backends.programs.records import Estimate, ShotRecords, cell_count
from penny_locc.errors import TooLargeError

MAX_CIRCUITS = 20_000


def for_sampling(program: Program, device: DeviceSpec) -> Program:
    """The program as the device takes it, but for its draws."""
    if device.mixed:
        return with_purified_states(program, mixed=True)
    return as_mixture(program).placed() if device.is_dynamic else as_mixture(program)


def sampled_width(program: Program, device: DeviceSpec) -> int:
    """Of a program from `for_sampling`."""
    return len(program.wires) if device.is_dynamic else with_measured_resets(program).deferred_width


def sample(programs: Sequence[Program], device: DeviceSpec, rng: np.random.Generator) -> list[Estimate]:
    """`device.shots` independent shots of each program from `for_sampling`."""
    assert device.shots is not None
    parts: list[tuple[int, Program, int]] = []
    for number, program in enumerate(programs):
        for pure, shots in components(program, program.draws, device.shots, rng):
            # Qiskit has a reset of its own, which leaves no record.
            has_reset = device.name in QISKIT and device.is_dynamic
            parts.append((number, pure if has_reset else with_measured_resets(pure), shots))
            if len(parts) > MAX_CIRCUITS:
                raise TooLargeError(
                    f"These shots fall on more than {MAX_CIRCUITS} different pure circuits. Use fewer."
                )
    counts = [np.zeros(cell_count(program)) for program in programs]
    outcomes = _outcomes([part[1:] for part in parts], device, rng)
    for (number, pure, _), bits in zip(parts, outcomes, strict=True):
        counts[number] += ShotRecords(len(bits), dict(zip(pure.outcomes, bits.T, strict=False))).counts(pure)
    return [
        Estimate(count / device.shots, device.shots, bool(program.accept))
        for count, program in zip(counts, programs, strict=True)
    ]


def _outcomes(
    wanted: Sequence[tuple[Program, int]], device: DeviceSpec, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """For each pure program, exactly its shots."""
    run = jobs.qiskit_jobs.sample_circuits if device.name in QISKIT else sample_tapes
    if device.name in OWN_SIMULATORS:
        yield from run(wanted, device, draw_seed(rng))
        return
    # The circuits of a job share one number of shots. So a likely one is repeated, and any surplus dropped.
    limits = device.limits
    each = math.ceil(sum(shots for _, shots in wanted) / len(wanted))
    each = max(limits.min_shots, math.ceil(each / math.ceil(each / limits.max_shots)))
    repeats = [math.ceil(shots / each) for _, shots in wanted]
    circuits = [
        (program, each) for (program, _), count in zip(wanted, repeats, strict=True) for _ in range(count)
    ]
    results = iter(run(circuits, device, draw_seed(rng)))
    for (_, shots), count in zip(wanted, repeats, strict=True):
        yield rng.permutation(np.concatenate([next(results) for _ in range(count)]))[:shots]
