"""A tree of steps as a protocol."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pennylane as qml

from penny_locc.learn.pair_trees.beam import PairTree
from penny_locc.library.routes import wire_at
from penny_locc.network import Link
from penny_locc.pauli import cliffords
from penny_locc.protocol.gates import NAMED_GATES, euler_angles
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Step, gate
from penny_locc.protocol.values import Computed, Outcome, Value


def protocol_of(
    tree: PairTree,
    links: Sequence[Link],
    ends: Sequence[str],
    frame: Sequence[np.ndarray] = (),
) -> Protocol:
    """The judge is the second end. `frame` has a last unitary for each end."""
    writer = _TreeWriter(ends)
    outputs = writer.write(tree, links)
    writer.turn(outputs, frame)
    writer.flush(outputs)
    return Protocol("learned", tuple(writer.steps), tuple(writer.accept), tuple(outputs), judge=ends[1])


class _TreeWriter:
    """Turns that follow each other become one gate."""

    def __init__(self, ends: Sequence[str]) -> None:
        self.ends = ends
        self.steps: list[Step] = []
        self.accept: list[Value] = []
        self._pending: dict[str, np.ndarray] = {}

    def write(self, tree: PairTree, links: Sequence[Link]) -> list[str]:
        if (step := tree.step) is None:
            halves = [wire_at(links[0], end) for end in self.ends]
            self.turn(halves, tree.turns)
            return halves
        cut = tree.inputs[0].links
        shares, pairs = (links[:cut], links[cut:]), {}
        for number in (1, 0) if tree.second_first else (0, 1):
            pairs[number] = self.write(tree.inputs[number], shares[number])
            if len(pairs) == 1 and links[0].time:  # it waits as the search took it to
                self.flush(pairs[number], touch=tree.inputs[number].step is None)
        outcomes = [Outcome(end) for end in self.ends]
        for side, wires in enumerate(zip(pairs[0], pairs[1], strict=True)):
            self.turn(wires, step.turns[side, 0])
            for layer in range(step.cnots[side]):
                self.flush(wires[::-1])
                self.steps.append(gate(qml.CNOT, wires=wires[::-1] if step.is_reversed else wires))
                self.turn(wires, step.turns[side, layer + 1])
            self.flush(wires[1:])
            self.steps.append(Measure(wires[1], outcomes[side]))
        self.accept.append(Computed(tuple(outcomes), step.accepted.astype(np.int64)))
        return pairs[0]

    def turn(self, wires: Sequence[str], unitaries: Sequence[np.ndarray] | np.ndarray) -> None:
        for wire, unitary in zip(wires, unitaries, strict=False):
            self._pending[wire] = unitary @ self._pending.get(wire, np.eye(2))

    def flush(self, wires: Sequence[str], touch: bool = False) -> None:
        """With `touch` there is a gate in any case, so that the wire's link arrives now."""
        for wire in wires:
            unitary = self._pending.pop(wire, np.eye(2))
            if (rotation := cliffords.as_rotation(unitary)) is None:
                self.steps.append(gate(qml.Rot, *euler_angles(unitary), wires=wire))
            elif touch and rotation == cliffords.IDENTITY:
                self.steps.append(gate(qml.PauliZ, wires=wire))
                self.turn([wire], [np.diag([1, -1])])
            else:
                self.steps += [
                    gate(NAMED_GATES[name], wires=wire) for name in cliffords.shortest_gates()[rotation]
                ]
