"""The ways from a result's protocol to its figures. Each asserts that it gives them, or raises InputError."""

import contextlib
import io
import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pennylane as qml
import pytest
import stim
from qiskit_aer import AerSimulator
from scipy.stats import binom

import penny_locc as locc
from penny_locc import engine
from penny_locc.api.problem import Problem
from penny_locc.backends.checking import planning
from penny_locc.backends.checking.nodes import Allowance
from penny_locc.compiler import compile_protocol
from penny_locc.engine.assembly import prepare
from penny_locc.engine.frame.scoring import FrameSum
from penny_locc.exporters import script
from penny_locc.tasks.rates import attempts, links_spent
from tests.exporters.helpers import loads, named_bits, value
from tests.samples import figures

FALSE_ALARM = 1e-9  # for one count
ERRORS = 6
EXACT_QUBITS, SCRIPT_SHOTS = 16, 8  # wider circuits would take seconds each


def assert_same(first, second):
    assert figures(first) == pytest.approx(figures(second), abs=1e-9)


def assert_counts(counts, shots, probabilities):
    probabilities = np.clip(probabilities, 0, 1)
    tails = np.minimum(binom.cdf(counts, shots, probabilities), binom.sf(counts - 1, shots, probabilities))
    assert np.min(tails) > FALSE_ALARM, (counts, shots, probabilities)


def assert_measured(check, result):
    assert abs(check.success_probability - result.success_probability) <= ERRORS * check.success_stderr + 1e-8
    if check.shots is None or "per attempt" not in result.value_name or check.value > 0:  # a rate is cut at 0
        assert abs(check.value - result.value) <= ERRORS * check.stderr + 1e-7, check


def problem_of(result):
    return Problem.of(result.protocol, None, None)


def accepted_state(result, network=None):
    """Unnormalised, for the first of the task's inputs."""
    circuit = compile_protocol(result.protocol, network or problem_of(result).cases[0])
    statistics = np.asarray(engine.statistics(circuit))
    return engine.to_matrices(statistics.reshape(-1, 4 ** len(circuit.outputs)).sum(axis=0))


# For every problem


def saved(result, folder):
    result.protocol.save(folder / "protocol.json")
    assert_same(locc.evaluate(locc.Protocol.load(folder / "protocol.json")), result)
    problem_of(result).network.save(folder / "network.yaml")
    again = locc.Result.from_dict(json.loads(json.dumps(result.to_dict())))
    assert_same(locc.evaluate(again.protocol, folder / "network.yaml"), result)


def with_shots(result, folder):
    assert_measured(locc.confirm(result.protocol, shots=2000), result)


def exported(result, folder):
    with mock.patch.object(script, "MAX_QUBITS", EXACT_QUBITS):
        locc.export(result.protocol, folder)
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    _measured_qubits(folder, manifest)
    _stim_files(result, folder, manifest)
    _script(result, folder)


def _measured_qubits(folder, manifest):
    text = (folder / manifest["network"]).read_text("utf-8")
    assert all(f"m[{bit['index']}] = measure q[{bit['qubit']}];" in text for bit in manifest["bits"])


def _stim_files(result, folder, manifest, shots=20_000):
    files = [entry for entry in manifest["stim"] if entry["input"] is None and not entry["coins"]]
    for entry in files if result.value_name == "fidelity" else ():
        sampler = stim.Circuit.from_file(folder / entry["file"]).compile_detector_sampler(seed=0)
        fired, flipped = sampler.sample(shots, separate_observables=True)
        accepted = ~fired.any(axis=1)
        assert_counts(accepted.sum(), shots, result.success_probability)
        if flipped.size:
            right = accepted & ~flipped.any(axis=1)
            assert_counts(right.sum(), shots, result.success_probability * result.value)


def _script(result, folder):
    names, problem = {}, problem_of(result)
    exec((folder / "run_protocol.py").read_text("utf-8"), names)
    if names["CANNOT_RUN"]:
        raise locc.TooLargeError(names["CANNOT_RUN"])
    if "SHOTS" in names:
        names["SHOTS"] = SCRIPT_SHOTS
        with contextlib.redirect_stdout(io.StringIO()):
            counts = np.rint(names["run"](0).sum(axis=0) * SCRIPT_SHOTS)
        return assert_counts(counts, SCRIPT_SHOTS, np.diag(accepted_state(result)).real)
    with contextlib.redirect_stdout(io.StringIO()) as text:
        names["main"]()
    lines = [line.rpartition(": ")[2].split() for line in text.getvalue().splitlines()]
    assert float(lines[0][0]) == pytest.approx(result.success_probability, abs=1e-9)
    if problem.task.kind == "simulate_channel":
        assert float(lines[1][2]) == pytest.approx(np.diag(accepted_state(result)).real @ [1, -1], abs=1e-9)
    else:
        spent = attempts(links_spent(result.protocol, problem.cases[0])) if problem.task.is_rate else 1
        assert float(lines[1][0]) / spent == pytest.approx(result.value, abs=1e-8)


# One of these for each problem


def _confirmed_exactly(result, method):
    def as_planned(planner):
        return original(planner, **{"budget": Allowance(seconds=0.3, entries=2**20)})

    original = getattr(planning._Planner, method)
    with mock.patch.object(planning._Planner, method, as_planned):
        assert_measured(locc.confirm(result.protocol, method=method), result)


def exactly(result, folder):
    _confirmed_exactly(result, "joint")


def node_by_node(result, folder):
    _confirmed_exactly(result, "nodes")


def on_stim(result, folder):
    with mock.patch.object(planning._Planner, "sampled_check", planning._Planner.stim):
        assert_measured(locc.confirm(result.protocol, shots=20_000), result)


def as_mixtures(result, folder):
    device = qml.device("lightning.qubit", wires=12, seed=0)
    assert_measured(locc.confirm(result.protocol, device=device, shots=12, method="joint"), result)


def on_aer(result, folder):
    device = qml.device("qiskit.aer", wires=12)
    assert_measured(locc.confirm(result.protocol, device=device, shots=12, method="joint"), result)


def in_the_pauli_frame(result, folder):
    problem = problem_of(result)
    circuit = problem.task.circuit(result.protocol, problem.cases[0])
    contracted = np.ravel(prepare(circuit, problem.cases, {}).run(False))
    assert np.ravel(FrameSum(circuit, problem.cases).run()) == pytest.approx(contracted, abs=1e-10)


def as_qnodes(result, folder):
    compiled, state = locc.compile(result.protocol), accepted_state(result)
    with mock.patch("penny_locc.backends.qnodes.MAX_QUBITS", EXACT_QUBITS - 2):
        for party in problem_of(result).network.parties:
            assert compiled.node(party)(*[0] * len(compiled.messages(party))).sum() == pytest.approx(1)
        joint = compiled.joint()()
    accepted = joint[len(joint) // 2 :, len(joint) // 2 :].reshape(-1, len(state), len(joint) // 2)
    guesses = len(accepted)
    traced = np.einsum("gagb->ab", accepted.reshape(guesses, len(state), guesses, len(state)))
    assert traced == pytest.approx(state, abs=1e-9)


def on_the_network_device(result, folder):
    """A quantum function names no places, so this is the protocol with the lowest."""
    protocol, network = replace(result.protocol, places={}), problem_of(result).cases[0]
    if not protocol.outputs:
        raise locc.InputError("There is no state to read.")

    @qml.qnode(qml.device("locc.network", network=network))
    def state():
        return qml.density_matrix(protocol())

    expected = accepted_state(replace(result, protocol=protocol))
    assert state() == pytest.approx(expected / np.trace(expected), abs=1e-9)


def as_openqasm(result, folder, shots=1000):
    """It has no noise but that of the links."""
    locc.export(result.protocol, folder)
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    circuit = loads((folder / manifest["simulations"][0]["file"]).read_text("utf-8"))
    expected = np.diag(accepted_state(result, problem_of(result).cases[0].without_noise())).real
    simulator = AerSimulator(max_parallel_threads=1, shot_branching_enable=True)
    counts = np.zeros(len(expected))
    for key, count in simulator.run(circuit, shots=shots, seed_simulator=0).result().get_counts().items():
        words = [list(map(int, word)) for word in key[::-1].split()]
        registers = dict(zip((register.name for register in circuit.cregs), words, strict=True))
        if all(value(name, named_bits(registers, manifest), manifest) for name in manifest["accept"]):
            counts[int("".join(map(str, registers.get("result", [0]))), 2)] += count
    assert_counts(counts, shots, expected)


def within_its_bound(result, folder):
    problem = problem_of(result)
    assert (
        result.value
        <= locc.bound(problem.network, problem.task, success=result.success_probability).value + 1e-9
    )


# In time


def by_events(result, folder):
    check = locc.confirm(result.protocol, shots=2000)
    for name in ("delivery_time", "fidelity"):
        error = np.hypot(getattr(check, f"{name}_stderr"), result.metrics.get(f"{name}_stderr", 0))
        assert abs(getattr(check, name) - result.metrics[name]) <= ERRORS * error + 1e-7, check
    assert check.stage_difference <= ERRORS * check.stage_stderr + 1e-7, check


def exported_in_time(result, folder):
    locc.export(result.protocol, folder)
    _measured_qubits(folder, json.loads((folder / "manifest.json").read_text("utf-8")))


IN_TIME = [saved, by_events, exported_in_time]
ALWAYS = [saved, with_shots, exported]
FOR_PAULI_NOISE = [on_stim, in_the_pauli_frame]
_QUICK = [exactly, node_by_node, as_qnodes, on_the_network_device, *FOR_PAULI_NOISE]
IN_TURN = [*_QUICK, as_mixtures, as_openqasm, *_QUICK, on_aer, *_QUICK, as_openqasm, within_its_bound]
