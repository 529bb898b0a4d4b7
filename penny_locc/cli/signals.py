"""Ctrl-C and SIGTERM end a command in good order, or by force if it is stuck in compiled code."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType

from penny_locc.cli import watchdog

INTERRUPTED = 130
NOTICE_SECONDS = 20.0  # for Python to get to a signal, which it cannot while compiled code runs
FINISH_SECONDS = 120.0  # from then on, to save the best protocol so far


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Either signal raises KeyboardInterrupt. A second one ends the process at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with ExitStack() as exits:
        pipe = exits.enter_context(_watched()) if os.name == "posix" else None
        latest = -watchdog.REPEAT_SECONDS

        def interrupt(number: int, frame: FrameType | None) -> None:
            nonlocal latest
            if time.monotonic() - latest < watchdog.REPEAT_SECONDS:
                return
            latest = time.monotonic()
            if pipe is not None:
                with suppress(OSError):
                    os.write(pipe, watchdog.NOTICED)
            raise KeyboardInterrupt

        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                exits.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


@contextmanager
def _watched() -> Iterator[int]:
    """Python's handler in C writes each signal to the watchdog, whatever holds the interpreter's lock."""
    limits = map(str, (os.getpid(), NOTICE_SECONDS, FINISH_SECONDS))
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", watchdog.__file__, *limits],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # so that Ctrl-C does not reach it
    )
    assert process.stdin and process.stdout
    pipe, orders = process.stdin.fileno(), process.stdout

    def leave_when_told() -> None:
        if os.read(orders.fileno(), 1):
            os._exit(INTERRUPTED)

    listener = threading.Thread(target=leave_when_told, daemon=True)
    listener.start()
    os.set_blocking(pipe, False)
    earlier = signal.set_wakeup_fd(pipe)
    try:
        yield pipe
    finally:
        signal.set_wakeup_fd(earlier)
        process.kill()
        listener.join()
        process.communicate()
