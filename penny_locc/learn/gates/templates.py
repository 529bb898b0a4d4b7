"""The shapes of the protocols that are trained for a gate.

Each has two rounds: the other parties act and measure, the hub does likewise, and the others then correct.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pennylane as qml

from penny_locc.library.operands import X_AXIS, Y_AXIS, Z_AXIS, Control, basis_along, controls_of
from penny_locc.pauli.numbering import PAULIS, X, Z
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Select, Step, gate, owner
from penny_locc.protocol.values import Computed, Outcome

Reaches = Callable[[str, str], bool]  # whether bits get from one party to another
CNOT = np.eye(4, dtype=complex)[[0, 1, 3, 2]]


@dataclass(frozen=True)
class Turn:
    """A trained unitary for each string of results on the wires in `reads`; trained phases; or a CNOT."""

    wires: tuple[str, ...]
    reads: tuple[str, ...] = ()
    kind: Literal["unitary", "phases", "cnot"] = "unitary"

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of its stack of trained unitaries. A phase is one of size 1."""
        size = 2 ** len(self.wires)
        return (size, 1, 1) if self.kind == "phases" else (2 ** len(self.reads), size, size)


@dataclass(frozen=True)
class GateTemplate:
    """Every wire but the outputs is measured after its last turn. `zeros` must all read 0."""

    turns: tuple[Turn, ...]
    outputs: tuple[str, ...]
    zeros: tuple[str, ...] = ()
    starts: Sequence[Sequence[np.ndarray]] = ()  # stacks that are better to begin with than random ones

    @property
    def wires(self) -> list[str]:
        return list(dict.fromkeys(wire for turn in self.turns for wire in turn.wires))

    @property
    def measured(self) -> list[str]:
        return [wire for wire in self.wires if wire not in self.outputs]

    @property
    def trained(self) -> list[Turn]:
        return [turn for turn in self.turns if turn.kind != "cnot"]

    def protocol(self, stacks: Sequence[np.ndarray]) -> Protocol:
        outcomes = {wire: Outcome(owner(wire)) for wire in self.measured}
        last = {wire: number for number, turn in enumerate(self.turns) for wire in turn.wires}
        remaining, steps = iter(stacks), list[Step]()
        for number, turn in enumerate(self.turns):
            if turn.kind == "cnot":
                steps.append(gate(qml.CNOT, wires=turn.wires))
            elif turn.kind == "phases":
                steps += _phase_gates(np.angle(next(remaining).ravel()), turn.wires)
            else:
                steps.append(Select(next(remaining), turn.wires, tuple(outcomes[w] for w in turn.reads)))
            steps += [Measure(w, outcomes[w]) for w in turn.wires if w in outcomes and last[w] == number]
        accept = tuple(Computed((outcomes[wire],), np.array([1, 0])) for wire in self.zeros)
        return Protocol("learned", tuple(plain_steps(steps)), accept, self.outputs)


def _phase_gates(phases: np.ndarray, wires: tuple[str, ...]) -> list[Step]:
    neither, second, first, both = phases
    return [
        gate(qml.PhaseShift, float(first - neither), wires=wires[0]),
        gate(qml.PhaseShift, float(second - neither), wires=wires[1]),
        gate(qml.ControlledPhaseShift, float(both - first - second + neither), wires=wires),
    ]


def _heard(wires: Sequence[str], party: str, reaches: Reaches) -> tuple[str, ...]:
    return tuple(wire for wire in wires if reaches(owner(wire), party))


def short_template(
    control: str, target: str, halves: Sequence[str], outputs: Sequence[str], reaches: Reaches
) -> GateTemplate:
    """Remote control with all its angles free: one pair, and one two-qubit gate for each party."""
    near, far = halves
    first = _heard([near], owner(target), reaches)
    turns = (
        *(Turn((control,)), Turn((near,)), Turn((control, near), kind="cnot"), Turn((near,))),
        *(Turn((target,), first), Turn((far,), first), Turn((far, target), kind="phases")),
        Turn((far,), first),
        *(Turn((wire,), _heard(halves, owner(wire), reaches)) for wire in (target, control)),
    )
    return GateTemplate(turns, tuple(outputs))


def remote_control_starts(matrix: np.ndarray) -> list[list[np.ndarray]]:
    """For the short template of a gate on (control, target): remote control, with the pair on each axis."""
    controls = [control or Control(Z_AXIS, Z_AXIS) for control in controls_of(matrix)]
    before = [basis_along(control.axis) for control in controls]
    after = [basis_along(control.axis_after) for control in controls]
    phases = np.exp(1j * np.angle(np.diag(np.kron(*after).conj().T @ matrix @ np.kron(*before))))
    flips, signs, hadamard = PAULIS[[0, X]], PAULIS[[0, Z, 0, Z]], basis_along(X_AXIS)
    return [
        [
            *(before[0].conj().T[None], turn[None], PAULIS[:1]),
            *(np.array([before[1].conj().T] * 2), flips @ turn.conj(), phases.reshape(4, 1, 1)),
            *(np.array([hadamard] * 2), np.array([after[1]] * 4), after[0] @ signs),
        ]
        for turn in (basis_along(axis).conj().T for axis in (Z_AXIS, X_AXIS, Y_AXIS))
    ]


def general_template(
    held: dict[str, list[str]], hub: str, ends: Sequence[str], reaches: Reaches
) -> GateTemplate:
    """Any unitary on all that a party holds. Its first wires are its outputs, and it measures the rest."""
    kept = {party: wires[: ends.count(party)] for party, wires in held.items()}
    spent = {party: wires[ends.count(party) :] for party, wires in held.items()}
    others = [party for party in held if party != hub]
    early = [wire for party in others for wire in spent[party]]
    turns = [Turn(tuple(held[party])) for party in others]
    turns.append(Turn(tuple(held[hub]), _heard(early, hub, reaches)))
    for party in others:
        if kept[party] and (reads := _heard([*early, *spent[hub]], party, reaches)):
            turns.append(Turn(tuple(kept[party]), reads))
    return GateTemplate(tuple(turns), tuple(kept[party].pop(0) for party in ends))
