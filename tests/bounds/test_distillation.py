import cvxpy as cp
import numpy as np
import pytest

from penny_locc.bounds import fidelity_bound

pytestmark = pytest.mark.filterwarnings("error::penny_locc.errors.LoccWarning")
EBIT = [0.5, 0.5]


def solve_dense(objective, constraints):
    return cp.Problem(cp.Maximize(cp.real(objective)), constraints).solve(
        solver="SCS", eps=1e-7, max_iters=4000
    )


def dense_paper_program(link, rank, success):
    """Zhao et al., arXiv:2101.12190, Supplementary Note 2, with no reduction."""
    size = len(link.matrix)
    m, e = (cp.Variable((size, size), hermitian=True) for _ in range(2))
    mt, et = (cp.partial_transpose(x, link.dims, 1) for x in (m, e))
    constraints = [m >> 0, e >> 0, m + e << np.eye(size), mt + et << np.eye(size)]
    constraints += [mt + et / (rank + 1) >> 0, -mt + et / (rank - 1) >> 0]
    constraints.append(cp.real(cp.trace(link.matrix.T @ (m + e))) == success)
    return solve_dense(cp.trace(link.matrix.T @ m) / success, constraints)


@pytest.mark.parametrize("p", [0.1, 0.3, 0.5, 0.7, 0.9])
def test_loccnet_s_state_protocol_and_dejmps_meet_the_bound(states, p):
    """Closed forms of Zhao et al., arXiv:2101.12190, in random local bases."""
    links = [states.rotated(states.s_state(p)) for _ in range(2)]
    learned = (1 + np.sqrt(2 * p - p**2)) / 2, p**2 - p**3 / 2
    dejmps = (1 + p) ** 2 / (2 + 2 * p**2), (1 + p**2) / 2
    for fidelity, success in (learned, dejmps):
        assert fidelity <= fidelity_bound(links, EBIT, success).value <= fidelity + 1e-7


@pytest.mark.parametrize(
    ("copies", "success", "expected"),
    [
        (2, 0.68, 0.749412),
        (3, 0.448, 0.862132),
        (4, 0.2816, 0.934659),
        (5, 0.184, 0.970916),
        (6, 0.130304, 0.986646),
        (7, 0.087731, 0.994228),
        (8, 0.060662, 0.997082),
    ],
)
def test_isotropic_copies_at_the_success_of_the_best_clifford_protocols(states, copies, success, expected):
    """Success probabilities of Jansen et al., arXiv:2103.03669; bounds from a separate linear program."""
    bound = fidelity_bound([states.rotated(states.isotropic(0.7)) for _ in range(copies)], EBIT, success)
    assert bound.value == pytest.approx(expected, abs=1e-6)
    assert bound.method == "PPT (linear program)"


@pytest.mark.parametrize("success", [1e-3, 0.5, 1.0])
def test_one_isotropic_pair_cannot_be_improved(states, success):
    """The theorem of Linden, Massar and Popescu."""
    assert 0.7 <= fidelity_bound([states.isotropic(0.7)], EBIT, success).value <= 0.7 + 1e-8


def test_vidal_filtering_and_deterministic_conversion_of_a_pure_pair(states):
    """Vidal's theorem: certain up to success 2λ_min. At success 1 the overlap is best."""
    links = [states.rotated(states.pure(np.sqrt([0.8, 0, 0, 0.2])))]
    assert fidelity_bound(links, EBIT, 1e-3).value == 1
    assert fidelity_bound(links, EBIT, 0.4).value == 1
    assert fidelity_bound(links, EBIT, 0.45).value < 0.999
    assert fidelity_bound(links, EBIT, 1).value == pytest.approx(0.9, abs=1e-8)


def test_nielsen_majorisation_turns_an_ebit_into_any_two_qubit_state(states):
    """Nielsen's majorisation theorem."""
    assert fidelity_bound([states.bell()], [2 / 3, 1 / 3], 1).value == 1


@pytest.mark.parametrize("schmidt", [[1.0], EBIT, [2 / 3, 1 / 3], [0.2, 0.5, 0.3], [1 / 8] * 8])
def test_without_entanglement_the_largest_schmidt_coefficient_is_best(states, schmidt):
    for links in ([], [states.random(dims=(1, 4))] * 40):
        assert max(schmidt) <= fidelity_bound(links, schmidt, 0.3).value <= max(schmidt) + 1e-8


def test_rains_bound_for_k_ebits_to_a_larger_maximally_entangled_state(states):
    """Rains's bound: the fidelity is 2ᵏ/D."""
    assert fidelity_bound([states.bell()] * 3, [1 / 12] * 12, 1).value == pytest.approx(8 / 12, abs=1e-8)


@pytest.mark.parametrize(
    ("pair", "rank"),
    [
        (lambda s: [s.bell_diagonal([0.6, 0.25, 0.1, 0.05])] * 2, 2),
        (lambda s: [s.bell_diagonal([0.1, 0.7, 0.2, 0]), s.bell_diagonal([0.8, 0, 0.2, 0])], 3),
        (lambda s: [s.isotropic(0.8), s.isotropic(0.65)], 2),
        (lambda s: [s.damped(0.1, 0.4), s.isotropic(0.8)], 2),
        (lambda s: [s.damped(0, 0.5), s.damped(0.3, 0)], 4),
        (lambda s: [s.random(3), s.random(3)], 2),
    ],
    ids=["equal Bell-diagonal", "unequal Bell-diagonal", "isotropic", "mixed kinds", "damped", "generic"],
)
def test_reduced_program_equals_the_dense_one(states, pair, rank):
    links = pair(states)
    bound = fidelity_bound([states.rotated(link) for link in links], [1 / rank] * rank, 0.6)
    assert bound.value == pytest.approx(dense_paper_program(states.merged(*links), rank, 0.6), abs=2e-6)


def test_link_of_unequal_dimensions_equals_the_dense_program(states):
    link = states.random(3, dims=(2, 3))
    expected = dense_paper_program(link, 2, 0.4)
    assert fidelity_bound([link], EBIT, 0.4).value == pytest.approx(expected, abs=2e-6)


def test_non_uniform_target_equals_the_dense_instrument(states):
    link, target = states.random(), states.pure(np.sqrt([0.6, 0, 0, 0.4]))
    choi = cp.Variable((16, 16), hermitian=True)
    accepted = cp.partial_trace(choi, (4, 4), 1)
    transposed = cp.partial_transpose(cp.partial_transpose(choi, (2,) * 4, 1), (2,) * 4, 3)
    constraints = [choi >> 0, transposed >> 0, cp.real(cp.trace(link.matrix.T @ accepted)) == 0.7]
    constraints += [accepted << np.eye(4), cp.partial_transpose(accepted, (2, 2), 1) << np.eye(4)]
    expected = solve_dense(cp.trace(np.kron(link.matrix.T, target.matrix) @ choi) / 0.7, constraints)
    assert fidelity_bound([link], [0.6, 0.4], 0.7).value == pytest.approx(expected, abs=2e-6)


def test_permutation_symmetry_of_equal_copies_loses_nothing(states):
    weights = np.array([0.6, 0.25, 0.1, 0.05])
    unequal = [states.bell_diagonal(weights + k * 1e-9 * np.array([1, -1, 0, 0])) for k in range(3)]
    equal = fidelity_bound([states.bell_diagonal(weights)] * 3, EBIT, 0.3)
    assert equal.value == pytest.approx(fidelity_bound(unequal, EBIT, 0.3).value, abs=1e-7)


def test_more_copies_raise_the_bound(states):
    for link, counts in [
        (states.isotropic(0.55), (8, 16, 32)),
        (states.bell_diagonal([0.6, 0.2, 0.15, 0.05]), (4, 8)),
        (states.rotated(states.damped(0.3, 0.3)), (2, 3, 4)),
    ]:
        values = [fidelity_bound([link] * count, EBIT, 0.3).value for count in counts]
        assert (np.diff([*values, 1]) > 1e-3).all()


def test_two_extension_proves_dejmps_optimal_for_two_isotropic_pairs(states):
    """DEJMPS gives 25/34 at success 0.68, where PPT allows 0.749412."""
    bound = fidelity_bound([states.rotated(states.isotropic(0.7))] * 2, EBIT, 0.68, extension=2)
    assert 25 / 34 <= bound.value <= 25 / 34 + 1e-6
    assert bound.method == "2-extendible and PPT"


@pytest.mark.parametrize("extension", [2, 3])
def test_extension_lies_between_a_local_filter_and_ppt(states, extension):
    link = states.damped(0.2, 0.4)
    local_filter = np.kron(np.diag([0.9, 1]), np.diag([0.7, 1]))
    filtered = local_filter @ link.matrix @ local_filter
    success = np.trace(filtered)
    reached = np.trace(filtered @ states.bell().matrix) / success
    bound = fidelity_bound([link], EBIT, success, extension=extension)
    assert reached <= bound.value <= fidelity_bound([link], EBIT, success).value
