"""Any experiment loads or raises InputError. PENNY_LOCC_EXAMPLES sets how many are tried."""

import copy
import json
import os
import warnings
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import penny_locc as locc
from penny_locc.studies.experiment import read_experiment
from penny_locc.tracking.fingerprints import digest
from tests.studies.helpers import empty_folder, experiment, pairs, write  # noqa: F401

fuzzing = settings(
    max_examples=int(os.environ.get("PENNY_LOCC_EXAMPLES", "150")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

CHAIN = {
    "parties": {"a": {"memory": 2}, "r": {"gate_error": 0.01}, "b": None},
    "default_link": {"state": "single_click", "alpha": 0.1, "length": "$d / 2"},
    "links": [{"between": ["a", "r"]}, {"between": ["r", "b"], "copies": 2}],
}
VALID = [
    experiment(0.5, 0.7, name="n", version=1, learn={"seed": 1}, bound={"extension": 2}, plot={"x": "p"}),
    experiment(0.5, network="$n", vary={"p": [0.5], "n": ["pairs.json"], "network.links.0.copies": [2, 3]}),
    {
        "network": CHAIN,
        "task": {"kind": "swap", "between": ["a", "b"], "objective": "bb84", "max_links": 3},
        "vary": {"d": [10, 20], "learn.effort": [1]},
        "plot": {"log": "y"},
    },
    {
        "network": {"parties": ["a", "b"]},
        "task": {"kind": "discriminate", "between": ["a", "b"], "states": [[1, 0, 0, 0], "bell"]},
    },
    {
        "network": pairs(0.5),
        "task": {"kind": "simulate_channel", "sender": "alice", "receiver": "bob"},
        "protocol": "teleportation",
    },
]
WORDS = st.sampled_from(
    [
        *(
            "network",
            "task",
            "protocol",
            "learn",
            "bound",
            "vary",
            "plot",
            "name",
            "version",
            "x",
            "log",
            "file",
        ),
        *(
            "kind",
            "between",
            "links",
            "parties",
            "defaults",
            "outputs",
            "target",
            "copies",
            "priors",
            "p",
            "d",
        ),
        *(
            "$p",
            "$$p",
            "$",
            "$d / 0",
            "$n",
            "learn.seed",
            "task.between",
            "network.links.0",
            "network.links.²",
        ),
        *(
            "network.parties.0",
            "task.",
            "bound.extension",
            "plot.x",
            "runs:/",
            "a.py:f",
            "pairs.json",
            "a.npy",
        ),
        *("distill", "swap", "ghz", "trine", "alice", "a", "1/0", "1e999", "²", "", ".", "~", "\0", "\ud800"),
    ]
)
KEYS = WORDS | st.text(max_size=4) | st.integers(-1, 2) | st.none()
LEAVES = WORDS | st.text(max_size=6) | st.none() | st.booleans() | st.floats() | st.integers(-2, 5)
HUGE = st.sampled_from([10**9, 10**400, "9" * 5000, "x" * 5000])
JUNK = st.recursive(
    LEAVES | HUGE,
    lambda own: st.lists(own, max_size=3) | st.dictionaries(KEYS, own, max_size=3),
    max_leaves=5,
)


@st.composite
def damaged(draw):
    document = copy.deepcopy(draw(st.sampled_from(VALID)))
    for _ in range(draw(st.integers(1, 2))):
        part = document
        while part:
            key = draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
            if isinstance(part[key], dict | list) and draw(st.integers(0, 3)):
                part = part[key]
                continue
            action = draw(st.sampled_from(["replace", "replace", "delete", "add"]))
            if action == "delete":
                del part[key]
            else:
                part[draw(KEYS) if action == "add" and isinstance(part, dict) else key] = draw(JUNK)
            break
    return document


def loads_or_is_refused(source, changes=None):
    write("pairs.json", pairs())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", locc.LoccWarning)
        try:
            read = read_experiment(source, changes)
        except locc.InputError as error:
            assert str(error)
            return
    for job in read.jobs[:2]:  # what loads can be stored, and read back by a worker
        assert digest([job.vary, job.network, job.task, job.learn]) and job.problem()


def test_the_undamaged_ones_load():
    write("pairs.json", pairs())
    assert all(read_experiment(document).jobs for document in VALID)


@fuzzing
@given(damaged(), st.none() | st.none() | st.dictionaries(KEYS, JUNK, max_size=2))
def test_damaged_content_and_settings(document, changes):
    loads_or_is_refused(document, changes)


@fuzzing
@given(st.sampled_from(VALID), st.integers(0, 500), st.integers(0, 8), st.data())
def test_damaged_files(document, start, length, data):
    text = json.dumps(document, indent=1).replace('"', "").encode()
    signs = st.sampled_from(
        [b"&a ", b"*a", b"!!set ", b"? ", b"\n- ", b"<<: ", b"2001-01-01", b".nan", b"{", b"]"]
    )
    start %= len(text)
    Path("e.yaml").write_bytes(
        text[:start] + data.draw(signs | st.binary(max_size=4)) + text[start + length :]
    )
    loads_or_is_refused("e.yaml")
