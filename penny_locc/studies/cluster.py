"""Points and restarts on Dask. Jobs travel as data, so workers need no shared disk."""

from __future__ import annotations

import importlib.util
import logging
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from penny_locc.errors import InputError
from penny_locc.reading.messages import without_passwords
from penny_locc.reading.notes import Say
from penny_locc.studies.experiment import Job
from penny_locc.studies.variables import label
from penny_locc.studies.worker import Failure, Finished, compute, failure
from penny_locc.tracking.fingerprints import versions

MAX_WORKERS = 1024
CONNECT_SECONDS = 10
# PennyLane records operations in global state, so a worker's threads take turns.
_turn = threading.Lock()


class Pool:
    """Starts or joins its cluster when it is first needed."""

    def __init__(self, workers: int | None, scheduler: str | None, say: Say) -> None:
        self.workers, self.scheduler, self.say = workers, scheduler, say
        self._client: Any = None
        self._exits = ExitStack()

    @classmethod
    def of(cls, workers: int | None, scheduler: str | None, device: Any, say: Say) -> Pool | None:
        if workers is None and scheduler is None:
            return None
        if workers is not None and scheduler is not None:
            raise InputError("--workers starts a cluster and --scheduler joins one. Give one of the two.")
        if workers is not None and (type(workers) is not int or not 1 <= workers <= MAX_WORKERS):
            raise InputError(f"--workers: found {workers!r}. Give a whole number from 1 to {MAX_WORKERS}.")
        if not isinstance(device, str | None):
            raise InputError(
                "A device object may hold credentials and is not sent to workers. Give its name."
            )
        if importlib.util.find_spec("distributed") is None:
            raise InputError("--workers and --scheduler need Dask. Install the extra: penny-locc[dask].")
        return cls(workers, scheduler, say)

    def points(
        self, jobs: dict[int, Job], device: Any, shots: int | None
    ) -> Iterator[tuple[int, Finished | Failure]]:
        """In the order in which they finish. Dask hands a lost worker's point to another."""
        from distributed import as_completed

        client = self._connect()
        numbers = {self._submit(_point, (job, device, shots)): k for k, job in jobs.items()}
        for count, future in enumerate(as_completed(numbers, loop=client.loop), 1):
            try:
                outcome = future.result()
            except BaseException as error:
                if isinstance(error, KeyboardInterrupt | SystemExit):
                    raise
                outcome = failure(error, device)
            k = numbers.pop(future)
            said = "failed" if isinstance(outcome, Failure) else f"{outcome['result']['value']:.6f}"
            yield k, outcome
            self.say(f"[{count}/{len(jobs)}] {label(jobs[k].vary)}: {said}")

    def spread(self) -> Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]:
        client = self._connect()
        return lambda function, starts: client.gather([self._submit(function, start) for start in starts])

    def _submit(self, function: Callable[[Any], Any], argument: Any) -> Any:
        return self._client.submit(_Call(function, argument), pure=False)

    def _connect(self) -> Any:
        from distributed import Client, LocalCluster

        if self._client is not None:
            return self._client
        target: Any = self.scheduler
        if target is None:
            self.say(f"starting {self.workers} workers")
            target = self._exits.enter_context(
                LocalCluster(
                    n_workers=self.workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    # Their status pages would otherwise listen on every interface.
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,  # the engine checks its own needs
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"--scheduler: no Dask scheduler answers at {without_passwords(str(target))}. "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        self._client = self._exits.enter_context(client)
        if not client.scheduler_info()["workers"]:
            self.say("waiting for a worker to join the scheduler")
        return client

    def close(self) -> None:
        self._exits.close()


class _Call:
    """Opaque, since Dask would look for tasks inside tuples, and its scheduler would import PennyLane."""

    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self.work, self.versions = pickle.dumps((function, argument)), versions()

    def __call__(self) -> Any:
        for name in ("penny_locc", "penny_locc_source", "pennylane", "jax"):
            if (own := versions()[name]) != self.versions[name]:
                raise InputError(
                    f"A worker has {name} {own}, and this process has {self.versions[name]}. "
                    "Install the same on both, and restart the workers."
                )
        with _turn:
            function, argument = pickle.loads(self.work)
            return function(argument)


def _point(arguments: tuple[Job, Any, int | None]) -> Finished | Failure:
    return compute(*arguments)
