"""Cut a noisy circuit into turns: stretches that one party runs without waiting for a message."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from penny_locc.backends.purification import Purifier
from penny_locc.compiler.circuit import Circuit
from penny_locc.exporters.layout import Item, in_causal_order
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Bit, Outcome, ReceivedBit, Value, bits_in, parity, walk


@dataclass(frozen=True)
class Turn:
    party: str
    items: list[Item]
    takes: list[Bit]
    gives: list[Bit]


class Turns:
    """Channels become unitaries on extra wires, and a bit's error becomes a coin that is added to it."""

    def __init__(self, circuit: Circuit) -> None:
        self.coins: dict[Bit, float] = {}
        noisy = self._with_coins(circuit)
        self.accept = [noisy[value] for value in circuit.accept]
        self.guess = noisy[circuit.observed[0]] if circuit.observed else None
        steps = [
            replace(step, flip=0.0)
            if isinstance(step, Measure)
            else step.reading([noisy[v] for v in step.reads])
            for step in circuit.steps
        ]
        purifier = Purifier(mixed=False, given=noisy.values())
        self.steps = list(plain_steps(purifier.program((), steps, (), (), ()).steps))
        owners = {wire: circuit.network.owner(wire) for wire in circuit.network.wires()}
        # What touches no party's qubit prepares the environment, and can come first.
        self.environment = [s for s in self.steps if isinstance(s, Gate) and not owners.keys() & set(s.wires)]
        own = [step for step in self.steps if owners.keys() & set(step.wires)]
        self.values = walk(
            [*(v for step in own for v in step.reads), *self.accept, *filter(None, [self.guess])]
        )
        queues: dict[str, deque[Item]] = {party: deque() for party in circuit.network.parties}
        for item in in_causal_order(own, [value for value in self.values if isinstance(value, ReceivedBit)]):
            queues[item.party if isinstance(item, ReceivedBit) else owners[item.wires[-1]]].append(item)
        self.turns = _schedule(queues, set(self.coins))

    def _with_coins(self, circuit: Circuit) -> dict[Value, Value]:
        readout: dict[Value, float] = {s.outcome: s.flip for s in circuit.steps if isinstance(s, Measure)}
        noisy: dict[Value, Value] = {}
        for value in circuit.values():
            inputs = [noisy[source] for source in value.inputs]
            if isinstance(value, Outcome):
                noisy[value] = self._flipped(value, value.party, readout[value])
            elif isinstance(value, ReceivedBit) and value.is_message:
                noisy[value] = self._flipped(inputs[0], value.party, value.flip)
            else:
                noisy[value] = value.with_inputs(inputs)
        return noisy

    def _flipped(self, bit: Value, party: str, chance: float) -> Value:
        if not chance:
            return bit
        coin = Outcome(party)
        self.coins[coin] = chance
        return ReceivedBit(parity([bit, coin]), party)


def _needs(item: Item) -> list[Bit]:
    return bits_in(item.inputs if isinstance(item, ReceivedBit) else item.reads)


def _made(item: Any) -> list[Bit]:
    return [item] if isinstance(item, ReceivedBit) else [item.outcome] if isinstance(item, Measure) else []


def _schedule(queues: dict[str, deque[Item]], known: set[Bit]) -> list[Turn]:
    """A party that can finish goes first, so that none is cut into more turns than it has to be."""
    turns = []
    while waiting := [party for party, queue in queues.items() if queue]:
        reach = {party: _runnable(queues[party], known) for party in waiting}
        finishing = [party for party in waiting if reach[party] == len(queues[party])]
        movers = finishing or [next(party for party in waiting if reach[party])]
        for party in movers:
            items = [queues[party].popleft() for _ in range(reach[party])]
            gives = [bit for item in items for bit in _made(item)]
            takes = dict.fromkeys(bit for item in items for bit in _needs(item) if bit not in gives)
            turns.append(Turn(party, items, list(takes), gives))
            known.update(gives)
    return turns


def _runnable(queue: deque[Item], known: set[Bit]) -> int:
    own: set[Bit] = set()
    for count, item in enumerate(queue):
        if any(bit not in known and bit not in own for bit in _needs(item)):
            return count
        own.update(_made(item))
    return len(queue)
