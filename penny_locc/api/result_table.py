"""A result as the rows of a table, and remarks below it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from penny_locc import drawing
from penny_locc.api.optimality import meets
from penny_locc.reading.messages import counted
from penny_locc.tasks import Score

if TYPE_CHECKING:
    from penny_locc.api.result import Alternative, Result

MAX_METHOD_IN_ROW = 36  # characters; a longer one would push the figures off a terminal
MAX_LISTED_PARTIES = 6


def _has_long_method(result: Result) -> bool:
    return len(result.bound_method or "") > MAX_METHOD_IN_ROW


def rows(result: Result) -> list[tuple[str, str, str]]:
    def row(name: str, score: Result | Score | Alternative) -> tuple[str, str, str]:
        return name, _figure(score.value), f"{score.success_probability:.6g}"

    table = [
        ("", result.value_name, "success"),
        row(result.protocol.name + (" (unfinished)" if result.unfinished else ""), result),
    ]
    if (device := result.device) is not None:
        value, success = _figure(device.value), f"{device.success_probability:.6g}"
        how = " (node by node)" if device.method == "nodes" else ""
        if device.shots:
            value, success = (
                f"{value} ± {_figure(device.stderr)}",
                f"{success} ± {device.success_stderr:.2g}",
            )
            how = f" ({device.how})"
        table.append((f"  on {device.name}{how}", value, success))
    for other in result.alternatives:
        cost = f"{counted(other.links_used, 'link')}, {counted(other.two_qubit_gates, 'gate')}"
        table.append(row(f"  or {other.label}: {cost}", other))
    for name, score in result.baselines.items():
        if (name, score.value) != (result.protocol.name, result.value):
            table.append(row(name, score))
    if result.bound is not None:
        name = "bound" if _has_long_method(result) else f"bound: {result.bound_method}"
        table.append(row(name, Score(result.bound, result.success_probability)))
    return table + [(name, _figure(number), "") for name, number in result.metrics.items()]


def remarks(result: Result) -> list[str]:
    cost, gates = result.resources, result.resources.two_qubit_gates
    each = ", ".join(f"{count} at {party}" for party, count in gates.items())
    if len(gates) > MAX_LISTED_PARTIES:
        each = f"{sum(gates.values())} in all, at most {max(gates.values())} for a party"
    links = f"Links used: {cost.links_used}. " if cost.links_used else ""
    lines = [f"{links}Bits sent: {cost.bits_sent}. Rounds: {cost.rounds}. Two-qubit gates: {each}."]
    if _has_long_method(result):
        lines.append(f"Bound: {result.bound_method}.")
    if result.optimal:
        lines.append("The protocol is optimal: nothing that meets min_success can be better.")
    elif meets(result.value, result.bound):
        lines.append("Its value meets the bound at this success probability.")
    if len(gates) > 2 and "network" in result.protocol.origin:
        lines += drawing.plan_lines(result.protocol)
    return [*lines, *result.searches, *result.notes]


def _figure(number: float) -> str:
    """Six decimals, or as many as show a small rate or a small error."""
    if 0 < abs(number) < 1e-4:
        return f"{number:.3e}"
    return f"{number:.10f}" if 1e-10 < 1 - number < 1e-4 else f"{number:.6f}"
