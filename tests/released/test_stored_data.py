"""What a release stored opens in every later one.

version_1/ holds files as commit 07f3e55 wrote them, and version_2/ as commit e84948a did.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import penny_locc as locc

RUN = "df0015378e804368b1193c96a0923427"
SCORE = pytest.approx((0.9064554249150778, 0.8676241725527225), abs=1e-12)


@pytest.fixture(autouse=True)
def stored_files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("version_1"), tmp_path, dirs_exist_ok=True)
    shutil.copytree(Path(__file__).with_name("version_2"), tmp_path / "version_2")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def figures(found):
    return found.value, found.success_probability


def holds(new, old):
    """Whether everything in `old` is in `new`, which may have further keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_network_opens_whole():
    network = locc.Network.load("network.yaml")
    assert network.to_dict() == read("protocol.json")["network"]
    assert figures(locc.evaluate("dejmps", network, locc.Distill(["alice", "bob"]))) == SCORE


def test_a_protocol_opens_whole():
    protocol = locc.Protocol.load("protocol.json")
    assert figures(locc.evaluate(protocol)) == SCORE
    assert protocol.to_dict() == read("protocol.json")


def test_an_experiment_runs_into_its_results_folder_and_loses_nothing():
    before = {path.read_bytes() for path in Path("saved_results").glob("*.*") if path.is_file()}
    study = locc.run("experiment.yaml", out="saved_results", track=False)
    assert figures(study.points[0].result) == SCORE
    assert before <= {path.read_bytes() for path in Path("saved_results").rglob("*") if path.is_file()}
    stored = next(json.loads(content) for content in before if b'"points"' in content)
    assert stored["points"][0].keys() <= study.to_dict()["points"][0].keys()


def test_a_stored_result_opens_whole():
    (finished,) = Path("saved_results/.finished").glob("?" * 32 + ".json")
    stored = read(finished)["content"]["result"]
    result = locc.Result.from_dict(stored)
    assert figures(result) == SCORE and "dejmps" in repr(result)
    assert holds(result.to_dict(), {key: item for key, item in stored.items() if key != "version"})


def test_a_run_store_gives_its_protocol_and_takes_new_runs():
    Path("run_store").rename("mlruns")
    with closing(sqlite3.connect("mlruns/mlflow.db")) as database:
        database.executescript(Path("mlruns/mlflow.sql").read_text("utf-8"))
    protocol = locc.load_run(RUN)
    assert figures(locc.evaluate(protocol)) == SCORE
    result = locc.solve(protocol.to_dict()["network"], protocol.to_dict()["task"], protocol, device=None)
    assert locc.track(result, name="experiment").run_id not in (None, RUN)


def test_a_manifest_keeps_every_entry():
    locc.export(locc.Protocol.load("protocol.json"), "export")
    stored = {key: item for key, item in read("manifest.json").items() if key not in ("version", "notes")}
    assert holds(read("export/manifest.json"), stored)


@pytest.mark.parametrize("name", ["network.yaml", "other_links.yaml"])
def test_a_version_2_network_is_saved_as_it_was_read(name):
    locc.Network.load(f"version_2/{name}").save("again.yaml")
    assert Path("again.yaml").read_text("utf-8") == Path("version_2", name).read_text("utf-8")


def test_a_version_2_protocol_opens_whole():
    protocol = locc.Protocol.load("version_2/protocol.json")
    assert figures(locc.evaluate(protocol)) == pytest.approx((0.8765827202810623, 0.804128), abs=1e-12)
    assert protocol.to_dict() == read("version_2/protocol.json")


def test_a_version_2_result_opens_whole():
    stored = read("version_2/result.json")
    result = locc.Result.from_dict(stored)
    assert holds(result.to_dict(), {key: item for key, item in stored.items() if key != "version"})
    assert figures(locc.evaluate(result.protocol)) == pytest.approx(figures(result), abs=1e-12)


def test_a_version_2_manifest_keeps_every_entry():
    locc.export(locc.Protocol.load("version_2/protocol.json"), "export")
    stored = read("version_2/manifest.json")
    assert holds(read("export/manifest.json"), {key: item for key, item in stored.items() if key != "notes"})
