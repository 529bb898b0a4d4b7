"""Network.from_backend, on fake backends."""

import json

import numpy as np
import pennylane as qml
import pytest
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import penny_locc as locc

LINK = {"fidelity": 0.85, "copies": 2}
HALVES = {"alice": [0, 1], "bob": [2, 3]}


def test_places_have_their_qubits_figures_and_links_lie_on_the_couplings():
    backend = FakeManilaV2()
    network = locc.Network.from_backend(backend, {"a": [0], "r": [3, 2, 1], "b": np.array([4])}, LINK)
    assert [(link.parties, link.arrives_at) for link in network.links[::2]] == [
        (("a", "r"), (0, 2)),
        (("r", "b"), (0, 0)),
    ]
    assert network.backend == "fake_manila" and network.party("r").communication_places() == (0, 2)
    assert [entry[:2] for entry in network.party("r").coupling] == [(0, 1), (1, 2)]
    (place,), report = network.party("a").qubits, backend.properties()
    assert (place.physical_qubit, place.t1, place.t2) == (0, report.t1(0), report.t2(0))
    assert place.readout_error == pytest.approx((0.0158, 0.0548))  # it reads 0 for 1 more often
    assert place.readout_time == pytest.approx(report.readout_length(0))
    assert place.one_qubit_gate_error == pytest.approx(2 * report.gate_error("sx", 0))
    saved = json.loads(json.dumps(network.to_dict()))
    assert locc.Network.from_dict(saved).to_dict() == network.to_dict() and saved["version"] == 3


def test_a_gate_with_the_decay_during_it_has_the_calibrated_infidelity():
    backend = FakeManilaV2()
    node = locc.Network.from_backend(backend, HALVES, LINK).to_dict()["parties"]["alice"]
    places = [place | {"communication": True} for place in node["qubits"]]
    links = [{"between": ["alice", "reference"], "state": "bell", "copies": 2}]
    lab = {"parties": {"alice": node | {"qubits": places}, "reference": {}}, "links": links}

    def undone():
        qml.CNOT(["alice[0]", "alice[1]"])
        qml.CNOT(["reference[0]", "reference[1]"])

    process = locc.evaluate(undone, lab, locc.Distill(["alice", "reference"], outputs=2)).value
    assert 1 - (4 * process + 1) / 5 == pytest.approx(backend.target["cx"][0, 1].error, abs=1e-12)


def test_an_impossible_t2_and_a_dead_coupling_are_said():
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 0]], seed=1)
    backend.target.qubit_properties = [QubitProperties(1e-4, t2) for t2 in (1e-4, 1e-4, 1e-4, 3e-4)]
    backend.target.update_instruction_properties("cx", (3, 0), InstructionProperties(1e-7, 1.0))
    with pytest.warns(locc.LoccWarning) as warned:
        network = locc.Network.from_backend(backend, HALVES, LINK)
    coupling, lifetime = (str(warning.message) for warning in warned)
    assert "qubits 0 and 3 is faulty" in coupling and "qubit 3 has T2 = 0.0003 s" in lifetime
    assert len(network.links) == 2 and network.party("bob").qubits[1].t2 == 2e-4
    assert network.party("bob").qubits[1].readout_error == backend.target["measure"][3,].error


def test_a_faulty_qubit_is_refused(monkeypatch):
    backend = FakeManilaV2()
    monkeypatch.setattr(type(backend.properties()), "faulty_qubits", lambda _: [2])
    with pytest.raises(locc.InputError, match="bob: qubit 2 of fake_manila is faulty"):
        locc.Network.from_backend(backend, HALVES, LINK)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"backend": "fake_manila"}, "no Qiskit backend"),
        ({"backend": AerSimulator()}, "no calibration"),
        ({"parties": ["alice", "bob"]}, "Give each one's qubits"),
        ({"parties": {"a": [0], "b": [5]}}, "no qubit 5"),
        ({"parties": {"a": [0], "b": [-1]}}, "parties.b"),
        ({"parties": {"a": [0], "b": []}}, "no qubit"),
        ({"parties": {"a": [0, 1], "b": [1]}}, "already a's"),
        ({"link": {"state": "bell", "dimension": 3}}, "gives alice 2 qubits"),
        ({"link": {"fidelty": 0.9}}, "fidelity"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(locc.InputError, match=message):
        locc.Network.from_backend(**{"backend": FakeManilaV2(), "parties": HALVES, "link": LINK} | given)


def test_a_party_out_of_reach_is_said():
    with pytest.warns(locc.LoccWarning, match="c has no link"):
        locc.Network.from_backend(FakeManilaV2(), {"a": [0], "b": [1], "c": [4]}, LINK)


@pytest.mark.parametrize(("places", "message"), [([0], "one place for each"), ([1, 0], "no place 1")])
def test_a_link_arrives_only_at_a_communication_place(places, message):
    node = {"qubits": [{"communication": True}, {}]}
    link = {"between": ["a", "b"], "state": "bell", "arrives_at": places}
    with pytest.raises(locc.InputError, match=message):
        locc.Network.from_dict({"parties": ["a", "b"], "default_party": node, "links": [link]})
