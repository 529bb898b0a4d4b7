"""Put off every measurement until the end, so that a gate under a condition becomes a controlled gate.

PennyLane's own transform tries every string of a condition's bits, in Python, for each gate.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pennylane as qml

from penny_locc.backends.programs.program import Program, ProgramStep, without_relays
from penny_locc.errors import TooLargeError
from penny_locc.protocol.formulas import as_parity
from penny_locc.protocol.steps import Gate, Measure, gate, on_wires, owner
from penny_locc.protocol.values import Outcome, Value, tabulate, variables_in

MAX_CONTROLS = 20
_PAULIS = (qml.PauliX, qml.PauliY, qml.PauliZ)


def deferred(program: Program) -> Program:
    """For a pure program: unconditional gates, then its measurements in their order."""
    interim = {step.outcome for step in program.interim_measurements}
    numbers = itertools.count()
    current: dict[str, str] = {}  # a qubit that is reset goes on as a new one
    records: dict[Value, str] = {}
    gates: list[Gate] = []
    cases = cache(cases_of)
    for step in with_single_bit_corrections(program.operations):
        if isinstance(step, Measure):
            records[step.outcome] = wire = current.get(step.wire, step.wire)
            if step.outcome in interim:
                spare = f"{owner(wire)}[record{next(numbers)}]"
                if step.reset:
                    current[step.wire] = spare
                else:
                    records[step.outcome] = spare
                    gates.append(gate(qml.CNOT, wires=[wire, spare]))
            continue
        moved = on_wires(step, current)  # type: ignore[arg-type]
        assert isinstance(moved, Gate)
        gates += [moved] if moved.when is None else _controlled(moved, cases(moved.when), records)
    readings = [Measure(records[outcome], outcome) for outcome in program.outcomes]
    outputs = tuple(current.get(wire, wire) for wire in program.outputs)
    return replace(program, steps=(*gates, *readings), outputs=outputs)


def _controlled(step: Gate, cases: Sequence[Mapping[Value, int]], records: Mapping[Value, str]) -> list[Gate]:
    with qml.QueuingManager.stop_recording():
        return [
            Gate(qml.ctrl(step.op, [records[bit] for bit in case], list(case.values())) if case else step.op)
            for case in cases
        ]


def cases_of(condition: Value) -> list[dict[Value, int]]:
    """Values of some of its bits under which the condition holds. No two of them occur at once."""
    bits = variables_in([condition])
    if len(bits) > MAX_CONTROLS:
        raise TooLargeError(f"A gate depends on {len(bits)} bits, too many for a device that defers them.")

    def split(table: np.ndarray, depth: int) -> list[dict[Value, int]]:
        if table.all() or not table.any():
            return [{}] if table.any() else []
        if np.array_equal(table[0], table[1]):
            return split(table[0], depth + 1)
        return [{bits[depth]: value} | case for value in (0, 1) for case in split(table[value], depth + 1)]

    return split(tabulate(condition, bits), 0)


def with_measured_resets(program: Program) -> Program:
    """PennyLane resets a qubit only by measuring it."""

    def measured(step: Gate) -> list[ProgramStep]:
        return [
            Measure(step.wires[0], Outcome(""), reset=True) if step.when is None and step.is_reset else step
        ]

    return program.rewritten(Gate, measured)


def with_single_bit_corrections(steps: Sequence[ProgramStep]) -> Iterator[ProgramStep]:
    """A Pauli gate under a parity is that gate under each of its bits."""
    for step in without_relays(steps):
        if (
            isinstance(step, Gate)
            and step.when
            and isinstance(step.op, _PAULIS)
            and (form := as_parity(step.when))
        ):
            yield from [Gate(step.op)] if form.constant else []
            yield from (Gate(step.op, bit) for bit in form.bits)
        else:
            yield step
