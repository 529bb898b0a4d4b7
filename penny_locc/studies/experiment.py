"""Read an experiment and check every one of its points. Importing this needs no PennyLane."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
from pydantic import Field

from penny_locc.errors import InputError, LoccWarning
from penny_locc.learn.options import LearnOptions
from penny_locc.network import GRAPH_SUFFIXES, Network
from penny_locc.reading.documents import read_document
from penny_locc.reading.fields import Count, Name, Spec, normal_key, one_of, read_mapping, validate
from penny_locc.reading.messages import nearest, place, shown, unknown
from penny_locc.reading.notes import collecting
from penny_locc.reading.placeholders import filled_network, mentions, substitute, variable_name
from penny_locc.studies.questions import Question, Setting, Span, read_question
from penny_locc.studies.references import existing_file, read_reference
from penny_locc.studies.repeating import anchored, repeating_file
from penny_locc.studies.variables import (
    QUESTIONS,
    SECTIONS,
    Assignment,
    assignments,
    label,
    plain,
    varied_name,
    with_value,
)
from penny_locc.tasks import Task, read_task
from penny_locc.tracking.content import EXPERIMENT_VERSION, QUESTION_VERSION
from penny_locc.tracking.fingerprints import digest

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Plot(Spec):
    x: Name | None = None  # the varied name on the horizontal axis
    log: Annotated[str, one_of("x", "y", "xy")] | None = None


class _File(Spec):
    version: Count = EXPERIMENT_VERSION
    name: Name | None = None
    network: Any
    task: Any
    protocol: Any = None
    learn: Any = None
    bound: Any = None
    vary: Any = None
    plot: Plot | None = None
    tune: Any = None
    threshold: Any = None
    across: Any = None
    retrain: Any = None


class _Bound(Spec):
    extension: Annotated[Count, Field(ge=1)] = 1


@dataclass(frozen=True)
class Asked:
    """A point's question. It stays in this process, since `job_at` reads the experiment's files.

    `file` asks it again. `open_keys`, such as task.min_success, are those that differ among its networks.
    """

    question: Question
    job_at: Callable[[Setting], Job]
    file: dict[str, Any]
    open_keys: frozenset[str]


@dataclass(frozen=True)
class Job:
    """One point or one frontier, with its network and task as self-contained data.

    `extension` is None for no bound. `protocol` is a reference until a Resolver has made it a name or data.
    With a question, the network and the task are those in the middle of its ranges.
    """

    vary: dict[str, Any]
    network: dict[str, Any]
    task: dict[str, Any]
    protocol: Any
    learn: dict[str, Any]
    extension: int | None
    notes: list[str] = field(default_factory=list)
    frontier_points: int = 0
    asked: Asked | None = None
    members: Sequence[Job] = ()  # the networks of `across`
    starts: Sequence[dict[str, Any]] = ()  # saved protocols, from which the learner starts
    is_light: bool = False  # whether the learner leaves out gradient descent, but for retraining those
    angles: Sequence[float] | None = None  # from which the protocol is retrained; if empty, from its own
    solved: dict[str, Any] | None = None  # a saved result, which lacks only the bound and the device check

    def extras(self) -> list[object]:
        """What decides its result besides `to_dict`. Nothing, for a point of the first format."""
        members = [[member.vary, member.network, member.task] for member in self.members]
        extras = [members, list(self.starts), self.is_light, self.angles, self.solved]
        return extras if any(extras) or self.angles is not None else []

    def problem(self) -> tuple[Network, Task]:
        with collecting():  # they were noted when the file was read, with its name
            return Network.from_dict(self.network), read_task(self.task)

    def at_success(self, success: float) -> Job:
        """One point of this frontier."""
        level = {"min_success": success}
        return replace(self, vary=self.vary | level, task=self.task | level, frontier_points=0)

    def to_dict(self) -> dict[str, object]:
        """An experiment file of this point alone."""
        return {
            "version": EXPERIMENT_VERSION,
            "network": self.network,
            "task": self.task,
            "protocol": self.protocol,
            "learn": self.learn,
            "bound": False if self.extension is None else {"extension": self.extension},
        }


@dataclass(frozen=True)
class Experiment:
    name: str
    where: str
    jobs: list[Job]
    plot: Plot
    file: str | None = None  # its absolute path, unless it was given as a dict

    def refuse_questions(self, purpose: str) -> None:
        for job in self.jobs:
            if job.asked:
                key = job.asked.question.keys[0]
                raise InputError(
                    f"{self.where}: {key}: {purpose} does not take this. Use `run`, or "
                    + ("--set retrain=false." if key == "retrain" else "fix its names with --set.")
                )

    def only_job(self, purpose: str) -> Job:
        if len(self.jobs) > 1:
            choice = " ".join(f"--set {label({name: value})}" for name, value in self.jobs[0].vary.items())
            raise InputError(
                f"{self.where}: {purpose} takes one point, and this has {len(self.jobs)}. "
                f"Choose one, as with {choice}."
            )
        return self.jobs[0]


def read_experiment(source: object, changes: Mapping[str, object] | None = None) -> Experiment:
    """`source` is a file or its content. `changes` are variables and paths, as `--set` gives them."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"An experiment is the path of a file or a dict, not {shown(source)}.")
    if not isinstance(changes, Mapping | None):
        raise InputError(f"set: found {shown(changes)}. Give a dict, as in {{'p': 0.7}}.")
    path = Path("experiment" if isinstance(source, Mapping) else source)
    where = str(path)
    with collecting() as notes:
        document = read_mapping(source if isinstance(source, Mapping) else read_document(path), where)
    spec = _read_outline(document, where)
    points = assignments(document, _from_working_folder(changes or {}), where)
    sections = {name: document.get(name) for name in (*SECTIONS, *QUESTIONS)}
    mentioned = set(mentions(document))
    fixed = {varied_name(name, where, mentioned) for name in changes or {}}
    reader = _Reader(sections, where, path.parent, notes, mentioned, fixed)
    jobs = [reader.job(point, many=len(points) > 1) for point in points]
    for name in [*points[0].variables, *reader.asked_variables]:
        if name not in reader.used:
            guess = nearest(name, [*reader.used, *SECTIONS])
            raise InputError(
                f"{where}: the variable {name} is never used.{f' Did you mean {guess!r}?' if guess else ''} "
                f'Write "${name}" where its value belongs, or give a path such as learn.seed.'
            )
    plot = spec.plot or Plot()
    if plot.x is not None:
        known = [*points[0].vary, *(varied_name(name, where) for name in spec.vary or {})]
        if (x := variable_name(plot.x)) not in known and (x := varied_name(x, where)) not in known:
            raise InputError(f"{place(where, 'plot', 'x')}: {unknown('variable', x, points[0].vary)}")
        plot = Plot(x=x, log=plot.log)
    file = None if isinstance(source, Mapping) else os.path.abspath(path)
    return Experiment(spec.name or path.stem, where, jobs, plot, file)


def _read_outline(document: dict[str, object], where: str) -> _File:
    if "task" not in document and document.keys() & {"parties", "nodes"}:
        raise InputError(
            f"{where}: this is a network, not an experiment. Write a file with `network: {Path(where).name}` "
            "and a `task`; `penny-locc examples` gives some to start from."
        )
    if "steps" in document:
        raise InputError(f"{where}: this is a saved protocol. Name it under `protocol` in an experiment.")
    # Before the keys are checked, since a newer format may have others.
    version = document.get("version", EXPERIMENT_VERSION)
    if str(version).strip().removesuffix(".0") not in (str(EXPERIMENT_VERSION), str(QUESTION_VERSION)):
        raise InputError(
            f"{place(where, 'version')}: found {shown(version)}, and this release reads formats "
            f"{EXPERIMENT_VERSION} and {QUESTION_VERSION}. Correct it, or upgrade penny-locc."
        )
    return validate(_File, document, where)


def _from_working_folder(changes: Mapping[str, object]) -> dict[str, object]:
    """A file named on the command line is looked for where the user stands, then beside the experiment."""

    def located(name: str, value: object) -> object:
        if isinstance(value, list):
            return [located(name, item) for item in value]
        if normal_key(name) not in ("network", "protocol") or not isinstance(value, str) or "." not in value:
            return value
        is_here = os.path.isfile(value) or os.path.isfile(value.rpartition(":")[0])
        return os.path.abspath(value) if is_here else value

    return {name: located(name, value) for name, value in changes.items()}


@dataclass
class _Reader:
    sections: dict[str, Any]
    where: str
    base: Path
    notes: list[str]
    mentioned: set[str]  # the variables in the experiment's own file
    fixed: set[str]  # the names that `--set` gives
    asked_variables: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    documents: dict[Path, tuple[object, list[str]]] = field(default_factory=dict)
    networks: dict[str, dict[str, Any]] = field(default_factory=dict)

    def job(self, point: Assignment, many: bool) -> Job:
        try:
            question, asking = self.question(point)
            if not question.keys:
                return self.noted(point)
            return self.asking(replace(point, asking=asking), question)
        except InputError as error:
            raise type(error)(f"{error} (At {label(point.vary)}.)" if many else str(error)) from None

    def question(self, point: Assignment) -> tuple[Question, frozenset[str]]:
        """With the variables that it alone uses."""
        data = {name: self.sections[name] for name in QUESTIONS}
        for path, value in point.paths.items():
            if path[0] in QUESTIONS:
                data = with_value(data, path, value, f"{self.where}: {'.'.join(path)}")
        if isinstance(threshold := data["threshold"], Mapping):  # its name may be written with the $
            names = {key: variable_name(name) for key, name in threshold.items() if normal_key(key) == "name"}
            data["threshold"] = {**threshold, **names}
        used: set[str] = set()
        data = substitute(data, point.variables, used, self.where)
        self.used |= used
        elsewhere = mentions([self.sections[name] for name in SECTIONS])
        return read_question(data, self.mentioned, self.fixed, self.where), frozenset(used - set(elsewhere))

    def asking(self, point: Assignment, question: Question) -> Job:
        """Checks each end of each range."""
        names = [*(span.name for span in question.spans), *question.across]
        for name in names:
            if name in point.vary:
                raise InputError(f"{self.where}: {name} is under `vary` too. Keep one of the two.")
        self.asked_variables += point.with_setting(dict.fromkeys(names), self.mentioned).variables
        question = self.with_whole_spans(point, question)
        job_at, middle = (
            partial(self.at, point, question),
            {span.name: span.at(0.5) for span in question.spans},
        )
        job = job_at(middle)
        ends = [job_at(middle | {span.name: span.at(end)}) for span in question.spans for end in (0, 1)]
        _check_question(question, job, self.where)
        open_keys = _differing([member for each in (job, *ends) for member in each.members or [each]])
        file = repeating_file(self.sections, point, question, self.base, self.network_section(point))
        return replace(job, asked=Asked(question, job_at, file, open_keys))

    def with_whole_spans(self, point: Assignment, question: Question) -> Question:
        """A range is of whole numbers if the experiment takes its ends, but not the half above the lower."""
        lows = {span.name: span.low for span in question.spans}

        def is_read(setting: Setting) -> bool:
            try:
                return bool(self.at(point, question, setting))
            except InputError:
                return False

        def checked(span: Span) -> Span:
            is_whole = span.low.is_integer() and span.high.is_integer() and is_read(lows)
            is_whole = is_whole and not is_read(lows | {span.name: span.low + 0.5})
            return Span(span.name, int(span.low), int(span.high), True) if is_whole else span

        threshold = question.threshold and checked(question.threshold)
        return replace(question, tune=tuple(map(checked, question.tune)), threshold=threshold)

    def at(self, point: Assignment, question: Question, setting: Setting) -> Job:
        jobs = []
        for member in question.members():
            shown_values = {name: plain(value) for name, value in member.items()}
            try:
                job = self.noted(point.with_setting(setting | member, self.mentioned))
            except InputError as error:
                where = label(setting | shown_values)
                raise type(error)(f"{error} (At {where}.)" if where else str(error)) from None
            jobs.append(replace(job, vary=shown_values))
        notes = list(dict.fromkeys(note for job in jobs for note in job.notes))
        return replace(jobs[0], vary=point.vary, notes=notes, members=jobs if question.across else ())

    def network_section(self, point: Assignment) -> object:
        """With the content of its file in its place, where that is a network file."""
        given = self.sections["network"]
        if isinstance(given, str | os.PathLike) and ("network",) not in point.paths:
            file = self.base / given
            if file in self.documents:
                return anchored(self.documents[file][0], file.parent)
        return anchored(given, self.base)

    def noted(self, point: Assignment) -> Job:
        with collecting() as notes:
            job = self.read(point)
        return replace(job, notes=[*self.notes, *notes])

    def read(self, point: Assignment) -> Job:
        data, where = {name: self.sections[name] for name in SECTIONS}, self.where
        for path, value in point.paths.items():
            if path[0] in SECTIONS and (path[0] != "network" or len(path) == 1):
                data = with_value(data, path, value, f"{where}: {'.'.join(path)}")
        given = data["network"]
        data = substitute({**data, "network": None}, point.variables, self.used, where)
        network, task = self.network(given, point), data["task"]
        if not isinstance(task, Task):
            task = read_task(task, where=place(where, "task"), base=self.base)
        try:
            task = task.on(network)
            task.outputs(task.cases(network)[0])
        except InputError as error:
            raise type(error)(f"{where}: {error}") from None
        learn = validate(LearnOptions, {} if data["learn"] is None else data["learn"], place(where, "learn"))
        protocol = read_reference(data["protocol"], place(where, "protocol"), self.base)
        described = network.to_dict()
        described = self.networks.setdefault(digest(described), described)  # points share one copy
        extension = self.extension(data["bound"])
        # For copies to discriminate, it matters whether `rounds` was given: see `Search._fits_rounds`.
        unsaid = {"rounds"} - learn.model_fields_set if task.to_dict().get("copies", 1) != 1 else set()
        return Job(
            point.vary, described, task.to_dict(), protocol, learn.model_dump(exclude=unsaid), extension
        )

    def network(self, given: object, point: Assignment) -> Network:
        where, base = place(self.where, "network"), self.base
        paths = {path: value for path, value in point.paths.items() if path[0] == "network" and path[1:]}
        if isinstance(given, str):
            given = substitute(given, point.variables, self.used, where)
        if isinstance(given, nx.Graph):
            given = Network(given)
        if isinstance(given, str | os.PathLike):
            file = existing_file(given, where, base)
            if file.suffix.lower() in GRAPH_SUFFIXES:
                given = {"file": file.absolute()}
            else:
                given, where, base = self.document(file), str(file), file.parent
        if isinstance(given, Network) and not paths:
            return given
        if not isinstance(given, Mapping | Network):
            raise InputError(f"{where}: found {shown(given)}. Give a network file, or the network itself.")
        data = original = given.to_dict() if isinstance(given, Network) else given
        for path, value in paths.items():
            data = with_value(data, path[1:], value, f"{self.where}: {'.'.join(path)}")
        data = filled_network(data, point.variables, self.used, where, original=original)
        return Network.from_dict(data, base=base, where=where)

    def document(self, file: Path) -> object:
        if file not in self.documents:
            with collecting() as notes:
                self.documents[file] = read_document(file), notes
        content, notes = self.documents[file]
        for note in notes:
            warnings.warn(note, LoccWarning, stacklevel=1)
        return content

    def extension(self, given: object) -> int | None:
        where = place(self.where, "bound")
        given = _WORDS.get(normal_key(given), given) if isinstance(given, str) else given
        if given is None or isinstance(given, bool):
            return None if given is False else 1
        if not isinstance(given, Mapping):
            raise InputError(f"{where}: found {shown(given)}. Write true, false or {{extension: 2}}.")
        return validate(_Bound, given, where).extension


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
