"""The report's error budget: a table whose rows end in bars."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from penny_locc.api.error_budget import error_budget
from penny_locc.api.result_table import figure
from penny_locc.errors import InputError
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import collecting
from penny_locc.studies.plots import COLOURS
from penny_locc.studies.study import Point
from penny_locc.studies.variables import label
from penny_locc.tables import html_remarks

MAX_BUDGETS = 3  # of a sweep: its first, middle and last points. Each source costs one exact score.
MAX_BUDGET_STEPS = 2000  # of a protocol, on all its networks together
WIDTH, BAR = 320, 10  # pixels
MEANING = (
    "What the value would gain without each source of noise, with the same protocol. Errors interact, so the "
    "gains need not add up."
)


def budget_html(points: Sequence[Point]) -> str:
    """For points that have results."""
    chosen = dict.fromkeys(np.linspace(0, len(points) - 1, MAX_BUDGETS).round().astype(int).tolist())
    budgets = {}
    with collecting() as remarks:
        for point in (points[k] for k in chosen):
            name = label(point.vary) if len(points) > 1 else "gain"
            try:
                budgets[name] = _budget(point)
            except (InputError, ArithmeticError) as error:  # the study must still be saved
                remarks.append(f"No error budget{f' at {name}' if len(points) > 1 else ''}: {error}")
    if not any(budgets.values()):
        return html_remarks(remarks or ["The network has no noise."])
    if any(source.startswith("links.") for budget in budgets.values() for source in budget):
        remarks.insert(0, "links is all the noise in their states; links.herald_probability is their loss.")
    return html_remarks([MEANING]) + _chart(budgets) + html_remarks(remarks)


def _budget(point: Point) -> dict[str, float]:
    """The mean over the networks of `across`."""
    assert point.result is not None
    protocol = point.result.protocol
    problems = [(job.network, job.task) for job in point._members] or [
        (protocol.origin["network"], protocol.origin["task"])
    ]
    if len(protocol.steps) * len(problems) > MAX_BUDGET_STEPS:
        raise InputError(
            "the protocol is too long to score here for each source. locc.error_budget gives it."
        )
    with collecting() as notes:
        budgets = [error_budget(protocol, *problem) for problem in problems]
    if len(problems) > 1 and (gaps := [note for note in notes if "error budget leaves out" in note]):
        raise InputError(gaps[0])  # a mean over only some of them would mislead
    for note in (note for note in notes if "error budget" in note):
        warn("", note)
    sources = dict.fromkeys(source for budget in budgets for source in budget)
    return {source: sum(budget.get(source, 0.0) for budget in budgets) / len(budgets) for source in sources}


def _chart(budgets: Mapping[str, Mapping[str, float]]) -> str:
    gains = {
        source: [b.get(source) for b in budgets.values()] for each in budgets.values() for source in each
    }
    numbers = [0.0, *(gain for budget in budgets.values() for gain in budget.values())]
    scale = WIDTH / ((max(numbers) - min(numbers)) or 1.0)
    zero = -min(numbers) * scale
    headings = "".join(
        f'<th style="color: {colour}">{escape(name)}</th>'
        for name, colour in zip(budgets, COLOURS, strict=False)
    )
    lines = [f"<tr><th>source</th>{headings}<th></th></tr>"]
    for source, row in sorted(gains.items(), key=lambda item: -sum(gain or 0.0 for gain in item[1])):
        cells = "".join(f"<td>{'-' if gain is None else figure(gain)}</td>" for gain in row)
        bars = "".join(
            f'<rect x="{zero + min(gain, 0) * scale:.1f}" y="{k * BAR}" width="{abs(gain) * scale:.1f}" '
            f'height="{BAR - 1}" fill="{COLOURS[k]}"/>'
            for k, gain in enumerate(row)
            if gain
        )
        chart = f'<svg role="img" aria-label="bars" width="{WIDTH}" height="{BAR * len(row)}">{bars}</svg>'
        lines.append(f"<tr><td>{source}</td>{cells}<td>{chart}</td></tr>")
    return f"<table>{''.join(lines)}</table>"
