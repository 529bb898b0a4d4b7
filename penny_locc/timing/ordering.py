"""The order in which a stage takes its inputs and does its steps."""

from __future__ import annotations

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from penny_locc.compiler.routing import position_of
from penny_locc.plan.stages import Stage
from penny_locc.protocol.steps import Gate, Measure, owner
from penny_locc.protocol.values import Value, walk
from penny_locc.timing.layout_state import LayoutState


@dataclass(frozen=True)
class StepJob:
    """A measurement or a gate on several qubits, after the one-qubit gates that have waited for it."""

    turns: dict[str, list[Gate]]
    step: Gate | Measure

    @property
    def reads(self) -> list[Value]:
        return [value for step in (*itertools.chain(*self.turns.values()), self.step) for value in step.reads]


def as_jobs(steps: Iterable[Gate | Measure]) -> tuple[list[StepJob], dict[str, list[Gate]]]:
    """Also the one-qubit gates that no job follows, by their wire."""
    jobs, waiting = [], defaultdict[str, list[Gate]](list)
    for step in steps:
        if isinstance(step, Gate) and len(step.wires) == 1:
            waiting[step.wires[0]].append(step)
        else:
            jobs.append(StepJob({wire: waiting.pop(wire, []) for wire in step.wires}, step))
    return jobs, waiting


def in_order(
    jobs: Sequence[StepJob], stage: Stage[str], shared: LayoutState
) -> Iterator[StepJob | Stage[str]]:
    """An input comes when no job can do without another, so that places are freed before it."""
    items: list[StepJob | Stage[str]] = [*jobs, *stage.inputs]
    giver: dict[str | Value, int] = {}
    for number, given in enumerate(stage.inputs, len(jobs)):
        contents = shared.contents(given)
        giver |= dict.fromkeys([*contents.wires, *contents.outcomes], number)
    followers, missing = defaultdict(list), Counter[int]()
    at_party: dict[str, list[int]] = defaultdict(list)
    for number, job in enumerate(jobs):
        party, wires = owner(job.step.wires[0]), [*job.step.wires, *_passed_links(job.step, shared)]
        needs = {giver[item] for item in (*wires, *walk(job.reads)) if item in giver}
        if any(wire not in giver for wire in job.step.wires):  # an ancilla comes no sooner than written
            needs.update(at_party[party])
        for earlier in needs:
            followers[earlier].append(number)
        missing[number] = len(needs)
        giver |= {wire: number for wire in wires if wire in giver or wire in job.step.wires}
        at_party[party].append(number)
        if isinstance(job.step, Measure):
            giver[job.step.outcome] = number
    ready = [number for number in range(len(items)) if not missing[number]]
    while ready:
        yield items[number := heapq.heappop(ready)]
        for follower in followers[number]:
            missing[follower] -= 1
            if not missing[follower]:
                heapq.heappush(ready, follower)


def _passed_links(step: Gate | Measure, shared: LayoutState) -> list[str]:
    """Without a memory a qubit is its wire, so a swap through it has to wait for its link."""
    party = owner(step.wires[0])
    if shared.network.party(party).memory is not None or not isinstance(step, Gate):
        return []
    return [f"{party}[{place}]" for place in shared.places_between(step, [*map(position_of, step.wires)])]
