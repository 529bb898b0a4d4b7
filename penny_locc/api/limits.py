"""Whether a protocol keeps its task's limits. One that does not is no answer, whatever its value."""

from __future__ import annotations

from penny_locc.api.optimality import SUCCESS_ROUNDING
from penny_locc.api.problem import Problem
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks.scoring import score

TIME_ROUNDING = 1e-12


def shortfall(protocol: Protocol, success: float, problem: Problem) -> float:
    """The share by which it misses them, below 1. It is 0 if it keeps them all."""
    task = problem.task
    assert task is not None
    if max_time := task.waiting and task.waiting.max_time:
        time = getattr(score(protocol, task, problem.cases), "delivery_time", 0.0)
        return 0.0 if time <= max_time * (1 + TIME_ROUNDING) else 1 - max_time / time
    return 0.0 if success >= task.min_success - SUCCESS_ROUNDING else 1 - success / task.min_success
