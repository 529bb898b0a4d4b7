"""Measurement trees from random starts, scored by the engine and by lightning."""

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.compiler.resources import resources
from penny_locc.learn.measurements import trees
from penny_locc.learn.measurements.circuits import protocol_of
from penny_locc.learn.measurements.ensemble import ensemble_of
from penny_locc.learn.measurements.search import covers, propose
from penny_locc.learn.measurements.training import TreeTrainer
from penny_locc.learn.options import LearnOptions
from penny_locc.tasks import read_task
from tests.samples import AB, ABC, network, random_state

SPARE = network({party: {"ancillas": 1} for party in AB})
TRINE = locc.Discriminate(AB, "trine")
BELL = ["phi+", "phi-", "psi+", "psi-"]
ONE_WAY_TRINE = 0.5 + np.sqrt(3) / 4


def best(net, task, notes=None, confirm=True, effort=0.1, **options):
    options = LearnOptions(effort=effort, **options)
    *_, protocol = propose(net, task, options, note=([] if notes is None else notes).append)
    score = locc.evaluate(protocol, net, task)
    assert score.success_probability >= task.min_success - 1e-9
    assert resources(protocol, task.cases(net)[0]).rounds <= options.rounds
    if confirm:
        check = locc.confirm(protocol, net, task)
        assert (check.value, check.success_probability) == pytest.approx(
            (score.value, score.success_probability)
        )
    return score


def pure_pair(overlap):
    first, second = unitary_group.rvs(4, random_state=1)[:2]
    return [first, overlap * first + np.sqrt(1 - overlap**2) * second]


def random_problem(rng, seed):
    """Qubits and qutrits, with and without ancillas, a link, a third party and one-way channels."""
    parties, dimension = (ABC, [2, 2, 2]) if seed % 3 == 0 else (AB, [3, 2 + seed % 2])
    size = int(np.prod(dimension))
    columns = rng.normal(size=(3, size, 2)) + 1j * rng.normal(size=(3, size, 2))
    matrices = [own @ own.conj().T / np.linalg.norm(own) ** 2 for own in columns]
    states = [{"matrix": matrix, "dimension": dimension} for matrix in matrices]
    links = [{"between": AB[::-1], "matrix": random_state(rng, 2)}] if seed % 3 == 0 else []
    channels = [{"from": "alice", "to": "bob"}] if seed % 4 == 1 else "all"
    net = network(
        {p: {"ancillas": int(rng.integers(2))} for p in parties}, links, classical_channels=channels
    )
    objective, success = ["identify", "exclude"][seed % 2], [1, 1, 0.6][seed // 2 % 3]
    return net, locc.Discriminate(parties, states, [0.5, 0.3, 0.2], objective=objective, min_success=success)


@pytest.mark.filterwarnings("ignore::penny_locc.errors.LoccWarning")
@pytest.mark.parametrize("seed", range(12))
def test_any_tree_becomes_a_protocol_of_the_same_value(seed):
    rng = np.random.default_rng(seed)
    net, task = random_problem(rng, seed)
    ensemble = ensemble_of(net, task)
    limited = frozenset(k for k, own in enumerate(ensemble.registers) if own.is_full and not own.ancilla)
    shape = trees.random_shape(ensemble, limited, seed % 4, 7, rng)
    tree, answers = TreeTrainer(ensemble).explore(trees.random_tree(shape, ensemble, rng), [0.1])
    score = locc.evaluate(protocol_of(tree, answers, ensemble, task.parties[-1]), net, task)
    assert (score.value, score.success_probability) == pytest.approx(
        (answers.value, answers.success), abs=1e-9
    )


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_the_gradient_matches_differences(seed, monkeypatch):
    def check(loss, numbers, **_):
        direction = 1e-6 * np.random.default_rng(0).normal(size=len(numbers))
        difference = (loss(numbers + direction)[0] - loss(numbers - direction)[0]) / 2
        assert loss(numbers)[1] @ direction == pytest.approx(difference, rel=1e-4)
        raise StopIteration

    monkeypatch.setattr("penny_locc.learn.isometries.minimize", check)
    rng = np.random.default_rng(seed)
    ensemble = ensemble_of(*random_problem(rng, seed))
    tree = trees.random_tree(trees.random_shape(ensemble, frozenset(), 2, 9, rng), ensemble, rng)
    with pytest.raises(StopIteration):
        TreeTrainer(ensemble).explore(tree, [0.1])


def test_rounds_ancillas_and_effort_never_hurt():
    """One-way LOCC is from Chitambar and Hsieh, arXiv:1304.1555."""
    values = [best(SPARE, TRINE, rounds=rounds, confirm=False, effort=0.1).value for rounds in (0, 1)]
    assert values[0] < values[1] == pytest.approx(ONE_WAY_TRINE, abs=1e-8)
    assert best(SPARE, TRINE, rounds=0, effort=0.25, confirm=False).value >= values[0] - 1e-9
    notes = []
    assert best(network(AB), TRINE, notes).value < values[1] - 0.03
    assert "0.933013" in notes[0] and "ancillas: 1" in notes[0]


def test_three_rounds_on_the_trine():
    """0.943899 is from a separate search."""
    assert 0.9438 < best(SPARE, TRINE, rounds=3, effort=0.25).value < 0.5 + np.sqrt(2) / 3


def test_one_way_on_the_domino_states_takes_eight_outcomes_from_one_ancilla():
    """The value is from a separate search."""
    assert best(SPARE, locc.Discriminate(AB, "domino")).value == pytest.approx(0.835741, abs=1e-6)


def test_exclusion_meets_its_bound():
    kets = [np.array([1, 0]), np.array([1, 1]) / np.sqrt(2)]
    task = locc.Discriminate(AB, [np.kron(a, b) for a in kets for b in kets], objective="exclude")
    assert best(SPARE, task, rounds=0).value == pytest.approx(1 - np.sin(np.pi / 8) ** 4, abs=1e-8)
    assert locc.bound(SPARE, task).value == pytest.approx(1 - np.sin(np.pi / 8) ** 4, abs=1e-7)


def test_two_pure_states_are_told_apart_without_error_as_often_as_globally():
    """Chen and Yang: with probability 1 − |⟨a|b⟩|, though less is asked for."""
    score = best(SPARE, locc.Discriminate(AB, pure_pair(0.6), min_success=0.1))
    assert (score.value, score.success_probability) == (
        pytest.approx(1, abs=1e-8),
        pytest.approx(0.4, abs=5e-3),
    )


def test_a_given_protocol_declines_on_its_least_sure_outcomes():
    def measure(net):
        qml.measure(net.wires("alice")[0])

    states = [[1, 0, 0, 0], [0.6, 0, 0.8, 0]]
    for asked, value, success in [(0.1, 1, 0.32), (0.66, (0.32 + 0.25) / 0.66, 0.66), (1, 0.82, 1)]:
        score = locc.evaluate(measure, network(AB), locc.Discriminate(AB, states, min_success=asked))
        assert (score.value, score.success_probability) == pytest.approx((value, success))


def test_a_memory_with_no_room_keeps_the_ancilla_and_the_link_out():
    small = {party: {"ancillas": 1, "memory": 1} for party in AB}
    assert best(network(small), TRINE).value == pytest.approx(best(network(AB), TRINE, confirm=False).value)
    net, task, notes = network(small, [{"between": AB, "state": "bell"}]), locc.Discriminate(AB, BELL), []
    assert best(net, task, notes, rounds=0).value == pytest.approx(0.5)
    assert "leaves out 1" in notes[0] and not covers(net, task, LearnOptions())


def test_copies_beyond_one_tree_are_measured_alike_as_far_as_the_memory_holds_them(monkeypatch):
    """A majority of three guesses that are each right with probability 0.9."""
    monkeypatch.setattr("penny_locc.learn.budget.MAX_MEASURED_QUBITS_EACH", 1)
    net = network({party: {"memory": 3} for party in AB})
    task = locc.Discriminate(AB, [[1, 0, 0, 0], [0.6, 0.8, 0, 0]], copies=5)
    assert best(net, task).value == pytest.approx(0.9**3 + 3 * 0.9**2 * 0.1, abs=1e-6)


def test_a_party_that_cannot_be_heard_is_traced_out():
    net = network(AB, classical_channels=[{"from": "bob", "to": "alice"}])
    assert best(net, locc.Discriminate(AB, [[1, 0, 0, 0], [0, 0, 0.6, 0.8]])).value == pytest.approx(0.9)
    assert best(net, locc.Discriminate(AB, [[1, 0, 0, 0], [0, 0, 1, 0]], [0.3, 0.7])).value == pytest.approx(
        0.7
    )


def test_a_helper_swaps_a_link_that_tells_the_bell_states_apart():
    links = [{"between": [end, "carol"], "state": "bell"} for end in AB]
    assert best(network(ABC, links), locc.Discriminate(AB, BELL), rounds=0, effort=1).value > 1 - 1e-8


def test_only_perfect_hardware_is_covered():
    assert covers(SPARE, TRINE, LearnOptions())
    assert not covers(SPARE, TRINE, LearnOptions(ansatz="layered"))
    noisy = network({party: {"ancillas": 1, "readout_error": 0.01} for party in AB})
    assert not covers(noisy, TRINE, LearnOptions())
    proposals = propose(noisy, TRINE, LearnOptions(effort=0.1))
    assert 0.9 < max(locc.evaluate(protocol, noisy, TRINE).value for protocol in proposals) < ONE_WAY_TRINE


def test_the_new_fields_are_written_only_when_set_and_are_checked():
    assert set(locc.Discriminate(AB, BELL).to_dict()) == {"kind", "between", "states", "priors", "copies"}
    task = locc.Discriminate(AB, "tiles", objective="exclude", min_success=0.5)
    assert read_task(task.to_dict()).to_dict() == task.to_dict()
    for fields, message in [({"objective": "exlude"}, "exclude"), ({"min_success": 0}, "too small")]:
        with pytest.raises(locc.InputError, match=message):
            locc.Discriminate(AB, BELL, **fields)
    with pytest.raises(locc.InputError, match="same number"):
        locc.Discriminate(AB, [np.eye(9)[0], np.eye(16)[0]])
