"""Let a shared coin choose between two protocols."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penny_locc.errors import InputError
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Measure, Step
from penny_locc.protocol.values import Coin, Computed, Outcome, Value, substitute, walk

MAX_STEPS = 5000


def mixed(first: Protocol, second: Protocol, probability: float) -> Protocol:
    """`first` with this probability, and else `second`. Both hold plain steps.

    Gates go under the coin, but for those that the two have in common. A measurement cannot, so each wire's
    measurements are made once, for both.
    """
    if first.outputs != second.outputs or first.judge != second.judge:
        raise InputError("Protocols with different outputs cannot be mixed.")
    if len(first.steps) + len(second.steps) > MAX_STEPS:
        raise InputError("The protocols are too long to mix.")
    coin = Coin(probability)
    sides = _Side(first, coin), _Side(second, Computed((coin,), np.array([1, 0])))
    steps = _Merger(sides).merged()
    implies = np.array([[1, 1], [0, 1]])
    accept = [
        Computed((side.chosen, side.read(rule)), implies) for side in sides for rule in side.protocol.accept
    ]
    return replace(first, name="learned", steps=tuple(steps), accept=tuple(accept))


class _Side:
    def __init__(self, protocol: Protocol, chosen: Value) -> None:
        self.protocol, self.chosen = protocol, chosen
        self.done: set[int] = set()
        self.known: dict[Value, Value] = {}
        self.on_wire: dict[str, list[int]] = defaultdict(list)
        self.needs: list[list[int]] = []  # the steps that must come before each
        made_at: dict[Value, int] = {}
        for number, step in enumerate(protocol.steps):
            earlier = [self.on_wire[wire][-1] for wire in step.wires if self.on_wire[wire]]
            self.needs.append(earlier + [made_at[node] for node in walk(step.reads) if node in made_at])
            for wire in step.wires:
                self.on_wire[wire].append(number)
            if isinstance(step, Measure):
                made_at[step.outcome] = number

    def read(self, value: Value) -> Value:
        return substitute(value, self.known)

    def pending(self, wire: str) -> list[int]:
        return [number for number in self.on_wire[wire] if number not in self.done]


class _Merger:
    """The first protocol leads, and the second keeps pace, so that they hold few qubits between them."""

    def __init__(self, sides: Sequence[_Side]) -> None:
        self.sides = sides
        self.steps: list[Step] = []

    def merged(self) -> list[Step]:
        for side in (0, 1):
            for number in range(len(self.sides[side].needs)):
                self._reach(side, number)
        return self.steps

    def _reach(self, side: int, number: int) -> None:
        stack = [(side, number)]
        while stack:
            side, number = stack[-1]
            mover, other = self.sides[side], self.sides[1 - side]
            if number in mover.done:
                stack.pop()
                continue
            twin = self._twin(mover.protocol.steps[number], other)
            waiting = [(side, need) for need in mover.needs[number] if need not in mover.done]
            waiting += [
                (1 - side, need)
                for need in ([] if twin is None else other.needs[twin])
                if need not in other.done
            ]
            if not waiting:
                self._emit(mover, number, other, twin)
            elif waiting[0] in stack:
                raise InputError("The protocols measure in orders that cannot be mixed.")
            else:
                stack.append(waiting[0])

    def _twin(self, step: Step, other: _Side) -> int | None:
        """The other's step that this one can stand for."""
        steps, pending = other.protocol.steps, other.pending(step.wires[0])
        if isinstance(step, Measure):
            twin = next((number for number in pending if isinstance(steps[number], Measure)), None)
            if twin is None and (pending or step.wire in other.protocol.outputs):
                raise InputError(
                    "One protocol measures a qubit that the other keeps, so they cannot be mixed."
                )
            return twin
        is_next = bool(pending) and other.done.issuperset(other.needs[pending[0]])
        return pending[0] if is_next and _are_equal(step, steps[pending[0]]) else None

    def _emit(self, mover: _Side, number: int, other: _Side, twin: int | None) -> None:
        step = mover.protocol.steps[number]
        if isinstance(step, Measure):
            mover.known[step.outcome] = outcome = Outcome(step.outcome.party)
            if twin is not None and isinstance(theirs := other.protocol.steps[twin], Measure):
                if theirs.reset != step.reset:
                    raise InputError("Only one of the protocols resets a qubit, so they cannot be mixed.")
                other.known[theirs.outcome] = outcome
            step = replace(step, outcome=outcome)
        elif twin is None and isinstance(step, Gate):
            both = np.array([[0, 0], [0, 1]])
            step = replace(
                step,
                when=mover.chosen
                if step.when is None
                else Computed((mover.chosen, mover.read(step.when)), both),
            )
        self.steps.append(step)
        mover.done.add(number)
        if twin is not None:
            other.done.add(twin)


def _are_equal(first: Step, second: Step) -> bool:
    if not (isinstance(first, Gate) and isinstance(second, Gate)) or first.reads or second.reads:
        return False
    same_kind = type(first.op) is type(second.op) and first.wires == second.wires
    return (
        same_kind
        and len(first.op.data) == len(second.op.data)
        and all(map(np.array_equal, first.op.data, second.op.data))
    )
