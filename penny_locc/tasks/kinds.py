"""The kinds of task that an experiment file may name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

from pydantic import ConfigDict

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.fields import Spec, one_of, validate
from penny_locc.tasks.apply_gate import ApplyGate
from penny_locc.tasks.discriminate import Discriminate
from penny_locc.tasks.entangle import Distill, Swap
from penny_locc.tasks.run_circuit import RunCircuit
from penny_locc.tasks.simulate_channel import SimulateChannel
from penny_locc.tasks.task import Task

if TYPE_CHECKING:
    from penny_locc.protocol.protocol import Protocol

KINDS: dict[str, type[Task]] = {
    task.kind: task for task in (Distill, Swap, Discriminate, SimulateChannel, ApplyGate, RunCircuit)
}


class _TaskKind(Spec):
    model_config = ConfigDict(extra="allow")
    kind: Annotated[str, one_of(*KINDS)]


class _Absent(Task):
    """What a file holds of a user's task: enough to draw, compile and export its protocol, but no score."""

    def __init__(self, data: Mapping[str, object], where: str) -> None:
        self._name = str(data["name"])
        self._load({key: item for key, item in data.items() if key not in ("kind", "name")}, where, None)

    @property
    def custom_name(self) -> str:
        return self._name

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        return protocol

    def value(self, *states: object) -> NoReturn:
        raise InputError(
            f"This was made for your own task {self._name}, whose code is not saved. Give that task too."
        )


def read_task(data: object, *, where: str = "task", base: Path | None = None) -> Task:
    """A task from its mapping in an experiment file, or from `Task.to_dict`."""
    if isinstance(data, Mapping) and data.get("kind") == Task.kind and "name" in data:
        return _Absent(data, where)
    spec = validate(_TaskKind, data, where)
    return KINDS[spec.kind].read(spec.model_extra or {}, where, base)
