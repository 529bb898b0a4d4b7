"""Everything that touches MLflow. It runs in the recorder's process, on plain data."""

from __future__ import annotations

import os
import re
import socket
import sqlite3
import tempfile
import time
import uuid
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

SQLITE = "sqlite:///"
STUDY, RESULT, PROCESS = "penny_locc.study", "penny_locc.result", "penny_locc.process"
PARENT = "mlflow.parentRunId"


class Store:
    """`folder` is the mlruns/ that holds the database and the artifacts, unless the user named a store."""

    def __init__(self, uri: str, folder: str | None) -> None:
        self.folder = None if folder is None else Path(folder)
        self.running: set[str] = set()
        if uri.startswith(SQLITE) and "?" not in uri:
            database = Path(uri.removeprefix(SQLITE))
            database.parent.mkdir(parents=True, exist_ok=True)
            # Processes that create the store at the same time crash.
            with FileLock(database.parent / f".{database.name}.lock"):
                if not database.exists():
                    _create(database)
                if self.folder is not None:
                    _follow_move(database, self.folder)
        self.client = MlflowClient(uri)

    def ready(self) -> None:
        self.client.search_experiments(max_results=1)

    def experiment(self, name: str) -> str:
        """Its id. Runs that a power cut left running there are marked as killed."""
        name = name[:200]
        if self.client.get_experiment_by_name(name) is None:
            location = None if self.folder is None else (self.folder / "artifacts").as_uri()
            try:
                self.client.create_experiment(name, location)
            except Exception:
                if self.client.get_experiment_by_name(name) is None:  # or else another process was faster
                    raise
        found = self.client.get_experiment_by_name(name)
        if found.lifecycle_stage != "active":  # a deleted experiment keeps its name, and takes no runs
            return self.experiment(f"{name[:190]} (new)")
        for run in self._search(found.experiment_id, "attributes.status = 'RUNNING'"):
            if _has_died(run.data.tags.get(PROCESS, "")):
                self.client.set_terminated(run.info.run_id, "KILLED")
        return found.experiment_id

    def earlier(self, experiment: str, study: str) -> tuple[str | None, dict[str, str]]:
        """The parent of the latest attempt at a study, and its finished runs by their results' digests."""
        runs = self._search(experiment, f"tags.`{STUDY}` = '{study}'")
        parents = [r for r in runs if r.data.tags.get("penny_locc.sweep") and r.info.status != "RUNNING"]
        parent = parents[0].info.run_id if parents else None
        done = [r for r in runs if r.info.status == "FINISHED" and r.data.tags.get(PARENT) == parent]
        return parent, {r.data.tags[RESULT]: r.info.run_id for r in reversed(done) if RESULT in r.data.tags}

    def start(self, experiment: str, name: str, parent: str | None, tags: dict[str, str], when: int) -> str:
        tags = tags | {PROCESS: _this_process()} | ({PARENT: parent} if parent else {})
        run = self.client.create_run(experiment, when, tags=tags, run_name=name[:250]).info.run_id
        self.running.add(run)
        return run

    def reopen(self, run: str) -> str:
        self.client.set_tag(run, PROCESS, _this_process())
        self.client.update_run(run, status="RUNNING")
        self.running.add(run)
        return run

    def log(self, run: str, content: dict[str, Any]) -> None:
        """`content` may hold params, tags, metrics, curves (lists of values) and files (bytes)."""
        now = int(time.time() * 1000)
        curves = {name: [value] for name, value in content.get("metrics", {}).items()}
        self.client.log_batch(
            run,
            [
                Metric(_key(name), value, now, step)
                for name, values in (curves | content.get("curves", {})).items()
                for step, value in enumerate(values)
            ],
            [Param(_key(name), value[:6000]) for name, value in content.get("params", {}).items()],
            [RunTag(_key(name), value[:5000]) for name, value in content.get("tags", {}).items()],
        )
        if files := content.get("files"):
            with tempfile.TemporaryDirectory() as folder:
                for name, data in files.items():
                    Path(folder, name).write_bytes(data)
                self.client.log_artifacts(run, folder)

    def finish(self, run: str, status: str, content: dict[str, Any], when: int) -> str:
        self.log(run, content)
        self.client.set_terminated(run, status, when)
        self.running.discard(run)
        return run

    def abandon(self, run: str) -> None:
        if run in self.running:
            self.running.discard(run)
            with suppress(Exception):
                self.client.set_terminated(run, "KILLED")

    def read(self, run: str, name: str) -> bytes | None:
        if name not in [file.path for file in self.client.list_artifacts(run)]:
            return None
        with tempfile.TemporaryDirectory() as folder:
            return Path(self.client.download_artifacts(run, name, folder)).read_bytes()

    def _search(self, experiment: str, condition: str) -> list[Any]:
        runs = page = self.client.search_runs([experiment], condition)
        while page.token:
            page = self.client.search_runs([experiment], condition, page_token=page.token)
            runs = [*runs, *page]
        return runs


def _key(name: str) -> str:
    return re.sub(r"[^\w.\- ]", "_", name.replace("+", "_then_"))[:250]


def _create(database: Path) -> None:
    """Under another name first: a store that was killed half made could never be opened."""
    draft = database.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        MlflowClient(f"{SQLITE}{draft}").search_experiments(max_results=1)
        copy = draft.with_suffix(".copy")
        with closing(sqlite3.connect(draft)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)
        copy.replace(database)
    finally:
        with suppress(OSError):
            draft.unlink()


def _follow_move(database: Path, folder: Path) -> None:
    """MLflow stores where artifacts lie as absolute paths, which a move of the folder leaves behind."""
    here = (folder / "artifacts").as_uri()
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        locations = connection.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall()
        for experiment, old in locations:
            if old != here and old.startswith("file:") and old.endswith("/artifacts"):
                connection.execute(
                    "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' "
                    "WHERE experiment_id = ?",
                    (here, experiment),
                )
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (here, experiment)
                )


def _this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def _has_died(process: str) -> bool:
    host, _, number = process.rpartition(":")
    # On Windows, signal 0 is no mere question.
    if os.name != "posix" or host != socket.gethostname() or not number.isdecimal():
        return False
    try:
        os.kill(int(number), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
