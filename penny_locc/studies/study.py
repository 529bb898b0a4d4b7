"""The points of an experiment. Prints as a table in a terminal and in a notebook."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from penny_locc import drawing
from penny_locc.api.stopping import was_interrupted
from penny_locc.reading.messages import as_text
from penny_locc.reading.notes import collecting
from penny_locc.studies.variables import label
from penny_locc.tables import aligned, html_remarks, html_table
from penny_locc.tasks import Score, read_task
from penny_locc.tracking.content import ALTERNATIVE_NUMBERS

if TYPE_CHECKING:
    from penny_locc.api.result import Result
    from penny_locc.studies.job import Job

SMALL_RATE = 1e-3  # below it, six decimals would show too few digits
# The metrics that a sweep's table shows, with their headings.
TABLED_METRICS = {"plob": "plob", "worst": "worst", "delivery_time": "delivery, s"}
MAX_TABLED_ANGLES = 6  # the CSV has them all
ANGLE = re.compile(r"angle_\d+")
UNFINISHED = "Interrupted: this is the best protocol so far, and points that were not reached are left out."
_NULLS = "value success_probability bound device run_id gap bound_method resources protocol value_name"


@dataclass(frozen=True)
class Point:
    """One combination of `vary`. A point whose device check failed has both a result and an error.

    `path` is the saved protocol, and `alternative_paths` are those of the result's alternatives.
    `tuned` are the numbers that `tune` and `threshold` found, and `trials` what they tried, in order.
    """

    vary: dict[str, Any]
    result: Result | None = None
    error: str | None = None
    path: Path | None = None
    alternative_paths: Sequence[Path] = ()
    tuned: dict[str, float] = field(default_factory=dict)
    trials: Sequence[dict[str, Any]] = field(default=(), repr=False)
    _members: Sequence[Job] = field(default=(), repr=False)  # the networks of `across`

    def to_dict(self) -> dict[str, object]:
        more: dict[str, object] = {"tuned": self.tuned}
        more |= {"trials": list(self.trials)} if self.trials else {}
        more |= {"error": self.error} if self.error else {}
        if (result := self.result) is None:
            empty: dict[str, object] = {"baselines": {}, "metrics": {}, "optimal": False, "unfinished": False}
            empty |= {key: [] for key in ("notes", "plan", "alternatives", "searches")}
            return {"vary": self.vary, **dict.fromkeys(_NULLS.split()), **empty, **more}
        alternatives = [
            {name: getattr(other, name) for name in ("label", *ALTERNATIVE_NUMBERS)} | {"protocol": str(path)}
            for other, path in zip(result.alternatives, self.alternative_paths, strict=False)
        ]
        return {
            "vary": self.vary,
            "value": result.value,
            "value_name": result.value_name,
            "success_probability": result.success_probability,
            "bound": result.bound,
            "baselines": {name: asdict(score) for name, score in result.baselines.items()},
            "device": None if result.device is None else asdict(result.device),
            "run_id": result.run_id,
            "gap": result.gap,
            "bound_method": result.bound_method,
            "optimal": result.optimal,
            "unfinished": result.unfinished,
            "metrics": result.metrics,
            "resources": asdict(result.resources),
            "protocol": None if self.path is None else str(self.path),
            "plan": drawing.plan_lines(result.protocol),
            "alternatives": alternatives,
            "searches": list(result.searches),
            "notes": result.notes,
            **more,
        }


@dataclass(frozen=True, repr=False)
class Study:
    """What `run` and `frontier` return. It prints as a table, and in a notebook with its plot.

    Attributes:
        name: The experiment's name.
        points: Each with `vary`, `result`, `error`, `path` (the saved protocol) and `tuned`.
        folder: Holds the protocols, the table, the plot and the report.
        run_id: The MLflow run of the whole study.
        bound_curve: For a frontier, (success probability, bound) on a fine grid.
        unfinished: Whether it was interrupted. Points that were not reached are then left out.

    Examples:
        >>> task = {"kind": "distill", "between": ["alice", "bob"]}
        >>> experiment = {"network": "networks/two_pairs.yaml", "task": task, "protocol": "dejmps"}
        >>> study = locc.run(experiment, set={"p": 0.5, "bound": False}, device=None, track=False)
        >>> study.points[0].vary, (study.folder / "report.html").exists()
        ({'p': 0.5}, True)
    """

    name: str
    points: list[Point]
    folder: Path
    run_id: str | None = None
    bound_curve: list[tuple[float, float]] = field(default_factory=list)
    unfinished: bool = False
    _plot: bytes | None = None

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints.

        Returns:
            `points`, and where they apply `bound_curve` and `unfinished`.

        Examples:
            >>> task = {"kind": "distill", "between": ["alice", "bob"]}
            >>> experiment = {"network": "networks/two_pairs.yaml", "task": task, "protocol": "dejmps"}
            >>> study = locc.run(experiment, set={"bound": False}, device=None, track=False)
            >>> study.to_dict()["points"][0]["resources"]["links_used"]
            2
        """
        content: dict[str, object] = {"points": [point.to_dict() for point in self.points]}
        if self.bound_curve:
            content["bound_curve"] = [
                {"success_probability": at, "bound": top} for at, top in self.bound_curve
            ]
        if self.unfinished:
            content["unfinished"] = True
        return content

    @property
    def _only_result(self) -> Result | None:
        return self.points[0].result if len(self.points) == 1 else None

    def _rows(self) -> list[list[str]]:
        results = solved_results(self.points)
        baselines = baseline_names(results)
        metrics = dict.fromkeys(name for result in results for name in result.metrics)
        angles = list(angles_of(metrics))[:MAX_TABLED_ANGLES]
        beside = [name for name in metrics if name in TABLED_METRICS or name in angles]
        names, tuned = {result.value_name for result in results}, tuned_names(self.points)
        heading = [names.pop() if len(names) == 1 else "value", "success", "links", "bound", "gap"]
        heading += [TABLED_METRICS.get(name, name) for name in beside]
        rows = [[*self.points[0].vary, *tuned, *heading, "on device", *baselines]]
        for point in self.points:
            cells = _cells(point.result, beside, baselines) if point.result else ["failed"]
            numbers = [as_text(point.tuned.get(name, "-")) for name in tuned]
            cells = [*map(as_text, point.vary.values()), *numbers, *cells]
            rows.append(cells + [""] * (len(rows[0]) - len(cells)))
        return rows

    def _remarks(self) -> list[str]:
        places: dict[str, list[str]] = {}
        for point in self.points:
            remarks = [f"Failed: {point.error}"] if point.error else []
            if point.result:
                remarks += [note for note in point.result.notes if note != point.error]
                remarks += [UNFINISHED] if was_interrupted(point.result) else []
            for remark in remarks:
                places.setdefault(remark, []).append(label(point.vary))
        return [
            remark if len(where) == len(self.points) else f"{'; '.join(where)}: {remark}"
            for remark, where in places.items()
        ]

    def __repr__(self) -> str:
        if result := self._only_result:
            return "\n".join(
                [*filter(None, [label(self.points[0].vary), headline(self.points[0])]), repr(result)]
            )
        return aligned(self._rows(), self._remarks())

    def _repr_html_(self) -> str:
        if result := self._only_result:
            return html_remarks(list(filter(None, [headline(self.points[0])]))) + result._repr_html_()
        plot = drawing.image_html(self._plot, "The value, the baselines and the bound") if self._plot else ""
        return plot + html_table(self._rows(), self._remarks())


def solved_results(points: Sequence[Point]) -> list[Result]:
    return [point.result for point in points if point.result]


def headline(point: Point) -> str:
    return f"Found: {label(point.tuned)}" if point.tuned else ""


def tuned_names(points: Sequence[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.tuned))


def angles_of(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """Those that `retrain` adds."""
    return {name: number for name, number in metrics.items() if ANGLE.fullmatch(name)}


def baseline_names(results: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name for result in results for name in result.baselines))


def level_of(result: Result) -> float:
    """The min_success that a point of a frontier answers."""
    return cast(float, result.settings["min_success"])


def is_rate(result: Result) -> bool:
    """Whether the value is key or yield, which counts the success probability already."""
    with collecting():  # they are among the notes already
        task = result.protocol.origin.get("task")
        return bool(task) and read_task(task).is_rate


def _cells(result: Result, metrics: Sequence[str], baselines: Sequence[str]) -> list[str]:
    rate = is_rate(result)

    def figure(number: float | None) -> str:
        if number is None:
            return "-"
        return f"{number:.3e}" if rate and 0 < abs(number) < SMALL_RATE else f"{number:.6f}"

    def baseline(score: Score | None) -> str:
        """With its own success probability, where the bound beside it holds at another."""
        if score is None or score.success_probability == 1 or rate:
            return figure(score.value if score else None)
        return f"{figure(score.value)} at {score.success_probability:.3g}"

    check = result.device
    checked = figure(check.value if check else None)
    if check and check.shots:
        checked += f" ± {figure(check.stderr)}"
    return [
        figure(result.value),
        f"{result.success_probability:.6g}",
        str(result.resources.links_used),
        figure(result.bound),
        "optimal" if result.optimal else figure(result.gap),
        *(figure(result.metrics.get(name)) for name in metrics),
        "failed" if result.check_failure else checked,
        *(baseline(result.baselines.get(name)) for name in baselines),
    ]
