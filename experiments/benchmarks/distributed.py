"""Gates between parties, and circuits across nodes, beside known values and other compilers."""

import time

import networkx as nx
import numpy as np
import pennylane as qml
from benchmarks.tables import row, table

import penny_locc as locc

# (qubits, nodes, qubits that each holds, pairs spent by DISQCO, and by pytket-dqc's annealing)
FOURIER = [(4, 2, 2, 2, 2), (8, 2, 4, 4, 4), (8, 2, 5, 3, 3), (8, 4, 3, 7, 8), (8, 4, 2, 12, 8)]
FOURIER += [(16, 2, 9, 7, 12), (16, 4, 5, 18, "not run")]


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), f"{time.process_time() - start:.1f} s"


def gates():
    def pure(weight):
        return {"state": "vector", "vector": [weight**0.5, 0, 0, (1 - weight) ** 0.5]}

    links = {"none": None, "0.9": {"fidelity": 0.9}, "two of 0.9": {"fidelity": 0.9, "copies": 2}}
    links |= {"√.8 00 + √.2 11": pure(0.8), "√.9 00 + √.1 11": pure(0.9)}
    cases = [("CNOT", "none"), ("CZ", "none"), ("CNOT", "0.9"), ("CZ", "0.9"), ("CZ", "√.8 00 + √.2 11")]
    cases += [("SWAP", "two of 0.9"), (2, "none"), (2, "0.9"), (2, "√.9 00 + √.1 11"), (4, "0.9")]
    table("Gate", "Link", "Process fidelity", "Best baseline", "Bound", "Two-qubit gates", "CPU time")
    for gate, label in cases:
        name, angles = (gate, []) if isinstance(gate, str) else ("ControlledPhaseShift", [np.pi / gate])
        shared = [{"between": ["a", "b"], **links[label]}] if links[label] else []
        task = locc.ApplyGate(name, ["a", "b"], angles=angles)
        result, seconds = timed(locc.solve, {"parties": ["a", "b"], "links": shared}, task)
        baseline = max(score.value for score in result.baselines.values())
        counts = result.resources.two_qubit_gates
        figures = (f"{figure:.6f}" for figure in (result.value, baseline, result.bound))
        row(
            f"{name}(π/{gate})" if angles else name,
            label,
            *figures,
            f"{counts['a']} + {counts['b']}",
            seconds,
        )


def fourier(count):
    for first in range(count):
        qml.Hadamard(first)
        for second in range(first + 1, count):
            qml.ControlledPhaseShift(np.pi / 2 ** (second - first), [second, first])


def complete(nodes, ancillas, copies, fidelity=1.0, **hardware):
    link, party = {"fidelity": fidelity, "copies": copies}, {"ancillas": ancillas, **hardware}
    return locc.Network(nx.complete_graph(nodes), default_link=link, default_party=party)


def pairs_spent():
    table("QFT qubits", "Nodes × qubits", "Pairs", "DISQCO", "pytket-dqc", "CPU time")
    for qubits, nodes, held, *peers in FOURIER:
        result, seconds = timed(locc.distribute, fourier, complete(nodes, held, 20), args=(qubits,))
        row(qubits, f"{nodes} × {held}", result.resources.links_used, *peers, seconds)


def noisy_placement():
    """The two large nodes share a poor link, and the small one has good links to both."""
    fidelities = {("a", "b"): 0.85, ("a", "c"): 0.99, ("b", "c"): 0.99}
    links = [{"between": list(ends), "fidelity": f, "copies": 12} for ends, f in fidelities.items()]
    parties = {"a": {"ancillas": 3}, "b": {"ancillas": 3}, "c": {"ancillas": 2}}
    network = {"parties": parties, "default_party": {"gate_error": 0.001}, "links": links}
    result, seconds = timed(locc.distribute, fourier, network, args=(6,))
    table("QFT of 6 on a noisy triangle", "Pairs", "Fidelity", "With the fewest pairs", "CPU time")
    values = result.value, result.baselines["fewest_pairs"].value
    row(result.placement, result.resources.links_used, *(f"{value:.6f}" for value in values), seconds)


def large_circuit():
    rng, operations = np.random.default_rng(0), []
    for _ in range(1000):
        wires, angle = rng.choice(30, 2, replace=False).tolist(), rng.uniform(0, 6)
        joint = [qml.CNOT(wires), qml.CZ(wires), qml.CRZ(angle, wires)]
        operations.append(
            [*joint, qml.RY(angle, wires[0]), qml.H(wires[0]), qml.T(wires[0])][rng.integers(6)]
        )

    def placed_and_compiled(network):
        result = locc.distribute(qml.tape.QuantumScript(operations), network)
        compiled = locc.compile(result.protocol)
        return result, [compiled.node(party, shots=1) for party in network.parties]

    table("30 qubits, 1,000 gates, 4 nodes", "Pairs", "CPU time")
    for label, hardware in {
        "perfect nodes": {},
        "`memory: 10`, noisy": {"memory": 10, "gate_error": 1e-3},
    }.items():
        (result, _), seconds = timed(placed_and_compiled, complete(4, 8, 200, 0.99, **hardware))
        row(label, result.resources.links_used, seconds)


def main():
    gates()
    pairs_spent()
    noisy_placement()
    large_circuit()
