"""Shared coins: a mixture scores as its parts do, on every way in, and costs no message."""

from functools import reduce
from operator import xor

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.compiler.resources import resources
from penny_locc.protocol.operations import coin
from penny_locc.protocol.recording import record
from tests import dense
from tests.samples import AB, PHI, pairs

DISTILL = locc.Distill(AB)
HEADS = 0.3


def sometimes_distil():
    heads = coin(HEADS)
    for party in AB:
        qml.cond(heads, qml.CNOT)([f"{party}[0]", f"{party}[1]"])
    locc.accept(~heads | (qml.measure("alice[1]") == qml.measure("bob[1]")))
    return ["alice[0]", "bob[0]"]


def test_a_mixture_weighs_its_parts_under_every_noise():
    hardware = {"gate_error": 0.02, "readout_error": 0.03}
    net = pairs(2, "isotropic", dict.fromkeys(AB, hardware), {"classical_error": 0.1}, fidelity=0.8)

    def always():
        for party in AB:
            qml.CNOT(net.wires(party))
        locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))

    part, mixed = (locc.evaluate(protocol, net, DISTILL) for protocol in (always, sometimes_distil))
    success = HEADS * part.success_probability + 1 - HEADS
    assert mixed.success_probability == pytest.approx(success, abs=1e-13)
    weighted = HEADS * part.success_probability * part.value + (1 - HEADS) * 0.8
    assert mixed.value == pytest.approx(weighted / success, abs=1e-13)
    assert resources(record(sometimes_distil, net), net).bits_sent == 1


def test_coins_save_as_version_2_and_replay_in_a_qnode_with_and_without_shots():
    net = pairs(2, "s_state", p=0.6)
    expected, _ = dense.fidelity(net, sometimes_distil, ["alice[0]", "bob[0]"], PHI)
    data = record(sometimes_distil, net).to_dict()
    assert data["version"] == 2 and {"name": "c0", "coin": HEADS} in data["values"]
    assert record(lambda: qml.X("bob[0]"), net).to_dict()["version"] == 1
    loaded = locc.Protocol.from_dict(data)
    assert loaded.to_dict() == data
    device = qml.device("locc.network", network=net, seed=1)
    qnode = qml.QNode(lambda: qml.expval(qml.Hermitian(np.outer(PHI, PHI), loaded())), device)
    assert qnode() == pytest.approx(expected, abs=1e-13)
    assert qml.set_shots(qnode, 20_000)() == pytest.approx(expected, abs=0.02)


def test_coins_are_independent_and_can_be_measured():
    def tossed():
        first, second = coin(0.3), coin(np.float32(0.5))
        return qml.probs(op=[first, second]), qml.expval(reduce(xor, [first, second, second]))

    probabilities, mean = qml.QNode(tossed, qml.device("locc.network", wires=1))()
    assert probabilities == pytest.approx([0.35, 0.35, 0.15, 0.15])
    assert mean == pytest.approx(0.3)


@pytest.mark.parametrize("probability", [-0.1, 1.5, float("nan"), "half", None, [0.5], 0.5j])
def test_a_coin_needs_a_probability(probability):
    with pytest.raises(locc.InputError, match="from 0 to 1"):
        coin(probability)


@pytest.mark.parametrize("measures", [False, True])
@pytest.mark.parametrize(
    ("name", "shots", "method"),
    [
        ("default.qubit", None, None),
        ("default.qubit", 5, None),
        ("default.qubit", None, "tree-traversal"),
        ("lightning.qubit", None, None),
        ("lightning.qubit", 5, None),
        ("default.mixed", None, None),
    ],
)
def test_other_devices_refuse_a_coin(name, shots, method, measures):
    def circuit():
        qml.cond(coin(0.5), qml.X)(0)
        if measures:
            qml.measure(1)
        return qml.expval(qml.Z(0))

    with pytest.raises((qml.exceptions.DeviceError, KeyError), match=r"CoinToss|locc\.coin"):
        qml.set_shots(qml.QNode(circuit, qml.device(name, wires=3), mcm_method=method), shots)()
