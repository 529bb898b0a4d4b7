"""The scheduler against a search through every order of steps and deliveries."""

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.compiler import compile_protocol
from penny_locc.compiler.memory import OutOfMemoryError
from penny_locc.protocol.steps import Measure, gate, outcomes, owner
from penny_locc.protocol.values import Outcome
from tests.samples import ABC, check_occupancy, network


def random_case(seed):
    rng = np.random.default_rng(seed)
    parties = {p: {"memory": [2, 2, 3, None][rng.integers(4)], "ancillas": int(rng.integers(2))} for p in ABC}
    links = [
        {"between": rng.permutation(ABC)[:2].tolist(), "state": "bell", "time": int(rng.integers(3))}
        for _ in range(rng.integers(3, 6))
    ]
    net = network(parties, links)
    unmeasured = {party: rng.permutation(net.wires(party)).tolist() for party in ABC}
    steps = []
    while busy := [party for party in ABC if unmeasured[party]]:
        party, bits = busy[rng.integers(len(busy))], [None, *outcomes(steps)]
        wires, when, draw = unmeasured[party], bits[rng.integers(len(bits))], rng.random()
        if draw < 0.15 and len(wires) > 1:
            steps.append(gate(qml.CNOT, wires=wires[:2], when=when))
        elif draw < 0.5:
            steps.append(gate(qml.X, wires=wires[0], when=when))
        else:
            steps.append(Measure(wires.pop(0), Outcome(party)))
    return net, steps


def can_fit(net, steps):
    programs = [[step for step in steps if owner(step.wires[0]) == party] for party in ABC]
    linked = {wire for link in net.links for wire in link.wires}

    def fits(wires):
        return all(sum(owner(w) == p for w in wires) <= (net.party(p).memory or len(wires)) for p in ABC)

    seen, pending = set(), [((0, 0, 0), frozenset())]
    while pending:
        if (state := pending.pop()) in seen:
            continue
        seen.add(state)
        positions, delivered = state
        done = [step for program, k in zip(programs, positions, strict=True) for step in program[:k]]
        if len(done) == len(steps):
            return True
        held = delivered.union(*(step.wires for step in done)) - {
            s.wire for s in done if isinstance(s, Measure)
        }
        for link in net.links:
            if link.wires[0] not in delivered and fits(held.union(link.wires)):
                pending.append((positions, delivered.union(link.wires)))
        for j, (program, k) in enumerate(zip(programs, positions, strict=True)):
            for step in program[k : k + 1]:
                ready = linked.intersection(step.wires) <= delivered and set(step.reads) <= set(
                    outcomes(done)
                )
                if ready and fits(held.union(step.wires)):
                    pending.append(((*positions[:j], k + 1, *positions[j + 1 :]), delivered))
    return False


@pytest.mark.parametrize("batch", range(3))
def test_a_protocol_is_refused_only_if_no_order_fits(batch):
    refused = 0
    for seed in range(60 * batch, 60 * batch + 60):
        net, steps = random_case(seed)
        try:
            check_occupancy(compile_protocol(locc.Protocol("random", tuple(steps)), net))
        except OutOfMemoryError:
            refused += 1
            assert not can_fit(net, steps), seed
    assert 0 < refused < 60
