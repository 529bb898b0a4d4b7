"""Any content of a saved protocol loads or raises InputError. PENNY_LOCC_EXAMPLES sets the count."""

import contextlib
import json
import os

import numpy as np
import pennylane as qml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import penny_locc as locc
from penny_locc.protocol.operations import coin
from penny_locc.protocol.recording import record
from tests.samples import pairs

EXAMPLES = int(os.environ.get("PENNY_LOCC_EXAMPLES", 150))
NETWORK = pairs(2, "bell")


def every_feature():
    qml.RX(0.3, "alice[0]")
    qml.QubitUnitary(np.diag([1, 1j]), "bob[0]")
    first, second = qml.measure("alice[1]", reset=True), qml.measure("bob[1]")
    qml.cond(locc.relay(first ^ coin(0.3), "alice"), qml.CNOT)(["bob[0]", "bob[1]"])
    qml.cond(second, qml.BitFlip)(0.1, "bob[0]")
    locc.accept(first == second)
    return first + second


VALID = json.dumps(record(every_feature, NETWORK).to_dict() | {"outputs": ["alice[0]", "bob[0]"]})
WORDS = st.sampled_from(
    [*sorted(set(VALID.split('"')[1::2])), "nan", "1e999", "1e308j", "-1", "Rot", "carol[0]"]
)
SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.just(10**400) | st.text(max_size=4) | WORDS
)
JSON = st.recursive(
    SCALARS, lambda own: st.lists(own, max_size=3) | st.dictionaries(WORDS, own, max_size=3), max_leaves=6
)


def places(data):
    """Every (container, key) in nested data."""
    for key, item in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(item, dict | list):
            yield from places(item)


@st.composite
def damaged(draw):
    data = json.loads(VALID)
    for _ in range(draw(st.integers(1, 3))):
        found = list(places(data))
        (container, key), (source, other) = (found[draw(st.integers(0, len(found) - 1))] for _ in range(2))
        change = draw(st.sampled_from(["replace", "rename", "delete", "copy", "add"]))
        if change == "delete":
            del container[key]
        elif change == "copy":
            container[key] = json.loads(json.dumps(source[other]))
        elif change == "add" and isinstance(container, list):
            container.insert(key, json.loads(json.dumps(container[key])))
        else:
            container[draw(WORDS) if change == "add" else key] = draw(WORDS if change == "rename" else JSON)
    return data


@settings(
    max_examples=EXAMPLES,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(data=damaged(), cut=st.none() | st.integers(0, len(VALID)))
def test_a_damaged_protocol_loads_or_is_refused(data, cut, tmp_path):
    path = tmp_path / "protocol.json"
    path.write_text(json.dumps(data))
    readers = [lambda: locc.Protocol.from_dict(data), lambda: locc.Protocol.load(path)]
    if cut is not None:
        path.write_text(json.dumps(data)[:cut])
    for read in readers:
        try:
            protocol = read()
        except locc.InputError:
            continue
        assert len(locc.Protocol.from_dict(protocol.to_dict()).steps) == len(protocol.steps)
        with contextlib.suppress(locc.InputError):
            assert np.sum(locc.branches(protocol, NETWORK).probabilities).round(6) == 1
