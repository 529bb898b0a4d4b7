"""Paint a protocol's plan on its network."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from penny_locc.drawing.canvas import ACCENT, FADED, INK, MESSAGE, Canvas, text_width
from penny_locc.drawing.network_picture import (
    LABEL_SHARES,
    LABEL_SIZE,
    MAX_ROOMY_PARTIES,
    NOTE_LINE,
    GraphPainter,
)
from penny_locc.drawing.origin import network_of
from penny_locc.drawing.plan_text import describe_plan, numbered_groups
from penny_locc.drawing.timed_plan import time_lines
from penny_locc.network import Network
from penny_locc.plan.finding import find_plan
from penny_locc.plan.stages import Plan
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import owner

DISTILLED, FUSED, UNUSED_TEXT = "#00795a", "#7a5195", "#8b96a1"
COLOURS = {"swap": MESSAGE, "fuse": FUSED, "distil": DISTILLED, "check": DISTILLED, "fuse and check": FUSED}
MAX_LINES_IN_A_MARK = 4
# Of the arc between two parties who distil: a share of its length, inches, and inches from other parties.
ARC_BULGE, MAX_BULGE, CLEARANCE = 0.16, 0.6, 0.25
ARC_POINTS = 41
KEY = "Numbers in brackets are these lines. Pale links are not spent."

Marks = dict[str, list[int]]  # the lines of the plan in which each verb occurs


def plan_canvas(protocol: ProtocolContent, network: Network | None = None) -> Canvas | None:
    """The spent links in blue, with the numbers of the plan's lines where they happen. None without links."""
    if (network := network_of(protocol, network)) is None:
        return None
    plan = find_plan(protocol, network)
    if not (lines := describe_plan(plan, protocol)):
        return None
    at_parties, on_pairs = _marks(plan)
    texts = [_mark(verb, numbers) for marks in at_parties.values() for verb, numbers in marks.items()]
    widest = max((text_width(text, LABEL_SIZE) for text in texts), default=0)
    room = widest, NOTE_LINE * max(map(len, at_parties.values()), default=0)
    painter = GraphPainter(network, 1.7 if len(network.parties) <= MAX_ROOMY_PARTIES else 1.15, room)
    _paint_parties(painter, plan, set(map(owner, protocol.outputs)), at_parties)
    _paint_links(painter, plan, on_pairs)
    lines += [KEY] if plan.stages else []
    return painter.captioned([*lines, *time_lines(protocol, network)])


def _paint_parties(painter: GraphPainter, plan: Plan, holders: set[str], marks: dict[str, Marks]) -> None:
    active = {party for index in plan.spent for party in plan.network.links[index].parties}
    for party in plan.network.parties:
        if party in holders:
            painter.party(party, ACCENT, ACCENT, "white")
        elif party in active:
            painter.party(party)
        else:
            painter.party(party, "white", FADED, UNUSED_TEXT)
        for line, (verb, numbers) in enumerate(marks.get(party, {}).items()):
            painter.note(party, _mark(verb, numbers), line, COLOURS.get(verb, INK))


def _paint_links(painter: GraphPainter, plan: Plan, on_pairs: dict[frozenset[str], list[int]]) -> None:
    """A distillation is marked on its link, or else on an arc."""
    network = plan.network
    links = [link for link in network.links if not link.is_input]
    available = Counter(frozenset(link.parties) for link in links)
    spent = Counter(frozenset(network.links[index].parties) for index in plan.spent)
    alike = len(set(spent.values())) == 1  # the caption then says it
    for ends, parties in {frozenset(link.parties): link.parties for link in links}.items():
        if not spent[ends]:
            painter.link(parties, FADED, 1, layer=1)
            continue
        painter.link(parties, ACCENT, 2.6)
        words = [f"{spent[ends]} of {available[ends]}"] if available[ends] > 1 and not alike else []
        distilled = on_pairs.pop(ends, None)
        if distilled:
            words.append(_mark("distil", distilled))
        if words:
            painter.link_label(parties, "\n".join(words), DISTILLED if distilled else ACCENT)
    for ends, numbers in on_pairs.items():
        _arc(painter, sorted(ends, key=network.parties.index), _mark("distil", numbers))


def _marks(plan: Plan) -> tuple[dict[str, Marks], dict[frozenset[str], list[int]]]:
    """What happens at each party, and the distillations between two."""
    at_parties: dict[str, Marks] = defaultdict(lambda: defaultdict(list))
    on_pairs: dict[frozenset[str], list[int]] = defaultdict(list)
    for number, group in enumerate(numbered_groups(plan), 1):
        for stage in group:
            if stage.kind == "distil" and len(stage.qubits) == 2:
                on_pairs[frozenset(stage.qubits)].append(number)
                continue
            for verb, party in stage.sites:
                at_parties[party][verb].append(number)
    return at_parties, on_pairs


def _mark(verb: str, numbers: Sequence[int]) -> str:
    distinct = [str(number) for number in dict.fromkeys(numbers)]
    if len(distinct) > MAX_LINES_IN_A_MARK:
        distinct[1:-1] = ["…"]
    return f"{verb} ({','.join(distinct)})"


def _arc(painter: GraphPainter, ends: Sequence[str], text: str) -> None:
    """For a pair that swaps have made. It bulges to the side on which it passes fewer parties."""
    a, b = (painter.spots[end] for end in ends)
    length = float(np.linalg.norm(b - a))
    normal = np.array([a[1] - b[1], b[0] - a[0]]) / length
    bulge = min(ARC_BULGE * length, MAX_BULGE) * (normal if normal[1] >= 0 else -normal)
    shares = np.linspace(0, 1, ARC_POINTS)[:, None]
    curves = [a + shares * (b - a) + 4 * shares * (1 - shares) * side * bulge for side in (1, -0.4, -1)]
    others = np.array([spot for node, spot in painter.spots.items() if node not in ends])
    curve = max(curves, key=lambda arc: min(CLEARANCE, np.linalg.norm(arc[:, None] - others, axis=2).min()))
    painter.canvas.line(list(curve), color=DISTILLED, linewidth=1.1, linestyle="--")
    spot = painter.free_spot([curve[round(share * (ARC_POINTS - 1))] for share in LABEL_SHARES], text)
    painter.canvas.text(spot, text, LABEL_SIZE, box="white", edge=DISTILLED, color=DISTILLED)
