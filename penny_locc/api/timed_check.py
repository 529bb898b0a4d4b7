"""Check a protocol in time: its figures by an event simulation, and each stage's circuit on a device."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from penny_locc import engine, timing
from penny_locc.backends.checking.check import DeviceCheck
from penny_locc.backends.checking.planning import plan_execution
from penny_locc.backends.jobs.ledger import Ledger
from penny_locc.backends.jobs.targets import DevicesLike
from penny_locc.backends.qnodes import Compiled
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.errors import InputError
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import counted
from penny_locc.tasks.in_time import Figures, run_of
from penny_locc.timing.circuits import stage_circuits

if TYPE_CHECKING:
    from penny_locc.api.problem import Problem
    from penny_locc.api.result import Result

AGREEMENT = 1e-7
FAILING_ERRORS = 8  # as for a sampled device check
RESAMPLES = 30
MAX_PAULIS = 16  # of a stage's outputs: the largest are compared, as each may take its own circuit


@dataclass(frozen=True, kw_only=True)
class TimedCheck(DeviceCheck):
    """With `until_success`: the value is an event simulation's, and `shots` are its deliveries.

    Attributes:
        delivery_time: The simulation's mean seconds for a delivery.
        delivery_time_stderr: Their standard error.
        fidelity: That of its mean state.
        fidelity_stderr: Its standard error.
        stage_device: Where the stages' circuits ran.
        stages: How many different ones did.
        stage_difference: The most that a Pauli expectation of a stage's outputs was off the engine's.
        stage_stderr: The largest standard error of those; 0 for an exact run.
        unchecked: Why any stage did not run.
    """

    delivery_time: float
    delivery_time_stderr: float
    fidelity: float
    fidelity_stderr: float
    stage_device: str
    stages: int
    stage_difference: float
    stage_stderr: float
    unchecked: str | None = None

    @property
    def how(self) -> str:
        return f"{self.shots} deliveries; {counted(self.stages, 'stage')} on {self.stage_device}"


def compiled_stages(protocol: Protocol, problem: Problem) -> list[Compiled]:
    assert problem.task is not None
    run = run_of(protocol, problem.task, problem.network)
    stages = stage_circuits(protocol, run.plan, run.routine, with_coins=True)
    return [Compiled(compile_protocol(stage.protocol, stage.network), [stage.network]) for stage in stages]


def check_in_time(
    protocol: Protocol,
    problem: Problem,
    device: DevicesLike,
    name: str,
    shots: int | None,
    method: str,
    seed: int,
) -> TimedCheck:
    """`name` is that of the device."""
    assert problem.task is not None
    run, figures = run_of(protocol, problem.task, problem.network), Figures(problem.task, problem.network)
    simulated = timing.simulate(run.routine, seed)
    score, rng, ledger = figures.score(simulated, ignores_limits=True), np.random.default_rng(seed), Ledger()
    seen, differences, errors, circuits, refusal = set(), [0.0], [0.0], 0, None
    for stage in stage_circuits(protocol, run.plan, run.routine, with_coins=False):
        try:
            circuit = compile_protocol(stage.protocol, stage.network)
            exact = np.ravel(engine.statistics(circuit, [stage.network]))
            if (kind := (len(circuit.steps), exact.round(12).tobytes())) in seen:
                continue
            needed = np.isin(np.arange(len(exact)), np.argsort(-abs(exact), kind="stable")[:MAX_PAULIS])
            needed &= abs(exact) > 1e-12
            execution = plan_execution(
                circuit, [stage.network], device, shots, needed, method, exact[0], ledger, None
            )
        except InputError as error:
            refusal = str(error)
            continue
        seen.add(kind)
        execution.announce()
        results, circuits = execution.run(rng), circuits + execution.circuits
        differences.append(float(abs(np.ravel(execution.statistics(results)) - exact)[needed].max()))
        if execution.shots:
            copies = [np.ravel(execution.resampled(results, rng))[needed] for _ in range(RESAMPLES)]
            errors.append(max(float(np.std(copies, axis=0).max()), 1 / execution.shots))
    ledger.close()
    return TimedCheck(
        "event simulation",
        score.value,
        score.stderr,
        1.0,
        0.0,
        "events",
        simulated.samples,
        circuits,
        False,
        jobs=ledger.job_ids or None,
        delivery_time=simulated.time,
        delivery_time_stderr=simulated.stderr(lambda _, time: time),
        fidelity=score.fidelity,
        fidelity_stderr=simulated.stderr(figures.fidelity),
        stage_device=name,
        stages=len(seen),
        stage_difference=max(differences),
        stage_stderr=max(errors),
        unchecked=refusal,
    )


def with_check_in_time(
    result: Result, problem: Problem, device: DevicesLike, name: str, shots: int | None, seed: int
) -> Result:
    notes = [note for note in result.notes if not note.startswith(("No device check: ", "Device check: "))]
    try:
        check = check_in_time(result.protocol, problem, device, name, shots, "auto", seed)
    except InputError as error:
        return replace(result, device=None, check_failure=None, notes=[*notes, f"No device check: {error}"])
    except Exception as error:
        # A vendor's text may hold credentials, so it is left out.
        cause = f"the device kept raising {type(error).__name__}; locc.confirm shows the whole error."
        return replace(result, device=None, check_failure=cause, notes=[*notes, f"No device check: {cause}"])
    if check.unchecked is not None:
        notes.append(f"Device check: a stage did not run on {name}. {check.unchecked}")
    if (failure := _disagreement(check, result)) is not None:
        notes.append(f"Device check: {failure}")
    elif check.stage_difference > AGREEMENT + FAILING_ERRORS * check.stage_stderr:
        notes.append(
            f"Device check: on {name} a stage differs from the engine by {check.stage_difference:.2g}."
        )
        failure = None if shots else notes[-1]  # with shots it may be real hardware
    return replace(result, device=check, check_failure=failure, notes=notes)


def _disagreement(check: TimedCheck, result: Result) -> str | None:
    """Key is compared by way of the time and the fidelity too, as its error vanishes where it does."""
    metrics = result.metrics
    compared = [
        (
            "delivery time",
            check.delivery_time,
            check.delivery_time_stderr,
            metrics["delivery_time"],
            metrics.get("delivery_time_stderr", 0.0),
        ),
        (
            "fidelity",
            check.fidelity,
            check.fidelity_stderr,
            metrics["fidelity"],
            metrics.get("fidelity_stderr", 0.0),
        ),
    ]
    if check.value > 0 and result.value > 0:
        compared.append(("value", check.value, check.stderr, result.value, metrics.get("stderr", 0.0)))
    for what, simulated, stderr, scored, scored_stderr in compared:
        # An error too rare to have been drawn leaves no trace in the standard error.
        unseen = abs(scored) / (check.shots or 1)
        if not abs(simulated - scored) <= FAILING_ERRORS * (np.hypot(stderr, scored_stderr) + unseen):
            return f"the event simulation's {what} differs by {simulated - scored:+.2g}."
    return None
