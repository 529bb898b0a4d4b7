"""Send a paid job once, wait for it, and keep it until the run that needs it is complete."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

KEPT_SECONDS = 7 * 24 * 3600  # older results say too little about the device today
# With these the request may have arrived. Any other ConnectionError means that no connection was made.
_CUT_OFF = (BrokenPipeError, ConnectionAbortedError, ConnectionResetError)
_STOPPED = "\nstopped"  # after the id in a job's note


class JobError(RuntimeError):
    """A paid job gave no result. The text is ours, so it holds no credentials."""


class UnreachedError(JobError):
    """The job may yet give one."""


class Fate(Enum):
    """Why a job gave no result."""

    UNKNOWN = "could not be reached"
    NEVER_RAN = "failed without running"
    FAILED = "failed"
    CANCELLED = "was cancelled"
    CAPPED = "reached its max_execution_time"


class Vendor(ABC):
    """One device's jobs, which have `result()` and `cancel()`. `name` is the same in every process.

    What is kept in memory lives as long as `owner`. If `is_real`, it is also noted on disk.
    """

    name: str
    owner: object
    is_real: bool
    at_once = 1  # how many jobs may wait in its queue together

    @abstractmethod
    def job_id(self, job: Any) -> str: ...

    @abstractmethod
    def job(self, job_id: str) -> Any:
        """One that an earlier process sent."""

    @abstractmethod
    def fate(self, job: Any, error: Exception) -> Fate:
        """`error` is what asking for its result raised."""

    def result(self, job: Any) -> Any:
        return job.result()

    def is_stopping(self, result: Any) -> bool:
        """Whether the result lacks a part that must not be sent again unasked."""
        return False

    def cancel(self, job: Any) -> bool:
        """Whether it is now certain to give no result."""
        return job.cancel() is not False


_KEPT: WeakKeyDictionary[object, dict[str, Any]] = WeakKeyDictionary()


@dataclass
class SentJob:
    """`was_stopped` if a run has ended at it or tried to cancel it. The next run may send what it lacks."""

    job: Any
    job_id: str
    result: Any = None
    was_stopped: bool = False


@dataclass(frozen=True)
class Order:
    """A job that is wanted. `submit` sends it."""

    content: object
    submit: Callable[[], Any]


class _Entry:
    """The place of one thing that is kept: in memory, and as a note on disk where that can be written."""

    def __init__(self, owner: object, content: object, on_disk: bool) -> None:
        self.key = hashlib.sha256(repr(content).encode()).hexdigest()
        self.memory = _KEPT.setdefault(owner, {})
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self.path = Path(cache, "penny_locc", "jobs", self.key) if on_disk else None

    def note(self) -> str:
        with contextlib.suppress(OSError):
            if self.path and time.time() - self.path.stat().st_mtime < KEPT_SECONDS:
                return self.path.read_text("utf-8")
        return ""

    def keep(self, thing: object, note: str = "") -> None:
        self.memory[self.key] = thing
        with contextlib.suppress(OSError):
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.write_text(note, "utf-8")

    def erase_note(self) -> None:
        with contextlib.suppress(OSError):
            if self.path:
                self.path.unlink()

    def forget(self) -> None:
        self.memory.pop(self.key, None)
        self.erase_note()


@dataclass(eq=False)
class Ledger:
    """The jobs of one check or training, and the physical qubit of each wire.

    A job is known by its `content`, which includes a seed. So the same call finds its jobs again, and no two
    jobs of one call are taken for each other.
    """

    job_ids: list[str] = field(default_factory=list)
    layout: dict[str, int] = field(default_factory=dict)
    _clean_ups: list[Callable[[], None]] = field(default_factory=list)

    def close(self) -> None:
        """The run is complete. From now on the same call measures afresh."""
        while self._clean_ups:
            self._clean_ups.pop()()

    def choice(self, vendor: Vendor, content: object, choose: Callable[[], str]) -> str:
        """Made once for each device object, and once for a run that goes on in another process."""
        entry = _Entry(vendor.owner, (vendor.name, content), vendor.is_real)
        chosen = entry.note() or entry.memory.get(entry.key) or choose()
        entry.keep(chosen, chosen)
        self._clean_ups.append(entry.erase_note)
        return chosen

    def once(self, owner: object, content: object, run: Callable[[], Any]) -> Any:
        """For a device that shows no jobs. What raised may have run, so it is never repeated here."""
        entry = _Entry(owner, content, on_disk=False)
        if entry.key not in entry.memory:
            entry.keep(run())
        self._clean_ups.append(entry.forget)
        return entry.memory[entry.key]

    def finished(self, vendor: Vendor, orders: Sequence[Order], pauses: Sequence[float]) -> list[SentJob]:
        """For each order, the job that an earlier try sent, or else a new one. Raises JobError."""
        purchases = [_Purchase(vendor, order, pauses) for order in orders]
        self._clean_ups += [purchase.entry.forget for purchase in purchases]
        unsent, waiting = deque(purchases), deque[_Purchase]()
        try:
            while unsent or waiting:
                while unsent and len(waiting) < vendor.at_once:
                    waiting.append(unsent.popleft())
                    waiting[-1].start()
                if waiting[0].wait():
                    self.job_ids.append(waiting.popleft().sent.job_id)
                else:
                    unsent.appendleft(waiting.popleft())
        except UnreachedError:
            raise  # the jobs keep their places in the queue, for the next try
        except BaseException:
            for purchase in reversed(waiting):
                purchase.cancel()
            raise
        return [purchase.sent for purchase in purchases]


class _Purchase:
    """One order, from sending to its result."""

    def __init__(self, vendor: Vendor, order: Order, pauses: Sequence[float]) -> None:
        self.entry = _Entry(vendor.owner, (vendor.name, order.content), vendor.is_real)
        self._vendor, self._submit, self._pauses = vendor, order.submit, pauses
        self._resends = deque(pauses)  # the pause before each that is left

    @property
    def sent(self) -> SentJob:
        return self.entry.memory[self.entry.key]

    def start(self) -> None:
        if self._recall():
            _say(f"Using job {self.sent.job_id} of an earlier try.")
            return
        job = self._submitted()
        job_id = self._vendor.job_id(job)
        self.entry.keep(SentJob(job, job_id), job_id)
        _say(f"Sent job {job_id} to {self._vendor.name}.")

    def wait(self) -> bool:
        """Whether the job has its result. If not, it is to be sent again."""
        sent = self.sent
        fate, error = self._poll()
        if fate is None and (sent.was_stopped or not self._vendor.is_stopping(sent.result)):
            return True
        if fate is None:
            self._mark_stopped()
            raise JobError(self._message(sent, "failed in part", "pays only for what did not finish"))
        if fate is Fate.UNKNOWN:
            raise UnreachedError(self._message(sent, fate.value, "waits for it again")) from error
        self.entry.forget()
        if sent.was_stopped and fate is not Fate.CAPPED:
            return False
        if fate is Fate.NEVER_RAN and self._resends:
            time.sleep(self._resends.popleft())
            return False
        raise JobError(
            self._message(sent, fate.value, "pays only for the jobs that did not finish")
        ) from error

    def cancel(self) -> None:
        """A job that cannot be cancelled has finished or runs on, so it stays for the next try."""
        sent = self.entry.memory.get(self.entry.key)
        if sent is None or sent.result is not None:
            return
        self._mark_stopped()
        try:
            is_cancelled = self._vendor.cancel(sent.job)
        except Exception:
            is_cancelled = False
        if is_cancelled:
            self.entry.forget()
        _say(f"Job {sent.job_id} {'was cancelled' if is_cancelled else 'may still finish, and is kept'}.")

    def _recall(self) -> bool:
        """Whether an earlier try sent the job."""
        sent, note = self.entry.memory.get(self.entry.key), self.entry.note()
        if sent is None and not note:
            return False
        if sent is None:
            sent = SentJob(None, note.removesuffix(_STOPPED), was_stopped=note.endswith(_STOPPED))
        # A Braket task that was asked to cancel never polls again, so its object is of no more use.
        if sent.job is None or (sent.was_stopped and self._vendor.is_real):
            try:
                sent.job = self._vendor.job(sent.job_id)
            except Exception as error:
                raise UnreachedError(
                    f"Job {sent.job_id} of an earlier try could not be reached. "
                    f"To pay for a new one, delete {self.entry.path}."
                ) from error
        self.entry.memory[self.entry.key] = sent
        return True

    def _submitted(self) -> Any:
        for pause in self._pauses:
            try:
                return self._submit()
            except ConnectionError as error:
                if isinstance(error, _CUT_OFF):
                    raise
                time.sleep(pause)
        return self._submit()

    def _poll(self) -> tuple[Fate | None, Exception | None]:
        """Sets the job's result, or says why there is none. A poll that fails is repeated."""
        sent = self.sent
        for pause in (0.0, *self._pauses):
            time.sleep(pause)
            try:
                if sent.result is None:
                    sent.result = self._vendor.result(sent.job)
                return None, None
            except Exception as error:
                failure = _fate(self._vendor, sent.job, error), error
            if failure[0] is not Fate.UNKNOWN:
                break
        return failure

    def _mark_stopped(self) -> None:
        self.sent.was_stopped = True
        self.entry.keep(self.sent, self.sent.job_id + _STOPPED)

    def _message(self, sent: SentJob, what: str, rest: str) -> str:
        return f"Job {sent.job_id} on {self._vendor.name} {what}. The same call {rest}."


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _fate(vendor: Vendor, job: Any, error: Exception) -> Fate:
    try:
        return vendor.fate(job, error)
    except Exception:
        return Fate.UNKNOWN
