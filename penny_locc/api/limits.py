"""Whether a protocol keeps its task's limits. One that does not is no answer, whatever its value."""

from __future__ import annotations

from penny_locc.api.problem import Problem
from penny_locc.api.solver import SUCCESS_ROUNDING
from penny_locc.protocol.protocol import Protocol


def shortfall(protocol: Protocol, success: float, problem: Problem) -> float:
    """The share by which it misses them, below 1. It is 0 if it keeps them all."""
    task = problem.task
    assert task is not None
    return 0.0 if success >= task.min_success - SUCCESS_ROUNDING else 1 - success / task.min_success
