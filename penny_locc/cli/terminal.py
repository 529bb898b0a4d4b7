"""What a command writes while it works. All of it goes to standard error."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from penny_locc.cli.signals import stopping_on_signals
from penny_locc.errors import LoccWarning
from penny_locc.reading.notes import ProgressLine, Say

QUIET_SECONDS = 15  # between two lines of progress, where there is no terminal


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def working() -> Iterator[Say]:
    """Gives the callback for progress. Standard output is kept for the answer."""
    with stopping_on_signals(), _plain_warnings(), _output_to_stderr():
        console = Console(stderr=True)
        if not (sys.stderr.isatty() and console.is_interactive):
            yield _plain_lines()
            return
        with progress_bar(console) as show:
            yield show


def _plain_lines() -> Say:
    latest = None

    def show(text: str) -> None:
        nonlocal latest
        if isinstance(text, ProgressLine):
            if latest is not None and time.monotonic() - latest < QUIET_SECONDS:
                return
            latest = time.monotonic()
            text = " ".join(filter(None, [f"{text.fraction:4.0%}", _best(text), f"({text})"]))
        say(text)

    return show


@contextmanager
def progress_bar(console: Console) -> Iterator[Say]:
    """It appears with the first line of progress, and other lines are printed above it."""
    bar = Progress(
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[best]}", style="bold"),
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=console,
        transient=True,
        expand=True,
        refresh_per_second=4,
    )
    task = bar.add_task("", total=1, best="")

    def show(text: str) -> None:
        if not isinstance(text, ProgressLine):
            console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
            return
        # A full bar would stop its clock, while the bound and the check are still to come.
        bar.update(task, description=text, completed=min(text.fraction, 0.99), best=_best(text))
        bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def _best(line: ProgressLine) -> str:
    return "" if line.best is None else f"best {line.best:#.6g}"


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Also what compiled code and child processes write."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Ours come once each, without a place in the code."""
    usual, shown = warnings.formatwarning, set()

    def show(message: Warning | str, category: type[Warning], file: str, line: int, *_: object) -> None:
        if not issubclass(category, LoccWarning):
            say(usual(message, category, file, line).rstrip())
        elif str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", LoccWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
