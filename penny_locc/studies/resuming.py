"""Which of an earlier run's solutions still hold."""

from __future__ import annotations

import uuid
from dataclasses import asdict

from penny_locc.studies.folder import Folder
from penny_locc.studies.job import Job
from penny_locc.studies.options import RunOptions
from penny_locc.studies.worker import Solution
from penny_locc.tracking.fingerprints import digest, plugin_versions, versions


class FinishedJobs:
    """A job is finished, or unconfirmed since a device check failed. An interrupted one leaves no record."""

    def __init__(self, folder: Folder, options: RunOptions) -> None:
        self._folder, self._options = folder, options
        self._versions = versions()  # of the code that is about to be imported
        if isinstance(device := options.device, str):
            self._device: object = [device, plugin_versions(device)]
        else:
            # What a device object will do cannot be known from outside, so its checks are never reused.
            self._device = None if device is None else uuid.uuid4().hex

    def key(self, job: Job) -> str:
        return digest([self._unconfirmed_key(job), self._device, self._options.shots])

    def _unconfirmed_key(self, job: Job) -> str:
        """Whatever the device: the next run may try another."""
        return digest([job.to_dict(), job.frontier_points, self._versions, *job.extras()])

    def begin(self, study: str) -> bool:
        """Whether this study was begun here before."""
        was_begun = not self._options.fresh and bool(self._folder.recall(study))
        self._folder.remember(study, True)
        return was_begun

    def solutions(self, job: Job) -> list[Solution]:
        return self._recall(self.key(job))

    def unconfirmed(self, job: Job) -> list[Solution]:
        return [] if self._options.device is None else self._recall(self._unconfirmed_key(job))

    def keep(self, job: Job, solutions: list[Solution]) -> None:
        if any(solution.was_interrupted for solution in solutions):
            return
        content = [asdict(solution) for solution in solutions]
        if any(solution.saved["check_failure"] for solution in solutions):
            self._folder.remember(self._unconfirmed_key(job), content)
            self._folder.forget(self.key(job))
            return
        self._folder.remember(self.key(job), content)
        if self._options.device is not None:
            self._folder.forget(self._unconfirmed_key(job))

    def _recall(self, key: str) -> list[Solution]:
        stored = None if self._options.fresh else self._folder.recall(key)
        return [Solution(**solution) for solution in stored or ()]
