"""Objectives, tasks and strategies written outside the package."""

import json
import subprocess
import sys
from itertools import product

import jax.numpy as jnp
import numpy as np
import pytest

import penny_locc as locc
from tests.samples import AB, pairs

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
TWO_PAIRS = pairs(2, "isotropic", fidelity=0.85)
DEJMPS = (0.85**2 + 0.05**2) / (0.9**2 + 0.1**2)
QUICK = {"effort": 0.1}


def chsh(state):
    """With settings that suit a rotated pair, so that the best protocol for the fidelity scores 0."""
    return jnp.trace(state @ (np.kron(X, Z) - np.kron(Z, X))).real * np.sqrt(2)


def concurrence(state):
    flip = np.kron(Y, Y)
    roots = jnp.sqrt(jnp.abs(jnp.linalg.eigvals(state @ flip @ state.conj() @ flip)))
    return 2 * roots.max() - roots.sum()


class Doubled(locc.Distill):
    def weighted_values(self, joint, softness=0.0):
        weighted, probability = super().weighted_values(joint)
        return 2 * weighted, probability


def test_a_linear_objective_above_one_is_learned_in_its_own_basis():
    result = locc.solve(pairs(1, "isotropic", p=0.8), locc.Distill(AB, objective=chsh), learn=QUICK)
    assert result.value == pytest.approx(2 * np.sqrt(2) * 0.8, abs=1e-7) == result.device.value
    assert (result.value_name, result.bound, result.optimal) == ("chsh", None, False)
    assert "chsh is your own task, for which no bound is known" in " ".join(result.notes)


def test_a_nonlinear_objective_is_learned_and_sampled():
    task = locc.Distill(AB, objective=concurrence, min_success=0.5)
    result = locc.solve(TWO_PAIRS, task, learn=QUICK, shots=4000)
    assert result.baselines["dejmps"].value == pytest.approx(2 * DEJMPS - 1)
    assert result.value >= 2 * DEJMPS - 1 - 1e-9
    assert abs(result.device.value - result.value) < 5 * result.device.stderr


@pytest.mark.parametrize(
    ("task", "value"), [(Doubled(AB), 2 * DEJMPS), (locc.Distill(AB, objective=concurrence), 2 * DEJMPS - 1)]
)
def test_a_protocol_is_scored_again_only_with_its_own_task(task, value, tmp_path):
    result = locc.solve(TWO_PAIRS, task, "dejmps")
    protocol = locc.Result.from_dict(json.loads(json.dumps(result.to_dict()))).protocol
    assert result.value == pytest.approx(value) == locc.evaluate(protocol, task=task).value
    for score, given in product((locc.evaluate, locc.confirm), (protocol, result.protocol)):
        with pytest.raises(locc.InputError, match="whose code is not saved"):
            score(given)
    assert "Distil 2 pairs" in locc.draw(protocol)
    locc.export(protocol, tmp_path)
    printed = subprocess.check_output([sys.executable, tmp_path / "run_protocol.py"], text=True)
    assert "success probability: 0.8" in printed and "fidelity" not in printed


def test_a_subclass_that_only_sets_fields_is_saved_as_its_parent():
    class Ours(locc.Distill):
        def __init__(self):
            super().__init__(AB, min_success=0.5)

    assert Ours().to_dict() == locc.Distill(AB, min_success=0.5).to_dict()


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda state: state[0], "one real number"),
        (lambda state: jnp.log(-state[0, 0].real), "Check its roots"),
        (lambda state: float(np.real(state[0, 0])), "JAX must be able"),
    ],
)
def test_an_unusable_objective_is_refused(objective, message):
    with pytest.raises(locc.InputError, match=message):
        locc.solve(pairs(1, "bell"), locc.Distill(AB, objective=objective), learn=QUICK)


def test_strategies_are_chosen_by_name_or_instance_and_give_an_account():
    class Nonlocal(locc.Strategy):
        def propose(self, search):
            assert search.submit("no_such_name") is None
            assert search.submit("dejmps").value == pytest.approx(DEJMPS)

    options = {"textbook": False}
    result = locc.solve(TWO_PAIRS, locc.Distill(AB), strategies=["measurements", Nonlocal()], learn=options)
    assert result.value == pytest.approx(DEJMPS)
    assert [line.partition(":")[0] for line in result.searches] == [
        "Skipped trees of measurements",
        "Nonlocal proposed 1 protocol.",
        "Skipped 1 more protocol of Nonlocal",
    ]
    for strategies, message in ((["gradeint"], "gradient"), ([Nonlocal], "instance"), ("circuits", "list")):
        with pytest.raises(locc.InputError, match=message):
            locc.solve(TWO_PAIRS, locc.Distill(AB), strategies=strategies)
