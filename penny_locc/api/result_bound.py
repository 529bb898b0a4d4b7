"""Add the upper bound to a result, and what the bound rises to with less success."""

from __future__ import annotations

from dataclasses import replace

from penny_locc.api import upper_bound
from penny_locc.api.optimality import SUCCESS_ROUNDING, meets
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.errors import InputError
from penny_locc.library.routes import is_plain
from penny_locc.network import Link, Network
from penny_locc.plan.alignment import best_alignment
from penny_locc.tasks.rates import links_spent

ROUNDING = 1e-9


def with_bound(result: Result, problem: Problem, extension: int) -> Result:
    assert problem.task is not None
    try:
        limit = upper_bound.bound(
            problem.network, problem.task, success=result.success_probability, extension=extension
        )
    except InputError as error:
        return replace(result, notes=[*result.notes, f"No bound: {error}"])
    if result.value > limit.value + ROUNDING * max(1.0, limit.value):
        raise ArithmeticError(
            f"The value {result.value} exceeds its bound {limit.value}. Please report this."
        )
    # Both are right to rounding, and a bound stays one when raised.
    result = replace(result, bound=max(limit.value, result.value), bound_method=limit.method)
    return _with_ceiling(result, problem, extension) if meets(result.value, result.bound) else result


def _with_ceiling(result: Result, problem: Problem, extension: int) -> Result:
    task, network = problem.task, problem.network
    assert task is not None
    spare_success = result.success_probability - task.min_success
    if spare_success < -SUCCESS_ROUNDING:
        return result
    if task.is_rate or spare_success < ROUNDING or meets(result.value, task.objective.perfect):
        return replace(result, ceiling=result.bound)
    ceiling = max(upper_bound.bound(network, task, extension=extension).value, result.value)
    if meets(result.value, ceiling):
        return replace(result, ceiling=ceiling)
    note = f"With less success, down to min_success, the bound rises to {ceiling:.6f}."
    if any(_could_be_filtered(link, network) for link in links_spent(result.protocol, problem.cases[0])):
        note += " An ancilla would help: with it, a party can filter its half of a link."
    return replace(result, ceiling=ceiling, notes=[*result.notes, note])


def _could_be_filtered(link: Link, network: Network) -> bool:
    """A filter gains nothing on a link with only Pauli errors."""
    has_ancilla = any(network.ancillas(party) for party in link.parties)
    return is_plain(link) and not has_ancilla and not best_alignment(link).is_diagonal
