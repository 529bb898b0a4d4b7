"""One point of an experiment, as data that a worker can take. Importing this needs no PennyLane."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from penny_locc.network import Network
from penny_locc.reading.notes import collecting
from penny_locc.studies.questions import Question, Setting
from penny_locc.tasks import Task, read_task
from penny_locc.tracking.content import EXPERIMENT_VERSION


@dataclass(frozen=True)
class Asked:
    """A point's question. It stays in this process, since `job_at` reads the experiment's files.

    `file` asks it again. `open_keys`, such as task.min_success, are those that differ among its networks.
    """

    question: Question
    job_at: Callable[[Setting], Job]
    file: dict[str, Any]
    open_keys: frozenset[str]


@dataclass(frozen=True)
class Job:
    """One point or one frontier, with its network and task as self-contained data.

    `extension` is None for no bound. `protocol` is a reference until a Resolver has made it a name or data.
    With a question, the network and the task are those in the middle of its ranges.
    """

    vary: dict[str, Any]
    network: dict[str, Any]
    task: dict[str, Any]
    protocol: Any
    learn: dict[str, Any]
    extension: int | None
    notes: list[str] = field(default_factory=list)
    frontier_points: int = 0
    asked: Asked | None = None
    members: Sequence[Job] = ()  # the networks of `across`
    starts: Sequence[dict[str, Any]] = ()  # saved protocols, from which the learner starts
    is_light: bool = False  # whether the learner leaves out gradient descent, but for retraining those
    angles: Sequence[float] | None = None  # from which the protocol is retrained; if empty, from its own
    solved: dict[str, Any] | None = None  # a saved result, which lacks only the bound and the device check

    def extras(self) -> list[object]:
        """What decides its result besides `to_dict`. Nothing, for a point of the first format."""
        members = [[member.vary, member.network, member.task] for member in self.members]
        extras = [members, list(self.starts), self.is_light, self.angles, self.solved]
        return extras if any(extras) or self.angles is not None else []

    def problem(self) -> tuple[Network, Task]:
        with collecting():  # they were noted when the file was read, with its name
            return Network.from_dict(self.network), read_task(self.task)

    def at_success(self, success: float) -> Job:
        """One point of this frontier."""
        level = {"min_success": success}
        return replace(self, vary=self.vary | level, task=self.task | level, frontier_points=0)

    def to_dict(self) -> dict[str, object]:
        """An experiment file of this point alone."""
        return {
            "version": EXPERIMENT_VERSION,
            "network": self.network,
            "task": self.task,
            "protocol": self.protocol,
            "learn": self.learn,
            "bound": False if self.extension is None else {"extension": self.extension},
        }
