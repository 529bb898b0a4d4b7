"""Score a protocol from what a device returns, and compile it for one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.backends.check import DeviceCheck
from penny_locc.backends.compiled import Compiled
from penny_locc.backends.execution import plan_execution, resample
from penny_locc.backends.targets import DeviceSpec
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.errors import InputError, NoShotAcceptedError
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Task
from penny_locc.tasks.scoring import score

RESAMPLES = 200
AGREEMENT = 1e-7
MOST_STANDARD_ERRORS = 5


def compile(protocol: Any, network: Any = None, task: Any = None) -> Compiled:
    """Compile a protocol to QNodes: `.node(party)` for one party, and `.joint()` for all of them."""
    problem = Problem.of(protocol, network, task, needs_task=False)
    return Compiled(compile_protocol(problem.protocol(protocol), problem.cases[0]), problem.cases)


def confirm(
    protocol: Any,
    network: Any = None,
    task: Any = None,
    *,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    method: str = "auto",
    seed: int = 0,
) -> DeviceCheck:
    """Run a protocol on a PennyLane device and score it from the device's results.

    `device` is a name, a device, or a mapping from each party to one. `method` is `joint`, `nodes`
    (each party's circuit alone, joined through the links) or `auto`. `shots` are for each circuit.
    """
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    protocol = problem.protocol(protocol)
    if protocol.accept:
        score(protocol, problem.task, problem.cases)  # refuses what can never succeed, before any run
    return run_on_device(protocol, problem.task, problem.cases, device, shots, method, seed)


def device_name(device: Any, shots: int | None) -> str:
    """Also refuses a device that cannot be used, so call it before any long work."""
    devices = device.values() if isinstance(device, Mapping) else [device]
    return ", ".join(dict.fromkeys(DeviceSpec(own, shots).name for own in devices))


def run_on_device(
    protocol: Protocol,
    task: Task,
    cases: Sequence[Network],
    device: Any,
    shots: int | None,
    method: str,
    seed: int,
) -> DeviceCheck:
    circuit, name = task.circuit(protocol, cases[0]), device_name(device, shots)
    execution = plan_execution(circuit, cases, device, shots, task.needed_paulis(), method)
    execution.announce()
    rng = np.random.default_rng(seed)
    results = execution.run(rng)
    gain, success = task.totals(execution.statistics(results), circuit)
    if not success > (1e-12 if shots else 0):
        raise NoShotAcceptedError(f"No shot on {name} was accepted, so there is no estimate. Use more shots.")
    errors = np.zeros(2)
    if shots:
        copies = np.array(
            [
                task.totals(execution.statistics(resample(results, shots, rng)), circuit)
                for _ in range(RESAMPLES)
            ]
        )
        copies = copies[copies[:, 1] > 1e-12]
        errors = np.std([copies[:, 0] / copies[:, 1], copies[:, 1]], axis=1, ddof=1)
    return DeviceCheck(
        name,
        float(gain / success),
        float(errors[0]),
        float(success) if circuit.accept else 1.0,
        float(errors[1]) if circuit.accept else 0.0,
        execution.method,
        shots,
        execution.circuits,
        execution.defers_messages,
    )


def with_device_check(result: Result, problem: Problem, device: Any, shots: int | None, seed: int) -> Result:
    assert problem.task is not None
    try:
        check = run_on_device(result.protocol, problem.task, problem.cases, device, shots, "auto", seed)
    except InputError as error:
        return replace(result, notes=[*result.notes, f"No device check: {error}"])
    except Exception as error:
        # The protocol outlives a device that fails. A vendor's text may hold credentials, so it is left out.
        cause = f"the device raised {type(error).__name__}; locc.confirm shows the whole error."
        return replace(result, notes=[*result.notes, f"No device check: {cause}"])
    notes = list(result.notes)
    if check.deferred_messages and shots:
        notes.append(
            f"{check.name} has no mid-circuit measurement, so messages were deferred into quantum gates "
            "between parties. The statistics are those of the protocol; the circuit that ran is not LOCC."
        )
    if abs(check.value - result.value) > AGREEMENT + MOST_STANDARD_ERRORS * check.stderr:
        notes.append(f"{check.name} differs from the exact value by {check.value - result.value:+.2g}.")
    return replace(result, device=check, notes=notes)
