"""The command line. Heavy imports stay inside the commands, so that --help answers at once."""

import atexit
import gc
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from penny_locc import __version__, cli, reading, studies, tracking
from penny_locc.errors import InputError, LoccWarning
from penny_locc.tables import aligned

if TYPE_CHECKING:
    from penny_locc.studies.study import Study

MOST_CIRCUIT_LINES = 80
INTERRUPTED = 130

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _option(name: str, metavar: str | None, text: str, **limits: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **limits)


Experiment = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="An experiment file, YAML or JSON.")]
Json = Annotated[bool, _option("--json", None, "Print one JSON object and nothing else.")]
Set = Annotated[
    list[str] | None,
    _option(
        "--set", "NAME=VALUE", "Set a variable (p=0.7, p=[0.5,0.7]) or a path (learn.seed=3). Repeatable."
    ),
]
Out = Annotated[Path | None, _option("--out", "DIR", "Where results go, in place of results/NAME.")]
Device = Annotated[str, _option("--device", "NAME", "The PennyLane device that confirms the result.")]
Shots = Annotated[int | None, _option("--shots", "N", "Sample on the device, where it is else exact.", min=1)]
NoTrack = Annotated[bool, _option("--no-track", None, "Do not log to MLflow.")]
Workers = Annotated[int | None, _option("--workers", "N", "Start a local Dask cluster.", min=1)]
Scheduler = Annotated[str | None, _option("--scheduler", "ADDRESS", "Join a Dask cluster.")]
Fresh = Annotated[bool, _option("--fresh", None, "Ignore the points that are finished.")]
Simplify = Annotated[
    str | None, _option("--simplify", "LOSS", "Shorten circuits, at this loss in value at most.")
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"penny-locc {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Learn, bound, compile and track LOCC protocols on quantum networks."""


@app.command()
def run(
    experiment: Experiment,
    as_json: Json = False,
    out: Out = None,
    changes: Set = None,
    device: Device = "lightning.qubit",
    shots: Shots = None,
    no_track: NoTrack = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Fresh = False,
    simplify: Simplify = None,
) -> None:
    """Learn or evaluate, compare, bound, confirm, save and track."""

    with _output_to_stderr():
        study = studies.run(
            experiment,
            set=_changes(changes, {"learn.simplify": simplify}),
            out=out,
            device=device,
            shots=shots,
            track=not no_track,
            workers=workers,
            scheduler=scheduler,
            fresh=fresh,
            progress=_say,
        )
    _show(study, as_json)


@app.command()
def frontier(
    experiment: Experiment,
    points: Annotated[int, _option("--points", "N", "How many values of min_success to learn.")] = 10,
    as_json: Json = False,
    out: Out = None,
    changes: Set = None,
    device: Device = "lightning.qubit",
    shots: Shots = None,
    no_track: NoTrack = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Fresh = False,
    simplify: Simplify = None,
) -> None:
    """Learn the trade-off between fidelity and success probability."""

    with _output_to_stderr():
        study = studies.frontier(
            experiment,
            points=points,
            set=_changes(changes, {"learn.simplify": simplify}),
            out=out,
            device=device,
            shots=shots,
            track=not no_track,
            workers=workers,
            scheduler=scheduler,
            fresh=fresh,
            progress=_say,
        )
    _show(study, as_json)


@app.command()
def bound(
    experiment: Experiment,
    as_json: Json = False,
    changes: Set = None,
    extension: Annotated[
        str | None, _option("--extension", "K", "Tighten PPT by a symmetric extension.")
    ] = None,
) -> None:
    """The upper bound alone, at the task's min_success."""

    with _output_to_stderr():
        points = cli.commands.bounds(experiment, _changes(changes, {"bound.extension": extension}))
    rows = [[*points[0]["vary"], "bound", "at success", "method"]]
    for point in points:
        value = "-" if point["bound"] is None else f"{point['bound']:.9f}"
        success, method = f"{point['success_probability']:.6g}", point["bound_method"] or ""
        rows.append([*map(reading.as_text, point["vary"].values()), value, success, method])
    print(json.dumps({"points": points}, allow_nan=False) if as_json else aligned(rows))


@app.command()
def draw(
    source: Annotated[
        str, typer.Argument(help="A network file, an experiment, a saved protocol or a run id.")
    ],
    out: Annotated[Path | None, _option("--out", "FILE", "Also write an image: .png, .svg or .pdf.")] = None,
    changes: Set = None,
) -> None:
    """Draw a network, and a protocol with a lane for each party."""

    with _output_to_stderr():
        text = cli.commands.draw(source, _changes(changes), out, _say)
    print(text)


@app.command()
def export(
    source: Annotated[str, typer.Argument(help="A saved protocol, a run id or an experiment of one point.")],
    out: Annotated[Path | None, _option("--out", "DIR", "Where the files go; results/NAME-export.")] = None,
    changes: Set = None,
) -> None:
    """Write OpenQASM 3, a manifest and a stand-alone PennyLane script."""

    with _output_to_stderr():
        files = cli.commands.export(source, _changes(changes), out, _say)
    print(*files, sep="\n")


@app.command()
def ui(
    port: Annotated[int, _option("--port", "N", "The port on 127.0.0.1.", min=1, max=65535)] = 5000,
) -> None:
    """Open MLflow's UI on mlruns/, for this machine only."""

    raise typer.Exit(cli.commands.serve_ui(port, _say))


@app.command()
def examples(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Copy the ready networks and experiments into a folder."""

    for path in cli.commands.copy_examples(folder, _say):
        print(path)
    _say(f"Try: penny-locc run {folder / 'experiments' / 's_state.yaml'}")


def _changes(given: list[str] | None, shortcuts: dict[str, str | None] | None = None) -> dict[str, Any]:

    changes = {}
    short = [f"{name}={value}" for name, value in (shortcuts or {}).items() if value is not None]
    for text in [*(given or []), *short]:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in changes:
            raise InputError(f"--set {name} is given twice. For several values write {name}=[a, b].")
        try:
            changes[name] = reading.read_scalar_or_list(value)
        except InputError as error:
            raise InputError(f"--set {name}: {error}") from None
    return changes


def _show(study: "Study", as_json: bool) -> None:

    failed = [point for point in study.points if point.error]
    if as_json:
        print(json.dumps(study.to_dict(), allow_nan=False))
    else:
        print(study, end="\n\n")
        if len(study.points) == 1 and (result := study.points[0].result):
            circuit, path = tracking.circuit_text(result.protocol), study.points[0].path
            long = circuit.count("\n") >= MOST_CIRCUIT_LINES
            print(
                f"The circuit is long. See it with: penny-locc draw {path}" if long else circuit, end="\n\n"
            )
            print(f"Protocol:  {path}")
        elif len(failed) < len(study.points):
            print(f"Protocols: {study.folder / 'protocols'}\nPlot:      {study.folder / 'plot.png'}")
        if len(failed) < len(study.points):
            print(f"Report:    {study.folder / 'report.html'}")
        if study.run_id:
            location = tracking.Location.current()
            print(f"MLflow:    run {study.run_id} in {location}" + " (penny-locc ui)" * bool(location.folder))
    if failed:
        _say(f"error: {len(failed)} of {len(study.points)} points failed. The first: {failed[0].error}")
        raise typer.Exit(1)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Also what compiled code and child processes write, so that stdout holds the answer alone."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def _for_a_terminal() -> Iterator[None]:
    """Plain warnings, each once; no crash on a letter that the terminal lacks; SIGTERM as Ctrl-C."""
    usual, shown = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, LoccWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            _say(f"warning: {message}")

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    in_charge = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_charge else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LoccWarning)
            warnings.showwarning = show
            yield
    finally:
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code: 0, 1 if a point failed, 2 for bad input, 130 if interrupted."""
    if arguments is None:
        # The libraries make millions of lasting objects; searching them for garbage costs seconds.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        with _for_a_terminal():
            app(args=arguments, prog_name="penny-locc")
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except SystemExit as leaving:
        if leaving.code == INTERRUPTED:
            _say("Interrupted. The same command resumes from the points that are finished.")
        return int(leaving.code or 0)
    return 0
