"""A named protocol that is written step by step, and need not be recorded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from penny_locc.protocol.protocol import Protocol


@dataclass(frozen=True)
class Prebuilt:
    """A quantum function that can also give its steps directly, which is quicker than recording them."""

    build: Callable[[], Protocol]

    def __call__(self) -> object:
        return self.build()()
