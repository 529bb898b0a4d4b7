"""Routing puts the same step object into a circuit twice."""

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.backends.checking import planning
from penny_locc.backends.checking.readout import Wanted, device_readout
from penny_locc.backends.jobs.targets import DeviceSpec
from penny_locc.backends.programs.program import Program
from penny_locc.protocol.steps import gate
from tests.backends.protocols import DISTILL, assert_agrees, compare, held_by

LINE = {"coupling": [[0, 1], [1, 2], [2, 3]]}
BENT = held_by({"coupling": [[0, 2], [2, 1]]}, 3, "bell", noise=[{"channel": "bit_flip", "p": 0.1}])


def through_the_third():
    locc.accept(compare(["alice[0]", "bob[0]"], ["alice[1]", "bob[1]"]))


def test_dejmps_along_a_line_of_qubits_is_sampled_at_its_value():
    check = locc.confirm("dejmps", held_by(LINE, 4), DISTILL, shots=2000)
    assert check.value == pytest.approx(0.98876, abs=0.012)


@pytest.mark.parametrize(
    ("device", "shots"),
    [
        (lambda: "lightning.qubit", 1000),
        (lambda: "lightning.qubit", None),
        (lambda: qml.device("lightning.qubit", wires=6, seed=1), 300),
        (lambda: qml.device("default.qubit", seed=1), 300),
        (lambda: qml.device("default.mixed", wires=6, seed=1), 300),
        (lambda: "qiskit.aer", 300),
    ],
)
def test_each_sampler_agrees_under_a_coupling_map(device, shots):
    check = locc.confirm(through_the_third, BENT, DISTILL, device=device(), shots=shots)
    assert_agrees(check, locc.evaluate(through_the_third, BENT, DISTILL))


def test_stim_agrees_under_a_coupling_map(monkeypatch):
    monkeypatch.setattr(planning, "MAX_DEFAULT_WORK", 0)
    check = locc.confirm("dejmps", held_by(LINE, 4), DISTILL, shots=20_000)
    assert (check.name, check.value) == ("stim", pytest.approx(0.98876, abs=0.004))


def test_a_decay_that_comes_twice_is_weighed_twice():
    decay = gate(qml.AmplitudeDamping, 0.3, wires="a[0]")
    program = Program((gate(qml.X, wires="a[0]"), decay, decay), outputs=("a[0]",))
    readout = device_readout(program, DeviceSpec("lightning.qubit", 200_000), Wanted(np.arange(4) == 3))
    estimates = readout.runner(readout.programs, readout.device, np.random.default_rng(0))
    (statistics,) = readout.statistics([estimate.values for estimate in estimates])
    assert statistics[[0, 3]] == pytest.approx([1, 1 - 2 * 0.7**2], abs=0.015)
