"""ApplyGate: its score against the dense simulator, its references, its baselines, and what it works with."""

import json
import runpy

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.protocol.recording import record
from tests import dense

CNOT = locc.ApplyGate("CNOT", ["a", "b"])
RANDOM = unitary_group.rvs(4, random_state=3)


def pairs(copies=1, hardware=None, **state):
    links = [{"between": ["a", "b"], "copies": copies, **(state or {"fidelity": 0.9})}]
    return {"parties": ["a", "b"], "default_party": hardware or {}, "links": links}


def given(name, network, task):
    return locc.solve(network, task, name, bound=False, device=None)


def kraus_operators(protocol, network, holders):
    """From the dense simulator, on inputs that are halves of Bell pairs with a party of the test's own."""
    network = locc.Network.from_dict(network | {"parties": ["a", "b", "r"]})
    network = network.with_inputs(
        [((holder, "r"), np.array([1, 0, 0, 1]) / np.sqrt(2)) for holder in holders]
    )
    choi, _ = dense.simulate(network, protocol, [*protocol.outputs, *network.wires("r")])
    weights, vectors = np.linalg.eigh(choi)
    size = 2 ** len(holders)
    return (vectors * np.sqrt(size * weights.clip(min=0))).T.reshape(-1, size, size)


@pytest.mark.parametrize(
    ("gate", "holders", "name", "copies"),
    [
        (qml.CRY(0.7, [0, 1]), "ba", "remote_control", 1),
        (qml.ECR([0, 1]), "ab", "remote_control", 1),
        (qml.QubitUnitary(RANDOM, [0, 1]), "ab", "teleportation", 2),
        (qml.QubitUnitary(RANDOM, [0, 1]), "ab", "local", 1),
        (qml.Toffoli([0, 1, 2]), "aab", "remote_control", 1),
    ],
)
def test_the_value_is_the_process_fidelity_of_the_dense_simulator(gate, holders, name, copies):
    network = pairs(copies, state="s_state", p=0.8)
    result, matrix = given(name, network, locc.ApplyGate(gate, list(holders))), qml.matrix(gate)
    overlaps = np.einsum("ab,kab->k", matrix.conj(), kraus_operators(result.protocol, network, holders))
    assert result.value == pytest.approx(np.sum(np.abs(overlaps) ** 2) / len(matrix) ** 2, abs=1e-10)


def test_a_heralded_protocol_reports_its_worst_input_and_its_average_fidelity():
    def filtered():
        qml.CRY(1.0, ["a[0]", "a[2]"])
        locc.accept(qml.measure("a[2]") == 0)
        locc.protocols.remote_control("a[0]", "a[1]", "b[1]", lambda copy: qml.CNOT([copy, "b[0]"]))

    network = pairs() | {"default_party": {}, "parties": {"a": {"ancillas": 1}, "b": {}}}
    result = given(filtered, network, locc.ApplyGate("CNOT", ["a", "b"], min_success=0.5))
    assert result.metrics["least_success_probability"] == pytest.approx(np.cos(0.5) ** 2)
    assert result.success_probability == pytest.approx((1 + np.cos(0.5) ** 2) / 2)
    plain = given("remote_control", pairs(), CNOT)
    kraus = qml.matrix(qml.CNOT([0, 1])) @ kraus_operators(plain.protocol, pairs(), "ab")
    states = unitary_group.rvs(4, size=3000, random_state=0)[:, 0]
    sampled = np.sum(np.abs(np.einsum("sa,kab,sb->sk", states.conj(), kraus, states)) ** 2, axis=1).mean()
    assert plain.metrics == {"average_gate_fidelity": pytest.approx(sampled, abs=1e-3)}


@pytest.mark.parametrize(
    "cheat",
    [
        lambda: qml.X("reference[0]"),
        lambda: qml.cond(locc.relay(qml.measure("a[1]"), "reference"), qml.X)("b[0]"),
        lambda: locc.accept(qml.measure("a[1]") == 0, by="reference"),
        lambda: ["reference[0]", "b[0]"],
    ],
)
def test_no_protocol_may_use_the_references(cheat):
    with pytest.raises(locc.InputError, match="reference"):
        locc.evaluate(cheat, pairs(), CNOT)


def test_references_neither_decay_nor_fill_the_memory():
    """Each input dephases for the link's time, and a phase flip before a CZ is one error after it."""
    network = pairs(hardware={"t2": 1, "memory": 2}, state="bell", time=0.1)
    value = locc.evaluate("remote_control", network, locc.ApplyGate("CZ", ["a", "b"])).value
    assert value == pytest.approx(((1 + np.exp(-0.1)) / 2) ** 2)
    with pytest.raises(locc.InputError, match="memory"):
        locc.evaluate("remote_control", pairs(hardware={"memory": 1}), CNOT)


def test_a_party_may_be_called_reference_and_parties_may_go_by_their_labels():
    link = {"between": ["reference", "7"], "fidelity": 0.9}
    network = {"parties": {"reference": {}, "7": {"label": "Delft"}}, "links": [link]}
    task = locc.ApplyGate("Hadamard", ["reference"], ends_at=["Delft"])
    assert locc.evaluate("teleportation", network, task).value == pytest.approx(0.9)


def cycle():
    qml.SWAP([0, 1])
    qml.SWAP([1, 2])
    qml.T(0)


def two_gates():
    qml.CNOT([0, 1])
    qml.CRX(0.3, [3, 2])


@pytest.mark.parametrize(
    ("task", "graph", "name", "links"),
    [
        (locc.ApplyGate(cycle, [0, 1, 2]), nx.complete_graph(3), "teleportation", 3),
        (locc.ApplyGate("Toffoli", [1, 2, 3]), nx.star_graph(3), "remote_control", 3),
        (locc.ApplyGate("CSWAP", [0, 2, 2]), nx.path_graph(3), "remote_control", 2),
        (locc.ApplyGate(two_gates, [0, 1, 2, 3]), nx.Graph([(0, 1), (2, 3)]), "remote_control", 2),
        (locc.ApplyGate(RANDOM, [0, 1], ends_at=[1, 1]), nx.path_graph(2), "teleportation", 1),
    ],
)
def test_perfect_links_give_the_exact_gate_for_the_fewest_pairs(task, graph, name, links):
    result = given(name, locc.Network(graph, default_link="bell"), task)
    assert (result.value, result.resources.links_used) == (pytest.approx(1), links)


def test_a_baseline_distils_where_it_may_fail():
    heralded = locc.ApplyGate("CNOT", ["a", "b"], min_success=0.8)
    distilled = locc.evaluate("dejmps", pairs(2), locc.Distill(["a", "b"]))
    assert locc.evaluate("remote_control", pairs(4), heralded).value == pytest.approx(distilled.value)
    assert locc.evaluate("remote_control", pairs(4), CNOT).value == pytest.approx(0.9)


def test_a_function_is_saved_as_its_matrix_and_scored_again_from_the_file(tmp_path):
    def rotation(angle, wires):
        qml.IsingXX(angle, wires)

    result = given("remote_control", pairs(), locc.ApplyGate(rotation, ["a", "b"], angles=[0.9]))
    result.protocol.save(tmp_path / "gate.json")
    saved = json.loads((tmp_path / "gate.json").read_text("utf-8"))["task"]["gate"]
    assert np.allclose([[complex(entry) for entry in row] for row in saved], qml.IsingXX.compute_matrix(0.9))
    loaded = locc.Protocol.load(tmp_path / "gate.json")
    assert locc.evaluate(loaded).value == pytest.approx(result.value, abs=1e-12)
    assert "a[1]" in locc.draw(loaded) and locc.compile(loaded).messages("b") == ["a"]


@pytest.mark.parametrize(
    "task", [locc.ApplyGate("CRY", ["a", "b"], angles=1), locc.ApplyGate("CCZ", [*"aba"])]
)
def test_devices_and_the_exported_script_agree(task, tmp_path, capsys):
    result = given("remote_control", pairs(hardware={"readout_error": 0.02, "memory": 3}), task)
    for method in ("joint", "nodes"):
        assert locc.confirm(result.protocol, method=method).value == pytest.approx(result.value, abs=1e-9)
    sampled = locc.confirm(result.protocol, shots=400)
    assert abs(sampled.value - result.value) < 5 * sampled.stderr < 0.15
    locc.export(result.protocol, tmp_path)
    runpy.run_path(str(tmp_path / "run_protocol.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(result.value, abs=1e-9)


def test_an_input_that_is_ignored_still_has_its_reference_in_the_script(tmp_path, capsys):
    network, task = pairs(), locc.ApplyGate(np.eye(4), ["a", "b"], ends_at=["b", "b"])
    protocol = record(lambda: None, locc.Network.from_dict(network))
    locc.export(protocol, tmp_path, network, task)
    runpy.run_path(str(tmp_path / "run_protocol.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        (("CNOTT", ["a", "b"]), {}, "Did you mean CNOT"),
        (("CNOT", ["a", "b", "b"]), {}, "acts on 2 qubits"),
        (("CRZ", ["a", "b"]), {}, "takes 1 `angles`"),
        (("CRZ", ["a", "b"]), {"angles": float("nan")}, "angles"),
        ((np.ones((4, 4)), ["a", "b"]), {}, "not unitary"),
        ((np.eye(2), ["a", "b"]), {}, "4 × 4"),
        ((np.eye(4), ["a", "b"]), {"angles": [1]}, "only a name or a function"),
        (("QFT", [*"aaabb"]), {}, "locc.distribute"),
        (("CZ", ["a", "b"]), {"ends_at": ["a"]}, "ends_at"),
        ((lambda: qml.BitFlip(0.1, 0), ["a", "b"]), {}, "BitFlip is no unitary"),
        ((lambda: qml.CZ(["x", "y"]), ["a", "b"]), {}, "wires"),
        ((lambda angle: qml.CRZ(angle, [0, 1]), ["a", "b"]), {}, "angles"),
    ],
)
def test_a_wrong_gate_is_refused_by_name(arguments, keywords, cause):
    with pytest.raises(locc.InputError, match=cause):
        locc.ApplyGate(*arguments, **keywords)
