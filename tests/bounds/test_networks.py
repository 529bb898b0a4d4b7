"""Bounds on whole networks: across all cuts at once, along successive cuts, and with few links."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from penny_locc.bounds import all_cuts, fidelity_bound, target_bound
from penny_locc.bounds.cuts import LinkGraph
from penny_locc.bounds.reductions import better_links
from penny_locc.bounds.stabilisers import measured_down, schmidt_weights
from penny_locc.bounds.successive import Crossing, successive_bound
from penny_locc.network import Network, read_target

pytestmark = pytest.mark.filterwarnings("error::penny_locc.errors.LoccWarning")
DAMPED = {"state": "bell", "noise": [{"channel": "amplitude_damping", "gamma": 0.1}]}


def isotropic(fidelity):
    return {"state": "isotropic", "fidelity": fidelity}


def network(edges, link, copies=1):
    """`link` is one state, or a list with one for each edge."""
    edges = [[str(party) for party in edge] for edge in edges]
    states = link if isinstance(link, list) else [link] * len(edges)
    links = [{"between": edge, "copies": copies, **own} for edge, own in zip(edges, states, strict=True)]
    return Network.from_dict(
        {"parties": sorted({p for edge in edges for p in edge}, key=int), "links": links}
    )


def path(links):
    return [(k, k + 1) for k in range(links)]


def target(ends, spec=None, copies=1):
    return replace(read_target(spec, [str(end) for end in ends]), copies=copies)


def unreduced(net, wanted, success):
    """The program over every party, with no links joined beforehand."""
    merged = all_cuts.finest_affordable(LinkGraph(net.parties, net.links, wanted.parties), wanted)
    assert len(merged.groups) == len(net.parties)
    return all_cuts.all_cuts_bound(merged, success)[0].value


def fused(fidelity, links):
    """GHZ from fusion along a tree of isotropic pairs."""
    error = (1 - fidelity) / 3
    return ((fidelity + error) ** links + (fidelity - error) ** links) / 2


@pytest.mark.parametrize("success", [1, 0.3, 1e-3])
@pytest.mark.parametrize("links", [2, 5])
def test_plain_swapping_is_optimal_on_a_chain(links, success):
    strengths = np.linspace(0.98, 0.85, links)
    net = network(path(links), [{"state": "isotropic", "p": p} for p in strengths])
    swapped = 0.25 + 0.75 * strengths.prod()
    assert swapped <= target_bound(net, target([0, links]), success).value <= swapped + 1e-7
    assert swapped <= unreduced(net, target([0, links]), success) <= swapped + 1e-7


def test_a_chain_of_a_thousand_links_is_bounded_by_plain_swapping():
    found = target_bound(network(path(1000), {"state": "isotropic", "p": 0.9995}), target([0, 1000]), 1)
    assert found.value == pytest.approx(0.25 + 0.75 * 0.9995**1000, abs=1e-8)


@pytest.mark.parametrize(
    ("edges", "copies", "ends", "success", "expected"),
    [
        (path(2), 1, range(3), 1, fused(0.9, 2)),
        (path(3), 1, range(4), 1, 0.732),
        ([(0, 1), (0, 2), (0, 3)], 1, range(4), 0.001, 0.732),
        ([(0, 1), (1, 2), (0, 2)], 1, range(3), 0.825481, 0.886755),
        (path(2), 2, [0, 2], 0.766598, 0.877432),
    ],
)
def test_values_of_a_separate_linear_program(edges, copies, ends, success, expected):
    """Fusion reaches the first three, and the triangle protocol of de Bone et al. the fourth."""
    found = target_bound(network(edges, isotropic(0.9), copies), target(ends), success)
    assert found.value == pytest.approx(expected, abs=1e-6)
    assert found.method.startswith("PPT (linear program) across all cuts")


def test_joining_isotropic_pairs_inside_a_network_loses_nothing():
    net = network([(0, 1), (1, 2), (0, 3), (3, 2), (3, 4)], [isotropic(f) for f in (0.9, 0.8, 0.95, 0.85, 1)])
    for success in (1, 0.6):
        expected = unreduced(net, target([0, 2]), success)
        assert target_bound(net, target([0, 2]), success).value == pytest.approx(expected, abs=1e-7)


def test_states_that_are_no_stabiliser_states_get_a_semidefinite_program():
    """A product state reaches 4/9 with W, and doing nothing keeps the source's fidelity."""
    found = target_bound(network(path(2), isotropic(0.9)), target(range(3), "w"), 1)
    assert 4 / 9 < found.value < 0.85 and found.method.startswith("PPT across all cuts")
    net = network([(0, 1, 2)], {"state": "ghz", "noise": DAMPED["noise"]})
    assert net.links[0].fidelity <= target_bound(net, target(range(3)), 1).value < 0.9


def test_damped_links_equal_the_dense_program(states):
    """Wires: alice's, the relay's two, bob's. The Bell target is twirled to operators M and E."""
    link = states.damped(0.1, 0.1).matrix
    good, bad = (cp.Variable((16, 16), symmetric=True) for _ in range(2))
    constraints = [good >> 0, bad >> 0, good + bad << np.eye(16)]
    for wires, parts_the_ends in (([0], True), ([3], True), ([1, 2], False)):
        m, e = good, bad
        for wire in wires:
            m, e = (cp.partial_transpose(x, (2,) * 4, wire) for x in (m, e))
        constraints += [m + e << np.eye(16)]
        constraints += [m + e / 3 >> 0, e - m >> 0] if parts_the_ends else [m >> 0, e >> 0]
    state = np.kron(link, link).real
    constraints.append(cp.trace(state @ (good + bad)) == 0.5)
    expected = cp.Problem(cp.Maximize(cp.trace(state @ good) / 0.5), constraints).solve(
        solver="SCS", eps=1e-7
    )
    assert target_bound(network(path(2), DAMPED), target([0, 2]), 0.5).value == pytest.approx(
        expected, abs=1e-5
    )


def test_one_noisy_ghz_source_cannot_be_improved():
    net = network([(0, 1, 2)], {"state": "ghz", "noise": [{"channel": "depolarizing", "p": 0.1}]})
    found = target_bound(net, target(range(3)), 1)
    assert found.value == pytest.approx(net.links[0].fidelity, abs=1e-7)
    assert "linear program" in found.method


@pytest.mark.parametrize("success", [1, 0.5])
@pytest.mark.parametrize(("link", "copies", "links"), [(isotropic(0.9), 2, 3), (DAMPED, 1, 2)])
def test_successive_cuts_lie_between_all_cuts_and_one(link, copies, links, success):
    net = network(path(links), link, copies)
    graph = LinkGraph(net.parties, net.links, ["0", str(links)])
    crossing = Crossing(None, graph.across(graph.cuts[0]), 0.5)
    one = fidelity_bound(crossing.links, [0.5, 0.5], success).value
    assert successive_bound([crossing], success) == pytest.approx(one, abs=1e-6)
    assert unreduced(net, target([0, links]), success) - 1e-7 <= successive_bound([crossing] * links, success)
    assert successive_bound([crossing] * links, success) < one - 1e-3


@pytest.mark.parametrize("success", [1, 0.01])
def test_the_bound_of_a_chain_with_copies_falls_with_its_length(success, monkeypatch):
    monkeypatch.setattr("penny_locc.bounds.successive.MAX_LINEAR_SOLVES", 8)
    monkeypatch.setattr(all_cuts, "MAX_GROUPS", 3)
    lengths = (10, 20, 300)
    values = [
        target_bound(network(path(n), isotropic(0.99), 2), target([0, n]), success).value for n in lengths
    ]
    assert (np.diff(values) < -1e-4).all()
    assert all(value > 0.25 + 0.75 * (2.96 / 3) ** n for value, n in zip(values, lengths, strict=True))


def test_a_ghz_state_of_fifty_parties_is_bounded_from_its_stabilisers(monkeypatch):
    monkeypatch.setattr(all_cuts, "MAX_GROUPS", 4)
    found = target_bound(network(path(49), isotropic(0.99)), target(range(50)), 1)
    assert fused(0.99, 49) <= found.value < 0.7


def test_a_large_graph_state_gives_its_schmidt_rank_and_a_connected_part():
    edges = [[str(a), str(b)] for a, b in nx.cycle_graph(12).edges]
    ring = target(range(12), {"state": "graph", "edges": edges})
    for side, rank in (({0}, 2), ({0, 1, 2}, 4), ({0, 2, 4}, 8)):
        assert len(schmidt_weights(ring, frozenset(map(str, side)))) == rank
    small = replace(target(range(3)), generators=tuple(measured_down(ring.generators, [0, 4, 8])))
    assert [len(schmidt_weights(small, frozenset(party))) for party in "012"] == [2, 2, 2]


@pytest.mark.parametrize(("pairs", "outputs", "expected"), [(2, 2, 1), (2, 3, 0.5), (1, 3, 0.25)])
def test_perfect_pairs_give_no_more_outputs_than_they_are(pairs, outputs, expected):
    for links in (1, 2):
        found = target_bound(
            network(path(links), {"state": "bell"}, pairs), target([0, links], None, outputs), 1
        )
        assert found.value == pytest.approx(expected, abs=1e-7)


def test_max_links_leaves_the_best_pairs_and_is_shared_out():
    net = network([(0, 1)] * 4, [isotropic(f) for f in (0.7, 0.9, 0.6, 0.8)])
    best = network([(0, 1)] * 2, [isotropic(0.9), isotropic(0.8)])
    expected = target_bound(best, target([0, 1]), 0.5).value
    assert target_bound(net, target([0, 1]), 0.5, max_links=2).value == pytest.approx(expected, abs=1e-9)
    # Of five links among four parties, one party holds at most two.
    complete = network(combinations(range(4), 2), isotropic(0.9), 5)
    two = target_bound(network([(0, 1)], isotropic(0.9), 2), target([0, 1]), 0.5).value
    assert target_bound(complete, target(range(4)), 0.5, max_links=5).value == pytest.approx(two, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_links_up_never_lowers_the_bound(states, seed):
    rng = np.random.default_rng(seed)
    links = [states.bell_diagonal(rng.dirichlet([14, 2, 1, 1])) for _ in range(3)]
    exact = fidelity_bound(links, [0.5, 0.5], 0.7).value
    for size in (4, 12, 30):
        assert fidelity_bound(better_links(links, size), [0.5, 0.5], 0.7).value >= exact - 1e-9


def test_many_unequal_pairs_get_a_bound():
    net = network([(0, 1)] * 24, [isotropic(f) for f in np.linspace(0.52, 0.6, 24)])
    worst, best = (
        target_bound(network([(0, 1)], isotropic(f), 24), target([0, 1]), 0.5) for f in (0.52, 0.6)
    )
    assert worst.value < target_bound(net, target([0, 1]), 0.5).value < best.value


def test_beyond_the_linear_program_the_closed_form_is_left():
    found = target_bound(network([(0, 1)], isotropic(0.52), 60), target([0, 1]), 0.5)
    assert found.value == pytest.approx(1 / (1 + (0.48 / 0.52) ** 60), abs=1e-9)


def test_qutrits_are_bounded_in_their_true_dimension():
    """The generalised XOR of Alber et al. succeeds with probability 0.6259; a separate program gave this."""
    fidelity, rest = 0.7, 0.3 / 8
    success = (fidelity + 2 * rest) ** 2 + 2 * (3 * rest) ** 2
    net = network([(0, 1)], isotropic(fidelity) | {"dimension": 3}, 2)
    found = target_bound(net, target([0, 1], {"state": "bell", "dimension": 3}), success)
    assert (found.value, found.method) == (pytest.approx(0.848437, abs=1e-6), "PPT (linear program)")
