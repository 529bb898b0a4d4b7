"""A small process that ends a command which does not stop on a signal. It imports nothing of ours.

It reads signal numbers on standard input. A byte on standard output tells the command to exit, and a
command that cannot even do that is killed.
"""

import os
import select
import signal
import sys
import time

NOTICED = b"\0"  # from the command, once Python has got to the signal
REPEAT_SECONDS = 1.0  # signals this close are one: `timeout` sends to the process and to its group
EXIT_SECONDS = 2.0
SHOW_CURSOR = "\x1b[?25h"


def watch(command: int, notice_seconds: float, finish_seconds: float) -> None:
    first = deadline = None
    while select.select([0], [], [], None if deadline is None else max(deadline - time.monotonic(), 0))[0]:
        byte, now = os.read(0, 1), time.monotonic()
        if not byte:
            return
        if byte == NOTICED:
            deadline = now + finish_seconds
        elif byte[0] in (signal.SIGINT, signal.SIGTERM):
            if first is None:
                first, deadline = now, now + notice_seconds
                _say("Stopping. Press Ctrl-C again to stop at once, and lose the point in hand.")
            elif now - first > REPEAT_SECONDS:
                break
    _say("Stopped by force. The same command resumes from the points that are finished.")
    os.write(1, b"x")
    time.sleep(EXIT_SECONDS)
    if os.getppid() == command:
        os.kill(command, signal.SIGKILL)


def _say(text: str) -> None:
    try:
        os.write(2, (f"\r\x1b[K{SHOW_CURSOR}{text}\n" if os.isatty(2) else f"{text}\n").encode())
    except OSError:  # a closed terminal is no reason to let the command run on
        return


if __name__ == "__main__":
    watch(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
