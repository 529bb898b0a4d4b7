"""Beyond the built-in learner: your own ansatz and loss, a look at each branch, and training on a device."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from pydantic import Field

from penny_locc.api.devices import device_name
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.api.solver import solve
from penny_locc.compiler.resources import resources
from penny_locc.engine.branches import Branches, branches_of
from penny_locc.errors import InputError
from penny_locc.learn.gradient.custom_loss import fit
from penny_locc.learn.gradient.on_device import DeviceObjective, ascend
from penny_locc.protocol.recording import record
from penny_locc.reading.fields import Count, Number, Spec, one_of, validate
from penny_locc.tasks.entangle import LEAST_SUCCESS


class _TrainOptions(Spec):
    seed: Count
    restarts: Annotated[Count, Field(ge=1, le=100_000)]


class _TuneOptions(Spec):
    seed: Count
    method: Annotated[str, one_of("spsa", "parameter_shift")]
    steps: Annotated[Count, Field(ge=1)]
    rate: Annotated[Number, Field(gt=0)]
    start: Annotated[str, one_of("protocol", "random")]


def branches(protocol: Any, network: Any = None, task: Any = None, *, case: int = 0) -> Branches:
    """Each string of outcomes with its probability and the state that it leaves. Prints as a table.

    `case` picks the task's input state, if it has several.
    """
    problem = Problem.of(protocol, network, task, needs_task=False)
    if case not in range(len(problem.cases)):
        raise InputError(f"case must be from 0 to {len(problem.cases) - 1}; got {case!r}.")
    return branches_of(problem.protocol(protocol), problem.cases[case])


def train(
    protocol: Callable[[Any], Any],
    loss: Callable[..., Any],
    network: Any,
    task: Any = None,
    *,
    shape: Any = None,
    start: Any = None,
    restarts: int = 16,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Minimise `loss(branches)` over the array that `protocol(parameters)` takes.

    Starts are angles of the given `shape`, uniform in [−π, π]; `start`, if given, is the first. The
    protocol returns its output wires. With a task, the loss gets one `Branches` for each of the task's
    input states. The result's `value` is the loss.
    """
    options = validate(_TrainOptions, {"seed": seed, "restarts": restarts}, "train")
    if (shape is None) == (start is None):
        raise InputError("Give either shape=, the shape of the parameters, or start=, their first values.")
    problem = Problem.of(None, network, task, needs_task=False)
    starts = [] if start is None else [np.array(start, dtype=float)]
    rng, shape = np.random.default_rng(options.seed), starts[0].shape if starts else shape
    starts += [np.asarray(rng.uniform(-np.pi, np.pi, shape)) for _ in range(options.restarts - len(starts))]
    name = getattr(protocol, "__name__", "protocol")

    def recorded(parameters: Any) -> Any:
        found = record(partial(protocol, parameters), problem.cases[0], name)
        if problem.task is None:
            return found
        outputs = found.outputs or problem.task.outputs(problem.cases[0])
        return replace(found, outputs=outputs, judge=found.judge or problem.task.parties[-1])

    def objective(parameters: Any) -> Any:
        found = recorded(parameters)
        tables = [branches_of(found, case, checked=False) for case in problem.cases]
        # The optimiser would otherwise chase rounding errors towards a success probability of 0.
        likely = jnp.array([table.success_probability for table in tables]).min() > LEAST_SUCCESS
        return loss(*tables) + jnp.where(likely, 0.0, jnp.inf)

    best = fit(objective, starts, progress or (lambda _: None))
    trained = problem.protocol(recorded(best.parameters))
    success = min(1.0, float(branches_of(trained, problem.cases[0]).success_probability))
    rare = f"Training stops at a success probability of {LEAST_SUCCESS:g}. Reward success in the loss."
    return Result(
        trained,
        best.loss,
        success,
        "loss",
        resources(trained, problem.cases[0]),
        notes=[rare] if success < 10 * LEAST_SUCCESS else [],
        curve=best.curve,
        settings=options.model_dump(),
        parameters=best.parameters.tolist(),
    )


def fine_tune(
    protocol: Any,
    network: Any = None,
    task: Any = None,
    *,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    method: str = "spsa",
    steps: int = 200,
    rate: float | None = None,
    start: str = "protocol",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Train a protocol's angles on a device, from its measured results alone.

    `method` is `spsa` (two runs for each step) or `parameter_shift` (two for each angle). `rate` is the
    first step's size in radians: 0.1, or 0.3 with `start="random"`, which keeps only the protocol's shape.
    In the result, `value` is exact for the network as described, and `device` is the device's last run.
    """
    rate = (0.3 if start == "random" else 0.1) if rate is None else rate
    given = {"seed": seed, "method": method, "steps": steps, "rate": rate, "start": start}
    options = validate(_TuneOptions, given, "fine_tune")
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    device_name(device, shots)
    objective = DeviceObjective(
        problem.protocol(protocol), problem.task, problem.cases, device, shots, options.seed
    )
    first = objective.angles
    if options.start == "random":
        first = objective.rng.uniform(-np.pi, np.pi, len(first))
    angles, curve = ascend(
        objective, first, options.method, options.steps, options.rate, progress or (lambda _: None)
    )
    tuned = replace(objective.protocol(angles), name="fine-tuned")
    result = solve(
        problem.network, problem.task, tuned, learn={"seed": options.seed}, device=device, shots=shots
    )
    return replace(result, curve=curve, settings=options.model_dump())
