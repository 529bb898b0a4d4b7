"""A plain dense simulator: the reference that the engine is tested against.

It reads PennyLane's tape directly, follows each outcome in Python, and shares no code with the engine.
"""

from functools import reduce

import numpy as np
import pennylane as qml


def simulate(network, function, outputs):
    """The unnormalised density matrix of `outputs` on acceptance, and each branch's probability."""
    ancillas = [wire for party in network.parties for wire in network.ancillas(party)]
    wires = [wire for link in network.links for wire in link.wires] + ancillas
    state = reduce(np.kron, [link.state for link in network.links] + [np.diag([1, 0])] * len(ancillas))
    operations = qml.tape.make_qscript(function)().operations
    branches = {}
    total = _run(state.reshape([2] * (2 * len(wires))), wires, operations, {}, list(outputs), branches)
    return total, branches


def fidelity(network, function, outputs, target):
    state, _ = simulate(network, function, outputs)
    success = np.trace(state).real
    return (np.conj(target) @ state @ target).real / success, success


def _run(state, wires, operations, seen, outputs, branches):
    for position, op in enumerate(operations):
        if isinstance(op, qml.ops.MidMeasure):
            rest = operations[position + 1 :]
            return sum(
                _run(
                    *_collapsed(state, wires, op, bit, rest, outputs),
                    rest,
                    seen | {op: bit},
                    outputs,
                    branches,
                )
                for bit in (0, 1)
                if op.postselect in (None, bit)
            )
        if op.name == "CoinToss":
            heads = op.hyperparameters["probability"]
            rest = operations[position + 1 :]
            return sum(
                _run(weight * state, wires, rest, seen | {op: bit}, outputs, branches)
                for bit, weight in enumerate((1 - heads, heads))
            )
        while isinstance(op, qml.ops.Conditional) and op.meas_val.concretize(seen):
            op = op.base
        if op.name == "Accept":
            if not op.hyperparameters["condition"].concretize(seen):
                return np.zeros((2 ** len(outputs),) * 2)
        elif not isinstance(op, qml.ops.Conditional):
            kraus = op.kraus_matrices() if isinstance(op, qml.operation.Channel) else [qml.matrix(op)]
            state = sum(_sandwich(state, np.asarray(k), [wires.index(w) for w in op.wires]) for k in kraus)
    count = len(wires)
    kept = [wires.index(wire) for wire in outputs]
    columns = [k + count if k in kept else k for k in range(count)]
    reduced = np.einsum(state, [*range(count), *columns], kept + [k + count for k in kept])
    reduced = reduced.reshape(2 ** len(kept), -1)
    outcomes = tuple(bit for op, bit in seen.items() if op.name != "CoinToss")
    branches[outcomes] = branches.get(outcomes, 0) + np.trace(reduced).real
    return reduced


def _collapsed(state, wires, op, bit, rest, outputs):
    wire, axis = op.wires[0], wires.index(op.wires[0])
    if wire in outputs or any(wire in later.wires for later in rest if later.name != "Accept"):
        return _sandwich(state, np.outer(np.eye(2)[0 if op.reset else bit], np.eye(2)[bit]), [axis]), wires
    return state.take(bit, axis + len(wires)).take(bit, axis), [w for w in wires if w != wire]


def _sandwich(state, matrix, axes):
    count, width = state.ndim // 2, len(axes)
    for operator, own in ((matrix, axes), (matrix.conj(), [axis + count for axis in axes])):
        state = np.tensordot(operator.reshape([2] * (2 * width)), state, (range(width, 2 * width), own))
        state = np.moveaxis(state, range(width), own)
    return state
