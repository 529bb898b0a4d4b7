"""Channels on one qubit or qudit, as link noise and as the target of a simulation."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import ConfigDict

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.linalg import read_only
from penny_locc.network.measured import complete_kraus
from penny_locc.pauli.numbering import PAULIS
from penny_locc.reading.arrays import Array, to_plain
from penny_locc.reading.fields import Probability, Spec, as_keyword, one_of, read_mapping, validate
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


class _Identity(Spec):
    channel: object

    def operators(self) -> np.ndarray:
        return PAULIS[:1]


class _AmplitudeDamping(_Identity):
    gamma: Probability

    def operators(self) -> np.ndarray:
        return np.sqrt(np.array([[[1, 0], [0, 1 - self.gamma]], [[0, self.gamma], [0, 0]]]))


class _Depolarizing(_Identity):
    p: Probability

    def operators(self) -> np.ndarray:
        return np.sqrt([1 - 3 * self.p / 4, *[self.p / 4] * 3])[:, None, None] * PAULIS


class _Dephasing(_Identity):
    p: Probability

    def operators(self) -> np.ndarray:
        return np.sqrt([1 - self.p, self.p])[:, None, None] * PAULIS[[0, 3]]


class _BitFlip(_Identity):
    p: Probability

    def operators(self) -> np.ndarray:
        return np.sqrt([1 - self.p, self.p])[:, None, None] * PAULIS[[0, 1]]


class _Kraus(_Identity):
    kraus: Array


_CHANNELS: dict[str, type[_Identity]] = {
    "amplitude_damping": _AmplitudeDamping,
    "depolarizing": _Depolarizing,
    "dephasing": _Dephasing,
    "bit_flip": _BitFlip,
    "kraus": _Kraus,
    "identity": _Identity,
}
CHANNEL_KEYS = (*dict.fromkeys(key for kind in _CHANNELS.values() for key in kind.model_fields), "operators")

_SPELLINGS = {
    "amplitudedamping": "amplitude_damping",
    "bitflip": "bit_flip",
    "depolarising": "depolarizing",
    "phase_flip": "dephasing",
    "phaseflip": "dephasing",
}
# The channels of PennyLane that have a name here, with their one parameter.
_PENNYLANE_PARAMETERS = {"AmplitudeDamping": "gamma", "BitFlip": "p", "PhaseFlip": "p"}


class _Kind(Spec):
    model_config = ConfigDict(extra="allow")
    channel: Annotated[str, one_of(*_CHANNELS)]


def read_channel(spec: object, *, where: str = "", base: Path | None = None, dimension: int = 2) -> Channel:
    """Read `identity`, a mapping such as `{"channel": "dephasing", "p": 0.1}`, or a PennyLane channel.

    `where` is the place that messages name, and `base` the folder for relative .npy paths.
    `dimension` is the size that Kraus operators must have when they are given by their entries.
    """
    is_bare = isinstance(spec, str) or _is_operation(spec)
    data = read_mapping({"channel": spec} if is_bare else spec, where)
    if _is_operation(data.get("channel")):
        if others := data.keys() - {"channel"}:
            raise InputError(
                located(where, f"a PennyLane channel has its own numbers. Remove `{min(others)}`.")
            )
        data = _from_pennylane(data["channel"], where)
    if isinstance(word := data.get("channel"), str):
        data["channel"] = _SPELLINGS.get(as_keyword(word), word)
    if "operators" in data and "kraus" not in data:
        data["kraus"] = data.pop("operators")
    if "channel" not in data:
        raise InputError(located(where, f"it has no `channel`. Add one of: {', '.join(_CHANNELS)}."))
    kind = validate(_Kind, data, where).channel
    channel = validate(_CHANNELS[kind], data, where, base=base)
    if isinstance(channel, _Kraus):
        kraus = _checked_kraus(channel.kraus, dimension, place(where, "kraus"))
        return Channel(read_only(kraus), kind, {"channel": kind, "kraus": to_plain(kraus)})
    numbers = channel.model_dump(exclude={"channel"})
    label = " ".join([kind, *(f"{name}={value:g}" for name, value in numbers.items())])
    return Channel(read_only(channel.operators()), label, {"channel": kind, **numbers})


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
        return {"channel": "kraus", "kraus": [np.asarray(matrix) for matrix in operation.kraus_matrices()]}
    if operation.has_matrix:
        return {"channel": "kraus", "kraus": [np.asarray(operation.matrix())]}
    raise InputError(located(where, f"{name} is neither a channel nor a gate. Give one of those."))


def _checked_kraus(kraus: np.ndarray, dimension: int, where: str) -> np.ndarray:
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
