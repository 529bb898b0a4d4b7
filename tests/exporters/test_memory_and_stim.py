"""Exports with reused qubits and shared coins, and the Stim circuit, sampled by Aer, lightning and Stim."""

import json
import re
import runpy

import networkx as nx
import numpy as np
import openqasm3
import pennylane as qml
import pytest
import stim
from qiskit_aer import AerSimulator

import penny_locc as locc
from tests.backends.protocols import DISTILL, NOISY, half_the_time, held_by, majority, pumping
from tests.exporters.helpers import assert_flat, loads, named_bits, value
from tests.samples import AB, ABC, chain, damping, network


def exported(protocol, net, folder, task=DISTILL):
    locc.export(protocol, folder, net, task)
    return json.loads((folder / "manifest.json").read_text()), locc.evaluate(protocol, net, task)


def on_aer(text, manifest, shots):
    """The success probability, and ⟨ZZ⟩ of the outputs given success."""
    circuit, signs = loads(text).decompose("link*"), []
    for key in AerSimulator(seed_simulator=1).run(circuit, shots=shots, memory=True).result().get_memory():
        words = [list(map(int, word)) for word in key[::-1].split()]
        registers = dict(zip((register.name for register in circuit.cregs), words, strict=True))
        if all(value(name, named_bits(registers, manifest), manifest) for name in manifest["accept"]):
            signs.append((-1) ** sum(registers["result"]))
    return circuit.num_qubits, len(signs) / shots, np.mean(signs)


def test_sixteen_pairs_in_a_memory_of_three_take_six_qubits_in_every_file(tmp_path):
    manifest, exact = exported(pumping, held_by({"memory": 3}, 16, fidelity=0.95), tmp_path)
    assert (manifest["version"], len(manifest["qubits"]), len(manifest["arrivals"])) == (2, 6, 13)
    qubits, success, _ = on_aer((tmp_path / "simulation.qasm").read_text(), manifest, 500)
    assert (qubits, success) == (6, pytest.approx(exact.success_probability, abs=0.09))
    assert loads((tmp_path / "network.qasm").read_text()).num_qubits == 6
    assert stim.Circuit.from_file(tmp_path / "protocol.stim").num_qubits == 6
    for node in manifest["nodes"]:
        text = (tmp_path / node["file"]).read_text()
        assert "qubit[3] q;" in text and len(re.findall(r"^link\d+ q", text, re.M)) == 13
    openqasm3.parse(text)
    script = runpy.run_path(tmp_path / "run_protocol.py")
    assert (script["QUBITS"], script["CANNOT_RUN"]) == (6, None)


def test_the_network_file_calls_a_source_where_a_link_arrives(tmp_path):
    manifest, _ = exported(pumping, held_by({"memory": 3}, 5, "bell", length=0), tmp_path)
    late = {arrival["link"] for arrival in manifest["arrivals"]}
    early = [link["qubits"] for k, link in enumerate(manifest["links"]) if k not in late]
    sources = "".join(f"h q[{a}]; cx q[{a}], q[{b}];" for a, b in early)
    readings = "".join(f"result[{k}] = measure q[{qubit}];" for k, qubit in enumerate(manifest["outputs"]))
    text = (
        (tmp_path / "network.qasm")
        .read_text()
        .replace("qubit[6] q;", f"qubit[6] q; bit[2] result; {sources}")
    )
    assert on_aer(text + readings, manifest, 50) == (6, 1, 1)


@pytest.mark.parametrize(
    ("net", "shots"),
    [
        (held_by({"memory": 2}, 3, "s_state", p=0.7), None),
        (held_by(NOISY | {"memory": 2, "t1": 0.01}, 3, fidelity=0.8, time=1e-3), 200),
    ],
    ids=["exact", "sampled"],
)
def test_the_script_reuses_qubits(net, shots, tmp_path, capsys):
    _, exact = exported(pumping, net, tmp_path)
    path = tmp_path / "run_protocol.py"
    assert "holds the wires [2, 3]" in path.read_text()
    runpy.run_path(path, run_name="__main__")
    printed = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    assert (f"the figures are estimates; accepted shots of {shots}" in printed) == (shots is not None)
    figures = float(printed["fidelity"]), float(printed["success probability"])
    assert figures == pytest.approx((exact.value, exact.success_probability), abs=0.15 if shots else 1e-9)
    assert ("standard error of fidelity" in printed) == (shots is not None)
    if shots:
        fidelity, success = figures
        errors = [float(printed[f"standard error of {name}"]) for name in ("fidelity", "success probability")]
        variances = fidelity * (1 - fidelity) / (success * shots), success * (1 - success) / shots
        assert errors == pytest.approx([variance**0.5 for variance in variances], rel=0.2)


def test_a_coin_is_tossed_in_the_joint_files_and_is_an_input_of_each_node(tmp_path, capsys):
    net = held_by(None, 2, "bell", noise=[{"channel": "bit_flip", "p": 0.2, "at": "bob"}])
    manifest, exact = exported(half_the_time, net, tmp_path)
    assert manifest["coins"] == [{"name": "c0", "index": 0, "probability": 0.6}]
    text = (tmp_path / "simulation.qasm").read_text()
    assert_flat(text)
    wanted = (4, exact.success_probability, 2 * exact.value - 1)
    assert on_aer(text, manifest, 4000) == pytest.approx(wanted, abs=0.04)
    assert "coins[0] = measure" in (tmp_path / "network.qasm").read_text()
    for node in manifest["nodes"]:
        assert "c0" in node["inputs"] and "input bit c0;" in (tmp_path / node["file"]).read_text()
    runpy.run_path(tmp_path / "run_protocol.py", run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(exact.value, abs=1e-9)


def test_aer_runs_a_correction_on_a_qubit_that_nobody_reads(tmp_path):
    def idle():
        qml.cond(qml.measure("alice[1]"), qml.X)("bob[2]")

    net = held_by({"ancillas": 1}, 2, "bell", length=0)
    manifest, _ = exported(idle, net, tmp_path)
    assert on_aer((tmp_path / "simulation.qasm").read_text(), manifest, 10) == (6, 1, 1)
    assert locc.confirm(idle, net, DISTILL, device="qiskit.aer", shots=10).value == pytest.approx(1)


def test_a_mixed_pair_is_prepared_with_one_cnot_and_no_extra_qubit(tmp_path):
    exported("dejmps", held_by(None, 2, "bell", noise=[damping(0.2)]), tmp_path)
    text = (tmp_path / "simulation.qasm").read_text()
    assert text.partition("// The protocol.")[0].count("cx ") == 2 and loads(text).num_qubits == 4


def differ():
    """Perfect links never pass this check."""
    qml.CNOT(["alice[0]", "alice[1]"])
    qml.CNOT(["bob[0]", "bob[1]"])
    locc.accept(qml.measure("alice[1]") != qml.measure("bob[1]"))


def both_checks_at_once(net):
    bits = [qml.measure(wire) for link in net.links[1:] for wire in link.wires]
    locc.accept((bits[0] ^ bits[1]) + (bits[2] ^ bits[3]) + bits[0] == 0)


GHZ = {"between": ABC, "state": "ghz", "noise": [{"channel": "depolarizing", "p": 0.1}]}
CLIFFORD = {
    "memory": (pumping, held_by(NOISY | {"memory": 3, "t2": 0.02}, 7, fidelity=0.9, time=1e-3), DISTILL),
    "messages": (
        "swap",
        chain([0.9, 0.95, 0.9], classical_error=0.05, classical_channels="links"),
        locc.Swap(AB),
    ),
    "coin": (half_the_time, held_by(NOISY, 2), DISTILL),
    "odd parity": (differ, held_by(None, 2, fidelity=0.6), DISTILL),
    "one rule": (both_checks_at_once, held_by(NOISY, 3), DISTILL),
    "ghz": (lambda: None, network(ABC, [GHZ]), locc.Distill(ABC)),
    "two outputs": ("code_422", held_by(NOISY, 4), locc.Distill(AB, outputs=2)),
    "large target": (
        "fusion",
        locc.Network(nx.path_graph(20), default_link={"state": "isotropic", "p": 0.99}),
        locc.Swap(range(20)),
    ),
    "singlet": (lambda: None, held_by(None, 1, "psi-", noise=GHZ["noise"]), locc.Distill(AB, "psi-")),
}


@pytest.mark.parametrize("name", CLIFFORD)
def test_stim_samples_the_success_probability_from_detectors_and_the_fidelity_from_observables(
    name, tmp_path
):
    protocol, net, task = CLIFFORD[name]
    manifest, exact = exported(protocol, net, tmp_path, task)
    success = weighted_fidelity = 0
    for entry in manifest["stim"]:
        sampler = stim.Circuit.from_file(tmp_path / entry["file"]).compile_detector_sampler(seed=1)
        detectors, observables = sampler.sample(200_000, separate_observables=True)
        accepted = ~detectors.any(axis=1)
        success += entry["probability"] * accepted.mean()
        weighted_fidelity += entry["probability"] * (accepted & ~observables.any(axis=1)).mean()
    assert len(manifest["stim"]) == (2 if name == "coin" else 1)
    assert (weighted_fidelity / success, success) == pytest.approx(
        (exact.value, exact.success_probability), abs=0.006
    )


def either_check(net):
    locc.accept(qml.measure("alice[1]") | qml.measure("bob[1]"))


@pytest.mark.parametrize(
    ("protocol", "net", "reason"),
    [
        (lambda: qml.T("alice[0]"), held_by(None, 1), "T on alice[0] is not a Clifford gate"),
        ("dejmps", held_by(None, 2, "bell", noise=[damping(0.1)]), "not a stabiliser state"),
        ("dejmps", held_by({"t1": 0.01}, 2, "bell", length=10), "not a Pauli channel"),
        (majority, held_by(None, 3), "looked up in a table"),
        (either_check, held_by(None, 2), "no set of parity checks"),
        (lambda: qml.cond(qml.measure("alice[1]"), qml.H)("bob[0]"), held_by(None, 2), "only a Pauli"),
    ],
)
def test_the_manifest_says_why_there_is_no_stim_circuit(protocol, net, reason, tmp_path):
    manifest, _ = exported(protocol, net, tmp_path)
    assert manifest["stim"] == [] and not list(tmp_path.glob("*.stim"))
    assert [note for note in manifest["notes"] if note.startswith("No Stim circuit") and reason in note]


def test_a_stim_file_cut_at_its_first_mpp_keeps_its_accept_rule(tmp_path):
    _, exact = exported("dejmps", held_by(None, 3, fidelity=0.8), tmp_path)
    whole = (tmp_path / "protocol.stim").read_text()
    cut = stim.Circuit(whole[: whole.index("\nMPP")])
    assert (cut.num_detectors, cut.num_observables) == (stim.Circuit(whole).num_detectors, 0)
    accepted = ~cut.compile_detector_sampler(seed=1).sample(20_000).any(axis=1)
    assert accepted.mean() == pytest.approx(exact.success_probability, abs=0.015)
