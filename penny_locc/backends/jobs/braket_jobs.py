"""Braket's plugin, made to send each of its tasks through the ledger."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import pennylane as qml
from braket.aws import AwsDevice, AwsQuantumTask

from penny_locc.backends.jobs.ledger import Fate, Vendor
from penny_locc.backends.jobs.targets import DeviceSpec


class _Braket(Vendor):
    def __init__(self, device: DeviceSpec) -> None:
        self._device, self._sends_sets = device.plugin._device, device.takes_program_sets
        self.owner, self.is_real = device.plugin, isinstance(self._device, AwsDevice)
        self.name = self._device.arn if self.is_real else device.name

    def job_id(self, job: Any) -> str:
        return str(job.id)

    def job(self, job_id: str) -> AwsQuantumTask:
        return AwsQuantumTask(job_id, aws_session=self._device.aws_session)

    def result(self, job: Any) -> Any:
        """Braket gives None if the task failed or polling timed out, and part of a failed program set."""
        result = job.result()
        if result is None or job.state() == "FAILED":
            raise RuntimeError(f"Task {job.id} gave no complete result.")
        return result

    def fate(self, job: Any, error: Exception) -> Fate:
        # Some circuits of a program set that failed may have run.
        failed = Fate.FAILED if self._sends_sets else Fate.NEVER_RAN
        return {"FAILED": failed, "CANCELLING": Fate.CANCELLED, "CANCELLED": Fate.CANCELLED}.get(
            job.state(), Fate.UNKNOWN
        )


class _Overridden:
    """An object with some of its attributes replaced."""

    def __init__(self, original: object, **attributes: object) -> None:
        self._original = original
        vars(self).update(attributes)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def for_one_task(device: DeviceSpec, content: object) -> qml.devices.Device:
    """A copy of the plugin, for one circuit or one program set. It gets back a task that has finished."""
    plugin, vendor = copy.copy(device.open(None)), _Braket(device)
    content, numbers = (content, plugin._verbatim, plugin._run_kwargs), itertools.count()

    def finished(submit: Callable[..., object], *args: object, **kwargs: object) -> _Overridden:
        result = device.paid(vendor, (content, next(numbers)), partial(submit, *args, **kwargs))
        task_id = device.ledger.job_ids[-1]
        return _Overridden(None, result=lambda: result, state=lambda: "COMPLETED", id=task_id)

    plugin._parallel = False  # the plugin's batches resend cancelled tasks too
    if device.takes_program_sets:
        plugin._device = _Overridden(plugin._device, run=partial(finished, plugin._device.run))
    else:
        plugin._run_task = partial(finished, plugin._run_task)
    return plugin
