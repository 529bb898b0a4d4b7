"""Run an experiment: reuse what is finished, work out the rest, and save each point as it arrives."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from penny_locc import api, studies, tracking
from penny_locc.errors import InputError
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import Say, collecting, ignore
from penny_locc.studies import cluster
from penny_locc.studies.experiment import Experiment, Job, read_experiment
from penny_locc.studies.folder import Folder, file_name
from penny_locc.studies.references import Resolver
from penny_locc.studies.study import Point, Study
from penny_locc.studies.variables import label
from penny_locc.studies.worker import Failure, Finished, compute, failure
from penny_locc.tracking.fingerprints import digest, versions


def run(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    *,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    track: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Say | None = None,
) -> Study:
    """Solve every point of an experiment file or dict, as `penny-locc run` does.

    `set` gives variables and paths such as `learn.seed`. Results go to `out`, by default
    results/NAME/, and points that are finished there are reused unless `fresh`. A point that fails has an
    `error` and the others go on; if the input is at fault at every point, that is an InputError.
    """
    read = read_experiment(experiment, set)
    with Runner(read, out, device, shots, track, workers, scheduler, fresh, progress) as runner:
        return runner.publish(runner.solve(read.jobs))


class Runner:
    """One command's folder, tracker and workers."""

    def __init__(
        self,
        experiment: Experiment,
        out: str | os.PathLike[str] | None = None,
        device: Any = "lightning.qubit",
        shots: int | None = None,
        track: bool = True,
        workers: int | None = None,
        scheduler: str | None = None,
        fresh: bool = False,
        progress: Say | None = None,
    ) -> None:
        self.experiment, self.device, self.shots, self.fresh = experiment, device, shots, fresh
        self.say = progress or ignore
        self._told: set[str] = set()
        self._exits = ExitStack()
        self._pool = cluster.Pool.of(workers, scheduler, device, self.say)
        for job in experiment.jobs:
            self._tell(*job.notes)
        versions()  # of the code that is about to be imported
        default = Path("results", file_name(experiment.name) or "experiment")
        self.folder = Folder(default if out is None else Path(out), self.say)
        self.tracker = tracking.Tracker(experiment.name) if track else None
        self._computed: dict[str, Finished] = {}
        self._runs: dict[int, Future[str]] = {}
        self._run_ids: list[str | None] = []
        # What a device object will do cannot be known from outside, so its points are never reused.
        self._device_key = device if isinstance(device, str | None) else uuid.uuid4().hex

    def __enter__(self) -> Self:

        self._device_name = None if self.device is None else api.device_name(self.device, self.shots)
        if self.tracker:
            self._exits.callback(self.tracker.close)
        if self._pool:
            self._exits.callback(self._pool.close)
        return self

    def __exit__(self, *_: Any) -> None:
        self._exits.close()

    def try_out(self, job: Job) -> Finished | Failure:
        """A point's outcome, untracked, which `solve` will then reuse."""
        key = self._key(job)
        if (finished := self._recall(key)) is not None:
            return finished
        _, outcome = next(self._compute({0: job}, tracked=False))
        if not isinstance(outcome, Failure):
            self._computed[key] = outcome
            self.folder.remember(key, outcome)
        return outcome

    def solve(self, given: Sequence[Job], sweep: bool = False) -> list[Point]:
        resolver = Resolver()
        resolved = [self._resolve(job, resolver) for job in given]
        jobs = [job for job, _ in resolved]
        keys = ["" if fault else self._key(job) for job, fault in resolved]
        settled = {k: outcome for k, (_, f) in enumerate(resolved) if (outcome := f or self._recall(keys[k]))}
        reused = sum(keys[k] not in self._computed for k, o in settled.items() if not isinstance(o, Failure))
        if reused:
            self.say(
                f"{reused} of {len(jobs)} points are finished in {self.folder.path} (--fresh ignores them)"
            )
        if self.tracker:
            study = digest([keys, [job.vary for job in jobs]])
            self.tracker.begin(study, sweep or len(jobs) > 1, resuming=reused > 0)
            if self.tracker.parent:
                content = tracking.sweep_question(
                    [(job.to_dict(), job.vary) for job in jobs], device=self._device_name, shots=self.shots
                )
                self.tracker.log(self.tracker.parent, content)
        arrived = {k: self._arrive(k, jobs[k], outcome) for k, outcome in settled.items()}
        for k, outcome in self._compute({k: job for k, job in enumerate(jobs) if k not in settled}):
            if not isinstance(outcome, Failure):
                self.folder.remember(keys[k], outcome)
            settled[k], arrived[k] = outcome, self._arrive(k, jobs[k], outcome)
        faults = [settled[k] for k in range(len(jobs))]
        if all(isinstance(fault, Failure) and fault.refusal for fault in faults):
            self.refuse(faults[0])
        return [self._with_run_id(*arrived[k]) for k in range(len(jobs))]

    def refuse(self, fault: Any) -> None:
        if self.tracker and self.tracker.parent:
            self.tracker.finish(self.tracker.parent, {}, failed=True)
        raise fault.refusal(f"{self.experiment.where}: {fault.message}")

    def publish(self, points: list[Point], curve: list[tuple[float, float]] | None = None) -> Study:
        """Write the table, the plots and the report. `curve` is given for a frontier."""

        study = Study(self.experiment.name, points, self.folder.path, bound_curve=curve or [])
        if any(point.result for point in points):
            files = studies.report.summary_files(study, self.experiment.x, frontier=curve is not None)
            self.folder.save_summary(files)
        else:
            files = {}
        if (tracker := self.tracker) is None:
            return study
        files.pop(tracking.PROTOCOL_FILE, None)
        run_id = self._run_ids[0]
        if tracker.parent:
            failed = any(point.error for point in points)
            run_id = tracker.wait(tracker.finish(tracker.parent, {"files": files}, failed))
        elif run_id:
            tracker.log(run_id, {"files": files})
        tracker.close()
        if tracker.fault:
            self._tell(f"{tracker.fault} The results are in {self.folder.path}; run this again to log them.")
        return replace(study, run_id=run_id)

    def _resolve(self, job: Job, resolver: Resolver) -> tuple[Job, Failure | None]:
        if isinstance(job.protocol, str):
            return job, None
        try:
            with collecting() as notes:
                protocol = resolver.resolve(job.protocol, *job.setting())
        except InputError as error:
            return replace(job, protocol="unread"), failure(error)
        self._tell(*notes)
        return replace(job, protocol=protocol, notes=[*job.notes, *notes]), None

    def _key(self, job: Job) -> str:
        return digest([job.to_dict(), self._device_key, self.shots, versions()])

    def _recall(self, key: str) -> Finished | None:
        return self._computed.get(key) or (None if self.fresh else self.folder.recall(key))

    def _compute(
        self, jobs: dict[int, Job], tracked: bool = True
    ) -> Iterator[tuple[int, Finished | Failure]]:
        if self._pool and len(jobs) > 1:
            yield from self._pool.points(jobs, self.device, self.shots)
            return
        for count, (k, job) in enumerate(jobs.items(), 1):
            prefix = (f"[{count}/{len(jobs)}] " if len(jobs) > 1 else "") + label(job.vary)

            def say(text: str, prefix: str = prefix) -> None:
                self.say(f"{prefix}: {text}" if prefix else text)

            spread = self._pool.spread() if self._pool and job.protocol == "learn" else map
            if tracked:
                self._start_run(k, job)
            yield k, compute(job, self.device, self.shots, say, spread)

    def _start_run(self, k: int, job: Job) -> None:
        if self.tracker and k not in self._runs:
            content = tracking.question(job.to_dict(), job.vary, device=self._device_name, shots=self.shots)
            self._runs[k] = self.tracker.start(label(job.vary), content)

    def _arrive(
        self, k: int, job: Job, outcome: Finished | Failure
    ) -> tuple[Point, Future[str] | str | None]:

        run: Future[str] | str | None = None
        if isinstance(outcome, Failure):
            if self.tracker:
                self._start_run(k, job)
                run = self.tracker.finish(self._runs[k], {"tags": {"error": outcome.message}}, failed=True)
            return Point(job.vary, error=outcome.message), run
        self._tell(*outcome["warnings"])
        result = api.Result.from_dict(outcome["result"])
        result = replace(result, notes=list(dict.fromkeys([*job.notes, *result.notes])))
        path = self.folder.save_protocol(label(job.vary), tracking.protocol_file(result.protocol))
        if self.tracker:
            fingerprint = digest([job.vary, outcome])
            if k in self._runs or (run := self.tracker.known(fingerprint)) is None:
                self._start_run(k, job)
                content = tracking.answer(result, outcome["versions"], fingerprint)
                run = self.tracker.finish(self._runs[k], content)
        return Point(job.vary, result, path=path), run

    def _with_run_id(self, point: Point, run: Future[str] | str | None) -> Point:
        if self.tracker is None:
            return point
        run_id = self.tracker.wait(run) if isinstance(run, Future) else run
        self._run_ids.append(run_id)
        if point.result is None:
            return point
        notes = point.result.notes + ([] if run_id else [str(self.tracker.fault)])
        return replace(point, result=replace(point.result, run_id=run_id, notes=notes))

    def _tell(self, *notes: str) -> None:
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                warn("", note)
