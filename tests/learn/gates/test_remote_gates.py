"""The learner and the bound for gates, against closed forms."""

import networkx as nx
import numpy as np
import pytest
from scipy.stats import unitary_group

import penny_locc as locc

QUICK = {"effort": 0.3}


def pairs(copies=1, hardware=None, **state):
    links = [{"between": ["a", "b"], "copies": copies, **state}] if state else []
    return {"parties": ["a", "b"], "default_party": hardware or {}, "links": links}


def pure(weight, hardware=None):
    return pairs(1, hardware, state="vector", vector=[weight**0.5, 0, 0, (1 - weight) ** 0.5])


def phase(angle):
    return locc.ApplyGate("ControlledPhaseShift", ["a", "b"], angles=angle)


def gate(name, **fields):
    return locc.ApplyGate(name, ["a", "b"], **fields)


# A phase of π/2 is exp(iπZZ/8). Where a flip of the pair reverses that angle, a smaller one is best.
@pytest.mark.parametrize(
    ("task", "network", "value", "bound"),
    [
        (gate("CNOT"), pairs(), 0.5, 0.5),
        (gate("CNOT"), pairs(fidelity=0.9), 0.9, 0.9),
        (gate("CZ"), pure(0.8), 0.9, 0.9),
        (phase(np.pi / 2), pairs(), np.cos(np.pi / 8) ** 2, np.cos(np.pi / 8) ** 2),
        (phase(np.pi / 2), pairs(fidelity=0.9), (0.9 + 1 / 30 + np.hypot(0.9, 1 / 30)) / 2, 0.93727),
        (phase(np.pi / 2), pure(0.9), (1 + np.hypot(0.8, 0.2)) / 2, None),
        (phase(np.pi / 4), pairs(fidelity=0.9), np.cos(np.pi / 16) ** 2, 0.97377),
    ],
)
def test_known_values_are_reached_by_short_circuits(task, network, value, bound):
    result = locc.solve(network, task, learn=QUICK)
    assert result.value == pytest.approx(value, abs=1e-7)
    assert result.device.value == pytest.approx(value, abs=1e-7)
    assert max(result.resources.two_qubit_gates.values()) <= 1
    assert bound is None or result.bound == pytest.approx(bound, abs=1e-5)


def test_swap_is_two_teleportations_and_meets_its_bound():
    result = locc.solve(pairs(2, fidelity=0.9), gate("SWAP"), "teleportation")
    assert result.value == pytest.approx(0.81) and result.optimal


def test_the_bound_is_the_same_in_any_local_basis_and_tighter_than_that_of_the_choi_state():
    first, second = (np.kron(*unitary_group.rvs(2, size=2, random_state=seed)) for seed in (1, 2))
    turned = gate(first @ np.diag([1, 1, 1, 1j]) @ second)
    bound = locc.bound(pure(0.9), turned)
    assert bound.value == pytest.approx(locc.bound(pure(0.9), phase(np.pi / 2)).value, abs=1e-5)
    # The pair can be turned into the Choi state with the fidelity (√(.9·.854) + √(.1·.146))² = .995.
    assert bound.method == "PPT" and (1 + np.hypot(0.8, 0.2)) / 2 < bound.value < 0.93


def test_a_filter_gives_the_perfect_gate_as_often_as_vidal_allows():
    result = locc.solve(pure(0.8, {"ancillas": 1}), gate("CZ", min_success=0.35), learn=QUICK, device=None)
    assert result.value == pytest.approx(1, abs=1e-6)
    assert (
        result.metrics["least_success_probability"] + 1e-3 >= 0.35 and result.success_probability < 0.4 + 1e-3
    )


def test_with_messages_one_way_a_cnot_must_be_heralded():
    network = pairs(fidelity=0.9) | {"classical_channels": [{"from": "a", "to": "b"}]}
    certain = locc.solve(network, gate("CNOT"), learn=QUICK, bound=False, device=None)
    heralded = locc.solve(network, gate("CNOT", min_success=0.45), learn=QUICK, bound=False, device=None)
    assert certain.value == pytest.approx(0.5) and "remote_control" not in certain.baselines
    assert heralded.value > 0.9 - 1e-6 and heralded.success_probability >= 0.45


def test_with_no_link_a_qubit_is_measured_and_prepared_again():
    task = locc.ApplyGate("Identity", ["a"], ends_at=["b"])
    result = locc.solve(pairs(hardware={"ancillas": 1}), task, learn=QUICK, device=None)
    assert result.value == pytest.approx(0.5) and result.bound == pytest.approx(0.5)


def test_a_gate_through_a_relay_is_as_good_as_the_swapped_pair():
    network = locc.Network(nx.path_graph(["a", "relay", "b"]), default_link={"state": "isotropic", "p": 0.9})
    result = locc.solve(network, gate("CNOT"), learn=QUICK, bound=False, device=None)
    assert result.value == pytest.approx((1 + 3 * 0.81) / 4)
