"""The trials behind one point of `tune` or `threshold`.

A search over trials is a generator. It yields the jobs that it needs next and is sent their outcomes, so that
the runner can take them from an earlier run, or spread those of many points over a cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from penny_locc.errors import InputError
from penny_locc.learn.budget import THOROUGH_EFFORT
from penny_locc.studies.job import Job
from penny_locc.studies.questions import Setting
from penny_locc.studies.variables import label
from penny_locc.studies.worker import Failure, JobOutcome, Solution, failure

T = TypeVar("T")
Key = TypeVar("Key", bound=Hashable)
Asking: TypeAlias = Generator[list[Job], list[JobOutcome], T]
CARRIED = 4  # of the best protocols so far, and as many of the latest
NO_ANSWER = -10.0  # below the merit of any trial that has a result


class UnansweredError(Exception):
    """The question has no answer at this point, which then counts as failed."""


@dataclass(frozen=True)
class Trial:
    """`error` is why it has no solution."""

    setting: Setting
    job: Job | None = None
    solution: Solution | None = None
    error: str | None = None

    @property
    def value(self) -> float | None:
        return None if self.solution is None else self.solution.saved["value"]

    @property
    def keeps_limits(self) -> bool:
        return self.solution is not None and not self.solution.shortfall

    @property
    def merit(self) -> float:
        """The value; and where there is none to go by, a lower number that still points the way."""
        if self.solution is None:
            return NO_ANSWER
        if self.solution.shortfall:
            return -2 - self.solution.shortfall
        saved = self.solution.saved
        return saved["value"] or saved["metrics"].get("fidelity", 1.0) - 1

    def to_dict(self) -> dict[str, Any]:
        success = None if self.solution is None else self.solution.saved["success_probability"]
        figures = {"value": self.value, "success_probability": success, "keeps_limits": self.keeps_limits}
        return {"setting": self.setting, **figures} | ({"error": self.error} if self.error else {})


class Trials:
    """`job_at` gives the job of a setting, with its protocol resolved. `first` is any one of them."""

    def __init__(self, job_at: Callable[[Setting], Job], first: Job) -> None:
        self._job_at, self.learns = job_at, first.protocol == "learn"
        # Whether searches other than gradient descent serve the task, and no more than usual is asked.
        is_usual = first.learn["effort"] < THOROUGH_EFFORT and first.learn["simplify"] is None
        self.may_be_light = (
            self.learns and is_usual and not first.members and first.problem()[1].goal is not None
        )
        self.made: list[Trial] = []
        self._known: dict[str, Trial] = {}

    def at(self, settings: Sequence[Setting], is_light: bool = False) -> Asking[list[Trial]]:
        """They may run side by side. Each starts from the protocols of the trials before these."""
        new = {label(setting): setting for setting in settings if label(setting) not in self._known}
        jobs, outcomes, starts = {}, dict[str, JobOutcome](), self._starts()
        for name, setting in new.items():
            try:
                job = self._job_at(setting)
                jobs[name] = replace(
                    job, vary=job.vary | setting, extension=None, starts=starts, is_light=is_light
                )
            except InputError as error:
                outcomes[name] = failure(error)
        if jobs:
            outcomes |= zip(jobs, (yield list(jobs.values())), strict=True)
        for name, setting in new.items():
            self._add(setting, jobs.get(name), outcomes[name])
        return [self._known[label(setting)] for setting in settings]

    def forget(self) -> None:
        """Make each trial anew when it is next asked for, as a better protocol has turned up since."""
        self._known.clear()

    def _add(self, setting: Setting, job: Job | None, outcome: JobOutcome) -> None:
        if not isinstance(outcome, Failure):
            trial = Trial(setting, job, outcome[0])
        elif outcome.refusal:
            trial = Trial(setting, job, error=outcome.message)
        else:
            raise UnansweredError(f"At {label(setting)}: {outcome.message}")
        self.made.append(trial)
        self._known[label(setting)] = trial

    def _starts(self) -> list[dict[str, Any]]:
        if not self.learns:
            return []

        def distinct(trials: Sequence[Trial]) -> dict[str, dict[str, Any]]:
            saved = (trial.solution.saved["protocol"] for trial in trials if trial.solution)
            bare = (protocol | {"network": None, "task": None} for protocol in saved)
            return dict(list({repr(protocol): protocol for protocol in bare}.items())[:CARRIED])

        best = sorted(self.made, key=lambda trial: -trial.merit)
        return list((distinct(best) | distinct(self.made[::-1])).values())


class _UnmeasuredError(Exception):
    pass


def driven(
    optimise: Callable[[Callable[[Key], float]], object], measure: Callable[[Key], Asking[float]]
) -> Asking[None]:
    """Run an optimiser that calls its function, with a function that must wait for its trial.

    The optimiser is deterministic, and far cheaper than a trial. So it starts over after each new one.
    """
    measured: dict[Key, float] = {}

    def look_up(key: Key) -> float:
        if key not in measured:
            raise _UnmeasuredError(key)
        return measured[key]

    while True:
        try:
            optimise(look_up)
            return
        except _UnmeasuredError as missing:
            (wanted,) = missing.args
        measured[wanted] = yield from measure(wanted)
