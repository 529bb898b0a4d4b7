import math
from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network, paths

pytestmark = pytest.mark.filterwarnings("error")

QUARTER_MERIDIAN = math.pi / 2 * 6371.0088


def globe(**edge):
    graph = nx.Graph()
    graph.add_node("a", Latitude=0, Longitude=10)
    graph.add_node("b", lat=45, lon=100)
    graph.add_edge("a", "b", **edge)
    return graph


def length(graph, default_link="bell", **options):
    return Network(graph, default_link=default_link, **options).links[0].length


def test_a_length_comes_from_the_first_source_that_has_one():
    assert length(globe()) == pytest.approx(QUARTER_MERIDIAN)
    assert length(globe(dist=7)) == length(globe(Distance="7")) == length(globe(length=7)) == 7
    assert length(globe(), {"state": "bell", "length": 3}) == 3
    assert length(globe(weight=5), {"state": "bell", "length": 3}, length_from="weight") == 5
    assert length(globe(), length_from="none") == 0


def test_pos_is_a_place_on_earth_only_on_request():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: (10, 0), 1: np.array([100, 45])}, "pos")
    assert length(graph) == 0
    assert length(graph, length_from="coordinates") == pytest.approx(QUARTER_MERIDIAN)


def test_lengths_that_would_change_a_released_result_wait_to_be_asked_for():
    graph = globe()
    graph.nodes["a"]["t2"] = 1
    with pytest.warns(LoccWarning, match="length_from: coordinates"):
        assert length(graph) == 0
    assert length(graph, length_from="coordinates") == length(graph, "double_click") > 0


def test_a_source_that_was_asked_for_must_be_there():
    graph = globe(km=4)
    with pytest.raises(InputError, match="no edge has the attribute 'kms'"):
        length(graph, length_from="kms")
    graph.add_edge("b", "c")
    with pytest.raises(InputError, match=r"edges\[b, c\].*lacks the attribute 'km'"):
        length(graph, length_from="km")


@pytest.mark.parametrize("seed", range(4))
def test_distances_and_routes_against_networkx(seed, monkeypatch):
    monkeypatch.setattr(paths, "MAX_REMEMBERED", 100)
    rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=seed)
    nx.set_edge_attributes(
        graph, {edge: rng.choice([0, rng.exponential(30)]) for edge in graph.edges}, "length"
    )
    graph.graph["classical_channels"] = "links"
    network = Network(graph, default_link="bell")
    shuffled = network.to_dict()
    shuffled["links"].reverse()
    reordered = Network.from_dict(shuffled)
    km = dict(nx.all_pairs_dijkstra_path_length(graph, weight="length"))
    for a, b in rng.permutation(list(permutations(graph, 2))):
        assert network.distance(a, b) == reordered.distance(b, a) == pytest.approx(km[a][b])
        route = network.classical_route(a, b)
        fewest_hops = list(nx.all_shortest_paths(graph, a, b))
        assert route == reordered.classical_route(a, b) and list(map(int, route)) in fewest_hops
        assert network.next_hop(a, b) == (route[1], len(route) - 1)
        least = min(sum(km[u][v] for u, v in pairwise(path)) for path in fewest_hops)
        assert sum(network.distance(*hop) for hop in pairwise(route)) == pytest.approx(least)


def test_the_searches_on_a_chain_take_a_few_steps_for_each_party(monkeypatch):
    steps, advance = [], paths._Search.advance
    monkeypatch.setattr(paths._Search, "advance", lambda search: steps.append(advance(search)))
    graph = nx.path_graph(500)
    graph.graph["classical_channels"] = "links"
    network = Network(graph, default_link={"state": "bell", "length": 2})
    for party in range(1, 500):
        assert network.distance(party, party - 1) == 2
        assert network.distance(party, 0) == network.distance(0, party) == 2 * party
        assert network.next_hop(party, 0) == (str(party - 1), party)
    assert len(steps) < 15 * 500
