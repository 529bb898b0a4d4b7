"""MLflow: what a run holds, and stores that are new, moved, shared or out of reach."""

import json
import shutil
import sqlite3
import urllib.request
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import penny_locc as locc
from penny_locc import api
from tests.studies.helpers import (  # noqa: F401
    QUICK,
    client,
    dejmps,
    empty_folder,
    experiment,
    free_port,
    pairs,
    runs,
    start,
    until,
    write,
)

RELEASED_RUN, EARLIER_SCHEMA = "df0015378e804368b1193c96a0923427", "8b6ad64cb8f5"


def statuses(name="experiment"):
    return sorted((run.info.run_name, run.info.status) for run in runs(name))


def test_a_sweep_is_a_parent_whose_children_can_be_repeated():
    study = locc.run(experiment(0.3, 0.7))
    assert len(runs()) == 3
    for point in study.points:
        data, result = client().get_run(point.result.run_id).data, point.result
        assert data.tags["mlflow.parentRunId"] == study.run_id
        assert data.tags["version.penny_locc"] == locc.__version__
        assert (data.params["p"], data.params["seed"]) == (str(point.vary["p"]), "0")
        found = [data.metrics[name] for name in ("value", "bound", "gap", "baseline.do_nothing.value")]
        assert found == [result.value, result.bound, result.gap, result.baselines["do_nothing"].value]
    assert {"plot.png", "results.csv", "report.html"} <= {
        f.path for f in client().list_artifacts(study.run_id)
    }
    folder = Path(client().download_artifacts(result.run_id, "", "."))
    assert (folder / "circuit.png").exists() and (folder / "plan.png").exists()
    assert (
        client().get_experiment_by_name("experiment").tags["mlflow.experimentKind"].startswith("custom_model")
    )
    assert locc.run(folder / "experiment.json", track=False).points[0].result.value == result.value
    assert locc.evaluate(locc.load_run(result.run_id)).value == result.value
    moved = locc.run(experiment(0.5, protocol=f"runs:/{result.run_id}"), track=False, device=None)
    assert moved.points[0].result.value == pytest.approx(dejmps(0.5))
    for run_id, message in ((study.run_id, "one of its children"), ("0" * 32, "not found in mlruns/")):
        with pytest.raises(locc.InputError, match=message):
            locc.load_run(run_id)
    assert locc.run(experiment(0.3, 0.7)).to_dict() == study.to_dict() and len(runs()) == 3


def test_any_result_can_be_tracked_with_its_curve():
    result = locc.solve(pairs(0.7), locc.Distill(["alice", "bob"]), learn=QUICK, bound=False, device=None)
    run_id = locc.track(result).run_id
    history = sorted(client().get_metric_history(run_id, "training_value"), key=lambda metric: metric.step)
    assert history[-1].value == result.curve[-1] and len(history) > 1
    assert locc.load_run(run_id).to_dict() == result.protocol.to_dict()


def test_a_result_with_no_task_can_be_tracked():
    result = locc.solve(pairs(0.7), locc.Distill(["alice", "bob"]), "dejmps", bound=False, device=None)
    custom = replace(result.protocol, origin={"network": pairs(0.7)})
    run_id = locc.track(replace(result, protocol=custom, parameters=[np.ones(2)]), name="custom").run_id
    assert statuses("custom") == [("dejmps", "FINISHED")] and not locc.load_run(run_id).origin.get("task")


def test_failed_and_interrupted_runs_are_marked(monkeypatch):
    solve, faults = api.solve, [KeyboardInterrupt(), ArithmeticError("no luck"), None]

    def faulty(*arguments, **options):
        if fault := faults.pop():
            raise fault
        return solve(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(api, "solve", faulty)
        locc.run(experiment(0.3, 0.5, 0.7), device=None)
    expected = [("experiment", "KILLED"), ("p=0.3", "FINISHED"), ("p=0.5", "FAILED"), ("p=0.7", "KILLED")]
    assert statuses() == expected


def test_a_killed_sweep_resumes_under_the_same_parent():
    values = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    file = write("experiment.json", experiment(*values))

    def finished():
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect("file:mlruns/mlflow.db?mode=ro", uri=True)) as db,
        ):
            return db.execute("SELECT run_uuid FROM runs WHERE status = 'FINISHED'").fetchall()

    # The fourth point never ends, so that the kill comes in the middle however fast the machine is.
    stall = (
        "import sys, time; from penny_locc import cli, api as s;"
        "calls, solve = [], s.solve;"
        "s.solve = lambda *a, **k: calls.append(1) or time.sleep(999 * (len(calls) > 3)) or solve(*a, **k);"
        "cli.main()"
    )
    with start("run", file, code=stall) as process:
        try:
            until(lambda: len(finished() or []) == 3)
            before = {run_id for (run_id,) in finished()}
        finally:
            process.kill()
    until(lambda: all(status != "RUNNING" for _, status in statuses()))
    assert ("experiment", "KILLED") in statuses()
    with start("run", file, "--json") as process:
        out, err = process.communicate()
    points = json.loads(out)["points"]
    assert "3 of 6 points are finished" in err and "p=0.4:" not in err
    assert [point["value"] for point in points] == pytest.approx([dejmps(p) for p in values])
    assert {point["run_id"] for point in points[:3]} == before
    assert [entry for entry in statuses() if entry[0] == "experiment"] == [("experiment", "FINISHED")]


def test_four_commands_on_an_empty_store_all_succeed():
    file = write("experiment.json", experiment(0.7, bound=False))
    processes = [start("run", file, "--json", "--set", f"p={p}") for p in (0.4, 0.5, 0.7, 0.7)]
    outputs = [process.communicate() for process in processes]
    assert [process.returncode for process in processes] == [0] * 4, outputs
    for point in (json.loads(out)["points"][0] for out, _ in outputs):
        run = client().get_run(point["run_id"])
        assert (run.info.status, run.data.metrics["value"]) == ("FINISHED", point["value"])


def test_a_moved_store_shows_its_artifacts_in_the_ui(tmp_path, monkeypatch):
    run_id = locc.run(experiment(0.7), device=None).run_id
    (tmp_path / "new place? 100%20").mkdir()
    shutil.move("mlruns", "new place? 100%20")
    monkeypatch.chdir("new place? 100%20")
    port = free_port()

    def fetch():
        assert server.poll() is None
        address = f"http://127.0.0.1:{port}/get-artifact?path=protocol.json&run_uuid={run_id}"
        with (
            suppress(OSError),
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as r,
        ):
            return json.load(r)

    with start("ui", "--port", str(port)) as server:
        try:
            assert until(fetch)["name"] == "dejmps"
        finally:
            server.terminate()
            server.communicate(timeout=60)
    assert server.returncode == 0 and not (tmp_path / "mlruns").exists()


def test_an_unreachable_server_loses_no_result_and_shows_no_password(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{free_port()}")
    with pytest.warns(locc.LoccWarning, match=r"Not tracked.*127.0.0.1.*cannot be reached") as caught:
        point = locc.run(experiment(0.7), device=None).points[0]
    assert point.result.run_id is None and point.path.exists() and "Not tracked" in point.result.notes[-1]
    assert "hunter2" not in str(caught[0].message)
    assert not any(b"hunter2" in path.read_bytes() for path in Path().rglob("*") if path.is_file())
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    monkeypatch.setattr(api, "solve", None)
    result = locc.run(experiment(0.7), device=None).points[0].result
    assert result.notes == point.result.notes[:-1]
    assert client().get_run(result.run_id).data.metrics["value"] == point.result.value


@pytest.fixture(scope="module")
def result():
    return locc.solve(pairs(0.7), locc.Distill(["alice", "bob"]), "dejmps", bound=False, device=None)


def released_store(folder, revision=None):
    """The store that the first release wrote. On SQLite, the schema before its own has the same tables."""
    shutil.copytree(Path(__file__).parents[1] / "released/version_1/run_store", folder)
    with closing(sqlite3.connect(Path(folder, "mlflow.db"))) as database, database:
        database.executescript(Path(folder, "mlflow.sql").read_text("utf-8"))
        if revision:
            database.execute("UPDATE alembic_version SET version_num = ?", (revision,))
    return Path(folder, "mlflow.db")


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


@pytest.mark.parametrize("name", ["does it work?", "My%20Project", "a#b;c&d=é 100% 'x'"])
def test_any_folder_name_works(name, result, tmp_path, monkeypatch):
    (tmp_path / name).mkdir()
    if "?" not in name:  # making a store takes seconds
        released_store(tmp_path / name / "mlruns")
    monkeypatch.chdir(name)
    run_id = locc.track(result).run_id
    assert locc.load_run(run_id).to_dict() == result.protocol.to_dict()
    assert Path("mlruns/artifacts", run_id, "artifacts/protocol.json").exists()
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_store_from_an_earlier_mlflow_is_backed_up_and_migrated(result):
    before = dump(released_store("mlruns", EARLIER_SCHEMA))
    with pytest.warns(locc.LoccWarning, match="migrated.*backup"):
        assert locc.load_run(RELEASED_RUN).name == "dejmps"
    (backup,) = Path("mlruns").glob("*.backup")
    assert dump(backup) == before and locc.track(result).run_id


@pytest.mark.parametrize(
    ("folder", "revision", "cure"),
    [("mlruns", "ffffffffffff", "upgrade MLflow"), ("shared", EARLIER_SCHEMA, "mlflow db upgrade")],
)
def test_a_later_store_or_one_that_others_may_use_is_left_alone(folder, revision, cure, monkeypatch):
    before = dump(database := released_store(folder, revision))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")
    with pytest.raises(locc.InputError, match=cure):
        locc.load_run(RELEASED_RUN)
    assert dump(database) == before
