from pathlib import Path

import networkx as nx
import pytest

from experiments.benchmarks.topologies import check
from penny_locc.network import Network

SURFNET = Path(__file__).parents[2] / "networks" / "surfnet.graphml"


@pytest.mark.parametrize("key", ["topozoo/Abilene", "topozoo/Garr199901", "sndlib/polska", "sndlib/di-yuan"])
def test_a_topology_swaps_between_cities_in_all_four_formats(key, tmp_path):
    assert check(key, tmp_path) == 4


@pytest.mark.filterwarnings("error")
def test_coordinates_give_the_lengths_that_topohub_worked_out():
    graph = nx.read_graphml(SURFNET)
    published = [attributes.pop("length") for attributes in graph.edges.values()]
    network = Network(graph, default_link="double_click")
    # The coordinates are rounded to 0.01°, which is about 1 km.
    assert [link.length for link in network.links] == pytest.approx(published, abs=1.3)
    assert network.position("Groningen")[1] > network.position("Maastricht")[1]
