"""Checks on the fields that several kinds of task have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from penny_locc.errors import InputError
from penny_locc.reading.messages import located, place

LEAST_SUCCESS = 1e-6
_PARTY_KEYS = ("between", "sender", "receiver", "edges", "at", "pairs")


def fault(where: str, key: str, message: str) -> InputError:
    return InputError(located(place(where, key), message))


def checked_success(min_success: float, where: str) -> float:
    if min_success < LEAST_SUCCESS:
        raise fault(where, "min_success", f"{min_success:g} is too small. Give {LEAST_SUCCESS:g} or more.")
    return min_success


def distinct(parties: Sequence[str], where: str) -> tuple[str, ...]:
    if len(parties) < 2 or len(set(parties)) < len(parties):
        raise fault(where, "between", f"found {list(parties)}. Name two or more different parties.")
    return tuple(parties)


def with_names(data: object, names: Mapping[str, str], key: str) -> object:
    """The value of the field `key`, with each party that it mentions under its name in `names`."""
    if isinstance(data, Mapping):
        return {inner: with_names(item, names, inner) for inner, item in data.items()}
    if isinstance(data, list):
        return [with_names(item, names, key) for item in data]
    return names.get(data, data) if key in _PARTY_KEYS and isinstance(data, str) else data
