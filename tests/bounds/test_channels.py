import cvxpy as cp
import numpy as np
import pytest

from penny_locc.bounds import channel_bound, choi_fidelity_bound, diamond_distance

pytestmark = pytest.mark.filterwarnings("error::penny_locc.errors.LoccWarning")
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SIX_STATES = (np.eye(2) + np.concatenate([PAULIS, -PAULIS])) / 2
REFERENCE_SOLVER = {"solver": "CLARABEL", "static_regularization_constant": 1e-6, "max_threads": 1}


def applied(kraus, inputs):
    return sum(k @ inputs @ k.conj().T for k in kraus)


def choi_state(states, kraus):
    return applied([np.kron(np.eye(2), k) for k in kraus], states.bell().matrix)


@pytest.mark.parametrize(
    ("gamma", "expected"), [(0.1, 0.9931), (0.3, 0.9855), (0.5, 0.9861), (0.7, 0.9907), (0.9, 0.9968)]
)
def test_amplitude_damping_from_its_choi_state(states, gamma, expected):
    """The task of arXiv:2101.12190 on Haar-random inputs; the bounds are from a separate dense SDP."""
    inputs = states.sphere(400)
    targets = applied(states.damping(gamma), inputs)
    bound = channel_bound([states.rotated(states.damped(0, gamma))], inputs, targets, np.full(400, 1 / 400))
    assert bound.value == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("fidelity", [None, 0.6, 0.9, 1.0])
def test_horodecki_teleportation_fidelity(states, fidelity):
    """The Horodeckis' teleportation fidelity: (2F + 1)/3, and F = ½ without a link. For any unitary."""
    links = [] if fidelity is None else [states.isotropic(fidelity)]
    singlet_fraction, kraus = fidelity or 0.5, [states.unitary()]
    bound = channel_bound(links, SIX_STATES, applied(kraus, SIX_STATES), np.full(6, 1 / 6))
    assert 0 <= bound.value - (2 * singlet_fraction + 1) / 3 <= 1e-7
    assert 0 <= choi_fidelity_bound(links, choi_state(states, kraus)).value - singlet_fraction <= 2e-7


def test_choi_fidelity_between_depolarising_channels_is_classical(states):
    """Both Choi states are isotropic, so they commute and F is the squared Bhattacharyya coefficient."""
    expected = (np.sqrt(0.7 * 0.9) + np.sqrt(0.3 * 0.1)) ** 2
    bound = choi_fidelity_bound([states.isotropic(0.7)], states.rotated(states.isotropic(0.9)).matrix)
    assert expected <= bound.value <= expected + 2e-7


def test_an_ebit_simulates_any_channel(states):
    kraus = states.unitary(4)[:, :2].reshape(2, 2, 2)
    inputs = states.sphere(20)
    assert channel_bound([states.bell()], inputs, applied(kraus, inputs), np.full(20, 1 / 20)).value == 1
    assert choi_fidelity_bound([states.bell()], choi_state(states, kraus)).value == 1


def dense_simulation(link):
    """The Choi state of a PPT channel on (link A, link B, input, output), and its constraints."""
    operation = cp.Variable((16, 16), hermitian=True)
    transposed = cp.partial_transpose(cp.partial_transpose(operation, (2,) * 4, 1), (2,) * 4, 3)
    constraints = [operation >> 0, transposed >> 0, cp.partial_trace(operation, (8, 2), 1) == np.eye(8)]
    return cp.partial_trace(np.kron(link.matrix.T, np.eye(4)) @ operation, (4, 4), 0) / 2, constraints


def root_fidelity(target, simulated, constraints):
    """Watrous, Theory of Quantum Information, Theorem 3.17."""
    cross = cp.Variable(target.shape, complex=True)
    constraints.append(cp.bmat([[target, cross], [cross.H, simulated]]) >> 0)
    return cp.real(cp.trace(cross))


def test_generic_complex_case_equals_the_dense_programs(states):
    link, weights = states.random(3), np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    kraus = [np.sqrt(0.85) * states.unitary(), *np.sqrt(0.15) * states.unitary(6)[:, :2].reshape(3, 2, 2)]
    inputs = states.sphere(5)
    targets = applied(kraus, inputs)

    choi, constraints = dense_simulation(link)
    score = 0
    for weight, before, target in zip(weights, inputs, targets, strict=True):
        after = 2 * cp.partial_trace(np.kron(before.T, np.eye(2)) @ choi, (2, 2), 0)
        root_det, bloch = cp.Variable(), [cp.real(cp.trace(pauli @ after)) for pauli in PAULIS]
        constraints.append(cp.norm(cp.hstack([*bloch, 2 * root_det])) <= 1)
        overlap = cp.real(cp.trace(target @ after))
        score += weight * (overlap + 2 * np.sqrt(np.linalg.det(target).real) * root_det)
    expected = cp.Problem(cp.Maximize(score), constraints).solve(**REFERENCE_SOLVER)
    assert channel_bound([link], inputs, targets, weights).value == pytest.approx(expected, abs=2e-6)

    choi, constraints = dense_simulation(link)
    score = root_fidelity(choi_state(states, kraus), choi, constraints)
    expected = cp.Problem(cp.Maximize(score), constraints).solve(**REFERENCE_SOLVER) ** 2
    assert choi_fidelity_bound([link], choi_state(states, kraus)).value == pytest.approx(expected, abs=2e-6)


def test_diamond_distance_of_pauli_channels_is_the_total_variation(states):
    first, second = states.bell_diagonal([0.7, 0.1, 0.2, 0]), states.bell_diagonal([0.4, 0.3, 0.2, 0.1])
    assert 0.3 <= diamond_distance(first.matrix, second.matrix) <= 0.3 + 1e-8
    assert 0 <= diamond_distance(first.matrix, first.matrix) <= 1e-8


def test_diamond_distance_of_a_rotation_from_the_identity(states):
    """The closed form is sin(θ/2), after any common unitary."""
    common = states.unitary()
    first, second = (choi_state(states, [np.diag([1, np.exp(1j * angle)]) @ common]) for angle in (0, 0.8))
    assert diamond_distance(first, second) == pytest.approx(np.sin(0.4), abs=1e-8)


def test_diamond_distance_reads_the_reference_first(states):
    """Damping moves |1⟩ by γ, which no entangled input beats."""
    assert diamond_distance(states.damped(0, 0.3).matrix, states.bell().matrix) == pytest.approx(
        0.3, abs=1e-8
    )
