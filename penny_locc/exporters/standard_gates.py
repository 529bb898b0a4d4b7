"""Rewrite gates and matrices in the gates of OpenQASM's stdgates.inc."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml

from penny_locc.compiler.decomposition import native_steps
from penny_locc.engine.layers import applied
from penny_locc.errors import InputError, TooLargeError
from penny_locc.protocol.gates import decomposition, euler_angles, plain_steps
from penny_locc.protocol.steps import Gate, Measure

TOLERANCE = 1e-7
MAX_ENTRIES = 2 * 4**8  # of all matrices together: each takes about 0.6 CNOTs for each entry
SELF_INVERSE = {"x", "y", "z", "h", "cx", "cy", "cz", "ch"}
_STANDARD = {
    **{"PauliX": "x", "PauliY": "y", "PauliZ": "z", "Hadamard": "h", "CNOT": "cx"},
    **{"PhaseShift": "p", "U1": "p", "ControlledPhaseShift": "cp"},
    **{name.upper(): name for name in ("s", "t", "sx", "rx", "ry", "rz", "u2", "u3")},
    **{name.upper(): name for name in ("cy", "cz", "ch")},
}
_CONTROLLED_ROTATIONS = ("CRX", "CRY", "CRZ")


@dataclass(frozen=True)
class Standard:
    name: str
    angles: tuple[float, ...]
    wires: tuple[str, ...]


def in_native_gates(steps: Sequence[Gate | Measure]) -> list[Gate | Measure]:
    """The steps in one- and two-qubit gates."""
    gates = [step for step in steps if isinstance(step, Gate)]
    for step in gates:
        if step.is_channel and not (step.is_reset and step.when is None):
            raise InputError(
                f"OpenQASM has no form for {step.op.name} on {list(step.wires)}. Describe noise in the "
                "network, and prepare only pure states, outside qml.cond."
            )
    widths = [len(step.wires) for step in gates if step.op.name == "QubitUnitary"]
    if sum(4**width for width in widths if width > 1) > MAX_ENTRIES:
        raise TooLargeError(
            f"The protocol has {len(widths)} matrices on up to {max(widths)} qubits. Export splits at most "
            "two on 8 qubits into gates, or as many entries in smaller ones. Use a layered ansatz."
        )
    return [native for step in steps for native in _checked_synthesis(step)]


def _checked_synthesis(step: Gate | Measure) -> Sequence[Gate | Measure]:
    """The gates for a matrix must act as it does on two random states, up to one phase."""
    if isinstance(step, Measure) or step.op.name != "QubitUnitary" or len(step.wires) == 1:
        return [step]
    parts = [part for part in native_steps([step]) if isinstance(part, Gate)]
    before = np.random.default_rng(0).normal(size=(2 ** len(step.wires), 2, 2)) @ (1, 1j)
    before /= np.linalg.norm(before)
    after = before
    for part in parts:
        after = applied(part.op.matrix(), [step.wires.index(wire) for wire in part.wires], after)
    after, wanted = after.ravel(), (np.asarray(step.op.data[0]) @ before).ravel()
    if not np.linalg.norm(after - np.vdot(wanted, after) * wanted) < TOLERANCE:
        raise InputError(
            f"The matrix on {list(step.wires)} could not be split into CNOTs accurately. Give it as gates."
        )
    return parts


def standard(op: qml.operation.Operator) -> Iterator[Standard]:
    """A one-qubit or named two-qubit gate, up to a phase. Under a classical condition that is no change."""
    wires = tuple(op.wires)
    if op.name in _STANDARD:
        yield Standard(_STANDARD[op.name], tuple(float(angle) for angle in op.data), wires)
    elif op.name in _CONTROLLED_ROTATIONS:
        # OpenQASM takes an angle modulo 2π. Their period is 4π: each 2π is a Z on the control.
        windings, angle = divmod(float(op.data[0]), 2 * np.pi)
        if angle == 2 * np.pi:  # from rounding, just below a multiple
            windings, angle = windings + 1, 0.0
        yield Standard(op.name.lower(), (angle,), wires)
        if windings % 2:
            yield Standard("z", (), wires[:1])
    elif len(wires) == 1:
        phi, theta, omega = map(float, op.data) if op.name == "Rot" else euler_angles(qml.matrix(op))
        yield Standard("u3", (theta, omega, phi), wires)
    else:
        for part in plain_steps(Gate(part) for part in decomposition(op)):
            assert isinstance(part, Gate)
            yield from standard(part.op)
