"""Order a program's steps so that a simulator holds few qubits at once."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

from penny_locc.backends.programs.deferral import with_measured_resets
from penny_locc.backends.programs.program import Draw, Program, ProgramStep
from penny_locc.protocol.steps import Measure
from penny_locc.protocol.values import Outcome, Value, walk


def narrow_order(program: Program) -> list[ProgramStep]:
    """The steps without the draws. Every qubit ends in a measurement, which traces out those not read."""
    steps = [step for step in with_measured_resets(program).steps if not isinstance(step, Draw)]
    # By place: routing repeats the same object.
    last = {wire: place for place, step in enumerate(steps) for wire in step.wires}
    closed: list[ProgramStep] = []
    for place, step in enumerate(steps):
        ending = [] if isinstance(step, Measure) else [wire for wire in step.wires if last[wire] == place]
        closed += [step, *(Measure(wire, Outcome("")) for wire in ending)]
    return min(closed, _greedy(closed), key=_width_and_work)


def _width_and_work(steps: Sequence[ProgramStep]) -> tuple[int, int]:
    """Width comes first, as it decides whether a simulator can run the program at all."""
    held = held_qubits(steps)
    return max(held, default=0), sum(2**qubits for qubits in held)


def held_qubits(steps: Sequence[ProgramStep]) -> list[int]:
    """How many qubits are in the state during each step. A measured one leaves it until its next step."""
    held: set[str] = set()
    counts = []
    for step in steps:
        held.update(step.wires)
        counts.append(len(held))
        if isinstance(step, Measure):
            held.remove(step.wire)
    return counts


def _needs(steps: Sequence[ProgramStep]) -> list[set[int]]:
    """For each step, the earlier ones that it directly follows: on its wires, or through an outcome."""
    latest: dict[str, int] = {}
    measured_at: dict[Value, int] = {}
    needs = []
    for number, step in enumerate(steps):
        before = {latest[wire] for wire in step.wires if wire in latest}
        needs.append(before | {measured_at[value] for value in walk(step.reads) if value in measured_at})
        latest.update(dict.fromkeys(step.wires, number))
        if isinstance(step, Measure):
            measured_at[step.outcome] = number
    return needs


def _followers(needs: Sequence[set[int]]) -> list[list[int]]:
    followers: list[list[int]] = [[] for _ in needs]
    for number, before in enumerate(needs):
        for earlier in before:
            followers[earlier].append(number)
    return followers


def _greedy(steps: Sequence[ProgramStep]) -> list[ProgramStep]:
    """Run what needs no new qubit. When nothing does, work towards a held qubit's next step."""
    needs = _needs(steps)
    followers = _followers(needs)
    order: dict[int, None] = {}
    held: set[str] = set()
    awaited: list[int] = []
    unstarted = iter(range(len(steps)))
    while len(order) < len(steps):
        while awaited and awaited[0] in order:
            heapq.heappop(awaited)
        number = awaited[0] if awaited else next(k for k in unstarted if k not in order)
        while needs[number]:
            number = min(needs[number])
        ready = [number]
        while ready:
            number = heapq.heappop(ready)
            order[number] = None
            held.update(steps[number].wires)
            if isinstance(steps[number], Measure):
                held.difference_update(steps[number].wires)
            for later in followers[number]:
                needs[later].remove(number)
                if not needs[later] and held.issuperset(steps[later].wires):
                    heapq.heappush(ready, later)
                elif held.intersection(steps[later].wires):
                    heapq.heappush(awaited, later)
    return [steps[number] for number in order]
