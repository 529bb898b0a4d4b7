"""Results that would be plausible but wrong, or misleading."""

import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import entropy, unitary_group

import penny_locc as locc
from penny_locc.api import upper_bound
from tests.samples import (
    AB,
    both,
    damping,
    figures,
    isotropic,
    network,
    noisy,
    over,
    pairs,
    printed_figures,
    search,
)

DISTILL, KEY = locc.Distill(AB), locc.Distill(AB, objective="bb84")
UNEVEN = {"state": "vector", "vector": [0.8**0.5, 0, 0, 0.2**0.5]}
CLICK = {"state": "double_click", "visibility": 0.8, "length": 10}


def bb84(fidelity):
    error = 2 * (1 - fidelity) / 3
    return 1 - 2 * entropy([error, 1 - error], base=2)


def turned(net, seed):
    """The same links, each in a random local basis."""
    rng, links = np.random.default_rng(seed), []
    for link in net.links:
        turn = np.eye(1)
        for levels in link.dimensions:
            turn = np.kron(turn, unitary_group.rvs(levels, random_state=rng))
        matrix = turn @ link.qudit_matrix @ turn.conj().T
        links.append(
            {"between": link.parties, "state": "matrix", "matrix": matrix, "dimension": link.dimensions}
        )
    return network(net.parties, links)


def test_a_swap_through_an_unused_links_qubit_has_one_price():
    net = pairs(3, "isotropic", both({"coupling": [[0, 2], [2, 1]]}), fidelity=0.85)
    result = locc.solve(net, locc.Distill(AB, objective="yield"), "dejmps_2_to_1")
    free = locc.evaluate("dejmps", pairs(2, "isotropic", fidelity=0.85), locc.Distill(AB, objective="yield"))
    assert result.value == pytest.approx(free.value) == result.metrics["six_state"]
    assert result.resources.links_used == 2 and result.device.value == pytest.approx(free.value)


@pytest.mark.parametrize("textbook", [True, False])
def test_a_better_link_that_seldom_heralds_does_not_lower_a_rate(textbook):
    links = [
        {"between": AB, **isotropic(0.95)},
        {"between": AB, **isotropic(0.96), "herald_probability": 0.01},
    ]
    assert search(network(AB, links), KEY, textbook=textbook).value == pytest.approx(bb84(0.95))


@pytest.mark.parametrize("textbook", [True, False])
def test_a_rate_takes_more_hops_where_they_herald_more_often(textbook):
    graph = nx.Graph([("alice", "bob", {"herald_probability": 0.01}), ("alice", "r"), ("r", "bob")])
    result = search(over(graph, isotropic(0.99)), KEY, textbook=textbook)
    assert result.value == pytest.approx(bb84(0.99**2 + 0.01**2 / 3)) == result.baselines["swap"].value


def test_named_protocols_turn_fibre_links_to_their_basis():
    assert locc.evaluate("dejmps", pairs(2, **CLICK), DISTILL).value == pytest.approx(0.81 / 0.82)
    result = search(pairs(1, "double_click", visibility=0.95, length=20), KEY)
    assert result.metrics["fidelity"] == pytest.approx(0.975)


@pytest.mark.parametrize(
    ("net", "task"),
    [
        (pairs(2, "s_state", p=0.7), DISTILL),
        (pairs(2, "single_click", alpha=0.3, length=20), DISTILL),
        (pairs(3, "bell", noise=[damping(0.2)]), locc.Distill(AB, "psi-")),
        (pairs(4, "isotropic", fidelity=0.8), locc.Distill(AB, objective="yield")),
        (pairs(5, "bell_diagonal", weights=[0.05, 0.8, 0.13, 0.02]), DISTILL),
        (over(nx.path_graph(["alice", "r", "bob"]), CLICK | {"copies": 2}), DISTILL),
        (over(nx.path_graph(["alice", "r", "bob"]), isotropic(0.9)), locc.SimulateChannel(*AB)),
        (
            pairs(2, "isotropic", fidelity=0.7, dimension=3),
            locc.Distill(AB, {"state": "bell", "dimension": 3}),
        ),
    ],
)
def test_a_local_change_of_basis_changes_no_baseline(net, task):
    name = "teleportation" if task.kind == "simulate_channel" else "product_state"
    plain, other = (locc.solve(each, task, name, bound=False, device=None) for each in (net, turned(net, 1)))
    assert plain.baselines and plain.baselines.keys() == other.baselines.keys()
    for name, score in plain.baselines.items():
        assert figures(other.baselines[name]) == pytest.approx(figures(score), abs=1e-9), name


def test_a_w_state_in_any_basis_is_measured_down_to_a_perfect_pair():
    net = turned(network([*AB, "c"], [{"between": [*AB, "c"], "state": "w"}]), 2)
    assert figures(locc.evaluate("measure_out", net, DISTILL)) == pytest.approx((1, 2 / 3))


def test_decay_beside_links_that_fail_names_until_success():
    net = pairs(2, "bell", both({"t2": 1}), herald_probability=0.5)
    with pytest.warns(locc.LoccWarning, match="until_success"):
        assert "until_success" in " ".join(locc.solve(net, DISTILL, "dejmps", device=None).notes)


def test_qubits_decay_while_the_herald_travels():
    net = pairs(1, "double_click", both({"t2": 1e-3}), length=100)
    result = locc.solve(net, locc.Swap(AB), "swap")
    assert result.value == pytest.approx((1 + np.exp(-1)) / 2) == result.device.value


def test_optimal_means_that_nothing_which_meets_min_success_is_better():
    net, task = pairs(1, **UNEVEN), locc.Distill(AB, min_success=0.4)
    result = locc.solve(net, task)
    assert (result.value, result.bound, result.ceiling) == pytest.approx((0.9, 0.9, 1), abs=1e-6)
    assert not result.optimal and "is optimal" not in repr(result) and "An ancilla would help" in repr(result)
    assert locc.solve(net, locc.Swap(AB)).optimal
    assert not locc.solve(pairs(2, "s_state", p=0.7), locc.Swap(AB), "s_state").optimal  # too little success
    stored = json.loads(json.dumps(result.to_dict()))
    del stored["ceiling"]
    assert not locc.Result.from_dict(stored | {"version": 2}).optimal


@pytest.mark.parametrize(
    ("name", "task"),
    [("remote_control", locc.ApplyGate("CNOT", AB)), ("teleportation", locc.SimulateChannel(*AB))],
)
def test_inputs_that_wait_for_one_link_get_a_warning(name, task):
    net = pairs(1, "bell", both({"t2": 0.1}), herald_probability=0.001, time=0.001)
    with pytest.warns(locc.LoccWarning, match="its mean wait as `time`"):
        locc.evaluate(name, net, task)


def test_a_stim_export_with_no_observables_says_so(tmp_path):
    locc.export("remote_control", tmp_path, pairs(1, "bell"), locc.ApplyGate("CNOT", AB))
    assert "no observables" in (tmp_path / "manifest.json").read_text()


def test_a_chip_takes_a_circuit_and_says_why_it_cannot_check_a_gate():
    backend = FakeManilaV2()
    chip = locc.Network.from_backend(backend, {"alice": [0, 1], "bob": [2, 3]}, {"fidelity": 1}, ancillas=1)
    assert locc.distribute(lambda: [qml.H(0), qml.CNOT([0, 1])], chip).resources.links_used == 1
    chip = locc.Network.from_backend(backend, {"alice": [0, 1], "bob": [2, 3]}, {"fidelity": 1})
    with pytest.raises(locc.InputError, match="the chip has no places"):
        locc.confirm("remote_control", chip, locc.ApplyGate("CNOT", AB), device=backend, shots=10)


def test_a_measured_default_output_gets_a_warning():
    def onto_the_first():
        for party in AB:
            qml.CNOT([f"{party}[1]", f"{party}[0]"])
        locc.accept(qml.measure("alice[0]") == qml.measure("bob[0]"))

    with pytest.warns(locc.LoccWarning, match=r"returns no wires.*has measured alice\[0\]"):
        locc.evaluate(onto_the_first, pairs(2, "isotropic", fidelity=0.9), DISTILL)


def test_a_party_that_takes_no_part_changes_no_search():
    bystander = {"alice": {}, "bob": {}, "eve": noisy(0.1, t1=1, ancillas=1)}
    alone, watched = (
        search(pairs(2, "s_state", who, p=0.7), DISTILL, ansatz="unitary") for who in (AB, bystander)
    )
    assert figures(watched) == figures(alone) and watched.searches == alone.searches


def test_max_links_meets_rates_and_outputs():
    net = pairs(4, "isotropic", fidelity=0.9)
    limited = search(net, locc.Distill(AB, objective="bb84", max_links=2))
    assert limited.value == pytest.approx(search(pairs(2, "isotropic", fidelity=0.9), KEY).value)
    with pytest.raises(locc.InputError, match="max_links"):
        locc.Distill(AB, outputs=2, max_links=1)
    chain = search(over(nx.path_graph(4), isotropic(0.9)), locc.Swap([0, 3], max_links=2))
    assert chain.value <= 0.5 and "max_links" in " ".join(chain.notes)


def test_a_rate_with_several_outputs_is_exported(tmp_path):
    net, task = pairs(4, "isotropic", fidelity=0.85), locc.Distill(AB, objective="yield")
    locc.export("code_422", tmp_path, net, task)
    score = locc.evaluate("code_422", net, task)
    assert printed_figures(tmp_path) == pytest.approx([score.success_probability, 4 * score.value])


@pytest.mark.parametrize("protocol", ["learn", "swap"])
def test_the_judges_place_does_not_decide_whether_there_is_an_answer(protocol):
    channels = [{"from": "a", "to": "r"}, {"from": "r", "to": "b"}]
    net = over(nx.path_graph("arb"), isotropic(0.9), {"gate_error": 0.01}, classical_channels=channels)
    for ends in ("ab", "ba"):
        value = locc.solve(net, locc.Swap(list(ends)), protocol, bound=False).value
        assert value == pytest.approx(0.25 + 0.75 * 0.99 * (2.6 / 3) ** 2)


def test_a_value_above_its_bound_is_an_error_and_not_hidden(monkeypatch):
    honest = upper_bound.bound
    monkeypatch.setattr(upper_bound, "bound", lambda *args, **more: replace(honest(*args, **more), value=0.6))
    with pytest.raises(ArithmeticError, match="exceeds its bound"):
        locc.solve("networks/swap.yaml", locc.Swap(AB), "swap", device=None)
