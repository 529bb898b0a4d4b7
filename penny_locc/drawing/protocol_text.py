"""A protocol as text, with a lane for each party."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from penny_locc.drawing.lanes import Cell, Lanes, arrange
from penny_locc.drawing.network_text import WIDTH, wrapped
from penny_locc.drawing.plan_text import plan_lines
from penny_locc.protocol.content import ProtocolContent

MAX_PAGES = 8  # for each lane


def draw_text(protocol: ProtocolContent, always_plan: bool = False) -> str:
    """The circuit. Among more than two parties that is hard to follow, so the plan comes first."""
    has_plan = always_plan or len((protocol.origin.get("network") or {}).get("parties", ())) > 2
    plan = [line for text in plan_lines(protocol) for line in wrapped(text)] if has_plan else []
    return "\n\n".join(filter(None, ["\n".join(plan), lanes_text(protocol)]))


def lanes_text(protocol: ProtocolContent) -> str:
    """Each party's qubits from left to right, the bits that it receives and sends, and the decision."""
    lanes = arrange(protocol)
    margin = max((len(wire) for wires in lanes.wires.values() for wire in wires), default=0) + 3
    widths: dict[int, int] = defaultdict(int)
    for cell in lanes.cells:
        widths[cell.column] = max(widths[cell.column], *(len(label) + 3 for label in cell.labels.values()))
    pages = _pages(widths, WIDTH - margin - len("─ out"))
    lines = []
    for party, wires in lanes.wires.items():
        lines += wrapped(f"{lanes.titles[party]}{_received(lanes, party)}")
        cells = [cell for cell in lanes.cells if cell.party == party]
        lines += _lane(wires, cells, pages, margin, lanes.outputs)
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


def _lane(
    wires: Sequence[str],
    cells: Sequence[Cell],
    pages: Sequence[dict[int, int]],
    margin: int,
    outputs: Sequence[str],
) -> Iterator[str]:
    busy = {cell.column for cell in cells}
    own = [page for page in pages if busy & page.keys()] or [{}]
    for number, page in enumerate(own[:MAX_PAGES]):
        if number:
            yield ""
        marks: dict[tuple[str, int], str] = {}
        for cell in (cell for cell in cells if cell.column in page):
            rows = [wires.index(wire) for wire in cell.labels]
            for wire in wires[min(rows) : max(rows) + 1]:
                marks[wire, cell.column] = cell.labels.get(wire, "┼")
            if len(rows) > 1:
                # Tells apart two gates that share a column.
                for row, hook in ((min(rows), "╭"), (max(rows), "╰")):
                    marks[wires[row], cell.column] = hook + marks[wires[row], cell.column]
                for wire in wires[min(rows) + 1 : max(rows)]:
                    marks[wire, cell.column] = "├" + cell.labels[wire] if wire in cell.labels else "│"
        for wire in wires:
            line = "".join(_slot(marks.get((wire, column), ""), width) for column, width in page.items())
            end = "─ …" if number + 1 < len(own) else "─ out" if wire in outputs else "─"
            yield f"  {wire}".ljust(margin) + line + end
    if len(own) > MAX_PAGES:
        hidden = sum(cell.column > max(own[MAX_PAGES - 1]) for cell in cells)
        yield f"  … and {hidden} more operations, which are not drawn; the saved protocol has them."


def _slot(mark: str, width: int) -> str:
    return ("─" + mark if mark[:1] in "╭╰├│" else "──" + mark).ljust(width, "─")


def _received(lanes: Lanes, party: str) -> str:
    bits = _grouped(
        (lanes.titles[m.bit.party], lanes.names[m.bit]) for m in lanes.messages if m.receiver == party
    )
    return "  receives " + "; ".join(f"{names} from {sender}" for sender, names in bits) if bits else ""


def _sent(lanes: Lanes, party: str) -> Iterator[str]:
    for relay, formula in lanes.relays.items():
        if relay.party == party:
            yield f"works out {lanes.names[relay]} = {formula}"
    bits = _grouped(
        (lanes.titles[m.receiver], lanes.names[m.bit]) for m in lanes.messages if m.bit.party == party
    )
    if bits:
        yield "sends " + "; ".join(f"{names} to {receiver}" for receiver, names in bits)


def _grouped(pairs: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    groups = defaultdict(list)
    for party, name in dict.fromkeys(pairs):
        groups[party].append(name)
    return [(party, ", ".join(sorted(names, key=lambda n: (len(n), n)))) for party, names in groups.items()]
