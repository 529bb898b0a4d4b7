"""What tasks accept, refuse and bound."""

import numpy as np
import pennylane as qml
import pytest
from scipy.integrate import quad

import penny_locc as locc
from penny_locc.tasks import read_task
from tests.samples import AB, ABC, chain, damping, network, noisy_bell_task, pairs

BELL = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]]) / np.sqrt(2)


def test_yu_duan_ying_is_bounded_by_seven_eighths_and_by_three_quarters_with_an_extension():
    def state(first, second):
        return np.kron(BELL[first], BELL[second]).reshape([2] * 4).transpose(0, 2, 1, 3).ravel()

    task = locc.Discriminate(AB, [state(0, 0), state(1, 3), state(2, 3), state(3, 3)])
    assert locc.bound(network(AB), task).value == pytest.approx(7 / 8, abs=1e-6)
    assert locc.bound(network(AB), task, extension=2).value == pytest.approx(3 / 4, abs=1e-5)


def test_a_chain_is_bounded_by_plain_swapping():
    found = locc.bound(chain([0.9, 0.6, 0.95, 0.8]), locc.Swap(AB))
    assert found.value == pytest.approx(0.25 + 0.75 * 0.9 * 0.6 * 0.95 * 0.8, abs=1e-8)
    assert "across all cuts" in found.method


def test_the_order_of_a_links_parties_is_honoured():
    vector = [0, 0.6, 0.8, 0]
    forward = network(AB, [{"between": AB, "vector": vector}])
    backward = network(AB, [{"between": AB[::-1], "vector": [0, 0.8, 0.6, 0]}])
    for net in (forward, backward):
        assert locc.evaluate("do_nothing", net, locc.Distill(AB, vector)).value == pytest.approx(1)
        assert locc.bound(net, locc.Swap(AB)).value == pytest.approx(0.98, abs=1e-7)


def test_a_bound_out_of_reach_is_null_with_its_reason():
    result = locc.solve(pairs(8, "s_state", p=0.7), locc.Distill(AB), "dejmps", device=None)
    assert (result.bound, result.gap) == (None, None)
    assert result.notes[-1].startswith("No bound")


def test_the_haar_average_matches_an_adaptive_integral():
    """Receiving nothing but |0⟩ scores ⟨0|A(ψ)|0⟩; receiving I/2 has a root in it."""
    task = locc.SimulateChannel(*AB, damping(0.3))
    assert locc.evaluate(
        lambda: None, network({"alice": None, "bob": {"ancillas": 1}}), task
    ).value == pytest.approx(0.65)
    expected = quad(lambda excited: 0.5 + np.sqrt(0.21) * excited, 0, 1)[0]
    assert locc.evaluate(lambda: None, pairs(1, "bell"), task).value == pytest.approx(expected, abs=1e-12)


def test_without_a_guess_the_best_one_is_made_from_all_outcomes():
    def measure_x(net):
        for wire in net.wires():
            qml.Hadamard(wire)
            qml.measure(wire)

    assert locc.evaluate(measure_x, network(AB), noisy_bell_task(0.4)).value == pytest.approx(0.9)


@pytest.mark.parametrize(
    "task",
    [
        locc.Swap(ABC, "w", min_success=0.5),
        noisy_bell_task(0.2),
        locc.SimulateChannel(*AB, damping(0.1), training_states=[[0.6, 0.8j]]),
    ],
)
def test_a_task_reads_back_from_its_dict(task):
    assert read_task(task.to_dict()).to_dict() == task.to_dict()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: locc.evaluate("dejmps", pairs(2, "bell"), locc.Distill(["alice", "bobb"])),
            "Did you mean 'bob'",
        ),
        (lambda: locc.Distill(["alice", "alice"]), "different parties"),
        (lambda: locc.Distill(AB, {"state": "isotropic", "p": 0.5}), "it is mixed"),
        (lambda: locc.Distill(AB, min_success=0), "too small"),
        (lambda: locc.Discriminate(AB, ["phi+"]), "two or more states"),
        (lambda: locc.Discriminate(AB, ["phi+", "phi-"], [0.5, 0.4]), "add up to 0.9"),
        (lambda: locc.SimulateChannel("alice", "alice"), "is the sender"),
        (
            lambda: locc.evaluate(lambda: ["bob[0]", "alice[0]"], pairs(1, "bell"), locc.Swap(AB)),
            "in that order",
        ),
        (
            lambda: locc.evaluate(lambda: qml.probs("bob[0]"), pairs(1, "bell"), locc.Swap(AB)),
            "the task makes",
        ),
        (
            lambda: locc.evaluate(lambda: 2 * qml.measure("bob[0]"), network(AB), noisy_bell_task(0)),
            "from 0 to 1",
        ),
        (
            lambda: locc.evaluate(
                lambda: locc.accept(qml.measure("bob[0]")), network(AB), noisy_bell_task(0)
            ),
            "always answer",
        ),
    ],
)
def test_a_faulty_task_or_answer_is_named(make, message):
    with pytest.raises(locc.InputError, match=message):
        make()


def test_a_guess_may_use_a_bit_twice():
    def guess():
        first, second = qml.measure("alice[0]"), qml.measure("bob[0]")
        return first * 2 + (1 - first) * second

    task = locc.Discriminate(AB, list(np.eye(4)[:3]))
    assert locc.evaluate(guess, network(AB), task).value == pytest.approx(1)


def test_swap_serves_neighbours_too_and_turns_their_link():
    assert locc.evaluate("swap", pairs(1, "psi-"), locc.Swap(AB)).value == pytest.approx(1)


def test_poor_or_missing_links_are_compared_with_a_product_state():
    apart = network(
        {"alice": None, "carol": None, "bob": {"ancillas": 1}},
        [{"between": ["alice", "carol"], "state": "bell"}],
    )
    for net in (pairs(1, "isotropic", fidelity=0.4), apart):
        result = locc.solve(net, locc.Swap(AB), learn={"rounds": 0, "restarts": 1})
        assert (result.value, result.bound) == pytest.approx((0.5, 0.5), abs=1e-7)
    assert "No links lead from alice to bob" in result.notes[0]


def test_a_function_with_a_free_parameter_or_a_path_is_explained():
    with pytest.raises(locc.InputError, match="given the network as its first argument"):
        locc.evaluate(lambda angle: qml.RX(2 * angle, "bob[0]"), pairs(1, "bell"), locc.Swap(AB))
    with pytest.raises(locc.InputError, match=r"Protocol\.load"):
        locc.evaluate("saved.json")
