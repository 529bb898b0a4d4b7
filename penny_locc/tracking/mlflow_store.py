"""Runs and experiments through MLflow's client. This runs in the recorder's process."""

from __future__ import annotations

import json
import os
import re
import socket
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from penny_locc.tracking.content import RESULT_TAG, STUDY_TAG, SWEEP_TAG, RunContent
from penny_locc.tracking.database import artifact_address, prepared
from penny_locc.tracking.location import Location
from penny_locc.tracking.views import VIEW_KEY, VIEW_TAG, chart_view, table_view

PROCESS_TAG, PARENT_TAG = "penny_locc.process", "mlflow.parentRunId"
# Marks training runs. MLflow 3.18 picks its pages by the link instead, so `ui` prints one that says so too.
KIND_TAGS = {"mlflow.experimentKind": "custom_model_development"}
# MLflow's own limits, in characters.
MAX_EXPERIMENT_NAME, MAX_NAME_LETTERS, MAX_TAG_LETTERS, MAX_PARAMETER_LETTERS = 200, 250, 5000, 6000
MAX_NAME_STEM = 190  # leaves room for a suffix


class Store:
    def __init__(self, location: Location, notify: Callable[[str], None]) -> None:
        self.running: set[str] = set()
        self.address = prepared(location, notify)
        self.artifacts = (
            artifact_address(location.database) if location.database and location.is_own else None
        )
        self.client = MlflowClient(self.address)

    def ready(self) -> str:
        self.client.search_experiments(max_results=1)
        return self.address

    def latest_page(self) -> str | None:
        """The page of MLflow's UI that shows the newest run's study. This saves the view that it names."""
        ids = [experiment.experiment_id for experiment in self.client.search_experiments()]
        if not (runs := self.client.search_runs(ids, max_results=1) if ids else []):
            return None
        newest, experiment = runs[0], runs[0].info.experiment_id
        tags = newest.data.tags
        parent = tags.get(PARENT_TAG) or (newest.info.run_id if SWEEP_TAG in tags else None)
        curves = self.client.get_run(parent).data.metrics if parent else {}
        chart = chart_view(parent or "", curves, tags.get("value_name", "value"))
        view = json.dumps(chart or table_view(newest.data.metrics))
        self.client.set_experiment_tag(experiment, VIEW_TAG, view)
        mode = "CHART" if chart else "TABLE"
        return f"experiments/{experiment}/runs?viewStateShareKey={VIEW_KEY}&compareRunsMode={mode}"

    def experiment(self, name: str) -> str:
        """Its id. Runs that a power cut left running there are marked as killed."""
        name = name[:MAX_EXPERIMENT_NAME]
        if self.client.get_experiment_by_name(name) is None:
            try:
                self.client.create_experiment(name, self.artifacts, KIND_TAGS)
            except Exception:
                if self.client.get_experiment_by_name(name) is None:  # or else another process was faster
                    raise
        stored = self.client.get_experiment_by_name(name)
        if stored.lifecycle_stage != "active":  # a deleted experiment keeps its name, and takes no runs
            return self.experiment(f"{name[:MAX_NAME_STEM]} (new)")
        for key in KIND_TAGS.keys() - stored.tags.keys():
            self.client.set_experiment_tag(stored.experiment_id, key, KIND_TAGS[key])
        for run in self._search(stored.experiment_id, "attributes.status = 'RUNNING'"):
            if _has_died(run.data.tags.get(PROCESS_TAG, "")):
                self.client.set_terminated(run.info.run_id, "KILLED")
        return stored.experiment_id

    def earlier(self, experiment: str, study: str) -> tuple[str | None, dict[str, str]]:
        """The parent of the latest attempt at a study, and its finished runs by their results' digests."""
        runs = self._search(experiment, f"tags.`{STUDY_TAG}` = '{study}'")
        parents = [r for r in runs if r.data.tags.get(SWEEP_TAG) and r.info.status != "RUNNING"]
        parent = parents[0].info.run_id if parents else None
        done = [r for r in runs if r.info.status == "FINISHED" and r.data.tags.get(PARENT_TAG) == parent]
        return parent, {
            r.data.tags[RESULT_TAG]: r.info.run_id for r in reversed(done) if RESULT_TAG in r.data.tags
        }

    def start(self, experiment: str, name: str, parent: str | None, tags: dict[str, str], when: int) -> str:
        tags = tags | {PROCESS_TAG: _this_process()} | ({PARENT_TAG: parent} if parent else {})
        run = self.client.create_run(
            experiment, when, tags=tags, run_name=name[:MAX_NAME_LETTERS]
        ).info.run_id
        self.running.add(run)
        return run

    def reopen(self, run: str) -> str:
        self.client.set_tag(run, PROCESS_TAG, _this_process())
        self.client.update_run(run, status="RUNNING")
        self.running.add(run)
        return run

    def log(self, run: str, content: RunContent) -> None:
        now = int(time.time() * 1000)
        curves = {name: dict(enumerate(values)) for name, values in content.metrics.items()}
        curves |= self._unlogged(run, content.curves)
        self.client.log_batch(
            run,
            [
                Metric(_key(name), value, now, step)
                for name, curve in curves.items()
                for step, value in curve.items()
            ],
            [Param(_key(name), value[:MAX_PARAMETER_LETTERS]) for name, value in content.parameters.items()],
            [RunTag(_key(name), value[:MAX_TAG_LETTERS]) for name, value in content.tags.items()],
        )
        if content.files:
            with tempfile.TemporaryDirectory() as folder:
                for name, data in content.files.items():
                    Path(folder, name).write_bytes(data)
                self.client.log_artifacts(run, folder)

    def _unlogged(self, run: str, curves: Mapping[str, Mapping[int, float]]) -> dict[str, dict[int, float]]:
        """A resumed sweep's parent has some of its curves' points already."""
        begun = self.client.get_run(run).data.metrics if curves else {}
        unlogged = {}
        for name, curve in curves.items():
            history = self.client.get_metric_history(run, _key(name)) if _key(name) in begun else []
            logged = {(metric.step, metric.value) for metric in history}
            unlogged[name] = {step: value for step, value in curve.items() if (step, value) not in logged}
        return unlogged

    def finish(self, run: str, status: str, content: RunContent, when: int) -> str:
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

    def _search(self, experiment: str, condition: str) -> list[Run]:
        runs = page = self.client.search_runs([experiment], condition)
        while page.token:
            page = self.client.search_runs([experiment], condition, page_token=page.token)
            runs = [*runs, *page]
        return runs


def _key(name: str) -> str:
    return re.sub(r"[^\w.\- ]", "_", name.replace("+", "_then_"))[:MAX_NAME_LETTERS]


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
