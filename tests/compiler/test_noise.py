"""Each noise convention against a closed form, in the engine and in the compiled circuits."""

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.compiler.synthesis import synthesise
from tests import dense
from tests.samples import AB, ABC, PHI, chain, network, pairs

SWAP, DISTILL = locc.Swap(AB), locc.Distill(AB)


def confirmed(protocol, net, task):
    """The engine's score, after checking that every way of running it on a device agrees."""
    found = locc.evaluate(protocol, net, task)
    for device, method in [
        ("lightning.qubit", "joint"),
        ("lightning.qubit", "nodes"),
        ("default.mixed", "nodes"),
    ]:
        check = locc.confirm(protocol, net, task, device=device, method=method)
        assert (check.value, check.success_probability) == pytest.approx(
            (found.value, found.success_probability), abs=1e-9
        )
    return found


def relayed(relay=None, ends=None, lengths=(0, 0), **extra):
    links = [
        {"between": [end, "relay"], "state": "bell", "length": km}
        for end, km in zip(AB, lengths, strict=True)
    ]
    return network({"alice": ends, "relay": relay, "bob": ends}, links, **extra)


def test_gate_error_depolarises_both_qubits_of_the_gate():
    assert confirmed("swap", relayed({"gate_error": 0.1}), SWAP).value == pytest.approx(0.9 + 0.1 / 4)


def test_readout_and_classical_errors_flip_each_correction():
    assert confirmed("swap", relayed({"readout_error": 0.1}), SWAP).value == pytest.approx(0.9**2)
    assert confirmed("swap", relayed(classical_error=0.2), SWAP).value == pytest.approx(0.8**2)


def test_the_sender_keeps_its_true_bit_and_a_bit_arrives_once():
    net = network({party: {"ancillas": 1} for party in AB}, classical_error=0.25)

    def copy():
        qml.Hadamard("alice[0]")
        bit = qml.measure("alice[0]")
        for _ in range(3):
            qml.cond(bit, qml.X)("bob[0]")
        qml.cond(bit, qml.X)("alice[0]")
        agree = bit == qml.measure("bob[0]")
        return qml.expval(qml.Z("alice[0]")), qml.expval(agree)

    assert qml.QNode(copy, qml.device("locc.network", network=net))() == pytest.approx((1, 0.75))


def test_classical_error_acts_on_the_accept_rule():
    net = pairs(2, "bell", extra={"classical_error": 0.1})
    assert confirmed("dejmps", net, DISTILL).success_probability == pytest.approx(0.9)


def test_memories_decay_while_a_message_travels():
    t1, t2, seconds = 2e-3, 1e-3, 100 / 2e5
    net = relayed(ends={"t1": t1, "t2": t2}, lengths=(30, 100))
    gamma = 1 - np.exp(-seconds / t1)
    dephasing = 1 - np.exp(-2 * seconds / t2) / (1 - gamma)

    def by_hand():
        qml.CNOT(net.wires("relay"))
        qml.Hadamard("relay[0]")
        phase, flip = map(qml.measure, net.wires("relay"))
        for wire in ("alice[0]", "bob[0]"):
            qml.AmplitudeDamping(gamma, wire)
            qml.PhaseDamping(dephasing, wire)
        qml.cond(flip, qml.X)("bob[0]")
        qml.cond(phase, qml.Z)("bob[0]")

    expected = dense.fidelity(net, by_hand, ["alice[0]", "bob[0]"], PHI)[0]
    assert confirmed("swap", net, SWAP).value == pytest.approx(expected, abs=1e-12)
    assert expected < 0.8


def test_a_general_unitary_is_charged_for_its_three_cnots():
    net = network({"alice": {"ancillas": 2, "gate_error": 0.1}})
    matrix = unitary_group.rvs(4, random_state=0)

    def circuit():
        qml.QubitUnitary(matrix, net.wires())
        return qml.density_matrix(net.wires())

    pure = np.outer(matrix[:, 0], matrix[:, 0].conj())
    found = qml.QNode(circuit, qml.device("locc.network", network=net))()
    assert np.allclose(found, 0.9**3 * pure + (1 - 0.9**3) * np.eye(4) / 4)


def test_a_conditional_gate_is_charged_only_where_it_runs():
    net = pairs(2, "bell", parties={"alice": None, "bob": {"gate_error": 0.2, "ancillas": 1}})

    def sometimes():
        qml.cond(qml.measure("alice[1]"), qml.CNOT)(["bob[2]", "bob[0]"])

    assert confirmed(sometimes, net, DISTILL).value == pytest.approx(1 - 0.5 * 0.2 * 0.75)


def test_a_coupling_map_routes_by_swaps_and_charges_for_them():
    def net(**hardware):
        return pairs(3, "isotropic", parties={"alice": hardware, "bob": None}, p=0.8)

    line = [[0, 1], [1, 2]]
    free, routed = (locc.solve(n, DISTILL, "dejmps", bound=False) for n in (net(), net(coupling=line)))
    assert routed.value == pytest.approx(free.value) == routed.device.value
    assert (free.resources.two_qubit_gates["alice"], routed.resources.two_qubit_gates["alice"]) == (2, 8)
    noisy = [
        locc.evaluate("dejmps", net(gate_error=0.01, **extra), DISTILL).value
        for extra in ({}, {"coupling": line})
    ]
    assert noisy[1] < noisy[0] - 0.01
    with pytest.raises(locc.InputError, match="does not connect"):
        locc.evaluate("dejmps", net(coupling=[[0, 1]]), DISTILL)
    with pytest.raises(locc.InputError, match="names qubit 7"):
        locc.evaluate("dejmps", net(coupling=[[0, 7]]), DISTILL)


def test_a_message_without_a_channel_is_refused_and_a_relayed_one_is_not():
    net = chain([1, 1, 1], classical_channels="links", classical_error=0.1)

    def herald(through):
        bit = qml.measure("r1[0]") ^ qml.measure("r1[1]")
        for party in through:
            bit = locc.relay(bit, party)
        qml.cond(bit, qml.X)("bob[0]")

    with pytest.raises(locc.InputError, match="from r1 to bob"):
        locc.evaluate(lambda: herald([]), net, SWAP)
    assert locc.solve(net, SWAP, lambda: herald(["r1", "r2"]), bound=False).resources.bits_sent == 2
    one_way = pairs(2, "bell", parties=ABC, extra={"classical_channels": [{"from": "bob", "to": "alice"}]})
    for ends in (AB, AB[::-1]):
        assert locc.evaluate("dejmps", one_way, locc.Distill(ends)).value == pytest.approx(1)
    with pytest.raises(locc.InputError, match="from alice to bob"):
        locc.evaluate("dejmps", pairs(2, "bell", extra={"classical_channels": []}), DISTILL)


@pytest.mark.parametrize("distance", [0, 1e-9, 1e-7, 1e-5, 1e-3, 1])
@pytest.mark.parametrize(
    "near", [np.eye(4), qml.CNOT.compute_matrix(), qml.ISWAP.compute_matrix(), np.eye(8)]
)
def test_synthesis_is_exact_even_next_to_a_shorter_circuit(near, distance):
    rng, wires = np.random.default_rng(0), list("abc")[: len(near).bit_length() - 1]
    noise = rng.normal(size=near.shape) + 1j * rng.normal(size=near.shape)
    matrix = near @ expm(1j * distance * (noise + noise.conj().T))
    gates = synthesise(matrix, wires)
    ratio = qml.matrix(qml.tape.QuantumScript(gates), wire_order=wires) @ matrix.conj().T
    assert np.allclose(ratio, ratio[0, 0] * np.eye(len(near)), rtol=0, atol=1e-8)
    assert sum(len(op.wires) == 2 for op in gates) <= {2: 3, 3: 24}[len(wires)]


def test_a_bit_relayed_twice_is_still_one_message():
    def twice():
        bit = qml.measure("alice[0]")
        qml.cond(locc.relay(bit, "r1"), qml.X)("bob[0]")
        qml.cond(locc.relay(bit, "r1"), qml.X)("bob[0]")
        return qml.expval(qml.Z("bob[0]"))

    net = network({"alice": {"ancillas": 1}, "r1": None, "bob": {"ancillas": 1}}, classical_error=0.1)
    assert qml.QNode(twice, qml.device("locc.network", network=net))() == pytest.approx(1)


def test_preparing_a_state_costs_the_same_gates_on_used_wires():
    def prepared(used):
        if used:
            qml.X("alice[0]")
        qml.StatePrep(PHI, ["alice[0]", "alice[1]"])
        return qml.expval(qml.Hermitian(np.outer(PHI, PHI), ["alice[0]", "alice[1]"]))

    circuit = qml.QNode(
        prepared, qml.device("locc.network", network=network({"alice": {"ancillas": 2, "gate_error": 0.2}}))
    )
    assert circuit(True) == pytest.approx(circuit(False))
    assert circuit(True) < 0.9
