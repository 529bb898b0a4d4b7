"""What the tests of studies share."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

QUICK = {"restarts": 2, "rounds": 0, "textbook": False}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")


def pairs(p="$p"):
    link = {"between": ["alice", "bob"], "state": "s_state", "p": p, "copies": 2}
    return {"parties": ["alice", "bob"], "links": [link]}


def experiment(*values, **more):
    """DEJMPS on two S states, at these values of p."""
    task = {"kind": "distill", "between": ["alice", "bob"]}
    return {"network": pairs(), "task": task, "protocol": "dejmps", "vary": {"p": list(values)}} | more


def dejmps(p):
    return (1 + p) ** 2 / (2 + 2 * p**2)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return name


def start(*arguments, code="import sys; from penny_locc.cli import main; sys.exit(main())"):
    """The command as a process of its own."""
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-c", code, *arguments], stdout=pipe, stderr=pipe, text=True)


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def client(folder="mlruns"):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{os.path.abspath(folder)}/mlflow.db")


def runs(name="experiment"):
    store = client()
    return store.search_runs([store.get_experiment_by_name(name).experiment_id])
