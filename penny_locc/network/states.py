"""A state as a user writes it, with its noise, read into a density matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict

from penny_locc.errors import TooLargeError
from penny_locc.network.catalogue import BELL, STATES, Site, fields_of, spec_of, spell_greek
from penny_locc.network.channels import read_channel
from penny_locc.network.linalg import apply_channel, qubit_count, read_only
from penny_locc.reading.arrays import Array, is_npy_path, to_plain
from penny_locc.reading.fields import Name, Spec, as_keyword, check_keys, one_of, read_mapping, validate
from penny_locc.reading.limits import MAX_NOISE_ITEMS, MAX_STATE_QUBITS
from penny_locc.reading.messages import located, place, unknown

STATE_KEYS = tuple(dict.fromkeys(["state", "noise", *(key for kind in STATES for key in fields_of(kind))]))


@dataclass(frozen=True, eq=False)
class State:
    """A density matrix with its noise applied, and the pure state `ideal` that it is named after.

    `spec` is JSON-able, needs no other file, and reads back to the same matrix.
    """

    matrix: np.ndarray = field(repr=False)
    label: str
    spec: dict[str, Any] = field(repr=False)
    ideal: np.ndarray = field(repr=False)


class _Kind(Spec):
    state: Annotated[str, one_of(*STATES, *BELL)]


class _Bare(Spec):
    state: Array


class _Holders(Spec):
    between: list[Name]


class _Noise(Spec):
    model_config = ConfigDict(extra="allow")
    at: Name | None = None


def read_state(spec: Any, parties: Sequence[Any], *, where: str = "", base: Path | None = None) -> State:
    """Read a mapping such as `{"state": "isotropic", "p": 0.7}`, a keyword, a vector or a matrix.

    The qubits are split evenly over `parties`, in order, the first being the most significant.
    `where` is the place that messages name, and `base` the folder for relative .npy paths.
    """
    site = _site(parties, where)
    data = state_mapping(spec, where, base)
    noise = data.pop("noise", None)
    kind = _take_kind(data, site)
    values = dict(validate(spec_of(kind), data, where, base=base))
    built = STATES[kind](site, **values)
    values = {key: value for key, value in (values | built.corrected).items() if value is not None}
    matrix, noise_specs = _apply_noise(built.matrix, noise, site, base)
    words = [kind, *(f"{key}={value:g}" for key, value in values.items() if isinstance(value, float))]
    words += [value for value in values.values() if isinstance(value, str)]
    label = " + ".join([" ".join(words), *dict.fromkeys(item["channel"] for item in noise_specs)])
    normal = {"state": kind, **to_plain(values), **({"noise": noise_specs} if noise_specs else {})}
    return State(read_only(matrix), label, normal, read_only(built.ideal))


def state_mapping(spec: Any, where: str, base: Path | None) -> dict[str, Any]:
    """Any way of writing a state, as a fresh mapping with normalised keys."""
    data = read_mapping(spec, where) if isinstance(spec, Mapping) else {"state": spec}
    state = data.get("state")
    is_array = isinstance(state, list | tuple) or hasattr(state, "shape") or is_npy_path(state)
    if is_array and not data.keys() & {"vector", "matrix"}:
        array = validate(_Bare, {"state": state}, where, base=base).state
        kind = "vector" if array.shape[1:] in ((), (1,)) else "matrix"
        return data | {"state": kind, kind: array}
    for kind in ("vector", "matrix"):
        if kind in data:
            data.setdefault("state", kind)
    return data


def _site(parties: Sequence[Any], where: str) -> Site:
    site = Site(tuple(validate(_Holders, {"between": parties}, where).between), where)
    if len(site.parties) > MAX_STATE_QUBITS:
        limit = (
            f"{len(site.parties)} parties are beyond the limit of {MAX_STATE_QUBITS} qubits for one state."
        )
        raise TooLargeError(located(where, f"{limit} Use several smaller states."))
    if not site.parties or len(set(site.parties)) < len(site.parties):
        raise site.error(f"the parties are [{', '.join(site.parties)}]. Name each holder of the state once.")
    return site


def _take_kind(data: dict[str, Any], site: Site) -> str:
    check_keys(data, STATE_KEYS, site.where)
    if "state" not in data:
        raise site.error(f"it has no `state`. Add one of: {', '.join(STATES)}.")
    word = data.pop("state")
    if isinstance(word, str) and as_keyword(spell_greek(word)) in BELL:
        if "which" in data:
            raise site.error("the Bell state is named twice. Write `state: bell` with `which`.")
        data["which"], word = word, "bell"
    kind = validate(_Kind, {"state": word}, site.where).state
    for key in data:
        if key not in fields_of(kind):
            takes = ", ".join(fields_of(kind)) or "no fields"
            owners = " or ".join(other for other in STATES if key in fields_of(other))
            raise site.error(
                f"the state {kind} takes {takes}. Remove `{key}`, or use the state {owners}.", key
            )
    return kind


def _apply_noise(
    matrix: np.ndarray, noise: Any, site: Site, base: Path | None
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    items = [] if noise is None else noise if isinstance(noise, list | tuple) else [noise]
    if len(items) > MAX_NOISE_ITEMS:
        limit = f"{len(items)} channels are beyond the limit of {MAX_NOISE_ITEMS}. Combine them."
        raise TooLargeError(located(place(site.where, "noise"), limit))
    share = qubit_count(matrix) // len(site.parties)
    specs = []
    for index, item in enumerate(items):
        where = place(site.where, "noise", index)
        target = validate(_Noise, {"channel": item} if isinstance(item, str) else item, where)
        if target.at is None and "at" in target.model_fields_set:
            raise site.error("it is empty. Name a party, or remove it to act on all.", "noise", index, "at")
        if target.at is not None and target.at not in site.parties:
            raise site.error(unknown("holder of this state", target.at, site.parties), "noise", index, "at")
        channel = read_channel(target.model_extra, where=where, base=base)
        for qubit in range(qubit_count(matrix)):
            if target.at in (None, site.parties[qubit // share]):
                matrix = apply_channel(matrix, channel.kraus, qubit)
        specs.append(channel.spec | ({"at": target.at} if target.at else {}))
    return matrix, specs
