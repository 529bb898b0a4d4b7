"""A sweep's figures and a point's trials as MLflow's curves, whose steps must be whole numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from penny_locc.reading.messages import as_text
from penny_locc.studies.experiment import Experiment
from penny_locc.studies.study import Point, Study, angles_of
from penny_locc.studies.variables import are_numbers, varied

MAX_CURVE_SERIES = 12
Curves = dict[str, dict[int, float]]


def sweep_curves(study: Study, experiment: Experiment) -> Curves:
    """Step k is the k-th value of the horizontal axis, itself a curve. Other names give a series each."""
    # From the experiment, so that the steps stay the same when an interrupted sweep is resumed.
    is_frontier = bool(experiment.jobs[0].frontier_points)
    varies = [item.vary for item in (study.points if is_frontier else experiment.jobs)]
    names = varied(varies) or list(varies[0])
    if not names:
        return {}
    x = experiment.plot.x if experiment.plot.x in names else names[0]
    values = [vary.get(x) for vary in varies]
    steps = list(dict.fromkeys(map(as_text, sorted(values) if are_numbers(values) else values)))  # type: ignore[type-var]
    curves: Curves = defaultdict(dict)
    series = list(dict.fromkeys(_series(vary, names, x) for vary in varies))[:MAX_CURVE_SERIES]
    for point in study.points:
        if point.result and (suffix := _series(point.vary, names, x)) in series:
            step = steps.index(as_text(point.vary[x]))
            for name, number in _figures(point).items():
                curves[name + suffix][step] = number
            if are_numbers(values):
                curves[f"vary.{x}"][step] = point.vary[x]
    return dict(curves)


def trial_curves(point: Point) -> Curves:
    curves: Curves = defaultdict(dict)
    for step, trial in enumerate(point.trials):
        for name, number in {**trial["setting"], "value": trial["value"]}.items():
            if number is not None:
                curves[f"trial.{name}"][step] = number
    return dict(curves)


def _series(vary: Mapping[str, Any], names: Sequence[str], x: object) -> str:
    return "".join(f" {name} {as_text(vary.get(name))}" for name in names if name != x)


def _figures(point: Point) -> dict[str, float]:
    result = point.result
    assert result is not None
    figures = {
        "value": result.value,
        "success_probability": result.success_probability,
        "bound": result.bound,
    }
    figures |= {f"baseline.{name}.value": score.value for name, score in result.baselines.items()}
    figures |= {f"tuned.{name}": number for name, number in point.tuned.items()} | angles_of(result.metrics)
    return {name: number for name, number in figures.items() if number is not None}
