"""Rewrite gates, matrices and state preparation in the gates of OpenQASM's stdgates.inc."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml

from penny_locc.compiler.decomposition import native_steps
from penny_locc.compiler.noise import routed
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.protocol.gates import decomposition, euler_angles, plain_steps
from penny_locc.protocol.steps import Gate, Measure, Step

TOLERANCE = 1e-7
MOST_ENTRIES = 2 * 4**8  # of all matrices together: each takes about 0.6 CNOTs for each entry
SELF_INVERSE = {"x", "y", "z", "h", "cx", "cy", "cz", "ch"}
_STANDARD = {
    **{"PauliX": "x", "PauliY": "y", "PauliZ": "z", "Hadamard": "h", "CNOT": "cx"},
    **{"PhaseShift": "p", "U1": "p", "ControlledPhaseShift": "cp"},
    **{name.upper(): name for name in ("s", "t", "sx", "rx", "ry", "rz", "u2", "u3")},
    **{name.upper(): name for name in ("cy", "cz", "ch", "crx", "cry", "crz")},
}


@dataclass(frozen=True)
class Standard:
    name: str
    angles: tuple[float, ...]
    wires: tuple[str, ...]


def on_coupled_qubits(steps: Sequence[Gate | Measure], network: Network) -> list[Any]:
    """The steps in one- and two-qubit gates that obey the coupling maps."""
    gates = [step for step in steps if isinstance(step, Gate)]
    for step in gates:
        if step.is_channel:
            raise InputError(
                f"OpenQASM has no form for {step.op.name} on {list(step.wires)}. Describe noise in the "
                "network, and write a state preparation as qml.measure(..., reset=True) followed by gates."
            )
    widths = [len(step.wires) for step in gates if step.op.name == "QubitUnitary"]
    if sum(4**width for width in widths if width > 1) > MOST_ENTRIES:
        raise TooLargeError(
            f"The protocol has {len(widths)} matrices on up to {max(widths)} qubits. Export splits at most "
            "two on 8 qubits into gates, or as many entries in smaller ones. Use a layered ansatz."
        )
    return [native for step in steps for native in routed(_checked_synthesis(step), network)]


def _checked_synthesis(step: Gate | Measure) -> list[Step]:
    """The gates for a matrix must act as it does on two random states, up to one phase."""
    if isinstance(step, Measure) or step.op.name != "QubitUnitary" or len(step.wires) == 1:
        return [step]
    parts: list[Any] = list(native_steps([step]))
    before = np.random.default_rng(0).normal(size=(2 ** len(step.wires), 2, 2)) @ (1, 1j)
    before /= np.linalg.norm(before)
    after = before.reshape([2] * (len(step.wires) + 1))
    for part in parts:
        axes = [step.wires.index(wire) for wire in part.wires]
        moved = np.moveaxis(after, axes, range(len(axes)))
        moved = (part.op.matrix() @ moved.reshape(2 ** len(axes), -1)).reshape(moved.shape)
        after = np.moveaxis(moved, range(len(axes)), axes)
    after, wanted = after.ravel(), (np.asarray(step.op.data[0]) @ before).ravel()
    if not np.linalg.norm(after - np.vdot(wanted, after) * wanted) < TOLERANCE:
        raise InputError(
            f"The matrix on {list(step.wires)} could not be split into CNOTs accurately. Give it as gates."
        )
    return parts


def standard(op: Any) -> Iterator[Standard]:
    """A one-qubit or named two-qubit gate, up to a phase. Under a classical condition that is no change."""
    wires = tuple(op.wires)
    if op.name in _STANDARD:
        yield Standard(_STANDARD[op.name], tuple(float(angle) for angle in op.data), wires)
    elif len(wires) == 1:
        phi, theta, omega = map(float, op.data) if op.name == "Rot" else euler_angles(qml.matrix(op))
        yield Standard("u3", (theta, omega, phi), wires)
    else:
        for part in plain_steps(Gate(part) for part in decomposition(op)):
            assert isinstance(part, Gate)
            yield from standard(part.op)


def preparation(vector: np.ndarray, wires: Sequence[str]) -> Iterator[Standard]:
    """From |0…0⟩ to `vector`: the sizes of the amplitudes, then their phases (Möttönen et al. 2005)."""
    for k, wire in enumerate(wires):
        norms = np.linalg.norm(vector.reshape(2**k, 2, -1), axis=2)
        yield from _multiplexed("ry", 2 * np.arctan2(norms[:, 1], norms[:, 0]), wires[:k], wire)
    for k, wire in enumerate(wires):
        phases = np.angle(vector).reshape(2**k, 2, -1).mean(axis=2)
        yield from _multiplexed("rz", phases[:, 1] - phases[:, 0], wires[:k], wire)


def _multiplexed(name: str, angles: np.ndarray, controls: Sequence[str], wire: str) -> Iterator[Standard]:
    """A rotation by `angles[k]` where the controls read k."""
    if np.abs(angles).max() < 1e-15:
        return
    if not controls:
        yield Standard(name, (float(angles[0]),), (wire,))
        return
    zero, one = angles.reshape(2, -1)
    yield from _multiplexed(name, (zero + one) / 2, controls[1:], wire)
    if difference := list(_multiplexed(name, (zero - one) / 2, controls[1:], wire)):
        flip = Standard("cx", (), (controls[0], wire))
        yield from (flip, *difference, flip)
