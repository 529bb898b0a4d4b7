"""Protocols with small memories, coins and tables, which the tests of devices and of exports share."""

import numpy as np
import pennylane as qml

import penny_locc as locc
from tests.samples import AB, pairs

DISTILL = locc.Distill(AB)
NOISY = {"gate_error": 0.02, "readout_error": 0.02}


def held_by(hardware, copies, state="isotropic", **link):
    link = link or {"fidelity": 0.9}
    return pairs(copies, state, dict.fromkeys(AB, hardware), **link)


def compare(kept, spent):
    """One step of DEJMPS. Returns whether the outcomes agree."""
    for control, other, sign in zip(kept, spent, (1, -1), strict=True):
        qml.RX(sign * np.pi / 2, control)
        qml.RX(sign * np.pi / 2, other)
        qml.CNOT([control, other])
    return qml.measure(spent[0]) == qml.measure(spent[1])


def pumping(network):
    """Needs three qubits a party: each pair in turn checks the first, after one more has checked it."""
    kept, *rest = (link.wires for link in network.links)
    for k in range(0, len(rest), 2):
        if k + 1 < len(rest):
            locc.accept(compare(rest[k], rest[k + 1]))
        locc.accept(compare(kept, rest[k]))


def half_the_time(network):
    """A shared coin chooses between comparing two pairs and doing nothing."""
    heads, (kept, spent) = locc.coin(0.6), (link.wires for link in network.links)
    for control, other in zip(kept, spent, strict=True):
        qml.cond(heads, qml.CNOT)([control, other])
    locc.accept(~heads | (qml.measure(spent[0]) == qml.measure(spent[1])))


def majority(network):
    """A repetition code, whose correction is looked up from its syndrome."""
    kept, *checks = (link.wires for link in network.links)
    for spent in checks:
        for control, other in zip(kept, spent, strict=True):
            qml.CNOT([control, other])
    syndrome = [qml.measure(spent[0]) ^ qml.measure(spent[1]) for spent in checks]
    qml.cond(2 * sum(syndrome) > len(syndrome), qml.X)(kept[1])


def assert_agrees(check, exact, errors=5):
    assert abs(check.value - exact.value) <= errors * check.stderr + 1e-9
    assert abs(check.success_probability - exact.success_probability) <= errors * check.success_stderr + 1e-9
