"""A protocol as text, with a lane for each party."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from penny_locc.drawing.lanes import Cell, Lanes, lanes_of
from penny_locc.drawing.network_text import WIDTH, wrapped
from penny_locc.drawing.plan_text import plan_lines
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.values import Value

MAX_PAGES_PER_LANE = 8


def draw_text(protocol: ProtocolContent, always_plan: bool = False) -> str:
    """The circuit. Among more than two parties that is hard to follow, so the plan comes first."""
    has_plan = always_plan or len((protocol.origin.get("network") or {}).get("parties", ())) > 2
    plan = [line for text in plan_lines(protocol) for line in wrapped(text)] if has_plan else []
    return "\n\n".join(filter(None, ["\n".join(plan), lanes_text(protocol)]))


def lanes_text(protocol: ProtocolContent) -> str:
    """Each party's qubits from left to right, the bits that it receives and sends, and the decision."""
    lanes = lanes_of(protocol)
    margin = max((len(wire) for wires in lanes.wires.values() for wire in wires), default=0) + 3
    widths: dict[int, int] = defaultdict(int)
    for cell in lanes.cells:
        widths[cell.column] = max(widths[cell.column], *(len(label) + 3 for label in cell.labels.values()))
    pages = _pages(widths, WIDTH - margin - len("─ out"))
    lines = []
    for party in lanes.wires:
        lines += wrapped(f"{lanes.titles[party]}{_received(lanes, party)}")
        lines += _lane(lanes, party, pages, margin)
        for line in _sent(lanes, party):
            lines += wrapped(line, indent=2)
    closing = [line for text in (*lanes.decision, *lanes.legend) for line in wrapped(text)]
    return "\n".join([*(lines or ["The protocol does nothing."]), *([""] if closing else []), *closing])


def _pages(widths: dict[int, int], room: int) -> list[dict[int, int]]:
    """The columns and their widths, in groups that fit on a line."""
    pages: list[dict[int, int]] = [{}]
    for column in sorted(widths):
        if pages[-1] and sum(pages[-1].values()) + widths[column] > room:
            pages.append({})
        pages[-1][column] = widths[column]
    return pages


def _lane(lanes: Lanes, party: str, pages: Sequence[dict[int, int]], margin: int) -> Iterator[str]:
    wires, cells = lanes.wires[party], lanes.cells_of(party)
    marks = {(wire, cell.column): mark for cell in cells for wire, mark in _marks(cell, wires).items()}
    busy = {cell.column for cell in cells}
    used_pages = [page for page in pages if busy & page.keys()] or [{}]
    for number, page in enumerate(used_pages[:MAX_PAGES_PER_LANE], 1):
        if number > 1:
            yield ""
        for wire in wires:
            line = "".join(_slot(marks.get((wire, column), ""), width) for column, width in page.items())
            end = "─ out" if wire in lanes.outputs else "─"
            yield f"  {wire}".ljust(margin) + line + ("─ …" if number < len(used_pages) else end)
    if hidden_pages := used_pages[MAX_PAGES_PER_LANE:]:
        hidden = sum(cell.column >= min(hidden_pages[0]) for cell in cells)
        yield f"  … and {hidden} more operations, which are not drawn; the saved protocol has them."


def _marks(cell: Cell, wires: Sequence[str]) -> dict[str, str]:
    """What each row that it spans shows. Hooks tell apart two gates that share a column."""
    rows = [wires.index(wire) for wire in cell.labels]
    if len(rows) == 1:
        return cell.labels
    top, *between, bottom = wires[min(rows) : max(rows) + 1]
    marks = {wire: "├" + cell.labels[wire] if wire in cell.labels else "│" for wire in between}
    return marks | {top: "╭" + cell.labels[top], bottom: "╰" + cell.labels[bottom]}


def _slot(mark: str, width: int) -> str:
    return ("─" + mark if mark[:1] in "╭╰├│" else "──" + mark).ljust(width, "─")


def _received(lanes: Lanes, party: str) -> str:
    bits = _grouped(lanes, "from", [(m.bit.party, m.bit) for m in lanes.messages if m.receiver == party])
    return f"  receives {bits}" if bits else ""


def _sent(lanes: Lanes, party: str) -> Iterator[str]:
    for relay, formula in lanes.relays.items():
        if relay.party == party:
            yield f"works out {lanes.names[relay]} = {formula}"
    if bits := _grouped(lanes, "to", [(m.receiver, m.bit) for m in lanes.messages if m.bit.party == party]):
        yield f"sends {bits}"


def _grouped(lanes: Lanes, preposition: str, bits: Iterable[tuple[str, Value]]) -> str:
    """As in `m0, m1 to bob; m2 to carol`, from each bit with its other party."""
    groups = defaultdict(set)
    for party, bit in bits:
        groups[lanes.titles[party]].add(lanes.names[bit])
    return "; ".join(
        f"{', '.join(sorted(names, key=lambda name: (len(name), name)))} {preposition} {title}"
        for title, names in groups.items()
    )
