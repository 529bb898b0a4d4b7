"""The search over Clifford circuits and codes, against published values and independent scores."""

import numpy as np
import pytest

import penny_locc as locc
from penny_locc.learn import Search
from penny_locc.learn.clifford.proposals import CliffordCircuits
from penny_locc.learn.options import LearnOptions
from penny_locc.reading.notes import ignore
from tests import dense
from tests.samples import AB, PHI, confirmed, figures, isotropic, network, noisy, noisy_pairs, pairs, search


def archive_of(net, task, **options):
    """All that the circuit search alone proposes."""
    own = Search(net, task, LearnOptions(**options), {}, ignore, map)
    CliffordCircuits().propose(own.context)
    return own.archive


def best(archive, links, least=0.001):
    entry = archive.best(least, lambda entry: entry.links <= links)
    return entry.value, entry.success, entry.gates


def test_the_best_clifford_protocols_of_two_to_nine_pairs_with_short_circuits():
    """Up to 8, the optima of Jansen et al. (arXiv:2103.03669)."""
    archive = archive_of(pairs(9, "isotropic", fidelity=0.7), locc.Distill(AB))
    values = [0.735294, 0.785714, 0.863636, 0.919130, 0.926326, 0.945287, 0.956448, 0.967187]
    for n, expected in enumerate(values, 2):
        value, _, gates = best(archive, n)
        assert value == pytest.approx(expected, abs=1e-6)
        assert gates <= 2 * 3 * n


def test_syndromes_are_corrected_where_success_must_be_likely():
    archive = archive_of(pairs(8, "isotropic", fidelity=0.9), locc.Distill(AB))
    for n, least, expected in (
        (5, 1, 0.920492),
        (3, 0.75, 0.956522),
        (5, 0.75, 0.962819),
        (8, 0.75, 0.983498),
    ):
        assert archive.estimate_within(least, n) > expected - 1e-6
    answer = archive.answer(0.75)
    assert answer.value > 0.983498 and answer.success >= 0.75
    assert archive.costs(answer)[0] <= 2 * 3 * 8


@pytest.mark.parametrize(("n", "k", "value"), [(4, 2, 0.974712), (6, 2, 0.991052), (6, 4, 0.935941)])
def test_several_outputs(n, k, value):
    result = locc.solve(pairs(n, "isotropic", fidelity=0.9), locc.Distill(AB, outputs=k), device=None)
    limit = locc.bound(pairs(n, "isotropic", fidelity=0.9), locc.Distill(AB, outputs=k))
    assert value - 1e-6 < result.value <= limit.value + 1e-8
    assert len(result.protocol.outputs) == 2 * k
    assert confirmed(result)


@pytest.mark.parametrize(("memory", "errors"), [(3, (0.019473, 0.015460)), (4, (0.019271, 0.010697))])
def test_noisy_gates_meet_the_published_circuits(memory, errors):
    """Krastanov, Albert and Jiang, arXiv:1712.09762."""
    archive = archive_of(noisy_pairs(5, memory=memory), locc.Distill(AB))
    assert 1 - best(archive, 4, 0.58)[0] < errors[0] + 1e-6
    assert 1 - best(archive, 5, 0.49)[0] < errors[1] + 1e-6


@pytest.mark.parametrize(
    "hardware",
    [noisy(0.02), noisy(0.01, memory=2), noisy(0.005, memory=3, t2=0.1), {"t2": 0.05}],
    ids=["noisy", "small memory", "dephasing memory", "dephasing"],
)
def test_the_searchs_own_scores_are_the_engines(hardware):
    rng = np.random.default_rng(len(str(hardware)))
    weights = [
        np.roll([good, *(1 - good) * rng.dirichlet([1] * 3)], k) for k, good in enumerate([0.9, 0.85] * 2)
    ]
    links = [{"between": AB, "state": "bell_diagonal", "weights": own, "time": 1e-3} for own in weights]
    archive = archive_of(network(dict.fromkeys(AB, hardware), links), locc.Distill(AB), effort=0.05)
    assert len(archive.entries) > 3
    for entry in archive.entries[-8:]:
        estimate = entry.value, entry.success
        assert archive.score(entry)
        assert (entry.value, entry.success) == pytest.approx(estimate, abs=1e-9)


def test_five_pairs_that_always_succeed_agree_with_the_dense_simulator():
    net = pairs(5, "isotropic", fidelity=0.9)
    result = search(net, locc.Distill(AB, min_success=1), effort=0.2, restarts=1, textbook=False)
    assert figures(result) == pytest.approx((0.920492, 1), abs=1e-6)
    assert figures(result) == pytest.approx(
        dense.fidelity(net, result.protocol, result.protocol.outputs, PHI)
    )
    assert max(result.resources.two_qubit_gates.values()) <= 15


def test_a_coupling_map_is_kept_to_without_swaps():
    line = noisy_pairs(4, memory=3, coupling=[[0, 1], [1, 2]])
    result = search(line, locc.Distill(AB), effort=0.2, textbook=False)
    assert result.value > locc.evaluate("double_selection", noisy_pairs(3), locc.Distill(AB)).value
    assert max(result.resources.two_qubit_gates.values()) < 7  # one routed gate costs 7


def test_a_link_that_does_not_help_stays_unused():
    links = [{"between": AB, **isotropic(fidelity)} for fidelity in (0.3, 0.9, 0.9)]
    result = search(network(dict.fromkeys(AB, noisy(0.01)), links), locc.Distill(AB), effort=0.1)
    assert (1 - result.value, result.resources.links_used) == (pytest.approx(0.083403, abs=1e-6), 2)


def test_sixteen_pairs_run_on_six_qubits_of_lightning():
    result = locc.solve(noisy_pairs(16, memory=3), locc.Distill(AB), learn={"effort": 0.03}, bound=False)
    assert result.value > result.baselines["stringent"].value
    assert (result.device.name, result.device.qubits) == ("lightning.qubit", 6)
    assert abs(result.device.value - result.value) < 5 * result.device.stderr
