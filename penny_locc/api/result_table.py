"""A result as tables: the answer beside its baselines and bound, and below that all else."""

from __future__ import annotations

from typing import TYPE_CHECKING

from penny_locc import drawing
from penny_locc.api.optimality import meets
from penny_locc.tables import Remark
from penny_locc.tasks import Score

if TYPE_CHECKING:
    from penny_locc.api.result import Alternative, Result

MAX_METHOD_IN_ROW = 36  # characters; a longer one would push the figures off a terminal
MAX_LISTED_PARTIES = 6
# What each known metric is, with its unit. A rate is for each attempt, or in time for each second.
UNITS = {
    "fidelity": "with the target, given success",
    "bb84": "secret bits per {run}, by BB84",
    "six_state": "secret bits per {run}, by the six-state protocol",
    "conference_key": "conference key bits per {run}",
    "yield": "ebits per {run}",
    "rate": "deliveries per second",
    "plob": "secret bits per {run}, the most without a repeater",
    "helstrom": "probability, the most for one joint measurement",
    "haar_fidelity": "mean over all pure inputs",
    "choi_fidelity": "process fidelity",
    "per_branch_fidelity": "mean over the branches, for real inputs",
    "delivery_time": "seconds, the mean",
    "delivery_time_median": "seconds, within which half are delivered",
    "delivery_time_90": "seconds, within which 90% are delivered",
    "delivery_time_99": "seconds, within which 99% are delivered",
    "stderr": "{value}: its standard error",
    "links_spent": "links for each delivery, the mean",
    "worst": "{value}, on the worst network",
}
UNITS_BY_PREFIX = {"delivery_time_": "seconds", "angle_": "radians"}


def rows(result: Result) -> list[tuple[str, ...]]:
    table = [
        ("", result.value_name, "success"),
        _row(result.protocol.name + (" (unfinished)" if result.unfinished else ""), result),
    ]
    if (device := result.device) is not None:
        value, success = figure(device.value), f"{device.success_probability:.6g}"
        how = " (node by node)" if device.method == "nodes" else ""
        if device.shots:
            value, success = f"{value} ± {figure(device.stderr)}", f"{success} ± {device.success_stderr:.2g}"
            how = f" ({device.how})"
        table.append((f"  on {device.name}{how}", value, success))
    for name, score in result.baselines.items():
        if (name, score.value) != (result.protocol.name, result.value):
            table.append(_row(name, score))
    if result.bound is not None:
        name = "bound" if _has_long_method(result) else f"bound: {result.bound_method}"
        table.append(_row(name, Score(result.bound, result.success_probability)))
    return list(table)


def remarks(result: Result) -> list[Remark]:
    """All that follows the first table."""
    has_plan = len(result.resources.two_qubit_gates) > 2 and "network" in result.protocol.origin
    return [
        *verdict(result),
        *other_figures(result),
        *alternatives(result),
        *costs(result),
        *(drawing.plan_lines(result.protocol) if has_plan else ()),
        *result.searches,
        *result.notes,
    ]


def verdict(result: Result) -> list[str]:
    lines = [f"Bound: {result.bound_method}."] if _has_long_method(result) else []
    if result.optimal:
        lines.append("The protocol is optimal: nothing that meets min_success can be better.")
    elif meets(result.value, result.bound):
        lines.append("Its value meets the bound at this success probability.")
    return lines


def other_figures(result: Result) -> list[Remark]:
    table = [(name, figure(number), unit(name, result)) for name, number in result.metrics.items()]
    return [[("Other figures", "", ""), *table]] if table else []


def alternatives(result: Result) -> list[Remark]:
    table = [
        (*_row(other.label, other), str(other.links_used), str(other.two_qubit_gates))
        for other in result.alternatives
    ]
    return [[("Other protocols", result.value_name, "success", "links", "gates"), *table]] if table else []


def costs(result: Result) -> list[str]:
    cost, gates = result.resources, result.resources.two_qubit_gates
    each = ", ".join(f"{count} at {party}" for party, count in gates.items())
    if len(gates) > MAX_LISTED_PARTIES:
        each = f"{sum(gates.values())} in all, at most {max(gates.values())} for a party"
    links = f"Links used: {cost.links_used}. " if cost.links_used else ""
    held: dict[str, list[str]] = {}
    for wire, party in (result.placement or {}).items():
        held.setdefault(party, []).append(str(wire))
    wires = "; ".join(f"{', '.join(names)} at {party}" for party, names in held.items())
    return [
        *([f"Placement: {wires}."] if held else []),
        f"{links}Bits sent: {cost.bits_sent}. Rounds: {cost.rounds}. Two-qubit gates: {each}.",
    ]


def unit(metric: str, result: Result) -> str:
    """Nothing for a metric that is not known here."""
    name = metric.partition(" ")[0]  # one of several users follows after a space
    if metric.endswith("_stderr"):
        return f"the standard error of {metric.removesuffix('_stderr')}"
    by_prefix = (text for prefix, text in UNITS_BY_PREFIX.items() if name.startswith(prefix))
    run = "second" if "delivery_time" in result.metrics else "attempt"
    return UNITS.get(name, next(by_prefix, "")).format(run=run, value=result.value_name)


def figure(number: float) -> str:
    """Six decimals, or as many as show a small rate or a small error."""
    if 0 < abs(number) < 1e-4:
        return f"{number:.3e}"
    return f"{number:.10f}" if 1e-10 < 1 - number < 1e-4 else f"{number:.6f}"


def _row(name: str, score: Result | Score | Alternative) -> tuple[str, str, str]:
    return name, figure(score.value), f"{score.success_probability:.6g}"


def _has_long_method(result: Result) -> bool:
    return len(result.bound_method or "") > MAX_METHOD_IN_ROW
