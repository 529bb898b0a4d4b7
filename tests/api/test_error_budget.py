"""Each gain is what a user gets by taking that noise out of the network by hand."""

import numpy as np
import pennylane as qml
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


@pytest.mark.parametrize("until_success", [False, True])
def test_without_communication_a_qubit_does_not_wait_in_the_place_that_it_left(until_success):
    def network(places):
        link = {"between": AB, "fidelity": 0.9, "copies": 2, "time": 0.01}
        return {"parties": AB, "default_party": {"qubits": places, "gate_error": 0.01}, "links": [link]}

    task, electron, memory = locc.Distill(AB, until_success=until_success), {"t2": 0.02}, {"t2": 10}
    given = network([electron | {"communication": True}, memory])
    protocol = locc.solve(given, task, "dejmps", bound=False, device=None).protocol
    value, left_alone, well_placed = (
        locc.evaluate(protocol, each).value
        for each in (given, network([electron, memory]), network([memory, electron]))
    )
    assert left_alone < value < well_placed
    assert locc.error_budget(protocol)["communication"] == pytest.approx(well_placed - value)


def test_a_link_that_names_its_places_is_freed_too():
    link = {"between": AB, "state": "bell", "copies": 2, "arrives_at": [0, 0]}
    network = {"parties": AB, "default_party": {"qubits": [{}, {}], "gate_error": 0.01}, "links": [link]}
    free = network | {"links": [without(link, "arrives_at")]}
    before, after = (locc.evaluate("dejmps", each, locc.Distill(AB)).value for each in (network, free))
    budget = locc.error_budget("dejmps", network, locc.Distill(AB))
    assert budget["communication"] == pytest.approx(after - before) and after > before


def test_a_gate_several_users_and_a_distributed_circuit():
    def network(ancillas=0):
        links = [{"between": ["alice", other], "fidelity": 0.9} for other in ("bob", "carol")]
        return {"parties": [*AB, "carol"], "default_party": {"ancillas": ancillas}, "links": links}

    gate, users = locc.ApplyGate("CNOT", AB), locc.Swap(pairs=[AB, ["alice", "carol"]])
    assert locc.error_budget("remote_control", network(), gate) == {"links": pytest.approx(0.1)}
    assert locc.error_budget("swap", network(), users) == {"links": pytest.approx(1 - 0.9**2)}
    bell = qml.tape.QuantumScript([qml.Hadamard(0), qml.CNOT([0, 1])])
    assert locc.error_budget(locc.distribute(bell, network(1)).protocol) == {"links": pytest.approx(0.1)}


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
