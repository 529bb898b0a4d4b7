"""Key and yield: the formulas written out, what the learner reaches, and the bound."""

import networkx as nx
import numpy as np
import pytest
from scipy.stats import entropy

import penny_locc as locc
from tests.samples import AB, confirmed, damping, isotropic, noisy, over, pairs, search


def h(error):
    return entropy([error, 1 - error], base=2)


def rate(objective):
    return locc.Distill(AB, objective=objective)


def test_one_pair_gives_the_textbook_fractions_for_each_attempt():
    weights = [0.9, 0.05, 0.03, 0.02]
    net = pairs(1, "bell_diagonal", weights=weights, herald_probability=0.2)
    result = locc.solve(net, rate("bb84"), "do_nothing")
    hashing = 0.2 * (1 - entropy(weights, base=2))
    assert result.value == pytest.approx(0.2 * (1 - h(0.07) - h(0.05)))
    assert result.metrics == pytest.approx({"fidelity": 0.9, "six_state": hashing, "yield": hashing})
    assert result.bound == pytest.approx(0.2 * (1 - h(0.9)))
    assert result.device.value == pytest.approx(result.value)


def test_dejmps_pays_for_two_pairs_and_for_its_failures():
    good, bad = 0.85, 0.05
    kept = np.array([good**2 + bad**2, 2 * bad**2, 2 * good * bad, 2 * bad**2])
    found = locc.evaluate("dejmps", pairs(2, "isotropic", fidelity=good), rate("yield"))
    assert found.value == pytest.approx(kept.sum() * (1 - entropy(kept, base=2)) / 2)


@pytest.mark.parametrize(
    ("objective", "copies", "fidelity", "value"),
    [
        ("bb84", 5, 0.75, 0.035652),
        ("bb84", 5, 0.8, 0.088734),
        ("bb84", 5, 0.85, 0.166379),
        ("yield", 4, 0.75, 0.051862),  # Leung and Shor
        ("yield", 4, 0.8, 0.119576),
        ("yield", 4, 0.85, 0.203459),  # Maneva and Smolin
    ],
)
def test_isotropic_pairs_reach_the_best_known_rates(objective, copies, fidelity, value):
    result = locc.solve(pairs(copies, "isotropic", fidelity=fidelity), rate(objective), device=None)
    assert value - 1e-6 < result.value < result.bound == pytest.approx(1 - h(fidelity))
    assert confirmed(result)


@pytest.mark.parametrize(
    ("fidelity", "error", "key", "links"), [(0.95, 0, 0.159111, 8), (0.99, 0.01, 0.288836, 4)]
)
def test_a_chain_distils_only_where_that_gives_more_key(fidelity, error, key, links):
    net = over(nx.path_graph(5), isotropic(fidelity) | {"copies": 2}, noisy(error))
    result = search(net, locc.Swap([0, 4], objective="bb84"))
    assert result.value > key - 1e-6 and result.resources.links_used == links


@pytest.mark.parametrize(("alpha", "key", "links"), [(0.1, 0.030518, 1), (0.4, 0.024306, 2)])
def test_single_click_links_need_a_rotation_or_epl(alpha, key, links):
    net = pairs(2, "single_click", alpha=alpha, length=50)
    result = locc.solve(net, rate("bb84"), learn={"restarts": 2, "rounds": 0})
    assert key - 1e-6 < result.value < result.bound and result.resources.links_used == links
    assert result.metrics["plob"] == pytest.approx(-np.log2(0.9))
    assert result.device.value == pytest.approx(result.value, abs=1e-9)


def test_damped_links_yield_more_than_hashing_or_epl():
    gamma = 0.35
    net = pairs(2, "bell", noise=[damping(gamma) | {"at": "bob"}])
    result = locc.solve(net, rate("yield"))
    coherence = np.sqrt(1 - gamma)
    hashing = 1 - entropy([(1 + coherence) ** 2, (1 - coherence) ** 2, gamma, gamma], base=2)
    epl = (1 - gamma) / 4
    assert result.baselines["do_nothing"].value == pytest.approx(hashing)
    assert result.baselines["epl"].value == pytest.approx(epl)
    assert max(hashing, epl) + 0.01 < result.value < result.bound
    assert result.device.value == pytest.approx(result.value, abs=1e-9)


def test_without_any_key_the_closest_protocol_is_returned():
    result = search(pairs(2, "isotropic", fidelity=0.7), rate("bb84"))
    assert (result.value, result.metrics["fidelity"]) == (0, pytest.approx(0.735294, abs=1e-6))
    assert "No protocol that was found gives any BB84 key" in " ".join(result.notes)


@pytest.mark.parametrize("seed", range(4))
def test_a_rate_lies_between_its_baselines_and_its_bound_on_a_random_network(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(4, 5, seed=seed)
    for _, _, edge in graph.edges(data=True):
        edge.update(length=rng.uniform(5, 60), visibility=rng.uniform(0.8, 1), copies=int(rng.integers(1, 3)))
    task = locc.Swap([0, 3], objective=("bb84", "six_state", "yield")[seed % 3])
    result = locc.solve(over(graph, {"state": "double_click", "dark_count": 1e-4}), task, device=None)
    assert 0 < max(own.value for own in result.baselines.values()) <= result.value + 1e-15 < result.bound
