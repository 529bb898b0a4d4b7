"""Run an experiment: reuse what is finished, work out the rest, and save each point as it arrives."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from penny_locc import api, studies, tracking
from penny_locc.errors import InputError
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import ProgressLine, Say, collecting, ignore
from penny_locc.studies.cluster import Pool
from penny_locc.studies.experiment import Experiment, Job, read_experiment
from penny_locc.studies.folder import Folder, file_name
from penny_locc.studies.options import ExperimentLike, RunOptions
from penny_locc.studies.point_runs import PointRuns
from penny_locc.studies.references import Resolver
from penny_locc.studies.resuming import FinishedJobs
from penny_locc.studies.study import Point, Study, level_of
from penny_locc.studies.variables import label
from penny_locc.studies.worker import Failure, JobOutcome, Solution, Work, failure
from penny_locc.tracking.fingerprints import digest

if TYPE_CHECKING:
    from penny_locc.api.devices import DevicesLike


def run(
    experiment: ExperimentLike,
    *,
    set: Mapping[str, object] | None = None,
    out: str | os.PathLike[str] | None = None,
    device: DevicesLike | None = "lightning.qubit",
    shots: int | None = None,
    track: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Say | None = None,
) -> Study:
    """Solve every point of an experiment, save it and track it, as `penny-locc run` does.

    A point that fails has an `error`, and the others go on. Ctrl-C ends the study with the best protocol so
    far for the point in hand, and `study.unfinished` is then true.

    Args:
        experiment: An experiment file, or its content as a dict.
        set: Values for variables and for paths such as `learn.seed`. A list is swept.
        out: The folder for the results, by default results/NAME/. Points finished there are reused.
        device: The PennyLane device that confirms each result, or its name. None skips the check.
        shots: How many to sample for each of the device's circuits. None is exact.
        track: Whether to log to MLflow.
        workers: The size of a local Dask cluster to start.
        scheduler: The address of a Dask cluster to join.
        fresh: Whether to work out finished points again.
        progress: Called with a line of text now and then.

    Returns:
        The study, whose `points` each have `vary`, `result`, `error` and `path`.

    Raises:
        InputError: If the experiment or an option is wrong, or the input is at fault at every point.

    Examples:
        >>> task = {"kind": "distill", "between": ["alice", "bob"]}
        >>> experiment = {"network": "networks/two_pairs.yaml", "task": task, "protocol": "dejmps"}
        >>> study = locc.run(experiment, set={"p": 0.5, "bound": False}, device=None, track=False)
        >>> round(study.points[0].result.value, 6)
        0.9
    """
    options = RunOptions.among(locals())
    read = read_experiment(experiment, options.set)
    with Runner(read, options) as runner:
        return runner.publish(runner.solve(read.jobs))


class Runner:
    """One command's folder, MLflow runs and workers."""

    def __init__(self, experiment: Experiment, options: RunOptions) -> None:
        self.experiment, self.options = experiment, options
        self.say = options.progress or ignore
        self.interrupted = False
        self._warned: set[str] = set()
        self._exits = ExitStack()
        self._pool = Pool.of(options, self.say)
        for job in experiment.jobs:
            self._warn_once(job.notes)
        default = Path("results", file_name(experiment.name) or "experiment")
        self.folder = Folder(default if options.out is None else Path(options.out), self.say)
        self._finished = FinishedJobs(self.folder, options)
        self._runs = PointRuns(experiment.name) if options.track else None

    def __enter__(self) -> Self:
        device, shots = self.options.device, self.options.shots
        # This refuses a device that cannot be used, before anything is learned.
        self._device_name = None if device is None else api.device_name(device, shots)
        if self._runs:
            self._exits.callback(self._runs.close)
        if self._pool:
            self._exits.callback(self._pool.close)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def solve(self, given: Sequence[Job]) -> list[Point]:
        """A point for each job, or several for a frontier. After an interrupt, those that were reached."""
        resolver = Resolver()
        jobs, faults = zip(*(self._resolve(job, resolver) for job in given), strict=True)
        known: dict[int, JobOutcome] = {}
        work: dict[int, Work] = {}
        for k, job in enumerate(jobs):
            if earlier := faults[k] or self._finished.solutions(job):
                known[k] = earlier
            else:
                work[k] = Work(job, self.options.device, self.options.shots, self._finished.unconfirmed(job))
        self._begin(jobs, known, work)
        points = {k: self._points(jobs[k], outcome) for k, outcome in known.items()}
        for k, outcome in self._outcomes(work):
            if not isinstance(outcome, Failure):
                self._finished.keep(jobs[k], outcome)
            known[k], points[k] = outcome, self._points(jobs[k], outcome)
            if any(point.result and point.result.unfinished for point in points[k]):
                self.interrupted = True
                break
        self._refuse_if_all_input_is_bad(known)
        reached = [point for k in sorted(points) for point in points[k]]
        return list(map(self._runs.with_run_id, reached)) if self._runs else reached

    def publish(self, points: list[Point], bound_curve: Sequence[tuple[float, float]] = ()) -> Study:
        """Write the table, the plots and the report."""
        name, folder = self.experiment.name, self.folder.path
        study = Study(name, points, folder, bound_curve=list(bound_curve), unfinished=self.interrupted)
        files = {}
        if any(point.result for point in points):
            files = studies.report.summary_files(study, self.experiment)
            self.folder.save_summary(files)
            study = replace(study, _plot=files.get(studies.report.PLOT_FILE))
        if self._runs is None:
            return study
        run_id = self._runs.finish(study, files)
        if fault := self._runs.fault:
            self._warn_once([f"{fault} The results are in {self.folder.path}; run this again to log them."])
        return replace(study, run_id=run_id)

    def _begin(self, jobs: Sequence[Job], known: Mapping[int, JobOutcome], work: Mapping[int, Work]) -> None:
        """Say what is reused, and open the study's run."""
        if reused := sum(not isinstance(outcome, Failure) for outcome in known.values()):
            what = "the frontier is" if jobs[0].frontier_points else f"{reused} of {len(jobs)} points are"
            self.say(f"{what} finished in {self.folder.path} (--fresh ignores them)")
        if self._runs:
            study = digest([[self._finished.key(job), job.vary] for job in jobs])
            resuming = reused > 0 or any(item.unconfirmed for item in work.values())
            self._runs.begin(study, jobs, self._device_name, self.options.shots, resuming)

    def _resolve(self, job: Job, resolver: Resolver) -> tuple[Job, Failure | None]:
        if isinstance(job.protocol, str):
            return job, None
        try:
            with collecting() as notes:
                protocol = resolver.resolve(job.protocol, *job.problem())
        except InputError as error:
            return replace(job, protocol="unread"), failure(error)
        self._warn_once(notes)
        return replace(job, protocol=protocol, notes=[*job.notes, *notes]), None

    def _outcomes(self, work: Mapping[int, Work]) -> Iterator[tuple[int, JobOutcome]]:
        arrivals = self._pool.outcomes(work) if self._pool and len(work) > 1 else self._in_order(work)
        for count, (k, outcome) in enumerate(arrivals, 1):
            yield k, outcome
            if len(work) > 1:
                value = "failed" if isinstance(outcome, Failure) else f"{outcome[0].result.value:.6g}"
                self.say(f"[{count}/{len(work)}] {label(work[k].job.vary)}: {value}")

    def _in_order(self, work: Mapping[int, Work]) -> Iterator[tuple[int, JobOutcome]]:
        for done, (k, item) in enumerate(work.items()):
            learns = item.job.protocol == "learn" and not item.unconfirmed
            spread = self._pool.spread() if self._pool and learns else map
            if self._runs and not item.job.frontier_points:
                self._runs.start(item.job)
            yield k, item(_SweepProgress(self.say, label(item.job.vary), done, len(work)), spread)

    def _points(self, job: Job, outcome: JobOutcome) -> list[Point]:
        if not isinstance(outcome, Failure):
            return [self._point(job, solution) for solution in outcome]
        if self._runs:
            self._runs.fail(job, outcome.message)
        return [Point(job.vary, error=outcome.message)]

    def _point(self, job: Job, solution: Solution) -> Point:
        self._warn_once(solution.warnings)
        result = replace(solution.result, notes=list(dict.fromkeys([*job.notes, *solution.result.notes])))
        if job.frontier_points:
            job = job.at_success(level_of(result))
        name = f"unfinished {label(job.vary)}" if result.unfinished else label(job.vary)
        path = self.folder.save_protocol(name, tracking.protocol_file(result.protocol))
        alternatives = [
            self.folder.save_protocol(
                f"{name} {other.label}", tracking.protocol_file(other.protocol), "alternatives"
            )
            for other in result.alternatives
        ]
        if self._runs:
            self._runs.record(job, result, solution)
        return Point(job.vary, result, result.check_failure, path, alternatives)

    def _refuse_if_all_input_is_bad(self, outcomes: Mapping[int, JobOutcome]) -> None:
        if not all(isinstance(outcome, Failure) and outcome.refusal for outcome in outcomes.values()):
            return
        first = outcomes[0]
        assert isinstance(first, Failure) and first.refusal
        if self._runs:
            self._runs.refuse()
        raise first.refusal(f"{self.experiment.where}: {first.message}")

    def _warn_once(self, notes: Sequence[str]) -> None:
        for note in notes:
            if note not in self._warned:
                self._warned.add(note)
                warn("", note)


class _SweepProgress:
    """Passes on one point's lines, with its name and with the share of the whole sweep that is done."""

    def __init__(self, say: Say, name: str, done: int, total: int) -> None:
        self._say, self._done, self._total = say, done, total
        self._prefix = f"[{done + 1}/{total}] {name}" if total > 1 else name
        self._latest = ProgressLine("")

    def __call__(self, text: str) -> None:
        if isinstance(text, ProgressLine):
            self._latest = text
        fraction = (self._done + self._latest.fraction) / self._total
        self._say(
            ProgressLine(f"{self._prefix}: {text}" if self._prefix else text, fraction, self._latest.best)
        )
