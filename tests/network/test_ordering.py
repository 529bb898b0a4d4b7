import networkx as nx
import numpy as np
import pytest

import penny_locc as locc
from penny_locc.network.ordering import PartyOrder


def shuffled(graph, rng):
    """The same graph, with other names, and its nodes and edges in another order."""
    names = dict(zip(graph, map(str, rng.permutation(len(graph))), strict=True))
    other = nx.empty_graph([names[node] for node in rng.permutation(list(graph))])
    other.add_edges_from((names[b], names[a]) for a, b in rng.permutation(list(graph.edges)))
    return locc.Network(other, default_link={"fidelity": 0.95}), names


GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))


@pytest.mark.parametrize(
    "graph", [GRID, nx.cycle_graph(9), nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=1)]
)
def test_the_graph_in_the_parties_order_is_the_same_under_any_names(graph):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(6):
        network, names = shuffled(graph, rng)
        order = PartyOrder(network, [names[8], names[0]])
        assert order.names[:2] == (names[8], names[0])
        seen.add(frozenset(tuple(order.ranks(link.parties)) for link in network.links))
    assert len(seen) == 1


def test_hardware_and_links_come_before_names_and_unlinked_parties_come_last():
    parties = {"0": {}, "a": {"gate_error": 0.01}, "b": {}, "c": {}, "hub": {}}
    links = [
        {"between": ["hub", leaf], "fidelity": f} for leaf, f in zip("abc", (0.9, 0.8, 0.9), strict=True)
    ]
    network = locc.Network.from_dict({"parties": parties, "links": links})
    assert PartyOrder(network, ["hub"]).names == ("hub", "c", "b", "a", "0")


@pytest.mark.parametrize("protocol", ["fusion", "learn"])
def test_names_change_no_score_on_a_graph_full_of_ties(protocol):
    rng, values = np.random.default_rng(1), []
    for _ in range(3):
        network, names = shuffled(nx.circular_ladder_graph(3), rng)
        task = locc.Distill([names[0], names[1], names[5]], min_success=0.5)
        values.append(locc.solve(network, task, protocol, bound=False, device=None).value)
    assert values == pytest.approx([values[0]] * 3, abs=1e-9)
