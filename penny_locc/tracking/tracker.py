"""Log one result to MLflow, and get a run's protocol back."""

from __future__ import annotations

import json
import re
from dataclasses import replace

import penny_locc.protocol
from penny_locc import api, tracking
from penny_locc.api.stopping import was_interrupted
from penny_locc.errors import InputError
from penny_locc.reading.messages import shown, warn
from penny_locc.tracking.content import PROTOCOL_FILE, RunInput
from penny_locc.tracking.fingerprints import digest, versions
from penny_locc.tracking.location import Location
from penny_locc.tracking.recorder import TrackingError, recorder
from penny_locc.tracking.study_log import Status, StudyLog

RUN_PREFIX = "runs:/"
RUN_ID = re.compile("[0-9a-f]{32}")


def track(result: api.Result, *, name: str = "penny_locc") -> api.Result:
    """Log a result to MLflow: its numbers, its protocol, and pictures of its plan and circuit.

    The run goes to mlruns/ in the working folder, or to MLFLOW_TRACKING_URI.

    Args:
        result: What `solve`, `train` or `fine_tune` returned.
        name: The MLflow experiment, which is made if it is new.

    Returns:
        The result with its `run_id`. If the store cannot be reached, that is None, with a warning.

    Raises:
        InputError: If `result` is no Result.

    Examples:
        >>> task = locc.Distill(["alice", "bob"])
        >>> result = locc.solve("networks/two_pairs.yaml", task, "dejmps", bound=False, device=None)
        >>> len(locc.track(result, name="first steps").run_id)
        32
    """
    if not isinstance(result, api.Result):
        raise InputError(f"track takes a Result, as locc.solve returns it; got a {type(result).__name__}.")
    log, saved = StudyLog(name), result.protocol.to_dict()
    experiment = {"network": saved["network"], "task": saved["task"], "protocol": saved}
    content = tracking.result_content(result, versions(), digest(saved))
    device = {"device": result.device.name, "shots": result.device.shots} if result.device else {}
    try:
        run = log.start(result.protocol.name, RunInput(experiment, result.settings, device).content())
        run_id = log.wait(log.finish(run, content, status_of(result)))
    finally:
        log.close()
    if log.fault:
        warn("", log.fault)
    return replace(result, run_id=run_id)


def status_of(result: api.Result) -> Status:
    if was_interrupted(result):
        return "KILLED"
    return "FAILED" if result.check_failure else "FINISHED"


def load_run(run_id: str) -> penny_locc.protocol.Protocol:
    """The protocol of a run in mlruns/, or at MLFLOW_TRACKING_URI. No code is run.

    Args:
        run_id: The run's 32 characters, with or without `runs:/` in front.

    Returns:
        The protocol, which knows the network and the task that it was made for.

    Raises:
        InputError: If the store cannot be opened, lacks the run, or the run holds no protocol.

    Examples:
        >>> task = locc.Distill(["alice", "bob"])
        >>> result = locc.solve("networks/two_pairs.yaml", task, "dejmps", bound=False, device=None)
        >>> locc.load_run(locc.track(result).run_id).name
        'dejmps'
    """
    run_id, location = read_run_id(run_id, "run"), Location.current()
    cure = "Start in the folder that holds its mlruns/, or set MLFLOW_TRACKING_URI."
    if location.is_missing:
        raise InputError(f"run {run_id}: there is no MLflow store {location}. {cure}")
    open_store(location)
    try:
        content = recorder(location).submit(location, "read", run_id, PROTOCOL_FILE).result()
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


def open_store(location: Location) -> str:
    """The address at which MLflow opens it, once it has been migrated and has followed its folder."""
    opener = recorder(location)
    try:
        return opener.submit(location, "ready").result()
    except TrackingError as error:
        raise InputError(f"The MLflow store {location} cannot be opened ({error}).") from None
    finally:
        opener.warn_of_changes()


def read_run_id(given: object, where: str) -> str:
    text = str(given).strip().lower().removeprefix(RUN_PREFIX)
    if not RUN_ID.fullmatch(text):
        raise InputError(
            f"{where}: {shown(given)} is not a run id. Give the 32 characters that a run printed."
        )
    return text
