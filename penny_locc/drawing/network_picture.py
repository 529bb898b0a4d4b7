"""Paint a network's graph. One unit is one inch."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from matplotlib.figure import Figure

from penny_locc.drawing.canvas import ACCENT, INK, PALE, Canvas, text_height, text_width
from penny_locc.drawing.layout import spots_of
from penny_locc.drawing.network_text import HERALDS, channels_text, hardware_words, link_groups
from penny_locc.network import Network

MAX_ROOMY_PARTIES = 12  # a larger network is drawn closer, and says once what all its parts share
MAX_LABELLED_LINKS = 120
MAX_NAME_LETTERS = 24
LABEL_WIDTH, LABEL_SIZE = 22, 7.5  # letters, points
LABEL_SHARES = (0.5, 0.4, 0.6, 0.3, 0.7, 0.22, 0.78)  # of the way along a line, the best first
NOTE_LINE, PADDING = 0.16, 0.04
CAPTION_WIDTH = 80  # letters, unless the graph is wider


class GraphPainter:
    def __init__(self, network: Network, spacing: float, note_room: tuple[float, float] = (0, 0)) -> None:
        """`spacing` is a typical link's length, and `note_room` what is kept free for words by each party."""
        self.canvas = Canvas()
        self._names = {party: _clipped(network.label(party)) for party in network.parties}
        self._size = 10 if len(network.parties) <= MAX_ROOMY_PARTIES else 9
        widths = [text_width(name, self._size) for name in self._names.values()]
        room = max(float(np.percentile(widths, 85)), note_room[0]) + 0.25, note_room[1] + 0.45
        self.spots = spots_of(network, max(spacing, spacing / 2 + np.percentile(widths, 85)), room)
        self._taken = [
            (self.spots[party], _half_size(name, self._size)) for party, name in self._names.items()
        ]

    def link(self, ends: Sequence[str], colour: str, width: float, layer: float = 2) -> None:
        """A source for three or more parties is a diamond."""
        style = {"color": colour, "linewidth": width, "zorder": layer}
        if len(ends) == 2:
            self.canvas.line([self.spots[end] for end in ends], **style)
            return
        for end in ends:
            self.canvas.line([self.spots[frozenset(ends)], self.spots[end]], **style)
        self.canvas.line([self.spots[frozenset(ends)]], marker="D", markersize=9, **style)

    def link_label(self, ends: Sequence[str], text: str, colour: str = INK) -> None:
        if len(ends) > 2:
            spot = self.spots[frozenset(ends)] - (0, NOTE_LINE + text_height(text, LABEL_SIZE) / 2)
        else:
            a, b = (self.spots[end] for end in ends)
            spot = self.free_spot([a + share * (b - a) for share in LABEL_SHARES], text)
        self.canvas.text(spot, text, LABEL_SIZE, "white", "white", color=colour)

    def free_spot(self, choices: Sequence[np.ndarray], text: str) -> np.ndarray:
        """The first at which the text covers the least of the parties and of other labels."""
        half = _half_size(text, LABEL_SIZE)
        centres, halves = (np.array(column) for column in zip(*self._taken, strict=True))
        covered = [(halves + half - abs(centres - spot)).clip(0).prod(axis=1).sum() for spot in choices]
        self._taken.append((choices[int(np.argmin(covered))], half))
        return self._taken[-1][0]

    def party(self, party: str, box: str = PALE, edge: str = INK, colour: str = INK) -> None:
        self.canvas.text(self.spots[party], self._names[party], self._size, box, edge, color=colour, zorder=5)

    def note(self, party: str, text: str, line: int = 0, colour: str = INK) -> None:
        spot = self.spots[party] - (0, NOTE_LINE * (line + 1))
        self.canvas.text(
            spot, text, LABEL_SIZE, "white", "white", va="top", color=colour, zorder=4 - line / 100
        )
        half = _half_size(text, LABEL_SIZE)
        self._taken.append((spot - (0, half[1]), half))

    def captioned(self, caption: Sequence[str]) -> Canvas:
        size = min(max(8, self.canvas.width), 14)  # a wide picture is shown smaller
        width = max(CAPTION_WIDTH, int(self.canvas.width / text_width("x", size)))
        wrap = textwrap.TextWrapper(width, subsequent_indent="   ", break_on_hyphens=False).wrap
        self.canvas.caption([line for text in caption for line in wrap(text)], size)
        return self.canvas


def network_figure(network: Network) -> Figure:
    """The graph, with each link's state, fidelity and herald probability, and each party's hardware."""
    roomy = len(network.parties) <= MAX_ROOMY_PARTIES
    labels, hardware, caption = _words(network, roomy)
    if roomy:
        painter = GraphPainter(network, 2.2)
    elif any(labels.values()):
        painter = GraphPainter(network, 1.5, (1.4, 0.45))
    else:
        painter = GraphPainter(network, 1.0)
    for party, words in hardware.items():
        painter.party(party)
        if words:
            painter.note(party, _wrapped(words))
    for ends, text in labels.items():
        painter.link(ends, ACCENT, 1.6)
        if text:
            painter.link_label(ends, text)
    caption.append(textwrap.shorten(channels_text(network), 5 * CAPTION_WIDTH))
    return painter.captioned(caption).finished()


def _words(
    network: Network, roomy: bool
) -> tuple[dict[tuple[str, ...], str], dict[str, list[str]], list[str]]:
    """The links' labels, the parties' hardware, and the caption, which takes what there is no room for."""
    links = link_groups(network, digits=6 if roomy else 3)
    hardware = {party: hardware_words(network, party) for party in network.parties}
    caption = []
    if not roomy:
        caption += _take_shared("link", list(chain.from_iterable(links.values())))
        caption += _take_shared("party", list(hardware.values()))
    labels = {ends: _wrapped(chain.from_iterable(kinds)) for ends, kinds in links.items()}
    if not roomy and any(HERALDS in text for text in labels.values()):
        labels = {ends: text.replace(HERALDS, "h=") for ends, text in labels.items()}
        caption.append("h is a link's herald probability.")
    if len(labels) > MAX_LABELLED_LINKS and any(labels.values()):
        labels = dict.fromkeys(labels, "")
        caption.append("The links differ. `penny-locc draw` lists them.")
    return labels, hardware, caption


def _half_size(text: str, size: float) -> np.ndarray:
    return np.array([text_width(text, size), text_height(text, size)]) / 2 + PADDING


def _take_shared(noun: str, descriptions: Sequence[list[str]]) -> list[str]:
    """Remove the words that all descriptions have. Returns the line that says them once, if there are any."""
    first = descriptions[0] if descriptions else []
    shared = [word for word in first if all(word in other for other in descriptions)]
    for words in descriptions:
        words[:] = [word for word in words if word not in shared]
    return [f"every {noun}: {', '.join(shared)}"] if shared else []


def _wrapped(words: Iterable[str]) -> str:
    return "\n".join(line for word in words for line in textwrap.wrap(word, LABEL_WIDTH))


def _clipped(name: str) -> str:
    return name if len(name) <= MAX_NAME_LETTERS else name[: MAX_NAME_LETTERS - 1] + "…"
