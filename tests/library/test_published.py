"""Named circuits for noisy gates, and codes, against their published scores."""

import numpy as np
import pytest

import penny_locc as locc
from tests import dense
from tests.samples import AB, PHI, figures, noisy_pairs, pairs


@pytest.mark.parametrize(
    ("name", "copies", "error", "success"),
    [
        ("dejmps", 2, 0.083403, 0.8535),
        ("double_selection", 3, 0.051347, 0.7176),
        ("expedient", 5, 0.019500, 0.5250),
        ("stringent", 13, 0.009458, 0.1694),
    ],
)
def test_circuits_for_noisy_gates_in_three_qubits(name, copies, error, success):
    """As Krastanov, Albert and Jiang score them (arXiv:1712.09762)."""
    found = locc.evaluate(name, noisy_pairs(copies, memory=3), locc.Distill(AB))
    assert 1 - found.value == pytest.approx(error, abs=1e-6)
    assert found.success_probability == pytest.approx(success, abs=1e-4)


@pytest.mark.parametrize("good", [0.7, 0.9, 0.99])
def test_the_five_qubit_code_follows_the_weights_of_the_errors_that_it_corrects(good):
    bad = (1 - good) / 3
    counts = {0: 1, 1: 15, 3: 60, 4: 135, 5: 45}
    expected = sum(count * bad**weight * good ** (5 - weight) for weight, count in counts.items())
    found = locc.evaluate("five_qubit_code", pairs(5, "isotropic", fidelity=good), locc.Swap(AB))
    assert figures(found) == pytest.approx((expected, 1), abs=1e-12)


@pytest.mark.parametrize("good", [0.7, 0.9])
def test_the_422_code_follows_its_weight_enumerators(good):
    bad = (1 - good) / 3
    success = good**4 + 18 * good**2 * bad**2 + 24 * good * bad**3 + 21 * bad**4
    net = pairs(4, "isotropic", fidelity=good)
    result = locc.solve(net, locc.Distill(AB, outputs=2), "code_422", device=None)
    assert figures(result) == pytest.approx(((good**4 + 3 * bad**4) / success, success), abs=1e-12)
    assert result.value <= locc.bound(net, locc.Distill(AB, outputs=2, min_success=success)).value < 1
    outputs = [result.protocol.outputs[k] for k in (0, 2, 1, 3)]
    assert figures(result) == pytest.approx(dense.fidelity(net, result.protocol, outputs, np.kron(PHI, PHI)))


@pytest.mark.parametrize(
    "link", [{"state": "s_state", "p": 0.7}, {"state": "bell_diagonal", "weights": [0.85, 0, 0.15, 0]}]
)
def test_bbpssw_twirls_so_that_only_the_fidelity_matters(link):
    found = locc.evaluate("bbpssw", pairs(2, **link), locc.Distill(AB))
    assert figures(found) == pytest.approx((0.884146, 0.82), abs=1e-6)
