"""What a protocol consists of, apart from the ways to call, save and draw it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from penny_locc.errors import InputError
from penny_locc.protocol.steps import Step
from penny_locc.protocol.values import Coin, Outcome, Value, coins_in


@dataclass(frozen=True)
class StageMark:
    """A stage in time: the measurements of `outcomes`, with all that they depend on.

    With no outcomes it is the last stage. `cutoff` is the seconds that an input waits for the others.
    """

    outcomes: tuple[Outcome, ...]
    cutoff: float | None = None


def checked_cutoff(cutoff: object) -> float | None:
    if cutoff is None:
        return None
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not 0 <= float(cutoff) < math.inf:
        raise InputError(f"A stage's cutoff is a number of seconds, 0 or more, or None; got {cutoff!r}.")
    return float(cutoff)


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
    # Stages that are marked, beside those that follow from the accept conditions. They matter only in time.
    stages: tuple[StageMark, ...] = ()


def read_values(protocol: ProtocolContent) -> list[Value]:
    """The values that its steps, its accept rule and its guess read."""
    guess = [] if protocol.guess is None else [protocol.guess]
    return [*(value for step in protocol.steps for value in step.reads), *protocol.accept, *guess]


def coins(protocol: ProtocolContent) -> list[Coin]:
    """Its shared coins, in the order in which they are first read."""
    return coins_in(read_values(protocol))
