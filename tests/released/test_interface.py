"""A program written against a release keeps working. Each folder has a release's interface.json."""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import typer

import penny_locc as locc
from penny_locc.cli import app
from tests.samples import AB, pairs

RELEASES = [
    json.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("*/interface.json"))
]
NETWORK, TASK = pairs(2, "isotropic", p=0.7), locc.Distill(AB)


def released(part):
    return [entry for release in RELEASES for entry in release[part].items()]


def find(name):
    if name.startswith("Link."):
        return getattr(NETWORK.links[0], name.partition(".")[2])
    if name.startswith("Compiled."):
        return getattr(locc.compile("dejmps", NETWORK, TASK), name.partition(".")[2])
    return reduce(getattr, name.split("."), locc)


@pytest.mark.parametrize(("name", "released"), released("signatures"))
def test_a_released_call_still_binds_with_the_same_defaults(name, released):
    present = {p.name: p for p in inspect.signature(find(name)).parameters.values() if p.name != "self"}
    for position, (argument, kind, default) in enumerate(released):
        parameter = present[argument]
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(present).index(argument), parameter.kind.name) == (position, kind)
        assert default in ("required", repr(parameter.default))
    added = present.keys() - {argument for argument, *_ in released}
    assert [argument for argument in added if present[argument].default is inspect.Parameter.empty] == []


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_released_commands_keep_their_flags(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(flags) <= {option for parameter in parameters for option in parameter.opts}


def test_released_attributes_remain():
    result = locc.solve(NETWORK, TASK, "dejmps")
    released = [
        (NETWORK, "parties graph links"),
        (NETWORK.links[0], "parties wires state label length fidelity"),
        (NETWORK.links[0], "qudit_matrix dimensions time herald_probability transmissivity"),
        (
            NETWORK.party("alice"),
            "name ancillas memory gate_error readout_error t1 t2 coupling label position",
        ),
        (TASK, "parties"),
        (result, "optimal alternatives check_failure searches unfinished"),
        (result.resources, "links_used"),
        (result.device, "qubits feed_forward how"),
        (result, "protocol value success_probability bound bound_method gap baselines device metrics"),
        (result, "resources notes curve settings parameters run_id"),
        (result.protocol, "name outputs"),
        (result.resources, "bits_sent rounds two_qubit_gates"),
        (result.device, "name value stderr success_probability success_stderr method shots circuits"),
        (result.device, "deferred_messages"),
        (locc.bound(NETWORK, TASK), "value method"),
        (locc.branches(result.protocol), "measured outcomes probabilities accepted states state"),
        (locc, "InputError TooLargeError NoShotAcceptedError LoccWarning Study"),
    ]
    assert [name for owner, names in released for name in names.split() if not hasattr(owner, name)] == []
    assert issubclass(locc.TooLargeError, locc.InputError) and issubclass(locc.InputError, ValueError)
