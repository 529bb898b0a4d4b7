"""What a protocol consists of, apart from the ways to call, save and draw it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from penny_locc.protocol.steps import Step
from penny_locc.protocol.values import Value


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
