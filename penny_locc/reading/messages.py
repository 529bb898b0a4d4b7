"""The wording that errors and warnings about input have in common."""

import difflib
import inspect
import json
import re
import reprlib
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from penny_locc.errors import LoccWarning

_PACKAGE = str(Path(__file__).parent.parent)
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def place(where: str, *path: str | int) -> str:
    """Go deeper into a document: `place("a.yaml", "links", 1, "p")` is `a.yaml: links[1].p`."""
    for step in path:
        if isinstance(step, int):
            where += f"[{step}]"
        elif not where:
            where = step
        else:
            where += f".{step}" if ": " in where or where.endswith("]") else f": {step}"
    return where


def located(where: str, message: str) -> str:
    return f"{where}: {message}" if where else message


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    return _SHORT.repr(value)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:200].lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def listed(items: Sequence[object], limit: int = 20) -> str:
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + rest


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    """Say that `word` is no known `kind`, which one is nearest, and which there are."""
    names = list(known)
    guess = nearest(word, names)
    hint = f" Did you mean {guess!r}?" if guess else ""
    return f"unknown {kind} {shown(word)}.{hint} " + (f"Known: {listed(names)}." if names else "Remove it.")


def unknown_key(key: str, known: Iterable[str]) -> str:
    # YAML reads {p:0.7} as the one key "p:0.7".
    return unknown("key", key, known) + (" A colon needs a space after it." if ":" in key else "")


def warn(where: str, message: str) -> None:
    """Issue a LoccWarning that points at the user's line and not at ours."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(located(where, message), LoccWarning, stacklevel=level)


def without_passwords(text: str) -> str:
    """Drop the user, password and query from every address in the text."""
    return re.sub(r"(://\S*?)\?\S+", r"\1", re.sub(r"://\S*@", "://", text))


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
