"""Progress on a terminal and elsewhere, and signals."""

import io
import os
import signal
import time

import pytest
from rich.console import Console

from penny_locc.cli import terminal
from penny_locc.reading.notes import ProgressLine
from tests.studies.helpers import start

WORKING = """\
import hashlib, sys, time
from penny_locc.cli import signals
signals.NOTICE_SECONDS = {notice}
with signals.stopping_on_signals():
    try:
        print(flush=True)
        {work}
    except KeyboardInterrupt:
        print("saving", flush=True)
        {saving}
        sys.exit(7)
"""
STUCK = "hashlib.pbkdf2_hmac('sha1', b'', b'', 2**31 - 1)"
posix = pytest.mark.skipif(os.name != "posix", reason="signals as on POSIX")


def test_a_terminal_gets_a_bar_with_the_best_value_and_names_stay_text():
    screen = io.StringIO()
    with terminal.progress_bar(Console(file=screen, force_terminal=True, force_interactive=True)) as show:
        show(ProgressLine("[/x] annealing", 0.4, 0.976970))
        show("[bold] moved")
    assert all(
        text in screen.getvalue() for text in ("40%", "best 0.976970", "[/x] annealing", "[bold] moved")
    )


def test_a_log_gets_few_lines_and_every_notice(capfd):
    with terminal.working() as show:
        for step in range(1000):
            show(ProgressLine("annealing", step / 1000, 0.9))
        show("moved")
    assert capfd.readouterr() == ("", "  0% best 0.900000 (annealing)\nmoved\n")


def ended(process, *signals):
    with process:
        try:
            process.stdout.readline()
            time.sleep(0.3)  # for it to enter the compiled code
            for number in signals:
                process.send_signal(number)
            return process.wait(60)
        finally:
            process.kill()


@posix
def test_a_signal_that_comes_twice_at_once_lets_the_command_save_its_work():
    code = WORKING.format(notice=30, work="time.sleep(99)", saving="time.sleep(0.5)")
    assert ended(start(code=code), signal.SIGTERM, signal.SIGTERM) == 7


@posix
@pytest.mark.parametrize(
    ("work", "status"),
    [(STUCK, 130), ("sum(range(10**13))", -9)],
    ids=["without the interpreter's lock", "holding it"],
)
def test_a_command_that_is_stuck_in_compiled_code_still_stops(work, status):
    assert ended(start(code=WORKING.format(notice=0.2, work=work, saving="")), signal.SIGTERM) == status


@posix
def test_a_second_signal_stops_at_once():
    with start(code=WORKING.format(notice=30, work="time.sleep(99)", saving=STUCK)) as process:
        process.stdout.readline()
        process.terminate()
        assert process.stdout.readline() == "saving\n"
        time.sleep(1.5)
        process.terminate()
        assert process.wait(60) == 130 and "Stopped by force" in process.stderr.read()
