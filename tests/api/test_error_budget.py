"""Each gain is what a user gets by taking that noise out of the network by hand."""

import numpy as np
import pytest

import penny_locc as locc

AB = ["alice", "bob"]
NODE = {
    **{"gate_error": {"ZZ": 0.01}, "one_qubit_gate_error": 0.002, "readout_error": [0.01, 0.03]},
    **{"t1": 1, "t2": 0.5, "t_depolarizing": 2, "attempt_dephasing": 0.01, "gate_time": 0.003},
    **{"readout_time": 0.005, "swap_success": 0.8},
}
LINK = {"state": "single_click", "alpha": 0.02, "length": 20, "time": 0.001, "modes": 2}
FLAWS = {
    "visibility": 0.98,
    "dark_count": 1e-6,
    "phase_noise": 0.1,
    "noise": {"channel": "dephasing", "p": 0.002},
}
pytestmark = pytest.mark.filterwarnings("ignore:Links herald only")


def chain(node=NODE, link=LINK | FLAWS, classical_error=0.001):
    links = [{"between": ends, **link} for ends in (["alice", "relay"], ["relay", "bob"])]
    network = {"parties": ["alice", "relay", "bob"], "links": links, "default_party": node}
    return network | {"classical_error": classical_error}


def without(fields, key):
    return {name: value for name, value in fields.items() if name != key}


def test_every_field_has_its_gain():
    task = locc.Swap(AB, objective="six_state")
    protocol = locc.solve(chain(), task, "swap", bound=False, device=None).protocol
    better = {key: chain(node=without(NODE, key)) for key in NODE}
    better |= {f"links.{key}": chain(link=LINK | without(FLAWS, key)) for key in FLAWS}
    better["classical_error"] = chain(classical_error=0)
    better["links.herald_probability"] = chain(link=LINK | FLAWS | {"herald_probability": 1})
    heralds = locc.Network.from_dict(chain(link=LINK | FLAWS | {"modes": 1})).links[0].herald_probability
    better["links"] = chain(
        link={"state": "double_click", "herald_probability": heralds}
        | without(without(LINK, "state"), "alpha")
    )
    value, budget = locc.evaluate(protocol).value, locc.error_budget(protocol)
    expected = {key: locc.evaluate(protocol, network).value - value for key, network in better.items()}
    assert value > 0 and budget == pytest.approx(expected, abs=1e-12)
    assert list(budget.values()) == sorted(budget.values(), reverse=True)


def test_the_noise_of_single_places_and_couplings_counts():
    places = [{"communication": True}, {"readout_error": 0.02}, {"readout_error": 0.02}]
    node = {"qubits": places, "coupling": [[0, 1, 0.01], [1, 2, 0.02]]}
    network = {"parties": AB, "default_party": node, "links": [{"between": AB, "state": "bell", "copies": 2}]}
    budget = locc.error_budget("dejmps", network, locc.Distill(AB))
    assert budget.keys() == {"gate_error", "readout_error", "coupling", "communication"}
    assert budget["gate_error"] == pytest.approx(1 - locc.evaluate("dejmps", network, locc.Distill(AB)).value)
    assert budget["communication"] > 0


@pytest.mark.parametrize(
    "state",
    [
        {"state": "isotropic", "fidelity": 0.9, "which": "psi-"},
        {"state": "bell_diagonal", "weights": [0.1, 0, 0, 0.9]},
        {
            "state": "matrix",
            "matrix": np.array([[1, 0, 0, 0], [0, 9, -9, 0], [0, -9, 9, 0], [0, 0, 0, 1]]) / 20,
        },
        {"state": "psi-", "noise": {"channel": "bit_flip", "p": 0.1, "at": "bob"}},
    ],
)
def test_a_link_is_made_the_pure_state_that_it_stands_for(state):
    network = {"parties": AB, "links": [{"between": AB, **state}]}
    assert locc.error_budget(lambda: None, network, locc.Distill(AB, "psi-")) == {"links": pytest.approx(0.1)}


def test_other_tasks_and_a_network_without_noise():
    task = locc.Discriminate(AB, ["phi+", "psi+"])
    noisy = {"parties": {"alice": {"readout_error": 0.1}, "bob": {}}}
    assert locc.error_budget("measure_z", noisy, task) == {"readout_error": pytest.approx(0.1)}
    assert locc.error_budget("measure_z", {"parties": AB}, task) == {}
