"""The command line: what reaches stdout, what reaches stderr, and the exit code."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from penny_locc import api
from penny_locc.cli import main
from tests.studies.helpers import dejmps, empty_folder, experiment, pairs, runs, start, write  # noqa: F401

NOISY = """\
import os
print("loading")
def distil(network, task):
    os.write(1, b"from compiled code")
    return task.function("dejmps", network)()
"""


@pytest.fixture
def command(capfd):
    def call(*arguments):
        return main(list(map(str, arguments))), *capfd.readouterr()

    write("e.json", experiment(0.5, 0.7))
    return call


def test_json_is_alone_on_stdout(command):
    write("mine.py", NOISY)
    code, out, err = command("run", "e.json", "--json", "--set", "p=0.7", "--set", "protocol=mine.py:distil")
    (point,) = json.loads(out)["points"]
    assert code == 0 and "loading" in err and "from compiled code" in err
    assert point["vary"] == {"p": 0.7} and len(point["run_id"]) == 32 and Path(point["protocol"]).exists()
    assert point["value"] == pytest.approx(dejmps(0.7), abs=1e-14) and point["bound"] >= point["value"]
    assert point["baselines"]["dejmps"] == pytest.approx({"value": dejmps(0.7), "success_probability": 0.745})
    device = point["device"]
    assert (device["name"], device["stderr"]) == ("lightning.qubit", 0)
    assert device["value"] == pytest.approx(point["value"], abs=1e-8)
    assert "m0" in command("draw", point["run_id"])[1]


def test_people_get_a_table_a_circuit_and_the_places(command):
    code, out, _ = command("run", "e.json", "--no-track", "--set", "p=0.7", "--shots", 500, "--out", "here")
    assert code == 0 and not Path("mlruns").exists()
    assert all(text in out for text in ("0.969799", "±", "alice[0]", "here/protocols/", "here/report.html"))


def test_a_failed_point_gives_exit_code_1_and_a_warning_comes_once(command):
    code, out, err = command(
        "run", "e.json", "--no-track", "--json", "--set=p=0", "--set=protocol=[dejmps,no]"
    )
    good, failed = json.loads(out)["points"]
    assert code == 1 and failed["error"] and good["notes"] and err.count("warning:") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run missing.yaml", "no such file"),
        ("run e.json --set p", "NAME=VALUE"),
        ("run e.json --set p=0,7", "decimal comma"),
        ("run e.json --set p=0.7 --set p=0.8", "given twice"),
        ("run e.json --set seed=1", "never used"),
        ("run e.json --simplify 2", "learn.simplify"),
        ("run e.json --shots 0", "--shots"),
        ("run e.json --out e.json", "another --out"),
        ("run e.json --no-track --json --device lightning", "no PennyLane device"),
        ("run e.json --no-track --json --set protocol=dejmp", "Did you mean 'dejmps'"),
        ("frontier e.json", "--set p=0.5"),
        ("bound e.json --extension 0", "bound.extension"),
        ("draw e.json --out e.bmp", ".png"),
        ("export e.json", "takes one point"),
        (f"export {'0' * 32}", "no MLflow store"),
        ("ui", "no MLflow store"),
    ],
)
def test_bad_input_exits_2_with_nothing_on_stdout(command, arguments, message):
    code, out, err = command(*arguments.split())
    assert (code, out) == (2, "") and message in err and "Traceback" not in err


def test_bound_is_taken_at_min_success(command):
    code, out, _ = command("bound", "e.json", "--json")
    for point in json.loads(out)["points"]:
        p = point["vary"]["p"]
        assert point["bound"] == pytest.approx((1 + (2 * p - p**2) ** 0.5) / 2, abs=1e-5)
    assert code == 0 and "PPT" in command("bound", "e.json", "--set", "task.min_success=1")[1]


def test_a_bound_out_of_reach_is_null_with_its_reason(command):
    code, out, _ = command("bound", "e.json", "--json", "--set", "network.links.0.copies=40")
    point = json.loads(out)["points"][0]
    assert code == 0 and point["bound"] is None and point["notes"][0].startswith("No bound")


def test_draw_takes_networks_and_experiments(command):
    code, out, _ = command("draw", write("n.json", pairs()), "--set", "p=0.7", "--out", "n.svg")
    assert code == 0 and "alice" in out and "<svg" in Path("n.svg").read_text()
    code, out, _ = command("draw", "e.json", "--out", "e.png")
    assert code == 0 and "alice[0]" in out and Path("e.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["p", "$p"])
def test_draw_sets_a_networks_variable_in_either_spelling(command, name):
    code, out, _ = command("draw", write("n.json", pairs()), "--set", f"{name}=0.8")
    assert code == 0 and "p=0.8" in out
    code, _, err = command("draw", "n.json", "--set", f"{name}=0.8", "--set", "$q=1")
    assert code == 2 and 'holds no "$q"' in err


def test_an_exact_simulator_that_disagrees_is_a_failed_point(command, monkeypatch):
    check = api.with_device_check

    def wrong(*arguments, **options):
        result = solve(*arguments, **options | {"device": None})
        return check(
            replace(result, value=0.5), api.Problem.of(None, *arguments[:2]), "lightning.qubit", None, 0
        )

    solve = api.solve
    monkeypatch.setattr(api, "solve", wrong)
    for _ in ("first", "checked again"):
        code, out, err = command("run", "e.json", "--json", "--set", "p=0.7", "--set", "bound=false")
        (point,) = json.loads(out)["points"]
        assert (
            code == 1
            and "differs" in point["error"]
            and "differs" in err
            and Path(point["protocol"]).exists()
        )
    assert [run.info.status for run in runs("e")] == ["FAILED", "FAILED"]


def test_an_interrupt_keeps_the_best_protocol_so_far_and_stops_the_sweep(command, monkeypatch):
    calls, solve = [], api.solve

    def interrupted_at_the_second(*arguments, **options):
        calls.append(1)
        return replace(solve(*arguments, **options), unfinished=len(calls) == 2)

    monkeypatch.setattr(api, "solve", interrupted_at_the_second)
    arguments = ("run", "e.json", "--json", "--set", "p=[0.3, 0.5, 0.7]", "--set", "bound=false")
    code, out, err = command(*arguments)
    found = json.loads(out)
    assert code == 130 and "Interrupted" in err and found["unfinished"]
    assert [point["unfinished"] for point in found["points"]] == [False, True]
    assert Path(found["points"][1]["protocol"]).name.startswith("unfinished")
    assert "unfinished" in Path("results/e/report.html").read_text()
    statuses = {run.info.run_name: run.info.status for run in runs("e")}
    assert statuses == {"e": "KILLED", "p=0.3": "FINISHED", "p=0.5": "KILLED"}
    code, out, _ = command(*arguments)
    assert (code, len(calls)) == (0, 4) and "unfinished" not in json.loads(out)


def test_export_takes_experiments_and_saved_protocols(command):
    code, out, _ = command("export", "e.json", "--set", "p=0.7", "--out", "first")
    assert code == 0 and any(name.endswith(".qasm") for name in out.split())
    (saved,) = Path("results/e/protocols").iterdir()
    assert command("export", saved, "--out", "second")[1] == out.replace("first", "second")


def test_examples_never_overwrite_a_changed_file(command):
    write("mine/networks/two_pairs.yaml", "changed")
    code, out, err = command("examples", "mine")
    assert code == 0 and "swap.yaml" in out and "two_pairs.yaml, which differs" in err
    assert Path("mine/networks/two_pairs.yaml").read_text() == "changed"
    assert command("examples", "mine")[1] == ""


def test_help_lists_the_commands(command):
    code, out, _ = command("--help")
    assert code == 0 and all(name in out for name in ("run", "bound", "draw", "export", "ui", "examples"))


def test_help_imports_no_heavy_library():
    heavy = {"numpy", "networkx", "rich", "ruamel", "pennylane"}
    code = f"import sys; from penny_locc.cli import main; main(); sys.exit(len({heavy} & set(sys.modules)))"
    with start("run", "--help", code=code) as process:
        assert "--scheduler" in process.communicate()[0] and process.returncode == 0
