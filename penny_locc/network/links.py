"""The `links` of a network file."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, field_validator

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.catalogue import HERALDED, MIN_HERALD_PROBABILITY
from penny_locc.network.names import Names
from penny_locc.network.parts import LinkSource
from penny_locc.network.states import STATE_KEYS, State, kind_of, read_state, state_mapping
from penny_locc.reading.fields import (
    Count,
    Name,
    Probability,
    Spec,
    at_most,
    check_keys,
    not_negative,
    one_of,
    read_field,
    validate,
)
from penny_locc.reading.limits import MAX_COPIES, MAX_LENGTH, MAX_STATE_BYTES, ROUNDOFF
from penny_locc.reading.messages import place, warn

# The format version that brought each of the later keys.
LINK_KEY_VERSIONS = {"time": 2, "herald_probability": 2, "modes": 3, "parallel": 3, "arrives_at": 3}
LINK_KEYS = ("between", "copies", "length", *LINK_KEY_VERSIONS, *STATE_KEYS)
_COPIES_LIMIT = at_most(MAX_COPIES, "{:,} copies are beyond the limit of {:,}. Reduce `copies`.")
_LENGTH_LIMIT = at_most(MAX_LENGTH, "{:g} km are beyond the limit of {:g}. Check the unit.")
_UNITS_PER_KM = dict.fromkeys(["km", "kilometres", "kilometers"], 1) | dict.fromkeys(
    ["m", "metres", "meters"], 1000
)
_Unit = Annotated[str, one_of(*_UNITS_PER_KM)]


class LinkOptions(Spec):
    model_config = ConfigDict(extra="allow")
    copies: Annotated[Count, _COPIES_LIMIT] = 1
    length: Annotated[float, not_negative("the length in km"), _LENGTH_LIMIT] = 0.0
    time: Annotated[float, not_negative("the seconds that one copy takes to arrive")] = 0.0
    herald_probability: Probability | None = None
    modes: Count = 1
    parallel: Count = 1
    arrives_at: tuple[Count, ...] | None = None

    @field_validator("modes", "parallel")
    @classmethod
    def _check_tries(cls, count: int) -> int:
        if count < 1:
            raise ValueError("at 0 the link is never tried. Give 1 or more.")
        return count

    @field_validator("copies")
    @classmethod
    def _check_copies(cls, copies: int) -> int:
        if copies < 1:
            raise ValueError("a link has at least one copy. Give 1 or more, or remove the link.")
        return copies

    @field_validator("herald_probability")
    @classmethod
    def _check_heralds(cls, probability: float | None) -> float | None:
        if probability is not None and probability < MIN_HERALD_PROBABILITY:
            raise ValueError(f"at {probability:g} the link never heralds. Give more, or remove the link.")
        return probability


def read_units_per_km(settings: Mapping[str, object], where: str) -> int:
    """From a network's `length_unit`."""
    return _UNITS_PER_KM[read_field("length_unit", _Unit, {"length_unit": "km", **settings}, where)]


class LinkReader:
    """Reads the links of one network, sharing one matrix among those whose states are written alike."""

    def __init__(
        self, names: Names, default: object, where: str, base: Path | None, units_per_km: int
    ) -> None:
        self.names, self.base, self.units_per_km = names, base, units_per_km
        self.default_where = place(where, "default_link")
        self.default = None if default is None else self._read_default(default)
        self.default_states: dict[tuple[int, float], State] = {}
        self.plain_states: dict[str, tuple[State, bool]] = {}
        self.state_bytes = 0
        self.not_entangled: list[tuple[str, State]] = []
        self.without_length: list[str] = []

    def _read_default(self, default: object) -> dict[str, object]:
        data = state_mapping(default, self.default_where, self.base)
        check_keys(data, LINK_KEYS[1:], self.default_where)
        validate(LinkOptions, data, self.default_where)
        if not data.keys() & {"state", "fidelity"}:
            raise InputError(f"{self.default_where}: it has no `state`. Add one, such as `state: isotropic`.")
        return {"state": "isotropic"} | data

    def read(self, item: object, where: str) -> LinkSource:
        if isinstance(item, list | tuple):
            item = {"between": item}
        if isinstance(item, str):
            raise InputError(f"{where}: {item!r} is not a link. Write {{between: [a, b], state: bell}}.")
        data = state_mapping(item, where, self.base)
        check_keys(data, LINK_KEYS, where)
        between = self._take_ends(data, where)
        is_default = not data.keys() & STATE_KEYS
        if "state" not in data:
            data = self._with_default(data, between, where)
        options = validate(LinkOptions, data, where)
        fields, is_heralded = options.model_extra or {}, kind_of(data) in HERALDED
        if is_heralded and "length" not in data:
            self.without_length.append(where)
        km = options.length / self.units_per_km
        length = km if is_heralded else 0.0
        if is_default:
            state = self._default_state(fields, between, length, where)
        else:
            state = self._state(fields, between, length, where)
        herald_probability = options.herald_probability or state.herald_probability
        return LinkSource(
            between,
            state,
            options.copies,
            km,
            options.time,
            herald_probability,
            modes=options.modes,
            parallel=options.parallel,
            arrives_at=options.arrives_at,
        )

    def _take_ends(self, data: dict[str, object], where: str) -> tuple[str, ...]:
        here = place(where, "between")
        between = tuple(
            self.names.resolve(name, here) for name in read_field("between", list[Name], data, where)
        )
        del data["between"]
        if len(between) < 2 or len(set(between)) < len(between):
            raise InputError(f"{here}: found [{', '.join(between)}]. Name at least two, once each.")
        return between

    def _with_default(self, data: dict[str, object], between: Sequence[str], where: str) -> dict[str, object]:
        if self.default is None:
            if "fidelity" in data:
                return data
            raise InputError(
                f"{where}: the link between {' and '.join(between)} has no `state`. Give it one, "
                "or give the network a default_link such as {state: isotropic, fidelity: 0.9}."
            )
        # p and fidelity are two ways to say one thing, so a link's own replaces both.
        replaced = {"p", "fidelity"} if data.keys() & {"p", "fidelity"} else set()
        return {key: value for key, value in self.default.items() if key not in replaced} | data

    def _default_state(
        self, spec: Mapping[str, object], between: tuple[str, ...], length: float, where: str
    ) -> State:
        key = len(between), length
        if key in self.default_states:
            return self.default_states[key]
        try:
            state = self._state(spec, between, length, self.default_where)
        except InputError as error:
            if not length:
                raise
            raise type(error)(f"{error} It was used for {where}.") from None
        names_parties = "edges" in state.spec or any("at" in item for item in state.spec.get("noise", ()))
        if not names_parties:
            self.default_states[key] = state
        return state

    def _state(
        self, spec: Mapping[str, object], between: tuple[str, ...], length: float, where: str
    ) -> State:
        is_plain = all(isinstance(value, str | int | float) for value in spec.values())
        key = repr((len(between), length, spec)) if is_plain else None
        if key in self.plain_states:
            state, is_ppt = self.plain_states[key]
        else:
            state = self._new_state(spec, between, length, where)
            is_ppt = _is_ppt(state)
        if key is not None:
            self.plain_states[key] = state, is_ppt
        if is_ppt:
            self.not_entangled.append((where, state))
        return state

    def _new_state(
        self, spec: Mapping[str, object], between: tuple[str, ...], length: float, where: str
    ) -> State:
        state = read_state(spec, between, where=where, base=self.base, length=length)
        self.state_bytes += state.matrix.nbytes
        if self.state_bytes > MAX_STATE_BYTES:
            raise TooLargeError(
                f"{where}: the link states pass the limit of {MAX_STATE_BYTES >> 20} MiB here. "
                "Use `copies` or `default_link` for equal states, or fewer qubits in each."
            )
        return state

    def warn(self) -> None:
        if self.without_length:
            where, *rest = self.without_length
            warn(where, f"this heralded link has no `length`, so its fibre is taken as 0 km.{_also(rest)}")
        if not self.not_entangled:
            return
        (where, state), *others = self.not_entangled
        # Beyond 2 × 3 levels a positive partial transpose leaves room for bound entanglement.
        is_separable = math.prod(state.dimensions) <= 2 * 3
        finding = "is not entangled" if is_separable else "is not entangled, or only bound entangled"
        warn(
            where, f"this link ({state.label}) {finding}, so nothing can be distilled from it.{_also(others)}"
        )


def _also(others: Sequence[object]) -> str:
    return f" The same holds for {len(others)} more of the links." if others else ""


def _is_ppt(state: State) -> bool:
    matrix, holders = state.qudit_matrix, len(state.dimensions)
    tensor = matrix.reshape(state.dimensions * 2)
    transposes = (tensor.swapaxes(k, holders + k).reshape(matrix.shape) for k in range(holders))
    return all(np.linalg.eigvalsh(transposed)[0] >= -ROUNDOFF for transposed in transposes)
