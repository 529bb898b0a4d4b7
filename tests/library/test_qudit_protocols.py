import networkx as nx
import numpy as np
import pytest
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.library import qudits
from penny_locc.network import read_target


def chain(parties, dimension, fidelity, copies=1):
    link = {"state": "isotropic", "dimension": dimension, "fidelity": fidelity, "copies": copies}
    return locc.Network(nx.path_graph(parties), default_link=link)


def score(name, network, target):
    ends = [network.parties[0], network.parties[-1]]
    function = qudits.named(network, read_target(target, ends))[name]
    found = locc.evaluate(function, network, locc.Distill(ends, target))
    return found.value, found.success_probability


def bell(dimension):
    return {"state": "bell", "dimension": dimension}


# Alber, Delgado, Gisin and Jex, quant-ph/0102035, for isotropic qutrits of fidelity 0.7.
@pytest.mark.parametrize(("copies", "fidelity", "success"), [(2, 0.787319, 0.6259), (4, 0.937746, 0.2590)])
def test_the_generalised_xor_on_qutrits(copies, fidelity, success):
    value, probability = score("generalised_xor", chain(2, 3, 0.7, copies), bell(3))
    assert (value, probability) == (pytest.approx(fidelity, abs=1e-6), pytest.approx(success, abs=1e-4))


def test_the_generalised_xor_follows_its_closed_form():
    d, good = 4, 0.6
    bad = (1 - good) / (d * d - 1)
    success = (good + (d - 1) * bad) ** 2 + (d - 1) * (d * bad) ** 2
    expected = (good**2 + (d - 1) * bad**2) / success, success
    assert score("generalised_xor", chain(2, d, good, 2), bell(d)) == pytest.approx(expected)


@pytest.mark.parametrize(("d", "links"), [(3, 1), (3, 3), (4, 2)])
def test_swapping_multiplies_the_weights_of_phi_plus(d, links):
    p = (0.9 * d * d - 1) / (d * d - 1)
    expected = p**links + (1 - p**links) / d**2
    assert score("swap", chain(links + 1, d, 0.9), bell(d)) == pytest.approx((expected, 1))


def test_any_maximally_entangled_target_is_reached():
    target = unitary_group.rvs(3, random_state=0).ravel() / np.sqrt(3)
    assert score("distill_then_swap", chain(3, 3, 1, 2), target) == pytest.approx((1, 1))


def test_the_better_route_is_taken_and_other_dimensions_do_not_fit():
    graph = nx.Graph([("a", "poor"), ("poor", "b"), ("a", "good"), ("good", "b")])
    graph.edges["a", "poor"]["fidelity"] = 0.5
    ordered = nx.compose(nx.empty_graph(["a", "poor", "good", "b"]), graph)
    network = locc.Network(ordered, default_link={"state": "isotropic", "dimension": 3, "fidelity": 1})
    assert score("swap", network, bell(3)) == pytest.approx((1, 1))
    assert qudits.named(network, read_target(bell(4), ["a", "b"])) == {}


def test_a_named_swap_passes_its_bits_along_the_links():
    network = locc.Network.from_dict(chain(4, 3, 1).to_dict() | {"classical_channels": "links"})
    assert locc.evaluate("swap", network, locc.Swap([0, 3], bell(3))).value == pytest.approx(1)
