"""Sweeps: what is reused and what never is, failures, and the files that are written."""

import csv
import html
import itertools
import json
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc import api
from penny_locc.studies import plots, resuming
from penny_locc.studies.frontiers import pareto_front
from penny_locc.studies.study import Point
from penny_locc.tracking.fingerprints import plugin_versions, versions
from tests.studies.helpers import QUICK, dejmps, empty_folder, experiment, runs, write  # noqa: F401

MINE = """\
import pennylane as qml
import penny_locc as locc
from angles import ANGLE

def distil(network):
    a, b = network.wires("alice"), network.wires("bob")
    for wires, sign in ((a, 1), (b, -1)):
        for wire in wires:
            qml.RX(sign * ANGLE, wire)
        qml.CNOT(wires)
    locc.accept(qml.measure(a[1]) == qml.measure(b[1]))
"""


def run(given, **options):
    return locc.run(given, **{"track": False, "device": None} | options)


@pytest.fixture
def solved(monkeypatch):
    """One entry for each point that is really worked out."""
    calls, solve = [], api.solve
    monkeypatch.setattr(api, "solve", lambda *args, **more: calls.append(1) or solve(*args, **more))
    return calls


@pytest.fixture
def no_summary(monkeypatch):
    monkeypatch.setattr("penny_locc.studies.report.summary_files", lambda *_, **__: {})


def test_a_sweep_gives_the_closed_form_and_its_files():
    study = run(experiment(0.3, 0.7))
    for point in study.points:
        assert point.result.value == pytest.approx(dejmps(point.vary["p"]), abs=1e-12)
        assert locc.evaluate(locc.Protocol.load(point.path)).value == point.result.value
    folder = Path("results/experiment")
    assert json.loads((folder / "results.json").read_text()) == {"version": 1} | study.to_dict()
    rows = list(csv.DictReader((folder / "results.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["value"]) for row in rows] == [point.result.value for point in study.points]
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "0.969799" in repr(study) and "0.969799" in (folder / "report.html").read_text()
    assert [(row["links_used"], row["unfinished"]) for row in rows] == [("2", "0")] * 2
    page = (folder / "report.html").read_text()
    assert all(f'alt="{picture}' in page for picture in ("The plan", "The circuit", "The network"))
    assert "<img " in study._repr_html_() and "0.969799" in study._repr_html_()


def test_finished_points_are_reused_to_the_last_digit(solved):
    first = run(experiment(0.3, 0.7)).to_dict()
    assert run(experiment(0.3, 0.7)).to_dict() == first and len(solved) == 2
    assert not Path("results/experiment/earlier").exists()
    assert run(experiment(0.3, 0.5, 0.7)).to_dict()["points"][::2] == first["points"] and len(solved) == 3


def test_any_change_works_the_point_out_again(solved, no_summary, monkeypatch):
    changes = [
        {},
        {"fresh": True},
        {"set": {"network.classical_error": 0.1}},
        {"set": {"task.min_success": 0.2}},
        {"set": {"learn.seed": 1}},
        {"set": {"protocol": "bbpssw"}},
        {"set": {"bound": True}},
        {"device": "lightning.qubit"},
        {"device": "lightning.qubit", "shots": 100},
        {"device": qml.device("default.qubit")},
        {"device": qml.device("default.qubit")},
    ]
    for count, options in enumerate(changes, 1):
        assert run(experiment(0.7, bound=False), **options).points[0].error is None
        assert len(solved) == count, options
    monkeypatch.setattr(resuming, "versions", lambda: {"penny_locc": "99"})
    run(experiment(0.7, bound=False))
    assert len(solved) == len(changes) + 1


def test_a_changed_npy_file_counts(no_summary):
    network = {"parties": ["alice", "bob"], "links": [{"between": ["alice", "bob"], "state": "vector"}]}
    network["links"][0]["vector"] = "state.npy"
    given = experiment(network=write("network.json", network), vary=None, protocol="do_nothing")
    for weight in (0.5, 0.8):
        np.save("state.npy", np.sqrt([weight, 0, 0, 1 - weight]))
        assert run(given).points[0].result.value == pytest.approx(0.5 + np.sqrt(weight * (1 - weight)))


def test_a_change_in_what_the_users_file_imports_counts(solved, no_summary):
    write("code/mine.py", MINE)
    values = []
    for angle in (np.pi / 2, np.pi / 2, 0.0):
        write("code/angles.py", f"ANGLE = {angle}")
        values.append(run(experiment(0.7, protocol="code/mine.py:distil")).points[0].result.value)
    assert values == pytest.approx([dejmps(0.7), dejmps(0.7), 0.745]) and len(solved) == 2


def test_a_damaged_record_is_not_trusted(solved, no_summary):
    value = run(experiment(0.7)).points[0].result.value
    (record,) = (path for path in Path("results/experiment/.finished").glob("*.json") if len(path.stem) == 32)
    for damage in (lambda text: text.replace(repr(value), "0.99"), lambda text: text[:100]):
        record.write_text(damage(record.read_text()))
        assert run(experiment(0.7)).points[0].result.value == value
    assert len(solved) == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def distil():\n    return nothing", r"mine.py: line 2: NameError"),
        ("def distil(:", r"mine.py: SyntaxError.*line 1"),
        ("def distill(): pass", "Did you mean 'distill'"),
        ("import pennylane as qml\ndef distil(): qml.CNOT(['alice[0]', 'bob[0]'])", "CNOT.*alice.*bob"),
    ],
)
def test_a_fault_in_the_users_file_is_bad_input(source, message):
    with pytest.raises(locc.InputError, match=message):
        run(experiment(0.7, protocol=write("mine.py", source) + ":distil"))


def test_a_saved_protocol_runs_on_another_network(no_summary):
    path = run(experiment(0.7)).points[0].path
    assert run(experiment(0.4, protocol=str(path))).points[0].result.value == pytest.approx(dejmps(0.4))


def test_one_failing_point_does_not_stop_the_rest():
    study = run(experiment(0.7), set={"protocol": ["teleportation", "dejmps"]})
    failed, good = study.to_dict()["points"]
    assert failed["value"] is None and "No protocol named" in failed["error"]
    assert good["value"] == pytest.approx(dejmps(0.7)) and set(good) < set(failed)
    assert "Failed: No protocol named" in repr(study)


def test_a_point_whose_device_fails_keeps_its_protocol_and_is_confirmed_without_learning_again(
    solved, no_summary, monkeypatch
):
    def refuse(*_, **__):
        raise RuntimeError("token hunter2 has expired")

    broken = qml.device("default.qubit")
    monkeypatch.setattr(type(broken), "execute", refuse)
    monkeypatch.setattr("time.sleep", lambda _: None)
    first = run(experiment(0.7), device=broken).points[0]
    assert "hunter2" not in json.dumps(first.to_dict()) and "RuntimeError" in first.to_dict()["error"]
    assert locc.evaluate(locc.Protocol.load(first.path)).value == pytest.approx(dejmps(0.7))
    for _ in ("confirmed", "reused"):
        second = run(experiment(0.7), device="lightning.qubit").points[0]
        assert (second.error, second.path, len(solved)) == (None, first.path, 1)
        assert second.result.device.value == pytest.approx(dejmps(0.7))
        assert not any("RuntimeError" in note for note in second.result.notes)


def test_a_device_that_cannot_be_used_is_refused_before_any_learning(solved):
    with pytest.raises(locc.InputError, match="the engine itself"):
        run(experiment(0.7, protocol="learn"), device="locc.network")
    assert not solved


def test_the_key_of_a_finished_point_holds_every_library_that_makes_its_numbers():
    assert {"cotengrust", "highspy", "numba", "stim", "jaxlib", "clarabel"} <= versions().keys()
    assert plugin_versions("lightning.qubit")[0].endswith(versions()["pennylane-lightning"])


def test_warnings_come_once_and_stay_in_the_notes(no_summary):
    given = experiment(0.7, vary={"p": [0.0], "learn.seed": [0, 1]})
    for _ in ("new", "resumed"):
        with pytest.warns(locc.LoccWarning) as caught:
            study = run(given)
        assert len(caught) == 1
        assert all(point.result.notes.count(str(caught[0].message)) == 1 for point in study.points)


def test_nothing_in_the_folder_is_overwritten():
    write("out/results.csv", "mine")
    write("out/thesis.tex", "mine too")
    said = []
    first = run(experiment(0.3, 0.5), out="out", progress=said.append)
    run(experiment(0.7), out="out")
    kept = [path.read_text("utf-8-sig") for path in Path("out/earlier").glob("*/results.csv")]
    assert "mine" in kept and len(kept) == 2 and any("moved to" in line for line in said)
    assert Path("out/thesis.tex").exists() and first.points[0].path.exists()
    assert not Path("out/plot.png").exists()  # it would be taken for this study's


def test_names_stay_text():
    names = ["=1+1", "<script>$\\x$"]
    network = {"parties": ["$who", "b"], "links": [{"between": ["$who", "b"], "state": "bell"}]}
    task = {"kind": "distill", "between": ["$who", "b"]}
    given = {"name": "../<b>", "network": network, "task": task, "protocol": "do_nothing"}
    study = run(given | {"vary": {"who": names}})
    assert study.folder == Path("results/b")
    rows = list(csv.DictReader((study.folder / "results.csv").read_text("utf-8-sig").splitlines()))
    assert [row["who"] for row in rows] == ["'=1+1", names[1]]
    page = (study.folder / "report.html").read_text()
    assert "&lt;script&gt;" in page and "<script" not in page and "<b>" not in page and "http" not in page


def test_two_varied_names_give_a_series_each(no_summary):
    study = run(experiment(0.7, 0.3), set={"protocol": ["dejmps", "bbpssw"]})
    assert plots.varied([point.vary for point in study.points]) == ["p", "protocol"]
    lines = {line.get_label(): line.get_xydata() for line in plots.sweep_figure(study, "p").axes[0].lines}
    assert lines["protocol=dejmps"] == pytest.approx(np.array([[p, dejmps(p)] for p in (0.3, 0.7)]))
    assert "protocol=bbpssw" in lines and "do_nothing" in lines


def test_the_frontier_falls_and_stays_under_its_bound(monkeypatch):
    given = experiment(0.7, protocol="learn", learn=QUICK)
    study = locc.frontier(given, points=3, device=None)
    results = [point.result for point in study.points]
    assert len(results) >= 2 and results[-1].success_probability == pytest.approx(1)
    assert np.all(np.diff([result.success_probability for result in results]) > 0)
    assert np.all(np.diff([result.value for result in results]) < 0)
    bounds = dict(study.bound_curve)
    assert len(bounds) >= 9 and all(result.value <= bounds[result.success_probability] for result in results)
    assert all(point.path.exists() for point in study.points) and (study.folder / "plot.png").exists()
    logged = len(runs("experiment-frontier"))
    monkeypatch.setattr(api, "solve_frontier", None)
    again = locc.frontier(given, points=3, device=None)
    assert again.to_dict() == study.to_dict() and len(runs("experiment-frontier")) == logged
    lines = {line.get_label(): line.get_xydata() for line in plots.frontier_figure(study).axes[0].lines}
    one, other = results[-2:]
    success, value = lines["mixtures, by a shared coin"][-5]
    heads = (other.success_probability - success) / (other.success_probability - one.success_probability)
    mixed = (
        heads * one.success_probability * one.value + (1 - heads) * other.success_probability * other.value
    )
    assert 0 < heads < 1 and value == pytest.approx(mixed / success)


def test_the_front_drops_what_a_likelier_protocol_matches():
    pairs_found = [(0.9, 0.2), (0.95, 0.3), (0.95 - 1e-9, 0.4), (0.8, 0.5), (0.85, 1.0), (0.85, 1.0)]
    front = pareto_front([Point({}, locc.Score(*pair)) for pair in pairs_found])
    assert [point.result.success_probability for point in front] == [0.4, 1.0]


@pytest.mark.parametrize(
    ("given", "message"), [(experiment(0.3, 0.7), "takes one point"), (experiment(0.7), "is learned")]
)
def test_a_frontier_needs_one_learned_point(given, message):
    with pytest.raises(locc.InputError, match=message):
        locc.frontier(given)


def test_key_against_distance_for_a_direct_link_and_a_repeater(no_summary):
    def route(name, parties, length):
        links = [{"between": pair} for pair in itertools.pairwise(parties)]
        link = {"state": "double_click", "visibility": 0.95, "dark_count": 1e-5, "length": length}
        return write(name, {"parties": parties, "default_link": link, "links": links})

    routes = [
        route("direct.yaml", ["a", "b"], "$distance"),
        route("repeater.yaml", [*"arb"], "$distance / 2"),
    ]
    task = {"kind": "swap", "between": ["a", "b"], "objective": "bb84"}
    vary = {"distance": [50, 200, 450], "route": routes}
    study = run({"network": "$route", "task": task, "protocol": "swap", "vary": vary})
    figure = plots.sweep_figure(study, "distance", log="y")
    (panel,) = figure.axes  # a rate counts the success probability, so that needs no panel
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    direct, repeater = lines["swap, route=direct"], lines["swap, route=repeater"]
    assert direct[2] == 0 < repeater[2] and "points at 0" in panel.get_title() and panel.get_yscale() == "log"
    # An attempt of double_click uses the fibre twice.
    limit = [-2 * np.log2(1 - 10 ** (-0.02 * distance)) for distance in vary["distance"]]
    assert lines["repeaterless limit (PLOB)"] == pytest.approx(limit, rel=1e-3)
    assert panel.get_ylabel() == study.points[0].result.value_name
    assert f"{direct[1]:.3e}" in repr(study) and "plob" in repr(study)


def test_a_logarithmic_axis_with_nothing_above_zero_stays_linear():
    network = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "state": "isotropic", "p": "$p"}]}
    task = {"kind": "distill", "between": ["a", "b"], "objective": "bb84"}
    given = {"network": network, "task": task, "protocol": "do_nothing", "bound": False}
    study = run(given | {"vary": {"p": [0.4, 0.5]}, "plot": {"log": "xy"}})
    panel = plots.sweep_figure(study, "p", log="xy").axes[0]
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "linear") and (
        study.folder / "plot.png"
    ).exists()


def test_alternatives_and_searches_reach_the_json_the_table_the_report_and_mlflow():
    link = {"between": ["alice", "bob"], "state": "isotropic", "fidelity": 0.9, "copies": 3}
    network = {"parties": ["alice", "bob"], "links": [link]}
    learn = {"effort": 0.01, "rounds": 0}
    study = run(
        experiment(network=network, vary=None, protocol="learn", learn=learn, bound=False), track=True
    )
    (point,) = study.to_dict()["points"]
    (row,) = csv.DictReader((study.folder / "results.csv").read_text("utf-8-sig").splitlines())
    page, logged = (study.folder / "report.html").read_text(), runs()[0].data
    assert point["alternatives"] and point["searches"][0] in row["searches"]
    assert html.escape(point["searches"][0]) in page and logged.metrics["links_used"] == 3
    for other in point["alternatives"]:
        column = f"alternative.{other['label'].replace(' ', '_')}.value"
        assert float(row[column]) == logged.metrics[column] == other["value"] and other["label"] in page
        assert locc.evaluate(locc.Protocol.load(other["protocol"])).value == pytest.approx(other["value"])
