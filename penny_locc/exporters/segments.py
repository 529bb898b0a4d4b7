"""Cut a program into segments: stretches that one party runs without waiting for a message or a link."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from penny_locc.backends.programs.program import Draw, Prepare, Program, reads_of
from penny_locc.compiler.messages import owner
from penny_locc.exporters.layout import Item, bits_made, in_causal_order
from penny_locc.protocol.values import Bit, ReceivedBit, Value, bits_in, walk


@dataclass(frozen=True)
class Segment:
    party: str
    items: list[Item]
    takes: list[Bit]
    gives: list[Bit]


def values_of(program: Program) -> list[Value]:
    return walk([*reads_of(program.steps), *program.accept, *program.observed])


def segments(program: Program, parties: Sequence[str], late: Sequence[Prepare]) -> list[Segment | Prepare]:
    """With the `late` links between them. The draws and the other links come before all of them."""
    known: set[Bit] = {bit for draw in program.draws for bit in draw.bits}
    derived = [value for value in values_of(program) if isinstance(value, ReceivedBit)]
    queues: dict[str, deque[Item]] = {party: deque() for party in parties}
    parts: list[Segment | Prepare] = []
    for item in in_causal_order(program.steps, derived):
        if isinstance(item, Prepare):
            parts += [*_schedule(queues, known), item] if item in late else []
        elif not isinstance(item, Draw):
            queues[item.party if isinstance(item, ReceivedBit) else owner(item.wires[0])].append(item)
    return [*parts, *_schedule(queues, known)]


def _needs(item: Item) -> list[Bit]:
    return bits_in(item.inputs if isinstance(item, ReceivedBit) else item.reads)


def _schedule(queues: dict[str, deque[Item]], known: set[Bit]) -> list[Segment]:
    """A party that can finish goes first, so that none is cut into more segments than it has to be."""
    scheduled = []
    while waiting := [party for party, queue in queues.items() if queue]:
        reach = {party: _runnable(queues[party], known) for party in waiting}
        finishing = [party for party in waiting if reach[party] == len(queues[party])]
        movers = finishing or [next(party for party in waiting if reach[party])]
        for party in movers:
            scheduled.append(_segment(party, [queues[party].popleft() for _ in range(reach[party])]))
            known.update(scheduled[-1].gives)
    return scheduled


def _segment(party: str, items: list[Item]) -> Segment:
    gives = [bit for item in items for bit in bits_made(item)]
    takes = dict.fromkeys(bit for item in items for bit in _needs(item) if bit not in gives)
    return Segment(party, items, list(takes), gives)


def _runnable(queue: deque[Item], known: set[Bit]) -> int:
    made: set[Bit] = set()
    for count, item in enumerate(queue):
        if any(bit not in known and bit not in made for bit in _needs(item)):
            return count
        made.update(bits_made(item))
    return len(queue)
