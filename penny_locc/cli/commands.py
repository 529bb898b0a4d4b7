"""What the commands other than `run` and `frontier` do."""

from __future__ import annotations

import os
import re
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import penny_locc.protocol
from penny_locc import api, studies, tracking
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.reading.documents import read_document
from penny_locc.reading.fields import read_mapping
from penny_locc.reading.files import write_atomically
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import Say, collecting
from penny_locc.reading.placeholders import filled_network
from penny_locc.studies.experiment import GRAPH_SUFFIXES, read_experiment
from penny_locc.studies.references import Resolver
from penny_locc.studies.variables import assignments
from penny_locc.tracking.recorder import QUIET, Location, TrackingError, recorder
from penny_locc.tracking.tracker import RUN_PREFIX

if TYPE_CHECKING:
    pass

# MLflow's services for language models start further processes and fetch from the internet.
_RUNS_ONLY = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


def bounds(path: str, changes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """For each point, the bound at the task's min_success."""
    experiment = read_experiment(path, changes)

    points = []
    for job in experiment.jobs:
        network, task = job.setting()
        value = method = None
        with collecting() as notes:
            try:
                found = api.bound(network, task, extension=job.extension or 1)
                value, method = found.value, found.method
            except TooLargeError as error:
                notes.append(f"No bound: {error}")
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        for note in [*job.notes, *notes]:
            warn("", note)
        point = {"vary": job.vary, "bound": value, "bound_method": method}
        points.append(point | {"success_probability": task.min_success, "notes": [*job.notes, *notes]})
    return points


def _kind(source: str, changes: Mapping[str, Any]) -> str:
    if source.startswith(RUN_PREFIX) or (re.fullmatch("[0-9a-f]{32}", source) and not os.path.exists(source)):
        kind = "run"
    elif Path(source).suffix.lower() in GRAPH_SUFFIXES:
        return "network"
    else:
        with collecting():  # it is read again, and warns then
            keys = read_mapping(read_document(source), source).keys()
        kind = (
            "protocol"
            if keys & {"steps", "format"}
            else "experiment"
            if keys & {"task", "network"}
            else "network"
        )
    if changes and kind in ("run", "protocol"):
        raise InputError(f"{source}: a saved protocol has nothing to set. Remove --set.")
    return kind


def _saved(source: str, kind: str) -> penny_locc.protocol.Protocol:

    return tracking.load_run(source) if kind == "run" else penny_locc.protocol.Protocol.load(source)


def _network(source: str, changes: Mapping[str, Any]) -> Network:
    used: set[str] = set()
    if Path(source).suffix.lower() in GRAPH_SUFFIXES:
        network = Network.load(source, default_link=changes.get("default_link"))
        used.add("default_link")
    else:
        document = filled_network(
            read_document(source), assignments({}, changes, source)[0].variables, used, source
        )
        network = Network.from_dict(document, base=Path(source).parent, where=source)
    for name in changes.keys() - used:
        raise InputError(f'{source}: --set {name}: the network holds no "${name}". Remove it.')
    return network


def draw(source: str, changes: Mapping[str, Any], out: Path | None, say: Say) -> str:
    """The text drawing. The image in `out` is of the protocol if there is one, and else of the network."""

    network, protocol = None, None
    if (kind := _kind(source, changes)) == "network":
        network = _network(source, changes)
    elif kind == "experiment":
        job, *others = read_experiment(source, changes).jobs
        if others:
            say(f"This is the first of {len(others) + 1} points. Choose another with --set.")
        for note in job.notes:
            warn("", note)
        network, task = job.setting()
        if job.protocol == "learn":
            say("The protocol is yet to be learned. Run the experiment, then draw the file that it saves.")
        else:
            protocol = api.Problem.of(None, network, task).protocol(_given(job.protocol, network, task))
    else:
        protocol = _saved(source, kind)
        network = Network.from_dict(made_for) if (made_for := protocol.origin.get("network")) else None
    subjects = [subject for subject in (network, protocol) if subject is not None]
    texts = [api.draw(subject, out if subject is subjects[-1] else None) for subject in subjects]
    if out is not None:
        say(f"Wrote {out}")
    return "\n\n".join(texts)


def _given(reference: Any, network: Network, task: Any) -> Any:

    resolved = Resolver().resolve(reference, network, task)
    return resolved if isinstance(resolved, str) else penny_locc.protocol.Protocol.from_dict(resolved)


def export(source: str, changes: Mapping[str, Any], out: Path | None, say: Say) -> list[Path]:
    """An experiment is run first, untracked, which reuses its point if that is finished."""
    if (kind := _kind(source, changes)) == "network":
        raise InputError(
            f"{source}: a network holds no protocol. Give a saved protocol, a run id or an experiment."
        )
    if kind == "experiment":
        experiment = read_experiment(source, changes)
        job = experiment.only_job("export")
        with studies.Runner(experiment, track=False, progress=say) as runner:
            point = runner.solve([job])[0]
        if point.result is None:
            raise InputError(f"{source}: {point.error}")
        protocol = point.result.protocol
    else:
        protocol = _saved(source, kind)

    return api.export(protocol, out or Path("results", f"{Path(source).stem}-export"))


def copy_examples(target: Path, say: Say) -> list[Path]:
    """The files that are new in `target`."""
    package = Path(__file__).parent.parent
    home = (
        package / "examples" if (package / "examples").is_dir() else package.parent
    )  # or an editable install
    files = [path for folder in ("networks", "experiments") for path in sorted((home / folder).rglob("*"))]
    written = []
    for path in files:
        copy = target / path.relative_to(home)
        if not path.is_file() or any(part[0] in "._" for part in path.relative_to(home).parts):
            continue
        if not os.path.lexists(copy):
            write_atomically(copy, path.read_bytes())
            written.append(copy)
        elif not copy.is_file() or copy.read_bytes() != path.read_bytes():
            say(f"Kept your {copy}, which differs from the example.")
    return written


def serve_ui(port: int, say: Say) -> int:
    location = Location.current()
    if location.uri.startswith("http"):
        raise InputError(f"MLFLOW_TRACKING_URI names the server {location}. Open that address, or unset it.")
    if location.is_missing:
        raise InputError(
            f"There is no MLflow store {location} here. Run an experiment, or start in the folder with it."
        )
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Give another --port."
        ) from None
    opener = recorder(location)
    try:
        opener.submit(location, "ready").result()  # which also follows a move of the folder
    except TrackingError as error:
        raise InputError(f"The MLflow store {location} cannot be opened ({error}).") from None
    opener.close()
    say(f"MLflow is starting at http://127.0.0.1:{port} (Ctrl-C stops it). Choose Model training there.")
    command = [sys.executable, "-P", "-m", "mlflow", "ui", "--host", "127.0.0.1", "--port", str(port)]
    # The address goes in the environment, since a command line is there for all to see.
    settings = QUIET | _RUNS_ONLY | dict(os.environ) | {"MLFLOW_BACKEND_STORE_URI": location.uri}
    with subprocess.Popen(
        [*command, "--workers", "1", "--no-serve-artifacts", "--uvicorn-opts", "--log-level warning"],
        env=settings,
    ) as server:
        try:
            return server.wait()
        except KeyboardInterrupt:
            server.terminate()
            server.wait()
            return 0
