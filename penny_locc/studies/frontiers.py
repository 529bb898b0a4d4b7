"""The trade-off between fidelity and success probability."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from penny_locc.api.upper_bound import bound
from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.notes import Say
from penny_locc.studies.experiment import Job, read_experiment
from penny_locc.studies.runner import Runner
from penny_locc.studies.study import Point, Study
from penny_locc.studies.worker import Failure

MAX_POINTS = 200
BOUNDS_PER_POINT = 3
SAME = 1e-7


def frontier(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    *,
    points: int = 10,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    track: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Say | None = None,
) -> Study:
    """Learn a distill or swap experiment at `points` values of min_success, from its own up to 1.

    The study keeps the protocols that no other beats in both fidelity and success probability, and its
    `bound_curve` holds (success, bound) on a finer grid. The other options are those of `run`.
    """
    if type(points) is not int or not 2 <= points <= MAX_POINTS:
        raise InputError(f"--points: found {points!r}. Give a whole number from 2 to {MAX_POINTS}.")
    read = read_experiment(experiment, set)
    job = read.only_job("a frontier")
    task = job.setting()[1]
    if task.frontier_start is None:
        raise InputError(
            f"{read.where}: task.kind: {job.task['kind']} always answers, so it has no frontier. Use `run`."
        )
    if job.protocol != "learn":
        raise InputError(f"{read.where}: protocol: a frontier is learned. Give --set protocol=learn.")
    # A swap must always succeed by default, which would leave nothing to trade.
    least = task.min_success if task.min_success < 1 else task.frontier_start
    read = replace(read, name=f"{read.name}-frontier", x=None)
    with Runner(read, out, device, shots, track, workers, scheduler, fresh, progress) as runner:
        first = runner.try_out(_at(job, least))
        if isinstance(first, Failure) and first.refusal:
            runner.refuse(first)
        # The best protocol answers every min_success up to the one that it reaches.
        reached = least if isinstance(first, Failure) else max(least, first["result"]["success_probability"])
        levels = [round(float(level), 6) for level in np.linspace(reached, 1, points)[1:]]
        levels = [least, *(level for level in dict.fromkeys(levels) if level > reached + SAME)]
        front = pareto_front(runner.solve([_at(job, level) for level in levels], sweep=True))
        runner.say("bounding the frontier")
        return runner.publish(front, _bound_curve(job, front, least, BOUNDS_PER_POINT * points))


def _at(job: Job, success: float) -> Job:
    return replace(job, vary=job.vary | {"min_success": success}, task=job.task | {"min_success": success})


def pareto_front(points: list[Point]) -> list[Point]:
    """By rising success and falling value. Points that failed stay, at the end."""
    solved = [(p.result.success_probability, p.result.value, p) for p in points if p.result]
    front: list[tuple[float, float, Point]] = []
    for success, value, point in sorted(solved, key=lambda entry: entry[:2], reverse=True):
        if not front or value > front[-1][1] + SAME:
            if front and success > front[-1][0] - SAME:
                front.pop()
            front.append((success, value, point))
    return [point for *_, point in reversed(front)] + [point for point in points if point.error]


def _bound_curve(job: Job, front: list[Point], least: float, count: int) -> list[tuple[float, float]]:
    results = [point.result for point in front if point.result]
    curve = {result.success_probability: result.bound for result in results if result.bound is not None}
    if job.extension is None or not curve:
        return []
    network, task = job.setting()
    # At the baselines too: the straight line between two samples may pass below the true bound.
    marked = [score.success_probability for score in results[0].baselines.values()]
    for success in [*np.linspace(least, 1, count).tolist(), *marked]:
        try:
            curve.setdefault(success, bound(network, task, success=success, extension=job.extension).value)
        except TooLargeError:
            continue
    return sorted(curve.items())
