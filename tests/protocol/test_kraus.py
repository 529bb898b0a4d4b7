"""Each party's Kraus operators, put together by hand, give the engine's branches."""

from collections import defaultdict
from functools import partial, reduce

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.protocol.operations import coin
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.recording import record
from penny_locc.protocol.steps import Measure, Select
from penny_locc.protocol.values import Outcome
from tests.samples import pairs, random_network, random_protocol


def check_against_the_engine(protocol, net):
    ancillas = [wire for party in net.parties for wire in net.ancillas(party)]
    wires = [wire for link in net.links for wire in link.wires]
    state = reduce(np.kron, [link.state for link in net.links])
    found, success, complete = defaultdict(float), 0, 0
    for branch in protocol.kraus(ancillas):
        inputs, outputs = (
            [w for own in side.values() for w in own] for side in (branch.inputs, branch.outputs)
        )
        kraus = reduce(np.kron, branch.operators.values())
        given = qml.math.reduce_dm(state, [wires.index(wire) for wire in inputs])
        after = branch.weight * (kraus @ given @ kraus.conj().transpose(0, 2, 1)).sum(axis=0)
        found[branch.outcomes] += qml.math.reduce_dm(after, [outputs.index(w) for w in protocol.outputs])
        success += branch.accepted * np.trace(after).real
        complete += branch.weight * (kraus.conj().transpose(0, 2, 1) @ kraus).sum(axis=0)
    table = locc.branches(protocol, net)
    assert np.allclose(complete, np.eye(len(complete)), atol=1e-12)
    assert success == pytest.approx(table.success_probability, abs=1e-12)
    for row, probability, left in zip(table.outcomes, table.probabilities, table.states, strict=True):
        assert np.allclose(found[tuple(row)], probability * left, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_random_protocols_with_channels_resets_and_coins(seed):
    rng = np.random.default_rng(seed)
    net = random_network(rng)
    rounds = partial(random_protocol(net, seed), rng.uniform(-3, 3, 6))

    def function():
        qml.cond(coin(0.3), qml.Hadamard)("bob[0]")
        return rounds()

    check_against_the_engine(record(function, net), net)


def test_a_unitary_for_each_history_and_a_guess():
    bits = Outcome("alice"), Outcome("alice")
    matrices = unitary_group.rvs(4, size=4, random_state=0)
    steps = (
        Measure("alice[0]", bits[0]),
        Measure("alice[1]", bits[1]),
        Select(matrices, ("bob[1]", "bob[0]"), bits),
    )
    protocol = Protocol("steer", steps, outputs=("bob[0]",), guess=bits[1])
    check_against_the_engine(protocol, pairs(2, "s_state", p=0.6))
    assert [branch.guess for branch in protocol.kraus()] == [0, 1, 0, 1]
    assert protocol.kraus()[2].operators["alice"].tolist() == [[[0, 0, 1, 0]]]


def test_too_many_branches_are_refused():
    net = pairs(9, "bell")
    with pytest.raises(locc.TooLargeError, match="18 measurements"):
        record(lambda: sum(map(qml.measure, net.wires())), net).kraus()
