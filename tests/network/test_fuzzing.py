"""Whatever a file holds, it loads and can be saved, or raises InputError.

PENNY_LOCC_EXAMPLES sets the number of cases of each test.
"""

import copy
import json
import os
import re
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network
from penny_locc.network.attributes import GRAPH_KEYS
from penny_locc.network.catalogue import STATES
from penny_locc.network.hardware_fields import PartySpec, PlaceSpec
from penny_locc.network.links import LINK_KEYS

fuzz = settings(
    max_examples=int(os.environ.get("PENNY_LOCC_EXAMPLES", "100")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

LINKS = [
    {
        "state": "isotropic",
        "fidelity": 0.9,
        "dimension": [2, 3],
        "noise": [{"channel": "depolarizing", "p": 0.1}],
    },
    {"state": "double_click", "dark_count": 1e-4, "length": 50, "copies": 2, "time": 0.1},
    {"vector": [0.6, 0, 0, "0.8i"], "noise": {"channel": "kraus", "kraus": [[[0, 1], [1, 0]]], "at": "a"}},
    {"state": "graph", "edges": [["a", "b"]], "herald_probability": 0.5},
    {"alpha": 0.2, "dark_count": 1e-5, "phase_noise": 0.1, "modes": 3, "parallel": 2},
]
HARDWARE = {"ancillas": 1, "memory": 4, "t1": 1, "t2": 1, "coupling": [[0, 1]], "label": "Delft"}
DEFAULT_PARTY = {
    "gate_error": {"ZZ": 0.01},
    "coupling": [[0, 1, 0.003]],
    "qubits": [{"t1": "inf", "readout_error": [0.01, 0.05]}, {"t2": 1}, {}, {"communication": False}],
}
SETTINGS = {
    "default_party": DEFAULT_PARTY,
    "default_link": {"state": "single_click", "alpha": 0.1},
    "classical_channels": [["a", "b"]],
}
FILE = {
    "parties": {"a": HARDWARE, "b": None},
    "links": [{"between": ["a", "b"], **link} for link in LINKS],
    **SETTINGS,
}
NODE_LINK = {
    "graph": SETTINGS,
    "nodes": [{"id": "a", "lat": 52, "lon": 4, **HARDWARE}, {"id": "b", "lat": 51, "lon": 5, "pos": [1, 2]}],
    "edges": [{"source": "a", "target": "b", "dist": 3, **link} for link in LINKS],
}
WORDS = [
    *(*LINK_KEYS, *GRAPH_KEYS, *PartySpec.model_fields, *PlaceSpec.model_fields, *STATES, *FILE, *NODE_LINK),
    *(
        "a",
        "b",
        "werner",
        "psi-",
        "channel",
        "at",
        "dist",
        "coordinates",
        "node_default",
        "defaults",
        "version",
    ),
    *("$p", ".inf", "1/0", "1e999", "0,5", "[", "{", "[3, 2]", "", "\0", "\ud800"),
]
words = st.sampled_from(WORDS)
values = st.recursive(
    words
    | st.none()
    | st.booleans()
    | st.integers(-1, 4)
    | st.integers()
    | st.floats()
    | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)


def as_text(attributes):
    return {
        key: json.dumps(value) if isinstance(value, list | dict) else value
        for key, value in attributes.items()
    }


GRAPH = nx.MultiGraph([("a", "b", as_text(link)) for link in LINKS], **as_text(SETTINGS))
GRAPH.add_node("a", Latitude=52.0, Longitude=4.0, **as_text(HARDWARE))
TEXTS = {
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "gml": "\n".join(nx.generate_gml(GRAPH)).replace('    label "Delft"\n', ""),
    "json": json.dumps(NODE_LINK, indent=1),
    "yaml": "\n".join(f"{key}: {json.dumps(value)}".replace('"', "") for key, value in FILE.items()),
}
MARKUP = [
    *'<>/="[]{}:,#&*-\n ',
    "<graph>",
    "</graph>",
    "<default>1</default>",
    "<hyperedge/>",
    "node",
    "all",
    "edge",
]


def loads(load):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", LoccWarning)
        try:
            network = load()
        except InputError:
            return False
        saved = json.dumps(network.to_dict(), allow_nan=False)
        assert json.dumps(Network.from_dict(json.loads(saved)).to_dict()) == saved
        for link in network.links:
            assert link.state.trace() == pytest.approx(1) and np.isfinite(link.state).all()
            assert 0 < link.herald_probability <= 1 and network.distance(*link.parties[:2]) <= link.length
    return True


def containers(data):
    if isinstance(data, dict | list):
        yield data
        for item in data.values() if isinstance(data, dict) else data:
            yield from containers(item)


@pytest.mark.parametrize("suffix", TEXTS)
def test_the_samples_load_before_they_are_changed(suffix, tmp_path):
    (tmp_path / f"net.{suffix}").write_text(TEXTS[suffix], "utf-8")
    assert loads(lambda: Network.load(tmp_path / f"net.{suffix}"))


@fuzz
@given(st.sampled_from([FILE, NODE_LINK]), st.data())
def test_changed_content_loads_or_is_refused(sample, data):
    content = copy.deepcopy(sample)
    for _ in range(data.draw(st.integers(1, 3))):
        everywhere = list(containers(content))
        inner = everywhere[data.draw(st.integers(0, len(everywhere) - 1))]
        if isinstance(inner, list):
            start = data.draw(st.integers(0, len(inner)))
            inner[start : start + 1] = copy.deepcopy(data.draw(st.lists(values, max_size=1)))
        else:
            inner[data.draw(st.sampled_from([*inner, "state"]) | words)] = copy.deepcopy(data.draw(values))
    loads(lambda: Network.from_dict(content))


@fuzz
@given(st.sampled_from(sorted(TEXTS)), st.data())
def test_changed_text_loads_or_is_refused(tmp_path, suffix, data):
    tokens = [token.encode() for token in re.findall(r"[\w.]+|\s+|.", TEXTS[suffix])]
    pieces = (words | st.sampled_from(MARKUP) | values.map(str)).map(
        lambda text: text.encode(errors="replace")
    )
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(tokens) - 1))
        tokens[start : start + data.draw(st.sampled_from([1, 0, 5]))] = [
            data.draw(pieces | st.binary(max_size=2))
        ]
    (path := tmp_path / f"net.{suffix}").write_bytes(b"".join(tokens))
    loads(lambda: Network.load(path))
