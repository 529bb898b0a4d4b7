"""A study's plots. No pyplot, so that they need no screen and leave the user's figures alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from penny_locc.reading.messages import as_text
from penny_locc.studies.questions import Question
from penny_locc.studies.study import (
    Point,
    Study,
    angles_of,
    baseline_names,
    is_rate,
    solved_results,
    tuned_names,
)
from penny_locc.studies.variables import are_numbers, label, varied

if TYPE_CHECKING:
    from penny_locc.api.result import Result

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
MARKERS = "sv^DP<>X"
MAX_SERIES = 12
MAX_DETAILED_SERIES = 2  # with more, only the baselines that all of them share are drawn
MAX_LABEL_LETTERS = 60
MIXTURE_SAMPLES = 16
# The metrics that measure what the value measures.
LIMITS = {"helstrom": "helstrom", "global": "global measurement", "plob": "repeaterless limit (PLOB)"}
FILE_SUFFIXES = (".yaml", ".yml", ".json", ".graphml", ".gml")

Reading = Callable[[Point], float | None]  # of a point that has a result
Curve = dict[float, float]  # NaN where a point has no such number


def sweep_figure(study: Study, x: str, log: str = "") -> Figure:
    """Value, baselines and bound against `x`. The success probability goes below, if it qualifies them."""
    results = solved_results(study.points)
    heralded = any(result.success_probability < 1 - 1e-9 and not is_rate(result) for result in results)
    # Below: each panel's label, and its lines by name.
    below: dict[str, dict[str, Reading]] = {}
    if heralded:
        below["success probability"] = {"": _field("success_probability")}
    below |= {name: {"": _tuned(name)} for name in tuned_names(study.points)}
    if angles := list(angles_of({name: 0 for result in results for name in result.metrics}))[:MAX_SERIES]:
        below["free angles, radians"] = {name: _metric(name) for name in angles}
    heights = [2, *[1] * len(below)]
    figure = Figure(figsize=(9, 3.2 + 1.6 * max(1, len(below)) + 1.2 * bool(below)), layout="constrained")
    top, *lower = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    sweep = _Sweep(study, x)
    protocol = _protocol_name(results)
    sweep.draw_series(top, protocol if len(sweep.series) <= MAX_DETAILED_SERIES else "", _field("value"))
    bound = "upper bound at its success" if heralded else "upper bound"
    sweep.draw_limit(top, bound, _field("bound"), "black", "--")
    for name, text in LIMITS.items():
        sweep.draw_limit(top, text, _metric(name), "grey", "-.")
    sweep.draw_limit(top, "on the worst network", _metric("worst"), "#7a5195", "-.")
    for panel, (text, readings) in zip(lower, below.items(), strict=True):
        sweep.draw_below(panel, _literal(text), readings)
    if heralded:
        lower[0].set_ylim(-0.04, 1.04)
    sweep.draw_baselines(figure.axes[: 1 + heralded], baseline_names(results), but=protocol)
    _mark_doubts(top, [(sweep.place(point), point.result) for point in study.points if point.result])
    sweep.label_axis(figure.axes[-1])
    remarks = _set_scales(top, log if sweep.numeric else log.replace("x", ""))
    if sweep.total > len(sweep.series):
        remarks.append(f"the first {len(sweep.series)} of {sweep.total} series")
    return _finish(figure, study.name, results, remarks)


class _Sweep:
    """A series for each combination of the varied names other than `x`."""

    def __init__(self, study: Study, x: str) -> None:
        self._x, self._names = x, [name for name in varied([p.vary for p in study.points]) if name != x]
        self._values = [point.vary[x] for point in study.points]
        self.numeric = are_numbers(self._values)
        self._words = {name: _short([p.vary[name] for p in study.points]) for name in (x, *self._names)}
        series: dict[tuple[str, ...], list[Point]] = {}
        for point in study.points:
            series.setdefault(tuple(as_text(point.vary[name]) for name in self._names), []).append(point)
        self.series, self.total = dict(itertools.islice(series.items(), MAX_SERIES)), len(series)

    def place(self, point: Point) -> float:
        value = point.vary[self._x]
        return value if self.numeric else list(self._words[self._x]).index(as_text(value))

    def draw_series(self, panel: Axes, name: str, read: Reading) -> None:
        variants = list(dict.fromkeys(key[:-1] for key in self.series))
        for key, curve in self._curves(read).items():
            variant = variants.index(key[:-1])
            marker = MARKERS[(variant - 1) % len(MARKERS)] if variant else "o"
            style = {"marker": marker, "markersize": 8 if variant else 5, "zorder": 3}
            style["fillstyle"] = "none" if variant else "full"
            self._draw(panel, curve, self._label(name, key) or "protocol", self._colour(key), style)

    def draw_below(self, panel: Axes, text: str, readings: Mapping[str, Reading]) -> None:
        """One figure for each series; or several, each in a colour of its own."""
        panel.set_ylabel(text)
        if len(readings) == 1:
            self.draw_series(panel, "", *readings.values())
            return
        for k, (name, read) in enumerate(readings.items()):
            for number, curve in enumerate(self._curves(read).values()):
                self._draw(panel, curve, "" if number else name, COLOURS[k % len(COLOURS)], {"marker": "."})
        panel.legend(frameon=False, fontsize=8, ncols=4)

    def draw_limit(self, panel: Axes, name: str, read: Reading, colour: str, dashes: str) -> None:
        """One line for all series where they coincide, and else one in the colour of each."""
        style: dict[str, Any] = {"linestyle": dashes, "linewidth": 1.2, "zorder": 4}
        if not self._draw_named(panel, name, read, colour, style):
            for key, curve in self._curves(read).items():
                self._draw(panel, curve, "", self._colour(key), style | {"linewidth": 0.8, "alpha": 0.7})
            panel.add_line(Line2D([], [], color=colour, label=f"{name}, in each colour", **style))

    def draw_baselines(self, panels: Sequence[Axes], names: Sequence[str], but: str) -> None:
        colours_taken = len({key[-1:] for key in self.series})
        for k, name in enumerate(names):
            style = {"linestyle": ":", "marker": MARKERS[k % len(MARKERS)], "ms": 7, "fillstyle": "none"}
            colour = COLOURS[(colours_taken + k) % len(COLOURS)]
            for panel, field in zip(panels, ("value", "success_probability"), strict=False):
                if name != but:
                    self._draw_named(panel, name, _baseline(name, field), colour, style)

    def _draw_named(self, panel: Axes, name: str, read: Reading, colour: str, style: dict[str, Any]) -> bool:
        """One line if all series coincide, or else one for each. False if they are too many to name."""
        curves = self._curves(read)
        if (shared := _common(list(curves.values()))) is not None:
            self._draw(panel, shared, name, colour, style)
        elif len(curves) <= MAX_DETAILED_SERIES:
            for key, curve in curves.items():
                self._draw(panel, curve, self._label(name, key), self._colour(key), style)
        return shared is not None or len(curves) <= MAX_DETAILED_SERIES

    def label_axis(self, panel: Axes) -> None:
        if not self.numeric:
            words = self._words[self._x].values()
            panel.set_xticks(range(len(words)), [_literal(word) for word in words])
            panel.set_xlim(-0.5, len(words) - 0.5)
        elif all(isinstance(value, int) for value in self._values):
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        panel.set_xlabel(_literal(self._x))

    def _curves(self, read: Reading) -> dict[tuple[str, ...], Curve]:
        def number(point: Point) -> float:
            reading = read(point) if point.result else None
            return math.nan if reading is None else reading

        return {key: {self.place(p): number(p) for p in points} for key, points in self.series.items()}

    def _label(self, name: str, key: Sequence[str]) -> str:
        words = {axis: self._words[axis][value] for axis, value in zip(self._names, key, strict=True)}
        return ", ".join(filter(None, [name, label(words)]))

    def _colour(self, key: tuple[str, ...]) -> str:
        """The last name sets the colour, and the others the marker."""
        return COLOURS[
            list(dict.fromkeys(other[-1:] for other in self.series)).index(key[-1:]) % len(COLOURS)
        ]

    def _draw(self, panel: Axes, curve: Curve, text: str, colour: str, style: Mapping[str, Any]) -> None:
        if all(map(math.isnan, curve.values())):
            return
        if not self.numeric:
            style = {"marker": "_", **style, "linestyle": ""}
        line = panel.plot(*zip(*sorted(curve.items()), strict=True), color=colour, **style)[0]
        line.set_label(_literal(text))


def frontier_figure(study: Study, log: str = "") -> Figure:
    results = solved_results(study.points)
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    panel = figure.subplots()
    front = sorted((result.success_probability, result.value) for result in results)
    panel.plot(*zip(*front, strict=True), "o", color=COLOURS[0], label="learned", zorder=3)
    if len(front) > 1:
        panel.plot(*_mixtures(front), color=COLOURS[0], linewidth=1.2, label="mixtures, by a shared coin")
    if study.bound_curve:
        panel.plot(*zip(*study.bound_curve, strict=True), "k--", linewidth=1.2, label="upper bound")
    for k, name in enumerate(baseline_names(results)):
        scores = [result.baselines[name] for result in results if name in result.baselines]
        style: dict[str, Any] = {"color": COLOURS[(k + 1) % len(COLOURS)], "fillstyle": "none", "ms": 9}
        places = [score.success_probability for score in scores], [score.value for score in scores]
        panel.plot(*places, MARKERS[k % len(MARKERS)], label=name, **style)
    _mark_doubts(panel, [(result.success_probability, result) for result in results])
    panel.set_xlabel("success probability")
    if "x" not in log:
        panel.set_xlim(0, 1.03)
    return _finish(figure, study.name, results, _set_scales(panel, log))


def _mixtures(front: Sequence[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    """A coin mixes P and P·F linearly, so the path between two protocols is no straight line."""
    successes, values = np.transpose(front)
    between = np.concatenate([np.geomspace(a, b, MIXTURE_SAMPLES) for a, b in itertools.pairwise(successes)])
    return between, np.interp(between, successes, successes * values) / between


def training_figure(study: Study) -> Figure | None:
    trained = [(point.vary, point.result) for point in study.points if point.result and point.result.curve]
    if not trained:
        return None
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    panel = figure.subplots()
    for vary, result in trained[:MAX_SERIES]:
        panel.plot(result.curve, label=_literal(label(vary) or "learned"), linewidth=1.2)
    panel.set_xlabel("step of the winning start")
    return _finish(figure, "", [result for _, result in trained])


def trials_figure(point: Point, question: Question) -> Figure:
    """The value of every trial, against each number that was sought."""
    assert point.result is not None
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, len(question.spans), sharey=True, squeeze=False)[0]
    for panel, span in zip(panels, question.spans, strict=True):
        for keeps, marker, text in ((True, "o", "trials"), (False, "x", "outside the task's limits")):
            trials = [t for t in point.trials if t["value"] is not None and t["keeps_limits"] == keeps]
            if spots := sorted((trial["setting"][span.name], trial["value"]) for trial in trials):
                is_curve = keeps and len(panels) == 1 and len(dict(spots)) > len(spots) - 2
                line = "-" if is_curve else ""  # not where better protocols had trials made again
                panel.plot(*zip(*spots, strict=True), marker + line, color=COLOURS[0], ms=4, lw=1, label=text)
        if question.threshold:
            panel.axhline(question.target, color="black", linestyle="--", linewidth=1, label="target")
        if point.tuned:
            panel.plot(
                point.tuned[span.name], point.result.value, "*", color=COLOURS[1], ms=15, label="found"
            )
        panel.set(xlabel=_literal(span.name), xscale="log" if span.is_logarithmic else "linear")
    return _finish(figure, "", [point.result])


def delivery_figure(points: Sequence[Point]) -> Figure | None:
    """For protocols that run in time, the probability of a delivery by each time."""
    curves = {label(p.vary): times for p in points if p.result and (times := p.result.delivery_times)}
    if not curves:
        return None
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    panel = figure.subplots()
    for name, times in itertools.islice(curves.items(), MAX_SERIES):
        panel.plot(*zip(*times, strict=True), label=_literal(name or "the protocol"), linewidth=1.4)
    ends = [times[-1][0] for times in curves.values()]
    panel.set(xlabel="seconds", xscale="log" if max(ends) > 20 * min(ends) > 0 else "linear", ylim=(0, 1.02))
    _finish(figure, "", []).axes[0].set_ylabel("probability of delivery by then")
    return figure


def _mark_doubts(panel: Axes, placed: Sequence[tuple[float, Result]]) -> None:
    for text, marker, spots in (
        ("device check failed", "x", [(x, result.value) for x, result in placed if result.check_failure]),
        ("unfinished", "+", [(x, result.value) for x, result in placed if result.unfinished]),
    ):
        if spots:
            panel.plot(*zip(*spots, strict=True), marker, color="red", markersize=12, label=text, zorder=5)


def _set_scales(panel: Axes, log: str) -> list[str]:
    """Returns what a reader must be told: a logarithmic axis has no place for 0."""
    remarks = []
    for column, (axis, set_scale) in enumerate({"x": panel.set_xscale, "y": panel.set_yscale}.items()):
        numbers = np.concatenate([np.asarray(line.get_xydata())[:, column] for line in panel.lines])
        if axis in log and (numbers > 0).any():
            set_scale("log", nonpositive="mask")
            if (numbers <= 0).any():
                remarks.append("points at 0 are not shown")
    return list(dict.fromkeys(remarks))


def _finish(figure: Figure, title: str, results: Sequence[Result], remarks: Sequence[str] = ()) -> Figure:
    top = figure.axes[0]
    top.set_title(f"{_literal(title)} ({'; '.join(remarks)})" if remarks else _literal(title))
    top.set_ylabel(" or ".join(dict.fromkeys(result.value_name for result in results)))
    for panel in figure.axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
        if panel.get_yscale() == "linear":
            panel.ticklabel_format(axis="y", useOffset=False)
    # Lines are passed by hand, since a label that starts with _ would be left out.
    lines = [line for line in top.lines if line.get_label()]
    labels = [str(line.get_label()) for line in lines]
    figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize=9)
    return figure


def _protocol_name(results: Sequence[Result]) -> str:
    if all("restarts" in result.settings for result in results):
        return "learned"
    names = {result.protocol.name for result in results}
    return names.pop() if len(names) == 1 else ""


def _field(name: str) -> Reading:
    return lambda point: getattr(point.result, name)


def _metric(name: str) -> Reading:
    return lambda point: point.result.metrics.get(name) if point.result else None


def _tuned(name: str) -> Reading:
    return lambda point: point.tuned.get(name)


def _baseline(name: str, field: str) -> Reading:
    return lambda point: getattr(point.result.baselines.get(name), field, None) if point.result else None


def _common(curves: Sequence[Curve]) -> Curve | None:
    """The one curve that they all lie on, if there is one."""
    common: Curve = {}
    for curve in curves:
        for x, y in curve.items():
            if not np.isclose(common.setdefault(x, y), y, rtol=1e-5, atol=0, equal_nan=True):
                return None
    return common


def _short(values: Sequence[object]) -> dict[str, str]:
    """Each value's text, and how a plot shows it: a file by its stem, where those differ."""
    texts = list(dict.fromkeys(map(as_text, values)))
    stems = [PurePath(text).stem if text.lower().endswith(FILE_SUFFIXES) else text for text in texts]
    return dict(zip(texts, stems if len(set(stems)) == len(texts) else texts, strict=True))


def _literal(text: str) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return (text if len(text) <= MAX_LABEL_LETTERS else text[: MAX_LABEL_LETTERS - 1] + "…").replace(
        "$", r"\$"
    )
