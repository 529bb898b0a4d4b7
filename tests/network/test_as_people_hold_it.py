"""States, channels and tables in the forms that other libraries and programs give them."""

import json
import warnings
from itertools import product

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from scipy import io, sparse

import penny_locc as locc
from penny_locc.errors import InputError, LoccWarning, TooLargeError
from penny_locc.network import Network, read_channel, read_state, read_target
from penny_locc.pauli.numbering import PAULIS

pytestmark = pytest.mark.filterwarnings("error::penny_locc.errors.LoccWarning")

AB = ["a", "b"]
KET = np.array([0.1, 0.7j, 0.5, -0.5])  # changed by conjugating it, and by trading its qubits
RHO = np.outer(KET, KET.conj())
DAMPING = [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])]


class Qobj:
    """What is read of QuTiP's class, which is no dependency."""

    superrep = "super"

    def __init__(self, array, dims, kind="oper"):
        self.array, self.shape, self.dims, self.type = array, array.shape, dims, kind

    def full(self):
        return self.array

    def __call__(self, other):
        raise NotImplementedError


def pair(**fields):
    return Network.from_dict({"parties": AB, "links": [{"between": AB, **fields}]})


@pytest.mark.parametrize(
    "state",
    [
        Qobj(KET[:, None], [[2, 2], [1]], "ket"),
        Qobj(KET.conj()[None], [[1], [2, 2]], "bra"),
        Qobj(RHO, [[2, 2], [2, 2]]),
        sparse.csr_matrix(RHO),
        sparse.csr_matrix(KET),
        sparse.coo_array(KET),
        pd.DataFrame(RHO),
    ],
)
def test_a_state_of_another_library_is_read_wherever_one_is_taken(state):
    assert np.allclose(pair(state=state).links[0].state, RHO)
    assert np.allclose(Network(nx.DiGraph([AB]), default_link=state).links[0].state, RHO)
    assert np.allclose(Network(nx.DiGraph([(*AB, {"state": state})])).links[0].state, RHO)
    assert abs(np.vdot(read_target(state, AB).vector, KET)) == pytest.approx(1)
    assert np.allclose(locc.Discriminate(AB, [state, "phi+"]).states[0], RHO)


def test_the_subsystems_of_a_qobj_are_kept():
    assert read_state(Qobj(np.eye(16) / 16, [[2, 8], [2, 8]]), AB).dimensions == (2, 8)
    with pytest.raises(InputError, match="vector_to_operator"):
        read_state(Qobj(RHO.reshape(16, 1), [[[2, 2], [2, 2]], [1]], "operator-ket"), AB)
    with pytest.raises(TooLargeError):
        read_state(sparse.eye_array(2**20), AB)


def test_a_qobj_may_be_a_superoperator_or_a_gate():
    def superoperator(matrix):
        return Qobj(matrix, [[[2], [2]], [[2], [2]]], "super")

    kraus = [np.array([[0.6, 0.8j], [0.8, -0.6j]]) @ operator for operator in DAMPING]
    channel = superoperator(sum(np.kron(operator.conj(), operator) for operator in kraus))
    expected = pair(state=KET, noise={"channel": kraus}).links[0].state
    assert np.allclose(pair(state=KET, noise=channel).links[0].state, expected)
    with pytest.raises(InputError, match="not completely positive"):
        read_channel(superoperator(np.eye(4)[[0, 2, 1, 3]]))
    with pytest.raises(InputError, match="shape"):
        read_state(channel, AB)
    cnot = np.eye(4)[[0, 1, 3, 2]]
    assert locc.ApplyGate(Qobj(cnot, [[2, 2], [2, 2]]), AB).to_dict() == locc.ApplyGate(cnot, AB).to_dict()


def test_qubit_0_of_qiskit_goes_to_the_first_holder():
    info = pytest.importorskip("qiskit.quantum_info")
    flipped = info.Statevector.from_label("00").evolve(info.Pauli("X"), [0])
    for state in (flipped, info.DensityMatrix(flipped)):
        assert np.allclose(read_state(state, AB).matrix, np.diag([0, 0, 1, 0]))
    qutrit_first = read_state(info.Statevector.from_int(2, (3, 2)), AB)
    assert qutrit_first.dimensions == (3, 2) and qutrit_first.qudit_matrix[4, 4] == 1
    damped = pair(state="bell", noise={"channel": "amplitude_damping", "gamma": 0.36}).links[0].state
    for channel in (info.Kraus(DAMPING), info.Choi(info.Kraus(DAMPING))):
        assert np.allclose(pair(state="bell", noise=channel).links[0].state, damped)
    assert np.allclose(read_channel([info.Operator(k) for k in DAMPING]).kraus, DAMPING)


WRITERS = {
    "commas.csv": lambda path, array: np.savetxt(path, array, delimiter=","),
    "spaces.txt": lambda path, array: np.savetxt(path, array, header="run 7, at 4 K"),
    "tabs.TSV": lambda path, array: np.savetxt(path, array, delimiter="\t"),
    "pandas.csv": lambda path, array: pd.DataFrame(array).to_csv(path, sep=";"),
    "one.npz": lambda path, array: np.savez_compressed(path, array),
    "two.npz:rho": lambda path, array: np.savez(path, rho=array, shots=1000),
    "sparse.npz": lambda path, array: sparse.save_npz(path, sparse.csr_matrix(array)),
    "one.mat": lambda path, array: io.savemat(path, {"rho": array}),
    "two.mat:rho": lambda path, array: io.savemat(path, {"rho": sparse.csc_matrix(array), "shots": 1000}),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("array", [KET, RHO], ids=["vector", "matrix"])
def test_a_state_is_read_from_a_file(name, array, tmp_path):
    WRITERS[name](tmp_path / name.partition(":")[0], array)
    assert np.allclose(read_state(name, AB, base=tmp_path).matrix, RHO)


def test_kraus_operators_are_read_from_objects_and_files(tmp_path):
    cells = np.empty(2, object)
    cells[:] = DAMPING
    io.savemat(tmp_path / "k.mat", {"cells": cells, "cube": np.stack(DAMPING, axis=2)})
    for k, operator in enumerate(DAMPING):
        np.savetxt(tmp_path / f"{k}.txt", operator)
    objects = [Qobj(DAMPING[0], [[2], [2]]), sparse.csr_array(DAMPING[1])]
    for kraus in ("k.mat:cells", ["0.txt", "1.txt"], objects):
        for spec in (kraus, {"channel": "kraus", "kraus": kraus}):
            assert np.array_equal(read_channel(spec, base=tmp_path).kraus, DAMPING)
    assert np.array_equal(read_channel(Qobj(PAULIS[2], [[2], [2]])).kraus, PAULIS[2:3])
    for name, message in (("k.mat:cube", "cell array"), ("k.mat", "k.mat:NAME"), ("k.mat:cell", "'cells'")):
        with pytest.raises(InputError, match=message):
            read_channel(name, base=tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "0,5;0\n0;0,5\n", "decimal comma"),
        ("a.csv", "0.5,0\n,0.5\n", "not a number"),
        ("a.txt", "", "empty"),
        ("a.npz", "text", "numpy.savez"),
        ("a.mat", "text", "save -v7"),
    ],
)
def test_a_faulty_file_is_refused(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_state(name, ["a"], base=tmp_path)


def test_linear_inversion_is_repaired_on_request():
    rng, true = np.random.default_rng(0), pair(fidelity=0.97).links[0].state
    strings = [np.kron(a, b) for a, b in product(PAULIS, repeat=2)]
    refused = 0
    for _ in range(20):
        ones = rng.binomial(1000, [np.clip((1 + np.trace(true @ p).real) / 2, 0, 1) for p in strings])
        estimate = np.tensordot(ones / 500 - 1, strings, 1) / 4
        with warnings.catch_warnings(action="ignore"):
            repaired = pair(matrix=estimate, repair=True)
            try:
                pair(matrix=estimate)
            except InputError as error:
                refused += "`repair: true`" in str(error)
        (link,) = Network.from_dict(repaired.to_dict()).links
        assert link.fidelity == pytest.approx(0.97, abs=0.02) and repaired.to_dict()["version"] == 1
        # The nearest point of a convex set is nearer to each of its members.
        assert np.linalg.norm(link.state - true) <= np.linalg.norm(estimate - true) + 1e-12
    assert refused > 10


def test_weights_are_corrected_as_a_matrix_is():
    with pytest.warns(LoccWarning, match="-0.001 is negative"):
        (link,) = pair(state="bell_diagonal", weights=[0.7, -0.001, 0.3, 0.001]).links
    assert link.fidelity == pytest.approx(0.7 / 1.001)
    with pytest.warns(LoccWarning, match="trace distance of 0.06"):
        saved = pair(state="bell_diagonal", weights=[0.8, -0.06, 0.25, 0.01], repair=True).to_dict()
    assert saved["links"][0]["weights"] == pytest.approx([0.775, 0, 0.225, 0])
    with pytest.raises(InputError, match="no state is near"):
        pair(matrix=np.zeros((4, 4)), repair=True)


TABLE = "source,target,fidelity,copies\na,b,0.9,2\nb,c,0.8,\n"


def test_an_empty_cell_is_not_given(tmp_path):
    (tmp_path / "links.csv").write_text(TABLE)
    frame = pd.read_csv(tmp_path / "links.csv")
    graph = nx.from_pandas_edgelist(frame, edge_attr=True)
    nx.write_gml(graph, tmp_path / "links.gml")
    nx.write_graphml(graph, tmp_path / "links.graphml")
    (tmp_path / "links.json").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    frame.to_csv(tmp_path / "numbered.csv", sep=";")
    (tmp_path / "titled.csv").write_text("Our links\n\n" + TABLE.replace("source,target", "Left, Right"))
    made = Network(graph)
    assert locc.evaluate("swap", made, locc.Swap(["a", "c"])).value == pytest.approx(0.726667, abs=1e-6)
    others = [Network(nx.from_pandas_edgelist(frame.convert_dtypes(), edge_attr=True))]
    for other in [*others, *map(Network.load, tmp_path.iterdir())]:
        assert other.to_dict() == made.to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,0.9\nb,c,0.8\n", "heading"),
        ("source,target,fidelity\na,b,0,9\n", "line 2.*decimals with a point"),
        ("source;target;fidelity\na;b;0,9\n", "decimal comma"),
        ("source,target,fidelity\na,,0.9\n", "line 2.*`target`"),
        ("source,target,p,P\na,b,0.9,0.8\n", "duplicate column"),
    ],
)
def test_a_faulty_table_is_refused(text, message, tmp_path):
    (tmp_path / "links.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Network.load(tmp_path / "links.csv")


@pytest.mark.parametrize(
    "fields",
    [
        {"state": "psi-", "fidelity": 0.7},
        {"state": "bell", "which": "Ψ-", "fidelity": 0.7},
        {"state": "werner", "which": "psi-", "p": 0.6},
    ],
)
def test_a_bell_state_with_a_fidelity_is_isotropic_around_it(fields):
    saved = pair(**fields).to_dict()
    (link,) = Network.from_dict(saved).links
    assert np.allclose(link.state, pair(state="bell_diagonal", weights=[0.1, 0.1, 0.1, 0.7]).links[0].state)
    assert (link.fidelity, saved["version"]) == (pytest.approx(0.7), 3)
    assert pair(state="phi+", fidelity=0.7).to_dict() == pair(fidelity=0.7).to_dict()


def test_a_gml_node_answers_to_its_tuple(tmp_path):
    nx.write_gml(nx.grid_2d_graph(1, 3), path := tmp_path / "grid.gml")
    grid = Network.load(path, default_link="bell")
    assert locc.evaluate("swap", grid, locc.Swap([(0, 0), (0, 2)])).value == pytest.approx(1)
    path.write_text("graph [ node [ id (0, 0) ] node [ id (0, 1) ] edge [ source (0, 0) target (0, 1)] ]")
    assert Network.load(path, default_link="bell").links[0].parties == ("(0, 0)", "(0, 1)")


@pytest.mark.parametrize(
    ("content", "tool"),
    [
        ({"nodes": [{"name": "a", "type": "QuantumRouter"}], "qconnections": []}, "SeQUeNCe"),
        ({"qdevice_cfg": {}, "stacks": [{"name": "a"}], "links": []}, "SquidASM"),
        ({"nodes": [{"name": "a"}], "links": [{"node_name1": "a", "node_name2": "b"}]}, "NetQASM"),
    ],
)
def test_another_tools_file_is_named(content, tool):
    with pytest.raises(InputError, match=tool):
        Network.from_dict(content)


@pytest.mark.parametrize(("north", "east"), [("lat", "lon"), ("y", "x")])
@pytest.mark.parametrize("key", ["length", "dist"])
def test_metres_are_noticed_and_can_be_named(north, east, key):
    graph = nx.Graph([(*AB, {key: 1000, "state": "bell", "copies": 2})], length_from=key)
    for node, longitude in zip(AB, (4.36, 4.3746), strict=True):
        graph.add_node(node, **{north: 52, east: longitude, "t2": 1e-3})
    with pytest.warns(LoccWarning, match="length_unit: m"):
        assert Network(graph).links[0].length == 1000
    assert Network(graph, length_unit="km").links[0].length == 1000
    in_metres = Network.from_dict(Network(graph, length_unit="m").to_dict())
    assert locc.evaluate("dejmps", in_metres, locc.Distill(AB)).value == pytest.approx(0.995025, abs=1e-6)


def test_the_unit_leaves_coordinates_and_lengths_in_km_alone():
    graph = nx.Graph(
        [("a", "b"), ("b", "c", {"length_km": 7}), ("c", "d", {"length": 50_000})], length_unit="m"
    )
    graph.add_nodes_from([("a", {"lat": 0, "lon": 0}), ("b", {"lat": 0, "lon": 1})])
    links = Network(graph, default_link="double_click").links
    assert [link.length for link in links] == pytest.approx([111.195, 7, 50], abs=1e-3)
    assert links[2].herald_probability == pytest.approx(0.05)


@pytest.mark.parametrize(
    "build",
    [
        lambda p: pair(state="isotropic", p=p),
        lambda p: pair(matrix=p * jax.numpy.eye(4)),
        lambda p: pair(vector=[p, 0, 0, p]),
        lambda p: pair(state="bell", noise={"channel": qml.DepolarizingChannel(p, 0)}),
        lambda p: Network(nx.Graph([(*AB, {"state": "bell", "time": p})])),
        lambda p: Network.from_dict({"parties": {"a": {"gate_error": p}}}),
    ],
)
def test_a_traced_number_is_refused(build):
    with pytest.raises(InputError, match="being traced"):
        jax.grad(lambda p: build(p).classical_error)(0.25)


def test_an_edge_may_be_undirected_in_a_directed_graph(tmp_path):
    nx.write_graphml(nx.DiGraph([(*AB, {"vector": "[0, 0.6, 0.8, 0]"})]), path := tmp_path / "a.graphml")
    assert Network.load(path).links[0].parties == ("a", "b")
    path.write_text(path.read_text().replace("<edge ", '<edge directed="false" '))
    with pytest.warns(LoccWarning, match="undirected edge"):
        Network.load(path)


def test_a_double_click_uses_the_fibre_twice():
    states = [{"state": "double_click"}, {"state": "single_click", "alpha": 0.1}, {"state": "bell"}]
    assert [pair(length=1, **state).links[0].channel_uses for state in states] == [2, 1, 1]
