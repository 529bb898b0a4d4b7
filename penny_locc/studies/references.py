"""What `protocol:` may name: a textbook protocol, a saved one, a run, or a function in a file."""

from __future__ import annotations

import os
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import penny_locc.protocol
from penny_locc import api, tracking
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.fields import as_keyword
from penny_locc.reading.files import read_bytes
from penny_locc.reading.messages import shown, unknown
from penny_locc.tasks import Task
from penny_locc.tracking.tracker import RUN_PREFIX, read_run_id

_FUNCTION = re.compile(r"(.+\.py)\s*:\s*(\w+)", re.IGNORECASE)


@dataclass(frozen=True)
class FunctionFile:
    path: Path
    function: str


@dataclass(frozen=True)
class TrackedRun:
    run_id: str


Reference = str | Path | FunctionFile | TrackedRun | Callable[..., object]


def existing_file(given: object, where: str, base: Path) -> Path:
    path = base / os.path.expanduser(str(given).strip().replace("\\", "/"))
    # Not a pipe or a device either, on which reading would wait for ever.
    if not os.path.isfile(path):
        raise InputError(
            f"{where}: there is no file {path}. Give a path that starts from the folder {base.absolute()}."
        )
    return path


def read_reference(given: object, where: str, base: Path) -> Reference:
    """A name, a Path, a FunctionFile or a TrackedRun; from Python also a function or a Protocol."""
    if given is None or callable(given):
        return "learn" if given is None else given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{where}: found {shown(given)}. Write learn, a name such as dejmps, a saved protocol.json, "
            "runs:/RUN_ID or file.py:function. Options of the learner go under `learn`."
        )
    text = str(given).strip()
    if text.lower().startswith(RUN_PREFIX):
        return TrackedRun(read_run_id(text, where))
    if match := _FUNCTION.fullmatch(text):
        return FunctionFile(existing_file(match[1], where, base), match[2])
    if text.lower().endswith(".py"):
        raise InputError(f"{where}: name the function too, as in {text}:my_protocol.")
    return existing_file(text, where, base) if text.lower().endswith(".json") else as_keyword(text)


@dataclass
class Resolver:
    """Turns references into names or saved protocols, which is all that is fingerprinted and sent to workers.

    A user's function is recorded here, so whatever it imports or reads counts too.
    """

    loaded: dict[Reference, Callable[..., object]] = field(default_factory=dict)

    def resolve(self, reference: Reference, network: Network, task: Task) -> str | dict[str, object]:
        if isinstance(reference, str):
            return reference
        problem = api.Problem.of(None, network, task)
        if isinstance(reference, FunctionFile):
            with _users_code(reference.path):
                return problem.protocol(self._load(reference)).to_dict()
        if isinstance(reference, Path | TrackedRun):
            reference = self._load(reference)
        return problem.protocol(reference).to_dict()

    def _load(self, reference: FunctionFile | Path | TrackedRun) -> Callable[..., object]:
        if reference not in self.loaded:
            if isinstance(reference, FunctionFile):
                self.loaded[reference] = _function(reference)
            elif isinstance(reference, Path):
                self.loaded[reference] = penny_locc.protocol.Protocol.load(reference)
            else:
                self.loaded[reference] = tracking.load_run(reference.run_id)
        return self.loaded[reference]


def _function(reference: FunctionFile) -> Callable[..., object]:
    module = types.ModuleType("penny_locc_users_protocol")
    module.__file__ = str(reference.path.absolute())
    sys.modules[module.__name__] = module  # dataclasses look themselves up there
    # From the source and never a .pyc, which misses an edit made within the same second.
    exec(compile(read_bytes(reference.path), module.__file__, "exec", dont_inherit=True), vars(module))
    if not callable(function := getattr(module, reference.function, None)):
        defined = [name for name, item in vars(module).items() if isinstance(item, types.FunctionType)]
        raise InputError(unknown("function", reference.function, defined or ["none"]))
    return function


@contextmanager
def _users_code(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, afresh each time, and name the line at which it fails."""
    folder, known, writes = path.absolute().parent, set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path.absolute())]
        where = f"{path}: line {lines[-1]}" if lines else str(path)
        if isinstance(error, InputError):
            raise type(error)(f"{where}: {error}") from None
        raise InputError(f"{where}: {type(error).__name__}: {error}. Correct the file.") from error
    finally:
        sys.dont_write_bytecode = writes
        sys.path.remove(str(folder))
        for name in set(sys.modules) - known:
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            top = name.partition(".")[0]
            if top != "penny_locc" and (file == folder / f"{top}.py" or file.is_relative_to(folder / top)):
                del sys.modules[name]
