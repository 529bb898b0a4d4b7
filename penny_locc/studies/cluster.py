"""Points and restarts on Dask. Jobs travel as data, so workers need no shared disk."""

from __future__ import annotations

import importlib.util
import logging
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, TypeVar

from penny_locc.errors import InputError
from penny_locc.reading.messages import without_passwords
from penny_locc.reading.notes import Say
from penny_locc.studies.options import RunOptions
from penny_locc.studies.worker import JobOutcome, Work, failure
from penny_locc.tracking.fingerprints import versions

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

    from penny_locc.learn.search import Spread

MAX_WORKERS = 1024
CONNECT_SECONDS = 10
TLS_CURE = (
    "Name the certificates in Dask's configuration, or in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)
# PennyLane records operations in global state, so a worker's threads run one at a time.
_one_at_a_time = threading.Lock()
T = TypeVar("T")


class Pool:
    """Starts or joins its cluster when it is first needed."""

    def __init__(self, workers: int | None, scheduler: str | None, say: Say) -> None:
        self.workers, self.scheduler, self.say = workers, scheduler, say
        self._client: Client | None = None
        self._exits = ExitStack()

    @classmethod
    def of(cls, options: RunOptions, say: Say) -> Pool | None:
        workers, scheduler = options.workers, options.scheduler
        if workers is None and scheduler is None:
            return None
        if workers is not None and scheduler is not None:
            raise InputError("--workers starts a cluster and --scheduler joins one. Give one of the two.")
        if workers is not None and (type(workers) is not int or not 1 <= workers <= MAX_WORKERS):
            raise InputError(f"--workers: found {workers!r}. Give a whole number from 1 to {MAX_WORKERS}.")
        if not isinstance(options.device, str | None):
            raise InputError(
                "A device object may hold credentials and is not sent to workers. Give its name."
            )
        if importlib.util.find_spec("distributed") is None:
            raise InputError("--workers and --scheduler need Dask. Install the extra: penny-locc[dask].")
        return cls(workers, scheduler, say)

    def outcomes(self, work: Mapping[int, Work]) -> Iterator[tuple[int, JobOutcome]]:
        """In the order in which they finish. Dask hands a lost worker's point to another."""
        from distributed import as_completed

        numbers = {self._submit(Work.__call__, item): k for k, item in work.items()}
        for future in as_completed(numbers, loop=self._connect().loop):
            k = numbers.pop(future)
            try:
                outcome = future.result()
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException as error:  # a cancelled future raises no Exception
                outcome = failure(error, work[k].device)
            yield k, outcome

    def spread(self) -> Spread:
        client = self._connect()
        return lambda function, starts: client.gather([self._submit(function, start) for start in starts])

    def close(self) -> None:
        self._exits.close()

    def _submit(self, function: Callable[[T], object], argument: T) -> Future:
        return self._connect().submit(_Call(function, argument), pure=False)

    def _connect(self) -> Client:
        if self._client is None:
            client = self._exits.enter_context(_joined(self.scheduler or self._start()))
            check_dask_versions(client.get_versions())
            if not client.scheduler_info()["workers"]:
                self.say("waiting for a worker to join the scheduler")
            self._client = client
        return self._client

    def _start(self) -> LocalCluster:
        from distributed import LocalCluster

        if self.workers is None:
            raise InputError("--scheduler: the address is empty. Give the one that `dask scheduler` prints.")
        self.say(f"starting {self.workers} workers")
        cluster = LocalCluster(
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
        return self._exits.enter_context(cluster)


def _joined(target: str | LocalCluster) -> Client:
    from distributed import Client, Security
    from distributed.versions import VersionMismatchWarning

    address = without_passwords(str(target))
    encrypted = address.lower().startswith(("tls://", "wss://"))
    try:
        if encrypted and Security().get_connection_args("client")["ssl_context"] is None:
            raise ValueError("none are configured")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"--scheduler: {address} needs TLS certificates ({cause}). {TLS_CURE}") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # those that matter are refused
            return Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
    except RuntimeError as error:  # as when Dask's configuration requires encryption
        raise InputError(f"--scheduler: Dask refuses {address}: {without_passwords(str(error))}") from None
    except (OSError, ValueError, TypeError):
        also = " with these TLS certificates" if encrypted else ""
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}{also}. "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def check_dask_versions(processes: Mapping[str, Mapping]) -> None:
    """From `Client.get_versions`. Across releases, Dask only says that the connection was lost."""

    def releases(process: Mapping) -> dict[str, str]:
        packages = process["packages"]
        return {"Dask": packages["distributed"], "Python": ".".join(packages["python"].split(".")[:2])}

    workers = [("a worker", worker) for worker in processes["workers"].values()]
    for who, process in [("the scheduler", processes["scheduler"]), *workers]:
        for name, ours in releases(processes["client"]).items():
            if (theirs := releases(process)[name]) != ours:
                raise InputError(
                    f"--scheduler: {who} has {name} {theirs}, and this process has {ours}. "
                    "Install the same on both."
                )


class _Call:
    """Opaque, since Dask would look for tasks inside tuples, and its scheduler would import PennyLane."""

    def __init__(self, function: Callable[[T], object], argument: T) -> None:
        self.work, self.versions = pickle.dumps((function, argument)), versions()

    def __call__(self) -> object:
        """A result is stored under the sender's versions, so a library that both have must be the same."""
        for name, installed in versions().items():
            if name != "python" and installed != self.versions.get(name, installed):
                raise InputError(
                    f"A worker has {name} {installed}, and this process has {self.versions[name]}. "
                    "Install the same on both, and restart the workers."
                )
        with _one_at_a_time:
            function, argument = pickle.loads(self.work)
            return function(argument)
