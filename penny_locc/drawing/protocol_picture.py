"""Paint a protocol's lanes. One unit is one inch."""

from __future__ import annotations

from collections import defaultdict

from matplotlib.figure import Figure

from penny_locc.drawing.canvas import INK, MESSAGE, PALE, Canvas, text_width
from penny_locc.drawing.lanes import CONTROL, Lanes, lanes_of
from penny_locc.drawing.network_text import wrapped
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.values import Value, bits_in

ROW = 0.36
GAP = 0.2
SIZE = 8
DOTTED = {"color": MESSAGE, "linewidth": 0.6, "linestyle": ":"}  # what carries bits
MAX_DRAWN_COLUMNS = 60


def protocol_figure(protocol: ProtocolContent, above: Canvas | None = None) -> Figure:
    """A lane for each party, with an arrow for each message. They go beneath what `above` shows."""
    lanes = lanes_of(protocol)
    painter = _Painter(lanes, above or Canvas())
    painter.paint_lanes()
    painter.paint_cells()
    painter.paint_messages()
    hidden = len(lanes.cells) - len(painter.cells)
    notes = [f"{hidden} later operations and their messages are not drawn."] if hidden else []
    notes += lanes.decision
    for relay, formula in lanes.relays.items():
        notes.append(f"{lanes.titles[relay.party]} works out {lanes.names[relay]} = {formula}")
    notes += lanes.legend
    painter.canvas.caption([line for note in notes for line in wrapped(note)])
    return painter.canvas.finished()


class _Painter:
    """Below its qubits each party has a classical line. Messages are arrows between those lines."""

    def __init__(self, lanes: Lanes, canvas: Canvas) -> None:
        self.canvas, self._lanes = canvas, lanes
        self.cells = [cell for cell in lanes.cells if cell.column < MAX_DRAWN_COLUMNS]
        self._wire_y: dict[str, float] = {}
        self._line_y: dict[str, float] = {}
        y = canvas.bottom - 2 * ROW
        for party, wires in lanes.wires.items():
            for wire in wires:
                self._wire_y[wire], y = y, y - ROW
            self._line_y[party], y = y, y - ROW - GAP
        self._hops = self._gather_hops()
        widths: dict[int, float] = defaultdict(float)
        for cell in self.cells:
            widest = max(text_width(label, SIZE) for label in cell.labels.values())
            widths[cell.column] = max(widths[cell.column], widest)
        self._column_x: dict[int, float] = {}
        self._hop_x: dict[tuple[int, str, str], float] = {}
        x = 0.15
        for column in range(len(widths) + 1):
            x += self._place_hops(column, x)
            self._column_x[column], x = x + widths[column] / 2 + 0.15, x + widths[column] + 0.3
        self._right = x

    def _ready_columns(self) -> dict[Value, int]:
        """The column before which each bit is known."""
        ready: dict[Value, int] = {cell.makes: cell.column + 1 for cell in self.cells if cell.makes}
        for value in self._lanes.names:
            if value.inputs and all(source in ready for source in value.inputs):
                ready[value] = max(ready[source] for source in value.inputs)
        return ready

    def _due_columns(self, ready: dict[Value, int]) -> dict[tuple[Value, str], int]:
        """The first column in which a party needs a bit. One that only the judge reads is due at the end."""
        end = 1 + max((cell.column for cell in self.cells), default=-1)
        readers = [(cell.reads, cell.party, cell.column) for cell in self.cells]
        for relay in self._lanes.relays:
            if relay in ready:
                readers.append((tuple(bits_in([relay.source])), relay.party, ready[relay]))
        due: dict[tuple[Value, str], int] = defaultdict(lambda: end)
        for bits, party, column in readers:
            for bit in bits:
                due[bit, party] = min(due[bit, party], column)
        return due

    def _gather_hops(self) -> dict[tuple[int, str, str], list[str]]:
        """The bits of each arrow, by the column before which they are known, the sender and the receiver."""
        ready = self._ready_columns()
        due = self._due_columns(ready)
        pending: dict[tuple[str, str], list[Value]] = defaultdict(list)
        for message in self._lanes.messages:
            if message.bit in ready:
                pending[message.bit.party, message.receiver].append(message.bit)
        hops = {}
        for (sender, receiver), bits in pending.items():
            while bits:
                # Bits that are all known before the first of them is needed share an arrow.
                deadline = min(due[bit, receiver] for bit in bits)
                now = {self._lanes.names[bit]: ready[bit] for bit in bits if ready[bit] <= deadline}
                bits = [bit for bit in bits if ready[bit] > deadline]
                hops[max(now.values()), sender, receiver] = sorted(now, key=lambda name: (len(name), name))
        return hops

    def _place_hops(self, column: int, left: float) -> float:
        """Side by side, in the order in which their bits can be known. Returns the room taken."""
        hops = [hop for hop in self._hops if hop[0] == column]
        order = {name: k for k, name in enumerate(self._lanes.names.values())}
        x = left
        for hop in sorted(hops, key=lambda hop: max(order[name] for name in self._hops[hop])):
            self._hop_x[hop] = x + 0.05
            x += 0.16
        return x - left + max((text_width(" ".join(self._hops[hop]), 7) for hop in hops), default=0)

    def paint_lanes(self) -> None:
        canvas = self.canvas
        margin = 0.2 + max((text_width(wire, 7) for wire in self._wire_y), default=0)
        for party, wires in self._lanes.wires.items():
            bottom = self._line_y[party]
            top = bottom + ROW * len(wires)
            span = [-margin, self._right + 0.4]
            canvas.axes.fill_between(span, bottom - ROW / 2, top + 0.6 * ROW, color=PALE, linewidth=0)
            title = self._lanes.titles[party]
            canvas.text((-margin - 0.1, (top + bottom) / 2), title, size=10, ha="right", weight="bold")
            canvas.line([(0, bottom), (self._right + 0.3, bottom)], **DOTTED)
            for wire in wires:
                y = self._wire_y[wire]
                canvas.line([(0, y), (self._right, y)], color=INK, linewidth=0.8)
                canvas.text((-0.08, y), wire, size=7, ha="right")
                if wire in self._lanes.outputs:
                    canvas.text((self._right + 0.05, y), "out", size=SIZE, ha="left")

    def paint_cells(self) -> None:
        for cell in self.cells:
            x, heights = self._column_x[cell.column], [self._wire_y[wire] for wire in cell.labels]
            self.canvas.line([(x, min(heights)), (x, max(heights))], color=INK, linewidth=1.2)
            is_classical = bool(cell.reads) or cell.makes is not None
            for y, label in zip(heights, cell.labels.values(), strict=True):
                if label == CONTROL:
                    self.canvas.line([(x, y)], color=INK, marker="o", markersize=5)
                else:
                    self.canvas.text((x, y), label, SIZE, box="white", edge=MESSAGE if is_classical else INK)
            if is_classical:
                self.canvas.line([(x, min(heights)), (x, self._line_y[cell.party])], **DOTTED)

    def paint_messages(self) -> None:
        labelled: set[tuple[int, str, str]] = set()
        for hop, names in self._hops.items():
            column, sender, receiver = hop
            x, start, end = self._hop_x[hop], self._line_y[sender], self._line_y[receiver]
            arrow = {"arrowstyle": "-|>", "color": MESSAGE, "shrinkA": 0, "shrinkB": 0}
            self.canvas.axes.annotate("", (x, end), (x, start), arrowprops=arrow, zorder=3)
            self.canvas.line([(x, start)], color=MESSAGE, marker="o", markersize=3)
            text = " ".join(names)
            if (column, sender, text) not in labelled:
                # A sender's labels are stacked, as its arrows stand close together.
                y = start + 0.09 - 0.17 * sum(key[:2] == (column, sender) for key in labelled)
                labelled.add((column, sender, text))
                self.canvas.text((x + 0.05, y), text, size=7, ha="left", color=MESSAGE)
