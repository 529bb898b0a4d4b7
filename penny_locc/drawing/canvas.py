"""A matplotlib figure measured in inches, which grows to hold what is drawn on it. Needs no display."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure

INK, PALE, ACCENT, MESSAGE = "#22303c", "#e9eff5", "#2b6cb0", "#c05621"
FADED = "#c5ccd3"
DPI = 130
MAX_PIXELS = 40e6
MAX_SIDE_PIXELS = 30_000
POINTS_PER_INCH, CSS_PIXELS_PER_INCH = 72, 96
LETTER_WIDTH, LINE_HEIGHT = 0.61, 1.25  # of the monospace font, in units of its size

Spot: TypeAlias = np.ndarray | tuple[float, float]


def text_width(text: str, size: float) -> float:
    return LETTER_WIDTH * size / POINTS_PER_INCH * max(map(len, text.split("\n")))


def text_height(text: str, size: float) -> float:
    return LINE_HEIGHT * size / POINTS_PER_INCH * (text.count("\n") + 1)


class Canvas:
    def __init__(self) -> None:
        self._figure = Figure()
        self.axes = self._figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self._points: list[tuple[float, float]] = []

    def line(self, points: Sequence[Spot], **style: Any) -> None:
        spots = [(x, y) for x, y in points]
        self.axes.plot(*np.transpose(spots), **style)
        self._points += spots

    def text(self, spot: Spot, text: str, size: float, box: str = "", edge: str = INK, **style: Any) -> None:
        """Always literal: users' names may hold `$` or backslashes."""
        style = {"ha": "center", "va": "center", "color": INK, "zorder": 4, **style}
        x, y = spot
        if box:
            style["bbox"] = {"boxstyle": "round,pad=0.3", "facecolor": box, "edgecolor": edge, "lw": 0.8}
        self.axes.text(x, y, text, size=size, family="monospace", parse_math=False, usetex=False, **style)
        width, height = text_width(text, size), text_height(text, size)
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[style["ha"]]
        top = y + height * {"top": 0, "center": 0.5, "bottom": 1}[style["va"]]
        self._points += [(left, top), (left + width, top - height)]

    @property
    def width(self) -> float:
        return float(np.ptp(self._points, axis=0)[0])

    @property
    def bottom(self) -> float:
        return min((y for _, y in self._points), default=0.0)

    def caption(self, lines: Sequence[str], size: float = 8) -> None:
        left, bottom = np.min(self._points or [(0, 0)], axis=0)
        self.text((left, bottom - 0.25), "\n".join(lines), size=size, ha="left", va="top")

    def finished(self) -> Figure:
        low, high = np.min(self._points, axis=0) - 0.2, np.max(self._points, axis=0) + 0.2
        self.axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        size = high - low
        self._figure.set_size_inches(*size)
        self._figure.set_dpi(min(DPI, (MAX_PIXELS / size.prod()) ** 0.5, MAX_SIDE_PIXELS / size.max()))
        return self._figure


def image_bytes(figure: Figure, kind: str = "png") -> bytes:
    stream = io.BytesIO()
    # A Canvas has fitted its resolution to its size.
    dpi = DPI if figure.get_layout_engine() else figure.dpi
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        metadata = {"Software": None} if kind == "png" else None
        figure.savefig(stream, format=kind, dpi=dpi, bbox_inches="tight", metadata=metadata)
    return stream.getvalue()


def image_html(png: bytes, description: str) -> str:
    """At its natural size where there is room."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    width = round(int.from_bytes(png[16:20]) * CSS_PIXELS_PER_INCH / DPI)  # from the PNG's header
    style = f"width: {width}px; max-width: 100%"
    return f'<p><img alt="{html.escape(description)}" style="{style}" src="{source}"></p>'
