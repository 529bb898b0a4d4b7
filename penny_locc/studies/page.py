"""The report: one page that needs no other file, with the picture first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from penny_locc import drawing
from penny_locc.api import result_table
from penny_locc.api.result import Result
from penny_locc.drawing.canvas import image_html
from penny_locc.drawing.notebook import folded
from penny_locc.network import Network
from penny_locc.reading.notes import collecting
from penny_locc.studies.budget_chart import budget_html
from penny_locc.studies.study import Point, Study, headline
from penny_locc.studies.variables import label
from penny_locc.tables import html_remarks, html_table

MAX_DETAILED_POINTS = 200
MAX_PICTURED_POINTS = 12
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 80rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { font-size: 1.25rem; margin: 2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 2px solid #dde2e8 }
h3 { font-size: 1rem; margin: 1.2rem 0 .4rem }
p { margin: .4rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto;
  margin: .6rem 0 }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; border-bottom: 1px solid #dde2e8; white-space: pre }
pre { font: 13px/1.2 "DejaVu Sans Mono", Menlo, Consolas, monospace; background: #f5f7f9; padding: .8rem;
  overflow-x: auto }
details details { margin-left: 1rem }
summary { cursor: pointer; font-weight: 600; margin: .4rem 0 }
.found { font-size: 1.2rem; font-weight: 600 }
"""
Section = tuple[str, str]  # its heading and its HTML; one without the latter is left out


class Pictures(NamedTuple):
    plot: bytes | None
    delivery: bytes | None
    training: bytes | None


def page(study: Study, pictures: Pictures) -> str:
    title = escape(f"{study.name} (unfinished)" if study.unfinished else study.name)
    solved = [(point, point.result) for point in study.points if point.result]
    first, result = solved[0]
    lead = _image(pictures.plot, "The value, the baselines and the bound")
    if len(study.points) > 1:
        opening = [("Results", html_table(study._rows(), study._remarks()))]
        details = [("Points", "\n".join(_folded_points(solved)))]
    else:
        opening, drawings = [("Result", _answer(first, result))], _drawings(result, pictured=True)
        if not lead:
            opening.insert(0, drawings.pop(0))
        details = [*drawings, ("Search", _account(result))]
    where = label(first.vary | first.tuned | (first._members[0].vary if first._members else {}))
    sections = [
        *opening,
        ("Delivery time", _image(pictures.delivery, "The probability of a delivery by each time")),
        ("Error budget", "" if study.unfinished else budget_html([point for point, _ in solved])),
        *details,
        (f"Network at {where}" if where else "Network", drawing.network_html(_network(result))),
        ("Training", _image(pictures.training, "The value at each step of training")),
    ]
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title>\n'
        f"<style>{_STYLE}</style>\n<h1>{title}</h1>\n{lead}\n{_headed(sections, 'h2')}\n</html>\n"
    )


def _headed(sections: Sequence[Section], tag: str) -> str:
    return "\n".join(f"<{tag}>{escape(heading)}</{tag}>\n{body}" for heading, body in sections if body)


def _image(picture: bytes | None, text: str) -> str:
    return "" if picture is None else image_html(picture, text)


def _folded_points(solved: Sequence[tuple[Point, Result]]) -> Iterator[str]:
    """Points with the same plan share the pictures of the first of them."""
    if len(solved) > MAX_DETAILED_POINTS:
        yield f"<p>The first {MAX_DETAILED_POINTS}. All are saved in protocols/.</p>"
    pictured: dict[tuple[str, ...], str] = {}
    for number, (point, result) in enumerate(solved[:MAX_DETAILED_POINTS]):
        title, plan = label(point.vary), tuple(drawing.plan_lines(result.protocol))
        if len(pictured) < MAX_PICTURED_POINTS:
            pictured.setdefault(plan, title)
        drawings = dict(_drawings(result, pictured=pictured.get(plan) == title))
        if plan and pictured.get(plan, title) != title:
            drawings["Plan"] = (
                f"<p>The plan is the same as at {escape(pictured[plan])}, where it is drawn.</p>"
            )
        parts = [
            _answer(point, result),
            _headed([*drawings.items(), ("Search", _account(result))], "h3"),
            folded("Network", f"<pre>{escape(drawing.describe_network(_network(result)))}</pre>"),
        ]
        yield folded(title, "\n".join(parts), is_open=number == 0)


def _answer(point: Point, result: Result) -> str:
    has_gap = result.gap is not None and not result.optimal
    remarks = [
        *result_table.verdict(result),
        *([f"Gap to the bound: {result.gap:.2g}."] if has_gap else []),
        *result.notes,
        *result_table.other_figures(result),
        *result_table.alternatives(result),
        *result_table.costs(result),
    ]
    lead = f'<p class="found">{escape(headline(point))}</p>' if point.tuned else ""
    return lead + html_table(result_table.rows(result), remarks)


def _drawings(result: Result, pictured: bool) -> list[Section]:
    """The plan, if there is one, and the circuit. The picture of a plan holds its text."""
    protocol = result.protocol
    plan = (pictured and drawing.plan_html(protocol)) or html_remarks(drawing.plan_lines(protocol))
    circuit = _image(drawing.circuit_png(protocol), "The circuit") if pictured else ""
    circuit += folded("The circuit as text", f"<pre>{escape(drawing.circuit_text(protocol))}</pre>")
    return [*([("Plan", plan)] if plan else []), ("Circuit", circuit)]


def _account(result: Result) -> str:
    return html_remarks([*result.searches, *([f"MLflow run {result.run_id}"] if result.run_id else [])])


def _network(result: Result) -> Network:
    with collecting():  # they are among the notes already
        return Network.from_dict(result.protocol.origin["network"])
