"""Saved protocols: they load to the same number, stay readable in later releases, and never run code."""

import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from tests import dense
from tests.samples import AB, PHI, chain, pairs, random_network, random_protocol

VERSION_1 = Path(__file__).with_name("version_1.json")
SIX_COPIES = Path(__file__).parents[2] / "experiments" / "six_copies.json"


def solved(net, task, protocol):
    return locc.solve(net, task, protocol, bound=False, device=None)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_protocol_loads_and_replays_to_the_same_number(seed, tmp_path):
    rng = np.random.default_rng(seed)
    net = random_network(rng, classical_error=0.05)
    result = solved(net, locc.Distill(AB), partial(random_protocol(net, seed), rng.uniform(-3, 3, 6)))
    result.protocol.save(tmp_path / "protocol.json")
    loaded = locc.Protocol.load(tmp_path / "protocol.json")
    assert locc.evaluate(loaded).value == pytest.approx(result.value, abs=1e-13)
    assert loaded.to_dict() == result.protocol.to_dict()
    replayed = qml.QNode(lambda: qml.density_matrix(loaded()), qml.device("locc.network", network=net))()
    assert (PHI @ replayed @ PHI).real == pytest.approx(result.value, abs=1e-13)


def test_a_long_relayed_chain_pickles_and_replays():
    net = chain([0.999] * 150, classical_channels="links", classical_error=1e-3)
    result = solved(net, locc.Swap(AB), "swap")
    protocol = pickle.loads(pickle.dumps(result.protocol))
    assert locc.evaluate(lambda: protocol(), net, locc.Swap(AB)).value == pytest.approx(
        result.value, abs=1e-12
    )


def test_a_file_of_format_version_1_keeps_its_meaning():
    protocol = locc.Protocol.load(VERSION_1)
    net = locc.Network.from_dict(protocol.origin["network"])
    found = locc.evaluate(protocol)
    assert (found.value, found.success_probability) == pytest.approx(
        dense.fidelity(net, protocol, protocol.outputs, PHI)
    )
    assert (found.value, found.success_probability) == pytest.approx(
        (0.20311912186409295, 0.970885709264052), abs=1e-12
    )


def test_the_six_copy_protocol_beats_every_clifford_one_on_the_dense_reference():
    protocol = locc.Protocol.load(SIX_COPIES)
    value, success = dense.fidelity(pairs(6, "isotropic", fidelity=0.7), protocol, protocol.outputs, PHI)
    assert value >= 0.9284 > 0.926326  # Jansen et al., arXiv:2103.03669
    assert success >= 0.064 - 1e-11
    assert locc.evaluate(protocol).value == pytest.approx(value, abs=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(version=4), "Upgrade penny-locc"),
        (lambda data: data.pop("format"), "not a saved protocol"),
        (lambda data: data["steps"][0].update(gate="__import__"), r"steps\[0\].*__import__"),
        (lambda data: data["steps"][0].update(iff="m0"), "'iff' does not belong"),
        (lambda data: data["steps"][0].update({"if": "m0"}), "measured later"),
        (
            lambda data: data["steps"].append({"unitary": [[1, 0], [0, 2]], "wires": ["bob[0]"]}),
            "preserve probability",
        ),
        (lambda data: data.update(accept=["v9"]), "v9"),
    ],
)
def test_a_damaged_file_is_refused_with_its_place(change, message, tmp_path):
    data = solved(pairs(2, "bell"), locc.Distill(AB), "dejmps").protocol.to_dict()
    change(data)
    (tmp_path / "bad.json").write_text(json.dumps(data))
    with pytest.raises(locc.InputError, match=f"bad.json: .*{message}"):
        locc.Protocol.load(tmp_path / "bad.json")


def test_a_recorded_preparation_still_replaces_and_single_precision_still_saves():
    def flip():
        qml.BasisState(np.array([1]), "alice[1]")
        qml.CNOT(["alice[1]", "alice[0]"])
        qml.adjoint(qml.RX)(np.float32(0.3), "alice[1]")
        qml.AmplitudeDamping(np.float32(0.3), "alice[1]")

    net = pairs(1, "bell", {"alice": {"ancillas": 1}, "bob": None})
    loaded = locc.Protocol.from_dict(solved(net, locc.Swap(AB), flip).protocol.to_dict())
    assert locc.evaluate(lambda: loaded() and loaded(), net, locc.Swap(AB)).value == pytest.approx(1)
