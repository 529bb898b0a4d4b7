"""Learn or evaluate a protocol, compare it, bound it and confirm it on a device."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from penny_locc.api import upper_bound
from penny_locc.api.devices import device_name, with_device_check
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn import search
from penny_locc.learn.gradient.descent import SUCCESS_SLACK
from penny_locc.learn.options import LearnOptions
from penny_locc.protocol.gates import plain_steps
from penny_locc.reading.fields import validate
from penny_locc.tasks import Score
from penny_locc.tasks.scoring import as_protocol, score

ROUNDING = 1e-9


def evaluate(protocol: Any, network: Any = None, task: Any = None) -> Score:
    """The exact value and success probability of a protocol: a Protocol, a name or a quantum function."""
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    return score(problem.protocol(protocol), problem.task, problem.cases)


def solve(
    network: Any,
    task: Any,
    protocol: Any = "learn",
    *,
    learn: Mapping[str, Any] | None = None,
    bound: bool = True,
    extension: int = 1,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    progress: Callable[[str], None] | None = None,
    spread: search.Spread = map,
) -> Result:
    """Learn a protocol for the task, or take the one given, and put it beside the baselines and the bound.

    `learn` holds the options of an experiment's `learn:` section. `device=None` skips the device check.
    `progress` is called with a line of text now and then. `spread` is a `map` that runs the restarts.
    """
    problem = Problem.of(protocol, network, task)
    network, task = problem.network, problem.task
    options = validate(LearnOptions, {} if learn is None else learn, "learn")
    validate(upper_bound.BoundOptions, {"extension": extension}, "bound")
    report = progress or (lambda _: None)
    learning = isinstance(protocol, str) and protocol.strip().lower() == "learn"
    if device is not None:
        device_name(device, shots)
    if learning:
        search.check_size(network, task)
    else:
        protocol = problem.protocol(protocol)
    baselines, notes = _baselines(problem)
    curve: list[float] = []
    if learning:
        learned = search.learn(network, task, options, baselines, report, spread)
        # In the form that is saved, so that the file evaluates to the very number reported.
        protocol = problem.protocol(
            replace(learned.protocol, steps=tuple(plain_steps(learned.protocol.steps)))
        )
        curve, notes = learned.curve, notes + learned.notes
        if options.noise_blind:
            ideal = Problem.of(None, network.without_noise(), task)
            blind = search.learn(ideal.network, task, options, _baselines(ideal)[0], report, spread)
            try:
                baselines["noise_blind"] = evaluate(blind.protocol, network, task)
            except InputError as error:
                notes.append(f"No baseline noise_blind: {error}")
    settings: dict[str, Any] = options.model_dump() if learning else {"seed": options.seed}
    result = replace(_scored(protocol, problem, notes), baselines=baselines, curve=curve, settings=settings)
    if bound:
        report("bounding")
        result = _with_bound(result, problem, extension)
    if device is not None:
        report(f"confirming on {device_name(device, shots)}")
        result = with_device_check(result, problem, device, shots, options.seed)
    return result


def _scored(protocol: Any, problem: Problem, notes: list[str]) -> Result:
    task, cases = problem.task, problem.cases
    assert task is not None
    found, metrics = score(protocol, task, cases), {}
    if found.success_probability < task.min_success - 10 * SUCCESS_SLACK:
        notes = [
            *notes,
            f"min_success was not met: {found.success_probability:.10g} is below {task.min_success:g}.",
        ]
    try:
        metrics = task.metrics(protocol, cases)
    except TooLargeError as error:
        notes = [*notes, f"No further figures: {error}"]
    cost = resources(protocol, cases[0])
    return Result(
        protocol, found.value, found.success_probability, task.value_name, cost, metrics=metrics, notes=notes
    )


def _baselines(problem: Problem) -> tuple[dict[str, Score], list[str]]:
    task, cases = problem.task, problem.cases
    assert task is not None
    task.outputs(cases[0])
    baselines, notes = {}, task.remarks(cases[0])
    for name in task.baselines(cases[0]):
        try:
            baselines[name] = score(as_protocol(name, task, cases), task, cases)
        except InputError as error:
            notes.append(f"No baseline {name}: {error}")
    return baselines, notes


def _with_bound(result: Result, problem: Problem, extension: int) -> Result:
    assert problem.task is not None
    try:
        found = upper_bound.bound(
            problem.network, problem.task, success=result.success_probability, extension=extension
        )
    except TooLargeError as error:
        return replace(result, notes=[*result.notes, f"No bound: {error}"])
    if result.value > found.value + ROUNDING:
        raise ArithmeticError(
            f"The value {result.value} exceeds its bound {found.value}. Please report this."
        )
    # Both are right to rounding, and a bound stays one when raised.
    return replace(result, bound=max(found.value, result.value), bound_method=found.method)


def solve_frontier(network: Any, task: Any, *, points: int, **options: Any) -> list[Result]:
    results = []
    for level in np.linspace(
        task.min_success if task.min_success < 1 else task.frontier_start, 1, points
    ).tolist():
        result = solve(network, task.with_fields(min_success=level), **options)
        results.append(replace(result, settings=result.settings | {"min_success": level}))
    return results
