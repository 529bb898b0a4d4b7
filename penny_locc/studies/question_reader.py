"""Read a point with its question, and check the jobs that the question will ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from penny_locc.errors import InputError
from penny_locc.reading.fields import normal_key
from penny_locc.reading.messages import place
from penny_locc.reading.placeholders import mentions, substitute, variable_name
from penny_locc.studies.job import Asked, Job
from penny_locc.studies.point_reader import PointReader
from penny_locc.studies.questions import Question, Setting, Span, read_question
from penny_locc.studies.repeating import repeating_file
from penny_locc.studies.variables import (
    QUESTIONS,
    SECTIONS,
    Assignment,
    label,
    plain,
    with_value,
)


@dataclass
class QuestionReader:
    points: PointReader
    mentioned: set[str]  # the variables in the experiment's own file
    fixed: set[str]  # the names that `--set` gives
    asked_variables: list[str] = field(default_factory=list)

    def job(self, point: Assignment, many: bool) -> Job:
        try:
            question, asking = self._question(point)
            if not question.keys:
                return self.points.job(point)
            return self._asking(replace(point, asking=asking), question)
        except InputError as error:
            raise type(error)(f"{error} (At {label(point.vary)}.)" if many else str(error)) from None

    def _question(self, point: Assignment) -> tuple[Question, frozenset[str]]:
        """With the variables that it alone uses."""
        data = {name: self.points.sections[name] for name in QUESTIONS}
        for path, value in point.paths.items():
            if path[0] in QUESTIONS:
                data = with_value(data, path, value, f"{self.points.where}: {'.'.join(path)}")
        if isinstance(threshold := data["threshold"], Mapping):  # its name may be written with the $
            names = {key: variable_name(name) for key, name in threshold.items() if normal_key(key) == "name"}
            data["threshold"] = {**threshold, **names}
        used: set[str] = set()
        data = substitute(data, point.variables, used, self.points.where)
        self.points.used |= used
        elsewhere = mentions([self.points.sections[name] for name in SECTIONS])
        question = read_question(data, self.mentioned, self.fixed, self.points.where)
        return question, frozenset(used - set(elsewhere))

    def _asking(self, point: Assignment, question: Question) -> Job:
        """Checks each end of each range."""
        names = [*(span.name for span in question.spans), *question.across]
        for name in names:
            if name in point.vary:
                raise InputError(f"{self.points.where}: {name} is under `vary` too. Keep one of the two.")
        self.asked_variables += point.with_setting(dict.fromkeys(names), self.mentioned).variables
        question = self._with_whole_spans(point, question)
        job_at = partial(self._at, point, question)
        middle = {span.name: span.at(0.5) for span in question.spans}
        job = job_at(middle)
        ends = [job_at(middle | {span.name: span.at(end)}) for span in question.spans for end in (0, 1)]
        _check_question(question, job, self.points.where)
        open_keys = _differing([member for each in (job, *ends) for member in each.members or [each]])
        file = repeating_file(
            self.points.sections, point, question, self.points.base, self.points.network_section(point)
        )
        return replace(job, asked=Asked(question, job_at, file, open_keys))

    def _with_whole_spans(self, point: Assignment, question: Question) -> Question:
        """A range is of whole numbers if the experiment takes its ends, but not the half above the lower."""
        lows = {span.name: span.low for span in question.spans}

        def is_read(setting: Setting) -> bool:
            try:
                return bool(self._at(point, question, setting))
            except InputError:
                return False

        def checked(span: Span) -> Span:
            is_whole = span.low.is_integer() and span.high.is_integer() and is_read(lows)
            is_whole = is_whole and not is_read(lows | {span.name: span.low + 0.5})
            return Span(span.name, int(span.low), int(span.high), True) if is_whole else span

        threshold = question.threshold and checked(question.threshold)
        return replace(question, tune=tuple(map(checked, question.tune)), threshold=threshold)

    def _at(self, point: Assignment, question: Question, setting: Setting) -> Job:
        jobs = []
        for member in question.members():
            shown_values = {name: plain(value) for name, value in member.items()}
            try:
                job = self.points.job(point.with_setting(setting | member, self.mentioned))
            except InputError as error:
                where = label(setting | shown_values)
                raise type(error)(f"{error} (At {where}.)" if where else str(error)) from None
            jobs.append(replace(job, vary=shown_values))
        notes = list(dict.fromkeys(note for job in jobs for note in job.notes))
        return replace(jobs[0], vary=point.vary, notes=notes, members=jobs if question.across else ())


def _check_question(question: Question, job: Job, where: str) -> None:
    whole = [span.name for span in question.tune if span.is_whole]
    if whole and len(question.tune) > 1:
        raise InputError(
            f"{place(where, 'tune', whole[0])}: a whole number is only tuned alone. List it under `vary`."
        )
    if question.retrain and job.protocol == "learn" and job.learn["simplify"] is None:
        raise InputError(
            f"{place(where, 'retrain')}: it needs a short circuit. Add `learn: {{simplify: 1e-8}}`, "
            "or give a protocol."
        )
    if job.members and job.learn["noise_blind"]:
        raise InputError(f"{place(where, 'across')}: it does not go with learn.noise_blind. Remove one.")
    alike = {repr((m.protocol, m.learn, m.extension, m.problem()[1].value_name)) for m in job.members}
    if len(alike) > 1:
        raise InputError(
            f"{place(where, 'across')}: it may change the network and the task, but not the objective, "
            "`protocol`, `learn` or `bound`. List those under `vary`."
        )


def _differing(jobs: Sequence[Job]) -> frozenset[str]:
    return frozenset(
        f"{section}.{key}"
        for section in ("task", "learn")
        for key, value in getattr(jobs[0], section).items()
        if any(getattr(job, section).get(key) != value for job in jobs)
    )
