"""A noisy program as a mixture of short pure circuits, which needs no extra qubits."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml

from penny_locc.backends.programs.link_circuits import NEGLIGIBLE, link_steps
from penny_locc.backends.programs.program import (
    Draw,
    Prepare,
    Program,
    ProgramStep,
    new_draw,
    qubits_for,
    reset,
)
from penny_locc.backends.programs.purification import dilation, spare_wire
from penny_locc.pauli.numbering import PAULIS
from penny_locc.pauli.stabilisers import pauli_probabilities
from penny_locc.protocol.steps import Gate, gate
from penny_locc.protocol.values import Computed, Value, compute, constant, parity

ROUNDING = 1e-12
# Signed weights multiply the standard error by their total size. Beyond this a spare qubit is the better buy.
MAX_SIGNED_WEIGHT = 2.0
_BY_FLIP_AND_PHASE = [0, 3, 1, 2]  # I, Z, X, Y


def as_mixture(program: Program) -> Program:
    """Links and channels become gates that draws choose between."""
    return with_drawn_channels(program).rewritten(Prepare, link_steps)


def with_drawn_channels(program: Program) -> Program:
    """A channel that is no mixture of unitaries, such as amplitude damping, borrows a spare qubit."""
    noise = {bit for draw in program.draws if len(draw.bits) > 1 for bit in draw.bits}
    return program.rewritten(Gate, lambda step: _pure_steps(step, noise))


def with_signed_decay(program: Program, resets: bool) -> tuple[Program, float]:
    """Decay as a mixture of Paulis and resets, and the factor on the statistics that this brings.

    Where T2 > T1 one weight is negative. The last observed value is 1 for the shots that count negatively.
    Without `resets` on the device, decay stays as it is.
    """
    candidates = enumerate(map(_decay_weights, program.steps if resets else ()))
    decays = {place: weights for place, weights in candidates if weights is not None}
    if math.prod(np.abs(weights).sum() for weights in decays.values()) > MAX_SIGNED_WEIGHT:
        decays = {place: weights for place, weights in decays.items() if weights.min() >= 0}
    steps: list[ProgramStep] = []
    signs: list[Value] = [constant(0)]
    for place, step in enumerate(program.steps):
        if place not in decays:
            steps.append(step)
            continue
        draw, wire = new_draw(np.abs(decays[place].ravel())), step.wires[0]
        steps += [draw, reset(wire, when=draw.bits[0]), *_pauli_gates(draw.bits[1:], [wire], None)]
        signs.append(Computed(draw.bits, (decays[place] < 0).astype(np.int64)))
    scale = math.prod(float(np.abs(weights).sum()) for weights in decays.values())
    return replace(program, steps=tuple(steps), observed=(*program.observed, parity(signs))), scale


def components(
    program: Program, draws: Sequence[Draw], shots: int, rng: np.random.Generator
) -> Iterator[tuple[Program, int]]:
    """The programs that the shots fall on once the draws are made, each with its number of shots."""
    if not draws:
        yield program, shots
        return
    # Draw by draw, so that the cost follows the number of circuits and not of shots.
    shots_of: dict[tuple[int, ...], int] = {(): shots}
    for draw in draws:
        counts = rng.multinomial(list(shots_of.values()), draw.probabilities)
        histories = list(shots_of)
        shots_of = {(*histories[row], k): int(counts[row, k]) for row, k in np.argwhere(counts).tolist()}
    for numbers, count in shots_of.items():
        known = {
            bit: int(digit)
            for draw, number in zip(draws, numbers, strict=True)
            for bit, digit in draw.digits(np.array(number)).items()
        }
        yield program.given(known), count


def component_count(program: Program) -> int:
    return math.prod(int(np.count_nonzero(draw.probabilities)) for draw in program.draws)


def unitary_weights(channel: qml.operation.Channel) -> np.ndarray | None:
    """The probability of each Kraus operator, if none depends on the state."""
    kraus = np.array(channel.kraus_matrices(), dtype=complex)
    effects = kraus.conj().swapaxes(1, 2) @ kraus
    weights = effects[:, 0, 0].real
    fault = np.abs(effects - weights[:, None, None] * np.eye(len(kraus[0]))).max()
    return weights if fault < ROUNDING else None


def _pure_steps(step: Gate, noise: Collection[Value]) -> Sequence[ProgramStep]:
    if not step.is_channel:
        return [step]
    if step.is_reset:
        # No device resets under a condition, but the resets of signed decay are decided before it runs.
        return [step] if step.when is None or step.when in noise else _borrowing(step)
    if (weights := _pauli_weights(step)) is not None:
        draw = new_draw(weights)
        return [draw, *_pauli_gates(draw.bits, step.wires, step.when)]
    if (weights := unitary_weights(step.op)) is None:
        return _borrowing(step)
    draw = new_draw(weights)
    gates = []
    for k, kraus in enumerate(step.op.kraus_matrices()):
        if weights[k] > NEGLIGIBLE:
            when = _both(step.when, draw.equals(k))
            gates.append(gate(qml.QubitUnitary, kraus / np.sqrt(weights[k]), wires=step.wires, when=when))
    return [draw, *gates] if draw.bits else gates


def _borrowing(step: Gate) -> list[Gate]:
    environment = [spare_wire(step.wires[0], k) for k in range(qubits_for(len(step.op.kraus_matrices())))]
    return [*dilation(step, environment), *map(reset, environment)]


def _both(first: Value | None, second: Value) -> Value:
    return second if first is None else compute(min, first, second)


def _pauli_gates(bits: Sequence[Value], wires: Sequence[str], when: Value | None) -> list[Gate]:
    errors = [(kind, wire) for wire in wires for kind in (qml.PauliX, qml.PauliZ)]
    return [
        gate(kind, wires=wire, when=_both(when, bit)) for (kind, wire), bit in zip(errors, bits, strict=True)
    ]


def _pauli_weights(step: Gate) -> np.ndarray | None:
    """Over the bits (x, z) of each wire in turn."""
    if (weights := pauli_probabilities(np.array(step.op.kraus_matrices()))) is None:
        return None
    weights = weights.reshape([4] * len(step.wires))[np.ix_(*[_BY_FLIP_AND_PHASE] * len(step.wires))]
    return np.where(weights > NEGLIGIBLE, weights, 0).ravel()


def _decay_weights(step: ProgramStep) -> np.ndarray | None:
    """Over the bits (reset, x, z), for a channel that shrinks the Bloch ball and moves it along Z."""
    if not isinstance(step, Gate) or not step.is_channel or step.when is not None or len(step.wires) > 1:
        return None
    kraus = np.array(step.op.kraus_matrices(), dtype=complex)
    transfer = np.einsum("pab,kbc,qcd,kad->pq", PAULIS, kraus, PAULIS, kraus.conj()).real / 2
    shift, (_, x, y, z) = transfer[3, 0], np.diag(transfer)
    transfer[3, 0] = 0
    if step.is_reset or abs(shift) < ROUNDING or np.abs(transfer - np.diag([1, x, y, z])).max() > ROUNDING:
        return None
    rest = 1 - abs(shift)
    paulis = np.array([[rest + x + y + z, rest - x - y + z], [rest + x - y - z, rest - x + y - z]]) / 4
    weights = np.array([paulis, [[max(shift, 0), 0], [max(-shift, 0), 0]]])
    return np.where(np.abs(weights) > ROUNDING, weights, 0)
