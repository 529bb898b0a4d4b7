"""The gates and statements of exported OpenQASM. test_export.py runs whole protocols."""

import itertools
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import expm
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.backends.programs.link_circuits import pure_state_gates
from penny_locc.exporters.qasm_statements import call
from penny_locc.exporters.standard_gates import standard
from penny_locc.protocol.gates import NAMED_GATES


def lab(qubits, **hardware):
    link = {"between": ["a", "b"], "state": "bell", "copies": qubits}
    return locc.Network.from_dict({"parties": {"a": hardware, "b": None}, "links": [link]})


def exported(function, network, folder):
    locc.export(function, folder, network)
    return qasm3.loads((folder / "node0_a.qasm").read_text())


def assert_same_up_to_phase(actual, wanted):
    phase = np.vdot(wanted, actual) / np.vdot(wanted, wanted)
    assert abs(abs(phase) - 1) < 1e-8
    assert np.abs(actual - phase * wanted).max() < 1e-8


def assert_exports(function, network, folder):
    circuit = exported(function, network, folder)
    wanted = qml.matrix(function, wire_order=network.wires("a"))()
    assert_same_up_to_phase(Operator(circuit).reverse_qargs().data, wanted)
    return circuit


@pytest.mark.parametrize("kind", NAMED_GATES.values(), ids=NAMED_GATES)
def test_every_named_gate_keeps_its_matrix(kind, tmp_path):
    angles, wires = [0.3, -1.1, 2.5][: kind.num_params], ["a[1]", "a[0]"][: kind.num_wires]
    assert_exports(lambda: kind(*angles, wires=wires), lab(2), tmp_path)


def test_templates_adjoints_and_controls_keep_their_matrix(tmp_path):
    network = lab(3)
    a = network.wires("a")

    def circuit():
        qml.QFT(a)
        qml.adjoint(qml.S)(a[1])
        qml.Toffoli(a[::-1])
        qml.ctrl(qml.QubitUnitary(unitary_group.rvs(2, random_state=1), a[0]), a[2], control_values=[0])
        qml.SWAP(a[:2])

    assert_exports(circuit, network, tmp_path)


def matrices():
    rng = np.random.default_rng(0)
    for qubits in (1, 2, 3):
        size = 2**qubits
        noise = rng.normal(size=(size, size, 2)) @ (1, 1j)
        permutation = np.eye(size)[[*range(size - 2), size - 1, size - 2]]
        yield f"random{qubits}", unitary_group.rvs(size, random_state=qubits)
        yield f"diagonal{qubits}", np.diag(np.exp(1j * rng.normal(size=size)))
        yield f"identity{qubits}", np.eye(size)
        yield f"real{qubits}", np.linalg.qr(noise.real)[0]
        # Learned matrices are often nearly, but not quite, a short circuit.
        for gap in (0, 1e-9, 1e-6, 1e-4, 1e-2):
            yield f"near_cnot{qubits}_{gap}", permutation @ expm(gap * (noise - noise.conj().T))
            yield f"near_identity{qubits}_{gap}", expm(gap * (noise - noise.conj().T))
    yield "swap", qml.SWAP.compute_matrix()
    yield "random4", unitary_group.rvs(16, random_state=4)


@pytest.mark.parametrize("matrix", [pytest.param(matrix, id=name) for name, matrix in matrices()])
def test_matrices_are_split_into_gates_accurately(matrix, tmp_path):
    network = lab(len(matrix).bit_length() - 1)
    assert_exports(lambda: qml.QubitUnitary(matrix, network.wires("a")[::-1]), network, tmp_path)


def test_two_qubit_gates_obey_the_coupling_map(tmp_path):
    network = lab(3, coupling=[[0, 1], [1, 2]], gate_error=0.01)

    def circuit():
        qml.H("a[1]")
        qml.CRY(0.4, ["a[2]", "a[0]"])
        qml.QubitUnitary(unitary_group.rvs(4, random_state=0), ["a[0]", "a[2]"])

    loaded = assert_exports(circuit, network, tmp_path)
    pairs = [[loaded.find_bit(qubit).index for qubit in gate.qubits] for gate in loaded.data]
    assert all(abs(a - b) == 1 for pair in pairs for a, b in itertools.pairwise(pair))


def test_a_gate_is_routed_through_the_empty_place_of_an_unused_link(tmp_path):
    network = lab(3, coupling=[[0, 1], [1, 2]])
    loaded = exported(lambda: qml.CNOT(["a[2]", "a[0]"]), network, tmp_path)
    assert loaded.num_qubits == 3 and loaded.count_ops() == {"cx": 7, "reset": 1}


@pytest.mark.parametrize("kind", [qml.CRX, qml.CRY, qml.CRZ, qml.ControlledPhaseShift, qml.IsingXY, qml.RX])
@pytest.mark.parametrize("angle", [-0.3, -1e-20, 7.0, -2 * np.pi, 13.0])
def test_a_gate_stays_the_same_when_its_angles_are_taken_modulo_two_pi(kind, angle):
    op = kind(angle, ["a[0]", "a[1]"][: kind.num_wires])
    qubits = {"a[0]": "q[1]", "a[1]": "q[0]"}
    gates = [replace(gate, angles=tuple(x % (2 * np.pi) for x in gate.angles)) for gate in standard(op)]
    text = 'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q;' + "".join(call(gate, qubits) for gate in gates)
    assert_same_up_to_phase(Operator(qasm3.loads(text)).data, qml.matrix(op, list(qubits)))


def test_angles_keep_every_digit(tmp_path):
    angles = [0.1 + 0.2, -1.2345678901234567e-9]
    circuit = exported(lambda: [qml.RX(angle, "a[0]") for angle in angles].pop(), lab(1), tmp_path)
    assert [gate.params[0] for gate in circuit.data] == angles


@pytest.mark.parametrize("zeros", [[], [0], [0, 1, 2, 3, 6]])
def test_a_state_is_prepared_with_its_phases(zeros):
    vector = np.random.default_rng(0).normal(size=(8, 2)) @ (1, 1j)
    vector[zeros] = 0
    vector /= np.linalg.norm(vector)
    gates = [gate for step in pure_state_gates(vector, list("210")) for gate in standard(step.op)]
    lines = [call(gate, {w: f"q[{w}]" for w in "012"}) for gate in gates]
    circuit = qasm3.loads('OPENQASM 3.0; include "stdgates.inc"; qubit[3] q;' + "\n".join(lines))
    assert_same_up_to_phase(Statevector(circuit).data, vector)


def heavy_matrices():
    for _ in range(3):
        qml.QubitUnitary(np.eye(256)[::-1], [f"a[{k}]" for k in range(8)])


def wide_condition():
    qml.cond(sum(qml.measure(f"a[{k}]") for k in range(17)) == 3, qml.X)("b[0]")


@pytest.mark.parametrize(
    ("function", "error", "cause"),
    [
        (lambda: qml.BitFlip(0.1, "a[0]"), locc.InputError, "no form for BitFlip"),
        (lambda: qml.CNOT(["a[0]", "b[0]"]), locc.InputError, "both a and b"),
        (heavy_matrices, locc.TooLargeError, "3 matrices on up to 8 qubits"),
        (wide_condition, locc.TooLargeError, "reads 17 separate bits"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_any_file(function, error, cause, tmp_path):
    with pytest.raises(error, match=cause):
        locc.export(function, tmp_path / "out", lab(17))
    assert not (tmp_path / "out").exists()
