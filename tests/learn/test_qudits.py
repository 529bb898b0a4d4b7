"""Qudit targets, learned from random starts."""

import numpy as np
import pytest

import penny_locc as locc
from tests.samples import AB, pairs


def test_two_qutrit_pairs_reach_the_generalised_xor():
    """Alber et al., quant-ph/0102035."""
    task = locc.Distill(AB, {"state": "bell", "dimension": 3}, min_success=0.6)
    options = {"textbook": False, "rounds": 0, "restarts": 8}
    result = locc.solve(pairs(2, "isotropic", dimension=3, fidelity=0.7), task, learn=options)
    assert 0.787319 - 1e-4 < result.value < result.bound < 0.85
    assert result.device.value == pytest.approx(result.value, abs=1e-8)


def test_a_pure_state_is_converted_with_vidals_probability():
    def schmidt(*weights):
        return np.diag(np.sqrt(weights)).ravel()

    net = pairs(1, "vector", {"alice": {"ancillas": 2}, "bob": None}, vector=schmidt(0.4, 0.4, 0.1, 0.1))
    target = {"state": "vector", "vector": schmidt(0.5, 0.25, 0.25)}
    result = locc.solve(net, locc.Distill(AB, target, min_success=0.8), learn={"textbook": False})
    assert result.value > 1 - 1e-4 and result.success_probability > 0.8 - 1e-9
    assert result.device.value == pytest.approx(result.value, abs=1e-8)
