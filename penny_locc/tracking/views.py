"""Views of MLflow's page of runs, in the form in which its own "Share" button saves them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

VIEW_KEY = "penny_locc"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"
MAX_LINES = 16  # in one chart; the state must also fit into a tag
MAX_COLUMNS, COLUMN_PIXELS = 12, 170
# A sweep's curve has its series after a space.
_COMPARED = [re.compile(f"{name}( .*)?") for name in ("value", "bound", r"baseline\.\S+\.value")]


def chart_view(run: str, metrics: Collection[str], value_name: str) -> dict[str, Any] | None:
    """A sweep's value, bound and baselines in one chart. None if its parent run has no such curves."""
    if not (lines := _compared(metrics)[:MAX_LINES]):
        return None
    x = next((name for name in metrics if name.startswith("vary.")), None)
    chart = {
        **{"uuid": "comparison", "type": "LINE", "metricSectionId": "section"},
        **{"isGenerated": False, "deleted": False, "displayPoints": True, "lineSmoothness": 0},
        **{"metricKey": lines[0], "selectedMetricKeys": lines, "yAxisKey": "metric", "scaleType": "linear"},
        **{
            "xAxisKey": "metric" if x else "step",
            "selectedXAxisMetricKey": x or "",
            "useGlobalXaxisKey": False,
        },
        **{"xAxisScaleType": "linear", "range": {}, "yAxisExpressions": []},
    }
    section = {
        "uuid": "section",
        "name": f"{value_name}: value, bound and baselines",
        "display": True,
        "deleted": False,
    }
    section |= {"isGenerated": False, "isReordered": True, "columns": 1, "cardHeight": 460}
    return {
        "searchFilter": f"attributes.run_id = '{run}'",
        "runListHidden": True,
        "isAccordionReordered": True,
        "compareRunSections": [section],
        "compareRunCharts": [chart],
    }


def table_view(metrics: Collection[str]) -> dict[str, Any]:
    """A row of numbers for each run."""
    value, *others = _compared({"value", "bound", *metrics})
    tuned = [name for name in metrics if name.startswith("tuned.")]
    columns = [f"metrics.`{name}`" for name in [*tuned, value, "success_probability", *others][:MAX_COLUMNS]]
    return {
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": dict.fromkeys(columns, COLUMN_PIXELS),
    }


def _compared(metrics: Collection[str]) -> Sequence[str]:
    return [name for pattern in _COMPARED for name in sorted(metrics) if pattern.fullmatch(name)]
