"""Figures in time against published code and closed forms."""

import math

import numpy as np
import pytest

import penny_locc as locc
from penny_locc.pauli.key import entropy
from tests.timing.chains import chain, errors, in_time, run_and_figures


def li_model(hops, p):
    """Li, Coopmans and Elkouss, arXiv:2005.04946."""
    link = {"fidelity": 0.985, "herald_probability": p}
    return chain(hops, link, {"swap_success": 0.5, "t_depolarizing": 0.08 / p})


# From La Corte's version of their code, LorenzoLaCorte/repeater-bayesian-optimization.
@pytest.mark.parametrize(
    ("hops", "p", "cutoff", "milliseconds", "fidelity", "key"),
    [
        (2, 0.1, None, 29.473684, 0.953636, 20.42964),
        (4, 0.1, None, 84.817580, 0.870176, 1.772153),
        (4, 0.1, [0.016, 0.029], 110.128721, 0.901506, 2.732732),
        (8, 0.1, [0.016, 0.031, 0.055], 471.971333, 0.780271, 0),
        (4, 1e-4, [16, 29], 116_707.96, 0.901584, 0.002582),
    ],
)
def test_the_model_of_li_coopmans_and_elkouss(hops, p, cutoff, milliseconds, fidelity, key):
    network = li_model(hops, p)
    score = locc.evaluate("nested_swap", network, in_time(network, cutoff=cutoff, objective="bb84"))
    assert score.delivery_time == pytest.approx(milliseconds / 1000, rel=5e-7)
    assert score.fidelity == pytest.approx(fidelity, abs=5e-7)
    assert score.value == pytest.approx(key, rel=5e-7, abs=5e-7)
    assert (score.success_probability, score.stderr) == (1, 0)


def four_links(t2):
    return chain(4, {"fidelity": 0.99, "herald_probability": 0.01}, {"t2": t2, **errors(0.002)})


def two_pairs(parallel):
    link = {"fidelity": 0.9, "herald_probability": 0.02, "copies": 2, "parallel": parallel}
    return chain(1, link, {"t_depolarizing": 2, **errors(0.01)})


# From a separate program, which a Monte Carlo confirms. The last number is the error of its fidelity.
@pytest.mark.parametrize(
    ("name", "network", "milliseconds", "fidelity", "error"),
    [
        ("swap", four_links(2), 207.7899, 0.84626, 2e-5),
        ("nested_swap", four_links(2), 207.7899, 0.827717, 0),
        ("swap", four_links(0.4), 207.7899, 0.65373, 3e-5),
        ("dejmps", two_pairs(1), 119.522248, 0.903425, 0),
        ("dejmps", two_pairs(2), 89.321700, 0.903679, 0),
    ],
)
def test_other_plans(name, network, milliseconds, fidelity, error):
    score = locc.evaluate(name, network, in_time(network))
    assert score.delivery_time == pytest.approx(milliseconds / 1000, rel=5e-7)
    assert bool(score.stderr) == bool(error) and score.stderr < 3e-4
    assert abs(score.value - fidelity) < 5e-7 + 3 * math.hypot(error, score.stderr)


def test_one_fibre_repeater_in_closed_form():
    network = chain(2, {}, {"t2": 0.2})
    network["default_link"] = {"state": "double_click", "length": 50, "efficiency": 0.5, "visibility": 0.98}
    p, tau = 0.0125, 0.25e-3
    kept = (1 - p) * math.exp(-2 * tau / 0.2)
    coherence = 0.98**2 * math.exp(-6 * tau / 0.2) * p * (1 + kept) / ((2 - p) * (1 - kept))
    seconds = tau * (3 - 2 * p) / (p * (2 - p)) + tau
    result = locc.solve(network, in_time(network, objective="bb84"), "swap", device=None)
    assert result.metrics["delivery_time"] == pytest.approx(seconds, rel=1e-9)
    assert result.metrics["fidelity"] == pytest.approx((1 + coherence) / 2, rel=1e-9)
    assert result.value == pytest.approx(17.33931, abs=5e-6)
    # One link's entanglement, and the limit of 100 km for the two pulses of each attempt.
    errors_of_link = np.array([0.99, 0.01])
    assert result.bound == pytest.approx(p / tau * (1 - entropy(errors_of_link)), rel=1e-6)
    assert result.metrics["plob"] == pytest.approx(-2 * math.log2(1 - 0.01) / tau)


@pytest.mark.parametrize(("p", "modes"), [(0.3, 1), (0.01, 5), (1e-6, 1)])
def test_the_times_of_two_links_are_the_larger_of_two_geometric_ones(p, modes):
    network = chain(2, {"state": "bell", "herald_probability": p, "modes": modes})
    result = locc.solve(network, in_time(network), "swap", device=None)
    missed = (1 - p) ** modes
    mean = 2 / (1 - missed) - 1 / (1 - missed**2)
    assert result.metrics["delivery_time"] == pytest.approx(mean / 1000, rel=1e-6)
    assert result.metrics["links_spent"] == pytest.approx(2)
    seconds, reached = np.array(result.delivery_times).T
    assert reached == pytest.approx((1 - missed ** (1000 * seconds)) ** 2, abs=1e-9 if p > 1e-3 else 1e-3)
    median = math.ceil(math.log(1 - math.sqrt(0.5)) / math.log(missed))
    assert result.metrics["delivery_time_median"] == pytest.approx(median / 1000, rel=2e-3)


def test_a_cutoff_of_0_takes_only_links_that_herald_together():
    network = chain(2, {"state": "bell", "herald_probability": 0.05}, {"t2": 1e-3})
    score = locc.evaluate("swap", network, in_time(network, cutoff=0))
    assert (score.value, score.delivery_time) == pytest.approx((1, 1e-3 / 0.05**2))


@pytest.mark.parametrize("parallel", [1, 2])
def test_a_coarse_clock_gives_what_the_fine_one_does(parallel, monkeypatch):
    link = {"state": "s_state", "p": 0.9, "herald_probability": 2e-4, "copies": 2, "parallel": parallel}
    network = chain(2, link, {"t1": 200, "t2": 100, "swap_success": 0.7})
    task = in_time(network, cutoff=[6.123, 20.007])
    coarse = run_and_figures("distill_then_swap", network, task)[0].delivery
    monkeypatch.setattr("penny_locc.timing.series.Clock.tick", lambda clock, *_: clock.grain)
    fine = run_and_figures("distill_then_swap", network, task)[0].delivery
    assert (coarse.time, coarse.links) == pytest.approx((fine.time, fine.links), rel=2e-6)
    assert coarse.state == pytest.approx(fine.state, abs=1e-6) and coarse.time != fine.time


@pytest.mark.parametrize(
    ("party", "attempts"),
    [
        ({}, 2 / 0.1 - 1 / 0.19),
        ({"qubits": [{"communication": True}, {}]}, 2 / 0.1),
        ({"qubits": [{"communication": True}, {"communication": True}, {}]}, 2 / 0.1 - 1 / 0.19),
    ],
)
def test_links_that_need_one_communication_qubit_come_in_turn(party, attempts):
    network = chain(2, {"state": "bell", "herald_probability": 0.1}, party)
    result = locc.solve(network, in_time(network), "swap", device=None)
    error = 4 * result.metrics.get("delivery_time_stderr", 0) + 1e-10
    assert abs(result.metrics["delivery_time"] - attempts / 1000) < error < 2e-4


def test_too_little_memory_puts_two_rounds_in_turn():
    """Perfect pairs pass every check. In three places the second round begins when the first is over."""
    link, both = {"state": "bell", "herald_probability": 0.1, "copies": 4, "parallel": 4}, 2 / 0.1 - 1 / 0.19
    roomy, cramped = (chain(1, link, {"memory": memory}) for memory in (4, 3))
    all_four = sum(1 - (1 - 0.9**k) ** 4 for k in range(500))
    assert locc.evaluate("dejmps", roomy, in_time(roomy)).delivery_time == pytest.approx(all_four / 1000)
    assert locc.evaluate("dejmps", cramped, in_time(cramped)).delivery_time == pytest.approx(2 * both / 1000)
