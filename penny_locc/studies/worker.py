"""Work out one job, here or on a worker. Plain data goes in and comes out."""

from __future__ import annotations

import json
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from penny_locc import api, backends, studies
from penny_locc.api.stopping import was_interrupted
from penny_locc.errors import InputError
from penny_locc.reading.messages import without_passwords
from penny_locc.reading.notes import Say, collecting, ignore
from penny_locc.studies.job import Job
from penny_locc.tracking.fingerprints import versions

if TYPE_CHECKING:
    from penny_locc.api.devices import DevicesLike
    from penny_locc.learn.search import Spread


@dataclass(frozen=True)
class Failure:
    message: str
    refusal: type[InputError] | None = None  # set when the input is at fault


@dataclass(frozen=True)
class Solution:
    """A result as JSON holds it, the warnings that it raised, and the versions that made it.

    `shortfall` says by how much a trial misses its task's limits.
    """

    saved: dict[str, Any]
    warnings: list[str]
    versions: dict[str, str]
    shortfall: float = 0.0

    @classmethod
    def of(cls, result: api.Result, warnings: Sequence[str]) -> Solution:
        """Through JSON, which refuses NaN and makes a new point the same as a resumed one."""
        result = replace(result, notes=list(dict.fromkeys([*warnings, *result.notes])))
        return cls(json.loads(json.dumps(result.to_dict(), allow_nan=False)), list(warnings), versions())

    @property
    def was_interrupted(self) -> bool:
        return self.saved["unfinished"] and was_interrupted(self.result)

    @cached_property
    def result(self) -> api.Result:
        return api.Result.from_dict(self.saved)


# One solution, or for a frontier one for each of its points.
JobOutcome = list[Solution] | Failure


@dataclass(frozen=True)
class Work:
    """A job and its device. With `unconfirmed` solutions from an earlier run, only their check is left."""

    job: Job
    device: DevicesLike | None
    shots: int | None
    unconfirmed: Sequence[Solution] = ()
    is_trial: bool = False

    def __call__(self, progress: Say = ignore, spread: Spread = map) -> JobOutcome:
        try:
            if self.unconfirmed:
                return [self._confirmed(solution, progress) for solution in self.unconfirmed]
            with collecting() as warnings:
                results = studies.solving.solved(self.job, self.device, self.shots, progress, spread)
                shortfall = studies.solving.shortfall_of(results[0], self.job) if self.is_trial else 0.0
            return [replace(Solution.of(result, warnings), shortfall=shortfall) for result in results]
        except Exception as error:
            return failure(error, self.device)

    def _confirmed(self, solution: Solution, progress: Say) -> Solution:
        assert self.device is not None
        result, name = solution.result, api.device_name(self.device, self.shots)
        check = result.device
        if not result.check_failure and check and (check.name, check.shots) == (name, self.shots):
            return solution
        progress(f"confirming the saved protocol on {name}")
        with collecting() as warnings:
            result = studies.solving.confirmed(result, self.job, self.device, self.shots)
        return Solution.of(result, list(dict.fromkeys([*solution.warnings, *warnings])))


def failure(error: BaseException, device: DevicesLike | None = None) -> Failure:
    if isinstance(error, InputError):
        return Failure(without_passwords(str(error)), type(error))
    frames = traceback.extract_tb(error.__traceback__)
    where = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    if device is None or (isinstance(device, str) and device in backends.LOCAL):
        return Failure(f"{type(error).__name__}{where}: {without_passwords(str(error))}")
    return Failure(
        f"{type(error).__name__}{where}. Its text may hold a device's credentials and is not kept; "
        "locc.solve raises it in full."
    )
