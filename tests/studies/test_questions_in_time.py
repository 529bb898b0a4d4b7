"""Design questions with `until_success`, for a gate and for several users, against closed forms."""

import math

import pytest

import penny_locc as locc
from penny_locc.studies import report
from tests.studies.helpers import empty_folder  # noqa: F401
from tests.studies.test_questions import AB, only, threshold

ATTEMPT = 0.001
IN_TIME = {"kind": "swap", "between": AB, "until_success": True}
PERFECT_MEMORY = 0.25 + 0.75 * (0.99 * 4 / 3 - 1 / 3) ** 2


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    """Drawing them would take most of the time."""
    monkeypatch.setattr(report, "summary_files", lambda *_: {})


def chain(t2, herald=0.01):
    link = {"fidelity": 0.99, "herald_probability": herald, "time": ATTEMPT}
    links = [{"between": ends, **link} for ends in (["alice", "relay"], ["relay", "bob"])]
    return {"parties": ["alice", "relay", "bob"], "default_party": {"t2": t2}, "links": links}


def swapping(network, task=IN_TIME, **question):
    return {"network": network, "task": task, "protocol": "swap", "bound": False} | question


def mean_time(herald):
    """Of the later of two links."""
    return ATTEMPT * (2 / herald - 1 / (herald * (2 - herald)))


def fidelity(t2, herald=0.01, link=0.99):
    """Both qubits of the first link dephase until the second is there."""
    kept = (1 - herald) * math.exp(-2 * ATTEMPT / t2)
    coherence = herald / (2 - herald) * (1 + kept) / (1 - kept)
    return (1 + ((4 * link - 1) / 3) ** 2 * (1 + 2 * coherence)) / 4


def test_the_least_t2_for_a_fidelity():
    point = only(swapping(chain("$t2"), **threshold("t2", 0.1, 10, 0.9)))
    assert point.tuned["t2"] == pytest.approx(1.00976, abs=5e-6)
    assert point.result.value == pytest.approx(fidelity(point.tuned["t2"]))


def test_a_tuned_cutoff_keeps_max_time():
    """A shorter cut-off gives a better pair, later. So the best is the shortest that is in time."""
    task = IN_TIME | {"max_time": 0.03}
    point = only(swapping(chain(0.02, 0.1), task, tune={"task.cutoff": [0.001, 0.01]}))
    cutoffs = [ATTEMPT * count for count in range(1, 11)]
    scores = [locc.evaluate("swap", chain(0.02, 0.1), task | {"cutoff": cutoff}) for cutoff in cutoffs]
    best = max(score.value for score in scores if score.delivery_time <= 0.03)
    assert point.result.value == pytest.approx(best) and best < scores[0].value


def test_across_gives_the_mean_of_each_figure_and_of_its_check():
    experiment = swapping(chain(1, "$herald"), across={"herald": [0.1, 0.5]})
    result = only(experiment, device="lightning.qubit").result
    assert result.value == pytest.approx((fidelity(1, 0.1) + fidelity(1, 0.5)) / 2)
    assert result.metrics["worst"] == pytest.approx(fidelity(1, 0.1))
    time, check = (mean_time(0.1) + mean_time(0.5)) / 2, result.device
    assert result.metrics["delivery_time"] == pytest.approx(time)
    assert check.delivery_time == pytest.approx(time, abs=4 * check.delivery_time_stderr)
    assert check.fidelity == pytest.approx(check.value) and len(result.stages()) == 1


def test_learning_across_networks_names_the_limit_that_it_set():
    learning = {"protocol": "learn", "learn": {"effort": 0.01}, "across": {"t2": [0.1, 1]}}
    result = only(swapping(chain("$t2", 0.1)) | learning).result
    assert result.value > result.baselines["swap"].value
    assert any(f"within max_time {10 * mean_time(0.1):.6g} s" in note for note in result.notes)


def test_the_error_budget_in_time():
    memory, links = PERFECT_MEMORY - fidelity(1), fidelity(1, link=1) - fidelity(1)
    expected = {"t2": memory, "links.herald_probability": memory, "links": links}
    assert locc.error_budget("swap", chain(1), IN_TIME) == pytest.approx(expected)
    deliveries = locc.error_budget("swap", chain(1), IN_TIME | {"objective": "rate", "min_fidelity": 0.8})
    expected = {"t2": 0, "links.herald_probability": 1 / ATTEMPT - 1 / mean_time(0.01), "links": 0}
    assert deliveries == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("task", "protocol", "links"),
    [
        ({"kind": "apply_gate", "gate": "CNOT", "between": AB}, "remote_control", 1),
        ({"kind": "swap", "pairs": [AB, ["alice", "carol"]]}, "swap", 2),
    ],
    ids=["gate", "users"],
)
def test_a_gate_and_several_users_take_every_question(task, protocol, links):
    """The value is the product of the fidelities of the links that are spent."""
    star = [{"between": ["alice", other], "fidelity": "$f"} for other in ("bob", "carol")]
    experiment = swapping({"parties": [*AB, "carol"], "links": star}, task) | {"protocol": protocol}
    assert only(experiment | threshold("f", 0.7, 1, 0.9)).tuned["f"] == pytest.approx(0.9 ** (1 / links))
    assert only(experiment | {"tune": {"f": [0.7, 0.9]}}).result.value == pytest.approx(0.9**links)
    mean = only(experiment | {"across": {"f": [0.8, 0.9]}}).result.value
    assert mean == pytest.approx((0.8**links + 0.9**links) / 2)
