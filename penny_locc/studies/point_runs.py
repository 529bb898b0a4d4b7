"""A study in MLflow: a run for each point, under one parent if there are several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from penny_locc import tracking
from penny_locc.learn.options import LearnOptions
from penny_locc.studies.curves import sweep_curves, trial_curves
from penny_locc.studies.experiment import Experiment
from penny_locc.studies.job import Job
from penny_locc.studies.study import Point, Study
from penny_locc.studies.variables import label, plain
from penny_locc.studies.worker import Solution
from penny_locc.tracking.content import PROTOCOL_FILE, RunContent, RunInput, as_json, sweep_content
from penny_locc.tracking.fingerprints import digest
from penny_locc.tracking.study_log import RunId, Status, StudyLog
from penny_locc.tracking.tracker import status_of


class PointRuns:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._log = experiment, StudyLog(experiment.name, experiment.file)
        self._asked = {digest(job.vary): job.asked for job in experiment.jobs}
        self._options: dict[str, object] = {}
        self._runs: dict[str, RunId] = {}  # by the digest of a point's varied values

    @property
    def fault(self) -> str | None:
        return self._log.fault

    def begin(
        self, study: str, jobs: Sequence[Job], device: str | None, shots: int | None, resuming: bool
    ) -> None:
        self._options = {"device": device, "shots": shots}
        is_sweep = len(jobs) > 1 or jobs[0].frontier_points
        self._log.begin(study, sweep_content(list(map(self._input, jobs))) if is_sweep else None, resuming)

    def start(self, job: Job) -> RunId:
        if (key := digest(job.vary)) not in self._runs:
            self._runs[key] = self._log.start(label(job.vary), self._input(job).content())
        return self._runs[key]

    def record(self, job: Job, point: Point, solution: Solution) -> None:
        """A result that a finished run of this study holds already is not logged again."""
        assert point.result is not None
        key, fingerprint = digest(job.vary), digest([job.vary, solution.saved])
        if key not in self._runs and (earlier := self._log.known(fingerprint)):
            self._runs[key] = earlier
            return
        content = _with_trials(tracking.result_content(point.result, solution.versions, fingerprint), point)
        self._runs[key] = self._log.finish(self.start(job), content, status_of(point.result))

    def fail(self, job: Job, point: Point) -> None:
        content = _with_trials(RunContent(), point)
        self._runs[digest(job.vary)] = self._log.finish(self.start(job), content, "FAILED")

    def refuse(self) -> None:
        if self._log.parent:
            self._log.finish(self._log.parent, RunContent(), "FAILED")

    def with_run_id(self, point: Point) -> Point:
        """Waits for the store."""
        if point.result is None:
            return point
        run_id = self._run_id(point)
        notes = point.result.notes if run_id else [*point.result.notes, str(self.fault)]
        return replace(point, result=replace(point.result, run_id=run_id, notes=notes))

    def finish(self, study: Study, files: Mapping[str, bytes]) -> str | None:
        """Add the summary to the run of the whole study, and give its id."""
        content = RunContent(files={name: data for name, data in files.items() if name != PROTOCOL_FILE})
        if self._log.parent:
            content = replace(content, curves=sweep_curves(study, self._experiment))
            status: Status = "FAILED" if any(point.error for point in study.points) else "FINISHED"
            run = self._log.finish(self._log.parent, content, "KILLED" if study.unfinished else status)
            run_id = self._log.wait(run)
        elif run_id := self._run_id(study.points[0]):
            self._log.log(run_id, content)
        self.close()
        return run_id

    def close(self) -> None:
        self._log.close()

    def _run_id(self, point: Point) -> str | None:
        run = self._runs[digest(point.vary)]
        return run if isinstance(run, str) else self._log.wait(run)

    def _input(self, job: Job) -> RunInput:
        asked, options = self._asked.get(digest(job.vary)), self._options | _defaults(job)
        if asked is None or asked.question.retrain:  # a retrained point is repeated by its protocol
            return RunInput(job.to_dict(), job.vary, options)
        shared = job.to_dict() | {
            section: {
                k: v for k, v in getattr(job, section).items() if f"{section}.{k}" not in asked.open_keys
            }
            for section in ("task", "learn")
        }
        question = {
            f"{key}.{name}": plain(item)
            for key, items in asked.question.to_dict().items()
            for name, item in items.items()
        }
        return RunInput(shared, job.vary, options | question, asked.file)


def _defaults(job: Job) -> dict[str, object]:
    """The learner's options that the job's file leaves open. They are parameters of its run all the same."""
    filled = LearnOptions(**job.learn).model_dump() if job.protocol == "learn" else {}
    return {f"learn.{name}": value for name, value in filled.items() if name not in job.learn}


def _with_trials(content: RunContent, point: Point) -> RunContent:
    return replace(
        content,
        tags={**content.tags, **({"error": point.error} if point.error else {})},
        metrics={**content.metrics, **{f"tuned.{name}": [number] for name, number in point.tuned.items()}},
        curves=trial_curves(point),
        files={**content.files, **({"trials.json": as_json(point.trials)} if point.trials else {})},
    )
