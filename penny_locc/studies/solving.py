"""The call of the solver that each kind of job stands for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from penny_locc import api
from penny_locc.api.across import Across
from penny_locc.api.angles import solve_angles
from penny_locc.api.devices import DevicesLike
from penny_locc.api.limits import shortfall
from penny_locc.learn.carried import CarriedProtocols
from penny_locc.learn.options import Spread
from penny_locc.learn.strategy import Strategy
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.notes import Say
from penny_locc.studies.job import Job
from penny_locc.studies.variables import label


def solved(
    job: Job, device: DevicesLike | None, shots: int | None, progress: Say, spread: Spread
) -> list[api.Result]:
    checks: dict[str, Any] = {"bound": job.extension is not None, "extension": job.extension or 1}
    checks |= {"device": device, "shots": shots, "progress": progress}
    if job.frontier_points:
        return api.solve_frontier(
            *job.problem(), points=job.frontier_points, learn=job.learn, spread=spread, **checks
        )
    if job.solved is not None:
        return [_checked(api.Result.from_dict(job.solved), job, checks)]
    protocol = job.protocol if isinstance(job.protocol, str) else Protocol.from_dict(job.protocol)
    starts = list(map(Protocol.from_dict, job.starts))
    if job.members:
        result = Across(_problems(job)).solve(protocol, job.learn, starts, progress, spread)
        is_checked = job.extension is not None or device is not None
        return [_checked(result, job, checks) if is_checked else result]
    network, task = job.problem()
    if job.angles is not None:
        assert isinstance(protocol, Protocol)
        loss = None if job.angles else job.learn["simplify"]
        return [solve_angles(api.Problem.of(None, network, task), protocol, job.angles, loss)]
    if not starts and not job.is_light:
        return [api.solve(network, task, protocol, learn=job.learn, spread=spread, **checks)]
    usual = [name for name in task.strategies if name != "gradient" or not job.is_light]
    strategies: list[str | Strategy] = [CarriedProtocols(starts, network), *usual, "placing"]
    result = api.solve(network, task, learn=job.learn, spread=spread, strategies=strategies, **checks)
    # The user did not ask for these strategies, so need not hear of them.
    searches = [line for line in result.searches if not line.startswith("Skipped placing")]
    settings = {name: item for name, item in result.settings.items() if name != "strategies"}
    return [replace(result, searches=searches, settings=settings)]


def confirmed(result: api.Result, job: Job, device: DevicesLike, shots: int | None) -> api.Result:
    """With a new device check in place of the one that failed."""
    if job.members:
        return Across(_problems(job)).confirmed(result, device, shots, job.learn["seed"])
    return api.with_device_check(
        result, api.Problem.of(None, *job.problem()), device, shots, job.learn["seed"]
    )


def shortfall_of(result: api.Result, job: Job) -> float:
    """By how much it misses the task's limits, on the network where that is most."""
    if not job.members:
        return shortfall(result.protocol, result.success_probability, api.Problem.of(None, *job.problem()))
    return Across(_problems(job)).shortfall(result.protocol)


def _checked(result: api.Result, job: Job, checks: dict[str, Any]) -> api.Result:
    if job.members:
        return Across(_problems(job)).checked(result, job.learn["seed"], **checks)
    checked = api.solve(*job.problem(), result.protocol, learn={"seed": job.learn["seed"]}, **checks)
    added = {
        name: getattr(checked, name)
        for name in ("bound", "bound_method", "ceiling", "device", "check_failure")
    }
    return replace(result, notes=list(dict.fromkeys([*result.notes, *checked.notes])), **added)


def _problems(job: Job) -> dict[str, api.Problem]:
    return {label(member.vary): api.Problem.of(None, *member.problem()) for member in job.members}
