"""One-qubit channels, as link noise and as the target of a simulation."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.linalg import PAULIS, read_only
from penny_locc.network.measured import complete_kraus
from penny_locc.reading.arrays import Array, to_plain
from penny_locc.reading.fields import Probability, Spec, one_of, read_mapping, validate
from penny_locc.reading.limits import MAX_KRAUS_OPERATORS
from penny_locc.reading.messages import located, place


@dataclass(frozen=True, eq=False)
class Channel:
    """ρ → Σ K ρ K† with `kraus` of shape (k, 2, 2). `spec` is JSON-able and reads back to the same."""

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


class _Kind(Spec):
    model_config = ConfigDict(extra="allow")
    channel: Annotated[str, one_of(*_CHANNELS)]


def read_channel(spec: object, *, where: str = "", base: Path | None = None, dimension: int = 2) -> Channel:
    """Read `identity` or a mapping such as `{"channel": "dephasing", "p": 0.1}`.

    `where` is the place that messages name, and `base` the folder for relative .npy paths.
    `dimension` is the size that Kraus operators must have when they are given by their entries.
    """
    data = read_mapping({"channel": spec} if isinstance(spec, str) else spec, where)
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
