import json

import networkx as nx
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network

pytestmark = pytest.mark.filterwarnings("error")

DEFAULT = {"state": "isotropic", "fidelity": 0.9}
WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="edges"))),
    "old.json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
}
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="f" for="edge" attr.name="fidelity" attr.type="double"><default>0.8</default></key>
<graph edgedefault="undirected"><node id="a"/><node id="b"/>{}</graph></graphml>"""


def load(path, text):
    path.write_text(text)
    return Network.load(path, default_link=DEFAULT)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_a_long_chain_from_any_kind_of_graph(kind):
    network = Network(nx.path_graph(1000, kind), default_link=DEFAULT | {"length": 2})
    assert len(network.links) == 999
    assert network.wires(0) == ["0[0]"]
    assert network.distance(999, 0) == 1998


def test_nodes_answer_to_their_original_names():
    network = Network(nx.grid_2d_graph(2, 2), default_link="bell")
    assert network.party((0, 1)) is network.party("(0, 1)")
    assert Network.from_dict(
        json.loads(json.dumps(nx.node_link_data(nx.empty_graph([(0, 1)]), edges="edges")))
    ).parties == ("(0, 1)",)
    with pytest.raises(InputError, match="both named '1'"):
        Network(nx.empty_graph([1, "1"]))


@pytest.mark.parametrize("suffix", WRITERS)
def test_graph_files_give_the_same_network(tmp_path, suffix):
    graph = nx.MultiGraph(classical_error=0.01)
    graph.add_node("Zoë", ancillas=1, t1=1e-5)
    graph.add_edge("Zoë", "b", p=0.8, weight=3)
    graph.add_edge("Zoë", "b", state="bell", noise="[{channel: dephasing, p: 0.25, at: b}]")
    graph.add_edge("b", "c")
    WRITERS[suffix](graph, tmp_path / f"net.{suffix}")
    (tmp_path / "wrap.yaml").write_text(f"file: net.{suffix}\ndefault_link: {DEFAULT}")
    network = Network.load(tmp_path / "wrap.yaml")
    assert [link.fidelity for link in network.links] == pytest.approx([0.85, 0.75, 0.9])
    assert network.to_dict() == Network(graph, default_link=DEFAULT).to_dict()


def test_sources_of_three_parties_go_in_the_graph_attribute():
    graph = nx.empty_graph("abc")
    graph.graph["links"] = [{"between": ["c", "a", "b"], "state": "w"}]
    network = Network(graph)
    assert network.links[0].wires == ("c[0]", "a[0]", "b[0]")
    assert network.graph.number_of_edges() == 3


def test_foreign_attributes_warn_once_and_near_misses_are_refused():
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 10, "LinkSpeed")
    nx.set_node_attributes(graph, 1.0, "Latitude")
    with pytest.warns(LoccWarning, match="ignored: LinkSpeed") as caught:
        Network(graph, default_link=DEFAULT)
    assert len(caught) == 1
    graph.edges[1, 2]["fidelty"] = 0.7
    with pytest.raises(InputError, match=r"edges\[1, 2\].fidelty.*'fidelity'"):
        Network(graph, default_link=DEFAULT)


def test_an_undirected_edge_never_swaps_qubits_in_silence():
    graph = nx.empty_graph("ab")
    graph.add_edge("b", "a", vector=[0, 0.6, 0.8, 0])
    with pytest.warns(LoccWarning, match="taken as a, b"):
        Network(graph)
    graph.edges["a", "b"]["between"] = ["b", "a"]
    assert Network(graph).links[0].parties == ("b", "a")


def test_graphml_defaults_apply(tmp_path):
    network = load(tmp_path / "a.graphml", GRAPHML.format('<edge source="a" target="b"/>'))
    assert network.links[0].fidelity == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML.format(""), "entities"),
        (GRAPHML.format('<node id="a"/>'), "each node once"),
        (GRAPHML.format('<edge source="a" target="b"><data key="f">0,9</data></edge>'), "comma"),
        (
            GRAPHML.format('<edge source="a" target="b">' + '<data key="f">1</data>' * 2 + "</edge>"),
            "duplicate",
        ),
        (GRAPHML[:-5], "not valid GraphML"),
    ],
)
def test_bad_graphml_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.graphml", text)


def test_gml_with_bare_exponents_and_undeclared_parallel_edges(tmp_path):
    edge = "edge [ source 0 target 1 ]"
    network = load(tmp_path / "a.gml", f"graph [ node [ id 0 t1 1e-3 ] node [ id 1 ] {edge} {edge} ]")
    assert (network.party(0).t1, len(network.links)) == (1e-3, 2)
