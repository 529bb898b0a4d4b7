"""The Pauli frame against the contraction, the dense reference and closed forms."""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import xor

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc import engine
from penny_locc.compiler import compile_protocol
from penny_locc.engine.assembly import prepare
from penny_locc.engine.frame.scoring import FrameSum
from penny_locc.engine.methods import cheapest
from penny_locc.protocol.operations import coin
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.recording import record
from penny_locc.protocol.steps import Gate, Measure, gate, outcomes
from penny_locc.protocol.values import Coin, Computed, Outcome, compute, equal, parity
from tests import dense
from tests.samples import AB, ABC, network, pairs, random_stabilisers

DISTILL = locc.Distill(AB)


def clifford_network(rng, noisy):
    hardware = {"gate_error": 0.05, "readout_error": 0.07, "t2": 3.0} if noisy else {}
    noise = [{"channel": "dephasing", "p": 0.1}, {"channel": "bit_flip", "p": 0.15, "at": "bob"}]
    choices = [
        {"between": AB, "state": "isotropic", "p": 0.8, "time": 0.1},
        {"between": AB, "state": "psi-", "noise": noise, "length": 1e4},
        {"between": ["bob", "carol"], "state": "bell"},
        {"between": ABC, "state": "ghz", "noise": noise},
    ]
    links = [choices[rng.integers(2)], choices[2 + rng.integers(2)], *choices[: 2 if noisy else 0]]
    parties = {party: hardware | {"ancillas": int(party == "alice")} for party in ABC}
    return network(parties, links, classical_error=0.04 if noisy else 0)


def clifford_protocol(net, seed):
    """Rounds of Clifford gates, Pauli noise and corrections on any function of outcomes and coins."""
    rng = np.random.default_rng(seed)
    bits = [coin(0.3)]

    def condition():
        a, b, c = (bits[k] for k in rng.integers(len(bits), size=3))
        forms = [
            a,
            a ^ b,
            ~a & b,
            a + b + c >= 2,
            (a | b) ^ c,
            locc.relay(a & b, "carol") ^ c,
            a + 2 * b != 1,
        ]
        return forms[rng.integers(len(forms))]

    for move in range(5):
        wires = rng.permutation(net.wires(ABC[move % 3])).tolist()
        for wire in wires:
            qml.Rot(*rng.integers(4, size=3) * np.pi / 2, wire)
        if len(wires) > 1:
            [qml.CNOT, qml.CZ, qml.CY, qml.ISWAP, qml.SWAP][rng.integers(5)](wires[:2])
        qml.cond(condition(), [qml.X, qml.Y, qml.Z][rng.integers(3)])(wires[-1])
        qml.cond(condition(), qml.DepolarizingChannel)(0.2, wires[0])
        if move != 1:
            bits.append(qml.measure(wires[0], reset=bool(rng.integers(2))))
    locc.accept(condition() | coin(0.1 + 0.8 * rng.integers(2)))
    return [net.wires(party)[-1] for party in ABC[: 2 + seed % 2]]


@pytest.mark.parametrize("seed", range(24))
def test_the_frame_agrees_with_the_contraction(seed):
    rng = np.random.default_rng(seed)
    net = clifford_network(rng, noisy=seed % 4 > 0)
    protocol = record(lambda: clifford_protocol(net, seed), net)
    first, second, *_ = outcomes(protocol.steps)
    shown = [[], [first, first], [compute(lambda a, b: a + b, first, second), second]][seed % 3]
    circuit = compile_protocol(protocol, net, refereed=shown)
    for target in (None, random_stabilisers(rng, len(circuit.outputs))):
        circuit = replace(circuit, target=target)
        expected = prepare(circuit, [net], {}).run().ravel()
        assert np.allclose(FrameSum(circuit, [net]).run().ravel(), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_the_frame_agrees_with_the_dense_reference(seed):
    net = clifford_network(np.random.default_rng(seed), noisy=False)
    protocol = record(lambda: clifford_protocol(net, seed), net)
    expected, _ = dense.simulate(net, lambda: clifford_protocol(net, seed), protocol.outputs)
    scored = FrameSum(compile_protocol(protocol, net), [net]).run()[0]
    assert np.allclose(engine.to_matrices(scored), expected, rtol=0, atol=1e-13)


def random_code(net, seed, kept=1):
    """Random bilateral CNOTs and Hadamards. Returns the steps, the syndrome bits and the linear map."""
    rng, count = np.random.default_rng(seed), len(net.links)
    moves = [rng.permutation(count)[:2] for _ in range(3 * count)]
    steps, bits = [], {party: [Outcome(party) for _ in range(kept, count)] for party in AB}
    for party in AB:
        wires = net.wires(party)
        for i, j in moves:
            steps += [gate(qml.Hadamard, wires=wires[i]), gate(qml.CNOT, wires=[wires[i], wires[j]])]
        steps += map(Measure, wires[kept:], bits[party])
    x, z = np.split(np.eye(2 * count, dtype=int), 2)
    for i, j in moves:
        x[i], z[i] = z[i].copy(), x[i].copy()
        x[j] ^= x[i]
        z[i] ^= z[j]
    return steps, list(map(parity, zip(*bits.values(), strict=True))), (x, z)


def test_a_code_with_a_syndrome_table_matches_the_sum_over_all_errors():
    count, fidelity, rng = 9, 0.9, np.random.default_rng(0)
    net = pairs(count, "isotropic", fidelity=fidelity)
    steps, syndrome, (x, z) = random_code(net, 0)
    accepted, flip_x, flip_z = rng.integers(2, size=(3, *[2] * len(syndrome)))
    steps += [
        gate(p, wires="bob[0]", when=Computed(tuple(syndrome), t))
        for p, t in ((qml.X, flip_x), (qml.Z, flip_z))
    ]
    protocol = Protocol("code", tuple(steps), (Computed(tuple(syndrome), accepted),))
    errors = (np.arange(4**count)[:, None] >> np.arange(2 * count) & 1).astype(np.float32)
    weights = np.where(errors[:, :count] + errors[:, count:], (1 - fidelity) / 3, fidelity).prod(axis=1)
    flips, phases = ((errors @ part.T.astype(np.float32)).astype(int) % 2 for part in (x, z))
    seen = tuple(flips[:, 1:].T)
    right = (flip_x[seen] == flips[:, 0]) & (flip_z[seen] == phases[:, 0])
    scored = locc.evaluate(protocol, net, DISTILL)
    assert scored.success_probability == pytest.approx(weights @ accepted[seen], rel=1e-12)
    assert scored.value * scored.success_probability == pytest.approx(
        weights @ (accepted[seen] * right), rel=1e-12
    )


def test_a_wide_mixture_with_noisy_gates_is_scored_side_by_side():
    net = pairs(14, "isotropic", {party: {"gate_error": 0.01} for party in AB}, fidelity=0.9)
    steps, syndrome, _ = random_code(net, 1)
    code = Protocol("code", tuple(steps), tuple(compute(lambda bit: not bit, bit) for bit in syndrome))
    assert isinstance(cheapest(compile_protocol(code, net), [net], {}), FrameSum)
    heads = Coin(0.75)
    mixture = Protocol(
        "mixture",
        tuple(Gate(step.op, heads) if isinstance(step, Gate) else step for step in steps),
        tuple(compute(lambda tossed, holds: holds or not tossed, heads, rule) for rule in code.accept),
    )
    part, mixed = (locc.evaluate(protocol, net, DISTILL) for protocol in (code, mixture))
    success = 0.75 * part.success_probability + 0.25
    assert mixed.success_probability == pytest.approx(success, rel=1e-12)
    assert mixed.value * success == pytest.approx(0.75 * part.success_probability * part.value + 0.25 * 0.9)


@pytest.mark.parametrize("demanded", [0, 1])
def test_rare_success_and_tiny_infidelity_keep_their_digits(demanded):
    """A repetition code against bit flips, which is also made to wait for a rare syndrome."""
    count, flip = 23, Fraction(1, 4) + Fraction(1, 32) * (1 - demanded)
    net = pairs(count, "bell", noise=[{"channel": "bit_flip", "p": float(flip), "at": "bob"}])
    steps, rules = [], []
    for k in range(1, count):
        bits = [Outcome(party) for party in AB]
        for party, bit in zip(AB, bits, strict=True):
            steps += [gate(qml.CNOT, wires=[f"{party}[0]", f"{party}[{k}]"]), Measure(f"{party}[{k}]", bit)]
        rules.append(parity(bits) if demanded and k < 3 else equal(*bits))
    odd = 2 * demanded
    right, wrong = ((1 - flip) ** (count - n) * flip**n for n in (odd, count - odd))
    scored = locc.evaluate(Protocol("repetition", tuple(steps), tuple(rules)), net, DISTILL)
    assert scored.success_probability == pytest.approx(float(right + wrong), rel=1e-13)
    assert 1 - scored.value == pytest.approx(float(wrong / (right + wrong)), rel=1e-6, abs=0)
    assert 1e-10 < 1 - scored.value < 1e-8


def test_a_rule_that_no_run_meets_is_refused():
    net = pairs(12, "bell")

    def impossible():
        locc.accept(reduce(xor, [qml.measure(wire) for party in AB for wire in net.wires(party)[1:]]))

    with pytest.raises(locc.InputError, match="never succeed"):
        locc.evaluate(impossible, net, DISTILL)
