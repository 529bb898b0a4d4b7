"""PennyLane's transforms on `locc.network`, whose wires do not start in |0⟩."""

from functools import partial

import pennylane as qml
import pytest
from pennylane.exceptions import DeviceError
from pennylane.transforms import undo_swaps

from tests.backends.protocols import held_by

NET = held_by({"ancillas": 2}, 1, "bell", length=0)
BELL = [[0.5, 0, 0, 0.5], [0, 0, 0, 0], [0, 0, 0, 0], [0.5, 0, 0, 0.5]]


def stored():
    qml.SWAP(["alice[0]", "alice[1]"])
    return qml.expval(qml.Hermitian(BELL, ["alice[1]", "bob[0]"]))


def replaced():
    qml.Hadamard("bob[1]")
    qml.BasisState([1], ["alice[0]"])
    return qml.expval(-qml.Z("alice[0]"))


def among_ancillas():
    qml.BasisState([1], ["alice[1]"])
    qml.SWAP(["alice[1]", "alice[2]"])
    return qml.expval(-qml.Z("alice[2]"))


def on_network(function):
    return qml.QNode(function, qml.device("locc.network", network=NET))


IN_GATES = partial(qml.decompose, gate_set={"PauliX", "Hadamard", "CNOT"})


@pytest.mark.parametrize(
    ("function", "transform"),
    [
        (stored, undo_swaps),
        (stored, qml.CompilePipeline(qml.transforms.cancel_inverses, undo_swaps)),
        (stored, partial(qml.compile, pipeline=[undo_swaps])),
        (replaced, IN_GATES),
        (replaced, partial(qml.compile, basis_set=["PauliX", "Hadamard"])),
        (replaced, qml.clifford_t_decomposition),
        (replaced, partial(qml.fold_global, scale_factor=3)),
    ],
)
def test_a_transform_that_takes_a_link_for_zero_is_refused(function, transform):
    assert on_network(function)() == pytest.approx(1)
    with pytest.raises(DeviceError, match=r"takes alice\[0\] to be in"):
        transform(on_network(function))()


@pytest.mark.parametrize(
    ("function", "transform"),
    [
        (among_ancillas, undo_swaps),
        (among_ancillas, IN_GATES),
        (stored, IN_GATES),
        (stored, qml.compile),
        (replaced, partial(qml.decompose, gate_set={"BasisState", "Hadamard"})),
    ],
)
def test_a_transform_that_is_right_runs(function, transform):
    assert transform(on_network(function))() == pytest.approx(1)


def test_other_devices_keep_their_transforms():
    assert undo_swaps(qml.QNode(stored, qml.device("default.qubit")))() == pytest.approx(0.5)
