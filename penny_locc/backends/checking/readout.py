"""The circuits that give one program's statistics, and the ways to run them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from penny_locc.backends.checking import shots
from penny_locc.backends.checking.exact import run_exactly
from penny_locc.backends.jobs.targets import DeviceSpec
from penny_locc.backends.programs.mixture import with_signed_decay
from penny_locc.backends.programs.program import Program
from penny_locc.backends.programs.purification import purified
from penny_locc.backends.programs.records import Estimate
from penny_locc.backends.programs.settings import (
    Setting,
    combined,
    joint_settings,
    local_settings,
    random_stabiliser_setting,
    target_setting,
)

Runner = Callable[[Sequence[Program], DeviceSpec, np.random.Generator], list[Estimate]]


@dataclass(frozen=True)
class Wanted:
    """What the score reads of the outputs: the strings marked in `paulis` (None for all), or a target."""

    paulis: np.ndarray | None = None
    target: tuple[str, ...] | None = None

    def entries(self, outputs: Sequence[str]) -> int:
        return 4 ** len(outputs) if self.target is None else 2

    def local_settings(self, outputs: Sequence[str]) -> list[Setting]:
        if self.target is not None:
            return [random_stabiliser_setting(outputs, self.target)]
        return local_settings(outputs, self.paulis)

    def joint_settings(self, outputs: Sequence[str]) -> list[Setting]:
        if self.target is not None:
            return [target_setting(outputs, self.target)]
        return joint_settings(outputs, self.paulis)


@dataclass(frozen=True)
class Readout:
    """`statistics` takes what the programs gave, and returns (strings of observed values, entries)."""

    device: DeviceSpec
    runner: Runner
    programs: list[Program]
    statistics: Callable[[Sequence[np.ndarray]], np.ndarray]
    width: int


def device_readout(program: Program, device: DeviceSpec, wanted: Wanted) -> Readout:
    """Exact and purified without shots; with them, a mixture of pure circuits for each setting."""
    outputs, entries = program.outputs, wanted.entries(program.outputs)
    if device.shots is None:
        pure = purified(program, device.mixed)
        if device.gives_state and wanted.target is None:
            return Readout(device, run_exactly, [pure], lambda results: results[0], pure.deferred_width)
        settings = wanted.local_settings(outputs) if wanted.target is None else wanted.joint_settings(outputs)
        programs = [setting.after(pure) for setting in settings]
        statistics = partial(combined, settings, entries=entries)
        return Readout(device, run_exactly, programs, statistics, programs[0].deferred_width)
    program, scale = with_signed_decay(program, resets=device.is_dynamic)
    program = shots.for_sampling(program, device)
    settings = wanted.local_settings(program.outputs)
    programs = [setting.after(program) for setting in settings]

    def signed(frequencies: Sequence[np.ndarray]) -> np.ndarray:
        both = combined(settings, frequencies, entries).reshape(-1, 2, entries)
        return scale * (both[:, 0] - both[:, 1])

    return Readout(device, shots.sample, programs, signed, shots.sampled_width(programs[0], device))
