"""The learner, from random starts, against published optima."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.learn.gradient import optimiser
from tests import dense
from tests.samples import AB, ABC, PHI, chain, damping, network, noisy_bell_task, pairs

DISTILL = locc.Distill(AB)


def learned(net, task, **options):
    """Learn from random starts alone, and check the result against its bound and lightning."""
    result = locc.solve(net, task, learn={"textbook": False} | options)
    assert result.value <= locc.bound(net, task, success=result.success_probability).value + 1e-8
    assert result.device.name == "lightning.qubit"
    assert result.device.value == pytest.approx(result.value, abs=1e-8)
    assert result.device.success_probability == pytest.approx(result.success_probability, abs=1e-8)
    return result


@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("turned", [False, True])
def test_two_s_states_reach_the_papers_fidelity_in_any_local_basis(p, turned):
    links = []
    for seed in (1, 2):
        frame = np.kron(*unitary_group.rvs(2, size=2, random_state=seed)) if turned else np.eye(4)
        state = frame @ (p * np.outer(PHI, PHI) + np.diag([1 - p, 0, 0, 0])) @ frame.conj().T
        links.append({"between": AB, "state": "matrix", "matrix": state})
    result = learned(net := network(AB, links), DISTILL)
    assert result.value == pytest.approx((1 + np.sqrt(2 * p - p**2)) / 2, abs=1e-7)
    assert result.success_probability > p**2 - p**3 / 2 - 1e-6
    assert result.gap < 1e-5
    expected = dense.fidelity(net, result.protocol, result.protocol.outputs, PHI)
    assert (result.value, result.success_probability) == pytest.approx(expected, abs=1e-10)


def test_four_isotropic_pairs_reach_the_papers_protocol():
    result = learned(pairs(4, "isotropic", p=0.7), DISTILL, rounds=0)
    assert result.value == pytest.approx(0.936916, abs=1e-6)
    assert result.success_probability == pytest.approx(0.3865, abs=1e-4)


@pytest.mark.parametrize(
    ("n", "value", "success"), [(2, 0.735294, 0.68), (3, 0.785714, 0.448), (5, 0.919130, 0.184)]
)
def test_the_best_clifford_protocols_are_found(n, value, success):
    """Jansen et al., arXiv:2103.03669."""
    result = learned(pairs(n, "isotropic", fidelity=0.7), DISTILL, rounds=0)
    assert (result.value, result.success_probability) == pytest.approx((value, success), abs=2e-6)


def test_werner_states_are_mirrored_in_their_own_frame():
    result = learned(
        pairs(5, "bell_diagonal", weights=[0.1, 0.1, 0.1, 0.7]), locc.Distill(AB, "psi+"), rounds=0
    )
    assert (result.value, result.success_probability) == pytest.approx((0.919130, 0.184), abs=2e-6)


@pytest.mark.parametrize("least", [0.65, 0.9, 1])
def test_min_success_is_met_and_costs_fidelity(least):
    result = learned(pairs(2, "s_state", p=0.7), locc.Distill(AB, min_success=least))
    assert result.success_probability >= least - 1e-11
    assert 0.85 - 1e-9 <= result.value < 0.97697
    assert not any("min_success" in note for note in result.notes)


def test_the_layered_ansatz_finds_the_same_optimum():
    result = learned(pairs(2, "s_state", p=0.7), DISTILL, ansatz="layered", layers=2, rounds=0)
    assert result.value == pytest.approx(0.9769696, abs=1e-6)
    assert max(result.resources.two_qubit_gates.values()) == 2


@pytest.mark.parametrize("gamma", [0, 0.2, 0.5, 0.8, 1])
def test_noisy_bell_discrimination_reaches_the_papers_formula(gamma):
    result = learned(network(AB), noisy_bell_task(gamma))
    assert result.value == pytest.approx(0.5 + np.sqrt((2 - 2 * gamma + gamma**2) / 8), abs=1e-7)
    published = {0.2: (0.953038, 0.992769), 0.5: (0.899073, 0.957785), 0.8: (0.868024, 0.900555)}
    if gamma in published:
        assert (result.bound, result.metrics["helstrom"]) == pytest.approx(published[gamma], abs=1e-6)


def test_a_sweep_compiles_once_and_a_seed_repeats_exactly():
    first = learned(pairs(2, "s_state", p=0.3), DISTILL, rounds=0)
    compiled = set(optimiser._executables)
    learned(pairs(2, "s_state", p=0.6), DISTILL, rounds=0)
    assert compiled and set(optimiser._executables) == compiled
    assert learned(pairs(2, "s_state", p=0.3), DISTILL, rounds=0).to_dict() == first.to_dict()


@pytest.mark.parametrize("count", [3, 4])
def test_bell_states_are_told_apart_with_chance_two_over_their_number(count):
    task = locc.Discriminate(AB, ["phi+", "phi-", "psi+", "psi-"][:count])
    result = learned(network(AB), task)
    assert (result.value, result.bound) == pytest.approx((2 / count, 2 / count), abs=1e-7)


def test_a_link_helps_to_discriminate():
    task = locc.Discriminate(AB, ["phi+", "phi-", "psi+", "psi-"])
    result = learned(pairs(1, "vector", vector=[0.75**0.5, 0, 0, 0.5]), task, rounds=0)
    assert (result.value, result.bound) == pytest.approx((0.933013, 0.933013), abs=1e-6)


@pytest.mark.parametrize(("parties", "rounds"), [(AB, 1), (ABC, 2)])
def test_two_orthogonal_pure_states_are_told_apart_perfectly(parties, rounds):
    """Walgate's theorem."""
    states = unitary_group.rvs(2 ** len(parties), random_state=3)[:2]
    assert learned(network(parties), locc.Discriminate(parties, list(states)), rounds=rounds).value > 1 - 1e-7


def test_copies_and_priors_reach_helstrom_for_pure_product_states():
    states = [[1, 0, 0, 0], np.kron([0.8, 0.6], [0.8, 0.6])]
    result = learned(network(AB), locc.Discriminate(AB, states, [0.7, 0.3], copies=2))
    assert result.value == pytest.approx((1 + np.sqrt(1 - 4 * 0.21 * 0.8**8)) / 2, abs=1e-7)


def test_the_double_trine_gains_from_a_second_round():
    """Chitambar and Hsieh, arXiv:1304.1555."""
    trine = [np.array([np.cos(angle), np.sin(angle)]) for angle in 2 * np.pi * np.arange(3) / 3]
    task = locc.Discriminate(AB, [np.kron(state, state) for state in trine])
    net = network({"alice": {"ancillas": 2}, "bob": None})
    assert learned(net, task).value == pytest.approx(0.5 + np.sqrt(3) / 4, abs=1e-7)
    result = learned(net, task, rounds=2)
    assert result.value > 0.9335
    assert (result.resources.rounds, result.bound) == (2, pytest.approx(0.971405, abs=1e-6))


@pytest.mark.parametrize(("flip", "published"), [(0.1, 0.8124), (0.3, 0.7332), (0.5, 0.6998)])
def test_training_with_a_noisy_message(flip, published):
    """The rows of kclip/Noise-Aware-LOCCNet."""
    result = learned(network(AB, classical_error=flip), noisy_bell_task(0.8), noise_blind=True)
    assert result.value > published - 1e-4
    assert result.value > result.baselines["noise_blind"].value + 1e-3


@pytest.mark.parametrize(
    ("score", "ancillas", "reachable"),
    [
        ("per_branch", 0, [0.9579, 0.9036, 0.9608]),
        ("haar", 0, [0.9852, 0.9699, 0.9813]),
        ("haar", 1, [0.9864, 0.9827, 0.9928]),
    ],
)
def test_amplitude_damping_is_simulated_better_than_by_teleportation(score, ancillas, reachable):
    for gamma, value in zip([0.2, 0.5, 0.8], reachable, strict=True):
        net = pairs(
            1, "bell", {"alice": None, "bob": {"ancillas": ancillas}}, noise=[damping(gamma) | {"at": "bob"}]
        )
        result = learned(net, locc.SimulateChannel(*AB, damping(gamma), score=score))
        assert result.value > value - 1e-4 > result.baselines["teleportation"].value
        assert result.metrics[f"{score}_fidelity"] == pytest.approx(result.value)


@pytest.mark.parametrize("options", [{"training_states": "basis"}, {"score": "choi"}])
def test_teleportation_is_rediscovered_however_it_is_trained(options):
    result = learned(pairs(1, "isotropic", p=0.8), locc.SimulateChannel(*AB, **options))
    if "score" in options:
        assert result.value == pytest.approx(0.85, abs=1e-7)
    expected = {
        "haar_fidelity": 0.9,
        "choi_fidelity": 0.85,
        "per_branch_fidelity": 0.9,
        "diamond_distance": 0.15,
    }
    assert result.metrics == pytest.approx(expected, abs=1e-5)


def test_swapping_is_learned_from_random_starts():
    assert learned(chain([0.9, 0.7]), locc.Swap(AB)).value == pytest.approx(0.25 + 0.75 * 0.63, abs=1e-8)


def test_a_filter_lifts_a_perfect_swap_from_032_to_04():
    link = {"state": "vector", "vector": [0.8**0.5, 0, 0, 0.2**0.5]}
    links = [{"between": ["relay", end], **link} for end in AB]
    result = learned(
        network({"alice": None, "relay": None, "bob": {"ancillas": 1}}, links), locc.Swap(AB, min_success=0.4)
    )
    assert result.value > 0.9999
    assert result.success_probability >= 0.4 - 1e-11


@pytest.mark.parametrize(
    ("edges", "value"), [("01 12", 0.811111), ("01 12 02", 0.886755), ("01 01 12 02", 0.914112)]
)
def test_ghz_from_pairs(edges, value):
    """De Bone et al., arXiv:2010.12259."""
    links = [
        {"between": [ABC[int(k)] for k in edge], "state": "isotropic", "fidelity": 0.9}
        for edge in edges.split()
    ]
    result = learned(network(ABC, links), locc.Distill(ABC), rounds=int(len(links) < 4))
    assert result.value > value - 1e-6
    assert " | " in result.bound_method


def test_a_long_chain_of_twisted_pairs_is_swapped_perfectly():
    names = [f"n{k}" for k in range(7)]
    twisted = np.array([np.cos(0.1), -np.sin(0.1), np.sin(0.1), np.cos(0.1)]) / np.sqrt(2)
    links = [{"between": names[k : k + 2], "state": "vector", "vector": twisted} for k in range(6)]
    result = locc.solve(network(names, links, classical_channels="links"), locc.Swap([names[0], names[-1]]))
    assert result.baselines["swap"].value == pytest.approx(1)  # it turns its links first
    assert (result.value, result.device.value) == pytest.approx((1, 1), abs=1e-7)
    assert result.resources.bits_sent == 10


def test_noisy_gates_shorten_the_circuit_until_doing_nothing_is_best():
    def solved(error):
        net = pairs(2, "s_state", {party: {"gate_error": error} for party in AB}, p=0.7)
        return locc.solve(net, locc.Distill(AB, min_success=0.1), learn={"rounds": 0})

    some, much = solved(0.05), solved(0.3)
    assert some.resources.two_qubit_gates == {"alice": 1, "bob": 1}
    assert some.value > max(baseline.value for baseline in some.baselines.values()) + 1e-3
    assert some.device.value == pytest.approx(some.value, abs=1e-9)
    assert much.value == pytest.approx(0.85)
    assert "Doing nothing is best" in " ".join(much.notes)


def test_the_learner_keeps_to_the_classical_channels():
    net = network(AB, classical_channels=[{"from": "alice", "to": "bob"}])
    result = learned(net, noisy_bell_task(0.5), rounds=2)
    assert (result.resources.rounds, result.value) == (1, pytest.approx(0.895285, abs=1e-6))


@pytest.mark.parametrize(
    ("net", "most", "value"),
    [(pairs(2, "s_state", p=0.7), 3, 0.9769696), (pairs(4, "isotropic", p=0.7), 8, 0.9369159)],
)
def test_simplification_reaches_the_papers_gate_counts(net, most, value):
    result = learned(net, DISTILL, simplify=1e-6, rounds=0, restarts=8)
    gates = result.resources.two_qubit_gates.values()
    assert sum(gates) <= most
    assert max(gates) <= 4
    assert result.value == pytest.approx(value, abs=1.1e-6)


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (pairs(40, "bell"), {}, "Reduce the copies"),
        (pairs(2, "bell"), {"round": 2}, "Did you mean 'rounds'"),
        (pairs(2, "bell", {"alice": {"gate_error": 0.1}, "bob": None}), {"ansatz": "unitary"}, "Use layered"),
    ],
)
def test_what_cannot_be_learned_is_refused(net, options, message):
    with pytest.raises(locc.InputError, match=message):
        locc.solve(net, DISTILL, learn=options)


def test_no_rounds_means_no_textbook_messages_either():
    result = locc.solve(chain([0.9, 0.8]), locc.Swap(AB), learn={"rounds": 0})
    assert (result.value, result.resources.rounds) == (pytest.approx(0.25), 0)
