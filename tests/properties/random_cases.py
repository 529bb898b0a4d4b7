"""Seeded random networks and protocols, with messages, relays, coins, reset, small memories and noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

import penny_locc as locc
from tests.samples import AB, network, random_state

LAYOUTS = [[AB, AB], [["alice", "carol"], ["carol", "bob"]], [AB], [["alice", "bob", "carol"]]]
CLIFFORD_GATES = [qml.H, qml.S, qml.SX, qml.Y], [qml.CNOT, qml.CZ, qml.CY, qml.ISWAP]
ROTATIONS = [qml.RX, qml.RY, qml.PhaseShift], [qml.CRX, qml.CRY, qml.CRZ, qml.IsingXY]


@dataclass(frozen=True)
class Case:
    """`noisy` is `quiet` with hardware noise. `protocol(channels)` is a quantum function."""

    quiet: locc.Network
    noisy: locc.Network
    protocol: object
    outputs: list
    is_clifford: bool


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_case(seed):
    rng = np.random.default_rng(seed)
    is_clifford, layout = rng.random() < 0.3, pick(rng, LAYOUTS)
    names = sorted({party for holders in layout for party in holders})
    links = [
        {"between": holders, "length": 20, **_state(rng, len(holders), is_clifford)} for holders in layout
    ]
    # Alice has an ancilla. With a small memory it takes the place of a qubit that she has measured.
    parties = {name: {"ancillas": int(name == "alice")} for name in names}
    held = sum("alice" in holders for holders in layout)
    reuses = held == 2 and rng.random() < 0.5
    if reuses:
        parties["alice"]["memory"] = 2
    quiet = network(parties, links)
    hardware = {name: party | _hardware(rng, is_clifford) for name, party in parties.items()}
    noisy = network(hardware, links, classical_error=pick(rng, [0, 0.1]))
    outputs = ["alice[0]", "bob[0]"]
    return Case(
        quiet, noisy, partial(random_steps, quiet, seed, is_clifford, reuses, outputs), outputs, is_clifford
    )


def _state(rng, qubits, is_clifford):
    if not is_clifford and rng.random() < 0.6:
        return {"state": "matrix", "matrix": random_state(rng, qubits, rank=rng.integers(1, 4))}
    channel = pick(rng, ["depolarizing", "bit_flip", "phase_flip"])
    noise = [{"channel": channel, "p": rng.uniform(0, 0.2)}]
    return {"state": pick(rng, ["phi+", "psi-", "phi-"]) if qubits == 2 else "ghz", "noise": noise}


def _hardware(rng, is_clifford):
    decay = [{"t2": 4e-4}] if is_clifford else [{"t2": 4e-4}, {"t1": 3e-4}, {"t1": 5e-4, "t2": 3e-4}]
    return pick(rng, [{}, {"gate_error": 0.1}, {"readout_error": 0.1}, pick(rng, decay)])


def random_steps(net, seed, is_clifford, reuses, outputs, channels):
    rng, bits = np.random.default_rng([seed, 1]), []
    usable = {party: net.wires(party) for party in net.parties}
    if rng.random() < 0.5:
        bits.append(locc.coin(rng.uniform(0.2, 0.8)))
    if reuses:
        _gate(rng, usable["alice"][:2], is_clifford)()
        bits.append(qml.measure(usable["alice"].pop(1)))
    for _ in range(3):
        party = pick(rng, net.parties)
        wires = rng.permutation(usable[party]).tolist()
        _gate(rng, wires[:1], is_clifford)()
        _gate(rng, wires, is_clifford)()
        if bits:
            condition = _condition(rng, bits)
            if rng.random() < 0.3:
                condition = locc.relay(condition, pick(rng, net.parties))
            pauli = partial(pick(rng, [qml.X, qml.Y, qml.Z]), wires[-1])
            qml.cond(condition, pauli if is_clifford else _gate(rng, wires[: rng.integers(1, 3)], False))()
        kinds = [qml.BitFlip, qml.DepolarizingChannel] + ([] if is_clifford else [qml.AmplitudeDamping])
        kind, strength, applies = pick(rng, kinds), rng.uniform(0, 0.3), rng.random() < 0.4
        if channels and applies:
            kind(strength, wires[0])
        if wires[0] not in outputs or rng.random() < 0.3:
            bits.append(qml.measure(wires[0], reset=rng.random() < 0.4))
    if bits and rng.random() < 0.7:
        locc.accept(_condition(rng, bits) | (bits[0] == bits[-1]))
    return outputs


def _condition(rng, bits):
    a, b, c = (pick(rng, bits) for _ in range(3))
    return pick(rng, [a, ~a, a ^ b, a == b, ~a & b, a + b + c >= 2, a ^ b ^ c])


def _gate(rng, wires, is_clifford):
    wires = wires[:2]
    if is_clifford or rng.random() < 0.3:
        return partial(pick(rng, CLIFFORD_GATES[len(wires) - 1]), wires)
    if rng.random() < 0.2 and len(wires) == 1:
        return partial(qml.QubitUnitary, unitary_group.rvs(2, random_state=rng), wires)
    return partial(pick(rng, ROTATIONS[len(wires) - 1]), rng.uniform(-13, 13), wires)
