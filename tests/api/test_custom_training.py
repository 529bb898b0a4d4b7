"""Custom objectives, and training on a device."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.learn.gradient.on_device import DeviceObjective
from tests.samples import AB, PHI, network, noisy_bell_task, pairs

NET = pairs(1, "vector", {"alice": {"ancillas": 1}, "bob": None}, vector=[0.8**0.5, 0, 0, 0.2**0.5])


def filtered(angles):
    qml.ctrl(qml.RY, "alice[0]", control_values=0)(angles[0], "alice[1]")
    locc.accept(qml.measure("alice[1]") == 0)
    return ["alice[0]", "bob[0]"]


def test_a_custom_loss_finds_the_procrustean_filter(tmp_path):
    result = locc.train(filtered, lambda b: 1 - (PHI @ b.state @ PHI).real, NET, shape=1, restarts=4)
    assert (result.value, result.success_probability) == pytest.approx((0, 0.4), abs=1e-6)
    assert abs(np.cos(result.parameters[0] / 2)) == pytest.approx(0.5, abs=1e-5)
    result.protocol.save(tmp_path / "filter.json")
    assert locc.evaluate(
        locc.Protocol.load(tmp_path / "filter.json"), task=locc.Distill(AB)
    ).value == pytest.approx(1)


def test_with_a_task_the_loss_sees_every_input_state():
    def guess(angles):
        qml.RY(angles[0], "alice[0]")
        locc.switch(qml.measure("alice[0]"), lambda angle: qml.RY(angle, "bob[0]"), angles[1:])
        return qml.measure("bob[0]")

    def errors(*cases):
        return sum(b.probabilities @ (b.outcomes[:, 1] != k) for k, b in enumerate(cases)) / 2

    result = locc.train(guess, errors, network(AB), noisy_bell_task(0.5), shape=3, restarts=6)
    assert (1 - result.value, locc.evaluate(result.protocol).value) == pytest.approx((0.8952847,) * 2)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda b: b.probabilities, "one real number"),
        (lambda b: np.log(b.success_probability), "jax.numpy"),
        (lambda b: jnp.log(-b.success_probability), "NaN or infinite at every start"),
    ],
)
def test_a_faulty_loss_is_named(loss, message):
    with pytest.raises(locc.InputError, match=message):
        locc.train(filtered, loss, NET, shape=1, restarts=2)


@pytest.mark.parametrize("device", ["lightning.qubit", "default.mixed"])
def test_device_gradients_match_the_engines_through_acceptance_and_conditions(device):
    net, task = pairs(2, "s_state", p=0.6), locc.Distill(AB)

    def protocol(x):
        qml.RY(x[0], "alice[1]")
        qml.IsingXX(x[1], net.wires("alice"))
        bit = qml.measure("alice[1]")
        qml.cond(bit, qml.RY)(x[2], "bob[1]")
        qml.cond(bit == 0, qml.Rot)(*x[3:], "bob[0]")
        qml.CNOT(net.wires("bob"))
        locc.accept(bit == qml.measure("bob[1]"))
        return ["alice[0]", "bob[0]"]

    @qml.qnode(qml.device("locc.network", network=net))
    def fidelity(x):
        return qml.expval(qml.Hermitian(np.outer(PHI, PHI), protocol(x)))

    angles = np.random.default_rng(0).uniform(-1, 1, 6)
    recorded = locc.solve(net, task, lambda: protocol(angles), bound=False, device=None).protocol
    value, gradient = DeviceObjective(recorded, task, [net], device, None, 0).shift_gradient(angles)
    expected = jax.jit(jax.value_and_grad(fidelity))(angles)
    assert np.abs(expected[1]).min() > 1e-3
    assert np.allclose([value, *gradient], [expected[0], *expected[1]], rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_spsa_with_shots_learns_the_noisy_bell_measurement_from_a_random_start(seed):
    result = locc.fine_tune(
        "bell_discrimination", network(AB), noisy_bell_task(0.5), shots=1000, start="random", seed=seed
    )
    assert result.value > 0.895285 - 0.01
    assert (result.device.shots, len(result.curve)) == (1000, 200)


def test_parameter_shift_fine_tunes_a_protocol_made_for_other_noise():
    result = locc.fine_tune(
        "bell_discrimination", network(AB), noisy_bell_task(0.8), method="parameter-shift", steps=40
    )
    assert result.value == pytest.approx(0.860555, abs=1e-4)


@pytest.mark.parametrize(("method", "steps"), [("spsa", 25), ("parameter_shift", 12)])
def test_fine_tuning_follows_a_rate(method, steps):
    def misaligned():
        qml.RY(0.3, "alice[0]")

    net, task = pairs(1, "isotropic", fidelity=0.95), locc.Distill(AB, objective="bb84")
    result = locc.fine_tune(misaligned, net, task, method=method, steps=steps, shots=4000)
    error = 2 * 0.05 / 3
    best = 1 + 2 * (error * np.log2(error) + (1 - error) * np.log2(1 - error))
    assert locc.evaluate(misaligned, net, task).value < best - 0.15 and result.value > best - 0.02
    assert 0 < abs(result.device.value - result.value) < 5 * result.device.stderr


def conclusive(angles):
    qml.RY(angles[0], "alice[0]")
    locc.accept(qml.measure("alice[0]"))
    return ["bob[0]"]


def test_a_protocol_that_breaks_the_rules_of_the_task_is_refused_before_any_training():
    def loss(*_):
        raise AssertionError("The loss must not be reached.")

    with pytest.raises(locc.InputError, match="inputs="):
        locc.train(conclusive, loss, network(AB), noisy_bell_task(0.5), shape=1)


def test_a_loss_may_take_several_input_states_with_no_rules_of_a_task():
    states = [{"state": "vector", "vector": vector} for vector in ([0.6, 0, 0.8, 0], [0, 1, 0, 0])]

    def loss(first, second):
        return first.success_probability

    result = locc.train(conclusive, loss, network(AB), inputs=states, shape=1, restarts=2)
    # Alice's outcome 1 then rules out the first state, and has the probability 1 − |⟨a|b⟩|² on the second.
    assert (result.value, result.success_probability) == pytest.approx((0, 0.64 / 2), abs=1e-6)
    assert locc.branches(result.protocol, network(AB), inputs=states, case=1).state[1, 1] == pytest.approx(1)
    with pytest.raises(locc.InputError, match="Give the network"):
        locc.branches(result.protocol)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": []}, "one or more states"),
        ({"inputs": ["bell"], "holders": ["alice", "carl"]}, "unknown party"),
        ({"inputs": ["bell"], "task": locc.Distill(AB)}, "not both"),
        ({"holders": AB}, "inputs="),
        ({"shape": -1}, "shape does not"),
        ({"shape": 0}, "at least one parameter"),
    ],
)
def test_faulty_inputs_are_named(options, message):
    with pytest.raises(locc.InputError, match=message):
        locc.train(filtered, lambda b: b.success_probability, NET, **{"shape": 1} | options)


def test_two_losses_that_differ_only_in_the_array_they_use_do_not_share_code():
    targets = [np.outer(PHI, PHI), np.diag([0, 0.5, 0.5, 0])]

    def least(which):
        def loss(found):
            return 1 - [jnp.trace(target @ found.state).real for target in targets][which]

        def turned(x):
            qml.RZ(x[0], "alice[0]")
            return ["alice[0]", "bob[0]"]

        return locc.train(turned, loss, pairs(1, "bell"), shape=1, restarts=1).value

    assert [least(0), least(1)] == pytest.approx([0, 1], abs=1e-9)
