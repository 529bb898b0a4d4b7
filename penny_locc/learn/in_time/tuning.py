"""Tune cut-offs one at a time: of a plan in the fast model, and of any protocol with the scorer."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from penny_locc import timing
from penny_locc.errors import InputError
from penny_locc.learn.budget import check_time
from penny_locc.learn.in_time import limits
from penny_locc.learn.in_time.model import TimedStage, estimated
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Task
from penny_locc.tasks.in_time import Figures
from penny_locc.timing.series import Clock, NotExactError
from penny_locc.timing.stages import repeat_of
from penny_locc.timing.transfer import Transfers

Seconds = tuple[float | None, ...]


def climbed(
    start: Seconds,
    scales: Sequence[float],
    unit: float,
    merit: Callable[[Seconds], float],
    runs: int,
    steps: Sequence[float],
) -> Seconds:
    """Cut-offs that no single change improves, within so many runs. All are whole numbers of `unit`."""
    known = {start: merit(start)}

    def tried(cutoffs: Seconds) -> float:
        if cutoffs not in known and len(known) < runs:
            check_time()
            known[cutoffs] = merit(cutoffs)
        return known.get(cutoffs, -math.inf)

    def changed(cutoffs: Seconds, k: int, factor: float) -> Seconds:
        if (cutoff := cutoffs[k]) is None:
            new = round(3 * scales[k] / unit) * unit if factor < 1 else None
        else:
            units = round(cutoff / unit)
            further = (
                max(round(units * factor), units + 1) if factor > 1 else min(round(units * factor), units - 1)
            )
            new = None if further * unit > 6 * scales[k] else max(further, 0) * unit
        return (*cutoffs[:k], new, *cutoffs[k + 1 :])

    best = start
    for step in steps:
        before = None
        while best != before:
            before = best
            for k, factor in ((k, factor) for k in range(len(start)) for factor in (1 / step, step)):
                while tried(trial := changed(best, k, factor)) > known[best] + 1e-9 * abs(known[best]):
                    best = trial
    return best


def tuned_plan(
    plan: TimedStage, clock: Clock, merit: Callable[[TimedStage], float], work: float
) -> TimedStage:
    """Stages that are alike keep one cut-off. With no `work` it is only estimated again, on this clock."""
    stages: dict[TimedStage, None] = {}

    def listed(stage: TimedStage) -> None:
        if stage.move is not None and stage not in stages:
            for earlier in stage.inputs:
                listed(earlier)
            stages[stage] = None

    listed(plan)
    made: dict[tuple[object, ...], TimedStage] = {}

    def rebuilt(cutoffs: Seconds) -> TimedStage:
        if len(made) > 4 * len(stages) + 50:
            made.clear()
        new: dict[TimedStage, TimedStage] = {}
        for stage, cutoff in zip(stages, cutoffs, strict=True):
            inputs = tuple(new.get(earlier, earlier) for earlier in stage.inputs)
            if (key := (stage, cutoff, *inputs)) not in made:
                made[key] = estimated(replace(stage, inputs=inputs, cutoff=cutoff), clock)
            new[stage] = made[key]
        return new.get(plan, plan)

    def value(cutoffs: Seconds) -> float:
        try:
            return merit(rebuilt(cutoffs))
        except (InputError, NotExactError):
            return -math.inf

    scales = [max(earlier.supply.mean for earlier in stage.inputs) for stage in stages]
    start, runs = tuple(stage.cutoff for stage in stages), int(work / (1 + plan.level / 2))
    best = climbed(start, scales, clock.shortest_attempt, value, runs, limits.TUNING_STEPS)
    return rebuilt(best) if value(best) > -math.inf else plan


def tuned_protocol(protocol: Protocol, task: Task, network: Network, effort: float) -> tuple[float, Protocol]:
    """With one cut-off for the stages of each height, and its rough merit."""
    plan = timing.find_stages(protocol, network)
    root, figures = timing.lay_out(protocol, plan), Figures(task, network)
    transfers, routines = Transfers(root), list(root.routines())
    heights = sorted({routine.stage.height for routine in routines if len(routine.sources) > 1})
    unit = min(link.attempt_time for link in root.links())

    def delivery(cutoffs: Seconds) -> timing.Delivery:
        for routine in routines:
            routine.cutoff = (
                cutoffs[heights.index(routine.stage.height)] if len(routine.sources) > 1 else None
            )
        return timing.deliver(root, transfers, is_rough=True)

    def merit(cutoffs: Seconds) -> float:
        try:
            delivered = delivery(cutoffs)
        except InputError:
            return -math.inf
        return figures.merit(delivered.state, delivered.time)

    times = dict(zip(routines, delivery(none := (None,) * len(heights)).stage_times, strict=True))
    scales = [max(times[r] for r in routines if r.stage.height == height) / 2 for height in heights]
    starts = [none, *(tuple(round(share * s / unit) * unit for s in scales) for share in (1.5, 0.6, 0.2))]
    runs = int(min(limits.MAX_SCORER_RUNS, limits.SCORER_WORK / len(routines)) * effort)
    best = climbed(max(starts, key=merit), scales, unit, merit, runs, limits.TUNING_STEPS[:3])
    value, cutoff_of = merit(best), {routine.stage: routine.cutoff for routine in routines}
    stages = [replace(s, operation=replace(repeat_of(s), cutoff=cutoff_of[s])) for s in plan.stages]
    return value, timing.with_marks(protocol, replace(plan, stages=stages))
