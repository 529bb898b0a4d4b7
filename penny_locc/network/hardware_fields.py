"""The keys of a party and of its places, each checked by itself."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, field_validator

from penny_locc.errors import TooLargeError
from penny_locc.network.hardware import Coupling, GateError, PauliErrors, ReadoutError
from penny_locc.pauli.numbering import LETTERS
from penny_locc.reading.fields import (
    Count,
    FieldError,
    Name,
    Number,
    Probability,
    Spec,
    as_count,
    as_number,
    as_probability,
    at_most,
    is_infinity,
    not_negative,
)
from penny_locc.reading.limits import MAX_ANCILLAS, MAX_PLACES, ROUNDOFF
from penny_locc.reading.messages import shown

T = TypeVar("T")


def _below(step: str | int, read: Callable[[Any], T], value: object) -> T:
    """Read an item, so that a fault names its place."""
    try:
        return read(value)
    except ValueError as error:
        raise FieldError(str(error), step, *getattr(error, "path", ())) from None


def _as_list(value: object) -> list[object] | None:
    if isinstance(value, np.ndarray) and value.ndim:
        return value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else None


def _as_lifetime(value: object) -> float:
    if is_infinity(value):
        return math.inf
    if (time := as_number(value)) <= 0:
        raise ValueError(f"{time:g} is not positive. Give seconds, or leave it out for no decay.")
    return time


def _as_gate_error(value: object) -> GateError:
    if not isinstance(value, Mapping):
        return as_probability(value)
    errors: dict[str, float] = {}
    for key, probability in value.items():
        letters = str(key).strip().upper()
        if len(letters) != 2 or not set(letters) <= set(LETTERS):
            raise ValueError(
                f"{shown(key)} is no Pauli error. Give two of I, X, Y and Z, as in {{ZZ: 0.01}}."
            )
        if letters == "II":
            raise FieldError("this is no error, and takes whatever the others leave. Remove it.", letters)
        if letters in errors:
            raise FieldError("duplicate key, in two spellings. Keep one of the two.", letters)
        errors[letters] = _below(letters, as_probability, probability)
    if (total := math.fsum(errors.values())) > 1 + ROUNDOFF:
        raise ValueError(f"the probabilities add up to {total:.10g}. Make their sum at most 1.")
    return PauliErrors(errors) if errors else 0.0


def _as_readout_error(value: object) -> ReadoutError:
    if (pair := _as_list(value)) is None:
        return as_probability(value)
    if len(pair) != 2:
        raise ValueError(
            f"found {shown(pair)}. Give one probability, or two: of reading 1 for 0, and of reading 0 for 1."
        )
    return _below(0, as_probability, pair[0]), _below(1, as_probability, pair[1])


def _as_coupling(value: object) -> Coupling:
    entry = _as_list(value) or []
    ends = [_below(k, as_count, end) for k, end in enumerate(entry[:2])]
    if len(entry) > 3 or len(set(ends)) != 2:
        raise ValueError(
            f"found {shown(value)}. Give two different qubit positions, as in [0, 1], and perhaps their "
            "gate error, as in [0, 1, 0.003]."
        )
    a, b = ends
    return (a, b) if len(entry) == 2 else (a, b, _below(2, _as_gate_error, entry[2]))


def _check_repeats(coupling: tuple[Coupling, ...]) -> tuple[Coupling, ...]:
    errors: dict[frozenset[int], object] = {}
    for index, (a, b, *error) in enumerate(coupling):
        if errors.setdefault(frozenset((a, b)), error) != error:
            raise FieldError(f"{a} and {b} are already coupled, with another gate error. Keep one.", index)
    return coupling


def _as_places(value: object) -> list[object]:
    places = _as_list(value)
    if isinstance(value, Mapping):
        by_number = {str(key).strip(): place for key, place in value.items()}
        numbers = [str(k) for k in range(len(value))]
        if by_number.keys() != set(numbers):
            raise ValueError(f"the keys are {shown(list(value))}. Number the places from 0, with no gaps.")
        places = [by_number[number] for number in numbers]
    if not places:
        raise ValueError(
            f"found {shown(value)}. Give a mapping for each place, as in [{{t2: 0.5}}, {{t2: 1}}]. "
            "For their number alone, use `memory`."
        )
    if len(places) > MAX_PLACES:
        raise TooLargeError(f"{len(places):,} places are beyond the limit of {MAX_PLACES:,}. Use fewer.")
    return [{} if place is None else place for place in places]


_Lifetime = Annotated[float, PlainValidator(_as_lifetime)]
_Duration = Annotated[float, not_negative("the seconds that it takes")]
_ReadoutError = Annotated[Any, PlainValidator(_as_readout_error)]
_Couplings = Annotated[
    tuple[Annotated[Any, PlainValidator(_as_coupling)], ...], AfterValidator(_check_repeats)
]
_ANCILLA_LIMIT = at_most(MAX_ANCILLAS, "{:,} are beyond the limit of {:,}. Reduce `ancillas`.")


class PlaceSpec(Spec):
    t1: _Lifetime | None = None
    t2: _Lifetime | None = None
    t_depolarizing: _Lifetime | None = None
    readout_error: _ReadoutError | None = None
    readout_time: _Duration | None = None
    one_qubit_gate_error: Probability | None = None
    attempt_dephasing: Probability | None = None
    communication: bool | None = None
    physical_qubit: Count | None = None


class PartySpec(Spec):
    ancillas: Annotated[Count, _ANCILLA_LIMIT] = 0
    gate_error: Annotated[Any, PlainValidator(_as_gate_error)] = 0.0
    readout_error: _ReadoutError = 0.0
    t1: _Lifetime | None = None
    t2: _Lifetime | None = None
    coupling: _Couplings | None = None
    memory: Count | None = None
    label: Name | None = None
    position: tuple[Number, Number] | None = None
    one_qubit_gate_error: Probability = 0.0
    gate_time: _Duration = 0.0
    readout_time: _Duration = 0.0
    t_depolarizing: _Lifetime | None = None
    attempt_dephasing: Probability = 0.0
    swap_success: Probability = 1.0
    qubits: Annotated[tuple[PlaceSpec, ...], BeforeValidator(_as_places)] | None = None

    @field_validator("memory", mode="before")
    @classmethod
    def _infinity_is_no_limit(cls, value: object) -> object:
        return None if is_infinity(value) else value

    @field_validator("memory")
    @classmethod
    def _check_memory(cls, memory: int | None) -> int | None:
        if memory == 0:
            raise ValueError(
                "a party holds at least one qubit. Give 1 or more, or leave it out for no limit."
            )
        return memory

    @field_validator("swap_success")
    @classmethod
    def _check_swap_success(cls, probability: float) -> float:
        if probability == 0:
            raise ValueError("at 0 no Bell measurement ever works. Give a number above 0, and at most 1.")
        return probability
