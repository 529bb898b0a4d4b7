"""Each element of the GraphML specification is read, named in a warning, or refused."""

import networkx as nx
import numpy as np
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network

pytestmark = pytest.mark.filterwarnings("error")

EDGE = '<edge source="a" target="b"/>'


@pytest.fixture
def load(tmp_path):
    def load(body=EDGE, keys="", nodes='<node id="a"/><node id="b"/>', default="bell", **options):
        (tmp_path / "net.graphml").write_text(
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">'
            f'{keys}<graph edgedefault="undirected">{nodes}{body}</graph></graphml>',
            "utf-8",
        )
        return Network.load(tmp_path / "net.graphml", default_link=default, **options)

    return load


def key(name, domain="all", default=None, kind="double"):
    inner = "" if default is None else f"<default>{default}</default>"
    return f'<key id="{name}" for="{domain}" attr.name="{name}" attr.type="{kind}">{inner}</key>'


def data(**values):
    return "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())


def edge(**values):
    return f'<edge source="a" target="b">{data(**values)}</edge>'


@pytest.mark.parametrize("for_all", ['for="all"', 'for="{}"', ""])
def test_defaults_reach_nodes_edges_and_the_graph(load, for_all):
    settings = [("gate_error", "node", 0.05), ("fidelity", "edge", 0.8), ("classical_error", "graph", 0.1)]
    keys = "".join(
        key(name, default=value).replace('for="all"', for_all.format(domain))
        for name, domain, value in settings
    )
    network = load(keys=keys, nodes=f'<node id="a"/><node id="b">{data(gate_error=0.01)}</node>')
    assert (network.party("a").gate_error, network.party("b").gate_error) == (0.05, 0.01)
    assert (network.links[0].fidelity, network.classical_error) == pytest.approx((0.8, 0.1))


def test_keys_need_no_name_or_type_and_foreign_values_need_not_fit_theirs(load):
    keys = (
        '<key id="length"/>' + key("speed", kind="int") + key("classical_error") + data(classical_error=0.1)
    )
    with pytest.warns(LoccWarning, match="ignored: speed"):
        network = load(edge(length="\n 12.5 ", speed="fast"), keys)
    assert (network.links[0].length, network.classical_error) == (12.5, 0.1)


def test_any_label_that_is_unique_names_its_party(load):
    cities = ["Delft", "Den\n Haag", "None", "None", ""]
    nodes = "".join(f'<node id="{k}">{data(label=city)}</node>' for k, city in enumerate(cities))
    loaded = load('<edge source="0" target="1"/>', key("label", kind="string"), nodes)
    for network in (loaded, Network.from_dict(loaded.to_dict()), loaded.without_noise()):
        assert network.parties == ("0", "1", "2", "3", "4")
        assert [network.label(party) for party in network.parties] == ["Delft", "Den Haag", "2", "3", "4"]
        assert network.wires("Den Haag") == network.wires(1) == ["1[0]"]
    with pytest.raises(InputError, match="2, 3 all have the label 'None'"):
        loaded.party("None")
    with pytest.raises(InputError, match="Did you mean 'Delft'"):
        loaded.party("Delf")


def test_an_id_wins_over_a_label(load):
    with pytest.warns(LoccWarning, match="id wins: b"):
        network = load(keys=key("label"), nodes=f'<node id="a">{data(label="b")}</node><node id="b"/>')
    assert (network.party("b").name, network.label("a")) == ("b", "a")


def test_a_yed_group_gives_its_members(load):
    def shape(text, y):
        return data(
            d=f'<y:ShapeNode><y:Geometry x="1" y="{y}"/><y:NodeLabel>{text}</y:NodeLabel></y:ShapeNode>'
        )

    nodes = (
        f'<node id="n0" yfiles.foldertype="group">{shape("Campus", 0)}<graph id="n0:" edgedefault="directed">'
        f'<node id="n0::n0">{shape("Lab", 5)}</node></graph></node><node id="n1">{shape("Tower", 9)}</node>'
    )
    with pytest.warns(LoccWarning, match="left out: the group Campus"):
        network = load(
            '<edge source="n0::n0" target="n1"/>', '<key id="d" yfiles.type="nodegraphics"/>', nodes
        )
    assert network.parties == network.links[0].parties == ("n0::n0", "n1")
    assert (network.position("Lab"), network.position("Tower")) == ((1, -5), (1, -9))


def test_a_hyperedge_is_a_source_of_several_parties(load):
    ends = "".join(f'<endpoint node="{node}"/>' for node in "cab")
    network = load(
        f'<node id="c"/><hyperedge>{data(state="w")}{ends}</hyperedge>', key("state", kind="string")
    )
    assert (network.links[0].parties, network.links[0].label) == (("c", "a", "b"), "w")


def test_a_directed_edge_keeps_its_order_in_an_undirected_graph(load):
    body = f'<edge source="b" target="a" directed="true">{data(vector=[0, 0.6, 0.8, 0])}</edge>'
    assert load(body, key("vector", kind="string")).links[0].parties == ("b", "a")


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ('<node id="c"><port name="east"/></node>', "<port> in <node>"),
        ('<edge source="a" target="a"/>', "from a to itself"),
        ('<node id="c" t1="0.1"/>', "XML attribute t1"),
        ('<node id="c"><y:Hardware/></node>', "<Hardware>"),
        (f'<node id="g"><graph>{data(t1=1)}<desc>Empty</desc></graph></node>', "nested graph's t1"),
    ],
)
def test_what_is_left_out_is_named(load, body, named):
    with pytest.warns(LoccWarning, match=f"left out.*{named}"):
        assert len(load(body + EDGE, key("t1")).links) == 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<node id="c"><locator href="other.graphml"/></node>', "another file"),
        ("</graph><graph>", "one <graph>"),
        ('<edge source="a" target="c"/>', "unknown node 'c'"),
        ('<edge source="a"/>', "no `target`"),
        ('<edge id="e" source="a" target="b"/>' * 2, "different ids"),
        (edge(speed=1), "no <key> has the id 'speed'"),
        (edge(length="<y:Km>3</y:Km>"), "length.*not a number"),
        (edge(length="far"), "length.*not a number"),
        (edge(copies="true"), "copies.*True"),
    ],
)
def test_what_cannot_be_read_is_refused(load, body, message):
    with pytest.raises(InputError, match=message):
        load(body, key("length") + key("copies", kind="boolean"))


@pytest.mark.parametrize(
    "values", [{"time": "2010-08-01"}, {"time": -1}, {"alpha": 0.5}, {"dimension": 1}, {"times": 2}]
)
def test_attributes_that_version_1_ignored_still_load(load, values):
    (name,) = values
    with pytest.warns(LoccWarning, match=f"ignored: {name}"):
        assert load(edge(**values), key(name)).to_dict() == load().to_dict()


def test_an_attribute_that_now_changes_the_result_is_announced(load):
    keys = (
        key("memory", default=2)
        + key("time", default=0.1)
        + key("t2", default=1)
        + key("dimension", default=3)
    )
    with pytest.warns(LoccWarning, match="version 1 ignored: memory, time, dimension"):
        announced = load(keys=keys)
    network = load(keys=keys + key("format_version", default=2))
    assert announced.to_dict() == network.to_dict()
    assert (network.party("a").memory, network.links[0].time, network.links[0].dimensions) == (2, 0.1, (3, 3))


def test_an_edge_may_set_a_field_of_a_heralded_default(load):
    network = load(
        edge(alpha=0.4, dist=50), key("alpha") + key("dist"), default={"state": "single_click", "alpha": 0.1}
    )
    assert network.links[0].fidelity == pytest.approx(0.640509, abs=1e-6)


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("seed", range(5))
def test_links_come_in_the_order_that_networkx_reads(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    ends = [rng.choice(5, 2, replace=False) for _ in range(12)]
    body = "".join(f'<node id="{k}"/>' for k in rng.permutation(5)) + "".join(
        f'<edge source="{a}" target="{b}">{data(length=k)}</edge>' for k, (a, b) in enumerate(ends)
    )
    direction = "directed" if kind is nx.MultiDiGraph else "undirected"
    text = f'<graphml>{key("length")}<graph edgedefault="{direction}">{body}</graph></graphml>'
    (path := tmp_path / "net.graphml").write_text(text)
    assert (
        Network.load(path, default_link="bell").to_dict()
        == Network(nx.read_graphml(path), default_link="bell").to_dict()
    )
