"""Networks and protocols as HTML, for a notebook and for a study's report."""

from __future__ import annotations

from functools import lru_cache
from html import escape

from penny_locc.drawing.canvas import image_bytes, image_html
from penny_locc.drawing.network_picture import network_figure
from penny_locc.drawing.network_text import link_rows, party_lines
from penny_locc.drawing.origin import network_of
from penny_locc.drawing.plan_picture import plan_canvas
from penny_locc.drawing.protocol_picture import protocol_figure
from penny_locc.drawing.protocol_text import lanes_text
from penny_locc.network import Network
from penny_locc.protocol.content import ProtocolContent
from penny_locc.tables import html_table

MAX_PICTURED_PARTIES = 200
MAX_OPEN_ROWS, MAX_TABLE_ROWS = 12, 500
MAX_PICTURED_STEPS = 120
MAX_DRAWN_STEPS = 2000
KEPT_PICTURES = 16  # a study shows the same ones in MLflow and in its report


def network_html(network: Network) -> str:
    """The picture, and a table of the links. A long table is folded away."""
    heading, *rows = link_rows(network)
    hidden = [f"… and {len(rows) - MAX_TABLE_ROWS:,} more rows."] if len(rows) > MAX_TABLE_ROWS else []
    if len(network.parties) > MAX_PICTURED_PARTIES:
        picture, remarks = f"<p>{escape(repr(network))}</p>", hidden
    else:
        picture = image_html(image_bytes(network_figure(network)), "The network")
        remarks = [*hidden, *party_lines(network)]
    table = html_table([heading, *rows[:MAX_TABLE_ROWS]] if rows else [], remarks)
    return picture + folded("Links and parties", table, is_open=len(rows) <= MAX_OPEN_ROWS)


def plan_html(protocol: ProtocolContent) -> str:
    """The picture of the plan, or nothing if the protocol has no network with links."""
    picture = plan_png(protocol)
    return "" if picture is None else image_html(picture, "The plan on the network")


def protocol_html(protocol: ProtocolContent) -> str:
    """The plan, and the circuit as a picture or else as text."""
    if (picture := circuit_png(protocol)) is not None:
        return plan_html(protocol) + image_html(picture, "The circuit")
    return plan_html(protocol) + folded("The circuit", f"<pre>{escape(circuit_text(protocol))}</pre>")


@lru_cache(KEPT_PICTURES)
def plan_png(protocol: ProtocolContent) -> bytes | None:
    network = network_of(protocol)
    if network is None or len(network.parties) > MAX_PICTURED_PARTIES:
        return None
    canvas = plan_canvas(protocol, network)
    return None if canvas is None else image_bytes(canvas.finished())


@lru_cache(KEPT_PICTURES)
def circuit_png(protocol: ProtocolContent) -> bytes | None:
    return image_bytes(protocol_figure(protocol)) if len(protocol.steps) <= MAX_PICTURED_STEPS else None


def circuit_text(protocol: ProtocolContent) -> str:
    if len(protocol.steps) > MAX_DRAWN_STEPS:
        return f"The circuit has {len(protocol.steps):,} steps. `penny-locc draw` shows it."
    return lanes_text(protocol)


def folded(title: str, body: str, is_open: bool = False) -> str:
    return f"<details{' open' if is_open else ''}><summary>{escape(title)}</summary>{body}</details>"
