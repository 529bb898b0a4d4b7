"""The fields of a task in time, marked stages, results, files and messages."""

import json
import warnings

import networkx as nx
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc import drawing
from tests.timing.chains import chain, errors, in_time

NETWORK = chain(4, {"fidelity": 0.99, "herald_probability": 0.01}, {"t2": 0.4, **errors(0.002)})


def by_hand(network):
    def swapped(left, right, cutoff):
        with locc.stage(cutoff):
            return left[0], locc.protocols.teleport(left[1], *right)

    a, b, c, d = (link.wires for link in network.links)
    return list(swapped(swapped(a, b, 0.04), swapped(c, d, 0.04), 0.06))


@pytest.fixture(scope="module")
def result():
    return locc.solve(NETWORK, in_time(NETWORK, objective="bb84", cutoff=[0.04, 0.06]), "nested_swap")


def test_stages_marked_by_hand_are_those_of_nested_swap(result):
    task = in_time(NETWORK, objective="bb84")
    assert locc.evaluate(by_hand, NETWORK, task).value == pytest.approx(result.value, abs=1e-12)
    assert result.value == pytest.approx(0.170616, abs=5e-7)
    # Called inside another function, a protocol keeps its stages. The task's cut-offs replace its own.
    assert locc.evaluate(lambda: result.protocol(), NETWORK, task).value == pytest.approx(result.value)
    assert locc.evaluate(by_hand, NETWORK, in_time(NETWORK, cutoff=[])).delivery_time == pytest.approx(
        0.2077899
    )


def test_a_mark_changes_nothing_in_one_run():
    network, task = chain(4, {"fidelity": 0.9}), locc.Swap(["n0", "n4"])
    assert locc.evaluate(by_hand, network, task).value == pytest.approx(
        locc.evaluate("swap", network, task).value
    )
    plain = locc.solve(network, task, "swap", device=None, bound=False)
    assert plain.delivery_times is None and "delivery_times" not in plain.to_dict()
    assert "stages" not in plain.protocol.to_dict() and "nested_swap" not in plain.baselines

    @qml.qnode(qml.device("default.qubit"))
    def elsewhere():
        with locc.stage():
            qml.X(0)
            qml.cond(qml.measure(0), qml.X)(1)
        return qml.expval(qml.Z(1))

    assert elsewhere() == pytest.approx(-1)


def test_only_a_figure_that_leaves_out_waiting_warns():
    with pytest.warns(locc.LoccWarning, match="until_success"):
        locc.evaluate("swap", NETWORK, locc.Swap(["n0", "n4"]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        locc.evaluate("nested_swap", NETWORK, in_time(NETWORK))


def test_the_result_is_checked_by_events_and_each_stage_on_a_device(result):
    check = result.device
    assert result.check_failure is None and result.value_name == "BB84 key per second"
    assert abs(check.value - result.value) < 4 * check.stderr
    assert abs(check.delivery_time - result.metrics["delivery_time"]) < 4 * check.delivery_time_stderr
    assert (check.stages, check.unchecked) == (2, None) and check.stage_difference < 1e-12


def test_a_wrong_figure_fails_the_check(monkeypatch):
    network = chain(2, {"fidelity": 0.95, "herald_probability": 0.2}, {"t2": 0.02})
    monkeypatch.setattr("penny_locc.timing.series._waiting", lambda arriving, *_: arriving.cumsum(axis=1))
    assert "fidelity differs" in locc.solve(network, in_time(network), "swap").check_failure


def test_each_stage_compiles_to_qnodes(result):
    first, _, last = result.stages()
    assert first.node("n1")().sum() == pytest.approx(1) and first.coins == []
    # The last node corrects by the middle swap's bits, and by the earlier stages'.
    assert len(last.messages("n4")) == 2 and len(last.coins) == 4


def test_results_and_protocols_are_saved_with_their_stages(result, tmp_path):
    again = locc.Result.from_dict(json.loads(json.dumps(result.to_dict())))
    assert (again.device, again.baselines, again.delivery_times) == (
        result.device,
        result.baselines,
        result.delivery_times,
    )
    result.protocol.save(tmp_path / "plan.json")
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert saved["version"] == 3 and [stage["cutoff"] for stage in saved["stages"]] == [0.04, 0.04, 0.06]
    loaded = locc.Protocol.load(tmp_path / "plan.json")
    assert locc.evaluate(loaded).value == pytest.approx(result.value, abs=1e-14)
    saved["stages"][0]["cutoff"] = -1
    with pytest.raises(locc.InputError, match=r"damaged at stages\[0\]"):
        locc.Protocol.from_dict(saved)


def test_the_manifest_and_the_plan_show_the_stages(result, tmp_path):
    manifest = json.loads(locc.export(result.protocol, tmp_path)[-1].read_text())
    stages = [(s["links"], s["stages"], s["cutoff"], s["starts_over"]) for s in manifest["stages"]]
    assert stages == [([0, 1], [], 0.04, [0]), ([2, 3], [], 0.04, [1]), ([], [0, 1], 0.06, [0, 1, 2])]
    assert manifest["version"] == 3
    assert (
        drawing.plan_lines(result.protocol)[-1] == "- n0–n4 from 2 inputs: mean wait 813.1 ms, cut-off 60 ms."
    )


def test_the_standard_error_is_the_spread_of_the_value(monkeypatch):
    task, values = in_time(NETWORK, objective="bb84", cutoff=0.06), []
    monkeypatch.setattr("penny_locc.timing.sampling.MAX_SAMPLES", 2000)
    for seed in range(30):
        monkeypatch.setattr("penny_locc.timing.methods.SEED", seed)
        values.append((score := locc.evaluate("swap", NETWORK, task)).value)
    mean = sum(values) / 30
    assert (sum((value - mean) ** 2 for value in values) / 29) ** 0.5 == pytest.approx(score.stderr, rel=0.4)


def test_deliveries_count_only_at_min_fidelity():
    met = locc.evaluate("nested_swap", NETWORK, in_time(NETWORK, objective="rate", min_fidelity=0.6))
    assert met.value == pytest.approx(1 / 0.2077899)
    missed = locc.solve(
        NETWORK,
        in_time(NETWORK, objective="rate", min_fidelity=0.9, max_time=0.1),
        "nested_swap",
        device=None,
    )
    notes = " ".join(missed.notes)
    assert missed.value == 0 and "min_fidelity was not met" in notes and "max_time was not met" in notes


def test_other_tasks_run_in_time():
    link = {"state": "isotropic", "fidelity": 0.97, "herald_probability": 0.1, "time": 1e-3, "copies": 2}
    ring = locc.Network(nx.cycle_graph(4), default_link=link)
    for name, fields in [
        ("swap", {"pairs": [[0, 1], [0, 2]]}),
        ("swap", {"between": [0, 2], "via": [3], "objective": lambda state: state[0, 3].real}),
        ("fusion", {"between": [0, 1, 2], "objective": "conference_key"}),
    ]:
        one_run = locc.solve(ring, locc.Swap(**fields), name, device=None, bound=False)
        timed = locc.solve(ring, locc.Swap(**fields, until_success=True), name, device=None, bound=False)
        scale = 10 / timed.metrics["delivery_time"] if name == "fusion" else 1
        assert timed.value == pytest.approx(one_run.value * scale)
        for key in (key for key in one_run.metrics if key.startswith("fidelity")):
            assert timed.metrics[key] == pytest.approx(one_run.metrics[key])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cutoff": 1}, "cutoff.*Add `until_success"),
        ({"objective": "rate"}, "Add `until_success"),
        ({"until_success": True, "objective": "rate"}, "needs the least mean fidelity"),
        ({"until_success": True, "min_fidelity": 0.9}, "goes with `objective: rate`"),
        ({"until_success": True, "min_success": 0.5}, "Give `max_time`"),
        ({"until_success": True, "cutoff": [1, -1]}, "cutoff"),
        ({"until_success": True, "cutoff": float("nan")}, "cutoff"),
        ({"until_success": True, "max_time": 0}, "max_time"),
        ({"until_success": "perhaps"}, "until_success"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(locc.InputError, match=message):
        locc.Swap(["a", "b"], **fields)


def test_what_cannot_run_in_time_is_refused_by_name():
    timeless, rare = (
        chain(2, {"fidelity": 0.9, "time": 0}),
        chain(4, {"fidelity": 0.9, "herald_probability": 1e-4}, {"t2": 1}),
    )
    for protocol in ("swap", "learn"):
        with pytest.raises(locc.InputError, match="n0 and n1 has no duration"):
            locc.solve(timeless, in_time(timeless), protocol)
    with pytest.raises(locc.InputError, match=r"almost never delivers.*cutoff of 0\.001 s"):
        locc.evaluate("swap", rare, in_time(rare, cutoff=1e-3))

    def never():
        locc.accept(qml.measure("n1[0]") == 2)

    def empty():
        with locc.stage():
            qml.X("n0[0]")

    for protocol, message in [(never, "never succeed"), (empty, "measures nothing")]:
        with pytest.raises(locc.InputError, match=message):
            locc.evaluate(protocol, NETWORK, in_time(NETWORK))
