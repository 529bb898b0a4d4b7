"""A trainer's blocks as circuits of CNOTs and rotations, with the CNOTs' places given as data.

Trying another layout then needs no compiling.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from penny_locc.learn.gradient.layered import cnot_layers
from penny_locc.learn.gradient.templates import Slot
from penny_locc.learn.isometries import reshaped
from penny_locc.protocol.steps import Gate, Select, Step, gate
from penny_locc.protocol.values import Value

CnotLayout = tuple[tuple[int, int], ...]  # each CNOT's control and target, as positions in the slot's wires


@dataclass(frozen=True)
class ShortCircuits:
    """Angles have the axes history, layer, qubit, and Rot's (φ, θ, ω). Layer d > 0 follows CNOT d."""

    slots: Sequence[Slot]
    depths: Sequence[int]

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [
            (s.shape[0], depth + 1, len(s.wires), 3) for s, depth in zip(self.slots, self.depths, strict=True)
        ]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Views, for NumPy."""
        return reshaped(vector, self.shapes)

    def in_use(self, layouts: Sequence[CnotLayout]) -> np.ndarray:
        """The angles that a layout has: all of the first layer, then those on each CNOT's qubits."""
        used = np.zeros(self.size, bool)
        for flags, layout in zip(self.split(used), layouts, strict=True):
            for layer, (_, rotated) in enumerate(cnot_layers(flags.shape[2], layout)):
                flags[:, layer, list(rotated)] = True
        return used

    def cnots(self, layouts: Sequence[CnotLayout]) -> list[np.ndarray]:
        stacks = []
        for slot, depth, layout in zip(self.slots, self.depths, layouts, strict=True):
            unused = [None] * (depth - len(layout))
            stacks.append(np.array([_cnot(len(slot.wires), pair) for pair in (None, *layout, *unused)]))
        return stacks

    def matrices(self, vector: np.ndarray, cnots: Sequence[np.ndarray]) -> list[jax.Array]:
        unitaries = []
        for angles, layer_cnots in zip(self.split(vector), cnots, strict=True):
            rotations = qml.Rot.compute_matrix(*angles.reshape(-1, 3).T).reshape(*angles.shape[:3], 2, 2)
            layers = reduce(_kron, [rotations[:, :, qubit] for qubit in range(angles.shape[2])]) @ layer_cnots
            layers = layers.swapaxes(0, 1)
            unitaries.append(
                jax.lax.scan(lambda total, layer: (layer @ total, None), layers[0], layers[1:])[0]
            )
        return unitaries

    def steps(
        self, template: Sequence[Step], vector: np.ndarray, layouts: Sequence[CnotLayout]
    ) -> Iterator[Step]:
        angles = self.split(vector)
        for step in template:
            if not isinstance(step, Select) or step.slot is None:
                yield step
                continue
            histories = [step.history_is(history) for history in range(len(angles[step.slot]))]
            for layer, (pair, rotated) in enumerate(cnot_layers(len(step.wires), layouts[step.slot])):
                if pair is not None:
                    yield gate(qml.CNOT, wires=[step.wires[k] for k in pair])
                for qubit in rotated:
                    by_history = angles[step.slot][:, layer, qubit]
                    if (by_history == by_history[0]).all():
                        yield from _rotation(by_history[0], step.wires[qubit], None)
                    else:
                        for rotation, when in zip(by_history, histories, strict=True):
                            yield from _rotation(rotation, step.wires[qubit], when)


def _rotation(angles: np.ndarray, wire: str, when: Value | None) -> Iterator[Gate]:
    first, middle, last = (math.remainder(angle, 2 * math.pi) for angle in angles)
    if middle and (first or last):
        yield gate(qml.Rot, first, middle, last, wires=wire, when=when)
    elif middle:
        yield gate(qml.RY, middle, wires=wire, when=when)
    elif total := math.remainder(first + last, 2 * math.pi):
        yield gate(qml.RZ, total, wires=wire, when=when)


def _kron(a: jax.Array, b: jax.Array) -> jax.Array:
    size = a.shape[-1] * b.shape[-1]
    return jnp.reshape(a[..., :, None, :, None] * b[..., None, :, None, :], (*a.shape[:-2], size, size))


@cache
def _cnot(qubits: int, pair: tuple[int, int] | None) -> np.ndarray:
    rows = np.arange(2**qubits)
    if pair is not None:
        rows = rows ^ (rows >> (qubits - 1 - pair[0]) & 1) << (qubits - 1 - pair[1])
    return np.eye(2**qubits)[rows]
