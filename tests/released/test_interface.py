"""A program written against a release keeps working. interface.json is the interface of commit 07f3e55."""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import typer

import penny_locc as locc
from penny_locc.cli import app
from tests.samples import AB, pairs

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))
NETWORK, TASK = pairs(2, "isotropic", p=0.7), locc.Distill(AB)


def find(name):
    if name.startswith("Compiled."):
        return getattr(locc.compile("dejmps", NETWORK, TASK), name.partition(".")[2])
    return reduce(getattr, name.split("."), locc)


@pytest.mark.parametrize(("name", "released"), RELEASED["signatures"].items())
def test_a_released_call_still_binds_with_the_same_defaults(name, released):
    present = {p.name: p for p in inspect.signature(find(name)).parameters.values() if p.name != "self"}
    for position, (argument, kind, default) in enumerate(released):
        parameter = present[argument]
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(present).index(argument), parameter.kind.name) == (position, kind)
        assert default in ("required", repr(parameter.default))
    added = present.keys() - {argument for argument, *_ in released}
    assert [argument for argument in added if present[argument].default is inspect.Parameter.empty] == []


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items())
def test_released_commands_keep_their_flags(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(flags) <= {option for parameter in parameters for option in parameter.opts}


def test_released_attributes_remain():
    result = locc.solve(NETWORK, TASK, "dejmps")
    released = [
        (NETWORK, "parties graph links"),
        (NETWORK.links[0], "parties wires state label length fidelity"),
        (TASK, "parties"),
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
