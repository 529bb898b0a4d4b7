"""Run an experiment: reuse what is finished, work out the rest, and save each point as it arrives."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from penny_locc import api, studies, tracking
from penny_locc.api.stopping import was_interrupted
from penny_locc.errors import InputError
from penny_locc.reading.messages import counted, warn
from penny_locc.reading.notes import ProgressLine, Say, collecting, ignore
from penny_locc.studies.cluster import Pool
from penny_locc.studies.experiment import Experiment, read_experiment
from penny_locc.studies.finding import Finding
from penny_locc.studies.folder import Folder, file_name
from penny_locc.studies.job import Job
from penny_locc.studies.options import ExperimentLike, RunOptions
from penny_locc.studies.point_runs import PointRuns
from penny_locc.studies.references import Resolver
from penny_locc.studies.resuming import FinishedJobs
from penny_locc.studies.study import Point, Study, level_of
from penny_locc.studies.variables import label, plain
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
        The study, whose `points` each have `vary`, `result`, `error`, `path` and `tuned`.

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
        self._finished_trials = FinishedJobs(self.folder, replace(options, device=None, shots=None))
        self._resolver = Resolver()
        self._retrained: dict[str, list[Job]] = {}
        self._done = self._reused_trials = 0  # the first counts points
        self._runs = PointRuns(experiment) if options.track else None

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
        jobs, faults = zip(*map(self._resolve, given), strict=True)
        if self._runs:
            self._open_run(self._runs, jobs)
        findings = {k: Finding(job, faults[k]) for k, job in enumerate(jobs)}
        outcomes: dict[int, JobOutcome] = {}
        points: dict[int, list[Point]] = {}
        for group in self._groups(jobs):
            answered = self._answered({k: findings[k] for k in group})
            for k, outcome in self._finish(answered):
                outcomes[k], points[k] = outcome, self._points(jobs[k], answered[k], outcome)
                self.interrupted |= any(p.result and was_interrupted(p.result) for p in points[k])
            if self.interrupted:
                break
        if self._reused_trials:
            self.say(
                f"{counted(self._reused_trials, 'trial')} came from {self.folder.path} (--fresh ignores them)"
            )
        self._refuse_if_all_input_is_bad(outcomes)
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

    def _open_run(self, runs: PointRuns, jobs: Sequence[Job]) -> None:
        asked = [job.asked.question.to_dict() for job in jobs if job.asked]
        study = digest([*([self._finished.key(job), job.vary] for job in jobs), *map(plain, asked)])
        resuming = any(self._finished.solutions(job) or self._finished.unconfirmed(job) for job in jobs)
        resuming |= bool(asked) and self._finished.begin(study)
        runs.begin(study, jobs, self._device_name, self.options.shots, resuming)

    def _resolve(self, job: Job) -> tuple[Job, Failure | None]:
        try:
            resolved = self._resolved(job)
        except InputError as error:
            return replace(job, protocol="unread"), failure(error)
        self._warn_once(resolved.notes)
        return resolved, None

    def _resolved(self, job: Job) -> Job:
        if isinstance(job.protocol, str):
            return job
        with collecting() as notes:
            protocol = self._resolver.resolve(job.protocol, *job.problem())
        members = [replace(member, protocol=protocol) for member in job.members]
        return replace(job, protocol=protocol, notes=[*job.notes, *notes], members=members)

    def _groups(self, jobs: Sequence[Job]) -> list[Sequence[int]]:
        """The points that go together. Trials go point by point, unless a cluster can take those of all."""
        questions = [job.asked.question for job in jobs if job.asked]
        in_turn = any(question.retrain or (question.spans and not self._pool) for question in questions)
        return [[k] for k in range(len(jobs))] if in_turn else [range(len(jobs))]

    def _answered(self, findings: Mapping[int, Finding]) -> dict[int, Finding]:
        """With the trials made, where a point needs any. After an interrupt, those with a best so far."""
        inquiries: dict[int, studies.inquiries.Inquiry] = {}
        for k, finding in findings.items():
            if finding.outcome is None and (asked := finding.job.asked):
                if asked.question.retrain:
                    inquiries[k] = studies.inquiries.AngleInquiry(finding.job, self._retrained)
                elif asked.question.spans:
                    inquiries[k] = studies.inquiries.SettingInquiry(finding.job, self._resolved)
        if not inquiries:
            return dict(findings)
        others = {k: finding for k, finding in findings.items() if k not in inquiries}
        tuning = [
            findings[k].job
            for k, item in inquiries.items()
            if isinstance(item, studies.inquiries.SettingInquiry)
        ]
        return others | studies.inquiries.pursue(inquiries, lambda jobs: self._trials(jobs, tuning))

    def _trials(self, jobs: Sequence[Job], points: Sequence[Job]) -> list[JobOutcome]:
        outcomes: dict[int, JobOutcome] = {
            k: self._finished_trials.solutions(job) for k, job in enumerate(jobs)
        }
        work = {k: Work(job, None, None, is_trial=True) for k, job in enumerate(jobs) if not outcomes[k]}
        self._reused_trials += len(jobs) - len(work)
        for point in points:  # its run starts with its first new trial, so that a finished one is kept
            if self._runs and any(_is_trial_of(item.job, point) for item in work.values()):
                self._runs.start(point)
        if self._pool and len(work) > 1:
            arrivals = self._pool.outcomes(work)
        else:
            arrivals = ((k, self._here(item)) for k, item in work.items())
        for k, outcome in arrivals:
            if not isinstance(outcome, Failure):
                if outcome[0].was_interrupted:  # the search has caught it
                    raise KeyboardInterrupt
                self._finished_trials.keep(jobs[k], outcome)
            outcomes[k] = outcome
            self.say(
                ProgressLine(
                    f"trial at {label(jobs[k].vary)}: {_brief(outcome)}",
                    self._done / len(self.experiment.jobs),
                )
            )
        return list(outcomes.values())

    def _finish(self, findings: Mapping[int, Finding]) -> Iterator[tuple[int, JobOutcome]]:
        """Each point's outcome: first those that are known, then the others as they arrive."""
        known = {k: item.outcome or self._finished.solutions(item.job) for k, item in findings.items()}
        if reused := sum(bool(known[k]) and finding.outcome is None for k, finding in findings.items()):
            jobs = self.experiment.jobs
            what = "the frontier is" if jobs[0].frontier_points else f"{reused} of {len(jobs)} points are"
            if len(findings) == len(jobs):
                self.say(f"{what} finished in {self.folder.path} (--fresh ignores them)")
        yield from ((k, outcome) for k, outcome in known.items() if outcome)
        device, shots = self.options.device, self.options.shots
        work = {
            k: Work(replace(item.job, asked=None), device, shots, self._finished.unconfirmed(item.job))
            for k, item in findings.items()
            if not known[k]
        }
        arrivals = self._pool.outcomes(work) if self._pool and len(work) > 1 else self._in_order(work)
        for k, outcome in () if self.interrupted else arrivals:
            if not isinstance(outcome, Failure):
                self._finished.keep(work[k].job, outcome)
            yield k, outcome
            if self.interrupted:
                return
            if (total := len(self.experiment.jobs)) > 1:
                self.say(
                    f"[{self._done}/{total}] {label(work[k].job.vary | findings[k].tuned)}: {_brief(outcome)}"
                )

    def _in_order(self, work: Mapping[int, Work]) -> Iterator[tuple[int, JobOutcome]]:
        for k, item in work.items():
            if self._runs and not item.job.frontier_points:
                self._runs.start(item.job)
            yield k, self._here(item)

    def _here(self, work: Work) -> JobOutcome:
        learns = work.job.protocol == "learn" and not work.unconfirmed and not work.job.solved
        spread = self._pool.spread() if self._pool and learns else map
        return work(
            _SweepProgress(self.say, label(work.job.vary), self._done, len(self.experiment.jobs)), spread
        )

    def _points(self, job: Job, finding: Finding, outcome: JobOutcome) -> list[Point]:
        self._done += 1
        if not isinstance(outcome, Failure):
            return [self._point(finding, solution) for solution in outcome]
        point = Point(job.vary, error=outcome.message, trials=finding.trials)
        if self._runs:
            self._runs.fail(job, point)
        return [point]

    def _point(self, finding: Finding, solution: Solution) -> Point:
        job = finding.job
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
        point = Point(
            job.vary,
            result,
            result.check_failure,
            path,
            alternatives,
            finding.tuned,
            finding.trials,
            job.members,
        )
        if self._runs:
            self._runs.record(job, point, solution)
        return point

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


def _is_trial_of(trial: Job, point: Job) -> bool:
    return all(trial.vary[name] == value for name, value in point.vary.items())


def _brief(outcome: JobOutcome) -> str:
    return "failed" if isinstance(outcome, Failure) else f"{outcome[0].saved['value']:.6g}"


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
