"""The bits that cross between parties, and the names by which drawings and exports know them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from penny_locc.network import Network
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import Gate, Measure, Step, owner
from penny_locc.protocol.storage import value_names
from penny_locc.protocol.values import Bit, ReceivedBit, Value, bits_in, walk


@dataclass(frozen=True)
class Message:
    bit: Bit
    receiver: str


def messages(steps: Iterable[Step], decision: Sequence[Value], judge: str) -> list[Message]:
    """Each bit that a party reads and another holds, once for each reader."""
    readings = [(owner(step.wires[0]), value) for step in steps for value in step.reads]
    readings = list(dict.fromkeys([*readings, *((judge, value) for value in decision)]))
    held = [node for node in walk(value for _, value in readings) if isinstance(node, ReceivedBit)]
    crossings = (
        Message(bit, reader)
        for reader, value in [*((relay.party, relay.source) for relay in held), *readings]
        for bit in bits_in([value])
        if bit.party != reader
    )
    return list(dict.fromkeys(crossings))


def bit_names(protocol: ProtocolContent, steps: list[Gate | Measure]) -> dict[Value, str]:
    """The names in the saved protocol, but a party's copy of its own bit has that bit's name."""
    names = value_names(protocol, steps)
    for value in names:
        if isinstance(value, ReceivedBit) and isinstance(value.source, Bit) and not value.is_message:
            names[value] = names[value.source]
    return names


def relays(names: dict[Value, str]) -> list[ReceivedBit]:
    """The bits that a party works out or passes on, each after those that it needs."""
    return [
        value for value in names if isinstance(value, ReceivedBit) and names[value] != names[value.source]
    ]


def decision_values(protocol: ProtocolContent) -> list[Value]:
    return [*protocol.accept, *([] if protocol.guess is None else [protocol.guess])]


def judge_of(protocol: ProtocolContent, network: Network) -> str:
    """The party that works out those values: by default the network's last."""
    return network.party(protocol.judge or network.parties[-1]).name
