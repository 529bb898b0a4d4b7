"""The commands and their flags. What they do loads on first use, so that --help answers at once."""

import atexit
import functools
import gc
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from penny_locc import __version__, cli
from penny_locc.cli.encoding import use_stand_ins
from penny_locc.errors import InputError

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _option(name: str, metavar: str | None, text: str, least: int | None = None) -> object:
    return typer.Option(name, metavar=metavar, help=text, min=least)


Experiment = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="An experiment file, YAML or JSON.")]
Json = Annotated[bool, _option("--json", None, "Print one JSON object and nothing else.")]
Set = Annotated[
    list[str] | None,
    _option(
        "--set", "NAME=VALUE", "Set a variable (p=0.7, p=[0.5,0.7]) or a path (learn.seed=3). Repeatable."
    ),
]


@dataclass(frozen=True)
class StudyFlags:
    """Those of `run` and `frontier`."""

    as_json: Json = False
    out: Annotated[Path | None, _option("--out", "DIR", "Where results go, in place of results/NAME.")] = None
    changes: Set = None
    device: Annotated[str, _option("--device", "NAME", "The PennyLane device that confirms the result.")] = (
        "lightning.qubit"
    )
    shots: Annotated[int | None, _option("--shots", "N", "Sample on the device; else it is exact.", 1)] = None
    no_track: Annotated[bool, _option("--no-track", None, "Do not log to MLflow.")] = False
    workers: Annotated[int | None, _option("--workers", "N", "Start a local Dask cluster.", 1)] = None
    scheduler: Annotated[str | None, _option("--scheduler", "ADDRESS", "Join a Dask cluster.")] = None
    fresh: Annotated[bool, _option("--fresh", None, "Ignore the points that are finished.")] = False
    simplify: Annotated[
        str | None, _option("--simplify", "LOSS", "Shorten circuits, at this loss in value at most.")
    ] = None
    circuit: Annotated[bool, _option("--circuit", None, "Print the circuit, however long it is.")] = False


def _with_study_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each of the StudyFlags in place of the parameter `flags`."""
    others = [
        parameter for name, parameter in inspect.signature(command).parameters.items() if name != "flags"
    ]
    shared = inspect.signature(StudyFlags).parameters

    @functools.wraps(command)
    def call(**given: object) -> None:
        flags = {name: given.pop(name) for name in shared}
        command(flags=StudyFlags(**flags), **given)  # type: ignore[arg-type]

    call.__signature__ = inspect.Signature([*others, *shared.values()])  # type: ignore[attr-defined]
    return call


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
@_with_study_flags
def run(experiment: Experiment, flags: StudyFlags) -> None:
    """Learn or evaluate, compare, bound, confirm, save and track."""
    raise typer.Exit(cli.commands.run(experiment, flags))


@app.command()
@_with_study_flags
def frontier(
    experiment: Experiment,
    flags: StudyFlags,
    points: Annotated[int, _option("--points", "N", "How many levels of min_success.")] = 10,
) -> None:
    """Learn the trade-off between the value and the success probability."""
    raise typer.Exit(cli.commands.run(experiment, flags, frontier_points=points))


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
    print(cli.commands.bound(experiment, changes, extension, as_json))


@app.command()
def draw(
    source: Annotated[
        str, typer.Argument(help="A network file, an experiment, a saved protocol or a run id.")
    ],
    out: Annotated[Path | None, _option("--out", "FILE", "Also write an image: .png, .svg or .pdf.")] = None,
    changes: Set = None,
) -> None:
    """Draw a network, and a protocol's plan and circuit."""
    print(cli.commands.draw(source, changes, out))


@app.command()
def export(
    source: Annotated[str, typer.Argument(help="A saved protocol, a run id or an experiment of one point.")],
    out: Annotated[Path | None, _option("--out", "DIR", "Where the files go; results/NAME-export.")] = None,
    changes: Set = None,
) -> None:
    """Write OpenQASM 3, Stim where it applies, a manifest and a PennyLane script."""
    print(*cli.commands.export(source, changes, out), sep="\n")


@app.command()
def ui(
    port: Annotated[int, typer.Option(metavar="N", help="The port on 127.0.0.1.", min=1, max=65535)] = 5000,
) -> None:
    """Open MLflow's UI on mlruns/, for this machine only."""
    with cli.terminal.working() as say:
        raise typer.Exit(cli.ui.serve(port, say))


@app.command()
def examples(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Copy the ready networks and experiments into a folder."""
    for path in cli.commands.copy_examples(folder):
        print(path)
    cli.terminal.say(f"Try: penny-locc run {folder / 'experiments' / 's_state.yaml'}")


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code: 0, 1 if a point failed, 2 for bad input, 130 if interrupted."""
    if arguments is None:
        # The libraries make millions of lasting objects; searching them for garbage costs seconds.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    use_stand_ins()
    try:
        app(args=arguments, prog_name="penny-locc")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except SystemExit as leaving:
        if leaving.code and leaving.code == cli.signals.INTERRUPTED:
            cli.terminal.say("Interrupted. The same command resumes from the points that are finished.")
        return int(leaving.code or 0)
    return 0
