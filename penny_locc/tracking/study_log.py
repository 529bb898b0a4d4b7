"""The runs of one study, logged without waiting for the store."""

from __future__ import annotations

import getpass
import os
import sys
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, Literal, TypeVar

from penny_locc.tracking.content import STUDY_TAG, SWEEP_TAG, RunContent
from penny_locc.tracking.location import Location
from penny_locc.tracking.recorder import TrackingError, recorder

Status = Literal["FINISHED", "FAILED", "KILLED"]
RunId = Future[str] | str
T = TypeVar("T")


class StudyLog:
    """A fault of the store is kept in `fault` and never raised."""

    def __init__(self, name: str, source: str | None = None) -> None:
        """`source` is the experiment's file; by default the running script."""
        self._origin = _origin_tags(source)
        self.location, self.name = Location.current(), name
        self.fault: str | None = None
        self.parent: Future[str] | None = None
        self._recorder = recorder(self.location)
        self._experiment = self._submit("experiment", name)
        self._tags: dict[str, str] = {}
        self._earlier: dict[str, str] = {}
        self._started: list[Future[str]] = []

    def begin(self, study: str, sweep: RunContent | None, resuming: bool) -> None:
        """A sweep has a parent run. One that is resumed keeps its parent and its finished children."""
        self._tags, parent = {STUDY_TAG: study}, None
        if resuming:
            parent, self._earlier = self.wait(self._submit("earlier", self._experiment, study)) or (None, {})
        if sweep is None:
            return
        if parent:
            self.parent = self._submit("reopen", parent)
            self._started.append(self.parent)
        else:
            self.parent = self._start(self.name, self._tags | {SWEEP_TAG: "true"})
        self.log(self.parent, sweep)

    def known(self, fingerprint: str) -> str | None:
        """The run that already holds this very result."""
        return self._earlier.get(fingerprint)

    def start(self, name: str, content: RunContent) -> Future[str]:
        run = self._start(name or self.name, self._tags)
        self.log(run, content)
        return run

    def log(self, run: RunId, content: RunContent) -> None:
        self._submit("log", run, content)

    def finish(self, run: RunId, content: RunContent, status: Status = "FINISHED") -> Future[str]:
        return self._submit("finish", run, status, content, _now())

    def wait(self, call: Future[T]) -> T | None:
        wait([call])
        self._note_fault(call)
        return None if call.exception() else call.result()

    def close(self) -> None:
        """Mark what is still running as killed, and wait for the store."""
        wait([self._recorder.submit(self.location, "abandon", run) for run in self._started])
        self._recorder.warn_of_changes()

    def _start(self, name: str, tags: dict[str, str]) -> Future[str]:
        tags = tags | self._origin
        self._started.append(self._submit("start", self._experiment, name, self.parent, tags, _now()))
        return self._started[-1]

    def _submit(self, method: str, *arguments: object) -> Future[Any]:
        if self.fault:  # a server that has gone away would cost its timeout at every point
            call: Future[object] = Future()
            call.set_exception(TrackingError(self.fault))
            return call
        call = self._recorder.submit(self.location, method, *arguments)
        call.add_done_callback(self._note_fault)
        return call

    def _note_fault(self, call: Future[T]) -> None:
        if (error := call.exception()) is not None and self.fault is None:
            self.fault = f"Not tracked in the MLflow store {self.location} ({error})."


def _origin_tags(source: str | None) -> dict[str, str]:
    """What MLflow shows as a run's user and source."""
    script = sys.argv[0] if sys.argv else ""
    is_notebook = "ipykernel" in os.path.basename(script)
    script = os.path.abspath(script) if os.path.isfile(script) and not is_notebook else ""
    tags = {"mlflow.source.name": source or script or ("notebook" if is_notebook else "python")}
    tags["mlflow.source.type"] = "LOCAL"
    with suppress(KeyError, OSError):  # a container's user may have no name
        tags["mlflow.user"] = getpass.getuser()
    return tags


def _now() -> int:
    """In milliseconds. Taken here, since the recorder may lag behind."""
    return int(time.time() * 1000)
