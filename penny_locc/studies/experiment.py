"""Read an experiment and check every one of its points. Importing this needs no PennyLane."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from penny_locc.errors import InputError
from penny_locc.reading.documents import read_document
from penny_locc.reading.fields import Count, Name, Spec, normal_key, one_of, read_mapping, validate
from penny_locc.reading.messages import nearest, place, shown, unknown
from penny_locc.reading.notes import collecting
from penny_locc.reading.placeholders import mentions, variable_name
from penny_locc.studies.job import Job
from penny_locc.studies.point_reader import PointReader
from penny_locc.studies.question_reader import QuestionReader
from penny_locc.studies.variables import (
    QUESTIONS,
    SECTIONS,
    assignments,
    label,
    varied_name,
)
from penny_locc.tracking.content import EXPERIMENT_VERSION, QUESTION_VERSION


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
    reader = PointReader(sections, where, path.parent, notes)
    questions = QuestionReader(reader, mentioned, fixed)
    jobs = [questions.job(point, many=len(points) > 1) for point in points]
    for name in [*points[0].variables, *questions.asked_variables]:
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
