"""Each of PennyLane's measurements and ways to a gradient is right on locc.network, or is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import DeviceError
from pennylane.measurements import ExpectationMP, StateMeasurement

import penny_locc as locc
from tests.samples import pairs, random_state

PAIR = pairs(1, "bell")
A, B = "alice[0]", "bob[0]"
STATE = random_state(np.random.default_rng(0), 2, rank=4)
MIXED = pairs(1, "matrix", matrix=STATE)
HERMITIAN = np.array([[1, 2 - 1j], [2 + 1j, -3]])


def qnode(function, net=PAIR, shots=None, seed=1, **options):
    device = qml.device("locc.network", network=net, seed=seed)
    return qml.set_shots(qml.QNode(function, device, **options), shots)


EXACT = {
    "state": lambda: qml.state(),
    "density_matrix": lambda: qml.density_matrix([B, A]),
    "purity": lambda: qml.purity([B]),
    "vn_entropy": lambda: qml.vn_entropy([B]),
    "vn_entropy in bits": lambda: qml.vn_entropy([A, B], log_base=2),
    "mutual_info": lambda: qml.mutual_info([B], [A], log_base=3),
}
SAMPLED = {
    "probs": lambda: qml.probs(),
    "probs of wires": lambda: qml.probs([B, A]),
    "probs of a product": lambda: qml.probs(op=qml.Y(B) @ qml.X(A)),
    "probs of a matrix": lambda: qml.probs(op=qml.Hermitian(HERMITIAN, B)),
    "expval of a sum": lambda: qml.expval(qml.Hamiltonian([0.5, -1], [qml.X(A) @ qml.Y(B), qml.H(A)])),
    "expval of a projector": lambda: qml.expval(qml.Projector([1, 0], [B, A])),
    "expval of a vector": lambda: qml.expval(qml.Projector([0.6, 0.8j], [B])),
    "expval of the identity": lambda: qml.expval(qml.I(A)),
    "var of a matrix": lambda: qml.var(0.3 * qml.Hermitian(HERMITIAN, B)),
    "var of a sum": lambda: qml.var(0.5 * qml.X(A) + 0.5 * qml.Z(A) @ qml.Z(B)),
}


@pytest.mark.parametrize("name", [*EXACT, *SAMPLED])
def test_each_measurement_of_a_mixed_link_matches_default_mixed(name):
    measurement = (EXACT | SAMPLED)[name]

    @qml.qnode(qml.device("default.mixed", wires=[A, B]))
    def reference():
        qml.QubitDensityMatrix(STATE, [A, B])
        return measurement()

    assert np.allclose(qnode(measurement, MIXED)(), reference(), rtol=0, atol=1e-12)
    if name in SAMPLED:
        assert np.allclose(qnode(measurement, MIXED, shots=100_000)(), reference(), rtol=0, atol=0.02)
    else:
        with pytest.raises(DeviceError):
            qnode(measurement, MIXED, shots=10)()


def test_half_of_a_pair_has_one_bit_of_entropy_and_entropy_has_a_gradient():
    assert qnode(lambda: (qml.vn_entropy([A]), qml.mutual_info([A], [B])))() == pytest.approx(np.log([2, 4]))
    circuit = qnode(lambda p: (qml.PhaseFlip(p, A), qml.vn_entropy([A, B]))[1])
    assert jax.grad(circuit)(0.2) == pytest.approx(np.log(0.8 / 0.2))


def test_samples_and_counts_of_wires_observables_and_outcomes_come_from_the_same_shots():
    def circuit():
        bit = qml.measure(A)
        return (
            qml.sample(wires=B),
            qml.sample(qml.Z(B)),
            qml.sample(2 * bit, dtype="int8"),
            qml.counts(bit, all_outcomes=True),
            qml.counts(qml.Z(B)),
        )

    wire, observable, doubled, outcomes, values = qnode(circuit, shots=200)()
    assert np.array_equal(1 - 2 * wire[:, 0], observable) and np.array_equal(2 * wire[:, 0], doubled)
    assert doubled.dtype == np.int8 and (outcomes[1], values[-1]) == (wire.sum(),) * 2


class Doubled(ExpectationMP):
    def process_density_matrix(self, density_matrix, wire_order):
        return 2 * super().process_density_matrix(density_matrix, wire_order)


class OfVectors(StateMeasurement):
    def process_state(self, state, wire_order):
        return state[0]


def test_a_subclass_of_a_measurement_is_not_taken_for_its_base():
    assert qnode(lambda: Doubled(qml.Z(A) @ qml.Z(B)))() == pytest.approx(2)


@pytest.mark.parametrize(
    ("measurement", "shots"),
    [
        (lambda: qml.classical_shadow([A]), 10),
        (lambda: qml.shadow_expval(qml.Z(A)), 10),
        (lambda: qml.measurements.NullMeasurement(), None),
        (lambda: qml.sample(), None),
        (lambda: OfVectors(wires=[A]), None),
        (lambda: Doubled(qml.measure(A)), 10),
        (lambda: qml.expval(1j * qml.X(A)), None),
        (lambda: qml.expval(qml.S(A)), 10),
    ],
)
def test_any_other_measurement_is_refused(measurement, shots):
    with pytest.raises((DeviceError, locc.InputError)):
        qnode(measurement, shots=shots)()


def steered(angle):
    qml.RX(angle, B)
    locc.accept(qml.measure(B))
    return qml.expval(qml.Z(A))


def postselected(angle):
    qml.RX(angle, B)
    qml.measure(B, postselect=1)
    return qml.expval(qml.Z(A))


def told(angle):
    qml.cond(qml.measure(B), qml.RX)(angle, A)
    return qml.expval(qml.Z(A))


def rotated(angle):
    qml.RX(angle, B)
    return qml.expval(qml.Z(A) @ qml.Z(B))


ANGLE = qml.numpy.array(0.7)
SHIFTS = [qml.gradients.param_shift, qml.gradients.finite_diff, qml.gradients.spsa_grad]
PURE = [
    qml.gradients.hadamard_grad,
    qml.metric_tensor,
    qml.adjoint_metric_tensor,
    qml.gradients.quantum_fisher,
]


@pytest.mark.parametrize("function", [steered, postselected, told])
@pytest.mark.parametrize("transform", [*SHIFTS, qml.gradients.param_shift_hessian, *PURE])
def test_a_gradient_transform_refuses_a_herald_or_a_message(transform, function):
    with pytest.raises(DeviceError, match="would be wrong"):
        transform(qnode(function))(ANGLE)


@pytest.mark.parametrize("method", ["parameter-shift", "finite-diff", "spsa", "hadamard", "best"])
def test_so_does_each_diff_method_with_shots(method):
    options = {"gradient_kwargs": {"mode": "direct"}} if method == "hadamard" else {}
    with pytest.raises(DeviceError, match="would be wrong"):
        qml.grad(qnode(steered, shots=100, diff_method=method, **options))(ANGLE)


def test_so_does_a_tape_alone_or_behind_another():
    tape = qml.workflow.construct_tape(qnode(steered))(ANGLE)
    with pytest.raises(DeviceError, match="would be wrong"):
        qml.gradients.param_shift(tape)

    def second(angle):
        tapes = [qml.tape.make_qscript(function)(angle) for function in (rotated, postselected)]
        return qml.execute(tapes, qml.device("locc.network", network=PAIR), qml.gradients.param_shift)[1]

    with pytest.raises(DeviceError, match="would be wrong"):
        qml.grad(second)(ANGLE)


def test_backprop_is_right_through_a_herald():
    assert jax.grad(qnode(steered))(0.7) == pytest.approx(0.644218, abs=1e-6)
    assert qml.grad(qml.grad(qnode(steered, max_diff=2)))(ANGLE) == pytest.approx(np.cos(0.7))
    assert qml.gradients.classical_fisher(qnode(steered))(ANGLE) == pytest.approx(1)


@pytest.mark.parametrize("transform", SHIFTS)
def test_shifts_are_right_without_one(transform):
    assert transform(qnode(rotated))(ANGLE) == pytest.approx(-np.sin(0.7), abs=1e-4)


@pytest.mark.parametrize("transform", PURE)
def test_methods_for_pure_states_refuse_links_and_leave_other_devices_alone(transform):
    with pytest.raises(DeviceError, match="pure states"):
        transform(qnode(rotated))(ANGLE)
    options = {"mode": "direct"} if transform is qml.gradients.hadamard_grad else {}
    assert np.isfinite(transform(qml.QNode(rotated, qml.device("default.qubit")), **options)(ANGLE)).all()


def test_shifts_refuse_a_gate_that_noise_splits():
    def excited(angle):
        qml.SingleExcitation(angle, ["alice[0]", "alice[1]"])
        return qml.expval(qml.Z(A) @ qml.Z(B))

    net = pairs(2, "bell", {"alice": {"gate_error": 0.1}, "bob": None})
    with pytest.raises(DeviceError, match="frequencies change"):
        qml.gradients.param_shift(qnode(excited, net))(ANGLE)


@pytest.mark.parametrize(
    "call",
    [
        lambda f: jax.jit(f)(0.7),
        lambda f: jax.jit(jax.vmap(f))(jnp.ones(2)),
        lambda f: f(np.array([0.1, 0.7])),
    ],
    ids=["jit", "vmap", "broadcasting"],
)
def test_heralded_samples_need_fill_shots_for_a_fixed_shape(call):
    def samples(angle):
        qml.RX(angle, B)
        locc.accept(qml.measure(B))
        return qml.sample(qml.Z(A))

    with pytest.raises(DeviceError, match="fill-shots"):
        call(qnode(samples, shots=50))
    assert call(qnode(samples, shots=50, postselect_mode="fill-shots")).shape[-1] == 50


def test_a_density_matrix_may_be_an_argument_under_jit():
    circuit = qnode(lambda state: (qml.QubitDensityMatrix(state, [A]), qml.expval(qml.Z(A)))[1])
    assert jax.jit(circuit)(jnp.diag(jnp.array([0.9, 0.1]))) == pytest.approx(0.8)


def test_seeds_are_taken_as_pennylanes_devices_take_them():
    def samples(seed):
        np.random.seed(3)
        return qnode(lambda: qml.sample(wires=A), shots=40, seed=seed)().tolist()

    assert samples("global") == samples("global") != samples(4)
    assert samples(jax.random.key(1)) == samples(jax.random.PRNGKey(1))
    with pytest.raises(locc.InputError, match="seed must be"):
        samples("local")
