"""Short circuits that prepare a link: one CNOT for a pair, whatever its state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml
import stim

from penny_locc.backends.programs.program import Draw, Prepare, new_draw
from penny_locc.network.linalg import qubit_count
from penny_locc.pauli.stabilisers import stabiliser_mixture
from penny_locc.protocol.gates import euler_angles
from penny_locc.protocol.steps import Gate, Measure, gate

NEGLIGIBLE = 1e-14
PAULI_GATES = (qml.Identity, qml.PauliX, qml.PauliY, qml.PauliZ)
# Stim's own matrices for these are in single precision.
_GRAPH_STATE_GATES = {"X": qml.X, "Y": qml.Y, "Z": qml.Z, "H": qml.Hadamard, "S": qml.S}
_HADAMARD = qml.Hadamard.compute_matrix()


def eigenvectors(state: np.ndarray) -> np.ndarray:
    """Columns whose projectors add up to the state."""
    weights, vectors = np.linalg.eigh(state)
    return vectors[:, weights > NEGLIGIBLE] * np.sqrt(weights[weights > NEGLIGIBLE])


def link_steps(link: Prepare) -> list[Gate | Draw]:
    """A draw that picks one of the link's pure components, and the gates that prepare it."""
    if (mixture := stabiliser_mixture(link.state)) is not None:
        return _with_pauli_errors(mixture.tableau, mixture.probabilities, link.wires)
    columns = eigenvectors(link.state)[:, ::-1]
    weights = np.linalg.norm(columns, axis=0) ** 2
    if len(weights) == 1:
        return [*pure_state_gates(columns[:, 0], link.wires)]
    draw = new_draw(weights, link.wires)
    conditions = [draw.equals(k) for k in range(len(weights))]

    def chosen(blocks: Iterable[Iterable[Gate]]) -> list[Gate]:
        return [
            replace(step, when=when) for when, block in zip(conditions, blocks, strict=True) for step in block
        ]

    vectors = (columns / np.sqrt(weights)).T
    if len(link.wires) != 2:
        return [draw, *chosen(pure_state_gates(vector, link.wires) for vector in vectors)]
    before, after = zip(*(_schmidt_gates(vector, link.wires) for vector in vectors), strict=True)
    return [draw, *chosen(before), gate(qml.CNOT, wires=link.wires), *chosen(after)]


def pure_state_gates(vector: np.ndarray, wires: Sequence[str]) -> list[Gate]:
    """From |0…0⟩ to `vector`, up to a phase."""
    if len(wires) != 2:
        return list(_mottonen_gates(vector, wires))
    before, after = _schmidt_gates(vector, wires)
    return [*before, gate(qml.CNOT, wires=wires), *after] if before else after


def toss(draw: Draw, wires: Sequence[str], reset: bool) -> list[Gate | Measure]:
    """Make the draw's bits by measuring qubits that start in |0⟩."""
    readings = [Measure(wire, bit, reset) for wire, bit in zip(wires, draw.bits, strict=False)]
    if len(draw.bits) > 2:
        return [*_mottonen_gates(np.sqrt(draw.probabilities), wires[: len(readings)]), *readings]
    halves = draw.probabilities.reshape(2, -1)
    steps: list[Gate | Measure] = [_biased(halves.sum(axis=1), wires[0]), readings[0]]
    if len(draw.bits) == 2:
        first = replace(draw, bits=draw.bits[:1])
        steps += [replace(_biased(half, wires[1]), when=first.equals(k)) for k, half in enumerate(halves)]
        steps.append(readings[1])
    return steps


def one_qubit_gates(matrix: np.ndarray, wire: str) -> list[Gate]:
    """At most one gate, by name where it has one."""
    for kind in (qml.Identity, *_GRAPH_STATE_GATES.values()):
        ratio = matrix @ kind.compute_matrix().conj().T
        if np.abs(ratio - ratio[0, 0] * np.eye(2)).max() < NEGLIGIBLE:
            return [] if kind is qml.Identity else [gate(kind, wires=wire)]
    return [gate(qml.Rot, *euler_angles(matrix), wires=wire)]


def _biased(weights: np.ndarray, wire: str) -> Gate:
    return gate(qml.RY, 2 * float(np.arctan2(*np.sqrt(weights[::-1]))), wires=wire)


def _schmidt_gates(vector: np.ndarray, wires: Sequence[str]) -> tuple[list[Gate], list[Gate]]:
    """The gates before and after one CNOT. A product state has none before."""
    left, values, right = np.linalg.svd(vector.reshape(2, 2))
    before = [_biased(values**2, wires[0])] if values[1] > NEGLIGIBLE else []
    return before, [*one_qubit_gates(left, wires[0]), *one_qubit_gates(right.T, wires[1])]


def _with_pauli_errors(tableau: stim.Tableau, weights: np.ndarray, wires: Sequence[str]) -> list[Gate | Draw]:
    """Bit k of the draw flips stabiliser k."""
    gates = list(stabiliser_state_gates(tableau, wires))
    if weights[0] > 1 - NEGLIGIBLE:
        return [*gates]
    draw = new_draw(np.where(weights > NEGLIGIBLE, weights, 0), wires)
    errors = [
        gate(PAULI_GATES[pauli], wires=wire, when=bit)
        for k, bit in enumerate(draw.bits)
        for wire, pauli in zip(wires, tableau.x_output(k), strict=True)  # type: ignore[call-overload]
        if pauli
    ]
    return [draw, *gates, *errors]


def stabiliser_state_gates(tableau: stim.Tableau, wires: Sequence[str]) -> Iterator[Gate]:
    """The tableau's state, with one CNOT for each edge of a graph state that it is locally equal to."""
    waiting = dict.fromkeys(wires, _HADAMARD)
    for name, (first, *others) in stim_gates(tableau.to_circuit("graph_state"), wires):
        if name == "CZ":
            (second,) = others
            yield from one_qubit_gates(waiting[first], first)
            yield from one_qubit_gates(_HADAMARD @ waiting[second], second)
            yield gate(qml.CNOT, wires=[first, second])
            waiting |= {first: np.eye(2), second: _HADAMARD}
        elif name != "RX":
            waiting[first] = _GRAPH_STATE_GATES[name].compute_matrix() @ waiting[first]
    for wire, matrix in waiting.items():
        yield from one_qubit_gates(matrix, wire)


def stim_gates(circuit: stim.Circuit, wires: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """The name and the wires of each gate."""
    for instruction in circuit:
        assert isinstance(instruction, stim.CircuitInstruction)
        for targets in instruction.target_groups():
            yield instruction.name, [wires[target.value] for target in targets]


def _mottonen_gates(vector: np.ndarray, wires: Sequence[str]) -> Iterator[Gate]:
    """The sizes of the amplitudes, then their phases (Möttönen et al. 2005)."""
    for k in range(qubit_count(vector)):
        norms = np.linalg.norm(vector.reshape(2**k, 2, -1), axis=2)
        yield from _multiplexed(qml.RY, 2 * np.arctan2(norms[:, 1], norms[:, 0]), wires[:k], wires[k])
    for k in range(qubit_count(vector)):
        phases = np.angle(vector).reshape(2**k, 2, -1).mean(axis=2)
        yield from _multiplexed(qml.RZ, phases[:, 1] - phases[:, 0], wires[:k], wires[k])


def _multiplexed(kind: type, angles: np.ndarray, controls: Sequence[str], wire: str) -> Iterator[Gate]:
    """A rotation by `angles[k]` where the controls read k."""
    if np.abs(angles).max() < NEGLIGIBLE:
        return
    if not controls:
        yield gate(kind, float(angles[0]), wires=wire)
        return
    zero, one = angles.reshape(2, -1)
    yield from _multiplexed(kind, (zero + one) / 2, controls[1:], wire)
    if difference := list(_multiplexed(kind, (zero - one) / 2, controls[1:], wire)):
        flip = gate(qml.CNOT, wires=[controls[0], wire])
        yield from (flip, *difference, flip)
