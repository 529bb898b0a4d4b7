"""The files that sum up a study: JSON, a CSV table, plots and a page. Users' names stay text in all."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape

from penny_locc import drawing
from penny_locc.api import result_table
from penny_locc.api.result import Result
from penny_locc.drawing.canvas import image_bytes, image_html
from penny_locc.drawing.notebook import folded
from penny_locc.network import Network
from penny_locc.reading.messages import as_text
from penny_locc.reading.notes import collecting
from penny_locc.studies import plots
from penny_locc.studies.experiment import Experiment
from penny_locc.studies.study import Point, Study
from penny_locc.studies.variables import label
from penny_locc.tables import html_table
from penny_locc.tracking.artifacts import numbers, protocol_file
from penny_locc.tracking.content import PROTOCOL_FILE

RESULTS_VERSION = 1
PLOT_FILE, TRAINING_FILE, REPORT_FILE = "plot.png", "training.png", "report.html"
MAX_DETAILED_POINTS = 200
MAX_PICTURED_POINTS = 12
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 68rem; margin: 2rem auto;
  padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .2rem .9rem .2rem 0; text-align: left; border-bottom: 1px solid #dde2e8;
  white-space: nowrap }
pre { font: 13px/1.2 "DejaVu Sans Mono", Menlo, Consolas, monospace; background: #f5f7f9; padding: .8rem;
  overflow-x: auto }
details details { margin-left: 1rem }
summary { cursor: pointer; font-weight: 600; margin: .4rem 0 }
"""


def summary_files(study: Study, experiment: Experiment) -> dict[str, bytes]:
    saved = {"version": RESULTS_VERSION} | study.to_dict()
    files = {"results.json": json.dumps(saved, indent=1, allow_nan=False).encode() + b"\n"}
    files["results.csv"] = table(study).encode("utf-8-sig")  # the mark tells Excel that it is UTF-8
    names, plot = plots.varied(study), experiment.plot
    if experiment.jobs[0].frontier_points:
        # Its axes are not the sweep's, for which `log` may have been meant.
        files[PLOT_FILE] = image_bytes(plots.frontier_figure(study, "" if plot.x else plot.log or ""))
    elif names:
        x = plot.x if plot.x in names else names[0]
        files[PLOT_FILE] = image_bytes(plots.sweep_figure(study, str(x), plot.log or ""))
    elif (result := study.points[0].result) and not study.unfinished:
        files[PROTOCOL_FILE] = protocol_file(result.protocol)
    if (training := plots.training_figure(study)) is not None:
        files[TRAINING_FILE] = image_bytes(training)
    return files | {REPORT_FILE: "\n".join(_page(study, files)).encode()}


def table(study: Study) -> str:
    point_numbers = [numbers(point.result) if point.result else {} for point in study.points]
    columns = list(dict.fromkeys(name for named in point_numbers for name in named))
    last = ["value_name", "searches", "run_id", "protocol_file", "notes", "error"]
    varied = [f"vary.{name}" if name in (*columns, *last) else name for name in study.points[0].vary]
    rows: list[list[object]] = [[*varied, *columns, *last]]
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


def _cell(value: object) -> object:
    if value is None or type(value) in (int, float):
        return value
    # A spreadsheet would run these as formulas, also after a semicolon where that separates cells.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", as_text(value))


def _page(study: Study, files: Mapping[str, bytes]) -> Iterator[str]:
    title = escape(f"{study.name} (unfinished)" if study.unfinished else study.name)
    yield f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title>'
    yield f"<style>{_STYLE}</style>\n<h1>{title}</h1>"
    if PLOT_FILE in files:
        yield image_html(files[PLOT_FILE], "The value, the baselines and the bound")
    solved = [(point, point.result) for point in study.points if point.result]
    if len(study.points) > 1:
        yield html_table(study._rows(), study._remarks())
        yield "<h2>Points</h2>"
        yield from _folded_points(solved)
    else:
        yield from _details(solved[0][1], pictured=True)
    first, result = solved[0]
    yield f"<h2>Network{escape(f' at {label(first.vary)}' if first.vary else '')}</h2>"
    yield drawing.network_html(_network(result))
    if TRAINING_FILE in files:
        yield "<h2>Training</h2>" + image_html(files[TRAINING_FILE], "The value at each step of training")
    yield "</html>\n"


def _folded_points(solved: Sequence[tuple[Point, Result]]) -> Iterator[str]:
    """Points with the same plan share the pictures of the first of them."""
    if len(solved) > MAX_DETAILED_POINTS:
        yield f"<p>The first {MAX_DETAILED_POINTS}. All are saved in protocols/.</p>"
    pictured: dict[tuple[str, ...], str] = {}
    for number, (point, result) in enumerate(solved[:MAX_DETAILED_POINTS]):
        title, plan = label(point.vary), tuple(drawing.plan_lines(result.protocol))
        if len(pictured) < MAX_PICTURED_POINTS:
            pictured.setdefault(plan, title)
        parts = list(_details(result, pictured=pictured.get(plan) == title))
        if plan and pictured.get(plan, title) != title:
            parts.append(f"<p>The plan is the same as at {escape(pictured[plan])}, where it is drawn.</p>")
        parts.append(folded("Network", f"<pre>{escape(drawing.describe_network(_network(result)))}</pre>"))
        yield folded(title, "\n".join(parts), is_open=number == 0)


def _details(result: Result, pictured: bool) -> Iterator[str]:
    yield html_table(result_table.rows(result), result_table.remarks(result))
    if result.gap is not None:
        yield f"<p>Gap to the bound: {result.gap:.2g}.</p>"
    if pictured:
        yield drawing.plan_html(result.protocol)
        if (picture := drawing.circuit_png(result.protocol)) is not None:
            yield image_html(picture, "The circuit")
    yield folded("The circuit as text", f"<pre>{escape(drawing.circuit_text(result.protocol))}</pre>")
    if result.run_id:
        yield f"<p>MLflow run {result.run_id}</p>"


def _network(result: Result) -> Network:
    with collecting():  # they are among the notes already
        return Network.from_dict(result.protocol.origin["network"])
