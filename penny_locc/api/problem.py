"""Read the arguments that the public functions share."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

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


def read_network(network: NetworkLike) -> Network:
    if isinstance(network, str | os.PathLike):
        return Network.load(network)
    if isinstance(network, Mapping):
        return Network.from_dict(network)
    return network if isinstance(network, Network) else Network(network)


@dataclass(frozen=True)
class Problem:
    """`cases` are the network with each of the task's inputs in front."""

    network: Network
    task: Task | None
    cases: list[Network]

    @classmethod
    def of(
        cls,
        protocol: ProtocolLike | None,
        network: NetworkLike | None,
        task: TaskLike | None,
        needs_task: bool = True,
    ) -> Problem:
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
        network = read_network(network)
        if task is not None and not isinstance(task, Task):
            task = read_task(task)
        if task is not None and not hasattr(task, "parties"):
            raise InputError(f"{type(task).__name__}.__init__ must call super().__init__(between).")
        task = None if task is None else task.on(network)
        return cls(network, task, [network] if task is None else task.cases(network))

    def protocol(self, given: ProtocolLike) -> Protocol:
        """The protocol, which from now on remembers this network and task."""
        origin = {"network": self.network.to_dict()}
        if self.task is not None:
            origin["task"] = self.task.to_dict()
        return replace(tasks.as_protocol(given, self.task, self.cases), origin=origin)
