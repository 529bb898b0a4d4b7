"""Compiled circuits on real PennyLane devices, against the engine. Local simulators only."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import penny_locc as locc
from tests.samples import (
    AB,
    PHI,
    chain,
    damping,
    network,
    noisy_bell_task,
    pairs,
    random_network,
    random_protocol,
)

JOBS = {
    "distillation": ("dejmps", pairs(2, "s_state", p=0.6), locc.Distill(AB)),
    "swapping": ("swap", chain([0.9, 0.8]), locc.Swap(AB)),
    "discrimination": ("noisy_bell", network(AB), noisy_bell_task(0.5)),
    "teleportation": ("teleportation", pairs(1, "bell", noise=[damping(0.3)]), locc.SimulateChannel(*AB)),
}


def assert_close(check, exact):
    assert abs(check.value - exact.value) <= 4 * check.stderr + 1e-9
    assert abs(check.success_probability - exact.success_probability) <= 4 * check.success_stderr + 1e-9


@pytest.mark.parametrize("method", ["joint", "nodes"])
@pytest.mark.parametrize("seed", range(6))
def test_lightning_agrees_with_the_engine_on_random_protocols(seed, method):
    rng = np.random.default_rng(seed)
    net = random_network(rng)
    protocol = partial(random_protocol(net, seed, moves=3), rng.uniform(-3, 3, 6))
    check = locc.confirm(protocol, net, locc.Distill(AB), method=method)
    assert (check.method, check.stderr) == (method, 0)
    assert_close(check, locc.evaluate(protocol, net, locc.Distill(AB)))


@pytest.mark.parametrize("device", ["lightning.qubit", "default.mixed", "qiskit.aer", "braket.local.qubit"])
@pytest.mark.parametrize("job", JOBS)
def test_shots_agree_with_the_engine_within_sampling_error(job, device):
    check = locc.confirm(*JOBS[job], device=device, shots=4000)
    exact = locc.evaluate(*JOBS[job])
    assert 0 < check.stderr < 0.015
    # Aer and Braket take no seed from us, so they get a margin that chance does not reach.
    assert abs(check.value - exact.value) < 6 * check.stderr
    assert check.success_probability == pytest.approx(exact.success_probability, abs=0.03)
    assert check.deferred_messages == (
        job != "distillation" and device not in ("lightning.qubit", "qiskit.aer")
    )


@pytest.mark.parametrize("job", JOBS)
def test_a_noisy_fake_ibm_backend_runs_each_task(job, capsys):
    device = qml.device(
        "qiskit.remote", wires=5, backend=FakeManilaV2(), seed_transpiler=1, optimization_level=1
    )
    check = locc.confirm(*JOBS[job], device=device, shots=1000)
    assert f"Running {check.circuits} circuits of 1000 shots each on qiskit.remote" in capsys.readouterr().err
    assert 0.5 < check.value < locc.evaluate(*JOBS[job]).value + 6 * check.stderr


def test_the_standard_error_matches_the_spread_over_seeds():
    checks = [locc.confirm(*JOBS["distillation"], shots=500, seed=seed) for seed in range(30)]
    spread = np.std([check.value for check in checks], ddof=1)
    assert np.mean([check.stderr for check in checks]) == pytest.approx(spread, rel=0.35)


def test_each_node_may_have_its_own_device():
    devices = {
        "alice": "default.mixed",
        "r1": qml.device("default.qubit", wires=4, seed=1),
        "bob": "lightning.qubit",
    }
    check = locc.confirm(*JOBS["swapping"], device=devices, shots=3000)
    assert (check.method, check.deferred_messages) == ("nodes", False)
    assert_close(check, locc.evaluate(*JOBS["swapping"]))
    with pytest.raises(locc.InputError, match="No device is given for r1"):
        locc.confirm(*JOBS["swapping"], device={"alice": "default.mixed"})


@pytest.mark.parametrize("channels", ["all", "links"])
def test_a_twenty_party_chain_is_confirmed_node_by_node(channels):
    check = locc.confirm("swap", chain([0.98] * 19, classical_channels=channels), locc.Swap(AB))
    assert (check.name, check.method) == ("lightning.qubit", "nodes")
    assert check.value == pytest.approx(0.25 + 0.75 * 0.98**19, abs=1e-10)


def test_a_node_runs_and_draws_alone_on_a_given_input():
    compiled = locc.compile("teleportation", pairs(1, "bell"), locc.SimulateChannel(*AB))
    assert (compiled.messages("alice"), compiled.messages("bob")) == ([], ["alice", "alice"])
    assert np.allclose(compiled.node("alice")(state=PHI), [1, 0, 0, 0])
    bob = compiled.node("bob", measure=lambda outcomes: qml.expval(qml.Z("bob[0]")))
    assert [bob(flip, 0, state=np.diag([0.9, 0.1])) for flip in (0, 1)] == pytest.approx([0.8, -0.8])
    assert "↗" in qml.draw(compiled.node("alice"))()
    assert "X" in qml.draw(compiled.node("bob"))(1, 1)
    with pytest.raises(locc.InputError, match="takes 2 bits"):
        bob(1)


@pytest.mark.parametrize("name", ["lightning.qubit", "default.mixed", "qiskit.aer", "braket.local.qubit"])
def test_a_node_with_readout_error_runs_on_any_device(name):
    net = pairs(2, "bell", parties={"alice": {"readout_error": 0.2}, "bob": None})
    node = locc.compile("bbpssw", net, locc.Distill(AB)).node("alice", qml.device(name, wires=8), shots=4000)
    assert np.allclose(node(state=[0, 0, 1, 0]), [0, 0.2, 0, 0.8], atol=0.05)


def test_the_joint_qnode_holds_real_measurements_and_gives_the_heralded_state():
    compiled = locc.compile(*JOBS["distillation"])
    accepted = compiled.joint()()[4:, 4:]
    assert np.trace(accepted).real == pytest.approx(0.68)
    assert (PHI @ accepted @ PHI).real / 0.68 == pytest.approx(1.6**2 / 2.72)
    assert compiled.joint(shots=4000)()[4:].sum() == pytest.approx(0.68, abs=0.05)
    names = {
        op.name
        for op in qml.workflow.construct_tape(locc.compile(*JOBS["swapping"]).joint(), level=0)().operations
    }
    assert {"StatePrep", "MidMeasureMP", "Conditional(PauliZ)"} <= names
    right = [locc.compile(*JOBS["discrimination"]).joint(case=k)()[2 + k, 2 + k].real for k in (0, 1)]
    assert np.mean(right) == pytest.approx(locc.evaluate(*JOBS["discrimination"]).value)


def test_no_accepted_shot_is_said_and_the_result_is_kept():
    result = locc.solve(pairs(2, "s_state", p=0.002), locc.Distill(AB), "s_state", shots=10, bound=False)
    assert result.device is None
    assert any("No shot on lightning.qubit was accepted" in note for note in result.notes)
    assert any("min_success was not met" in note for note in result.notes)


def test_deferred_messages_are_told():
    protocol, net, task = JOBS["swapping"]
    result = locc.solve(net, task, protocol, device="default.mixed", shots=200, bound=False)
    assert any("deferred into quantum gates" in note for note in result.notes)


def test_a_failing_device_loses_no_result_and_leaks_no_text():
    class Broken(qml.devices.DefaultQubit):
        def execute(self, *_, **__):
            raise RuntimeError("token=secret")

    protocol, net, task = JOBS["swapping"]
    result = locc.solve(net, task, protocol, device=Broken(), bound=False)
    assert result.device is None
    assert "RuntimeError" in result.notes[-1]
    assert "secret" not in str(result.to_dict())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "lightning.cubit"}, "no PennyLane device"),
        ({"device": "qiskit.aer"}, "Give it shots"),
        ({"shots": 0}, "shots must be"),
    ],
)
def test_a_device_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(locc.InputError, match=message):
        locc.confirm(*JOBS["swapping"], **options)


def test_node_by_node_handles_a_sum_of_received_bits():
    def protocol():
        total = qml.measure("alice[1]") + qml.measure("alice[2]")
        qml.cond(total + qml.measure("bob[1]") == 3, qml.X)("bob[0]")

    check = locc.confirm(protocol, pairs(3, "isotropic", p=0.9), locc.Distill(AB), method="nodes")
    assert check.value == pytest.approx(0.925 - 0.25 * 0.95 * 0.9)


def test_a_protocol_that_can_never_succeed_is_not_confirmed():
    def never():
        qml.RX(0.3, "alice[1]")
        qml.RX(-0.3, "bob[1]")
        locc.accept(qml.measure("alice[1]") != qml.measure("bob[1]"))

    with pytest.raises(locc.InputError, match="can never succeed"):
        locc.confirm(never, pairs(2, "bell"), locc.Distill(AB))
