"""Forgiving but unambiguous fields, for everything that is read from a file or a dict."""

import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    create_model,
    model_validator,
)

from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.documents import DECIMAL
from penny_locc.reading.messages import located, place, shown, unknown, unknown_key

_REAL = re.compile(rf"([+-]?{DECIMAL})(?:\s*/\s*({DECIMAL}))?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "⁄": "/"})


class FieldError(ValueError):
    """A fault that lies at `path` below the field being checked."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def tidy(text: str) -> str:
    """Undo what word processors do to signs and digits."""
    # Only full-width forms are folded: NFKC would turn 10⁻³ into 10-3 and 2² into 22.
    narrow = re.sub("[！-～]", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return narrow.translate(_SIGNS).strip().strip("\u200b\ufeff")


def normal_key(key: object) -> str:
    """`Gate Error` and `gate-error` are both `gate_error`; the sign of `phi-` stays."""
    return re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", tidy(str(key)).lower())


def normal_keys(data: Mapping[str, object]) -> dict[str, object]:
    result: dict[str, object] = {}
    for key, value in data.items():
        if (name := normal_key(key)) in result:
            raise FieldError("duplicate key, in two spellings. Keep one of the two.", name)
        result[name] = value
    return result


def is_traced(value: object) -> bool:
    """Whether JAX or Autograd has put it in place of a number. Asked without importing them."""
    return any(kind.__name__ in ("Tracer", "ArrayBox") for kind in type(value).__mro__)


def concrete(value: object) -> np.ndarray:
    if is_traced(value):
        raise ValueError(
            "this value is being traced by grad, jit or vmap, but networks and tasks hold plain numbers. "
            "Build them outside the traced function. For a derivative, take the difference at two values."
        )
    return np.asarray(value)


def as_number(value: object) -> float:
    if getattr(value, "shape", None) == ():
        value = concrete(value).item()
    if value is None:
        raise ValueError("the value is empty. Write a number.")
    if isinstance(value, str):
        if re.search(r"[0-9],[0-9]", value):
            raise ValueError(f"{shown(value)} has a decimal comma. Use a point, as in 0.7, and no commas.")
        if not (match := _REAL.fullmatch(tidy(value))):
            raise ValueError(
                f"{shown(value)} is not a number. Write one like 0.75, 1e-3 or 3/4, with no unit."
            )
        divisor = float(match[2] or 1)
        number = float(match[1]) / divisor if divisor else math.nan
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise ValueError("the number is too large. Write a smaller one.") from None
    else:
        raise ValueError(f"{shown(value)} is not a real number. Write one like 0.75, 1e-3 or 3/4.")
    if not math.isfinite(number):
        raise ValueError(f"{shown(value)} is not a finite number. Write one like 0.75, 1e-3 or 3/4.")
    return number


def is_infinity(value: object) -> bool:
    """Positive infinity, as Python, YAML, JSON, GML or a person writes it."""
    if isinstance(value, str):
        return re.fullmatch(r"\+?(\.?inf|infinity|infinite|∞)", tidy(value).lower()) is not None
    return isinstance(value, numbers.Real) and value == math.inf


def as_probability(value: object) -> float:
    if not 0 <= (number := as_number(value)) <= 1:
        raise ValueError(f"{number!r} is out of range. Give a number from 0 to 1.")
    return number


def as_count(value: object) -> int:
    if (number := as_number(value)) < 0 or not number.is_integer():
        raise ValueError(f"{shown(value)} is not a count. Give a whole number that is not negative.")
    # A seed may have more digits than a float holds.
    if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdecimal()):
        return int(value)
    return int(number)


def as_name(value: object) -> str:
    if value is None or isinstance(value, Mapping | list | set | np.ndarray):
        raise ValueError(f"{shown(value)} is not a name. Write one word, or text in quotes.")
    text = str(value).lower() if isinstance(value, bool) else getattr(value, "spelling", str(value))
    name = unicodedata.normalize("NFC", re.sub("[\u00a0\u202f]", " ", text)).strip()
    if not name or any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError(f"{shown(text)} is not a name. Write visible text on one line.")
    return name


def as_keyword(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected a word, but found {shown(value)}.")
    return re.sub(r"\s+", "", normal_key(value))


def one_of(*choices: str) -> BeforeValidator:
    """A keyword from a fixed list, in any letter case: `Annotated[str, one_of("distill", "swap")]`."""

    def choose(value: object) -> str:
        if not isinstance(value, str):
            raise ValueError(f"found {shown(value)}. Write one of: {', '.join(choices)}.")
        if (word := as_keyword(value)) not in choices:
            raise ValueError(unknown("value", value, choices))
        return word

    return BeforeValidator(choose)


def not_negative(wanted: str) -> BeforeValidator:
    """A number from 0 up: `Annotated[float, not_negative("the length in km")]`."""

    def check(value: object) -> float:
        if (number := as_number(value)) < 0:
            raise ValueError(f"{number:g} is negative. Give {wanted}.")
        return number

    return BeforeValidator(check)


def at_most(limit: float, message: str) -> AfterValidator:
    """A limit on size. `message` is a format for the number and the limit."""

    def check(number: float) -> float:
        if number > limit:
            raise TooLargeError(message.format(number, limit))
        return number

    return AfterValidator(check)


Number = Annotated[float, BeforeValidator(as_number)]
Probability = Annotated[float, BeforeValidator(as_probability)]
Count = Annotated[int, BeforeValidator(as_count)]
Name = Annotated[str, BeforeValidator(as_name)]


class Spec(BaseModel):
    """A mapping whose keys may vary in case and spacing. An unknown key is refused.

    A subclass with `extra="allow"` keeps unknown keys in `model_extra`, to hand on to another Spec.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: object) -> object:
        if not isinstance(data, Mapping):
            return data
        data = normal_keys(data)
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in data.items():
            if key not in known and cls.model_config["extra"] == "forbid":
                raise FieldError(unknown_key(key, known), key[:60])
            if isinstance(value, set | frozenset):
                raise FieldError("a set has no order. Give a list.", key)
        return data


SpecT = TypeVar("SpecT", bound=Spec)

_EXPECTED = {
    "list_type": "a list, as in [a, b]",
    "tuple_type": "a list, as in [a, b]",
    "dict_type": "keys with values, as in {key: value}",
    "model_type": "keys with values, as in {key: value}",
    "string_type": "text",
}


def validate(spec_class: type[SpecT], data: object, where: str = "", *, base: Path | None = None) -> SpecT:
    """Check `data` against a Spec; a fault is an InputError that names its place below `where`.

    `base` is the folder that relative paths of arrays start from.
    """
    try:
        return spec_class.model_validate(data, context={"base": base})
    except ValidationError as errors:
        fault = errors.errors(include_url=False)[0]
    cause = fault.get("ctx", {}).get("error")
    if cause is not None:
        message = str(cause)
    elif fault["type"] == "missing":
        message = "this is missing. Add it."
    elif fault["type"] in _EXPECTED:
        given = "nothing" if fault["input"] is None else shown(fault["input"])
        message = f"expected {_EXPECTED[fault['type']]}, but found {given}."
    else:
        message = f"{fault['msg'].replace('Input should', 'it should')}; found {shown(fault['input'])}."
    path = [step for step in (*fault["loc"], *getattr(cause, "path", ())) if step != "[key]"]
    error_class = TooLargeError if isinstance(cause, TooLargeError) else InputError
    raise error_class(located(place(where, *path), message))


def read_field(key: str, kind: Any, data: Mapping[str, object], where: str, base: Path | None = None) -> Any:
    """One key of `data`, checked as the type `kind`. The other keys are left alone."""
    alone = {key: data[key]} if key in data else {}
    return getattr(validate(_spec_of_field(key, kind), alone, where, base=base), key)


@cache
def _spec_of_field(key: str, kind: Any) -> type[Spec]:
    fields: dict[str, Any] = {key: (kind, ...)}
    return create_model(key, __base__=Spec, **fields)


class _AnyKeys(Spec):
    model_config = ConfigDict(extra="allow")


def read_mapping(data: object, where: str) -> dict[str, Any]:
    """A fresh dict with normalised keys, for when one key decides which Spec applies."""
    return dict(validate(_AnyKeys, data, where).model_extra or {})


def check_keys(data: Mapping[str, object], known: Collection[str], where: str) -> None:
    for key in data:
        if key not in known:
            raise InputError(f"{place(where, key[:60])}: {unknown_key(key, known)}")
