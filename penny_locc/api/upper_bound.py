"""The bound alone. Importing this needs no PennyLane."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from penny_locc.api.problem import Problem
from penny_locc.bounds import Bound
from penny_locc.reading.fields import Count, Probability, Spec, validate


class BoundOptions(Spec):
    success: Annotated[Probability, Field(gt=0)] | None = None
    extension: Annotated[Count, Field(ge=1)] = 1


def bound(network: Any, task: Any, *, success: float | None = None, extension: int = 1) -> Bound:
    """An upper bound on the value of every LOCC protocol that succeeds with chance `success` or more.

    `success` is the task's `min_success` by default. `extension=2` or more tightens PPT with a symmetric
    extension, for small cases.
    """
    options = validate(BoundOptions, {"success": success, "extension": extension}, "bound")
    problem = Problem.of(None, network, task)
    assert problem.task is not None
    return problem.task.bound(problem.network, options.success or problem.task.min_success, options.extension)
