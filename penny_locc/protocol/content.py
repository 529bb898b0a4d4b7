"""What a protocol consists of, apart from the ways to call, save and draw it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from penny_locc.protocol.steps import Step
from penny_locc.protocol.values import Coin, Value, coins_in


@dataclass(frozen=True, eq=False, repr=False)
class ProtocolContent:
    name: str
    steps: tuple[Step, ...]
    accept: tuple[Value, ...] = ()
    outputs: tuple[str, ...] = ()
    guess: Value | None = None
    judge: str | None = None
    # The network and task that it was made for, as their files would give them.
    origin: dict[str, Any] = field(default_factory=dict)
    # For some parties, the order in which their qubits take the places of the memory.
    places: dict[str, tuple[int, ...]] = field(default_factory=dict)


def read_values(protocol: ProtocolContent) -> list[Value]:
    """The values that its steps, its accept rule and its guess read."""
    guess = [] if protocol.guess is None else [protocol.guess]
    return [*(value for step in protocol.steps for value in step.reads), *protocol.accept, *guess]


def coins(protocol: ProtocolContent) -> list[Coin]:
    """Its shared coins, in the order in which they are first read."""
    return coins_in(read_values(protocol))
