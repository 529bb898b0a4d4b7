"""The files that sum up a study: JSON, a CSV table, plots and a page. Users' names stay text in all."""

from __future__ import annotations

import csv
import io
import json
import re

from penny_locc.drawing.canvas import image_bytes
from penny_locc.reading.messages import as_text
from penny_locc.studies import plots
from penny_locc.studies.experiment import Experiment
from penny_locc.studies.page import Pictures, page
from penny_locc.studies.study import Point, Study
from penny_locc.studies.variables import varied
from penny_locc.tracking.artifacts import numbers, protocol_file
from penny_locc.tracking.content import PROTOCOL_FILE

RESULTS_VERSION = 1
PLOT_FILE, TRAINING_FILE, DELIVERY_FILE, REPORT_FILE = (
    "plot.png",
    "training.png",
    "delivery.png",
    "report.html",
)


def summary_files(study: Study, experiment: Experiment) -> dict[str, bytes]:
    saved = {"version": RESULTS_VERSION} | study.to_dict()
    files = {"results.json": json.dumps(saved, indent=1, allow_nan=False).encode() + b"\n"}
    files["results.csv"] = table(study).encode("utf-8-sig")  # the mark tells Excel that it is UTF-8
    names, plot = varied([point.vary for point in study.points]), experiment.plot
    if experiment.jobs[0].frontier_points:
        # Its axes are not the sweep's, for which `log` may have been meant.
        files[PLOT_FILE] = image_bytes(plots.frontier_figure(study, "" if plot.x else plot.log or ""))
    elif names:
        x = plot.x if plot.x in names else names[0]
        files[PLOT_FILE] = image_bytes(plots.sweep_figure(study, str(x), plot.log or ""))
    elif (result := study.points[0].result) and not study.unfinished:
        files[PROTOCOL_FILE] = protocol_file(result.protocol)
        if study.points[0].trials and (asked := experiment.jobs[0].asked):
            files[PLOT_FILE] = image_bytes(plots.trials_figure(study.points[0], asked.question))
    figures = {
        TRAINING_FILE: plots.training_figure(study),
        DELIVERY_FILE: plots.delivery_figure(study.points),
    }
    files |= {name: image_bytes(figure) for name, figure in figures.items() if figure is not None}
    pictures = Pictures(*map(files.get, (PLOT_FILE, DELIVERY_FILE, TRAINING_FILE)))
    return files | {REPORT_FILE: page(study, pictures).encode()}


def table(study: Study) -> str:
    point_numbers = list(map(_numbers, study.points))
    columns = list(dict.fromkeys(name for named in point_numbers for name in named))
    last = ["value_name", "searches", "run_id", "protocol_file", "notes", "error"]
    names = [f"vary.{name}" if name in (*columns, *last) else name for name in study.points[0].vary]
    rows: list[list[object]] = [[*names, *columns, *last]]
    for point, named in zip(study.points, point_numbers, strict=True):
        words = dict.fromkeys(last) | {"error": point.error}
        if (result := point.result) and point.path:
            words |= {"value_name": result.value_name, "searches": " ".join(result.searches)}
            words |= {"run_id": result.run_id, "notes": " ".join(result.notes)}
            words["protocol_file"] = point.path.relative_to(study.folder).as_posix()
        rows.append([*point.vary.values(), *map(named.get, columns), *words.values()])
    stream = io.StringIO()
    csv.writer(stream).writerows([_cell(value) for value in row] for row in rows)
    return stream.getvalue()


def _numbers(point: Point) -> dict[str, float | None]:
    tuned = {f"tuned.{name}": number for name, number in point.tuned.items()}
    return numbers(point.result) | tuned if point.result else {}


def _cell(value: object) -> object:
    if value is None or type(value) in (int, float):
        return value
    # A spreadsheet would run these as formulas, also after a semicolon where that separates cells.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", as_text(value))
