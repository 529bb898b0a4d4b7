"""MLflow's UI, for this machine only."""

from __future__ import annotations

import os
import socket
import subprocess
import sys

from penny_locc.errors import InputError
from penny_locc.reading.notes import Say
from penny_locc.tracking.location import Location
from penny_locc.tracking.recorder import QUIET, TrackingError, recorder
from penny_locc.tracking.tracker import open_store

HOST = "127.0.0.1"
# MLflow's services for language models start further processes and fetch from the internet.
_RUNS_ONLY = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


def serve(port: int, say: Say) -> int:
    """Until it is interrupted. Returns the exit code."""
    location = Location.current()
    if location.address.startswith("http"):
        raise InputError(f"MLFLOW_TRACKING_URI names the server {location}. Open that address, or unset it.")
    if location.is_missing:
        raise InputError(
            f"There is no MLflow store {location} here. Run an experiment, or start in the folder with it."
        )
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Give another --port."
        ) from None
    address, opener = open_store(location), recorder(location)
    try:
        page = opener.submit(location, "latest_page").result()
    except TrackingError:  # a store that cannot be written to can still be looked at
        page = None
    opener.close()
    link = f"http://{HOST}:{port}/#/{f'{page}&' if page else 'experiments?'}workflowType=machine_learning"
    say(f"MLflow is starting at {link} (Ctrl-C stops it).")
    command = [sys.executable, "-P", "-m", "mlflow", "ui", "--host", HOST, "--port", str(port)]
    # The address goes in the environment, since a command line is there for all to see.
    settings = QUIET | _RUNS_ONLY | dict(os.environ) | {"MLFLOW_BACKEND_STORE_URI": address}
    settings["PYTHONIOENCODING"] = f"{sys.stderr.encoding or 'utf-8'}:backslashreplace"  # MLflow prints emoji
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
