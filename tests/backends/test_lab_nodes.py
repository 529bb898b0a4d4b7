"""What a laboratory's node adds to a circuit is followed downstream, and shows nowhere that it should not."""

import json

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
import stim

import penny_locc as locc
from tests.backends.protocols import DISTILL, assert_agrees
from tests.samples import AB, PHI, both, isotropic, network, over, pairs

MOVING = pairs(2, "bell", both({"qubits": [{"communication": True}, {}]}))
FAILING = over(nx.path_graph(["alice", "r", "bob"]), isotropic(0.9), {"swap_success": 0.6})


def check():
    for party in AB:
        qml.CNOT([f"{party}[0]", f"{party}[1]"])
    locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))


@pytest.mark.parametrize("shots", [None, 20])
def test_a_qnodes_measurement_finds_a_moved_qubit_by_its_name(shots):
    def parity():
        return qml.expval(qml.X("alice[0]") @ qml.X("bob[0]"))

    assert locc.compile(check, MOVING, DISTILL).joint(shots=shots, measure=parity)() == pytest.approx(1)


def test_a_node_moves_the_state_that_it_is_given():
    node = locc.compile(check, MOVING, DISTILL).node("alice", measure=lambda _: qml.probs(["alice[0]"]))
    assert node(state=[0, 0, 1, 0]) == pytest.approx([0, 1])


def test_a_node_shows_only_the_misread_outcome():
    def read():
        qml.measure("a[0]")
        return ["a[0]"]

    lab = network({"a": {"ancillas": 1, "readout_error": [0.1, 0.3]}})
    assert locc.compile(read, lab).node("a")() == pytest.approx([0.9, 0, 0.1, 0])


def test_a_failed_swap_is_no_shared_coin_but_rejects_the_run():
    compiled = locc.compile("swap", FAILING, DISTILL)
    assert compiled.coins == [] and np.trace(compiled.joint()()[4:, 4:]) == pytest.approx(0.6)


def test_a_failed_swap_fires_a_detector(tmp_path):
    locc.export("swap", tmp_path, FAILING, DISTILL)
    fired = stim.Circuit.from_file(tmp_path / "protocol.stim").compile_detector_sampler(seed=0).sample(10_000)
    assert fired.any(axis=1).mean() == pytest.approx(0.4, abs=0.02)


def test_samples_that_a_failed_swap_drops_have_no_fixed_shape():
    @qml.set_shots(100)
    @qml.qnode(qml.device("locc.network", network=FAILING, seed=0))
    def sampled(angle):
        qml.RX(angle, "alice[0]")
        qml.CNOT(["r[0]", "r[1]"])
        qml.measure("r[0]"), qml.measure("r[1]")
        return qml.sample(wires=["alice[0]"])

    assert 40 < len(sampled(0.1)) < 80
    with pytest.raises(qml.exceptions.DeviceError, match="fill-shots"):
        sampled(np.array([0.1, 0.2]))


def test_the_manifest_names_the_place_where_a_moved_qubit_is_measured(tmp_path):
    def backwards():
        for party in AB:
            qml.CNOT([f"{party}[0]", f"{party}[1]"])
        qml.measure("alice[0]")
        return ["alice[1]", "bob[1]"]

    locc.export(backwards, tmp_path, MOVING)
    assert json.loads((tmp_path / "manifest.json").read_text())["bits"][0]["qubit"] == 1


@pytest.mark.parametrize("score", ["per_branch", "haar", "choi"])
@pytest.mark.parametrize("channel", ["depolarizing", "dephasing"])
@pytest.mark.parametrize("hops", [1, 2])
def test_the_error_of_a_channels_fidelity_covers_its_bias(score, channel, hops):
    net = over(nx.path_graph(hops + 1), {"state": "bell"})
    task = locc.SimulateChannel(0, hops, {"channel": channel, "p": 0.14}, score=score)
    exact = locc.evaluate("teleportation", net, task)
    assert_agrees(locc.confirm("teleportation", net, task, shots=2000), exact, errors=3)


@pytest.mark.filterwarnings("ignore::penny_locc.LoccWarning")
@pytest.mark.parametrize("name", ["nv_centres", "trapped_ions"])
def test_the_shipped_nodes_are_scored_confirmed_and_drawn(name):
    result = locc.solve(f"networks/{name}.yaml", DISTILL, "dejmps", bound=False, shots=4000)
    assert_agrees(result.device, result)
    assert "alice" in result.protocol.draw() and "<img" in result._repr_html_()
    assert np.vdot(PHI, locc.branches(result.protocol).state @ PHI) == pytest.approx(result.value)
