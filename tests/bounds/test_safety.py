"""Weak duality under bad solvers, and the refusal of bad or oversized input."""

import cvxpy as cp
import numpy as np
import pytest

from penny_locc.bounds import (
    Bipartite,
    channel_bound,
    choi_fidelity_bound,
    diamond_distance,
    discrimination_bound,
    fidelity_bound,
    global_discrimination,
)
from penny_locc.bounds.programs import limits, solver
from penny_locc.bounds.symmetry import bell, links, phases
from penny_locc.errors import InputError, LoccWarning, TooLargeError

pytestmark = pytest.mark.filterwarnings("ignore::penny_locc.errors.LoccWarning")
EBIT = [0.5, 0.5]


def excesses(states):
    """Each kind of bound, minus a value that LOCC reaches; the sources are in the other test files."""
    inputs, target = states.sphere(30), states.isotropic(0.9).matrix
    noisy = (0.9 - 0.1 / 3) * inputs + 0.2 / 3 * np.eye(2)
    # Teleportation through the link shrinks the Bloch vector to 0.6; the target's has length 13/15.
    teleported = (1 + 0.6 * 13 / 15 + np.sqrt((1 - 0.6**2) * (1 - (13 / 15) ** 2))) / 2
    link, bells = states.isotropic(0.7), [states.bell(index) for index in range(3)]
    return np.array(
        [
            fidelity_bound([states.rotated(states.s_state(0.5))] * 2, EBIT, 3 / 16).value - (2 + 3**0.5) / 4,
            fidelity_bound([link], EBIT, 0.01).value - 0.7,
            fidelity_bound([link], EBIT, 0.5, extension=2).value - 0.7,
            discrimination_bound(bells, [1 / 3] * 3).value - 2 / 3,
            channel_bound([link], inputs, noisy, np.full(30, 1 / 30)).value - teleported,
            choi_fidelity_bound([link], target).value - (0.63**0.5 + 0.03**0.5) ** 2,
            diamond_distance(link.matrix, target) - 0.2,
        ]
    )


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-4])
@pytest.mark.parametrize("name", ["SCS", "CLARABEL"])
def test_a_loose_solver_never_puts_a_bound_below_the_truth(states, monkeypatch, name, tolerance):
    keys = ("eps_abs", "eps_rel") if name == "SCS" else ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    monkeypatch.setattr(
        limits, "solver_plan", lambda *_: [{"solver": name, **dict.fromkeys(keys, tolerance)}]
    )
    excess = excesses(states)
    assert (excess >= 0).all()
    assert excess.max() > 1e-6


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_corrupted_multipliers_never_put_a_bound_below_the_truth(states, monkeypatch, noise):
    honest = solver.Model.multipliers

    def corrupted(model):
        return [(1 - noise) * z + noise * states.rng.normal(size=len(z)) for z in honest(model)]

    monkeypatch.setattr(solver.Model, "multipliers", corrupted)
    monkeypatch.setattr(solver, "TIGHT_GAP", np.inf)
    assert (excesses(states) >= 0).all()


def test_the_same_cases_are_tight_with_the_real_solvers(states):
    excess = excesses(states)
    assert (excess >= 0).all()
    assert (excess <= 2e-7).all()


def test_a_failed_solver_gives_the_trivial_bound_and_a_warning(states, monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.warns(LoccWarning, match="did not converge"):
        assert fidelity_bound([states.isotropic(0.7)], EBIT, 0.5).value == 1


def test_treating_a_state_as_more_symmetric_than_it_is_is_paid_for(states, monkeypatch):
    nearly = [Bipartite(0.999 * states.isotropic(0.7).matrix + 0.001 * states.random().matrix, (2, 2))]
    nearly += [states.bell_diagonal([0.7, 0.102, 0.1, 0.098])]
    nearly += [Bipartite(0.999 * states.s_state(0.6).matrix + 0.001 * states.random().matrix, (2, 2))]
    cases = [[nearly[0]], [nearly[2]], [nearly[1], states.isotropic(0.701)]]
    exact = [fidelity_bound(case, EBIT, 0.3).value for case in cases]
    for module in (bell, links, phases):
        monkeypatch.setattr(module, "NEGLIGIBLE", 5e-3)
    for case, value in zip(cases, exact, strict=True):
        assert value + 1e-5 < fidelity_bound(case, EBIT, 0.3).value < 1


@pytest.mark.parametrize(
    "call",
    [
        lambda s: fidelity_bound([s.random()] * 4, EBIT, 0.5),
        lambda s: fidelity_bound([s.s_state(0.5)] * 60, EBIT, 0.5),
        lambda s: fidelity_bound([s.isotropic(0.6 + k / 200) for k in range(40)], EBIT, 0.5),
        lambda s: fidelity_bound([s.bell_diagonal([0.6, 0.2, 0.15, 0.05])] * 40, EBIT, 0.5),
        lambda s: fidelity_bound([s.isotropic(0.7)] * 200, EBIT, 0.5),
        lambda s: fidelity_bound([s.isotropic(0.7)] * 4, EBIT, 0.5, extension=2),
        lambda s: fidelity_bound([s.isotropic(0.7)], EBIT, 0.5, extension=10**9),
        lambda s: discrimination_bound([s.random(), s.random()], EBIT, copies=10**9),
        lambda s: global_discrimination([s.random().matrix] * 2, EBIT, copies=40),
        lambda s: choi_fidelity_bound([s.random()] * 3, s.bell().matrix),
    ],
)
def test_oversized_programs_are_refused(states, call):
    with pytest.raises(TooLargeError, match="out of reach"):
        call(states)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: fidelity_bound([], EBIT, 0), "success"),
        (lambda s: fidelity_bound([], EBIT, float("nan")), "success"),
        (lambda s: fidelity_bound([], [0.7, 0.7], 0.5), "schmidt"),
        (lambda s: fidelity_bound([], EBIT, 0.5, extension=0), "extension"),
        (lambda s: fidelity_bound([Bipartite(np.eye(4), (2, 2))], EBIT, 0.5), "trace 1"),
        (lambda s: fidelity_bound([Bipartite(np.eye(4) / 4, (2, 4))], EBIT, 0.5), "shape"),
        (lambda s: fidelity_bound([Bipartite(np.full((4, 4), np.nan), (2, 2))], EBIT, 0.5), "NaN"),
        (lambda s: discrimination_bound([s.bell(), s.random(dims=(1, 4))], EBIT), "same dims"),
        (lambda s: discrimination_bound([s.bell()], EBIT), "priors"),
        (lambda s: global_discrimination([np.diag([1.5, -0.5])] * 2, EBIT), "positive"),
        (lambda s: channel_bound([], s.sphere(2), s.sphere(3), np.array(EBIT)), "targets"),
    ],
)
def test_bad_input_is_named(states, call, message):
    with pytest.raises(InputError, match=message):
        call(states)
