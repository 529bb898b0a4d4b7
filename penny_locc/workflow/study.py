"""The points of an experiment. Prints as a table in a terminal and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from penny_locc.workflow.variables import as_text, label

if TYPE_CHECKING:
    from penny_locc.workflow.result import Result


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
                device = result.device.value if result.device else None
                known = {name: score.value for name, score in result.baselines.items()}
                cells = [_fixed(result.value), f"{result.success_probability:.6g}"]
                cells += map(_fixed, [result.bound, result.gap, device, *map(known.get, baselines)])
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
        return "\n".join([aligned(self._rows()), *self._remarks()])

    def _repr_html_(self) -> str:
        if len(self.points) == 1 and self.points[0].result:
            return self.points[0].result._repr_html_()
        rows = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in (("td" if k else "th", row) for k, row in enumerate(self._rows()))
        )
        return f"<table>{''.join(rows)}</table>" + "".join(
            f"<p>{html.escape(r)}</p>" for r in self._remarks()
        )


def _fixed(number: float | None) -> str:
    return "-" if number is None else f"{number:.6f}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
