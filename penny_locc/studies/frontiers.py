"""The trade-off between the value and the success probability."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from penny_locc import api
from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.notes import ProgressLine, Say
from penny_locc.studies.experiment import read_experiment
from penny_locc.studies.job import Job
from penny_locc.studies.options import ExperimentLike, RunOptions
from penny_locc.studies.runner import Runner
from penny_locc.studies.study import Point, Study, level_of, solved_results

if TYPE_CHECKING:
    from penny_locc.api.devices import DevicesLike

MAX_FRONTIER_POINTS = 200
BOUNDS_PER_POINT = 3
TOLERANCE = 1e-7  # values or probabilities this close are equal


def frontier(
    experiment: ExperimentLike,
    *,
    points: int = 10,
    set: Mapping[str, object] | None = None,
    out: str | os.PathLike[str] | None = None,
    device: DevicesLike | None = "lightning.qubit",
    shots: int | None = None,
    track: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Say | None = None,
) -> Study:
    """Learn the best value at each success probability, all from one search.

    A shared coin that picks (F₁, P₁) with probability q, and else (F₂, P₂), has P = qP₁ + (1 − q)P₂ and
    F = (qP₁F₁ + (1 − q)P₂F₂) / P. Such mixtures join the points.

    Args:
        experiment: An experiment of one point, whose protocol is learned: a file, or its content as a dict.
        points: How many levels of `min_success`, from the task's own up to 1.
        set: Values for variables and for paths such as `learn.seed`.
        out: The folder for the results, by default results/NAME-frontier/.
        device: As for `run`.
        shots: As for `run`.
        track: As for `run`.
        workers: As for `run`.
        scheduler: As for `run`.
        fresh: As for `run`.
        progress: As for `run`.

    Returns:
        A study of the protocols that no other beats in both value and success probability. Its
        `bound_curve` holds (success probability, bound) on a finer grid.

    Raises:
        InputError: If the experiment has several points, names a protocol, or has nothing to trade.

    Examples:
        >>> link = {"between": ["a", "b"], "state": "isotropic", "fidelity": 0.9, "copies": 2}
        >>> experiment = {
        ...     "network": {"parties": ["a", "b"], "links": [link]},
        ...     "task": {"kind": "distill", "between": ["a", "b"]},
        ...     "learn": {"rounds": 0, "effort": 0.01},
        ...     "bound": False,
        ... }
        >>> study = locc.frontier(experiment, points=2, device=None, track=False)
        >>> [round(point.result.value, 4) for point in study.points]
        [0.9264, 0.9]
    """
    options = RunOptions.among(locals())
    if type(points) is not int or not 2 <= points <= MAX_FRONTIER_POINTS:
        raise InputError(f"--points: found {points!r}. Give a whole number from 2 to {MAX_FRONTIER_POINTS}.")
    read = read_experiment(experiment, options.set)
    read.refuse_questions("a frontier")
    job = replace(read.only_job("a frontier"), frontier_points=points)
    if (task := job.problem()[1]).frontier_start is None:
        reason = "counts the success probability already" if task.is_rate else "always has an answer"
        raise InputError(
            f"{read.where}: task: the {task.value_name} {reason}, so it has no frontier. Use `run`."
        )
    if job.protocol != "learn":
        raise InputError(f"{read.where}: protocol: a frontier is learned. Give --set protocol=learn.")
    with Runner(replace(read, name=f"{read.name}-frontier", jobs=[job]), options) as runner:
        solved = runner.solve([job])
        curve = []
        try:
            if not runner.interrupted:
                runner.say(ProgressLine("bounding the frontier", 1.0))
                curve = _bound_curve(job, solved_results(solved))
        except KeyboardInterrupt:
            runner.interrupted = True
        return runner.publish(pareto_front(solved), curve)


def pareto_front(points: Sequence[Point]) -> list[Point]:
    """By rising success and falling value. Points that failed stay, at the end."""
    solved = [(p.result.success_probability, p.result.value, p) for p in points if p.result and not p.error]
    front: list[tuple[float, float, Point]] = []
    for success, value, point in sorted(solved, key=lambda entry: entry[:2], reverse=True):
        if not front or value > front[-1][1] + TOLERANCE:
            if front and success > front[-1][0] - TOLERANCE:
                front.pop()
            front.append((success, value, point))
    return [point for *_, point in reversed(front)] + [point for point in points if point.error]


def _bound_curve(job: Job, results: Sequence[api.Result]) -> list[tuple[float, float]]:
    curve = {result.success_probability: result.bound for result in results if result.bound is not None}
    if job.extension is None or not curve:
        return []
    network, task = job.problem()
    least = min(map(level_of, results))
    # At the baselines too: the straight line between two samples may pass below the true bound.
    marked = [score.success_probability for score in results[0].baselines.values()]
    for success in [*np.linspace(least, 1, BOUNDS_PER_POINT * job.frontier_points).tolist(), *marked]:
        if success not in curve:
            with suppress(TooLargeError):
                curve[success] = api.bound(network, task, success=success, extension=job.extension).value
    return sorted(curve.items())
