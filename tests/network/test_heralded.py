import networkx as nx
import numpy as np
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network

pytestmark = pytest.mark.filterwarnings("error")


def network(**fields):
    return Network.from_dict({"parties": ["a", "b"], "links": [{"between": ["a", "b"], **fields}]})


# The models of Goodenough, Elkouss and Wehner, and of Barrett and Kok as in QuantumSavory.
@pytest.mark.parametrize(
    ("fields", "probability", "fidelity"),
    [
        ({"state": "single_click", "alpha": 0.1}, 0.062246, 0.914459),
        ({"state": "Single Click", "alpha": 0.4}, 0.236982, 0.640509),
        ({"state": "double_click", "dark_count": 1e-4, "visibility": 0.95}, 0.050153, 0.9725),
        ({"state": "double_click", "efficiency": 0.5}, 0.0125, 1),
    ],
)
def test_fifty_km(fields, probability, fidelity):
    (link,) = network(length=50, **fields).links
    assert (link.herald_probability, link.fidelity) == pytest.approx((probability, fidelity), abs=1e-6)
    assert (link.transmissivity, link.state.trace()) == pytest.approx((0.1, 1))


@pytest.mark.parametrize("seed", range(5))
def test_single_click_against_a_sum_over_lost_photons(seed):
    alpha, efficiency, attenuation = np.random.default_rng(seed).uniform(0.05, 0.95, 3)
    eta = efficiency * 10 ** (-attenuation * 7 / 10)
    one_emitted = 2 * alpha * (1 - alpha) * eta * np.outer([0, 1, 1, 0], [0, 1, 1, 0]) / 2
    both_emitted = alpha**2 * (1 - (1 - eta) ** 2) * np.diag([0, 0, 0, 1])
    fields = {"alpha": alpha, "efficiency": efficiency, "attenuation": attenuation}
    (link,) = network(state="single_click", length=14, **fields).links
    assert np.allclose(link.herald_probability * link.state, one_emitted + both_emitted)


def test_a_default_link_follows_each_length_and_is_saved():
    graph = nx.path_graph(4)
    nx.set_edge_attributes(graph, {(0, 1): 50, (1, 2): 0, (2, 3): 50}, "length")
    made = Network(graph, default_link={"state": "single_click", "alpha": 0.1})
    for copy in (made, Network.from_dict(made.to_dict())):
        assert [link.herald_probability for link in copy.links] == pytest.approx([0.0622456, 0.19, 0.0622456])
    assert made.links[0].state is made.links[2].state
    assert made.to_dict()["version"] == 2


def test_a_given_herald_probability_replaces_the_model():
    saved = network(state="double_click", length=50, herald_probability=1).to_dict()
    assert Network.from_dict(saved).links[0].herald_probability == 1
    assert network(state="bell", length=50).links[0].transmissivity is None


def test_a_missing_length_is_named():
    with pytest.warns(LoccWarning, match="no `length`"):
        network(state="double_click")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"state": "single_click"}, "alpha: this is missing"),
        ({"state": "single_click", "alpha": 1.2}, "alpha.*from 0 to 1"),
        ({"state": "single_click", "alpha": 0}, "alpha.*never heralds"),
        ({"state": "single_click", "alpha": 0.1, "dark_count": 0.1}, "use the state double_click"),
        ({"state": "double_click", "efficiency": 0}, "efficiency.*never heralds"),
        ({"state": "double_click", "efficiency": 80}, "efficiency.*from 0 to 1"),
        ({"state": "double_click", "dark_count": 1}, "dark_count.*never heralds"),
        ({"state": "double_click", "attenuation": -0.2}, "attenuation.*dB/km"),
        ({"state": "double_click", "length": 50_000}, "never heralds.*`length` of 50000 km"),
        ({"state": "bell", "herald_probability": 0}, "herald_probability.*never heralds"),
    ],
)
def test_a_fault_names_its_parameter(fields, message):
    with pytest.raises(InputError, match=message):
        network(**{"length": 50} | fields)
