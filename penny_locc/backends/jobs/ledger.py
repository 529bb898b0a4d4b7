"""Send a paid job once, wait for it, and keep it until the run that needs it is complete."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

KEPT_SECONDS = 7 * 24 * 3600  # older results say too little about the device today
# With these the request may have arrived. Any other ConnectionError means that no connection was made.
_CUT_OFF = (BrokenPipeError, ConnectionAbortedError, ConnectionResetError)


class JobError(RuntimeError):
    """A paid job gave no result. The text is ours, so it holds no credentials."""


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


_KEPT: WeakKeyDictionary[object, dict[str, Any]] = WeakKeyDictionary()


@dataclass
class _SentJob:
    job: Any
    job_id: str
    result: Any = None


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

    def result(
        self, vendor: Vendor, content: object, submit: Callable[[], Any], pauses: Sequence[float]
    ) -> Any:
        """Of the job that an earlier try sent, or else of a new one. Raises JobError."""
        entry = _Entry(vendor.owner, (vendor.name, content), vendor.is_real)
        self._clean_ups.append(entry.forget)
        for pause in (0.0, *pauses):
            time.sleep(pause)
            sent = _earlier(vendor, entry) or _send(vendor, entry, submit, pauses)
            if (failure := _wait(vendor, entry, sent, pauses)) is None:
                self.job_ids.append(sent.job_id)
                return sent.result
            fate, error = failure
            if fate is not Fate.UNKNOWN:
                entry.forget()
            if fate is not Fate.NEVER_RAN:
                break
        rest = "waits for it again" if fate is Fate.UNKNOWN else "pays only for the jobs that did not finish"
        raise JobError(f"Job {sent.job_id} on {vendor.name} {fate.value}. The same call {rest}.") from error


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _earlier(vendor: Vendor, entry: _Entry) -> _SentJob | None:
    if entry.key not in entry.memory and (job_id := entry.note()):
        try:
            entry.memory[entry.key] = _SentJob(vendor.job(job_id), job_id)
        except Exception as error:
            raise JobError(
                f"Job {job_id} of an earlier try could not be reached. "
                f"To pay for a new one, delete {entry.path}."
            ) from error
    if sent := entry.memory.get(entry.key):
        _say(f"Using job {sent.job_id} of an earlier try.")
    return sent


def _send(vendor: Vendor, entry: _Entry, submit: Callable[[], Any], pauses: Sequence[float]) -> _SentJob:
    for pause in (*pauses, None):
        try:
            job = submit()
            break
        except ConnectionError as error:
            if pause is None or isinstance(error, _CUT_OFF):
                raise
            time.sleep(pause)
    sent = _SentJob(job, vendor.job_id(job))
    entry.keep(sent, sent.job_id)
    _say(f"Sent job {sent.job_id} to {vendor.name}.")
    return sent


def _wait(
    vendor: Vendor, entry: _Entry, sent: _SentJob, pauses: Sequence[float]
) -> tuple[Fate, Exception] | None:
    """Sets the job's result, or says why there is none. A poll that fails is repeated."""
    try:
        for pause in (0.0, *pauses):
            time.sleep(pause)
            try:
                if sent.result is None:
                    sent.result = vendor.result(sent.job)
                return None
            except Exception as error:
                failure = _fate(vendor, sent.job, error), error
            if failure[0] is not Fate.UNKNOWN:
                break
    except KeyboardInterrupt:
        _cancel(entry, sent)
        raise
    return failure


def _fate(vendor: Vendor, job: Any, error: Exception) -> Fate:
    try:
        return vendor.fate(job, error)
    except Exception:
        return Fate.UNKNOWN


def _cancel(entry: _Entry, sent: _SentJob) -> None:
    """A job that cannot be cancelled has finished or runs on, so it stays for the next try."""
    try:
        is_cancelled = sent.job.cancel() is not False
    except Exception:
        is_cancelled = False
    if is_cancelled:
        entry.forget()
    _say(f"Job {sent.job_id} {'was cancelled' if is_cancelled else 'could not be cancelled, and is kept'}.")
