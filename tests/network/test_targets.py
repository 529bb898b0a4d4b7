from dataclasses import replace
from functools import reduce

import networkx as nx
import numpy as np
import pytest
import stim

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import read_state, read_target
from penny_locc.network.targets import stabilisers_of
from penny_locc.pauli.numbering import PAULIS


def projector_of(generators):
    def matrix(word):
        return int(word[0] + "1") * reduce(np.kron, [PAULIS["IXYZ".index(letter)] for letter in word[1:]])

    return reduce(np.matmul, [(np.eye(2 ** len(generators)) + matrix(word)) / 2 for word in generators])


def names(count):
    return [f"p{k}" for k in range(count)]


def graph_spec(graph):
    return {"state": "graph", "edges": [[f"p{a}", f"p{b}"] for a, b in graph.edges]}


@pytest.mark.parametrize("spec", ["ghz", graph_spec(nx.gnp_random_graph(5, 0.5, seed=1))])
def test_generators_and_ket_describe_the_state_of_the_same_name(spec):
    target, state = read_target(spec, names(5)), read_state(spec, names(5))
    assert target.spec == state.spec
    assert np.allclose(projector_of(target.generators), state.matrix)
    assert np.allclose(np.outer(target.ket, target.ket.conj()), state.matrix)
    assert abs(np.vdot(replace(target, ket=None).vector, target.ket)) == pytest.approx(1, abs=1e-14)


def test_large_targets_have_sparse_generators_and_no_ket():
    ghz, ring = read_target(None, names(50)), read_target(graph_spec(nx.cycle_graph(200)), names(200))
    assert ghz.ket is None and ring.ket is None
    assert ghz.stabilisers[:2] == ("+" + "X" * 50, "+ZZ" + "I" * 48)
    assert ring.stabilisers[0] == "+XZ" + "I" * 197 + "Z"
    for target in (ghz, ring):  # Stim refuses generators that anticommute, repeat or fall short
        assert len(stim.Tableau.from_stabilizers(map(stim.PauliString, target.stabilisers))) == len(
            target.holders
        )
    with pytest.raises(TooLargeError, match="vector"):
        _ = ghz.vector
    with pytest.raises(InputError, match="unknown party 'p50'"):
        read_target(graph_spec(nx.path_graph(51)), names(50))


@pytest.mark.parametrize("seed", range(20))
def test_stabilisers_of_random_stabiliser_states_and_of_their_neighbours(seed):
    rng, qubits = np.random.default_rng(seed), 2 + seed % 4
    ket = np.eye(2**qubits)[0] * np.exp(2j * np.pi * rng.random())
    gates = [np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.diag([1, 1j]), np.eye(4)[[0, 1, 3, 2]]]
    for choice, qubit in rng.integers([3, qubits - 1], size=(60, 2)):
        ket = (gates[choice] @ ket.reshape(2**qubit, len(gates[choice]), -1)).ravel()
    assert np.allclose(projector_of(stabilisers_of(ket)), np.outer(ket, ket.conj()))
    near = ket + 1e-8 * rng.normal(size=len(ket))
    assert stabilisers_of(near / np.linalg.norm(near)) is None


def test_w_and_qutrit_states_have_no_stabilisers():
    assert read_target("w", names(3)).stabilisers is None
    assert read_target({"state": "bell", "dimension": 3}, names(2)).stabilisers is None


def test_copies_of_a_target_with_unequal_holders():
    target = replace(read_target({"state": "bell", "dimension": [2, 3]}, ["a", "b"]), copies=2)
    assert target.holders == ("a", "a", "b", "b", "b", "b")
    assert target.qudit_tensor.shape == (4, 9)
    assert np.allclose(projector_of(target.stabilisers), np.outer(target.vector, target.vector.conj()))
