"""Turn anything that names a protocol into one that fits a task, and score it exactly."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from penny_locc import engine, tasks
from penny_locc.compiler.forwarding import forwarded
from penny_locc.errors import InputError
from penny_locc.library.prebuilt import Prebuilt
from penny_locc.network import Network
from penny_locc.protocol.bulk import collector_paused
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.recording import record
from penny_locc.reading.fields import normal_key
from penny_locc.tasks.objectives import Fidelity
from penny_locc.tasks.task import Score, Task

LEAST_RATE = 1e-14  # below this it is rounding


@collector_paused()
def as_protocol(given: object, task: Task | None, cases: Sequence[Network]) -> Protocol:
    """`given` is a Protocol, a name, or a quantum function of (), (network) or (network, task)."""
    network = cases[0]
    if isinstance(given, Protocol):
        protocol = given
    elif isinstance(given, str) and task is not None:
        name = normal_key(given).replace(" ", "")
        function = task.function(name, network)
        if isinstance(function, Prebuilt):
            protocol = replace(function.build(), name=name)
        else:
            protocol = forwarded(replace(record(function, network, name), judge=task.judge(network)), network)
    elif callable(given):
        name = getattr(given, "__name__", "protocol")
        parameters = inspect.signature(given).parameters.values()
        wanted = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
        if wanted > 2:
            raise InputError(
                f"{name} takes {wanted} arguments; a protocol takes none, (network) or (network, task)."
            )
        try:
            protocol = record(partial(given, *(network, task)[:wanted]), network, name)
        except TypeError as error:
            if not wanted or "Network" not in str(error):
                raise
            raise InputError(
                f"{name} was given the network as its first argument, and failed on it ({error}). Fix its "
                "parameters with defaults or functools.partial, or train them with locc.train."
            ) from error
    else:
        raise InputError(
            f"A protocol is a quantum function, a Protocol, or a name with a task; got {given!r}."
        )
    return protocol if task is None else task.finish(protocol, cases)


def baseline_protocols(task: Task, network: Network) -> dict[str, Protocol]:
    """Those that can be written, for a task without inputs."""
    protocols = {}
    for name in task.baselines(network):
        with suppress(InputError):
            protocols[name] = as_protocol(name, task, [network])
    return protocols


def score(protocol: Protocol, task: Task, cases: Sequence[Network]) -> Score:
    if task.waiting is not None:
        return tasks.score_in_time(protocol, task, cases[0])
    circuit = task.circuit(protocol, cases[0])
    weighted, success = task.totals(engine.statistics(circuit, cases), circuit)
    value = engine.heralded(weighted, success, circuit)
    return Score(
        task.objective.checked(float(value)), Fidelity().checked(float(success)) if circuit.accept else 1.0
    )


def merit(protocol: Protocol, task: Task, cases: Sequence[Network]) -> tuple[float, float]:
    """The value and the success probability. Where a rate is 0, F − 1 says how close it comes."""
    if task.waiting is not None:
        return tasks.merit_in_time(protocol, task, cases[0]), 1.0
    exact = score(protocol, task, cases)
    if task.is_rate and exact.value < LEAST_RATE * exact.success_probability:
        return task.metrics(protocol, cases)["fidelity"] - 1, exact.success_probability
    return exact.value, exact.success_probability
