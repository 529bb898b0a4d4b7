"""Every public function, class and method says what it takes, and has an example that runs."""

import doctest
import inspect
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.backends.plugin.device import NetworkDevice
from penny_locc.backends.qnodes import Compiled

ROOT = Path(__file__).parents[1]
METHODS = {
    locc.Network: "load from_dict save to_dict wires ancillas owner without_noise",
    locc.Protocol: "__call__ draw save load to_dict from_dict",
    locc.Result: "to_dict from_dict",
    locc.Distill: "to_dict",
    locc.Study: "to_dict",
    Compiled: "node joint messages",
}
PUBLIC = {name: getattr(locc, name) for name in locc.__all__ if name != "protocols"}
PUBLIC |= {f"protocols.{name}": getattr(locc.protocols, name) for name in locc.protocols.__all__}
PUBLIC |= {f"{own.__name__}.{name}": getattr(own, name) for own in METHODS for name in METHODS[own].split()}
PUBLIC["NetworkDevice"] = NetworkDevice
# Users receive these, and never make them.
RETURNED = ("Protocol", "Result", "Score", "Study")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_describes_each_argument_and_its_example_runs(name, tmp_path, monkeypatch):
    subject, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if name not in RETURNED and not name.endswith(("Error", "Warning")):
        arguments = [argument for argument in inspect.signature(subject).parameters if argument != "self"]
        assert [argument for argument in arguments if f"    {argument}: " not in text] == []
    for folder in ("networks", "experiments"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    names = {"locc": locc, "qml": qml, "np": np, "nx": nx}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed
