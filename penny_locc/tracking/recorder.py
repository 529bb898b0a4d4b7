"""A process of its own for MLflow.

Its import and the making of a store then overlap with the learning, the user's own MLflow settings are
left alone, and someone is still there to mark the runs when we are killed.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from penny_locc import tracking
from penny_locc.reading.messages import without_passwords

SQLITE = "sqlite:///"
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}
# By default MLflow tries a server that is down for four minutes.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}


class TrackingError(Exception):
    """Holds the kind of fault only: MLflow's own text repeats addresses with their passwords."""


@dataclass(frozen=True)
class Location:
    """MLFLOW_TRACKING_URI, or else the `folder` mlruns/ in the working directory."""

    uri: str
    folder: str | None
    working_folder: str

    @classmethod
    def current(cls) -> Location:
        uri, here = os.environ.get("MLFLOW_TRACKING_URI", "").strip(), Path.cwd()
        own = here / "mlruns" / "mlflow.db"
        if uri.startswith(SQLITE):
            uri = f"{SQLITE}{here / uri.removeprefix(SQLITE)}"
        if uri in ("", f"{SQLITE}{own}"):
            return cls(f"{SQLITE}{own}", str(own.parent), str(here))
        return cls(uri, None, str(here))

    @property
    def is_missing(self) -> bool:
        return self.uri.startswith(SQLITE) and not os.path.exists(self.uri.removeprefix(SQLITE).split("?")[0])

    def __repr__(self) -> str:
        return "mlruns/" if self.folder else without_passwords(self.uri)


class Recorder:
    """Calls the methods of a `Store` in the other process, in order and without waiting."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment = environment
        self.opened: set[str] = set()
        code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
        self.process = subprocess.Popen(
            [sys.executable, "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=QUIET | _IMPATIENT | dict(os.environ),
            start_new_session=True,  # so that Ctrl-C does not reach it
        )
        self._thread = ThreadPoolExecutor(1)
        atexit.register(self.close)

    def submit(self, location: Location, method: str, *arguments: Any) -> Future[Any]:
        """An argument may be the Future of an earlier call, whose failure is then this call's too."""
        return self._thread.submit(self._call, location, method, arguments)

    def _call(self, location: Location, method: str, arguments: tuple[Any, ...]) -> Any:
        arguments = tuple(item.result() if isinstance(item, Future) else item for item in arguments)
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((location, method, arguments), self.process.stdin)
            self.process.stdin.flush()
            fault, answer = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            fault = "the process that runs MLflow has ended"
        if fault:
            raise TrackingError(fault)
        self.opened.add(location.uri)
        return answer

    def close(self) -> None:
        atexit.unregister(self.close)
        self._thread.shutdown()
        with suppress(OSError, ValueError, subprocess.TimeoutExpired):
            self.process.communicate(timeout=10)


_current: list[Recorder] = []
_choosing = threading.Lock()


def recorder(location: Location) -> Recorder:
    """The one that is running, unless it would hold old credentials or a store that has been deleted."""
    environment = {name: value for name, value in os.environ.items() if name.startswith("MLFLOW_")}
    environment.pop("MLFLOW_TRACKING_URI", None)
    with _choosing:
        for old in _current:
            deleted = location.uri in old.opened and location.is_missing
            if old.environment == environment and old.process.poll() is None and not deleted:
                return old
            old.close()
        _current[:] = [Recorder(environment)]
        return _current[0]


def serve() -> NoReturn:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # MLflow prints links to its runs

    stores: dict[str, tracking.Store] = {}
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            location, method, arguments = pickle.load(sys.stdin.buffer)
            try:
                os.chdir(location.working_folder)
                if location.uri not in stores:
                    stores[location.uri] = tracking.Store(location.uri, location.folder)
                answer = None, getattr(stores[location.uri], method)(*arguments)
            except Exception as error:
                answer = _kind(error), None
            pickle.dump(answer, answers)
            answers.flush()
    for store in stores.values():
        for run in list(store.running):
            store.abandon(run)
    os._exit(0)  # MLflow takes a second to leave by itself


def _kind(error: Exception) -> Any:
    if "Max retries exceeded" in str(error) or "timeout" in str(error).lower():
        return "it cannot be reached"
    if "filesystem tracking backend" in str(error):
        return "MLflow no longer takes a plain folder; use sqlite:///PATH/mlflow.db"
    return getattr(error, "strerror", None) or getattr(error, "error_code", None) or type(error).__name__
