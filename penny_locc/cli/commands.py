"""What the commands do."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from penny_locc import api, drawing, studies, tracking
from penny_locc.cli import sources
from penny_locc.cli.application import StudyFlags
from penny_locc.cli.signals import INTERRUPTED
from penny_locc.cli.terminal import say, working
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.reading.documents import read_scalar_or_list
from penny_locc.reading.files import write_atomically
from penny_locc.reading.messages import as_text, warn
from penny_locc.reading.notes import collecting
from penny_locc.studies.experiment import read_experiment
from penny_locc.studies.job import Job
from penny_locc.studies.options import RunOptions
from penny_locc.studies.runner import Runner
from penny_locc.studies.study import Study
from penny_locc.studies.variables import label
from penny_locc.tables import aligned

MAX_CIRCUIT_LINES = 12  # a longer one would push the figures off the screen
POINT_FAILED = 1


def run(experiment: str, flags: StudyFlags, frontier_points: int | None = None) -> int:
    """`run`, or with its points `frontier`. Returns the exit code."""
    with working() as progress:
        changes = _changes(flags.changes, {"learn.simplify": flags.simplify})
        derived = {"set": changes, "track": not flags.no_track, "progress": progress}
        options = vars(RunOptions.among(vars(flags) | derived))
        if frontier_points is None:
            study = studies.run(experiment, **options)
        else:
            study = studies.frontier(experiment, points=frontier_points, **options)
    print(
        json.dumps(study.to_dict(), allow_nan=False)
        if flags.as_json
        else "\n".join(_summary(study, flags.circuit))
    )
    if failed := [point for point in study.points if point.error]:
        say(f"error: {len(failed)} of {len(study.points)} points failed. The first: {failed[0].error}")
        if any(point.result for point in failed):
            say("Where only the check failed, the protocol is saved, and the next run checks it again.")
    if study.unfinished:
        return INTERRUPTED
    return POINT_FAILED if failed else 0


def _summary(study: Study, with_circuits: bool) -> Iterator[str]:
    yield f"{study}\n"
    first = study.points[0]
    for point in study.points if with_circuits else ():
        if point.result:
            yield f"{label(point.vary)}\n{drawing.draw_text(point.result.protocol)}\n".lstrip("\n")
    if len(study.points) == 1 and first.result:
        if not with_circuits:
            circuit = drawing.circuit_text(first.result.protocol)
            is_short = circuit.count("\n") < MAX_CIRCUIT_LINES
            yield f"{circuit}\n" if is_short else "Circuit:   add --circuit, or see the report"
        yield f"Protocol:  {first.path}"
        if first.alternative_paths:
            yield f"Others:    {first.alternative_paths[0].parent}"
    elif any(point.result for point in study.points):
        yield f"Protocols: {study.folder / 'protocols'}\nPlot:      {study.folder / 'plot.png'}"
    if any(point.result for point in study.points):
        yield f"Report:    {study.folder / 'report.html'}"
    if study.run_id:
        location = tracking.Location.current()
        yield f"MLflow:    run {study.run_id} in {location}{' (penny-locc ui)' if location.is_own else ''}"


@dataclass(frozen=True)
class _BoundPoint:
    vary: Mapping[str, object]
    bound: float | None
    bound_method: str | None
    success_probability: float
    notes: list[str]


def bound(experiment: str, given: Sequence[str] | None, extension: str | None, as_json: bool) -> str:
    """For each point, the bound at the task's min_success."""
    with working():
        read = read_experiment(experiment, _changes(given, {"bound.extension": extension}))
        read.refuse_questions("`bound`")
        jobs = read.jobs
        points = [_bound_point(job, experiment) for job in jobs]
    if as_json:
        return json.dumps({"points": list(map(asdict, points))}, allow_nan=False)
    rows = [[*points[0].vary, "bound", "at success", "method"]]
    for job, point in zip(jobs, points, strict=True):
        is_rate = job.problem()[1].is_rate
        value = "-" if point.bound is None else format(point.bound, ".9g" if is_rate else ".9f")
        success = "any" if is_rate else f"{point.success_probability:.6g}"
        rows.append([*map(as_text, point.vary.values()), value, success, point.bound_method or ""])
    return aligned(rows)


def _bound_point(job: Job, where: str) -> _BoundPoint:
    network, task = job.problem()
    value = method = None
    with collecting() as notes:
        try:
            limit = api.bound(network, task, extension=job.extension or 1)
            value, method = limit.value, limit.method
        except TooLargeError as error:
            notes.append(f"No bound: {error}")
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    for note in [*job.notes, *notes]:
        warn("", note)
    return _BoundPoint(job.vary, value, method, task.min_success, [*job.notes, *notes])


def draw(source: str, given: Sequence[str] | None, out: Path | None) -> str:
    """The text drawing. The image in `out` is of the protocol if there is one, and else of the network."""
    with working():
        changes = _changes(given)
        network, protocol = None, None
        if (kind := sources.kind_of(source, changes)) == "network":
            network = sources.network_file(source, changes)
        elif kind == "experiment":
            network, protocol = sources.first_point(source, changes, say)
        else:
            protocol = sources.saved_protocol(source, kind)
            network = Network.from_dict(made_for) if (made_for := protocol.origin.get("network")) else None
        subjects = [subject for subject in (network, protocol) if subject is not None]
        texts = [api.draw(subject, out if subject is subjects[-1] else None) for subject in subjects]
    if out is not None:
        say(f"Wrote {out}")
    return "\n\n".join(texts)


def export(source: str, given: Sequence[str] | None, out: Path | None) -> list[Path]:
    """An experiment is run first, untracked, which reuses its point if that is finished."""
    with working() as progress:
        changes = _changes(given)
        if (kind := sources.kind_of(source, changes)) == "network":
            raise InputError(
                f"{source}: a network holds no protocol. Give a saved protocol, a run id or an experiment."
            )
        if kind == "experiment":
            experiment = read_experiment(source, changes)
            job = experiment.only_job("export")
            with Runner(experiment, RunOptions(track=False, progress=progress)) as runner:
                point = runner.solve([job])[0]
            if runner.interrupted:
                say(f"Nothing was exported. The best protocol so far is {point.path}")
                raise KeyboardInterrupt
            if point.result is None or point.error:
                raise InputError(f"{source}: {point.error}")
            protocol = point.result.protocol
        else:
            protocol = sources.saved_protocol(source, kind)
        return api.export(protocol, out or Path("results", f"{Path(source).stem}-export"))


def copy_examples(target: Path) -> list[Path]:
    """The files that are new in `target`."""
    package = Path(__file__).parent.parent
    # An editable install has them beside the package.
    home = package / "examples" if (package / "examples").is_dir() else package.parent
    files = [path for folder in ("networks", "experiments") for path in sorted((home / folder).rglob("*"))]
    written = []
    for path in files:
        copy = target / path.relative_to(home)
        if not path.is_file() or any(part[0] in "._" for part in path.relative_to(home).parts):
            continue
        if not os.path.lexists(copy):
            write_atomically(copy, path.read_bytes())
            written.append(copy)
        elif not copy.is_file() or copy.read_bytes() != path.read_bytes():
            say(f"Kept your {copy}, which differs from the example.")
    return written


def _changes(given: Sequence[str] | None, flags: Mapping[str, str | None] | None = None) -> dict[str, object]:
    """From each `--set`, and from the `flags` that are short for one."""
    changes = {}
    short = [f"{name}={value}" for name, value in (flags or {}).items() if value is not None]
    for text in [*(given or []), *short]:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in changes:
            raise InputError(f"--set {name} is given twice. For several values write {name}=[a, b].")
        try:
            changes[name] = read_scalar_or_list(value)
        except InputError as error:
            raise InputError(f"--set {name}: {error}") from None
    return changes
