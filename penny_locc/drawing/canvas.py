"""A matplotlib figure measured in inches, which grows to hold what is drawn on it. Needs no display."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

INK, PALE, ACCENT, MESSAGE = "#22303c", "#e9eff5", "#2b6cb0", "#c05621"
MOST_PIXELS = 40e6
LONGEST_SIDE = 30_000


def text_width(text: str, size: float) -> float:
    return 0.61 * size / 72 * max(map(len, text.split("\n")))


class Canvas:
    def __init__(self) -> None:
        self._figure = Figure()
        self.axes = self._figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self._points: list[Any] = []

    def line(self, points: Sequence[Any], **style: Any) -> None:
        self.axes.plot(*np.transpose(points), zorder=2, **style)
        self._points.extend(points)

    def text(self, spot: Any, text: str, size: float, box: str = "", edge: str = INK, **style: Any) -> None:
        """Always literal: users' names may hold `$` or backslashes."""
        style = {"ha": "center", "va": "center", "color": INK, "zorder": 4, **style}
        x, y = spot
        if box:
            style["bbox"] = {"boxstyle": "round,pad=0.3", "facecolor": box, "edgecolor": edge, "lw": 0.8}
        self.axes.text(x, y, text, size=size, family="monospace", parse_math=False, usetex=False, **style)
        width, height = text_width(text, size), 1.25 * size / 72 * (text.count("\n") + 1)
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[style["ha"]]
        top = y + height * {"top": 0, "center": 0.5, "bottom": 1}[style["va"]]
        self._points += [(left, top), (left + width, top - height)]

    def caption(self, lines: Sequence[str]) -> None:
        left, bottom = np.min(self._points or [(0, 0)], axis=0)
        self.text((left, bottom - 0.25), "\n".join(lines), size=8, ha="left", va="top")

    def finished(self) -> Figure:
        low, high = np.min(self._points, axis=0) - 0.2, np.max(self._points, axis=0) + 0.2
        self.axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        size = high - low
        self._figure.set_size_inches(*size)
        self._figure.set_dpi(min(130, (MOST_PIXELS / size.prod()) ** 0.5, LONGEST_SIDE / size.max()))
        return self._figure


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None})
    return stream.getvalue()
