import math

import networkx as nx
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network

pytestmark = pytest.mark.filterwarnings("error")

NODES = "node [ id 0 ] node [ id 1 ]"
EDGE = "edge [ source 0 target 1 ]"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "net.gml").write_text(text, "utf-8")
        return Network.load(tmp_path / "net.gml", default_link="bell")

    return load


@pytest.mark.parametrize(
    "start",
    [
        'Creator "x" graph [',
        "# multigraph 1\ngraph\n[",
        "graph[multigraph 0",
        'graph [ label "graph [ multigraph "',
    ],
)
def test_parallel_edges_are_read_however_the_file_starts(load, start):
    assert len(load(f"{start} {NODES} {EDGE} {EDGE} ]").links) == 2


@pytest.mark.parametrize(
    ("labels", "parties", "shown"),
    [
        (
            ['"Delft"', '"Z&#252;rich &amp; Co"', "7"],
            ("Delft", "Zürich & Co", "7"),
            ["Delft", "Zürich & Co", "7"],
        ),
        (['"Delft"', '"Ede"', '"Ede"'], ("0", "1", "2"), ["Delft", "1", "2"]),
        (['""', '"Den\n  Haag"', "Ede"], ("0", "1", "2"), ["0", "Den Haag", "Ede"]),
        (['"Ede"', '"Ede "', '"# [x]"'], ("0", "1", "2"), ["0", "1", "# [x]"]),
    ],
)
def test_labels_name_the_parties_only_if_all_differ(load, labels, parties, shown):
    nodes = " ".join(f"node [ id {k} label {label} ]" for k, label in enumerate(labels))
    network = load(f"graph [ {nodes} {EDGE} ]")
    assert (network.parties, [network.label(party) for party in parties]) == (parties, shown)
    assert tuple(network.party(label).name for label in shown) == parties


def test_nested_values_lists_and_infinity_as_networkx_writes_them(load):
    graph = nx.DiGraph(default_link={"state": "bell"})
    graph.add_node("a", t1=math.inf, t2=2e-7, pos=[1.5, -2])
    graph.add_edge("b", "a", state="bell_diagonal", weights=[0.7, 0.1, 0.2, 0])
    graph.add_edge("a", "b", noise=[{"channel": "dephasing", "p": 0.25}])
    assert load("\n".join(nx.generate_gml(graph))).to_dict() == Network(graph).to_dict()


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"graph [ {NODES} {EDGE} edge [ source 1 target 1 ] ]", "from 1 to itself"),
        (f"classical_error 0.1 graph [ {NODES} {EDGE} ]", "classical_error outside the graph"),
        (f"graph [ {NODES} node [ id 2 isGroup 1 ] {EDGE} ]", "isGroup"),
        (f'graph [ {NODES} node [ id 2 memory "16 GB" ] {EDGE} ]', "memory"),
    ],
)
def test_what_is_left_out_is_named(load, text, named):
    with pytest.warns(LoccWarning, match=named):
        assert len(load(text).links) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"graph [ {NODES}", "never closed"),
        (f"graph [ {NODES} ] graph [ ]", "2 graphs"),
        (f"graph [ {NODES} {NODES} ]", "each node once"),
        (f"graph [ {NODES} edge [ source 0 ] ]", "`target`"),
        (f"graph [ {NODES} edge [ source 0 target 2 ] ]", "unknown node '2'"),
        ("graph [ node 1 ]", r"node \["),
        ("graph [\nnode [ id 0 label Den Haag ] ]", "line 2"),
        ("graph [ node [ id 0 t1 0,5 ] ]", "decimal comma"),
        ("graph [ node [ id 0 t1 long ] ]", "t1.*not a number"),
        ("graph [ node [ id 0 t1 1 t1 2 ] ]", r"t1.*\[1, 2\]"),
        ("a [ " * 99, "nested deeper"),
    ],
)
def test_bad_gml_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
