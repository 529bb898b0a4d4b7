"""What counts as Clifford, and that its form in Stim's terms is the same gate, channel or state."""

import re
from contextlib import nullcontext

import numpy as np
import pennylane as qml
import pytest

from penny_locc.compiler import compile_protocol
from penny_locc.compiler.clifford import NotCliffordError, as_clifford
from penny_locc.pauli.stabilisers import clifford_tableau, pauli_probabilities, stabiliser_mixture
from penny_locc.protocol.recording import record
from tests.samples import AB, ABC, damping, network, pairs


@pytest.mark.parametrize(
    "op", [qml.RX(np.pi / 2, 0), qml.Rot(0, np.pi / 2, -np.pi / 2, 0), qml.CY([0, 1]), qml.ECR([0, 1])]
)
def test_a_tableau_is_the_same_gate(op):
    ratio = clifford_tableau(op.matrix()).to_unitary_matrix(endian="big") @ op.matrix().conj().T
    assert np.allclose(ratio, ratio[0, 0] * np.eye(len(ratio)), atol=1e-6)


def test_a_near_miss_is_not_clifford_or_pauli():
    assert clifford_tableau(qml.RX.compute_matrix(np.pi / 2 + 1e-9)) is None
    assert pauli_probabilities(qml.AmplitudeDamping.compute_kraus_matrices(1e-9)) is None
    assert pauli_probabilities(qml.PhaseDamping.compute_kraus_matrices(0.36)) == pytest.approx(
        [0.9, 0, 0, 0.1]
    )


@pytest.mark.parametrize(
    "link",
    [
        {"between": AB, "state": "psi-", "noise": [{"channel": "dephasing", "p": 0.2}]},
        {"between": AB, "state": "isotropic", "p": 0.7},
        {"between": AB, "state": "isotropic", "p": 0},
        {"between": AB, "state": "matrix", "matrix": np.diag([0.1, 0.2, 0.3, 0.4])},
        {"between": ABC, "state": "ghz", "noise": [{"channel": "depolarizing", "p": 0.1, "at": "bob"}]},
    ],
)
def test_a_stabiliser_mixture_is_the_same_state(link):
    state = network(ABC, [link]).links[0].state
    mixture = stabiliser_mixture(state)
    unitary = mixture.tableau.to_unitary_matrix(endian="big")
    assert np.allclose(unitary * mixture.probabilities @ unitary.conj().T, state, atol=1e-6)


@pytest.mark.parametrize(
    ("hardware", "noise", "op", "reason"),
    [
        ({"t2": 1.0, "gate_error": 0.1}, [], qml.S, None),
        ({"t1": 1.0}, [], qml.S, "not a Pauli channel"),
        ({}, [damping(0.1)], qml.S, "not a stabiliser state"),
        ({}, [], qml.T, "T on bob[0] is not a Clifford gate"),
    ],
)
def test_the_reason_is_named(hardware, noise, op, reason):
    net = pairs(2, "bell", dict.fromkeys(AB, hardware), noise=noise, time=0.1)
    protocol = record(lambda: (op("bob[0]"), qml.CNOT(net.wires("bob")))[0], net)
    circuit = compile_protocol(protocol, net)
    with nullcontext() if reason is None else pytest.raises(NotCliffordError, match=re.escape(reason)):
        as_clifford(circuit)
