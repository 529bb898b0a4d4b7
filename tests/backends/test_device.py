"""The plugin device, against closed forms and default.qubit."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import DeviceError

import penny_locc as locc
from tests.samples import PHI, network, pairs

NET = pairs(2, "s_state", p=0.7)
A, B = NET.wires("alice"), NET.wires("bob")


def qnode(function, net=NET, shots=None, **options):
    return qml.set_shots(
        qml.QNode(function, qml.device("locc.network", network=net, seed=1), **options), shots
    )


def test_every_exact_measurement_matches_default_qubit():
    def circuit():
        qml.StatePrep(np.array([1, 2j, 0, -2]) / 3, [0, 2])
        qml.RY(0.7, 1)
        qml.CRX(1.1, [0, 1])
        first, second = qml.measure(0, reset=True), qml.measure(2)
        qml.cond(first + second == 1, qml.Hadamard, qml.S)(1)
        return (
            qml.expval(qml.X(1) @ qml.Z(2) + 0.5 * qml.Y(1)),
            qml.var(qml.X(1) + qml.Z(0)),
            qml.probs([1, 0]),
            qml.probs(op=qml.X(1)),
            qml.density_matrix([1, 0]),
            qml.purity([1]),
            qml.expval(first - 2 * second),
            qml.var(first + second),
            qml.probs(op=[second, first]),
        )

    results = qml.QNode(circuit, qml.device("locc.network", wires=3))()
    expected = qml.QNode(circuit, qml.device("default.qubit"), mcm_method="deferred")()
    for ours, theirs in zip(results, expected, strict=True):
        assert np.allclose(ours, theirs, rtol=0, atol=1e-12)


def test_a_stabiliser_across_many_wires_needs_no_matrix():
    net = pairs(12, "isotropic", p=0.9)
    observable = qml.prod(*map(qml.X, net.wires()))
    results = qnode(lambda: (qml.expval(observable), qml.var(observable)), net)()
    assert results == pytest.approx((0.9**12, 1 - 0.9**24))


@pytest.mark.parametrize("style", ["postselect", "accept"])
def test_postselect_means_accept_in_value_and_gradient(style):
    net = pairs(1, "bell")

    def steered(angle):
        qml.RY(angle, "alice[0]")
        qml.measure("bob[0]")
        if style == "postselect":
            qml.measure("alice[0]", postselect=1)
        else:
            locc.accept(qml.measure("alice[0]"))
        return qml.expval(qml.Z("bob[0]"))

    circuit = qnode(steered, net)
    assert circuit(0.4) == pytest.approx(-np.cos(0.4))
    assert jax.grad(circuit)(0.4) == pytest.approx(np.sin(0.4))
    assert qml.grad(circuit)(qml.numpy.array(0.4)) == pytest.approx(np.sin(0.4))
    for method in ("parameter-shift", "finite-diff"):
        with pytest.raises(DeviceError, match="would be wrong"):
            qml.grad(qnode(steered, net, diff_method=method))(qml.numpy.array(0.4))
    assert qnode(steered, net, diff_method="parameter-shift")(qml.numpy.array(0.4)) == pytest.approx(
        -np.cos(0.4)
    )


def test_a_zero_population_has_a_finite_gradient():
    circuit = qnode(lambda angle: (qml.RZ(angle, A[0]), qml.probs([A[0], B[0]]))[1])
    assert np.allclose(jax.jacobian(circuit)(0.3), 0)


def test_vmap_and_broadcasting_give_one_result_for_each_angle():
    circuit = qnode(lambda angle: (qml.RY(angle, A[0]), qml.expval(qml.Z(A[0]) @ qml.Z(B[0])))[1])
    angles = np.array([0.1, 0.9, 2.0])
    assert np.allclose(circuit(angles), np.cos(angles))
    assert np.allclose(jax.jit(jax.vmap(circuit))(angles), np.cos(angles))


def test_shots_keep_only_the_accepted_runs_and_their_correlations():
    def distilled():
        for wires, sign in ((A, 1), (B, -1)):
            for wire in wires:
                qml.RX(sign * np.pi / 2, wire)
            qml.CNOT(wires)
        first, second = qml.measure(A[1]), qml.measure(B[1])
        locc.accept(first == second)
        bell = qml.Hermitian(np.outer(PHI, PHI), [A[0], B[0]])
        return qml.sample(first), qml.sample(second), qml.counts([first, second]), qml.expval(bell)

    first, second, counts, fidelity = qnode(distilled, shots=20_000)()
    assert np.array_equal(first, second)
    assert len(first) / 20_000 == pytest.approx(0.745, abs=0.012)
    assert counts == {"00": int((first == 0).sum()), "11": int(first.sum())}
    assert fidelity == pytest.approx(1.7**2 / 2.98, abs=0.006)


def test_no_accepted_shot_is_said():
    def rare():
        qml.RY(1e-3, "alice[0]")
        locc.accept(qml.measure("alice[0]"))
        return qml.expval(qml.Z("alice[0]"))

    with pytest.raises(locc.NoShotAcceptedError, match="None of the 10 shots"):
        qnode(rare, network({"alice": {"ancillas": 1}}), shots=10)()


def test_preparing_a_state_replaces_a_link_half():
    circuit = qnode(lambda: (qml.StatePrep([0.6, 0.8j], A[0]), qml.density_matrix([A[0], B[0]]))[1])
    assert np.allclose(circuit(), np.kron(np.outer([0.6, 0.8j], [0.6, -0.8j]), np.diag([0.65, 0.35])))


def test_switch_gives_each_message_its_own_block():
    net = network({"alice": {"ancillas": 2}, "bob": {"ancillas": 1}})

    def circuit(angles):
        qml.X("alice[0]")
        locc.switch([qml.measure(wire) for wire in net.wires("alice")], lambda x: qml.RY(x, "bob[0]"), angles)
        return qml.expval(qml.Z("bob[0]"))

    angles = np.array([0.1, 0.2, 0.3, 0.4])
    assert np.allclose(jax.jit(jax.grad(qnode(circuit, net)))(angles), [0, 0, -np.sin(0.3), 0])
    with pytest.raises(locc.InputError, match="parameters for 3 messages"):
        qnode(circuit, net)(angles[:3])


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        (lambda: qml.CNOT([A[0], B[0]]), "CNOT .* both alice and bob"),
        (lambda: qml.cond(qml.measure(A[1]), qml.CZ)([A[0], B[0]]), "CZ .* both alice and bob"),
        (lambda: qml.QubitUnitary(np.diag([1, 0.5]), A[0]), "not unitary"),
        (lambda: qml.RX(np.nan, A[0]), "NaN"),
        (lambda: locc.accept(qml.measure(A[0]) == 2), "can never succeed"),
        (lambda: locc.accept(qml.measure(A[1]) != qml.measure(B[1])), "can never succeed"),
        (lambda: locc.accept(qml.measure(A[0]), by="carl"), "unknown party 'carl'"),
    ],
)
def test_a_faulty_protocol_gets_a_message_that_names_the_cause(operations, message):
    with pytest.raises(locc.InputError, match=message):
        qnode(lambda: (operations(), qml.probs(A[0]))[1])()


def test_never_succeeding_under_jit_raises_and_gives_no_nan():
    def never(angle):
        qml.RZ(angle, A[1])
        locc.accept(qml.measure(A[1]) != qml.measure(B[1]))
        return qml.probs(A[0])

    with pytest.raises(Exception, match="can never succeed"):
        jax.block_until_ready(jax.jit(qnode(never))(0.1))


def test_an_unknown_wire_is_named():
    with pytest.raises(qml.wires.WireError, match=r"locc.network has no wire 'carol\[0\]'"):
        qnode(lambda: qml.probs("carol[0]"))()


def test_another_device_refuses_accept_and_does_not_ignore_it():
    def circuit():
        locc.protocols.dejmps([0, 1], [2, 3])
        return qml.probs(0)

    with pytest.raises(DeviceError, match="Accept"):
        qml.QNode(circuit, qml.device("default.qubit"))()


@pytest.mark.parametrize("shots", ["None", "20000"])
def test_pennylanes_device_suite_passes(shots, tmp_path, monkeypatch):
    # The command starts whichever pytest is first on the path.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    # These need qml.state() to be a vector, which device.toml declares unsupported.
    declared = ["backprop_state", "BasisRotation", "FlipSign", "MottonenStatePreparation_state"]
    command = [Path(sys.executable).with_name("pl-device-test"), "--device=locc.network", f"--shots={shots}"]
    command += ["-p", "no:cacheprovider", "-k", " and ".join(f"not test_{name}" for name in declared)]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout[-3000:] + finished.stderr
    assert int(re.search(r"(\d+) passed", finished.stdout)[1]) > 350


def test_measurements_that_share_shots_keep_their_own_bases_and_wire_order():
    def circuit():
        qml.X(2)
        qml.Hadamard(0)
        qml.CNOT([0, 1])
        bell = np.outer(PHI, PHI)
        return qml.expval(qml.Hermitian(bell, [0, 1])), qml.expval(qml.Hermitian(bell, [0, 1]) @ qml.Z(2))

    def flipped():
        qml.X(0)
        return qml.expval(qml.Z(1)), qml.counts()

    device = qml.device("locc.network", wires=3, seed=0)
    assert qml.set_shots(qml.QNode(circuit, device), 100)() == pytest.approx((1, -1))
    assert qml.set_shots(qml.QNode(flipped, device), 100)()[1] == {"100": 100}
