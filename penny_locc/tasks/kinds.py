"""The kinds of task that an experiment file may name."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict

from penny_locc.reading.fields import Spec, one_of, validate
from penny_locc.tasks.discriminate import Discriminate
from penny_locc.tasks.entangle import Distill, Swap
from penny_locc.tasks.simulate_channel import SimulateChannel
from penny_locc.tasks.task import Task

KINDS: dict[str, type[Task]] = {task.kind: task for task in (Distill, Swap, Discriminate, SimulateChannel)}


class _Kind(Spec):
    model_config = ConfigDict(extra="allow")
    kind: Annotated[str, one_of(*KINDS)]


def read_task(data: object, *, where: str = "task", base: Path | None = None) -> Task:
    """A task from its mapping in an experiment file, or from `Task.to_dict`."""
    spec = validate(_Kind, data, where)
    return KINDS[spec.kind].read(spec.model_extra or {}, where, base)
