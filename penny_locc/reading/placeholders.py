"""Values written as "$name", or "$name / 4", in a network or an experiment."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from penny_locc.errors import InputError
from penny_locc.reading.documents import DECIMAL
from penny_locc.reading.fields import as_number, read_mapping
from penny_locc.reading.messages import nearest, place, shown, unknown

NAME = re.compile(r"[^\W\d]\w*")
_PLACEHOLDER = re.compile(rf"\$(?P<name>{NAME.pattern})(?:\s*/\s*(?P<divisor>{DECIMAL}))?")


def variable_name(key: object) -> str:
    """A key that gives a variable its value may be written with or without the "$"."""
    return str(key).strip().removeprefix("$")


def _placeholder(value: object) -> re.Match[str] | None:
    return _PLACEHOLDER.fullmatch(value.strip()) if isinstance(value, str) else None


def mentions(data: object) -> Iterator[str]:
    if isinstance(data, Mapping | list | tuple):
        for item in data.values() if isinstance(data, Mapping) else data:
            yield from mentions(item)
    elif placeholder := _placeholder(data):
        yield placeholder["name"]


def substitute(data: Any, variables: Mapping[str, Any], used: set[str], where: str, *path: str | int) -> Any:
    """A copy with each "$name" replaced. The names met are added to `used`."""
    if isinstance(data, Mapping):
        return {key: substitute(item, variables, used, where, *path, str(key)) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [substitute(item, variables, used, where, *path, k) for k, item in enumerate(data)]
    if isinstance(data, str) and data.startswith("$$"):
        return data[1:]
    if (placeholder := _placeholder(data)) is None:
        return data
    name, divisor = placeholder["name"], placeholder["divisor"]
    if name not in variables:
        guess = nearest(name, variables)
        hint = f" Did you mean ${guess}?" if guess else ""
        raise InputError(
            f"{place(where, *path)}: ${name} has no value.{hint} List it under `vary`, "
            f"or give --set {name}=VALUE."
        )
    used.add(name)
    if divisor is None:
        return variables[name]
    try:
        return as_number(variables[name]) / as_number(divisor)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"{place(where, *path)}: {data} cannot be worked out for {name} = {shown(variables[name])}. "
            "Divide a number by one that is not 0."
        ) from None


def filled_network(
    data: object, variables: Mapping[str, object], used: set[str], where: str, *, original: object = None
) -> dict[str, Any]:
    """A network's content with its variables replaced, by its own `defaults` where none is given.

    `original` is the content before any change by path, which may have replaced a variable's only use.
    """
    data, here = read_mapping(data, where), place(where, "defaults")
    given = data.pop("defaults", None)
    if not isinstance(given, Mapping | None):
        raise InputError(f"{here}: found {shown(given)}. Give names with values, as in {{p: 0.7}}.")
    defaults, mentioned = {}, dict.fromkeys(mentions([data, original]))
    for key, value in (given or {}).items():
        if (name := variable_name(key)) not in mentioned:
            raise InputError(f"{here}: {unknown('variable', name, mentioned)}")
        if name in defaults:
            raise InputError(f"{here}: {name} is given twice. Keep one of the two.")
        defaults[name] = value
    return substitute(data, {**defaults, **variables}, used, where)
