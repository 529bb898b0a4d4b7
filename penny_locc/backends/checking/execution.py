"""A set of circuits to run, and how their results give a circuit's statistics."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.backends.checking.readout import Readout, Runner
from penny_locc.backends.jobs.targets import DeviceSpec
from penny_locc.backends.programs.mixture import component_count
from penny_locc.backends.programs.records import Estimate

Results = list[list[Estimate]]


@dataclass(frozen=True)
class Execution:
    """`method` and `feed_forward` are as in a DeviceCheck. `fallback` says why this is not what was asked."""

    method: str
    readouts: list[Readout]
    assemble: Callable[[list[np.ndarray]], np.ndarray]
    feed_forward: str
    fallback: str | None = None

    @property
    def circuits(self) -> int:
        return sum(len(readout.programs) for readout in self.readouts)

    @property
    def qubits(self) -> int:
        return max((readout.width for readout in self.readouts), default=0)

    @property
    def shots(self) -> int | None:
        return self.readouts[0].device.shots if self.readouts else None

    def announce(self, repeats: int = 1) -> None:
        """Say what a remote device is about to be charged for."""
        remote = [readout for readout in self.readouts if not readout.device.is_local]
        if not remote or self.shots is None:
            return
        names = ", ".join(dict.fromkeys(readout.device.name for readout in remote))
        programs = [program for readout in remote for program in readout.programs]
        text = f"Running {repeats * len(programs)} circuits of {self.shots} shots each on {names}."
        if (pure := sum(min(component_count(program), self.shots) for program in programs)) > len(programs):
            text += (
                f" They are mixtures of up to {repeats * pure} pure circuits, whose shots are rounded up:"
                " that can double the circuits and the shots."
            )
        print(text, file=sys.stderr, flush=True)

    def run(self, rng: np.random.Generator) -> Results:
        """All circuits for one device go to it together."""
        batches: dict[tuple[DeviceSpec, Runner], list[int]] = {}
        for number, readout in enumerate(self.readouts):
            batches.setdefault((readout.device, readout.runner), []).append(number)
        results: Results = [[] for _ in self.readouts]
        for (device, runner), numbers in batches.items():
            owners = [number for number in numbers for _ in self.readouts[number].programs]
            programs = [program for number in numbers for program in self.readouts[number].programs]
            for number, estimate in zip(owners, runner(programs, device, rng), strict=True):
                results[number].append(estimate)
        return results

    def statistics(self, results: Results) -> np.ndarray:
        return self._assembled([[estimate.values for estimate in row] for row in results])

    def resampled(self, results: Results, rng: np.random.Generator) -> np.ndarray:
        """The statistics of a bootstrap copy of the results."""
        return self._assembled([[estimate.resampled(rng) for estimate in row] for row in results])

    def _assembled(self, values: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        return self.assemble([part.statistics(row) for part, row in zip(self.readouts, values, strict=True)])
