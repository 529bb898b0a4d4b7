"""The relative entropy of entanglement, and the rates that it bounds."""

import numpy as np
import pytest
from scipy.stats import entropy

from penny_locc.bounds import Bipartite, plob, rate_bound
from penny_locc.bounds.entropy import relative_entropy
from penny_locc.network import Network


def h(probability):
    return entropy([probability, 1 - probability], base=2)


def network(*links):
    parties = list(dict.fromkeys(party for link in links for party in link["between"]))
    return Network.from_dict({"parties": parties, "links": list(links)})


def pair(between, fidelity, **fields):
    return {"between": list(between), "state": "isotropic", "fidelity": fidelity, **fields}


def von_neumann(matrix):
    return entropy(np.linalg.eigvalsh(matrix).clip(min=0), base=2)


@pytest.mark.parametrize(
    "weights", [[0.8, 0.1, 0.06, 0.04], [0, 0.3, 0.7, 0], [1, 0, 0, 0], [0.4, 0.3, 0.3, 0]]
)
def test_bell_diagonal_pairs_have_the_value_of_vedral_and_plenio(states, weights):
    expected = 1 - h(max(*weights, 0.5))
    assert expected <= relative_entropy(states.rotated(states.bell_diagonal(weights))) <= expected + 1e-9


@pytest.mark.parametrize("weight", [0.1, 0.64, 0.914, 0.999])
def test_single_click_pairs_have_the_value_of_vedral_and_plenio(states, weight):
    link = Bipartite(weight * states.bell(1).matrix + (1 - weight) * np.diag([0, 0, 0, 1]), (2, 2))
    expected = (weight - 2) * np.log2(1 - weight / 2) + (1 - weight) * np.log2(1 - weight)
    assert expected <= relative_entropy(states.rotated(link)) <= expected + 1e-5


def test_a_pure_state_has_its_entropy_of_entanglement(states):
    link = states.random(1, dims=(3, 4))
    expected = von_neumann(np.einsum("abcb->ac", link.matrix.reshape(3, 4, 3, 4)))
    assert expected <= relative_entropy(link) <= expected + 1e-8


@pytest.mark.parametrize("dims", [(2, 2), (2, 3), (3, 3)])
def test_no_value_is_below_the_coherent_information(states, dims):
    link = states.random(2, dims)
    marginal = np.einsum("abad->bd", link.matrix.reshape(dims * 2))
    assert von_neumann(marginal) - von_neumann(link.matrix) <= relative_entropy(link)
    assert relative_entropy(link) < relative_entropy(link, search=False)


def test_the_search_agrees_with_the_closed_form_for_qutrits(states):
    link = network(pair("ab", 0.7, dimension=3))
    expected = np.log2(3) - 0.3 - h(0.7)
    assert rate_bound(link, "ab").value == pytest.approx(expected, abs=1e-9)
    hidden = states.rotated(Bipartite(link.links[0].qudit_matrix, (3, 3)))
    assert expected <= relative_entropy(hidden) <= expected + 1e-4


def test_routes_add_and_copies_do_not():
    net = network(
        pair("ar", 0.9, copies=3),
        pair("rb", 0.99, herald_probability=0.1),
        pair("rb", 0.8, herald_probability=0.5),
        pair("ab", 0.7),
    )
    found = rate_bound(net, "ab")
    assert found.value == pytest.approx(0.5 * (1 - h(0.8)) + 1 - h(0.7), abs=1e-9)
    assert found.method.endswith("across a, r | b")


def test_a_source_counts_once_and_no_route_gives_nothing():
    net = network({"between": list("abc"), "state": "ghz"}, pair("de", 0.9))
    assert rate_bound(net, "ab").value == pytest.approx(1, abs=1e-8)
    assert rate_bound(net, "ad").value == 0


def test_the_repeaterless_limit_is_that_of_the_whole_distance():
    def fibre(between, length):
        return {"between": list(between), "state": "single_click", "alpha": 0.1, "length": length}

    net = network(fibre("ar", 20), fibre("rb", 30), fibre("ab", 80))
    assert plob(net, "ab") == pytest.approx(-np.log2(1 - 0.1))
    assert plob(network(pair("ab", 0.9)), "ab") is None
