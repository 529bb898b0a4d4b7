"""Output wires follow their qubits through PennyLane's transforms, or the protocol is refused."""

from functools import partial, wraps

import pennylane as qml
import pytest

import penny_locc as locc
from tests.samples import AB, network

LINKS = [{"between": AB, "state": "isotropic", "fidelity": fidelity} for fidelity in (0.9, 0.7, 0.6)]
PAIRS, TASK = network(AB, LINKS), locc.Distill(AB)
EXCHANGE = {f"{party}[{k}]": f"{party}[{1 - k}]" for party in AB for k in (0, 1)}
ONWARDS = {f"{party}[1]": f"{party}[2]" for party in AB}
DISTILLED = (0.9 * 0.7 + 0.1 * 0.3 / 9) / (0.9 * 0.7 + (0.9 * 0.3 + 0.1 * 0.7) / 3 + 5 * 0.1 * 0.3 / 9)


def value(protocol):
    return locc.evaluate(protocol, PAIRS, TASK).value


def keep_first():
    return ["alice[0]", "bob[0]"]


def distil(network):
    for party in AB:
        qml.CNOT(network.wires(party)[:2])
    locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))
    return keep_first()


@pytest.fixture(scope="module")
def protocol():
    return locc.solve(PAIRS, TASK, distil, bound=False, device=None).protocol


def test_outputs_follow_map_wires():
    once = qml.map_wires(keep_first, EXCHANGE)
    assert value(once) == pytest.approx(0.7)
    assert value(qml.map_wires(qml.transforms.cancel_inverses(once), ONWARDS)) == pytest.approx(0.6)
    assert value(qml.map_wires(partial(once), ONWARDS)) == pytest.approx(0.6)
    assert value(qml.map_wires(lambda: [0, 1], {0: "alice[1]", 1: "bob[1]"})) == pytest.approx(0.7)
    assert value(qml.map_wires(distil, EXCHANGE)) == pytest.approx(DISTILLED)


def test_a_mapped_protocol_returns_its_new_outputs_wherever_it_is_called(protocol):
    mapped = qml.map_wires(protocol, EXCHANGE)
    assert locc.evaluate(mapped).value == pytest.approx(DISTILLED)
    assert value(lambda: mapped()) == pytest.approx(DISTILLED)
    assert value(qml.map_wires(mapped, EXCHANGE)) == pytest.approx(DISTILLED)
    with qml.tape.QuantumTape():
        assert mapped() == ["alice[1]", "bob[1]"]
        assert mapped(EXCHANGE) == ["alice[0]", "bob[0]"]


@pytest.mark.parametrize(
    "transform",
    [
        qml.transforms.cancel_inverses,
        qml.transforms.commute_controlled,
        qml.transforms.merge_rotations,
        qml.transforms.single_qubit_fusion,
        qml.transforms.cancel_inverses + qml.transforms.merge_rotations,
        qml.simplify,
    ],
)
def test_transforms_that_move_no_wire_keep_the_outputs(transform, protocol):
    assert value(transform(protocol)) == pytest.approx(DISTILLED)
    assert value(transform(qml.map_wires(distil, EXCHANGE))) == pytest.approx(DISTILLED)


def test_outputs_follow_the_swaps_that_transpile_adds():
    def route():
        qml.CZ(["alice[0]", "alice[2]"])
        qml.CZ(["alice[0]", "alice[2]"])
        return ["alice[2]", "bob[2]"]

    line = [("alice[0]", "alice[1]"), ("alice[1]", "alice[2]"), ("bob[1]", "bob[2]")]
    assert value(qml.transforms.transpile(route, coupling_map=line)) == pytest.approx(0.6)


def test_what_cannot_be_followed_is_refused():
    undo, moved = qml.transforms.undo_swaps, qml.map_wires(keep_first, EXCHANGE)
    for undone in (undo(keep_first), qml.compile(keep_first, pipeline=[undo])):
        with pytest.raises(locc.InputError, match="undo_swaps"):
            value(undone)
    with pytest.raises(locc.InputError, match="Apply the transform last"):
        value(wraps(moved)(lambda: moved()))


@pytest.mark.parametrize("wrap", [qml.adjoint, qml.prod, partial(qml.ctrl, control="alice[1]")])
def test_wrappers_that_return_gates_may_not_drop_the_outputs(wrap):
    def rotate(outputs):
        qml.Z("alice[2]")
        return outputs

    assert value(wrap(lambda: rotate(None))) == pytest.approx(0.9)
    with pytest.raises(locc.InputError, match="drop the output wires"):
        value(wrap(lambda: rotate(["alice[1]", "bob[1]"])))
