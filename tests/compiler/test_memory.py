"""`memory` and `time`: what fits, where each qubit lives, and how long it decays."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.compiler import arrange, compile_protocol
from penny_locc.compiler.resources import resources
from penny_locc.protocol.recording import record
from penny_locc.protocol.steps import Measure
from tests import dense
from tests.samples import AB, ABC, PHI, check_occupancy, network, pairs

DISTILL = locc.Distill(AB)


def pumping(net, order=None):
    """Check pair 0 against each other pair. Alice's whole program is written before Bob's."""
    bits = {}
    for party, sign in zip(AB, (1, -1), strict=True):
        kept, *others = net.wires(party)
        for k in order[party] if order else range(len(others)):
            qml.RX(sign * np.pi / 2, kept)
            qml.CNOT([kept, others[k]])
            bits[party, k] = qml.measure(others[k])
    for k in range(len(others)):
        locc.accept(bits["alice", k] == bits["bob", k])
    return ["alice[0]", "bob[0]"]


def both(**hardware):
    return dict.fromkeys(AB, hardware)


def dephased(seconds, t2):
    """The fidelity of a Bell pair whose two qubits wait so long in all."""
    return (1 + np.exp(-seconds / t2)) / 2


def test_memory_alone_changes_no_value_and_reuses_qubits():
    free, small = (pairs(5, "s_state", parties, p=0.7) for parties in (AB, both(memory=2)))
    expected = dense.fidelity(free, lambda: pumping(free), ["alice[0]", "bob[0]"], PHI)
    found = locc.evaluate(pumping, small, DISTILL)
    assert (found.value, found.success_probability) == pytest.approx(expected, abs=1e-12)
    circuit = compile_protocol(record(lambda: pumping(small), small), small)
    check_occupancy(circuit)
    assert [circuit.placement[wire] for wire in small.wires("bob")] == ["bob[0]"] + ["bob[1]"] * 4
    assert [link for _, link in circuit.arrivals] == [0, 1, 2, 3, 4]


def test_a_protocol_that_needs_more_is_refused_at_its_step():
    with pytest.raises(locc.InputError, match=r"step 2 \(CNOT on alice\[0\], alice\[1\]\).*memory is 1"):
        locc.evaluate(pumping, pairs(2, "bell", both(memory=1)), DISTILL)


def test_holders_that_use_links_in_different_orders_need_room_for_both():
    def crossed(net):
        return pumping(net, {"alice": [0, 1], "bob": [1, 0]})

    with pytest.raises(locc.InputError, match=r"At step .* no room"):
        locc.evaluate(crossed, pairs(3, "bell", both(memory=2)), DISTILL)
    roomy = pairs(3, "bell", {"alice": {"memory": 2}, "bob": {"memory": 3}})
    check_occupancy(compile_protocol(record(lambda: crossed(roomy), roomy), roomy))


def test_ancillas_inputs_and_abandoned_qubits_take_places():
    def net(memory, ancillas=2):
        return pairs(2, "bell", {"alice": {"memory": memory, "ancillas": ancillas}, "bob": None})

    def abandon(measure):
        for wire in ("alice[1]", "alice[2]", "alice[3]"):
            qml.CNOT(["alice[0]", wire])
            if measure:
                qml.measure(wire)

    def ignore_a_half():
        qml.X("alice[0]")
        qml.measure("bob[1]")

    assert locc.evaluate(lambda: abandon(True), net(2), DISTILL).value == pytest.approx(0.5)
    with pytest.raises(locc.InputError, match="holds 4 qubits"):
        locc.evaluate(lambda: abandon(False), net(3), DISTILL)
    with pytest.raises(locc.InputError, match="no room"):
        locc.evaluate(ignore_a_half, net(1, 0), DISTILL)
    with pytest.raises(locc.InputError, match="memory is 1"):
        locc.evaluate("teleportation", net(1, 0), locc.SimulateChannel(*AB, "identity"))


def test_an_early_link_gives_way_to_one_that_its_holder_waits_for():
    links = [{"between": [end, "carol"], "state": "bell"} for end in AB]
    net = network({"alice": None, "bob": None, "carol": {"memory": 2, "ancillas": 1}}, links)

    def protocol():
        qml.Hadamard("alice[0]")
        qml.Hadamard("carol[2]")
        qml.cond(qml.measure("bob[0]"), qml.X)("carol[2]")
        for wire in ("carol[2]", "carol[1]", "carol[0]"):
            qml.measure(wire)

    circuit = compile_protocol(record(protocol, net), net)
    check_occupancy(circuit)
    assert [link for _, link in circuit.arrivals] == [1, 0]


@pytest.mark.parametrize("memory", [None, 2])
def test_links_come_in_the_order_of_need_and_untouched_ones_never(memory):
    net = pairs(4, "bell", both(t2=10.0, memory=memory), time=1.0)

    def keep(wire_first):
        for party in AB:
            if wire_first:
                qml.X(f"{party}[3]")
            qml.measure(f"{party}[1]")
        return ["alice[3]", "bob[3]"]

    assert locc.evaluate(lambda: keep(True), net, DISTILL).value == pytest.approx(dephased(2, 10))
    assert locc.evaluate(lambda: keep(False), net, DISTILL).value == pytest.approx(1)
    assert resources(record(lambda: keep(True), net), net).links_used == 2


@pytest.mark.parametrize("memory", [None, 2])
def test_different_edges_deliver_in_parallel(memory):
    links = [
        {"between": [end, "carol"], "state": "bell", "time": t} for end, t in zip(AB, (1, 3), strict=True)
    ]
    net = network({party: {"t2": 10.0, "memory": memory} for party in ABC}, links)
    assert locc.evaluate("swap", net, locc.Swap(AB)).value == pytest.approx(dephased(2 * 2, 10))


def test_with_memory_a_delivery_starts_only_when_it_is_needed():
    def value(memory):
        net = pairs(3, "bell", both(t2=10.0, memory=memory), time=1.0, length=2e5 * 5)

        def wait_for_a_bit():
            for party in AB:
                qml.Z(f"{party}[0]")
            qml.cond(qml.measure("alice[1]"), qml.Z)("bob[1]")
            qml.measure("bob[1]")
            qml.measure("bob[2]")

        return locc.evaluate(wait_for_a_bit, net, DISTILL).value

    # Pair 0 arrives at 1 s and the bit at 7 s. Pair 2 is there by then, or is only started then.
    assert value(None) == pytest.approx(dephased(2 * 6, 10))
    assert value(2) == pytest.approx(dephased(2 * 7, 10))


def test_pumping_with_delivery_time_matches_decay_written_by_hand():
    t1, seconds = 5.0, 0.3
    net = pairs(4, "isotropic", both(memory=2, t1=t1), p=0.8, time=seconds)

    def by_hand():
        for k in (1, 2, 3):
            for party, sign in zip(AB, (1, -1), strict=True):
                qml.RX(sign * np.pi / 2, f"{party}[0]")
                qml.AmplitudeDamping(1 - np.exp(-seconds / t1), f"{party}[0]")
                qml.CNOT([f"{party}[0]", f"{party}[{k}]"])
            locc.accept(qml.measure(f"alice[{k}]") == qml.measure(f"bob[{k}]"))

    found = locc.evaluate(pumping, net, DISTILL)
    expected = dense.fidelity(net, by_hand, ["alice[0]", "bob[0]"], PHI)
    assert (found.value, found.success_probability) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_interleaving_of_the_parties_does_not_matter(seed):
    net = pairs(4, "isotropic", both(memory=3, t1=4.0), p=0.8, time=0.2)
    protocol = record(lambda: pumping(net, {"alice": [0, 1, 2], "bob": [1, 0, 2]}), net)
    programs = {party: iter([s for s in protocol.steps if s.wires[0].startswith(party)]) for party in AB}
    parties = np.random.default_rng(seed).permutation([net.owner(s.wires[0]) for s in protocol.steps])
    shuffled = replace(protocol, steps=tuple(next(programs[party]) for party in parties))
    assert arrange(shuffled, net) == arrange(protocol, net)
    check_occupancy(compile_protocol(shuffled, net))


def test_coupling_joins_places_and_routes_through_an_empty_one():
    def solved(copies, coupling):
        net = pairs(copies, "isotropic", both(memory=3, coupling=coupling, gate_error=0.01), p=0.8)
        protocol = record(lambda: pumping(net), net)
        check_occupancy(compile_protocol(protocol, net))
        return locc.evaluate(protocol, net, DISTILL).value, resources(protocol, net).two_qubit_gates["bob"]

    assert solved(4, [[0, 1]]) == solved(4, None)
    star = [[0, 2], [1, 2]]
    with_ancilla = pairs(2, "isotropic", both(ancillas=1, coupling=star, gate_error=0.01), p=0.8)

    def two_pairs():
        return pumping(pairs(2, "bell"))

    assert solved(2, star) == pytest.approx((locc.evaluate(two_pairs, with_ancilla, DISTILL).value, 7))
    with pytest.raises(locc.InputError, match="3 places in its memory"):
        solved(5, [[0, 1], [1, 3]])


def test_an_arrangement_keeps_the_protocols_own_steps():
    net = pairs(3, "bell", both(memory=2, readout_error=0.1))
    protocol = record(lambda: pumping(net), net)
    steps = arrange(protocol, net).steps
    assert set(steps) == set(protocol.steps)
    assert [step.wire for step in steps if isinstance(step, Measure)][:2] == ["alice[1]", "bob[1]"]


def test_sixteen_decaying_pairs_match_a_pair_by_pair_calculation():
    t1, seconds = 50.0, 0.1
    net = pairs(16, "s_state", both(memory=2, t1=t1), p=0.9, time=seconds)
    state = net.links[0].state
    for _ in range(15):
        links = [{"between": AB, "state": "matrix", "matrix": own} for own in (state, net.links[0].state)]

        def one_round():
            for party, sign in zip(AB, (1, -1), strict=True):
                qml.RX(sign * np.pi / 2, f"{party}[0]")
                qml.AmplitudeDamping(1 - np.exp(-seconds / t1), f"{party}[0]")
                qml.CNOT([f"{party}[0]", f"{party}[1]"])
            locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))

        state, _ = dense.simulate(network(AB, links), one_round, ["alice[0]", "bob[0]"])
        state /= np.trace(state)
    assert locc.evaluate(pumping, net, DISTILL).value == pytest.approx((PHI @ state @ PHI).real, abs=1e-11)
