"""Braket's plugin, made to send its tasks through the ledger."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pennylane as qml
from botocore.exceptions import ClientError
from braket.aws import AwsDevice, AwsQuantumTask
from braket.circuits import Circuit
from braket.circuits.serialization import IRType
from braket.error_mitigation import ErrorMitigation
from braket.program_sets import ProgramSet
from braket.pulse import PulseSequence
from braket.task_result import ProgramSetExecutableFailure
from pennylane.tape import QuantumScript

from penny_locc.backends.jobs.ledger import Fate, Order, Vendor
from penny_locc.backends.jobs.targets import DeviceSpec

# Options of a task that do not change what it measures.
BOOKKEEPING = ("tags", "reservation_arn", "quiet", "logger")


class _Tasks(Vendor):
    """Each is one circuit."""

    def __init__(self, device: DeviceSpec) -> None:
        self._plugin = plugin = device.plugin
        self.owner, self.is_real = plugin, isinstance(plugin._device, AwsDevice)
        self.name = plugin._device.arn if self.is_real else device.name
        self.at_once = max(1, plugin._max_parallel or AwsDevice.DEFAULT_MAX_PARALLEL)

    def job_id(self, job: Any) -> str:
        return str(job.id)

    def job(self, job_id: str) -> AwsQuantumTask:
        return AwsQuantumTask(
            job_id,
            aws_session=self._plugin._device.aws_session,
            poll_timeout_seconds=self._plugin._poll_timeout_seconds,
            poll_interval_seconds=self._plugin._poll_interval_seconds,
        )

    def result(self, job: Any) -> Any:
        """Braket gives None if the task failed or was cancelled, and if polling timed out."""
        if (result := job.result()) is None:
            raise RuntimeError(f"Task {job.id} gave no result.")
        return result

    def fate(self, job: Any, error: Exception) -> Fate:
        # One that is CANCELLING may still finish.
        return {"FAILED": Fate.NEVER_RAN, "CANCELLED": Fate.CANCELLED}.get(job.state(), Fate.UNKNOWN)

    def cancel(self, job: Any) -> bool:
        if job.state() not in AwsQuantumTask.TERMINAL_STATES:
            job.cancel()
        return job.state() == "CANCELLED"


class _NothingRanError(RuntimeError):
    def __init__(self, may_retry: bool) -> None:
        super().__init__("Every program of the set failed.")
        self.may_retry = may_retry


class _ProgramSets(_Tasks):
    """Each of a set's programs finishes or fails by itself, whether the task is COMPLETED or FAILED."""

    def result(self, job: Any) -> Any:
        result = super().result(job)
        if all(map(_has_failed, result)):
            raise _NothingRanError(may_retry=not self.is_stopping(result))
        return result

    def is_stopping(self, result: Any) -> bool:
        return any(_has_failed(program) and not program[0].failureMetadata.retryable for program in result)

    def fate(self, job: Any, error: Exception) -> Fate:
        if isinstance(error, _NothingRanError):
            return Fate.NEVER_RAN if error.may_retry else Fate.FAILED
        if (fate := super().fate(job, error)) is not Fate.NEVER_RAN:
            return fate
        # The results of a FAILED set could not be fetched. Unless there are none, they are paid for.
        is_missing = isinstance(error, ClientError) and error.response["Error"]["Code"] == "NoSuchKey"
        return Fate.FAILED if is_missing or job.metadata().get("numSuccessfulShots") == 0 else Fate.UNKNOWN


def _has_failed(program: Any) -> bool:
    return isinstance(program[0], ProgramSetExecutableFailure)


def through_ledger(device: DeviceSpec, seed: int | None) -> qml.devices.Device:
    """A copy of the plugin, for one batch. Its own batches resend cancelled tasks, and keep no results."""
    plugin = copy.copy(device.open(None))
    plugin._parallel, plugin._run_task_batch = True, partial(_run_batch, device, seed)
    return plugin


def _run_batch(
    device: DeviceSpec,
    seed: int | None,
    circuits: Sequence[Circuit],
    tapes: Sequence[QuantumScript],
    shots: int,
    _inputs: object,
) -> list[Any]:
    plugin = device.plugin
    settings = _stable({name: item for name, item in plugin._run_kwargs.items() if name not in BOOKKEEPING})
    contents = [
        (circuit.to_ir(IRType.OPENQASM).source, number, shots, seed, settings)
        for number, circuit in enumerate(circuits)
    ]
    if device.takes_program_sets:
        programs = _run_in_sets(device, circuits, contents, shots)
        results = plugin._braket_program_set_to_pl_result(programs, tapes)
    else:
        submits = [partial(plugin._run_task, circuit, shots=shots) for circuit in circuits]
        tasks = device.paid(_Tasks(device), list(map(Order, contents, submits)))
        results = list(map(plugin._braket_to_pl_result, [task.result for task in tasks], tapes))
        if plugin.tracker.active:
            for task in tasks:
                plugin.tracker.update(**plugin._tracking_data(task.job))
    if plugin.tracker.active:
        plugin.tracker.update(
            batches=1, batch_len=len(tapes), executions=len(tapes), shots=len(tapes) * shots
        )
        plugin.tracker.record()
    return results


def _run_in_sets(
    device: DeviceSpec, circuits: Sequence[Circuit], contents: Sequence[object], shots: int
) -> list[Any]:
    """The result of each circuit. Those that failed in a set go again as a smaller set, so this ends."""

    def order(numbers: Sequence[int]) -> Order:
        programs = ProgramSet([circuits[number] for number in numbers], shots_per_executable=shots)
        submit = partial(device.plugin._run_task, programs, shots=programs.total_shots)
        return Order([contents[number] for number in numbers], submit)

    finished: dict[int, Any] = {}
    sets = [list(range(len(circuits))[part]) for part in device.limits.split([0] * len(circuits), shots)]
    while sets:
        tasks = device.paid(_ProgramSets(device), list(map(order, sets)))
        for numbers, task in zip(sets, tasks, strict=True):
            programs = zip(numbers, task.result, strict=True)
            finished |= {number: program for number, program in programs if not _has_failed(program)}
        rests = ([number for number in numbers if number not in finished] for numbers in sets)
        sets = [rest for rest in rests if rest]
    return [finished[number] for number in range(len(circuits))]


def _stable(setting: object) -> object:
    """The same in every process, which the repr of some of Braket's objects is not."""
    if isinstance(setting, Mapping):
        return sorted((repr(name), _stable(item)) for name, item in setting.items())
    if isinstance(setting, ErrorMitigation):  # as Braket rewrites it, in the user's dict, on the first task
        return setting.serialize()
    return setting.to_ir() if isinstance(setting, PulseSequence) else setting
