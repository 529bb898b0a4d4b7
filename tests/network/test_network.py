import json
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network, Party

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parents[2]


def chain(**settings):
    relay = {"ancillas": 1, "gate_error": 0.002, "t1": 1, "t2": 2, "coupling": [[0, 1]]}
    links = [
        {"between": ["alice", "relay"], "state": "isotropic", "fidelity": 0.9, "copies": 2, "length": 10},
        {"between": ["bob", "relay"], "vector": [0.6, 0, 0, "0.8i"], "length": 5},
    ]
    return Network.from_dict(
        {"parties": {"alice": None, "relay": relay, "bob": None}, "links": links} | settings
    )


@pytest.mark.parametrize("path", sorted((ROOT / "networks").glob("*.*ml")), ids=lambda path: path.name)
def test_ready_networks_are_connected(path):
    assert nx.is_connected(Network.load(path, default_link="bell").graph)


def test_wires_are_link_halves_in_order_then_ancillas():
    network = chain()
    assert [link.wires for link in network.links] == [
        ("alice[0]", "relay[0]"),
        ("alice[1]", "relay[1]"),
        ("bob[0]", "relay[2]"),
    ]
    assert network.ancillas("relay") == ["relay[3]"]
    assert network.ancillas("bob") == []
    assert network.wires()[:3] == ["alice[0]", "alice[1]", "relay[0]"]
    assert network.owner("relay[3]") == "relay"
    assert network.graph["bob"]["relay"][2]["link"] is network.links[2]


def test_unknown_names_are_explained():
    with pytest.raises(InputError, match=r"Did you mean 'alice'.*alice, relay, bob"):
        chain().party("Alice")
    with pytest.raises(InputError, match=r"unknown wire 'bob\[1\]'"):
        chain().owner("bob[1]")


def test_classical_channels():
    assert chain().classical_route("alice", "bob") == ["alice", "bob"]
    assert chain(classical_channels="Links").classical_route("bob", "alice") == ["bob", "relay", "alice"]
    listed = chain(classical_channels=[["alice", "relay"], {"from": "relay", "to": "bob"}])
    assert listed.can_send("relay", "alice")
    assert listed.classical_route("alice", "bob") == ["alice", "relay", "bob"]
    with pytest.raises(InputError, match="from bob to alice"):
        listed.classical_route("bob", "alice")


def test_inputs_come_first_and_are_no_shortcut():
    network = chain(classical_channels="links").with_inputs([(["alice", "bob"], np.eye(4) / 4)])
    assert (network.links[0].label, network.links[0].wires) == ("input", ("alice[0]", "bob[0]"))
    assert network.links[1].wires == ("alice[1]", "relay[0]")
    assert network.distance("alice", "bob") == 15
    assert not network.can_send("alice", "bob")


def test_copies_leave_the_original_alone():
    network = chain(classical_error=0.1)
    clean = network.without_noise()
    assert (clean.party("relay"), clean.classical_error) == (Party("relay", ancillas=1), 0)
    assert network.party("relay") == Party("relay", 1, 0.002, 0, 1, 2, ((0, 1),))


def test_a_network_needs_no_links():
    network = Network.from_dict({"parties": {"a": {"ancillas": 2}, "b": None}})
    assert network.wires() == ["a[0]", "a[1]"]
    assert network.distance("a", "b") == 0


@pytest.mark.parametrize("name", ["saved.yaml", "saved.json", "pickle"])
def test_round_trips_are_exact(tmp_path, name):
    network = chain(classical_channels=[{"from": "relay", "to": "bob"}], classical_error=1e-5)
    if name == "pickle":
        again = pickle.loads(pickle.dumps(network))
    else:
        network.save(tmp_path / name)
        again = Network.load(tmp_path / name)
    assert json.dumps(again.to_dict()) == json.dumps(network.to_dict())
    for old, new in zip(network.links, again.links, strict=True):
        assert old.state.tobytes() == new.state.tobytes()
        assert not new.state.flags.writeable


def test_awkward_names_survive_saving(tmp_path):
    names = ("no", "007", "1.10", "true", "null", "~", "<<", "1e3", "Zoë", "a: b", "(0, 1)", "0,5", "#")
    Network(nx.path_graph(names), default_link="bell").save(tmp_path / "names.yaml")
    assert Network.load(tmp_path / "names.yaml").parties == names


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"version": 4, "novelty": 1}, InputError, "Upgrade"),
        ({"clasical_error": 0}, InputError, "Did you mean 'classical_error'"),
        ({"parties": {"a": {"t1": 1, "t2": 2.1}}}, InputError, "parties.a.t2.*twice"),
        ({"parties": {"a": {"coupling": [[0, 0]]}}}, InputError, r"coupling\[0\]"),
        ({"parties": {"a": None, "ancillas": None}}, InputError, "Indent"),
        ({"parties": ["Zoë", "Zoe\u0308"]}, InputError, "both named"),
        ({"parties": {"a": {"ancillas": 10**9}}}, TooLargeError, "ancillas"),
        ({"links": [{"between": ["alice", "bbo"]}]}, InputError, r"links\[0\].between.*'bob'"),
        ({"links": [{"between": ["bob", "bob"]}]}, InputError, "once each"),
        ({"links": [{"between": ["alice", "bob"]}]}, InputError, "default_link"),
        (
            {"links": [{"between": ["alice", "bob"], "state": "bell", "copies": "1e9"}]},
            TooLargeError,
            "copies",
        ),
        (
            {"links": [["alice", "bob"]] * 20, "default_link": {"state": "bell", "copies": 10**4}},
            TooLargeError,
            "qubits",
        ),
        ({"classical_channels": [["alice", "eve"]]}, InputError, "unknown party 'eve'"),
    ],
)
def test_bad_networks_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        chain(**change)


def test_reading_a_network_needs_no_simulator():
    code = "import sys, penny_locc.network; sys.exit('jax' in sys.modules or 'pennylane' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_a_notebook_shows_a_picture():
    assert "<img" in chain()._repr_html_()
