"""`tune`, `threshold`, `across` and `retrain`, against closed forms."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import penny_locc as locc
from experiments.benchmarks.rivals import entropy
from penny_locc.api.angles import free_angles
from penny_locc.cli import main
from penny_locc.studies import report, worker
from penny_locc.tracking import Location, Store
from penny_locc.tracking.views import VIEW_TAG
from tests.studies.helpers import client, dejmps, empty_folder, pairs, runs, write  # noqa: F401

AB = ["alice", "bob"]
DISTIL = {"kind": "distill", "between": AB}
DEJMPS = {"network": pairs(), "task": DISTIL, "protocol": "dejmps", "bound": False}


def run(experiment, **options):
    return locc.run(experiment, **{"track": False, "device": None} | options)


def only(experiment, **options):
    (point,) = run(experiment, **options).points
    return point


def chain(first, second, **more):
    links = [{"between": ["alice", "relay"], **first}, {"between": ["relay", "bob"], **second}]
    return {"parties": ["alice", "relay", "bob"], "links": links, **more}


def swapping(network, objective="fidelity", **more):
    task = {"kind": "swap", "between": AB, "objective": objective}
    return {"network": network, "task": task, "protocol": "swap", "bound": False} | more


def click(alpha, length=50):
    return {"state": "single_click", "alpha": alpha, "length": length}


def threshold(name, low, high, value):
    return {"threshold": {"name": name, "range": [low, high], "value": value}}


def swap_key(first, second):
    task = locc.Swap(AB, objective="bb84")
    return locc.evaluate("swap", chain(click(first), click(second, 20)), task).value


def test_tune_finds_the_best_alpha_with_the_protocol():
    """A separate program gives α = .1144 and .030930 for one pair over 50 km."""
    network = {"parties": AB, "links": [{"between": AB, **click("$alpha")}]}
    learn = {"effort": 0.01, "rounds": 0, "restarts": 1}
    task = DISTIL | {"objective": "bb84"}
    point = only({"network": network, "task": task, "learn": learn, "tune": {"alpha": [0.01, 0.5]}})
    assert point.tuned["alpha"] == pytest.approx(0.1144, abs=5e-5)
    assert point.result.value == pytest.approx(0.030930, abs=5e-7) and point.result.bound > 0.031
    assert locc.evaluate(locc.Protocol.load(point.path)).value == point.result.value
    assert any("of earlier trials" in line for line in point.result.searches)


def repeater_key(alpha, uses_epl):
    """Two single-click hops of 50 km. A pair is Ψ+ with the chance `good`, and else 11."""
    transmission = 10 ** (-0.2 * 25 / 10)
    herald = alpha * transmission * (2 - alpha * transmission)
    good = 2 * alpha * (1 - alpha) * transmission / herald
    if uses_epl:  # it makes a perfect pair from two good ones, half of the time
        return herald / 2 * (good**2 / 2) ** 2
    return herald * (1 - entropy(2 * good * (1 - good)) - entropy((1 - good**2) / 2))


@pytest.mark.parametrize(("protocol", "copies", "about"), [("swap", 1, 0.04), ("epl_then_swap", 2, 0.2)])
def test_the_best_alpha_depends_on_the_protocol(protocol, copies, about):
    hop = click("$alpha") | {"copies": copies}
    point = only(swapping(chain(hop, hop), "bb84", protocol=protocol, tune={"alpha": [0.005, 0.5]}))
    best = optimize.minimize_scalar(lambda alpha: -repeater_key(alpha, copies == 2), bounds=(0.005, 0.5))
    assert point.tuned["alpha"] == pytest.approx(best.x, rel=2e-3) == pytest.approx(about, rel=0.25)
    assert point.result.value == pytest.approx(-best.fun, rel=1e-6)


def test_tune_takes_two_names_and_a_path():
    spans = {"a": [0.005, 0.3], "network.links.1.alpha": [0.005, 0.3]}
    point = only(swapping(chain(click("$a"), click(0.1, 20)), "bb84", tune=spans))
    best = optimize.minimize(lambda x: -swap_key(*np.exp(x)), [-3, -3], method="Nelder-Mead", tol=1e-5)
    assert point.result.value == pytest.approx(-best.fun, rel=2e-4)
    assert point.result.value == swap_key(*point.tuned.values())


def test_tune_keeps_min_success_and_says_when_the_best_is_at_an_end():
    point = only(DEJMPS | {"tune": {"p": [0.2, 0.8]}})
    assert point.tuned == {"p": 0.8} and "at an end of its range" in point.result.notes[0]
    point = only(DEJMPS | {"task": DISTIL | {"min_success": 0.9}, "tune": {"p": [0.2, 0.8]}})
    assert point.result is None and "no trial in the range keeps the task's limits" in point.error


def test_a_threshold_is_found_from_either_side_and_its_target_can_be_swept():
    study = run(DEJMPS | threshold("$p", 0.1, 0.99, "$target") | {"vary": {"target": [0.9, 0.99, 0.99999]}})
    low, high, beyond = study.points
    assert low.tuned["p"] == pytest.approx(0.5, rel=1e-5) and "the least p" in low.result.notes[0]
    assert 0.99 <= high.result.value == pytest.approx(dejmps(high.tuned["p"])) == pytest.approx(0.99)
    assert (beyond.result, beyond.tuned) == (None, {}) and "holds no answer. No trial reaches" in beyond.error
    rows = list(csv.DictReader((study.folder / "results.csv").read_text("utf-8-sig").splitlines()))
    assert [row["tuned.p"] for row in rows] == [str(low.tuned["p"]), str(high.tuned["p"]), ""]
    noisy = chain({"state": "bell"}, {"state": "bell"}, default_party={"gate_error": "$e"})
    point = only(swapping(noisy, **threshold("e", 0, 0.5, 0.97)))
    assert point.tuned["e"] == pytest.approx(0.04, rel=1e-5) and "the most e" in point.result.notes[0]


def test_a_threshold_without_one_crossing_says_so():
    assert "Every trial reaches 0.6" in only(DEJMPS | threshold("p", 0.3, 0.9, 0.6)).error
    humped = swapping(chain(click("$a"), click("$a")), "bb84", **threshold("a", 0.001, 0.4, 0.005))
    assert "crosses 0.005 more than once" in only(humped).error


def test_a_threshold_of_copies_is_whole_and_learns():
    link = {"between": AB, "state": "isotropic", "fidelity": 0.9, "copies": "$n"}
    experiment = {"network": {"parties": AB, "links": [link]}, "task": DISTIL, "bound": False}
    point = only(experiment | {"learn": {"effort": 0.01, "rounds": 0}} | threshold("n", 1, 3, 0.92))
    assert point.tuned == {"n": 2} and point.result.value == pytest.approx(0.926396, abs=1e-6)


def test_a_threshold_goes_with_tune_and_with_across():
    both = swapping(chain({"fidelity": "$f"}, {"state": "isotropic", "p": "$p"}), tune={"p": [0.5, 0.9]})
    point = only(both | threshold("f", 0.6, 1, 0.88))
    assert point.tuned == {"f": pytest.approx(0.95, rel=1e-5), "p": 0.9}
    drifting = swapping(chain({"fidelity": "$f"}, {"state": "isotropic", "p": "$p"}), across={"p": [0.8, 1]})
    point = only(drifting | threshold("f", 0.6, 1, 0.88))
    assert point.tuned["f"] == pytest.approx(0.95, rel=1e-5)
    assert point.result.metrics["worst"] == pytest.approx(0.81, rel=1e-5)


def test_trials_resume_are_tracked_and_can_be_repeated(monkeypatch, capsys):
    write("lab/pairs.yaml", pairs() | {"default_party": {"gate_error": "$e"}})
    experiment = DEJMPS | threshold("p", 0.1, 0.9, 0.9) | {"network": "pairs.yaml", "vary": {"e": [0, 0.01]}}
    file, made, work = write("lab/experiment.json", experiment), [], worker.Work.__call__

    def interrupted(self, *arguments):
        if len(made) == 5:
            made.append(None)
            raise KeyboardInterrupt
        made.append(json.dumps([self.job.vary, self.is_trial]))
        return work(self, *arguments)

    monkeypatch.setattr(worker.Work, "__call__", interrupted)
    stopped = run(file)
    assert stopped.unfinished and stopped.points[0].result.unfinished and stopped.points[0].tuned == {}
    study = run(file, track=True)
    assert len(set(made)) == len(made) and main(["run", file, "--json"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["tuned"] for point in points] == [point.tuned for point in study.points]
    assert points[1]["device"]["value"] == pytest.approx(0.9, abs=1e-6)
    count = len(runs())
    assert run(file, track=True).run_id == study.run_id and len(runs()) == count
    store, last = client(), study.points[1]
    curve = store.get_metric_history(study.run_id, "tuned.p")
    assert [(m.step, m.value) for m in curve] == [(k, p.tuned["p"]) for k, p in enumerate(study.points)]
    assert len(store.get_metric_history(last.result.run_id, "trial.value")) == len(last.trials)
    tags = store.get_run(last.result.run_id).data.tags
    assert "compareRunsMode=CHART" in Store(Location.current(), print).latest_page()
    chart = json.loads(store.get_experiment_by_name("experiment").tags[VIEW_TAG])
    assert store.get_run(points[0]["run_id"]).data.tags["mlflow.parentRunId"] in chart["searchFilter"]
    assert {"value", "baseline.bbpssw.value"} < set(chart["compareRunCharts"][0]["selectedMetricKeys"])
    assert tags["mlflow.source.name"] == str(Path(file).absolute()) and tags["mlflow.user"]
    Path("lab/pairs.yaml").unlink()
    Path("again").mkdir()
    again = store.download_artifacts(last.result.run_id, "experiment.json", "again")
    assert json.loads(Path(again).read_text())["version"] == 2 and only(again).tuned == last.tuned


def test_across_learns_one_protocol_for_the_mean():
    """A short search has reached .909716 for these."""
    experiment = {"network": pairs(), "task": DISTIL, "across": {"p": [0.3, 0.7]}}
    study = run(experiment | {"learn": {"effort": 0.1, "restarts": 4}}, device="lightning.qubit")
    result = study.points[0].result
    values = [locc.evaluate(result.protocol, pairs(p)).value for p in (0.3, 0.7)]
    assert (
        result.bound > result.value == pytest.approx(np.mean(values), abs=1e-12) and result.value > 0.909715
    )
    assert result.metrics["worst"] == min(values) and result.device.value == pytest.approx(result.value)
    assert result.baselines["dejmps"].value == pytest.approx((dejmps(0.3) + dejmps(0.7)) / 2)
    assert result.baselines["s_state"].value < result.value  # one angle, and not one for each network
    gain = np.mean([locc.error_budget(result.protocol, pairs(p))["links"] for p in (0.3, 0.7)])
    assert f"<td>links</td><td>{gain:.6f}</td>" in (study.folder / "report.html").read_text("utf-8")


def test_retraining_recovers_the_angle_for_s_states():
    """LOCCNet's θ = arccos(1 − p) + π, with F = (1 + √(2p − p²)) / 2."""
    study = run(DEJMPS | {"protocol": "s_state", "retrain": True, "vary": {"p": [0.7, 0.5, 0.2]}})
    for point in study.points:
        p, metrics = point.vary["p"], point.result.metrics
        assert point.result.value == pytest.approx((1 + math.sqrt(2 * p - p * p)) / 2, abs=1e-9)
        assert [math.cos(metrics[f"angle_{k}"]) for k in (0, 1)] == pytest.approx([p - 1] * 2, abs=1e-4)
    angles, function = free_angles(study.points[0].result.protocol)
    moved = angles + math.acos(0.5) - math.acos(0.3)
    assert locc.evaluate(lambda: function(moved), pairs(0.5), DISTIL).value == pytest.approx(
        0.933013, abs=1e-6
    )
    with pytest.raises(locc.InputError, match="has 2 free angles"):
        function([1.0])


def test_retraining_fixes_the_angles_that_are_not_needed():
    code = """import pennylane as qml
def turn():
    qml.Rot(0.3, 0.4, 0.5, "alice[0]")
    qml.RY(0.2, "bob[0]")
"""
    link = {"between": AB, "state": "vector", "vector": np.array([0.8, 0.6, -0.6, 0.8]) / 2**0.5}
    experiment = {"network": {"parties": AB, "links": [link]}, "protocol": write("turn.py", code) + ":turn"}
    result = only(DEJMPS | experiment | {"retrain": True, "learn": {"simplify": 1e-8}}).result
    (angle,), _ = free_angles(result.protocol)
    assert result.value == pytest.approx(1) and abs(math.sin(angle)) == pytest.approx(0.96, abs=1e-4)


def test_a_time_limit_ends_a_search_but_not_the_sweep():
    study = run(DEJMPS | {"protocol": "learn", "learn": {"time_limit": 1e-9}, "vary": {"p": [0.5, 0.7]}})
    assert not study.unfinished and [point.result.unfinished for point in study.points] == [True, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tune": {"p": [0.5]}}, r"tune\.p: found \[0.5\]. Give the two ends"),
        ({"tune": {"p": [0.9, 0.1]}}, "lower end first"),
        ({"tune": {"p": [0.1, "much"]}}, "is not a number"),
        ({"tune": {"p": [0.1, 2]}}, r"out of range.*At p="),
        ({"tune": {"p": [0.1, 1], "q": [0, 1]}}, "the variable q is never used"),
        ({"tune": {"p": [0.1, 1]}, "vary": {"p": [0.5]}}, "under `vary` too"),
        ({"tune": {"p": [0.1, 1]}, "across": {"p": [0.5]}}, "p is given twice"),
        ({"tune": {"p": [0.1, 1], "network.links.0.copies": [2, 4]}}, "only tuned alone"),
        ({"tune": {"p": [0.1, 1]}, "retrain": True}, "does not go with `tune`"),
        ({"tune": {"p": [0.1, 1]}, "protocol": "dejmp"}, "No protocol named"),
        ({"tune": ["p"]}, "Give names with lists"),
        ({"threshold": {"name": "p", "range": [0.1, 1]}}, "value: this is missing"),
        ({"across": {"p": []}}, "it has no values"),
        ({"across": {"p": [0.5], "learn.seed": [0, 1]}}, "may change the network and the task"),
        ({"retrain": True, "protocol": "learn", "vary": {"p": [0.5]}}, "needs a short circuit"),
        ({"retrain": True, "vary": {"p": [0.5]}}, "dejmps has no free angles"),
    ],
)
def test_bad_questions_are_refused_by_name(change, message):
    with pytest.raises(locc.InputError, match=message):
        run(DEJMPS | change)


def test_other_commands_refuse_a_question_unless_it_is_fixed(capsys):
    file = write("tuned.json", DEJMPS | {"tune": {"p": [0.1, 0.9]}})
    for command in ("bound", "frontier"):
        assert main([command, file]) == 2 and "does not take this" in capsys.readouterr().err
    assert only(file, set={"p": 0.5}).result.value == pytest.approx(0.9)
    assert only(file, set={"tune.p": [0.1, 0.5]}).tuned == {"p": 0.5}


@pytest.mark.parametrize(("learn", "is_named"), [({}, True), ({"rounds": 1}, False)])
def test_across_counts_the_rounds_of_a_guess_only_if_they_are_given(learn, is_named, monkeypatch):
    monkeypatch.setattr(report, "summary_files", lambda *_: {})
    states = [[1, 0, 0, 0], [0.6, 0.48, 0.48, -(0.1792**0.5)]]
    task = {"kind": "discriminate", "between": AB, "states": states, "copies": 2}
    network = {"parties": {"alice": {"readout_error": "$e"}, "bob": {}}}
    experiment = {"network": network, "task": task, "across": {"e": [0]}, "bound": False}
    result = only(experiment | {"learn": learn | {"time_limit": 1e-9}}).result
    assert (result.protocol.name == "copy_by_copy") == (result.resources.rounds > 1) == is_named
