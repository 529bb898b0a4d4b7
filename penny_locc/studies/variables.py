"""`vary` and `--set`: from one experiment document to one for each point."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np

from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.fields import as_number, normal_key
from penny_locc.reading.messages import as_text, place, shown
from penny_locc.reading.placeholders import NAME, mentions, variable_name

MAX_SWEEP_POINTS = 10_000
SECTIONS = ("network", "task", "protocol", "learn", "bound")
QUESTIONS = ("tune", "threshold", "across", "retrain")
# Keys whose own value is a list, so that a list set there is no sweep.
_LIST_KEYS = frozenset(
    {"between", "priors", "states", "weights", "vector", "matrix", "kraus", "operators", "edges"}
    | {"noise", "links", "parties", "coupling", "qubits", "classical_channels", "range"}
)
Steps = tuple[str, ...]  # of a path into the document


@dataclass(frozen=True)
class Assignment:
    """One combination. `vary` is what the user is shown; `paths` go straight to their place.

    `asking` are the variables that only the question uses, such as a threshold's target.
    """

    vary: dict[str, Any]
    variables: dict[str, Any]
    paths: dict[Steps, Any]
    asking: frozenset[str] = frozenset()

    def with_setting(self, setting: Mapping[str, object], mentioned: Collection[str]) -> Assignment:
        """With values for further names, which are not shown."""
        paths = {name: () if name in mentioned else _path(name, "") for name in setting}
        more = _assignment(dict(setting), paths, {})
        return replace(self, variables=self.variables | more.variables, paths=self.paths | more.paths)


def assignments(
    document: Mapping[str, object], changes: Mapping[str, object], where: str
) -> list[Assignment]:
    """Every combination of the document's `vary`, after `changes` have replaced or added to it."""
    vary = document.get("vary")
    if not isinstance(vary, Mapping | None):
        raise InputError(
            f"{place(where, 'vary')}: found {shown(vary)}. Give names with lists, as in {{p: [0.5, 0.7]}}."
        )
    mentioned = set(mentions(document))
    axes: dict[str, list[Any]] = {}
    paths: dict[str, Steps] = {}
    fixed: dict[Steps, Any] = {}
    for given, here in ((vary or {}, place(where, "vary")), (changes, f"{where}: --set")):
        seen = set()
        for spelled, value in given.items():
            name = variable_name(spelled)
            path = () if name in mentioned else _path(name, here)
            name = ".".join(path) or name
            if name in seen:
                raise InputError(f"{here}: {name} is given twice. Keep one of the two.")
            seen.add(name)
            if path and given is changes and (_takes_list(path) or not _is_list(value)):
                axes.pop(name, None)
                fixed[path] = value
            else:
                axes[name], paths[name] = listed_values(value, f"{here}: {name}"), path
    if (count := math.prod(map(len, axes.values()))) > MAX_SWEEP_POINTS:
        raise TooLargeError(
            f"{place(where, 'vary')}: {count:,} points are more than the limit of {MAX_SWEEP_POINTS:,}. "
            "Use fewer values, or split the sweep."
        )
    combinations = itertools.product(*axes.values())
    return [_assignment(dict(zip(axes, values, strict=True)), paths, fixed) for values in combinations]


def _assignment(point: dict[str, Any], paths: dict[str, Steps], fixed: dict[Steps, Any]) -> Assignment:
    return Assignment(
        {name: plain(value) for name, value in point.items()},
        {name: value for name, value in point.items() if not paths[name]},
        {paths[name]: value for name, value in point.items() if paths[name]} | fixed,
    )


def _takes_list(path: Steps) -> bool:
    return path[-1] in _LIST_KEYS or path[0] in ("tune", "across")


def varied_name(spelled: object, where: str, mentioned: Collection[str] = ()) -> str:
    """As `vary` shows it: a variable without its $, or a path in its usual spelling."""
    name = variable_name(spelled)
    return name if name in mentioned else ".".join(_path(name, where)) or name


def _path(name: str, where: str) -> Steps:
    """The steps of a path such as network.links[0].p, or none for a variable."""
    steps = [step.strip() for step in re.sub(r"\[(\d+)\]", r".\1", name).split(".")]
    if (section := normal_key(steps[0])) in SECTIONS and all(steps):
        # Below `network` lie party names, whose letter case matters.
        return (section, *(steps[1:] if section == "network" else map(normal_key, steps[1:])))
    # Alone, the first three stay free as the names of a network's variables.
    if section in QUESTIONS and all(steps) and (section == "retrain") == (len(steps) == 1):
        return (section, ".".join(steps[1:])) if steps[1:] else (section,)
    if not NAME.fullmatch(name):
        raise InputError(
            f"{where}: {shown(name)} is neither a variable nor a path. Write a word such as p, or a path "
            f"such as learn.seed that starts with one of: {', '.join(SECTIONS)}."
        )
    return ()


def _is_list(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed_values(given: object, where: str) -> list[object]:
    values = list(given[: MAX_SWEEP_POINTS + 1]) if _is_list(given) else [given]
    if not values or given is None:
        raise InputError(f"{where}: it has no values. Give one or more, as in [0.5, 0.7].")
    seen = set()
    for value in values:
        try:
            text = json.dumps(plain(value), allow_nan=False, sort_keys=True)
        except (TypeError, ValueError):
            raise InputError(f"{where}: found {shown(value)}. Give finite numbers, words or lists.") from None
        if text in seen:
            raise InputError(f"{where}: {shown(value)} is listed twice. Keep one of the two.")
        seen.add(text)
    return values


def plain(value: object) -> object:
    """A value as JSON shows it, with "3/4" as the number that it is read as."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, str):
        try:
            return int(value) if value.strip().isdecimal() else as_number(value)
        except ValueError:
            return value.strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return int(value) if isinstance(value, int) else float(value)
    return value


def varied(varies: Sequence[Mapping[str, object]]) -> list[str]:
    """The names that take several values among these points, those with numbers first."""
    columns = {name: [vary.get(name) for vary in varies] for name in varies[0]}
    names = [name for name, values in columns.items() if len(set(map(as_text, values))) > 1]
    return sorted(names, key=lambda name: not are_numbers(columns[name]))


def are_numbers(values: Sequence[object]) -> bool:
    return all(type(value) in (int, float) for value in values)


def label(vary: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={as_text(value)}" for name, value in vary.items())


def with_value(data: object, path: Steps, value: object, where: str) -> Any:
    """A copy of `data` that has `value` at `path`."""
    if not path:
        return value
    step, rest = path[0], path[1:]
    if isinstance(data, list | tuple) and step.isdecimal() and int(step) < len(data):
        return [
            with_value(item, rest, value, where) if k == int(step) else item for k, item in enumerate(data)
        ]
    if data is None or isinstance(data, bool):
        data = {}
    if not isinstance(data, Mapping):
        raise InputError(f"{where}: there is no {shown(step)} in {shown(data)}. Correct the path.")
    key = step if step in data else next((key for key in data if normal_key(key) == normal_key(step)), step)
    return {**data, key: with_value(data.get(key), rest, value, where)}
