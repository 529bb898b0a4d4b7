"""The files that sum up a study: JSON, a CSV table, plots and a page. Users' names stay text in all."""

from __future__ import annotations

import base64
import csv
import io
import json
import re
from collections.abc import Iterator
from html import escape
from typing import Any

from penny_locc.drawing.canvas import image_bytes as png
from penny_locc.drawing.network_picture import network_figure
from penny_locc.drawing.network_text import describe_network
from penny_locc.network import Network
from penny_locc.reading.messages import as_text
from penny_locc.reading.notes import collecting
from penny_locc.studies import plots
from penny_locc.studies.study import Study
from penny_locc.studies.variables import label
from penny_locc.tracking.artifacts import circuit_text, figures, protocol_file

RESULTS_VERSION = 1
MOST_PICTURED_PARTIES = 60
MOST_DETAILED_POINTS = 200
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 68rem; margin: 2rem auto;
  padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .2rem .9rem .2rem 0; text-align: left; border-bottom: 1px solid #dde2e8;
  white-space: nowrap }
pre { font: 13px/1.2 "DejaVu Sans Mono", Menlo, Consolas, monospace; background: #f5f7f9; padding: .8rem;
  overflow-x: auto }
img { max-width: min(100%, 54rem); max-height: 40rem }
summary { cursor: pointer; font-weight: 600; margin: .4rem 0 }
"""


def summary_files(study: Study, x: str | None, frontier: bool) -> dict[str, bytes]:
    saved = {"version": RESULTS_VERSION} | study.to_dict()
    files = {"results.json": json.dumps(saved, indent=1, allow_nan=False).encode() + b"\n"}
    files["results.csv"] = table(study).encode("utf-8-sig")  # the mark tells Excel that it is UTF-8
    names = plots.varied(study)
    if frontier:
        files["plot.png"] = png(plots.frontier_figure(study))
    elif names:
        files["plot.png"] = png(plots.sweep_figure(study, x if x in names else names[0]))
    elif study.points[0].result:
        files["protocol.json"] = protocol_file(study.points[0].result.protocol)
    if (training := plots.training_figure(study)) is not None:
        files["training.png"] = png(training)
    page = "\n".join(_page(study, files))
    return files | {"report.html": page.encode()}


def table(study: Study) -> str:
    found = [figures(point.result) if point.result else {} for point in study.points]
    columns = list(dict.fromkeys(name for numbers in found for name in numbers))
    last = ["run_id", "protocol_file", "notes", "error"]
    varied = [f"vary.{name}" if name in (*columns, *last) else name for name in study.points[0].vary]
    rows: list[list[Any]] = [[*varied, *columns, *last]]
    for point, numbers in zip(study.points, found, strict=True):
        path = point.path.relative_to(study.folder).as_posix() if point.path else None
        run_id, notes = (point.result.run_id, " ".join(point.result.notes)) if point.result else (None, None)
        rows.append([*point.vary.values(), *map(numbers.get, columns), run_id, path, notes, point.error])
    stream = io.StringIO()
    csv.writer(stream).writerows([_cell(value) for value in row] for row in rows)
    return stream.getvalue()


def _cell(value: Any) -> Any:
    if value is None or type(value) in (int, float):
        return value
    # A spreadsheet would run these as formulas, also after a semicolon where that separates cells.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", as_text(value))


def _page(study: Study, files: dict[str, bytes]) -> Iterator[str]:

    yield f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(study.name)}</title>'
    yield f"<style>{_STYLE}</style>\n<h1>{escape(study.name)}</h1>"
    if "plot.png" in files:
        yield _image(files["plot.png"], "The value, the baselines and the bound")
    yield study._repr_html_()
    solved = [(point.vary, point.result) for point in study.points if point.result][:MOST_DETAILED_POINTS]
    with collecting():  # they are among the notes already
        networks = [Network.from_dict(result.protocol.origin["network"]) for _, result in solved]
    if len(study.points) == 1 and (gap := solved[0][1].gap) is not None:
        yield f"<p>Gap to the bound: {gap:.2g}.</p>"
    yield f"<h2>Network{escape(f' at {label(solved[0][0])}' if solved[0][0] else '')}</h2>"
    if len(networks[0].parties) <= MOST_PICTURED_PARTIES:
        yield _image(png(network_figure(networks[0])), "The network")
    if "training.png" in files:
        yield "<h2>Training</h2>" + _image(files["training.png"], "The value at each step of training")
    yield "<h2>Circuits</h2>"
    if len(study.points) > MOST_DETAILED_POINTS:
        yield f"<p>The first {MOST_DETAILED_POINTS}. All are saved in protocols/.</p>"
    for k, ((vary, result), network) in enumerate(zip(solved, networks, strict=True)):
        title = escape(label(vary) or result.protocol.name)
        yield f"<details{'' if k else ' open'}><summary>{title}</summary>"
        yield f"<pre>{escape(describe_network(network))}</pre>"
        yield result._repr_html_() if len(study.points) > 1 else ""
        yield f"<pre>{escape(circuit_text(result.protocol))}</pre>"
        yield f"<p>MLflow run {result.run_id}</p></details>" if result.run_id else "</details>"
    yield "</html>\n"


def _image(content: bytes, description: str) -> str:
    return (
        f'<p><img alt="{description}" src="data:image/png;base64,{base64.b64encode(content).decode()}"></p>'
    )
