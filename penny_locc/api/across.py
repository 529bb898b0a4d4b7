"""One protocol for several networks. Each figure of its result is the mean over them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from penny_locc.api.devices import DevicesLike, with_device_check
from penny_locc.api.limits import shortfall
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.api.solver import solve
from penny_locc.api.stopping import OUT_OF_TIME, was_interrupted
from penny_locc.api.timed_check import TimedCheck
from penny_locc.api.timed_results import PACED
from penny_locc.backends.checking.check import DeviceCheck
from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError
from penny_locc.learn.archive import TRAINED_TOLERANCES
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.learn.retraining import retrained_gates
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import counted
from penny_locc.reading.notes import Say
from penny_locc.tasks import Score, Task
from penny_locc.tasks.scoring import merit, score

MAX_SEARCHED = 5  # of the networks, evenly spread
MAX_RETRAINED = 4
MAX_LISTED = 8
CHECK = "Device: "  # starts the notes that a new check replaces


@dataclass(frozen=True)
class _Rated:
    protocol: Protocol
    shortfall: float  # on the network where it is furthest from the task's limits
    value: float
    merit: float  # which still tells protocols apart where a rate is 0
    success: float
    gates: int

    @property
    def rank(self) -> tuple[float, float, float]:
        return -self.shortfall, self.value, self.merit


class Across:
    """`problems` are by what a reader calls them, such as "p=0.3"."""

    def __init__(self, problems: Mapping[str, Problem]) -> None:
        self._problems = problems
        self._posed = [(_task(problem), problem.cases) for problem in problems.values()]
        spread = np.linspace(0, len(problems) - 1, MAX_SEARCHED).round().astype(int)
        self._searched = dict(list(problems.items())[k] for k in spread)
        self._refusals: list[str] = []

    def solve(
        self,
        protocol: str | Protocol,
        learn: Mapping[str, Any],
        starts: Sequence[Protocol],
        progress: Say,
        spread: Spread,
    ) -> Result:
        """Without a bound or a device check. `starts` are further protocols for the learner to try."""
        baselines = self._baselines()
        if protocol != "learn":
            given = [protocol] if isinstance(protocol, Protocol) else self._built(protocol)
            return self._result(self._best(self._rate(given)), baselines, {"seed": learn["seed"]}, [])
        learned: list[Result] = []
        options: dict[str, Any] = {"learn": learn, "progress": progress, "spread": spread}
        for problem in self._searched.values():
            learned.append(solve(problem.network, _task(problem), bound=False, device=None, **options))
            if was_interrupted(learned[-1]):
                raise KeyboardInterrupt  # the best for one network is no answer for all
        others = [other.protocol for result in learned for other in result.alternatives]
        rated = self._rate([*(result.protocol for result in learned), *others, *starts])
        if learn["textbook"]:
            rated = [*self._allowed(baselines, LearnOptions(**learn)), *rated]
        progress(f"training on {len(self._problems)} networks together")
        retrained = self._rate(list(self._retrained(rated)))
        searches = [
            *dict.fromkeys(line for result in learned for line in result.searches),
            f"Searched at {'; '.join(self._searched)}. Scored {counted(len(rated), 'protocol')} on every "
            f"network, and retrained {len(retrained)} for the mean.",
        ]
        result = self._result(self._best([*rated, *retrained]), baselines, learned[0].settings, searches)
        late = dict.fromkeys(note for alone in learned for note in alone.notes if OUT_OF_TIME in note)
        paced = [note for note in _notes(dict(zip(self._searched, learned, strict=True))) if PACED in note]
        return replace(result, unfinished=bool(late), notes=[*result.notes, *paced, *late])

    def checked(
        self, result: Result, seed: int, device: DevicesLike | None, shots: int | None, **options: Any
    ) -> Result:
        """With the device check on every network, and the bound that `options` ask `solve` for."""
        each = self._each(result.protocol, **options)
        results = list(each.values())
        bound, methods = _mean([r.bound for r in results]), dict.fromkeys(r.bound_method for r in results)
        result = replace(
            result,
            bound=bound,
            bound_method=None if bound is None else f"mean of {', '.join(map(str, methods))}",
            ceiling=_mean([r.ceiling for r in results]),
            notes=list(dict.fromkeys([*result.notes, *_notes(each)])),
        )
        return result if device is None else self.confirmed(result, device, shots, seed)

    def confirmed(self, result: Result, device: DevicesLike, shots: int | None, seed: int) -> Result:
        """With a new check in place of any earlier one."""
        each = {
            # Another seed for each, so that their shots are independent.
            name: with_device_check(replace(alone, notes=[]), self._problems[name], device, shots, seed + k)
            for k, (name, alone) in enumerate(self._each(result.protocol, bound=False).items())
        }
        failures = [f"At {name}: {r.check_failure}" for name, r in each.items() if r.check_failure]
        notes = [note for note in result.notes if not note.startswith(CHECK)]
        return replace(
            result,
            device=_mean_check([alone.device for alone in each.values()]),
            check_failure=failures[0] if failures else None,
            notes=[*notes, *(CHECK + note for note in _notes(each))],
        )

    def shortfall(self, protocol: Protocol) -> float:
        return self._best(self._rate([protocol])).shortfall

    def _each(self, protocol: Protocol, **options: Any) -> dict[str, Result]:
        return {
            name: solve(problem.network, _task(problem), protocol, device=None, **options)
            for name, problem in self._problems.items()
        }

    def _baselines(self) -> dict[str, _Rated]:
        """A named protocol may be made to measure for its network. The best single one of those counts."""
        task, cases = self._posed[0]
        rated = {name: self._rate(self._built(name)) for name in task.baselines(cases[0])}
        self._refusals.clear()
        return {name: self._best(builds) for name, builds in rated.items() if builds}

    def _allowed(self, baselines: Mapping[str, _Rated], options: LearnOptions) -> Iterator[_Rated]:
        task, cases = self._posed[0]
        most = options.most_rounds(task.decision)
        for name, baseline in baselines.items():
            if name not in task.answers and resources(baseline.protocol, cases[0]).rounds <= most:
                yield baseline

    def _built(self, name: str) -> list[Protocol]:
        protocols = []
        for where, problem in self._searched.items():
            try:
                protocols.append(problem.protocol(name))
            except InputError as error:
                self._refusals.append(f"At {where}: {error}")
        return protocols

    def _rate(self, protocols: Sequence[Protocol]) -> list[_Rated]:
        """Those that fit every network, once each."""
        distinct = {repr(replace(protocol, origin={}).to_dict()): protocol for protocol in protocols}
        return [rated for protocol in distinct.values() if (rated := self._rated(protocol))]

    def _rated(self, protocol: Protocol) -> _Rated | None:
        figures = []
        for where, problem in self._problems.items():
            try:
                # The first network settles what a protocol leaves open, such as its guess.
                protocol, task = problem.protocol(protocol), _task(problem)
                exact = score(protocol, task, problem.cases)
                nearness = exact.value or merit(protocol, task, problem.cases)[0]
                missed = shortfall(protocol, exact.success_probability, problem)
                figures.append((exact.value, nearness, exact.success_probability, missed))
            except InputError as error:
                self._refusals.append(f"At {where}: {error}")
                return None
        values, merits, successes, shortfalls = zip(*figures, strict=True)
        gates = sum(resources(protocol, self._posed[0][1][0]).two_qubit_gates.values())
        return _Rated(protocol, max(shortfalls), fmean(values), fmean(merits), fmean(successes), gates)

    def _retrained(self, rated: Sequence[_Rated]) -> Iterator[Protocol]:
        count = 0
        for start in sorted(rated, key=lambda start: -start.value):
            with suppress(InputError):
                if count < MAX_RETRAINED and (better := retrained_gates(start.protocol, self._posed)):
                    count += 1
                    yield better

    def _best(self, rated: Sequence[_Rated]) -> _Rated:
        """Among those of equal value the likeliest, and then the shortest."""
        if not rated:
            raise InputError(f"across: no one protocol fits all the networks. {' '.join(self._refusals[:1])}")
        top, (close, close_success) = max(rated, key=lambda other: other.rank), TRAINED_TOLERANCES
        equal = [o for o in rated if o.shortfall == top.shortfall and o.value >= top.value * (1 - close) > 0]
        likeliest = max(other.success for other in equal or [top]) * (1 - close_success)
        return min((o for o in equal or [top] if o.success >= likeliest), key=lambda other: other.gates)

    def _result(
        self, best: _Rated, baselines: Mapping[str, _Rated], settings: dict[str, object], searches: list[str]
    ) -> Result:
        each = self._each(best.protocol, bound=False)
        (first_name, first), results = next(iter(each.items())), list(each.values())
        worst = sorted(each, key=lambda name: each[name].value)[:MAX_LISTED]
        values = "; ".join(f"{each[name].value:.6g} at {name}" for name in worst)
        note = (
            f"Each figure is the mean over {len(each)} networks. From the worst: {values}. "
            f"The saved protocol names the network at {first_name}."
        )
        return Result(
            first.protocol,
            fmean(result.value for result in results),
            fmean(result.success_probability for result in results),
            first.value_name,
            first.resources,
            baselines={name: Score(rated.value, rated.success) for name, rated in baselines.items()},
            metrics={"worst": each[worst[0]].value} | _mean_metrics(results),
            notes=[note, *_notes(each)],
            settings=settings,
            searches=searches,
        )


def _task(problem: Problem) -> Task:
    assert problem.task is not None
    return problem.task


def _mean(numbers: Sequence[float | None]) -> float | None:
    known = [number for number in numbers if number is not None]
    return fmean(known) if len(known) == len(numbers) else None


def _mean_metrics(results: Sequence[Result]) -> dict[str, float]:
    """An exact figure has no error. Samples share their seed, so their errors are not taken to cancel."""
    means = {}
    for name in dict.fromkeys(name for result in results for name in result.metrics):
        missing = 0.0 if name.endswith("stderr") else None
        means[name] = _mean([result.metrics.get(name, missing) for result in results])
    return {name: mean for name, mean in means.items() if mean is not None}


def _mean_check(checks: Sequence[DeviceCheck | None]) -> DeviceCheck | None:
    made = [check for check in checks if check is not None]
    if len(made) < len(checks):
        return None
    timed = [check for check in made if isinstance(check, TimedCheck)]
    return replace(
        _with_mean_times(timed) if timed else made[0],
        name=", ".join(dict.fromkeys(check.name for check in made)),
        shots=max(check.shots or 0 for check in made) or None,
        value=fmean(check.value for check in made),
        stderr=_error_of_mean([check.stderr for check in made]),
        success_probability=fmean(check.success_probability for check in made),
        success_stderr=_error_of_mean([check.success_stderr for check in made]),
        circuits=sum(check.circuits for check in made),
        jobs=[job for check in made for job in check.jobs or ()] or None,
        predicted=_mean([check.predicted for check in made]),
    )


def _with_mean_times(checks: Sequence[TimedCheck]) -> TimedCheck:
    return replace(
        checks[0],
        delivery_time=fmean(check.delivery_time for check in checks),
        delivery_time_stderr=_error_of_mean([check.delivery_time_stderr for check in checks]),
        fidelity=fmean(check.fidelity for check in checks),
        fidelity_stderr=_error_of_mean([check.fidelity_stderr for check in checks]),
        stages=sum(check.stages for check in checks),
        stage_difference=max(check.stage_difference for check in checks),
        stage_stderr=max(check.stage_stderr for check in checks),
        unchecked=next((check.unchecked for check in checks if check.unchecked), None),
    )


def _error_of_mean(errors: Sequence[float]) -> float:
    return math.hypot(*errors) / len(errors)


def _notes(each: Mapping[str, Result]) -> list[str]:
    """With their network, unless all have them."""
    return list(
        dict.fromkeys(
            note if all(note in other.notes for other in each.values()) else f"At {name}: {note}"
            for name, result in each.items()
            for note in result.notes
        )
    )
