"""A process of its own for MLflow.

Its import and the making of a store then overlap with the learning, the user's own MLflow settings are
left alone, and someone is still there to mark the runs when we are killed.
"""

from __future__ import annotations

import atexit
import os
import pickle
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NoReturn

from penny_locc import tracking
from penny_locc.reading.messages import warn
from penny_locc.tracking.location import Location

MIGRATE_YOURSELF = (
    "another MLflow release wrote it; back it up, then run `mlflow db upgrade` with its address"
)
CLOSING_SECONDS = 10
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}
# By default MLflow tries a server that is down for four minutes.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
# MLflow prints an emoji before it ends a run on a server, and leaves the run open if that fails.
_ANY_TEXT = {"PYTHONIOENCODING": "utf-8:backslashreplace"}


class TrackingError(Exception):
    """Holds the kind of fault only: MLflow's own text repeats addresses with their passwords."""


class StoreProcess:
    """Calls the methods of a `Store` in the other process, in order and without waiting."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment = environment
        self.opened: set[Location] = set()
        self._changes: list[str] = []
        code = f"import sys; sys.path[:] = {sys.path!a}; from {__name__} import serve; serve()"
        self.process = subprocess.Popen(
            [sys.executable, "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=QUIET | _IMPATIENT | dict(os.environ) | _ANY_TEXT,
            start_new_session=True,  # so that Ctrl-C does not reach it
        )
        self._thread = ThreadPoolExecutor(1)
        atexit.register(self.close)

    def submit(self, location: Location, method: str, *arguments: object) -> Future[Any]:
        """An argument may be the Future of an earlier call, whose failure is then this call's too."""
        return self._thread.submit(self._call, location, method, arguments)

    def _call(self, location: Location, method: str, arguments: tuple[object, ...]) -> object:
        arguments = tuple(item.result() if isinstance(item, Future) else item for item in arguments)
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((location, method, arguments), self.process.stdin)
            self.process.stdin.flush()
            fault, answer, changes = pickle.load(self.process.stdout)
            self._changes += changes
        except (OSError, EOFError, pickle.UnpicklingError):
            fault = "the process that runs MLflow has ended"
        if fault:
            raise TrackingError(fault)
        self.opened.add(location)
        return answer

    def warn_of_changes(self) -> None:
        """Tell the user what had to be done to a store before it opened."""
        while self._changes:
            warn("", self._changes.pop(0))

    def close(self) -> None:
        atexit.unregister(self.close)
        self._thread.shutdown()
        with suppress(OSError, ValueError, subprocess.TimeoutExpired):
            self.process.communicate(timeout=CLOSING_SECONDS)


_current: list[StoreProcess] = []
_choosing = threading.Lock()


def recorder(location: Location) -> StoreProcess:
    """The one that is running, unless it would hold old credentials or a store that has been deleted."""
    environment = {name: value for name, value in os.environ.items() if name.startswith("MLFLOW_")}
    environment.pop("MLFLOW_TRACKING_URI", None)
    with _choosing:
        for old in _current:
            deleted = location in old.opened and location.is_missing
            if old.environment == environment and old.process.poll() is None and not deleted:
                return old
            old.close()
        _current[:] = [StoreProcess(environment)]
        return _current[0]


def serve() -> NoReturn:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # MLflow prints links to its runs
    stores: dict[Location, tracking.Store] = {}
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            location, method, arguments = pickle.load(sys.stdin.buffer)
            changes: list[str] = []
            try:
                os.chdir(location.working_folder)
                if location not in stores:
                    stores[location] = tracking.Store(location, changes.append)
                fault, answer = None, getattr(stores[location], method)(*arguments)
            except Exception as error:
                fault, answer = _kind(error), None
            pickle.dump((fault, answer, changes), answers)
            answers.flush()
    for store in stores.values():
        for run in list(store.running):
            store.abandon(run)
    os._exit(0)  # MLflow takes a second to leave by itself


def _kind(error: Exception) -> str:
    if isinstance(error, TrackingError):
        return str(error)
    if "out-of-date database schema" in str(error):
        return MIGRATE_YOURSELF
    if isinstance(error, sqlite3.Error):  # its text holds no address
        return str(error)
    if "Max retries exceeded" in str(error) or "timeout" in str(error).lower():
        return "it cannot be reached"
    if "filesystem tracking backend" in str(error):
        return "MLflow no longer takes a plain folder; use sqlite:///PATH/mlflow.db"
    return str(getattr(error, "strerror", None) or getattr(error, "error_code", None) or type(error).__name__)
