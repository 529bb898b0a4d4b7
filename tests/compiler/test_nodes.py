"""Nodes as laboratories have them, against closed forms and noise written out for the dense simulator."""

import json
from functools import reduce

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.compiler import compile_protocol
from penny_locc.protocol.recording import record
from tests import dense
from tests.samples import (
    AB,
    PHI,
    both,
    check_occupancy,
    figures,
    isotropic,
    network,
    over,
    pairs,
    random_state,
    search,
)

DISTILL = locc.Distill(AB)
PAULIS = dict(zip("IXYZ", (np.eye(2), qml.X(0).matrix(), qml.Y(0).matrix(), qml.Z(0).matrix()), strict=True))
STATE = 0.8 * np.outer(PHI, PHI) + 0.2 * random_state(np.random.default_rng(1), 2, rank=4)
ONE_PORT = [{"communication": True}, {}]


def two_pairs(hardware, **link):
    return pairs(2, "matrix", both(hardware), matrix=STATE, **link)


def check():
    for party in AB:
        qml.CNOT([f"{party}[0]", f"{party}[1]"])
    locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))


def written_out(before=None, after=None, misread=(0, 0), last=None):
    """`check` with channels before and after each CNOT and at the end, on the dense simulator."""

    def function():
        records = []
        for party in AB:
            kept, spent = f"{party}[0]", f"{party}[1]"
            before and before(kept, spent)
            qml.CNOT([kept, spent])
            after and after(kept, spent)
            true = qml.measure(spent)
            records.append((true & ~locc.coin(misread[1])) | (~true & locc.coin(misread[0])))
            last and last(kept)
        locc.accept(records[0] == records[1])

    return pytest.approx(dense.fidelity(two_pairs({}), function, ["alice[0]", "bob[0]"], PHI), abs=1e-12)


def pauli_errors(errors, *wires):
    kraus = [np.sqrt(p) * reduce(np.kron, map(PAULIS.get, word)) for word, p in errors.items()]
    qml.QubitChannel([np.sqrt(1 - sum(errors.values())) * np.eye(2 ** len(wires)), *kraus], wires)


def dephase(wire, coherence):
    qml.PhaseFlip((1 - coherence) / 2, wire)


def scored(net, protocol=check, task=DISTILL):
    """The engine's figures, which a device must confirm."""
    exact, measured = locc.evaluate(protocol, net, task), locc.confirm(protocol, net, task)
    assert abs(measured.value - exact.value) <= 5 * measured.stderr + 1e-9
    return figures(exact)


def test_uneven_readout():
    net = pairs(2, "isotropic", both({"readout_error": [0.01, 0.05]}), fidelity=0.9)
    assert scored(net) == pytest.approx((0.920431, 0.832641), abs=1e-6)
    assert scored(two_pairs({"readout_error": [0.2, 0.05]})) == written_out(misread=(0.2, 0.05))


def test_a_misread_qubit_follows_the_true_result():
    def twice():
        qml.RY(1.0, "a[0]")
        qml.measure("a[0]")
        return ["a[0]"]

    table = locc.branches(twice, network({"a": {"ancillas": 1, "readout_error": [0.1, 0.3]}}))
    one = np.sin(0.5) ** 2
    assert table.probabilities[1] == pytest.approx(0.1 * (1 - one) + 0.7 * one)
    assert table.states[1][1, 1] * table.probabilities[1] == pytest.approx(0.7 * one)


@pytest.mark.parametrize(("errors", "fidelity"), [({"ZZ": 0.02}, 0.98), ({"IZ": 0.02}, 1), ({"XI": 0.02}, 1)])
def test_a_swap_feels_only_some_biased_errors(errors, fidelity):
    def swap():
        return ["alice[0]", locc.protocols.teleport("r[0]", "r[1]", "bob[0]")]

    net = over(nx.path_graph(["alice", "r", "bob"]), {"state": "bell"}, {"gate_error": errors})
    assert scored(net, swap) == pytest.approx((fidelity, 1))


def test_biased_errors_of_a_party_and_of_one_coupling():
    errors = {"ZI": 0.1, "XY": 0.05}
    expected = written_out(after=lambda *wires: pauli_errors(errors, *wires))
    assert scored(two_pairs({"gate_error": errors})) == expected
    assert scored(two_pairs({"gate_error": 0.3, "coupling": [[1, 0, errors]]})) == expected


def test_a_gate_is_routed_round_a_bad_coupling():
    square = [[0, 2, 0.5], [2, 1, 0.5], [0, 3, 0], [3, 1, 0]]
    assert scored(two_pairs({"ancillas": 2, "coupling": square})) == written_out()


def test_one_error_for_each_run_of_one_qubit_gates_that_is_applied():
    def turns(p=0):
        qml.RX(0.3, "alice[0]")
        qml.RY(0.2, "alice[0]")
        qml.DepolarizingChannel(0.75 * p, "alice[0]")
        qml.CNOT(["alice[0]", "alice[1]"])
        first, second = qml.measure("alice[1]"), qml.measure("bob[1]")
        qml.cond(first, qml.RZ)(0.4, "bob[0]")
        qml.cond(second, qml.RX)(0.4, "bob[0]")
        if p:
            qml.cond(first | second, qml.DepolarizingChannel)(0.75 * p, "bob[0]")

    expected = dense.fidelity(two_pairs({}), lambda: turns(0.1), ["alice[0]", "bob[0]"], PHI)
    assert scored(two_pairs({"one_qubit_gate_error": 0.1}), turns) == pytest.approx(expected)


def test_held_qubits_decay_during_gates_and_readout():
    def damp(seconds, *wires):
        for wire in wires:
            qml.AmplitudeDamping(1 - np.exp(-seconds), wire)

    expected = written_out(after=lambda *wires: damp(0.1, *wires), last=lambda kept: damp(0.2, kept))
    assert scored(two_pairs({"t1": 1, "gate_time": 0.1, "readout_time": 0.2})) == expected


def test_depolarising_memories_and_links_side_by_side():
    expected = written_out(before=lambda kept, _: qml.DepolarizingChannel(0.75 * (1 - np.exp(-0.05)), kept))
    for memory in (None, 2):
        hardware = {"t_depolarizing": 2, "memory": memory}
        assert scored(two_pairs(hardware, time=0.1)) == expected
        assert scored(two_pairs(hardware, time=0.1, parallel=2)) == written_out()


def test_all_three_kinds_of_decay_act_together():
    def excited():
        qml.RY(2.0, "a[0]")
        qml.measure("a[1]")
        return ["a[0]"]

    lab = network({"a": {"ancillas": 2, "t1": 2, "t2": 1, "t_depolarizing": 4, "readout_time": 1}})
    state, rate = locc.branches(excited, lab).state, 1 / 2 + 1 / 4
    assert 2 * state[0, 1] == pytest.approx(np.sin(2) * np.exp(-1 - 1 / 4))
    assert state[0, 0] - state[1, 1] == pytest.approx(
        np.cos(2) * np.exp(-rate) + (1 - np.exp(-rate)) / 2 / rate
    )


@pytest.mark.parametrize("link", [{}, {"time": 0.1}])
def test_an_attempt_dephases_what_is_held(link):
    assert scored(two_pairs({"attempt_dephasing": 0.2}, **link)) == written_out(
        before=lambda kept, _: dephase(kept, 0.8)
    )
    assert scored(two_pairs({"attempt_dephasing": 0.2}, time=0.1, parallel=2)) == written_out()


def test_each_bell_measurement_may_fail():
    net = over(nx.path_graph(["alice", "r", "s", "bob"]), isotropic(0.9), {"swap_success": 0.5})
    assert scored(net, "swap") == pytest.approx((0.25 + 0.75 * (2.6 / 3) ** 3, 0.25))
    assert search(net, DISTILL).success_probability == pytest.approx(0.25)
    assert "swap_success" in " ".join(search(net, locc.Swap(AB)).notes)
    assert scored(two_pairs({"swap_success": 0.5})) == written_out()  # a check measures only one qubit
    with pytest.raises(locc.InputError, match="swap_success"):
        locc.evaluate("teleportation", net, locc.SimulateChannel(*AB))


def test_a_bell_measurement_under_a_coin_fails_only_where_it_is_made():
    def sometimes():
        qml.CNOT(["a[0]", "a[1]"])
        qml.cond(locc.coin(0.3), qml.CNOT)(["a[1]", "a[2]"])
        qml.measure("a[0]"), qml.measure("a[1]")

    lab = network({"a": {"ancillas": 3, "swap_success": 0.5}})
    assert locc.branches(sometimes, lab).success_probability == pytest.approx(0.3 + 0.7 * 0.5)


def test_a_qubit_makes_way_for_the_next_link_and_pays_for_it():
    errors = {"XZ": 0.05, "IY": 0.02}
    places = [{"communication": True, "t2": 0.01, "readout_error": 0.1}, {"t2": 1, "readout_error": 0.4}]
    net = two_pairs({"qubits": places, "gate_error": errors}, time=0.1)

    def function():
        records = []
        for party in AB:
            first, second, stored = (f"{party}[{k}]" for k in range(3))
            for wires in ([first, stored], [stored, first], [stored, second]):
                if second in wires:
                    dephase(stored, np.exp(-0.1))
                qml.CNOT(wires)
                pauli_errors(errors, *wires)
            qml.BitFlip(0.1, second)
            records.append(qml.measure(second))
        locc.accept(records[0] == records[1])

    expected = dense.fidelity(two_pairs({"ancillas": 1}), function, ["alice[2]", "bob[2]"], PHI)
    assert scored(net) == pytest.approx(expected, abs=1e-12)
    result = locc.solve(net, DISTILL, check, bound=False, device=None)
    assert result.resources.two_qubit_gates == both(3)
    check_occupancy(compile_protocol(record(check, net), net))

    @qml.qnode(qml.device("locc.network", network=net))
    def on_the_device():
        check()
        return qml.expval(qml.Hermitian(np.outer(PHI, PHI), ["alice[0]", "bob[0]"])), qml.probs(["alice[0]"])

    assert on_the_device()[0] == pytest.approx(expected[0])


def test_a_relay_with_one_communication_qubit_takes_its_links_in_turn():
    def fidelity(places):
        parties = {"alice": {}, "r": {"qubits": places, "t2": 1, "gate_time": 0.01}, "bob": {}}
        links = [{"between": [end, "r"], "state": "bell", "time": 0.1} for end in AB]
        return scored(network(parties, links), "swap")[0]

    assert fidelity([{}, {}]) == pytest.approx((1 + np.exp(-0.01)) / 2)  # the control, during the gate
    assert (1 + np.exp(-0.15)) / 2 < fidelity(ONE_PORT) < (1 + np.exp(-0.11)) / 2


def test_the_learner_stores_in_the_best_place_and_saves_that():
    places = [{"communication": True}, {"t2": 0.2}, {"t2": 100}]
    result = search(pairs(2, "isotropic", both({"qubits": places}), fidelity=0.85, time=0.1), DISTILL)
    good = pairs(2, "isotropic", both({"qubits": places[::2]}), fidelity=0.85, time=0.1)
    assert (
        result.value
        >= locc.evaluate("dejmps", good, DISTILL).value - 1e-12
        > result.baselines["dejmps"].value
    )
    saved = json.loads(json.dumps(result.protocol.to_dict()))
    assert saved["version"] == 3 and locc.evaluate(locc.Protocol.from_dict(saved)).value == result.value


def test_the_learner_counts_the_moves():
    link = {"fidelity": 0.9, "state": "isotropic"}
    assert search(pairs(2, parties=both({"gate_error": 0.01, "memory": 2}), **link), DISTILL).protocol.steps
    moving = search(pairs(2, parties=both({"gate_error": 0.02, "qubits": ONE_PORT}), **link), DISTILL)
    assert moving.value == pytest.approx(0.9) and "Doing nothing is best" in " ".join(moving.notes)
