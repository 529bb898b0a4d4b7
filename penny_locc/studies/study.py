"""The points of an experiment. Prints as a table in a terminal and in a notebook."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from penny_locc.reading.messages import as_text
from penny_locc.studies.variables import label
from penny_locc.tables import aligned, html_table

if TYPE_CHECKING:
    from penny_locc.api.result import Result


@dataclass(frozen=True)
class Point:
    """One combination of `vary`, with its result or its error. `path` is the saved protocol."""

    vary: dict[str, Any]
    result: Result | None = None
    error: str | None = None
    path: Path | None = None

    def to_dict(self) -> dict[str, Any]:
        if (result := self.result) is None:
            empty = "value success_probability bound device run_id gap bound_method resources protocol"
            nothing: dict[str, Any] = {"baselines": {}, "metrics": {}, "notes": [], "error": self.error}
            return {"vary": self.vary} | dict.fromkeys(empty.split()) | nothing
        return {
            "vary": self.vary,
            "value": result.value,
            "success_probability": result.success_probability,
            "bound": result.bound,
            "baselines": {name: asdict(score) for name, score in result.baselines.items()},
            "device": None if result.device is None else asdict(result.device),
            "run_id": result.run_id,
            "gap": result.gap,
            "bound_method": result.bound_method,
            "metrics": result.metrics,
            "resources": asdict(result.resources),
            "protocol": None if self.path is None else str(self.path),
            "notes": result.notes,
        }


@dataclass(frozen=True, repr=False)
class Study:
    """`folder` holds the protocols, table and report. `run_id` is the MLflow run of the whole study."""

    name: str
    points: list[Point]
    folder: Path
    run_id: str | None = None
    bound_curve: list[tuple[float, float]] = field(default_factory=list)  # a frontier's (success, bound)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        curve = [{"success_probability": success, "bound": bound} for success, bound in self.bound_curve]
        return {"points": [point.to_dict() for point in self.points]} | (
            {"bound_curve": curve} if curve else {}
        )

    def _rows(self) -> list[list[str]]:
        results = [point.result for point in self.points if point.result]
        baselines = list(dict.fromkeys(name for result in results for name in result.baselines))
        measures = {result.value_name for result in results}
        measure = measures.pop() if len(measures) == 1 else "value"
        rows = [[*self.points[0].vary, measure, "success", "bound", "gap", "on device", *baselines]]
        for point in self.points:
            cells = ["failed"]
            if result := point.result:
                check = result.device
                error = f" ± {check.stderr:.6f}" if check and check.shots else ""
                cells = [_fixed(result.value), f"{result.success_probability:.6g}"]
                cells += [
                    _fixed(result.bound),
                    _fixed(result.gap),
                    _fixed(check.value if check else None) + error,
                ]
                cells += [_baseline(result.baselines.get(name)) for name in baselines]
            cells = [*map(as_text, point.vary.values()), *cells]
            rows.append(cells + [""] * (len(rows[0]) - len(cells)))
        return rows

    def _remarks(self) -> list[str]:
        places: dict[str, list[str]] = {}
        for point in self.points:
            for remark in point.result.notes if point.result else [f"Failed: {point.error}"]:
                places.setdefault(remark, []).append(label(point.vary))
        return [
            remark if len(where) == len(self.points) else f"{'; '.join(where)}: {remark}"
            for remark, where in places.items()
        ]

    def __repr__(self) -> str:
        if len(self.points) == 1 and self.points[0].result:
            return f"{label(self.points[0].vary)}\n{self.points[0].result!r}".lstrip("\n")
        return aligned(self._rows(), self._remarks())

    def _repr_html_(self) -> str:
        if len(self.points) == 1 and self.points[0].result:
            return self.points[0].result._repr_html_()
        return html_table(self._rows(), self._remarks())


def _fixed(number: float | None) -> str:
    return "-" if number is None else f"{number:.6f}"


def _baseline(score: Any) -> str:
    """With its own success probability, since the bound beside it holds at another."""
    if score is None or score.success_probability == 1:
        return _fixed(score and score.value)
    return f"{score.value:.6f} at {score.success_probability:.3g}"
