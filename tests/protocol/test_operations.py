"""Every kind of PennyLane operation is right against an independent value, or refused."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from pennylane import ftqc
from pennylane.drawer.label import LabelledOp
from pennylane.ops import Conditional, MidMeasure

import penny_locc as locc
from penny_locc.protocol.recording import record
from tests.samples import AB, chain, network, random_state

LAB = network({"lab": {"ancillas": 3}})
WIRES = A, B, C = LAB.wires()
START = np.linalg.eigh(random_state(np.random.default_rng(0), 3))[1][:, -1]


def state_after(function, wires=WIRES, device=None, transform=lambda qnode: qnode):
    def circuit():
        qml.StatePrep(START, WIRES)
        function()
        return qml.density_matrix(wires)

    return transform(qml.QNode(circuit, device or qml.device("locc.network", network=LAB)))()


def saved(function):
    return locc.Protocol.from_dict(record(function, LAB).to_dict())


def test_a_swap_that_measures_in_the_x_basis_is_perfect():
    def swap():
        qml.CNOT(["r1[0]", "r1[1]"])
        qml.cond(ftqc.measure_x("r1[0]"), qml.Z)("bob[0]")
        qml.cond(qml.measure("r1[1]"), qml.X)("bob[0]")

    assert locc.evaluate(swap, chain([1, 1]), locc.Swap(AB)).value == pytest.approx(1)


@pytest.mark.parametrize(
    "measure",
    [
        ftqc.measure_x,
        ftqc.measure_y,
        ftqc.measure_z,
        lambda wire: ftqc.measure_y(wire, reset=True),
        *(
            lambda wire, plane=plane: ftqc.measure_arbitrary_basis(wire, 0.7, plane)
            for plane in ("XY", "YZ", "ZX")
        ),
    ],
)
def test_measurements_in_other_bases_match_pennylane(measure):
    def steer():
        qml.cond(measure(A), qml.RX)(0.9, B)

    expected = state_after(steer, [B], qml.device("default.qubit"), ftqc.diagonalize_mcms)
    assert np.allclose(state_after(steer, [B]), expected, atol=1e-12)
    assert np.allclose(state_after(saved(steer), [B]), expected, atol=1e-12)


def test_a_measurement_whose_basis_depends_on_an_outcome():
    def adaptive():
        qml.cond(ftqc.cond_measure(qml.measure(C), ftqc.measure_x, ftqc.measure_y)(A), qml.RX)(0.9, B)

    def by_hand():
        qml.cond(qml.measure(C), qml.Hadamard, lambda wire: qml.RX(np.pi / 2, wire))(A)
        qml.cond(qml.measure(A), qml.RX)(0.9, B)

    expected = state_after(by_hand, [B], qml.device("default.qubit"))
    assert np.allclose(state_after(adaptive, [B]), expected, atol=1e-12)


@pytest.mark.parametrize("word", ["X", "Y", "Z", "XY", "ZYX"])
def test_a_pauli_measurement_projects(word):
    letters = word.ljust(3, "I")
    pauli = reduce(np.kron, [getattr(qml, letter).compute_matrix() for letter in letters])
    kept = (START - pauli @ START) / np.linalg.norm(START - pauli @ START)
    found = state_after(lambda: locc.accept(qml.pauli_measure(word, WIRES[: len(word)])))
    assert np.allclose(found, np.outer(kept, kept.conj()), atol=1e-12)


@pytest.mark.parametrize(
    ("wrapped", "plain"),
    [
        (lambda inner: qml.adjoint(inner)(), lambda: qml.RX(-0.9, B)),
        (lambda inner: qml.ctrl(inner, C, [0])(), lambda: qml.ctrl(qml.RX(0.9, B), C, [0])),
        (lambda inner: qml.adjoint(qml.ctrl(inner, C))(), lambda: qml.CRX(-0.9, [C, B])),
        (lambda inner: qml.prod(lambda: (inner(), inner()))(), lambda: qml.RX(1.8, B)),
    ],
)
def test_a_condition_inside_another_operator_is_kept(wrapped, plain):
    def hidden():
        bit = qml.measure(A)
        wrapped(lambda: qml.cond(bit, qml.RX)(0.9, B))

    expected = state_after(lambda: qml.cond(qml.measure(A), plain)(), device=qml.device("default.qubit"))
    assert np.allclose(state_after(hidden), expected, atol=1e-12)


@pytest.mark.parametrize(
    "channel",
    [
        lambda: qml.GeneralizedAmplitudeDamping(0.3, 0.2, B),
        lambda: qml.ResetError(0.1, 0.2, B),
        lambda: qml.PauliError("XY", 0.3, [C, A]),
        lambda: qml.ThermalRelaxationError(0.1, 1.0, 0.8, 0.3, B),
        lambda: qml.ThermalRelaxationError(0.1, 1.0, 1.5, 0.3, B),
        lambda: (qml.DepolarizingChannel(0.2, A), qml.PhaseDamping(0.3, B), qml.BitFlip(0.1, C))[0],
    ],
)
def test_channels_match_default_mixed(channel):
    expected = state_after(channel, device=qml.device("default.mixed", wires=WIRES))
    assert np.allclose(state_after(channel), expected, atol=1e-12)


class NoIdentity(qml.Identity):
    def matrix(self, wire_order=None):
        return qml.X.compute_matrix()


class NoSwap(qml.SWAP):
    @staticmethod
    def compute_matrix():
        return qml.CY.compute_matrix()


class NoUnitary(qml.QubitUnitary):
    @staticmethod
    def compute_matrix(matrix):
        return matrix.T


@pytest.mark.parametrize(
    ("subclass", "meant"),
    [
        (lambda: NoIdentity(B), lambda: qml.X(B)),
        (lambda: NoSwap([A, B]), lambda: qml.CY([A, B])),
        (lambda: NoUnitary(qml.CRY.compute_matrix(0.4), [A, B]), lambda: qml.CRY(-0.4, [A, B])),
        (lambda: LabelledOp(qml.BasisState([1], A), "one"), lambda: qml.BasisState([1], A)),
        (lambda: qml.adjoint(qml.GlobalPhase(0.3)), lambda: None),
    ],
)
def test_a_subclass_or_wrapper_means_what_it_says_also_when_saved(subclass, meant):
    assert np.allclose(state_after(subclass), state_after(meant), atol=1e-12)
    assert np.allclose(state_after(saved(subclass)), state_after(meant), atol=1e-12)


class OtherMeasure(MidMeasure):
    pass


class OtherCondition(Conditional):
    pass


class Leak(qml.operation.Channel):
    num_params = 0

    @staticmethod
    def compute_kraus_matrices():
        return [np.diag([1, 0.5])]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda: OtherMeasure(A, meas_uid="m"), "OtherMeasure.*not understood"),
        (lambda: OtherCondition(qml.measure(A), qml.X(B)), "OtherCondition is not understood"),
        (lambda: Conditional(qml.measure(A), MidMeasure(B, meas_uid="m")), "only under a condition"),
        (lambda: qml.pow(Conditional(qml.measure(A), qml.S(B)), 2), "holds a qml.cond"),
        (lambda: ftqc.measure_x(A), "does not say what state it leaves"),
        (lambda: ftqc.measure_arbitrary_basis(A, 0.1, "XZ"), "XZ plane"),
        (lambda: Leak(A), "does not preserve probability"),
        (lambda: qml.TShift(A), "does not act on qubits"),
        (lambda: qml.QutritDepolarizingChannel(0.1, A), "does not act on qubits"),
        (lambda: qml.QutritBasisState(np.array([2]), A), "does not act on qubits"),
        (lambda: qml.Displacement(0.1, 0.0, A), "neither a matrix nor a decomposition"),
        (lambda: qml.adjoint(qml.BitFlip(0.1, A)), "neither a matrix nor a decomposition"),
        (lambda: qml.Projector([0], A), "not unitary"),
        (lambda: qml.allocate(1), "wire"),
    ],
)
def test_what_is_not_understood_is_refused(function, message):
    with pytest.raises(locc.InputError, match=message):
        locc.branches(lambda: (function(), WIRES)[1], LAB)


def test_a_pauli_measurement_across_parties_is_refused():
    with pytest.raises(locc.InputError, match="both alice and bob"):
        record(lambda: qml.pauli_measure("ZZ", ["alice[0]", "bob[0]"]), chain([1]))


@pytest.mark.parametrize("conditional", [False, True])
def test_a_traced_density_matrix_runs_and_has_its_gradient(conditional):
    def mean(matrix):
        def prepare():
            qml.cond(qml.measure(C) if conditional else True, qml.QubitDensityMatrix)(matrix, [B, A])
            qml.cond(qml.measure(B), qml.RY)(0.4, A)

        return qml.math.real(state_after(prepare, [A])[0, 1])

    pure, mixed = np.diag([1.0, 0, 0, 0]), random_state(np.random.default_rng(1), 2)
    assert jax.jit(mean)(mixed) == pytest.approx(mean(mixed), abs=1e-12)

    def between(weight):
        return mean((1 - weight) * pure + weight * mixed)

    assert qml.grad(between)(qml.numpy.array(0.0)) == pytest.approx(mean(mixed) - mean(pure), abs=1e-12)


def test_fixed_jax_arrays_are_not_taken_for_trainable_under_jit():
    noisy = qml.device("locc.network", network=network({"lab": {"ancillas": 3, "gate_error": 0.1}}))
    matrix, strength = jnp.asarray(qml.CRY.compute_matrix(0.4)), jnp.asarray(0.2)

    @qml.qnode(noisy)
    def mean(angle):
        qml.RX(angle, A)
        qml.QubitUnitary(matrix, [A, B])
        qml.BitFlip(strength, B)
        return qml.expval(qml.Z(B))

    assert jax.jit(mean)(0.8) == pytest.approx(float(mean(0.8)), abs=1e-12)
