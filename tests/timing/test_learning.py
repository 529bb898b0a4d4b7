"""Learning in time. The long searches are in experiments/benchmarks/in_time.py."""

import networkx as nx
import pytest

import penny_locc as locc
from penny_locc.learn.in_time.search import _Learner
from tests.timing.chains import chain, errors, in_time

QUICK = {"device": None, "learn": {"effort": 0.3}}


def test_it_finds_the_cutoffs_of_li_coopmans_and_elkouss():
    network = chain(
        4, {"fidelity": 0.985, "herald_probability": 0.1}, {"swap_success": 0.5, "t_depolarizing": 0.8}
    )
    result = locc.solve(network, in_time(network, objective="bb84"), **QUICK)
    assert result.value == pytest.approx(2.732732, abs=1e-6)
    assert [stage.cutoff for stage in result.protocol.stages] == pytest.approx([0.016, 0.016, 0.029])


def test_it_swaps_as_soon_as_possible_where_that_pays():
    network = chain(4, {"fidelity": 0.99, "herald_probability": 0.01}, {"t2": 0.4, **errors(0.002)})
    result = locc.solve(network, in_time(network, objective="bb84"), **QUICK)
    # Nested swapping reaches 0.170616, with cut-offs of 40 and 60 ms.
    assert result.value > 0.170616 + 10 * result.metrics["stderr"] > 0.170616
    assert locc.evaluate(locc.Protocol.from_dict(result.protocol.to_dict())).value == result.value


def test_it_keeps_given_cutoffs_and_limits():
    network = chain(2, {"fidelity": 0.9, "herald_probability": 0.05, "copies": 2}, {"t2": 2})
    given = locc.solve(network, in_time(network, cutoff=0.1, max_links=3), **QUICK)
    assert {stage.cutoff for stage in given.protocol.stages} == {0.1} and given.resources.links_used == 3
    hurried, patient = (
        locc.solve(network, in_time(network, max_time=limit), **QUICK) for limit in (0.035, None)
    )
    assert hurried.metrics["delivery_time"] <= 0.035 and hurried.resources.links_used == 2
    fastest = patient.baselines["swap"].delivery_time
    assert 5 * fastest < patient.metrics["delivery_time"] <= 10 * fastest
    assert patient.value > patient.baselines["distill_then_swap"].value > hurried.value


def test_it_takes_the_route_that_is_best_in_time():
    """The upper route has the better links, but heralds too seldom for these memories."""
    slow, quick = (
        {"fidelity": 0.999, "herald_probability": 0.002},
        {"fidelity": 0.97, "herald_probability": 0.2},
    )
    network = chain(0, {}, {"t2": 0.2}) | {"parties": ["a", "upper", "lower", "b"]}
    network["links"] = [
        {"between": [end, relay], **link}
        for relay, link in [("upper", slow), ("lower", quick)]
        for end in "ab"
    ]
    gates = locc.solve(network, in_time(network, objective="bb84"), **QUICK).resources.two_qubit_gates
    assert (gates["upper"], gates["lower"]) == (0, 1)
    kept_off = locc.solve(network, in_time(network, objective="bb84", via=["upper"]), **QUICK)
    assert kept_off.resources.two_qubit_gates["lower"] == 0


def test_single_click_links_get_a_block_that_removes_their_loss():
    network = chain(2, {}, {"t2": 1})
    network["default_link"] = {
        "state": "single_click",
        "alpha": 0.2,
        "length": 25,
        "efficiency": 0.3,
        "copies": 2,
    }
    options = {"effort": 0.3, "textbook": False}
    result = locc.solve(network, in_time(network, objective="bb84"), device=None, learn=options)
    assert result.value >= result.baselines["epl_then_swap"].value * (1 - 1e-9) > 0
    assert result.baselines["distill_then_swap"].value == 0


def test_the_fast_model_agrees_with_the_scorer_on_ghz_plans(monkeypatch):
    link = {"state": "isotropic", "fidelity": 0.95, "herald_probability": 0.1, "time": 1e-3, "copies": 2}
    network = locc.Network(
        nx.complete_graph(3), default_link=link, default_party={"t_depolarizing": 2, **errors(0.003)}
    )
    task, estimates, written = (
        locc.Distill([0, 1, 2], until_success=True, objective="rate", min_fidelity=0.92),
        [],
        _Learner._written,
    )

    def recording(learner, finalist, *merges):
        protocol = written(learner, finalist, *merges)
        estimates.extend([] if merges else [(finalist.plan, protocol)])
        return protocol

    monkeypatch.setattr(_Learner, "_written", recording)
    result = locc.solve(network, task, **QUICK)
    assert (
        result.metrics["fidelity"] >= 0.92
        and result.value > 0 == result.baselines["fusion"].value
        and estimates
    )
    for plan, protocol in estimates:
        score = locc.evaluate(protocol, network, task)
        assert (plan.supply.mean, plan.correlations.mean()) == pytest.approx(
            (score.delivery_time, score.fidelity), rel=1e-4
        )
