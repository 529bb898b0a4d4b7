"""The bound alone. Importing this needs no PennyLane."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from penny_locc.bounds import Bound
from penny_locc.network import Count, Probability, Spec, validate
from penny_locc.workflow.setting import Setting


class BoundOptions(Spec):
    success: Annotated[Probability, Field(gt=0)] | None = None
    extension: Annotated[Count, Field(ge=1)] = 1


def bound(network: Any, task: Any, *, success: float | None = None, extension: int = 1) -> Bound:
    """An upper bound on the value of every LOCC protocol that succeeds with chance `success` or more.

    `success` is the task's `min_success` by default. `extension=2` or more tightens PPT with a symmetric
    extension, for small cases.
    """
    options = validate(BoundOptions, {"success": success, "extension": extension}, "bound")
    setting = Setting.of(None, network, task)
    assert setting.task is not None
    return setting.task.bound(setting.network, options.success or setting.task.min_success, options.extension)
