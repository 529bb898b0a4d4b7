"""What an MLflow run holds, and the way back from a run to its protocol."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import penny_locc.protocol
from penny_locc import api, tracking
from penny_locc.errors import InputError
from penny_locc.reading.limits import MAX_FILE_BYTES
from penny_locc.reading.messages import as_text, shown, warn
from penny_locc.tracking.fingerprints import digest, versions
from penny_locc.tracking.recorder import Location, TrackingError, recorder

if TYPE_CHECKING:
    from penny_locc.api.result import Result

RUN_PREFIX = "runs:/"
EXPERIMENT_VERSION = 1  # here, since every run stores the experiment file that repeats it
PROTOCOL_FILE = "protocol.json"
MAX_CURVE_POINTS = 900


class Tracker:
    """The runs of one study. A fault of the store is kept in `fault` and never raised."""

    def __init__(self, name: str) -> None:
        self.location, self.name = Location.current(), name
        self.fault: str | None = None
        self._recorder = recorder(self.location)
        self._experiment = self._submit("experiment", name)
        self._tags: dict[str, str] = {}
        self._earlier: dict[str, str] = {}
        self._started: list[Future[str]] = []
        self.parent: Future[str] | None = None

    def begin(self, study: str, sweep: bool, resuming: bool) -> None:
        """A sweep has a parent run. One that is resumed keeps its parent and its finished children."""
        self._tags, parent = {"penny_locc.study": study}, None
        if resuming:
            parent, self._earlier = self.wait(self._submit("earlier", self._experiment, study)) or (None, {})
        if sweep and parent:
            self.parent = self._submit("reopen", parent)
            self._started.append(self.parent)
        elif sweep:
            self.parent = self._start(self.name, self._tags | {"penny_locc.sweep": "true"})

    def known(self, fingerprint: str) -> str | None:
        """The run that already holds this very result."""
        return self._earlier.get(fingerprint)

    def start(self, name: str, content: dict[str, Any]) -> Future[str]:
        run = self._start(name or self.name, self._tags)
        self.log(run, content)
        return run

    def log(self, run: Future[str] | str, content: dict[str, Any]) -> None:
        self._submit("log", run, content)

    def finish(self, run: Future[str], content: dict[str, Any], failed: bool = False) -> Future[str]:
        return self._submit("finish", run, "FAILED" if failed else "FINISHED", content, _now())

    def wait(self, call: Future[Any]) -> Any:
        wait([call])
        self._note_fault(call)
        return None if call.exception() else call.result()

    def close(self) -> None:
        """Mark what is still running as killed, and wait for the store."""
        wait([self._recorder.submit(self.location, "abandon", run) for run in self._started])

    def _start(self, name: str, tags: dict[str, str]) -> Future[str]:
        self._started.append(self._submit("start", self._experiment, name, self.parent, tags, _now()))
        return self._started[-1]

    def _submit(self, method: str, *arguments: Any) -> Future[Any]:
        if self.fault:  # a server that has gone away would cost its timeout at every point
            call: Future[Any] = Future()
            call.set_exception(TrackingError(self.fault))
            return call
        call = self._recorder.submit(self.location, method, *arguments)
        call.add_done_callback(self._note_fault)
        return call

    def _note_fault(self, call: Future[Any]) -> None:
        if (error := call.exception()) is not None and self.fault is None:
            self.fault = f"Not tracked in the MLflow store {self.location} ({error})."


def _now() -> int:
    """In milliseconds. Taken here, since the recorder may lag behind."""
    return int(time.time() * 1000)


def _parameters(experiment: dict[str, Any], vary: dict[str, Any], settings: dict[str, Any]) -> dict[str, str]:
    protocol, task, learn = experiment["protocol"], experiment["task"] or {}, experiment.get("learn", {})
    found = {
        "protocol": protocol if isinstance(protocol, str) else protocol["name"],
        "seed": learn.get("seed"),
    }
    found |= {f"task.{key}": value for key, value in task.items()}
    found |= {f"learn.{key}": value for key, value in learn.items() if protocol == "learn"}
    return {name: as_text(value) for name, value in (found | settings | vary).items() if value is not None}


def question(experiment: dict[str, Any], vary: dict[str, Any], **settings: Any) -> dict[str, Any]:
    """A run's parameters, and the experiment file that repeats it."""
    repeatable = experiment | ({} if isinstance(experiment["protocol"], str) else {"protocol": PROTOCOL_FILE})
    return {
        "params": _parameters(experiment, vary, settings),
        "files": {"experiment.json": as_json({"version": EXPERIMENT_VERSION} | repeatable)},
    }


def sweep_question(jobs: Sequence[tuple[dict[str, Any], dict[str, Any]]], **settings: Any) -> dict[str, Any]:
    """For a parent run: the parameters that all points share, and each point's experiment."""
    each = [_parameters(experiment, vary, settings) for experiment, vary in jobs]
    shared = {name: text for name, text in each[0].items() if all(own.get(name) == text for own in each)}
    # A very large sweep leaves the experiments to its children.
    whole = len(jobs) * len(as_json(jobs[0][0])) < MAX_FILE_BYTES
    points = [{"vary": vary, "experiment": experiment if whole else None} for experiment, vary in jobs]
    tags = {f"version.{name}": number for name, number in versions().items()}
    return {"params": shared, "tags": tags, "files": {"points.json": as_json(points)}}


def answer(result: Result, made_with: dict[str, str], fingerprint: str) -> dict[str, Any]:
    """A run's metrics and artifacts."""
    stride = -(-len(result.curve) // MAX_CURVE_POINTS) or 1
    tags = {f"version.{name}": number for name, number in made_with.items()}
    tags |= {"penny_locc.result": fingerprint, "mlflow.note.content": tracking.as_markdown(result.notes)}
    return {
        "metrics": {name: number for name, number in tracking.figures(result).items() if number is not None},
        "curves": {"training_value": result.curve[::-stride][::-1]},
        "tags": tags,
        "files": {
            PROTOCOL_FILE: tracking.protocol_file(result.protocol),
            "result.json": as_json(
                {key: item for key, item in result.to_dict().items() if key != "protocol"}
            ),
            "versions.json": as_json(made_with),
            **tracking.circuit_files(result.protocol),
        },
    }


def as_json(data: Any) -> bytes:
    return json.dumps(data, indent=1, ensure_ascii=False, default=lambda array: array.tolist()).encode()


def track(result: api.Result, *, name: str = "penny_locc") -> api.Result:
    """Log a result to the MLflow experiment `name`, and return it with its `run_id`.

    If the store cannot be reached, that is a warning and `run_id` is None.
    """

    if not isinstance(result, api.Result):
        raise InputError(f"track takes a Result, as locc.solve returns it; got a {type(result).__name__}.")
    tracker, saved = Tracker(name), result.protocol.to_dict()
    experiment = {"network": saved["network"], "task": saved["task"], "protocol": saved}
    content = answer(result, versions(), digest(saved))
    device = {"device": result.device.name, "shots": result.device.shots} if result.device else {}
    try:
        run = tracker.start(result.protocol.name, question(experiment, result.settings, **device))
        run_id = tracker.wait(tracker.finish(run, content))
    finally:
        tracker.close()
    if tracker.fault:
        warn("", tracker.fault)
    return replace(result, run_id=run_id)


def load_run(run_id: str) -> penny_locc.protocol.Protocol:
    """The protocol of a run in mlruns/, or at MLFLOW_TRACKING_URI. No code is run."""
    run_id, location = read_run_id(run_id, "run"), Location.current()
    cure = "Start in the folder that holds its mlruns/, or set MLFLOW_TRACKING_URI."
    if location.is_missing:
        raise InputError(f"run {run_id}: there is no MLflow store {location}. {cure}")
    reading = recorder(location).submit(location, "read", run_id, PROTOCOL_FILE)

    try:
        content = reading.result()
    except TrackingError as error:
        raise InputError(f"run {run_id} was not found in {location} ({error}). {cure}") from None
    if content is None:
        raise InputError(
            f"run {run_id} holds no protocol. Give a finished run; of a sweep, one of its children."
        )
    try:
        return penny_locc.protocol.Protocol.from_dict(json.loads(content))
    except ValueError as error:
        raise InputError(f"run {run_id}: {PROTOCOL_FILE}: {error}") from None


def read_run_id(given: Any, where: str) -> str:
    text = str(given).strip().lower().removeprefix(RUN_PREFIX)
    if not re.fullmatch("[0-9a-f]{32}", text):
        raise InputError(
            f"{where}: {shown(given)} is not a run id. Give the 32 characters that a run printed."
        )
    return text
