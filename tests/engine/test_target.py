"""The overlap with a target that is given by its stabilisers alone."""

from dataclasses import replace
from functools import reduce
from operator import xor

import jax
import networkx as nx
import numpy as np
import pennylane as qml
import pytest
import stim

import penny_locc as locc
from penny_locc import engine
from penny_locc.compiler import compile_protocol
from penny_locc.engine.assembly import prepare
from penny_locc.protocol.recording import record
from tests.samples import network, random_stabilisers, random_state


def projector(stabilisers):
    matrices = [
        stim.PauliString(text).to_unitary_matrix(endian="big").astype(complex) for text in stabilisers
    ]
    return np.linalg.multi_dot([(np.eye(len(matrix)) + matrix) / 2 for matrix in matrices])


@pytest.mark.parametrize("seed", range(10))
def test_the_overlap_is_that_of_the_projector(seed):
    rng = np.random.default_rng(seed)
    parties = list("abcde")[: 2 + seed % 4]
    state, stabilisers = random_state(rng, len(parties)), random_stabilisers(rng, len(parties))
    net = network(parties, [{"between": parties, "state": "matrix", "matrix": state}])
    circuit = replace(compile_protocol(record(net.wires, net), net), target=stabilisers)
    expected = np.trace(state @ projector(stabilisers)).real
    assert engine.statistics(circuit)[0] == pytest.approx([1, expected], abs=1e-13)


def ghz_circuit(tree, state, angle=0.0):
    """Fuse one pair for each edge of the tree, after a rotation about Z on the root."""
    net = locc.Network(tree, default_link=state)
    wire_to = {
        (p, q): w
        for link in net.links
        for p, q, w in zip(link.parties, link.parties[::-1], link.wires, strict=True)
    }

    def fuse():
        kept, flips = {"0": net.wires(0)[0]}, {"0": []}
        qml.RZ(angle, kept["0"])
        for parent, child in ((str(p), str(c)) for p, c in nx.dfs_edges(tree, 0)):
            flips[child], kept[child] = list(flips[parent]), wire_to[child, parent]
            if wire_to[parent, child] != kept[parent]:
                qml.CNOT([kept[parent], wire_to[parent, child]])
                flips[child].append(qml.measure(wire_to[parent, child]))
        for party, bits in flips.items():
            if bits:
                qml.cond(reduce(xor, bits), qml.X)(kept[party])
        return [kept[party] for party in net.parties]

    size = len(tree)
    stabilisers = ("+" + "X" * size, *("+" + "I" * k + "ZZ" + "I" * (size - k - 2) for k in range(size - 1)))
    return replace(compile_protocol(record(fuse, net), net), target=stabilisers)


def ghz_fidelity(edges, p):
    """No pair may have a bit flip, and the phase flips must be even in number."""
    return (((1 + p) / 2) ** edges + p**edges) / 2


@pytest.mark.parametrize("tree", [nx.path_graph(50), nx.star_graph(49), nx.random_labeled_tree(50, seed=1)])
def test_a_ghz_state_of_fifty_parties_on_any_tree(tree):
    circuit = ghz_circuit(tree, {"state": "isotropic", "p": 0.99})
    expected = [1, ghz_fidelity(49, 0.99)]
    contraction = prepare(circuit, [circuit.network], {})
    assert contraction.largest <= 2**16
    assert contraction.run().ravel() == pytest.approx(expected, abs=1e-12)
    assert engine.statistics(circuit)[0] == pytest.approx(expected, abs=1e-12)


def test_the_overlap_is_differentiable():
    def fidelity(angle):
        return engine.statistics(ghz_circuit(nx.path_graph(4), {"state": "isotropic", "p": 0.9}, angle))[0, 1]

    slope = -np.sin(0.4) * 0.9**3 / 2
    assert jax.jit(jax.grad(fidelity))(0.4) == pytest.approx(slope, abs=1e-12)
    assert qml.grad(fidelity)(qml.numpy.array(0.4)) == pytest.approx(slope, abs=1e-12)


def test_stabilisers_that_define_no_state_are_refused():
    circuit = ghz_circuit(nx.path_graph(2), {"state": "bell"})
    for target in [("+XX",), ("+XX", "+ZI"), ("+XX", "+XX")]:
        with pytest.raises(locc.InputError, match="stabilisers"):
            engine.statistics(replace(circuit, target=target))


@pytest.mark.parametrize("graph", [nx.cycle_graph(50), nx.star_graph(49), nx.ladder_graph(25)])
def test_a_graph_state_of_fifty_qubits_with_rotated_vertices(graph):
    """The graph state is an even superposition, so rotations about Z leave the fidelity Π cos²(θ/2)."""
    net = network({"lab": {"ancillas": 50}})
    wires, angles = net.wires(), np.linspace(0, 0.3, 50)

    def prepare_state():
        for wire, angle in zip(wires, angles, strict=True):
            qml.Hadamard(wire)
            qml.RZ(angle, wire)
        for a, b in graph.edges:
            qml.CZ([wires[a], wires[b]])
        return wires

    letters = [
        ["X" if u == v else "Z" if graph.has_edge(u, v) else "I" for u in range(50)] for v in range(50)
    ]
    circuit = replace(compile_protocol(record(prepare_state, net), net), target=tuple(map("".join, letters)))
    assert engine.statistics(circuit)[0] == pytest.approx([1, np.prod(np.cos(angles / 2) ** 2)], abs=1e-12)
