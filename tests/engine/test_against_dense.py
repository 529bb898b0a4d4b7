"""The engine against the dense reference and PennyLane's own devices."""

from dataclasses import replace
from functools import partial, reduce
from operator import xor

import jax
import numpy as np
import pennylane as qml
import pytest
from scipy.stats import binom, unitary_group

import penny_locc as locc
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.compiler.resources import resources
from penny_locc.engine import assembly
from penny_locc.engine.results import statistics
from penny_locc.protocol.recording import record
from penny_locc.protocol.steps import Measure, Select
from penny_locc.protocol.values import Outcome
from tests import dense
from tests.samples import AB, PHI, chain, network, pairs, random_network, random_protocol


def random_case(seed):
    rng = np.random.default_rng(seed)
    net = random_network(rng)
    return net, random_protocol(net, seed), rng.uniform(-3, 3, 6), [net.wires(party)[0] for party in AB]


@pytest.mark.parametrize("seed", range(20))
def test_random_protocols_leave_the_reference_state(seed):
    net, protocol, angles, outputs = random_case(seed)
    expected, _ = dense.simulate(net, partial(protocol, angles), outputs)
    qnode = qml.QNode(lambda: qml.density_matrix(protocol(angles)), qml.device("locc.network", network=net))
    assert np.allclose(qnode(), expected / np.trace(expected), rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_fused_and_gate_by_gate_contraction_agree(seed):
    net, protocol, angles, _ = random_case(seed)
    circuit = compile_protocol(record(partial(protocol, angles), net), net)
    fused = assembly._Assembler(circuit, [net], {}).assemble(widest=9).run()
    assert np.allclose(fused.ravel(), statistics(circuit).ravel(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_gradients_match_the_reference_under_jax_and_autograd(seed):
    net, protocol, angles, outputs = random_case(seed)

    @qml.qnode(qml.device("locc.network", network=net))
    def fidelity(x):
        return qml.expval(qml.Hermitian(np.outer(PHI, PHI), protocol(x)))

    def reference(x):
        return dense.fidelity(net, partial(protocol, x), outputs, PHI)[0]

    expected = [(reference(angles + step) - reference(angles - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    assert np.abs(expected).max() > 1e-3
    assert np.allclose(jax.jit(jax.grad(fidelity))(angles), expected, rtol=0, atol=1e-8)
    assert np.allclose(qml.grad(fidelity)(qml.numpy.array(angles)), expected, rtol=0, atol=1e-8)


def test_wide_unitaries_and_templates_match_the_reference():
    net, rng = pairs(4, "s_state", p=0.6), np.random.default_rng(1)
    a, b = net.wires("alice"), net.wires("bob")
    matrix, weights = unitary_group.rvs(16, random_state=1), rng.normal(size=(6, 4, 3))

    def protocol():
        qml.QubitUnitary(matrix, a[::-1])
        qml.StronglyEntanglingLayers(weights, b)
        qml.Toffoli(b[1:])
        qml.adjoint(qml.QFT)(a[:3])
        locc.accept(sum(qml.measure(wire) for wire in a[1:]) == sum(qml.measure(wire) for wire in b[1:]))

    scored = locc.evaluate(protocol, net, locc.Distill(AB))
    expected = dense.fidelity(net, protocol, [a[0], b[0]], PHI)
    assert (scored.value, scored.success_probability) == pytest.approx(expected, abs=1e-12)


def test_a_parity_of_a_hundred_bits_is_no_table():
    strengths = np.linspace(0.97, 1, 51)
    net = chain(strengths)

    @qml.qnode(qml.device("locc.network", network=net))
    def swapped():
        flips, phases = [], []
        for relay in net.parties[1:-1]:
            left, right = net.wires(relay)
            qml.CNOT([left, right])
            qml.Hadamard(left)
            phases.append(qml.measure(left))
            flips.append(qml.measure(right))
        qml.cond(sum(flips) % 2, qml.X)("bob[0]")
        qml.cond(sum(phases) % 2 == 1, qml.Z)("bob[0]")
        return qml.expval(qml.Hermitian(np.outer(PHI, PHI), ["alice[0]", "bob[0]"]))

    assert swapped() == pytest.approx(0.25 + 0.75 * np.prod(strengths), abs=1e-12)


@pytest.mark.parametrize("rule", [lambda s: s % 3, lambda s: s >= 4, lambda s: (s % 2) * 5 - (s == 3)])
def test_merging_the_values_of_a_sum_keeps_its_statistics(rule):
    net, chance = pairs(7, "s_state", p=0.6), 0.3

    @qml.qnode(qml.device("locc.network", network=net))
    def mean():
        return qml.expval(rule(sum(qml.measure(wire) for wire in net.wires("bob"))))

    assert mean() == pytest.approx(sum(binom.pmf(k, 7, chance) * rule(k) for k in range(8)))


def test_a_tiny_but_exact_success_probability_is_not_mistaken_for_zero():
    net = pairs(40, "bell")

    def herald_on_all():
        for wire in net.wires("alice")[1:]:
            locc.accept(qml.measure(wire))

    scored = locc.evaluate(herald_on_all, net, locc.Distill(AB))
    assert scored.success_probability == pytest.approx(2.0**-39, rel=1e-9)
    assert scored.value == pytest.approx(1, abs=1e-12)


def test_a_result_that_cannot_fit_is_refused_before_it_is_allocated():
    net = pairs(20, "bell")
    with pytest.raises(locc.TooLargeError, match="Reduce"):
        qml.QNode(qml.state, qml.device("locc.network", network=net))()


def test_branches_list_the_reference_probabilities():
    net, protocol, angles, outputs = random_case(3)
    state, expected = dense.simulate(net, partial(protocol, angles), outputs)
    table = locc.branches(partial(protocol, angles), net)
    scored = {
        tuple(row): p
        for row, p, a in zip(table.outcomes, table.probabilities, table.accepted, strict=True)
        if a > 0.5
    }
    assert scored == pytest.approx(expected, abs=1e-12)
    assert np.allclose(np.tensordot(table.probabilities * table.accepted, table.states, 1), state, atol=1e-12)
    assert np.allclose(table.state * table.success_probability, state, atol=1e-12)
    assert len(repr(table).splitlines()) == 17


def test_a_tree_scores_and_costs_the_same_once_saved():
    net = pairs(4, "s_state", p=0.6)
    bits = tuple(Outcome(party) for party in ("alice", "alice", "alice", "bob"))
    matrices = unitary_group.rvs(4, size=16, random_state=0)
    matrices[:15] = [qml.CRY.compute_matrix(k) for k in range(15)]
    steps = [Measure(wire, bit) for wire, bit in zip([*net.wires("alice")[1:], "bob[3]"], bits, strict=True)]
    tree = locc.Protocol("tree", (*steps, Select(matrices, ("bob[1]", "bob[0]"), bits)))
    loaded = locc.Protocol.from_dict(tree.to_dict())
    expected, _ = dense.fidelity(net, loaded, ["alice[0]", "bob[0]"], PHI)
    for protocol in (tree, loaded):
        assert locc.evaluate(protocol, net, locc.Distill(AB)).value == pytest.approx(expected, abs=1e-12)
        assert resources(protocol, net).two_qubit_gates["bob"] == 3
    assert resources(replace(loaded, steps=loaded.steps[:-1]), net).two_qubit_gates["bob"] == 2


def test_layers_of_trainable_gates_match_the_plain_product():
    net, rng = pairs(3, "s_state", p=0.6), np.random.default_rng(0)
    wires = net.wires("alice")

    def weighted(angles):
        def protocol():
            qml.Hadamard(wires[1])
            for layer in angles:
                qml.U3(*layer, wires[0])
                qml.RY(layer[0], wires[2])
                qml.CNOT([wires[2], wires[0]])
                qml.RX(layer[1], wires[1])
                qml.CH(wires[:2])
            locc.accept(qml.measure(wires[1]) == qml.measure("bob[2]"))
            return ["alice[0]", "bob[0]"]

        circuit = compile_protocol(record(protocol, net), net)
        return assembly._Assembler(circuit, [net], {}).assemble(widest=9).run().ravel() @ np.arange(16)

    angles = rng.normal(size=(2, 3))
    value, gradient = jax.jit(jax.value_and_grad(weighted))(angles)
    assert float(value) == pytest.approx(weighted(angles), abs=1e-12)
    assert np.allclose(gradient, qml.grad(weighted)(qml.numpy.array(angles)), rtol=0, atol=1e-11)


@pytest.mark.parametrize("noisy", [False, True])
def test_many_long_parities_share_their_terms(noisy):
    """Each party flips its qubit on the parity of all bits before it, which come by channels of their own."""
    count, heads, flip = 40, 0.05, 0.01 if noisy else 0
    net = network({k: {"ancillas": 2} for k in range(count)}, classical_error=flip)

    @qml.qnode(qml.device("locc.network", network=net))
    def correlation():
        bits = []
        for k in range(count):
            if bits:
                qml.cond(reduce(xor, bits), qml.X)(f"{k}[1]")
            qml.RY(2 * np.arcsin(np.sqrt(heads)), f"{k}[0]")
            bits.append(qml.measure(f"{k}[0]"))
        return qml.expval(qml.prod(*(qml.Z(f"{k}[1]") for k in range(1, count))))

    read_an_odd_number_of_times, messages = count // 2, count * (count - 1) // 2
    expected = (1 - 2 * heads) ** read_an_odd_number_of_times * (1 - 2 * flip) ** messages
    assert correlation() == pytest.approx(expected, rel=1e-9, abs=0)
