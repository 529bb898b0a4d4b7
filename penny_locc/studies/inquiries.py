"""From a point's question, through its trials, to the one job that is then bounded, checked and saved."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from penny_locc.errors import InputError
from penny_locc.reading.messages import counted
from penny_locc.studies.finding import Finding
from penny_locc.studies.job import Job
from penny_locc.studies.questions import Span
from penny_locc.studies.study import angles_of
from penny_locc.studies.thresholds import ThresholdSearch
from penny_locc.studies.trials import Asking, Trial, Trials, UnansweredError
from penny_locc.studies.tuning import tuned
from penny_locc.studies.variables import label
from penny_locc.studies.worker import Failure, JobOutcome, Solution


class SettingInquiry:
    """For `tune` and `threshold`. With both, every trial of the threshold is tuned."""

    def __init__(self, job: Job, resolve: Callable[[Job], Job]) -> None:
        assert job.asked is not None
        self._job, self._question, job_at = job, job.asked.question, job.asked.job_at
        self._job_at = lambda setting: resolve(job_at(setting))
        self._trials = Trials(self._job_at, job)

    def asking(self) -> Asking[Finding]:
        notes = []
        try:
            if self._question.threshold is None:
                best = yield from tuned(self._trials, self._question.tune, {})
            else:
                best, note = yield from self._threshold(self._question.threshold)
                notes.append(note)
        except UnansweredError as error:
            return self._finding(self._job, self._refusal() or Failure(str(error)))
        if best.solution is None:
            return self._finding(self._job, self._refusal())
        if best.merit <= 0:
            what = (
                "has a value above 0" if best.keeps_limits else "keeps the task's limits, such as min_success"
            )
            message = f"tune: no trial in the range {what}. {label(best.setting)} comes closest."
            return self._finding(self._job, Failure(message))
        solution = _with_lines(best.solution, [*notes, *self._doubts(best)], self._account())
        return replace(self._finding(_checking(self._job_at(best.setting), solution)), tuned=best.setting)

    def unfinished(self) -> Finding | None:
        """The best trial so far: for a threshold, the nearest to its target."""
        target = self._question.target if self._question.threshold else None
        solved = [trial for trial in self._trials.made if trial.solution]
        best = min(solved, key=lambda t: -t.merit if target is None else abs(t.merit - target), default=None)
        if best is None or best.solution is None:
            return None
        note = f"Unfinished: this is only the trial at {label(best.setting)}. Run it again to go on."
        solution = _with_lines(best.solution, [note], self._account())
        saved = solution.saved | {"unfinished": True}
        return self._finding(self._job, [replace(solution, saved=saved)])

    def _refusal(self) -> Failure | None:
        """If every trial was refused, the fault is in the input and not in the range."""
        made = self._trials.made
        if not made or not all(trial.error for trial in made):
            return None
        return Failure(f"{made[0].error} (At {label(made[0].setting)}.)", InputError)

    def _threshold(self, span: Span) -> Asking[tuple[Trial, str]]:
        target = self._question.target
        best, beyond = yield from ThresholdSearch(self._trials, span, target, self._probe).answer()
        side = "least" if best.setting[span.name] > beyond.setting[span.name] else "most"
        whose = "of the protocols found " if self._trials.learns else ""
        reached = f"reaches {target:.10g}" if target > 0 else "is above 0"
        return best, f"This is the {side} {span.name} at which the value {whose}{reached}."

    def _probe(self, numbers: Sequence[float]) -> Asking[list[Trial]]:
        assert self._question.threshold is not None
        settings = [{self._question.threshold.name: number} for number in numbers]
        if not self._question.tune:
            return (yield from self._trials.at(settings))
        best = []
        for setting in settings:
            best.append((yield from tuned(self._trials, self._question.tune, setting)))
        return best

    def _doubts(self, best: Trial) -> Iterator[str]:
        if best.solution and best.solution.saved["metrics"].get("stderr"):
            yield "The values are sampled, so the numbers found are only as sure as their stderr allows."
        merits = [trial.merit for trial in self._trials.made]
        if self._question.tune and max(merits) - min(merits) < 1e-9 * abs(best.merit):
            yield "Every trial has the same value, so the tuned numbers mean nothing."
            return
        for span in self._question.tune:
            if best.setting[span.name] in (span.low, span.high):
                yield f"The best {span.name} is at an end of its range. A wider range may give more."
        if refused := [trial for trial in self._trials.made if trial.error]:
            first = f"{label(refused[0].setting)}: {refused[0].error}"
            yield f"{counted(len(refused), 'trial')} had no result, such as {first}"

    def _account(self) -> str:
        ranges = " and ".join(f"{s.name} from {s.low:g} to {s.high:g}" for s in self._question.spans)
        return f"Made {counted(len(self._trials.made), 'trial')}, for {ranges}."

    def _finding(self, job: Job, outcome: JobOutcome | None = None) -> Finding:
        return Finding(job, outcome, trials=[trial.to_dict() for trial in self._trials.made])


class AngleInquiry:
    """For `retrain`. `earlier` are the points that have their angles, and this one joins them.

    They are kept by the protocol and options that the file gives, as each of those starts a curve of its own.
    """

    def __init__(self, job: Job, earlier: dict[str, list[Job]]) -> None:
        assert job.asked is not None
        written = job.asked.job_at({})
        self._job, self._earlier = job, earlier.setdefault(repr((written.protocol, written.learn)), [])

    def asking(self) -> Asking[Finding]:
        job = self._job
        trial = replace(job, asked=None, extension=None)
        if (start := self._neighbour()) is not None:
            trial = replace(trial, protocol=start.protocol, angles=start.angles)
            account = f"Retrained the angles of {label(start.vary)}."
        else:
            account = "Retrained the angles of the first protocol."
            (outcome,) = yield [trial]
            if isinstance(outcome, Failure):
                return Finding(job, outcome)
            trial = replace(trial, protocol=outcome[0].saved["protocol"], angles=[])
        (outcome,) = yield [trial]
        if isinstance(outcome, Failure):
            return Finding(job, outcome)
        saved = outcome[0].saved
        # The first protocol says which angles are free: at another point, one may happen to be 0.
        shape = trial.protocol if start else saved["protocol"]
        self._earlier.append(
            replace(trial, protocol=shape, angles=list(angles_of(saved["metrics"]).values()))
        )
        solution = _with_lines(outcome[0], [], account)
        return Finding(_checking(replace(job, protocol=solution.saved["protocol"]), solution))

    def unfinished(self) -> Finding | None:
        return None

    def _neighbour(self) -> Job | None:
        """The latest that differs in the fewest names."""
        vary, latest_first = self._job.vary, self._earlier[::-1]
        return min(
            latest_first, key=lambda job: sum(job.vary[name] != vary[name] for name in vary), default=None
        )


def _checking(job: Job, solution: Solution) -> Job:
    """The job that adds only the bound and the device check."""
    return replace(job, asked=None, solved=solution.saved)


def _with_lines(solution: Solution, notes: Sequence[str], account: str) -> Solution:
    saved = solution.saved
    lines = {"notes": [*notes, *saved["notes"]], "searches": [*saved["searches"], account]}
    return replace(solution, saved=saved | lines)


Inquiry = SettingInquiry | AngleInquiry


def pursue(
    inquiries: Mapping[int, Inquiry], work_out: Callable[[list[Job]], list[JobOutcome]]
) -> dict[int, Finding]:
    """Round by round, with the trials of all together. If interrupted, each gives its best so far, if any."""
    running = {k: inquiry.asking() for k, inquiry in inquiries.items()}
    replies: dict[int, Any] = dict.fromkeys(running)
    findings: dict[int, Finding] = {}
    try:
        while replies:
            wanted = {}
            for k, reply in replies.items():
                try:
                    wanted[k] = running[k].send(reply)
                except StopIteration as end:
                    findings[k] = end.value
            outcomes = iter(work_out([job for jobs in wanted.values() for job in jobs]))
            replies = {k: [next(outcomes) for _ in jobs] for k, jobs in wanted.items()}
    except KeyboardInterrupt:
        findings = {k: best for k, inquiry in inquiries.items() if (best := inquiry.unfinished())}
        if not findings:
            raise
    return findings
