from functools import reduce

import cvxpy as cp
import numpy as np
import pytest

from penny_locc.bounds import discrimination_bound, global_discrimination

pytestmark = pytest.mark.filterwarnings("error::penny_locc.errors.LoccWarning")


def equal(count):
    return [1 / count] * count


def trine():
    return [np.array([np.cos(angle), np.sin(angle)]) for angle in 2 * np.pi / 3 * np.arange(3)]


@pytest.mark.parametrize(
    ("gamma", "ppt", "helstrom"),
    [(0, 1, 1), (0.2, 0.953038, 0.992769), (0.5, 0.899073, 0.957785), (0.8, 0.868024, 0.900555)],
)
def test_loccnet_bell_state_against_a_damped_one(states, gamma, ppt, helstrom):
    """The task and the protocol's value are from arXiv:2101.12190; the bounds from a separate dense SDP."""
    pair = [states.bell(0), states.damped(gamma, gamma, index=2)]
    bound = discrimination_bound(pair, equal(2)).value
    assert bound == pytest.approx(ppt, abs=1e-6)
    assert bound >= 0.5 + np.sqrt((2 - 2 * gamma + gamma**2) / 8)
    assert global_discrimination([s.matrix for s in pair], equal(2)) == pytest.approx(helstrom, abs=1e-6)


@pytest.mark.parametrize("count", [3, 4])
def test_k_bell_states_are_told_apart_with_probability_two_over_k(states, count):
    """Values from Cosentino's thesis. A second copy settles it: one is measured in Z and one in X."""
    bells = [states.bell(index) for index in range(count)]
    assert 2 / count <= discrimination_bound(bells, equal(count)).value <= 2 / count + 1e-8
    assert discrimination_bound(bells, equal(count), copies=2).value == 1


def test_four_bell_states_with_a_partly_entangled_resource(states):
    """Cosentino's thesis: (1 + √(1 − ε²))/2, here with ε = 1/2."""
    resource = states.rotated(states.pure(np.sqrt([0.75, 0, 0, 0.25])))
    bound = discrimination_bound([states.bell(index) for index in range(4)], equal(4), [resource])
    assert bound.value == pytest.approx(0.5 + np.sqrt(3) / 4, abs=1e-7)


def test_yu_duan_ying_states_give_seven_eighths_under_ppt_and_three_quarters_when_extended(states):
    """Values from Cosentino's thesis."""
    assert 7 / 8 <= discrimination_bound(states.yu_duan_ying(), equal(4)).value <= 7 / 8 + 1e-8
    assert 3 / 4 <= discrimination_bound(states.yu_duan_ying(), equal(4), extension=2).value <= 3 / 4 + 1e-6


@pytest.mark.parametrize("extension", [1, 2, 3])
def test_double_trine_has_a_separable_optimal_measurement(states, extension):
    """Chitambar and Hsieh, arXiv:1304.1555: ½ + √2/3 = 0.971405, so no extension may go below it."""
    ensemble = [states.pure(np.kron(vector, vector)) for vector in trine()]
    optimum = 0.5 + np.sqrt(2) / 3
    assert optimum <= discrimination_bound(ensemble, equal(3), extension=extension).value <= optimum + 1e-7


def test_global_measurement_of_one_and_two_trine_copies():
    ensemble = [np.outer(vector, vector) for vector in trine()]
    assert global_discrimination(ensemble, equal(3)) == pytest.approx(2 / 3, abs=1e-8)
    assert global_discrimination(ensemble, equal(3), copies=2) == pytest.approx(0.971405, abs=1e-6)


@pytest.mark.parametrize("copies", [1, 3, 60])
def test_helstrom_formula_for_two_pure_states(states, copies):
    """Helstrom's formula: ½ (1 + √(1 − 4 p q |⟨a|b⟩|²ⁿ))."""
    pair = [states.pure(v).matrix for v in ([1, 0, 0, 0], [np.sqrt(0.98), 0, 1j * np.sqrt(0.02), 0])]
    expected = (1 + np.sqrt(1 - 4 * 0.3 * 0.7 * 0.98**copies)) / 2
    assert expected <= global_discrimination(pair, [0.3, 0.7], copies=copies) <= expected + 1e-10


def test_helstrom_on_the_joint_support_equals_the_dense_formula(states):
    pair = [states.random(rank).matrix for rank in (2, 3)]
    first, second = (reduce(np.kron, [state] * 3) for state in pair)
    expected = (1 + np.abs(np.linalg.eigvalsh(0.4 * first - 0.6 * second)).sum()) / 2
    assert global_discrimination(pair, [0.4, 0.6], copies=3) == pytest.approx(expected, abs=1e-10)


def test_two_pure_states_are_locally_as_distinguishable_as_globally(states):
    pair = [states.random(1), states.random(1)]
    expected = global_discrimination([s.matrix for s in pair], [0.35, 0.65])
    assert discrimination_bound(pair, [0.35, 0.65]).value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("helped", [False, True])
def test_reduced_program_equals_the_dense_one(states, helped):
    priors, link = [0.5, 0.3, 0.2], states.isotropic(0.8)
    if helped:
        ensemble = [states.random() for _ in priors]
        bound = discrimination_bound(ensemble, priors, [link])
    else:
        ensemble = [states.isotropic(0.7), states.damped(0.4, 0.1, index=2), states.s_state(0.5)]
        bound = discrimination_bound(ensemble, priors, copies=2)
    whole = [states.merged(state, link if helped else state).matrix for state in ensemble]
    povm = [cp.Variable((16, 16), hermitian=True) for _ in priors]
    constraints = [sum(povm) == np.eye(16), *(m >> 0 for m in povm)]
    constraints += [cp.partial_transpose(m, (4, 4), 1) >> 0 for m in povm]
    probability = sum(p * cp.real(cp.trace(m @ rho)) for p, m, rho in zip(priors, povm, whole, strict=True))
    expected = cp.Problem(cp.Maximize(probability), constraints).solve(solver="SCS", eps=1e-7, max_iters=4000)
    assert bound.value == pytest.approx(expected, abs=2e-6)


def test_excluding_one_of_four_product_states_needs_an_entangled_measurement(states):
    """Pusey, Barrett and Rudolph exclude one without error. Local measurements err with sin⁴(π/8)."""
    kets = [np.array([1, 0]), np.array([1, 1]) / np.sqrt(2)]
    ensemble = [states.pure(np.kron(a, b)) for a in kets for b in kets]
    local = 1 - np.sin(np.pi / 8) ** 4
    assert local <= discrimination_bound(ensemble, equal(4), exclude=True).value <= local + 1e-7
    assert global_discrimination([state.matrix for state in ensemble], equal(4), exclude=True) > 1 - 1e-9


@pytest.mark.parametrize("success", [0.01, 0.4, 0.5, 0.7, 0.95])
def test_two_pure_states_with_an_inconclusive_outcome(states, success):
    """Chefles and Barnett's trade-off. There is no error up to the success 1 − |⟨a|b⟩|."""
    first, second = states.unitary(4)[:2]
    pair = [states.pure(first), states.pure(0.6 * first + 0.8 * second)]
    expected = 1 if success <= 0.4 else (1 + np.sqrt(0.4 * (2 * success - 0.4)) / success) / 2
    overall = global_discrimination([state.matrix for state in pair], equal(2), success=success)
    for value in (overall, discrimination_bound(pair, equal(2), success=success).value):
        assert expected <= value <= expected + 1e-6
