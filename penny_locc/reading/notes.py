"""Keep the warnings of a piece of work, so that they can be stored with its result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from penny_locc.errors import LoccWarning

Say = Callable[[str], None]


def ignore(_: str) -> None:
    pass


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Collect each LoccWarning once. Other warnings go their usual way."""
    notes: list[str] = []
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if not issubclass(category, LoccWarning):
            usual(message, category, *args, **kwargs)
        elif str(message) not in notes:
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", LoccWarning)
        warnings.showwarning = show
        yield notes


class ProgressLine(str):
    """A line for a `progress` callback. A progress bar also reads the share done and the best value."""

    fraction: float
    best: float | None

    def __new__(cls, text: str, fraction: float = 0.0, best: float | None = None) -> ProgressLine:
        line = super().__new__(cls, text)
        line.fraction, line.best = fraction, best
        return line
