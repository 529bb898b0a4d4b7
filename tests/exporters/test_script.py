"""The exported script on its own. test_export.py runs it for each task."""

import runpy
import subprocess
import sys

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc

BLOCKED = (
    "import runpy, sys; sys.modules['penny_locc'] = None; runpy.run_path(sys.argv[1], run_name='__main__')"
)
DISTILL = locc.Distill(["alice", "bob"])


def pairs(alice=None, bob=None, classical_error=0.0, **link):
    link = {"between": ["alice", "bob"], "state": "s_state", "p": 0.7, "copies": 2} | link
    return locc.Network.from_dict(
        {"parties": {"alice": alice, "bob": bob}, "links": [link], "classical_error": classical_error}
    )


def assert_prints(text, score):
    printed = dict(line.split(": ") for line in text.splitlines())
    assert float(printed["success probability"]) == pytest.approx(score.success_probability, abs=1e-9)
    assert float(printed["fidelity"]) == pytest.approx(score.value, abs=1e-9)


def two_rounds():
    """Alice's ancilla and Bob's second qubit are measured twice, and a measured qubit is an output."""
    qml.CRY(1.1, ["alice[1]", "alice[2]"])
    first = qml.measure("alice[2]", reset=True)
    qml.cond(first, lambda: qml.RX(0.7, "bob[1]"), lambda: qml.CNOT(["bob[0]", "bob[1]"]))()
    answer = qml.measure("bob[1]")
    qml.cond(first + 2 * answer >= 2, qml.CRX)(0.9, ["alice[0]", "alice[2]"])
    qml.Hadamard("bob[1]")
    last = qml.measure("alice[2]") | qml.measure("bob[1]")
    locc.accept(last + qml.measure("bob[0]") < 2)


def test_it_runs_without_penny_locc_and_never_postselects(tmp_path):
    locc.export("dejmps", tmp_path, pairs(), DISTILL)
    script = tmp_path / "run_protocol.py"
    assert "postselect=" not in script.read_text()
    done = subprocess.run([sys.executable, "-c", BLOCKED, script], capture_output=True, text=True, check=True)
    assert_prints(done.stdout, locc.evaluate("dejmps", pairs(), DISTILL))


@pytest.mark.parametrize(
    ("protocol", "network"),
    [
        ("dejmps", pairs({"gate_error": 0.05}, {"readout_error": 0.1}, classical_error=0.07)),
        (two_rounds, pairs({"ancillas": 1})),
        (two_rounds, pairs({"ancillas": 1, "readout_error": 0.1}, classical_error=0.07, p=1)),
        (two_rounds, pairs({"ancillas": 1}, {"t1": 1e-3, "t2": 2e-3}, length=30, p=1)),
    ],
    ids=["gates", "rounds", "bits", "memory"],
)
def test_it_matches_the_engine_with_noise_and_rounds(protocol, network, tmp_path, capsys):
    locc.export(protocol, tmp_path, network, DISTILL)
    runpy.run_path(tmp_path / "run_protocol.py", run_name="__main__")
    assert_prints(capsys.readouterr().out, locc.evaluate(protocol, network, DISTILL))


def test_it_is_as_wide_as_counted_when_many_noisy_bits_decide(tmp_path, capsys, monkeypatch):
    noisy = {"readout_error": 0.01}
    network = pairs(noisy, noisy, state="isotropic", p=13 / 15, copies=4)
    locc.export("dejmps", tmp_path, network, DISTILL)
    execute = qml.execute

    def counted(tapes, device):
        assert len(tapes[0].wires) == 8 + 8 + 6  # the pairs, their purification, and the flips
        return execute(tapes, device)

    monkeypatch.setattr(qml, "execute", counted)
    runpy.run_path(tmp_path / "run_protocol.py", run_name="__main__")
    assert_prints(capsys.readouterr().out, locc.evaluate("dejmps", network, DISTILL))


def test_too_wide_a_network_says_so_and_its_nodes_run_alone(tmp_path):
    network = locc.Network(nx.path_graph(50), default_link={"state": "isotropic", "p": 0.99})
    locc.export("swap", tmp_path, network, locc.Swap([0, 49]))
    with pytest.raises(SystemExit, match="has 196 qubits"):
        runpy.run_path(tmp_path / "run_protocol.py", run_name="__main__")
    node = runpy.run_path(tmp_path / "run_protocol.py")["node49_49"]

    @qml.qnode(qml.device("lightning.qubit"))
    def alone(bits):
        node(*bits)
        return qml.probs(wires=[97])

    assert np.allclose(alone([1] + [0] * 95), [0, 1])
    assert np.allclose(alone([1] * 96), [1, 0])


def test_without_a_task_it_prints_the_outputs(tmp_path, capsys):
    locc.export(lambda n: locc.protocols.dejmps(n.wires("alice"), n.wires("bob")), tmp_path, pairs())
    runpy.run_path(tmp_path / "run_protocol.py", run_name="__main__")
    printed = [line.split(": ")[1].split() for line in capsys.readouterr().out.splitlines()]
    assert float(printed[0][0]) == pytest.approx(0.745)
    assert sum(map(float, printed[1])) == pytest.approx(0.745)


@pytest.mark.parametrize("objective", ["bb84", "six_state", "yield"])
def test_it_prints_a_rate_for_each_run(objective, tmp_path, capsys):
    task = locc.Distill(["alice", "bob"], objective=objective)
    locc.export("dejmps", tmp_path, pairs(), task)
    runpy.run_path(tmp_path / "run_protocol.py", run_name="__main__")
    for_each_run = float(capsys.readouterr().out.split()[-1])
    assert for_each_run / 2 == pytest.approx(locc.evaluate("dejmps", pairs(), task).value, abs=1e-9)
    assert for_each_run > 0.5
