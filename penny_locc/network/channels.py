"""Channels on one qubit or qudit, as link noise and as the target of a simulation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.linalg import read_only
from penny_locc.network.measured import complete_kraus
from penny_locc.pauli.numbering import PAULIS, X, Z
from penny_locc.reading.arrays import Array, is_array_like, to_plain
from penny_locc.reading.fields import (
    Probability,
    as_keyword,
    check_keys,
    one_of,
    read_field,
    read_mapping,
)
from penny_locc.reading.limits import MAX_KRAUS_OPERATORS
from penny_locc.reading.messages import located, place

if TYPE_CHECKING:
    from pennylane.operation import Operator


@dataclass(frozen=True, eq=False)
class Channel:
    """ρ → Σ K ρ K† with `kraus` of shape (k, d, d). `spec` is JSON-able and reads back to the same."""

    kraus: np.ndarray = field(repr=False)
    label: str
    spec: dict[str, Any] = field(repr=False)


# Each named channel with its one parameter, and its Kraus operators from that.
_NAMED: dict[str, tuple[str, Callable[[float], np.ndarray]]] = {
    "amplitude_damping": ("gamma", lambda g: np.sqrt(np.array([[[1, 0], [0, 1 - g]], [[0, g], [0, 0]]]))),
    "depolarizing": ("p", lambda p: np.sqrt([1 - 3 * p / 4, p / 4, p / 4, p / 4])[:, None, None] * PAULIS),
    "dephasing": ("p", lambda p: np.sqrt([1 - p, p])[:, None, None] * PAULIS[[0, Z]]),
    "bit_flip": ("p", lambda p: np.sqrt([1 - p, p])[:, None, None] * PAULIS[[0, X]]),
}
_CHANNELS = (*_NAMED, "kraus", "identity")
CHANNEL_KEYS = ("channel", "gamma", "p", "kraus", "operators")

_SPELLINGS = {
    "amplitudedamping": "amplitude_damping",
    "bitflip": "bit_flip",
    "depolarising": "depolarizing",
    "phase_flip": "dephasing",
    "phaseflip": "dephasing",
}
# The channels of PennyLane that have a name here, with their one parameter.
_PENNYLANE_PARAMETERS = {"AmplitudeDamping": "gamma", "BitFlip": "p", "PhaseFlip": "p"}
_ChannelKind = Annotated[str, one_of(*_CHANNELS)]


def read_channel(spec: object, *, where: str = "", base: Path | None = None, dimension: int = 2) -> Channel:
    """Read `identity`, `{"channel": "dephasing", "p": 0.1}`, Kraus operators, or a library's channel.

    `where` is the place that messages name, and `base` the folder for relative paths.
    `dimension` is the size that Kraus operators must have when they are given by their entries.
    """
    is_bare = isinstance(spec, str) or _is_operation(spec) or is_array_like(spec)
    data = read_mapping({"channel": spec} if is_bare else spec, where)
    if _is_operation(data.get("channel")):
        if others := data.keys() - {"channel"}:
            raise InputError(
                located(where, f"a PennyLane channel has its own numbers. Remove `{min(others)}`.")
            )
        data = _from_pennylane(data["channel"], where)
    elif is_array_like(data.get("channel")) and "kraus" not in data:
        data |= {"channel": "kraus", "kraus": data["channel"]}
    if isinstance(word := data.get("channel"), str):
        data["channel"] = _SPELLINGS.get(as_keyword(word), word)
    if "operators" in data and "kraus" not in data:
        data["kraus"] = data.pop("operators")
    if "channel" not in data:
        raise InputError(located(where, f"it has no `channel`. Add one of: {', '.join(_CHANNELS)}."))
    kind = read_field("channel", _ChannelKind, data, where)
    if kind == "identity":
        check_keys(data, ["channel"], where)
        return Channel(read_only(PAULIS[:1]), kind, {"channel": kind})
    if kind == "kraus":
        check_keys(data, ["channel", "kraus"], where)
        kraus = _checked_kraus(
            read_field("kraus", Array, data, where, base), dimension, place(where, "kraus")
        )
        return Channel(read_only(kraus), kind, {"channel": kind, "kraus": to_plain(kraus)})
    name, operators = _NAMED[kind]
    check_keys(data, ["channel", name], where)
    value = read_field(name, Probability, data, where)
    return Channel(read_only(operators(value)), f"{kind} {name}={value:g}", {"channel": kind, name: value})


def _is_operation(value: object) -> bool:
    """Asked without importing PennyLane, which takes seconds."""
    return hasattr(value, "has_matrix") and hasattr(value, "num_params")


def _from_pennylane(operation: "Operator", where: str) -> dict[str, object]:
    if isinstance(operation, type):
        example = "as in qml.AmplitudeDamping(0.3, wires=0)"
        raise InputError(located(where, f"{operation.__name__} needs its parameters, {example}."))
    name = type(operation).__name__
    if name in _PENNYLANE_PARAMETERS and type(operation).__module__.startswith("pennylane."):
        return {"channel": name, _PENNYLANE_PARAMETERS[name]: operation.parameters[0]}
    if hasattr(operation, "kraus_matrices"):
        return {"channel": "kraus", "kraus": operation.kraus_matrices()}
    if operation.has_matrix:
        return {"channel": "kraus", "kraus": [operation.matrix()]}
    raise InputError(located(where, f"{name} is neither a channel nor a gate. Give one of those."))


def _checked_kraus(kraus: np.ndarray, dimension: int, where: str) -> np.ndarray:
    if kraus.shape == (dimension, dimension):  # a unitary
        kraus = kraus[None]
    if kraus.shape[1:] != (dimension, dimension):
        raise InputError(
            f"{where}: its shape is {kraus.shape}. Give a list of {dimension}×{dimension} matrices."
        )
    if len(kraus) > MAX_KRAUS_OPERATORS:
        raise TooLargeError(
            f"{where}: {len(kraus)} operators are beyond the limit of {MAX_KRAUS_OPERATORS}. "
            "Four suffice for any qubit channel."
        )
    return complete_kraus(kraus, where)
