"""A study's plots. No pyplot, so that they need no screen and leave the user's figures alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from penny_locc.reading.messages import as_text
from penny_locc.studies.study import Point, Study
from penny_locc.studies.variables import label

if TYPE_CHECKING:
    from penny_locc.api.result import Result

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
MARKERS = "sv^DP<>X"
MOST_SERIES = 12
SAME_SCALE = ("helstrom",)  # the metrics that measure what the value measures

Reading = Callable[["Result"], float | None]


def varied(study: Study) -> list[str]:
    """The names that take several values, those with numbers first."""
    columns = {name: [point.vary[name] for point in study.points] for name in study.points[0].vary}
    names = [name for name, values in columns.items() if len(set(map(as_text, values))) > 1]
    return sorted(names, key=lambda name: not _are_numbers(columns[name]))


def sweep_figure(study: Study, x: str) -> Figure:
    """Value, baselines and bound against `x`, with the success probability below if it ever falls short."""
    results = [point.result for point in study.points if point.result]
    heralded = any(result.success_probability < 1 - 1e-9 for result in results)
    figure = Figure(figsize=(8, 6 if heralded else 4.5), layout="constrained")
    panels = figure.subplots(1 + heralded, sharex=True, squeeze=False, height_ratios=[2, 1][: 1 + heralded])[
        :, 0
    ]
    others = [name for name in varied(study) if name != x]
    series: dict[str, list[Point]] = {}
    for point in study.points:
        series.setdefault(label({name: point.vary[name] for name in others}), []).append(point)
    shown = dict(list(series.items())[:MOST_SERIES])
    numeric = _are_numbers([point.vary[x] for point in study.points])
    words = list(dict.fromkeys(as_text(point.vary[x]) for point in study.points))

    def draw(panel: Any, name: str, read: Reading, own_colour: str | None, **style: Any) -> None:
        """One line for each series, or one for all where they coincide."""
        lines = {}
        for key, points in shown.items():
            across = [p.vary[x] if numeric else words.index(as_text(p.vary[x])) for p in points]
            up = [read(p.result) if p.result else None for p in points]
            lines[key] = sorted((a, math.nan if b is None else b) for a, b in zip(across, up, strict=True))
        first = next(iter(lines.values()))
        shared = own_colour is not None and all(_coincide(first, line) for line in lines.values())
        for k, (key, line) in enumerate({"": first}.items() if shared else lines.items()):
            if not all(math.isnan(b) for _, b in line):
                colour = own_colour if shared else COLOURS[k % len(COLOURS)]
                text = _literal(", ".join(filter(None, [name, key])))
                options = style if numeric else style | {"linestyle": "", "marker": style.get("marker", "_")}
                panel.plot(*zip(*line, strict=True), color=colour, label=text, **options)

    names = {result.protocol.name for result in results}
    own = (
        "learned"
        if all("restarts" in r.settings for r in results)
        else names.pop()
        if len(names) == 1
        else ""
    )
    main = {"marker": "o", "markersize": 5, "zorder": 3}
    draw(panels[0], own or ("" if others else "protocol"), lambda r: r.value, None, **main)
    bound = "upper bound at its success" if heralded else "upper bound"
    draw(panels[0], bound, lambda r: r.bound, "black", linestyle="--", linewidth=1.2, zorder=4)
    for name in SAME_SCALE:
        draw(panels[0], name, lambda r, n=name: r.metrics.get(n), "grey", linestyle="-.", linewidth=1.2)  # type: ignore[misc]
    if heralded:
        draw(panels[1], "", lambda r: r.success_probability, None, **main)
        panels[1].set(ylabel="success probability", ylim=(-0.04, 1.04))
    for k, name in enumerate(dict.fromkeys(name for result in results for name in result.baselines)):
        colour = COLOURS[(len(shown) + k) % len(COLOURS)]
        style = {"linestyle": ":", "marker": MARKERS[k % len(MARKERS)], "markersize": 7, "fillstyle": "none"}
        for panel, field in zip(panels, ("value", "success_probability"), strict=False):
            if name != own:
                draw(panel, name, _baseline(name, field), colour, **style)
    if not numeric:
        panels[-1].set_xticks(range(len(words)), [_literal(word) for word in words])
        panels[-1].set_xlim(-0.5, len(words) - 0.5)
    elif all(isinstance(point.vary[x], int) for point in study.points):
        panels[-1].xaxis.get_major_locator().set_params(integer=True)
    panels[-1].set_xlabel(_literal(x))
    omitted = f" (the first {len(shown)} of {len(series)} series)" if len(series) > len(shown) else ""
    return _finish(figure, study.name + omitted, _measure(results))


def frontier_figure(study: Study) -> Figure:
    results = [point.result for point in study.points if point.result]
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    panel = figure.subplots()
    successes, values = [r.success_probability for r in results], [r.value for r in results]
    # Not joined: what lies between two protocols has not been found.
    panel.plot(successes, values, "o", color=COLOURS[0], label="learned", zorder=3)
    if study.bound_curve:
        panel.plot(*zip(*study.bound_curve, strict=True), "k--", linewidth=1.2, label="upper bound")
    for k, name in enumerate(dict.fromkeys(name for result in results for name in result.baselines)):
        scores = [result.baselines[name] for result in results if name in result.baselines]
        style: dict[str, Any] = {"color": COLOURS[(k + 1) % len(COLOURS)], "fillstyle": "none", "ms": 9}
        places = [score.success_probability for score in scores], [score.value for score in scores]
        panel.plot(*places, MARKERS[k % len(MARKERS)], label=name, **style)
    panel.set(xlabel="success probability", xlim=(0, 1.03))
    return _finish(figure, study.name, _measure(results))


def training_figure(study: Study) -> Figure | None:
    trained = [(point.vary, point.result) for point in study.points if point.result and point.result.curve]
    if not trained:
        return None
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    panel = figure.subplots()
    for vary, result in trained[:MOST_SERIES]:
        panel.plot(result.curve, label=_literal(label(vary) or "learned"), linewidth=1.2)
    panel.set_xlabel("step of the winning start")
    return _finish(figure, "training", _measure([result for _, result in trained]))


def _finish(figure: Figure, title: str, measure: str) -> Figure:
    top = figure.axes[0]
    top.set(title=_literal(title), ylabel=measure)
    for panel in figure.axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(axis="y", useOffset=False)
    # Lines are passed by hand, since a label that starts with _ would be left out.
    labels = [str(line.get_label()) for line in top.lines]
    figure.legend(top.lines, labels, loc="outside right center", frameon=False, fontsize=9)
    return figure


def _baseline(name: str, field: str) -> Reading:
    return lambda result: getattr(result.baselines.get(name), field, None)


def _measure(results: Sequence[Result]) -> str:
    return " or ".join(dict.fromkeys(result.value_name for result in results))


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _coincide(one: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]]) -> bool:
    pairs = zip(one, other, strict=True)
    return all(abs(a - b) < 1e-6 or (math.isnan(a) and math.isnan(b)) for (_, a), (_, b) in pairs)


def _literal(text: str) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return (text if len(text) <= 60 else text[:59] + "…").replace("$", r"\$")
