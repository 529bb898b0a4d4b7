"""Named protocols against their closed forms (Zhao et al., arXiv:2101.12190, unless another is named)."""

import itertools

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from tests import dense
from tests.samples import AB, ABC, PHI, chain, damping, links, network, noisy_bell_task, pairs

RANGE = [0, 0.1, 0.37, 0.7, 0.95, 1]
DISTILL = locc.Distill(AB)


def scores(protocol, net, task=DISTILL):
    found = locc.evaluate(protocol, net, task)
    return pytest.approx((found.value, found.success_probability), abs=1e-11)


def dejmps_weights(a):
    kept = np.array([a[0] ** 2 + a[3] ** 2, a[1] ** 2 + a[2] ** 2, 2 * a[0] * a[3], 2 * a[1] * a[2]])
    return kept / kept.sum(), kept.sum()


def four_copy_scores(p):
    return (1 - 2 * p + 9 * p**2) / (4 - 8 * p + 12 * p**2), (1 + 4 * p**3 + 3 * p**4) / 8


@pytest.mark.parametrize("p", RANGE)
def test_two_s_states(p):
    net = pairs(2, "s_state", p=p)
    assert scores("dejmps", net) == ((1 + p) ** 2 / (2 + 2 * p**2), (1 + p**2) / 2)
    if p:
        assert scores("s_state", net) == ((1 + np.sqrt(2 * p - p**2)) / 2, p**2 - p**3 / 2)
    else:
        with pytest.raises(locc.InputError, match="can never succeed"):
            scores("s_state", net)


@pytest.mark.parametrize("p", RANGE)
def test_isotropic_pairs(p):
    net = pairs(4, "isotropic", p=p)
    nested = (
        (1 + 10 * p**2 + 8 * p**3 + 13 * p**4) / (4 + 8 * p**2 + 20 * p**4),
        (1 + 2 * p**2 + 5 * p**4) / 8,
    )
    assert scores("dejmps", net) == nested
    assert scores("four_copy", net) == four_copy_scores(p)
    good, bad = (1 + 3 * p) / 4, (1 - p) / 4
    success = good**2 + 2 * good * bad + 5 * bad**2  # Bennett's recurrence
    assert scores("bbpssw", pairs(2, "isotropic", p=p)) == ((good**2 + bad**2) / success, success)


@pytest.mark.parametrize("levels", [1, 2, 3, 5])
def test_nested_dejmps_iterates_the_bell_diagonal_map(levels):
    weights, success = np.array([0.8, 0.1, 0.06, 0.04]), 1.0
    net = pairs(2**levels, "bell_diagonal", weights=weights)
    for _ in range(levels):
        weights, passed = dejmps_weights(weights)
        success = success**2 * passed
    assert scores("dejmps", net) == (weights[0], success)


@pytest.mark.parametrize("p", RANGE[1:])
def test_protocols_compose(p):
    fidelity = (1 + np.sqrt(2 * p - p**2)) / 2
    weights, passed = dejmps_weights([fidelity, 0, 1 - fidelity, 0])
    assert scores("s_state+dejmps", pairs(4, "s_state", p=p)) == (weights[0], (p**2 - p**3 / 2) ** 2 * passed)
    fidelity, passed = four_copy_scores(p)
    second = four_copy_scores((4 * fidelity - 1) / 3)
    assert scores("four_copy+four_copy", pairs(16, "isotropic", p=p)) == (second[0], passed**4 * second[1])


def test_a_saved_protocol_composes_on_other_wires():
    step = locc.solve(pairs(2, "isotropic", p=0.7), DISTILL, "dejmps", bound=False, device=None).protocol

    def nested():
        step()
        step({f"{party}[{k}]": f"{party}[{k + 2}]" for party in AB for k in (0, 1)})
        return step({f"{party}[1]": f"{party}[2]" for party in AB})

    net = pairs(4, "isotropic", p=0.7)
    assert scores(nested, net) == (11.7653 / 12.722, 0.3975625)


@pytest.mark.parametrize("p", RANGE[1:])
def test_extreme_photon_loss_is_perfect_with_half_p_squared(p):
    psi = np.array([0, 1, 1, 0]) / np.sqrt(2)
    assert scores("epl", pairs(2, "matrix", matrix=p * np.outer(psi, psi) + np.diag([0, 0, 0, 1 - p]))) == (
        1,
        p**2 / 2,
    )


@pytest.mark.parametrize("gamma", RANGE)
def test_bell_discrimination(gamma):
    task, net = noisy_bell_task(gamma), network(AB)
    assert scores("noisy_bell", net, task) == (0.5 + np.sqrt((2 - 2 * gamma + gamma**2) / 8), 1)
    assert scores("bell_discrimination", net, task) == (1 - gamma / 4, 1)


@pytest.mark.parametrize("p", RANGE)
def test_teleportation_has_fidelity_two_f_plus_one_over_three(p):
    task = locc.SimulateChannel("alice", "bob")
    assert scores("teleportation", pairs(1, "isotropic", p=p), task) == ((1 + p) / 2, 1)
    assert scores("teleportation", chain([p, 0.9]), task) == ((1 + 0.9 * p) / 2, 1)


@pytest.mark.parametrize(
    ("gamma", "haar"), [(0, 1), (0.1, 0.9888), (0.3, 0.9539), (0.5, 0.8989), (0.9, 0.6796), (1, 0.5)]
)
def test_teleportation_through_a_damped_pair(gamma, haar):
    net = pairs(1, "bell", noise=[damping(gamma) | {"at": "bob"}])
    found = locc.evaluate("teleportation", net, locc.SimulateChannel("alice", "bob", damping(gamma)))
    assert found.value == pytest.approx(haar, abs=1e-4)
    per_branch = locc.SimulateChannel("alice", "bob", damping(gamma), score="per_branch")
    assert scores("teleportation", net, per_branch) == (1 - gamma / 4 - gamma**2 / 4, 1)


@pytest.mark.parametrize("channels", ["all", "links"])
def test_swapping_along_fifty_parties_multiplies_the_strengths(channels):
    strengths = np.linspace(0.95, 1, 49)
    net = chain(strengths, classical_channels=channels)
    result = locc.solve(net, locc.Swap(AB), "swap", device=None)
    assert result.value == pytest.approx(0.25 + 0.75 * np.prod(strengths), abs=1e-12)
    assert result.resources.bits_sent == 96
    assert result.resources.rounds == (1 if channels == "all" else 48)
    assert result.bound == pytest.approx(0.5, abs=1e-8)  # which |00⟩ attains


def test_the_route_is_chosen_by_quality_and_any_bell_state_serves():
    links = [{"between": AB, "state": "isotropic", "p": 0.5}]
    links.append({"between": ["alice", "carol"], "state": "bell", "which": "psi-"})
    links.append({"between": ["bob", "carol"], "state": "isotropic", "p": 0.9})
    assert scores("swap", network(ABC, links), locc.Swap(AB, "psi+")) == (0.925, 1)


def test_distilling_before_and_after_swapping():
    def link(a, b, copies=1):
        return {"between": [a, b], "state": "isotropic", "p": 0.9, "copies": copies}

    net = network(ABC, [link("alice", "carol", 2), link("carol", "bob", 2)])
    weights, passed = dejmps_weights([0.925, 0.025, 0.025, 0.025])
    assert scores("distill_then_swap", net) == (weights @ weights, passed**2)
    weights, passed = dejmps_weights([0.25 + 0.75 * 0.81, *[0.0475] * 3])
    assert scores("swap_then_distill", net) == (weights[0], passed)


def test_fusion_makes_ghz_and_graph_states():
    two = network(ABC, links(itertools.pairwise(ABC), state="isotropic", fidelity=0.9))
    assert scores("fusion", two, locc.Swap(ABC)) == (0.81 + 1 / 900, 1)  # de Bone et al., arXiv:2010.12259
    sources = [{"between": list("abx"), "state": "ghz"}, {"between": list("xcy"), "state": "ghz"}]
    assert scores("fusion", network(list("abcdxy"), [*sources, *links(["yd"])]), locc.Swap(list("abcd"))) == (
        1,
        1,
    )
    ring = ["ab", "bc", "cd", "da"]
    target = {"state": "graph", "edges": [list(edge) for edge in ring]}
    assert scores(
        "fusion", network(list("abcdx"), links([*ring[:3], "dx", "xa"])), locc.Swap(list("abcd"), target)
    ) == (1, 1)


@pytest.mark.parametrize("vector", [[0.5, 0.5, 0.5, -0.5], PHI.tolist()])
def test_swap_aligns_links_that_pauli_gates_cannot(vector):
    net = network(ABC, links(itertools.pairwise(ABC), state="vector", vector=vector))
    assert scores("swap", net, locc.Swap([ABC[0], ABC[2]])) == (1, 1)


def test_a_pair_out_of_a_ghz_or_w_state():
    assert scores("swap", network(ABC, [{"between": ABC, "state": "ghz"}])) == (1, 1)
    assert scores("measure_out", network(ABC, [{"between": ABC, "state": "w"}])) == (1, 2 / 3)


def test_library_functions_are_plain_quantum_functions():
    net = pairs(2, "s_state", p=0.7)
    a, b = net.wires("alice"), net.wires("bob")
    assert len(qml.tape.make_qscript(locc.protocols.dejmps)(a, b).operations) == 9
    assert dense.fidelity(net, lambda: locc.protocols.s_state(a, b, 0.7), [a[0], b[0]], PHI) == scores(
        "s_state", net
    )


def test_a_name_that_does_not_fit_is_refused():
    with pytest.raises(locc.InputError, match="Did you mean 'dejmps'"):
        scores("dejmp", pairs(2, "bell"))
    with pytest.raises(locc.InputError, match="four_copy needs 4 pairs"):
        scores("four_copy", pairs(2, "bell"))


@pytest.mark.parametrize("levels", [2, 3])
def test_nested_bbpssw_iterates_the_published_recurrence(levels):
    fidelity, success = 0.8, 1.0
    for _ in range(levels):
        bad = (1 - fidelity) / 3
        passed = fidelity**2 + 2 * fidelity * bad + 5 * bad**2
        fidelity, success = (fidelity**2 + bad**2) / passed, success**2 * passed
    assert scores("bbpssw", pairs(2**levels, "isotropic", fidelity=0.8)) == (fidelity, success)
