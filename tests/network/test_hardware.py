"""Nodes as laboratories have them: read, checked, saved and described."""

import json
import math
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from penny_locc.cli.sources import network_file
from penny_locc.drawing.network_text import describe_network, link_rows
from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network, Party, PauliErrors, Place
from penny_locc.studies.experiment import read_experiment

pytestmark = pytest.mark.filterwarnings("error::penny_locc.errors.LoccWarning")

NETWORKS = Path(__file__).parents[2] / "networks"
NEW_KEYS = {
    "gate_error": {"ZZ": 0.01, "IZ": 0.002},
    "readout_error": [0.01, 0.05],
    "one_qubit_gate_error": 0.001,
    "gate_time": 1e-4,
    "readout_time": 1e-3,
    "t_depolarizing": 9,
    "attempt_dephasing": 1e-4,
    "swap_success": 0.5,
    "coupling": [[0, 1, 0.003], [1, 2, {"XX": 0.1}], [0, 2]],
    "qubits": [
        {"communication": True, "physical_qubit": 0},
        {"t_depolarizing": math.inf},
        {"readout_error": 0},
    ],
}
NODE = Party(
    "a",
    gate_error=PauliErrors({"IZ": 0.002, "ZZ": 0.01}),
    readout_error=(0.01, 0.05),
    one_qubit_gate_error=0.001,
    gate_time=1e-4,
    readout_time=1e-3,
    t_depolarizing=9,
    attempt_dephasing=1e-4,
    swap_success=0.5,
    coupling=((0, 1, 0.003), (1, 2, PauliErrors({"XX": 0.1})), (0, 2)),
    memory=3,
    qubits=(
        Place(communication=True, physical_qubit=0),
        Place(t_depolarizing=math.inf),
        Place(readout_error=0),
    ),
)


def network(a=None, b=None, link=None, **top):
    links = [{"between": ["a", "b"], "state": "bell", **(link or {})}]
    return Network.from_dict({"parties": {"a": a, "b": b}, "links": links, **top})


def test_a_node_is_read_saved_and_pickled(tmp_path):
    made = network(NEW_KEYS, backend="fake_fez")
    made.save(tmp_path / "saved.yaml")
    strict = json.loads(json.dumps(made.to_dict(), allow_nan=False))
    pickled = pickle.loads(pickle.dumps(made))
    for copy in (made, Network.load(tmp_path / "saved.yaml"), Network.from_dict(strict), pickled):
        assert (copy.party("a"), hash(copy.party("a")), copy.backend) == (NODE, hash(NODE), "fake_fez")
    assert made.party("a").gate_error == NEW_KEYS["gate_error"]


@pytest.mark.parametrize("suffix", ["graphml", "gml"])
def test_a_graph_holds_the_same_keys(suffix, tmp_path):
    graph = nx.Graph([("a", "b", {"state": "bell", "modes": 4, "parallel": 2})])
    graph.graph["backend"] = "chip"
    graph.add_node("a", **NEW_KEYS)
    assert Network(graph).party("a") == NODE
    graph.add_node("a", **{key: json.dumps(value) for key, value in NEW_KEYS.items()})
    getattr(nx, f"write_{suffix}")(graph, path := tmp_path / f"net.{suffix}")
    with pytest.warns(LoccWarning, match="modes, parallel.*format_version = 3"):
        Network.load(path)
    graph.graph["format_version"] = 3
    getattr(nx, f"write_{suffix}")(graph, path)
    assert (
        Network.load(path).to_dict()
        == network(NEW_KEYS, link={"modes": 4, "parallel": 2}, backend="chip").to_dict()
    )


def test_a_graph_may_use_the_new_words_for_something_else():
    graph = nx.Graph([("a", "b", {"state": "bell", "mode": "single", "parallel": True})])
    graph.add_node("a", qubits=5, date_time="noon")
    with pytest.warns(LoccWarning, match="ignored: qubits.*date_time.*mode.*parallel"):
        assert Network(graph).to_dict() == network().to_dict()


@pytest.mark.parametrize("key", NEW_KEYS)
def test_only_a_new_key_makes_version_3(key):
    assert network({key: NEW_KEYS[key]}).to_dict()["version"] == 3


def test_defaults_that_are_spelled_out_change_no_saved_file():
    spelled = {"gate_time": 0, "swap_success": 1, "t_depolarizing": ".inf", "gate_error": {}, "qubits": None}
    assert network(spelled, link={"modes": 1, "parallel": 1}).to_dict() == network().to_dict()
    saved = network(default_party={"t2": 1}).to_dict()
    assert (saved["version"], saved["parties"]) == (1, {"a": {"t2": 1}, "b": {"t2": 1}})


def test_a_party_may_be_named_like_a_new_key():
    parties = {"qubits": None, "gate_time": {"t2": 1}, "default_party": None, "backend": None}
    assert Network.from_dict({"parties": parties}).parties == tuple(parties)
    with pytest.raises(InputError, match="Indent"):
        Network.from_dict({"parties": {"a": None, "gate_time": 0.1}})


def test_a_partys_own_keys_win():
    default = {"Gate Error": 0.01, "t2": 1, "memory": 4}
    made = network(
        {"gate-error": 0, "t2": ".inf", "qubits": {"1": None, 0: {"t1": 2}}}, default_party=default
    )
    assert made.party("a") == Party("a", memory=2, qubits=(Place(t1=2), Place()))
    assert made.party("b") == Party("b", gate_error=0.01, t2=1, memory=4)


def test_a_default_party_comes_from_outside_as_a_default_link_does(tmp_path):
    default, table = {"readout_error": np.array([0.01, 0.05])}, tmp_path / "links.csv"
    table.write_text("source,target,fidelity,modes\na,b,0.9,3\n")
    content = {
        "parties": ["a", "b"],
        "links": [["a", "b"]],
        "default_link": "bell",
        "default_party": {"t2": 1},
    }
    (file := tmp_path / "net.json").write_text(json.dumps(content))
    experiment = {"network": {"file": table}, "task": {"kind": "distill", "between": ["a", "b"]}}
    variable = {"network": {"file": table, "default_party": {"readout_error": [0.01, "$e"]}}}
    for made in (
        Network(nx.Graph([("a", "b")]), default_link="bell", default_party=default),
        Network.load(table, default_party=default),
        Network.from_dict(content, default_party=default),
        network_file(str(file), {"default_party": default}),
        read_experiment(experiment, {"network.default_party": default}).jobs[0].problem()[0],
        read_experiment(experiment | variable, {"e": 0.05}).jobs[0].problem()[0],
    ):
        assert made.party("b") == Party("b", readout_error=(0.01, 0.05))


@pytest.mark.parametrize("default", [{"t_depolarizing": 1}, {"qubits": [{"t2": 1}]}])
def test_no_length_is_guessed_where_any_memory_decays(default):
    graph = nx.Graph([("a", "b")])
    graph.add_nodes_from([("a", {"lat": 52, "lon": 4}), ("b", {"lat": 52, "lon": 5})])
    with pytest.warns(LoccWarning, match="length_from"):
        assert Network(graph, default_link="bell", default_party=default).links[0].length == 0


@pytest.mark.parametrize(
    ("marks", "places"), [([None, None], (0, 1)), ([None, True, False], (1,)), ([False, None, None], (1, 2))]
)
def test_communication_places(marks, places):
    made = network({"qubits": [{"communication": mark} for mark in marks]})
    assert (made.party("a").communication_places(), made.party("b").communication_places()) == (places, None)


def test_without_noise_keeps_the_room_and_where_links_arrive():
    quiet = network(NEW_KEYS | {"ancillas": 1}, backend="chip").without_noise()
    assert quiet.party("a") == Party("a", 1, memory=3, qubits=(Place(communication=True), Place(), Place()))
    assert quiet.backend is None


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"a": {"gate_error": {"II": 0.9}}}, r"gate_error\.II"),
        ({"a": {"gate_error": {"Z": 0.1}}}, "gate_error.*two of I, X, Y and Z"),
        ({"a": {"gate_error": {"ZZ": -0.1}}}, r"gate_error\.ZZ.*from 0 to 1"),
        ({"a": {"gate_error": {"ZZ": 0.6, "XX": 0.6}}}, "gate_error.*1.2"),
        ({"a": {"gate_error": {"ZZ": 0.1, "zz": 0.1}}}, "duplicate"),
        ({"a": {"readout_error": [0.1]}}, "readout_error.*or two"),
        ({"a": {"readout_error": [0.1, 2]}}, r"readout_error\[1\]"),
        ({"a": {"gate_time": -1}}, "gate_time.*negative"),
        ({"a": {"t_depolarizing": 0}}, "t_depolarizing.*not positive"),
        ({"a": {"swap_success": 0}}, "swap_success.*above 0"),
        ({"a": {"coupling": [[0, 1, {"ZZ": 2}]]}}, r"coupling\[0\]\[2\]\.ZZ"),
        ({"a": {"coupling": [[0, 1, 0.1], [1, 0, 0.2]]}}, r"coupling\[1\].*another gate error"),
        ({"a": {"qubits": 3}}, "qubits.*`memory`"),
        ({"a": {"qubits": {1: {}, 2: {}}}}, "qubits.*from 0"),
        ({"a": {"qubits": [{}, {"t_2": 1}]}}, r"qubits\[1\].*Did you mean 't2'"),
        ({"a": {"qubits": [{}], "memory": 2}}, "`memory` is 2, but `qubits`"),
        ({"a": {"memory": 2}, "default_party": {"qubits": [{}]}}, "`memory` is 2, but `qubits`"),
        ({"a": {"qubits": [{}], "ancillas": 2}}, "`ancillas` is 2, but `qubits`"),
        ({"a": {"qubits": [{}, {}], "coupling": [[0, 2]]}}, "`coupling` names place 2, but `qubits`"),
        ({"a": {"t2": 3, "qubits": [{}, {"t1": 1}]}}, r"qubits\[1\], t2 = 3 s .* t1 = 1 s"),
        ({"a": {"t1": 1, "qubits": [{"t2": ".inf"}]}}, r"qubits\[0\], t2 = inf"),
        ({"a": {"t2": 3}, "default_party": {"t1": 1}}, "twice t1"),
        ({"a": {"qubits": [{"communication": False}]}}, "a and b gives a 1 qubit.*0 places"),
        ({"b": {"qubits": [{"communication": True}, {}]}, "link": {"dimension": 3}}, "gives b 2 qubits"),
        ({"default_party": {"qubits": [{"physical_qubit": 0}]}}, "physical_qubit: 0 is also that of a"),
        ({"default_party": {"gate_eror": 0.1}}, "default_party.gate_eror.*Did you mean"),
        ({"default_party": {"label": "x"}}, "default_party.label"),
        ({"backend": ["x"]}, "backend"),
    ],
)
def test_a_fault_names_its_fields(fields, message):
    with pytest.raises(InputError, match=message):
        network(**fields)


def test_the_text_and_the_table_show_the_new_fields():
    made = network(NEW_KEYS, link={"modes": 4, "parallel": 2}, backend="chip")
    text = " ".join(describe_network(made).split())
    for words in (
        "gate_error={IZ: 0.002, ZZ: 0.01}, readout_error=[0.01, 0.05], coupling 0-1:0.003 1-2:{XX: 0.1} 0-2",
        "gate_time=0.0001 s",
        "links arrive at 0, place 0 (physical_qubit=0), place 1 (t_depolarizing=inf s)",
        "backend: chip",
        "4 modes, 2 in parallel",
    ):
        assert words in text
    assert [row[-2:] for row in link_rows(made)] == [["modes", "parallel"], ["4", "2"]]


@pytest.mark.parametrize(("name", "fidelity"), [("nv_centres", 0.765), ("trapped_ions", 0.944)])
def test_the_shipped_nodes_have_one_communication_qubit(name, fidelity):
    made = Network.load(NETWORKS / f"{name}.yaml")
    assert [made.party(party).communication_places() for party in made.parties] == [(0,), (0,)]
    assert made.links[0].fidelity == pytest.approx(fidelity, abs=2e-3)
