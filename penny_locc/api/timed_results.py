"""What `solve` adds to a result in time, and the limit that it sets before learning."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from penny_locc import timing
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.errors import InputError
from penny_locc.learn.context import useful_links
from penny_locc.library.joining import swapped
from penny_locc.library.timed_routes import mean_wait, timed_trees
from penny_locc.tasks import Score
from penny_locc.tasks.in_time import Figures, run_of
from penny_locc.tasks.waiting import TimedScore
from penny_locc.timing.routine import check_duration
from penny_locc.timing.stages import repeat_of

PATIENCE = 10  # times the fastest plan's delivery: without a limit, the best fidelity would take for ever
PACED = "Learned within max_time"


def with_delivery(result: Result, problem: Problem) -> Result:
    """With the distribution of the times, and with every stage and cut-off written in the protocol."""
    assert problem.task is not None
    run = run_of(result.protocol, problem.task, problem.network)
    notes = Figures(problem.task, problem.network).notes(run.delivery)
    marked = timing.with_marks(result.protocol, run.plan)
    # Marks are read in the order of their last measurement, which a late readout can upset.
    read_back = timing.find_stages(marked, problem.network)
    is_same = list(map(repeat_of, read_back.stages)) == list(map(repeat_of, run.plan.stages))
    return replace(
        result,
        protocol=marked if is_same else result.protocol,
        delivery_times=run.delivery.curve(),
        notes=[*result.notes, *notes],
    )


def check_durations(problem: Problem) -> None:
    """Refuse at once to learn on a network that says nothing of time."""
    assert problem.task is not None
    links = useful_links(problem.network, problem.task)
    if links and not any(map(mean_wait, links)):
        check_duration(links[0])


def with_max_time(problem: Problem, baselines: dict[str, Score]) -> tuple[Problem, list[str]]:
    """Learning for a value that does not pay for time needs a limit. Also returns a note that says so."""
    task, network = problem.task, problem.network
    assert task is not None and task.waiting is not None and task.goal is not None
    if task.is_rate or task.waiting.max_time is not None:
        return problem, []
    times = [score.delivery_time for score in baselines.values() if isinstance(score, TimedScore)]
    trees = timed_trees(network, task.parties, useful_links(network, task), task.goal.max_links)
    if trees and task.goal.target.copies == task.goal.target.qubits_per_copy == 1 and not task.goal.pairs:
        quickest = min(trees, key=lambda tree: max(map(mean_wait, tree)))
        with suppress(InputError):
            times.append(run_of(swapped(network, quickest, task.parties), task, network).delivery.time)
    if not times:
        raise InputError("No named protocol runs in time here to set the pace. Give the task a `max_time`.")
    limit = PATIENCE * min(times)
    note = f"{PACED} {limit:.6g} s, which is {PATIENCE} times the fastest named plan's."
    return replace(problem, task=task.with_fields(max_time=limit)), [note]
