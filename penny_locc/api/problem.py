"""Read the arguments that the public functions share."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx

from penny_locc import tasks
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.tasks import Task, read_task

if TYPE_CHECKING:
    from penny_locc.protocol.protocol import Protocol

NetworkLike: TypeAlias = "Network | nx.Graph | Mapping[str, object] | str | os.PathLike[str]"
TaskLike: TypeAlias = "Task | Mapping[str, object]"
ProtocolLike: TypeAlias = "Protocol | str | Callable[..., object]"


@dataclass(frozen=True)
class Problem:
    network: Network
    task: Task | None
    cases: list[Network]

    @classmethod
    def of(cls, protocol: Any, network: Any, task: Any, needs_task: bool = True) -> Problem:
        """What is not given comes from the protocol, if that was made for a network and a task."""
        if isinstance(protocol, os.PathLike) or (isinstance(protocol, str) and protocol.endswith(".json")):
            raise InputError(f"{protocol} is a file. Give locc.Protocol.load({str(protocol)!r}).")
        if hasattr(protocol, "protocol"):
            raise InputError("This is a result. Give its .protocol.")
        origin = getattr(protocol, "origin", {})
        network = origin.get("network") if network is None else network
        task = origin.get("task") if task is None else task
        if network is None or (task is None and needs_task):
            raise InputError(
                f"Give the {'network' if network is None else 'task'}: this protocol does not name one."
            )
        if isinstance(network, str | os.PathLike):
            network = Network.load(network)
        elif isinstance(network, Mapping):
            network = Network.from_dict(network)
        elif not isinstance(network, Network):
            network = Network(network)
        if task is not None and not isinstance(task, Task):
            task = read_task(task)
        return cls(network, task, [network] if task is None else task.cases(network))

    def protocol(self, given: Any) -> Protocol:

        origin = {"network": self.network.to_dict()} | (
            {} if self.task is None else {"task": self.task.to_dict()}
        )
        return replace(tasks.as_protocol(given, self.task, self.cases), origin=origin)
