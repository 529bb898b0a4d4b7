"""Complex vectors and matrices from lists, arrays of any library and files, and back to lists."""

import cmath
import numbers
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from penny_locc.reading.array_files import check_size, is_array_path, read_array_file
from penny_locc.reading.documents import DECIMAL
from penny_locc.reading.fields import FieldError, as_number, concrete, tidy
from penny_locc.reading.foreign import from_foreign, is_foreign
from penny_locc.reading.messages import shown

_SIZE = rf"{DECIMAL}(?:/{DECIMAL})?"
_COMPLEX = re.compile(rf"(?:([+-]?{_SIZE})(?=[+-]))?([+-]?)(?:({_SIZE})\*?)?[ij]")


def as_complex(value: object) -> complex:
    if isinstance(value, str):
        text = re.sub(r"\s*([-+*/ij])\s*", r"\1", tidy(value).lower().removeprefix("(").removesuffix(")"))
        if match := _COMPLEX.fullmatch(text.strip()):
            return complex(as_number(match[1] or 0), as_number(match[2] + (match[3] or "1")))
        if "," not in text and not re.fullmatch(rf"[+-]?{_SIZE}", text):
            raise ValueError(f'{shown(value)} is not a number. Write one like 0.5, 1/2 or "0.5+0.1j".')
        return complex(as_number(text))
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        if not cmath.isfinite(number := complex(value)):
            raise ValueError(f"{number} is not a finite number. Correct it.")
        return number
    return complex(as_number(value))


def is_array_like(value: object) -> bool:
    return (
        isinstance(value, list | tuple)
        or hasattr(value, "shape")
        or is_array_path(value)
        or is_foreign(value)
    )


def as_array(value: object, info: ValidationInfo) -> np.ndarray:
    base = (info.context or {}).get("base")
    value = _unwrapped(value, base)
    if isinstance(value, list | tuple):  # such as Kraus operators, each in a file
        value = [_unwrapped(item, base) for item in value]
    elif not getattr(value, "shape", None):
        raise ValueError(
            f"expected a list of numbers, of rows, or a .npy file, but found {shown(value)}. "
            "Files in .npz, .mat, .csv and .txt are read too."
        )
    check_size(_shape(value))
    array = np.array(_entries(value, _shape(value), ()), dtype=complex)
    if not np.isfinite(array).all():
        first = (int(index) for index in np.argwhere(~np.isfinite(array))[0])
        raise FieldError("this is not a finite number. Correct it.", *first)
    if array.size == 0:
        raise ValueError("it is empty. Give its entries.")
    if (largest := np.abs(array).max()) > 1e100:  # squares of it would overflow
        raise ValueError(f"it has an entry of size {largest:.3g}. Normalise it.")
    return array + 0.0  # turns -0.0 into 0.0, which is how it would be read back from a saved file


Array = Annotated[np.ndarray, BeforeValidator(as_array)]


def _unwrapped(value: object, base: Path | None) -> object:
    return from_foreign(read_array_file(value, base) if is_array_path(value) else value)


def _shape(value: object) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    while isinstance(value, list | tuple) and len(shape) < 4:
        shape, value = (*shape, len(value)), value[0] if value else None
    return (*shape, *getattr(value, "shape", ()))


def _entries(value: object, shape: tuple[int, ...], path: tuple[int, ...]) -> object:
    if not shape:
        try:
            return as_complex(value)
        except ValueError as error:
            raise FieldError(str(error), *path) from None
    if hasattr(value, "shape"):
        value = concrete(value)
        if value.shape == shape and value.dtype.kind in "iufc":
            return value
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) != shape[0]:
        raise FieldError(f"expected {shape[0]} entries like the first row, but found {shown(value)}.", *path)
    return [_entries(item, shape[1:], (*path, index)) for index, item in enumerate(value)]


def to_plain(value: object) -> Any:
    """A JSON-able copy that reads back bit for bit."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        return f"{value.real!r}{value.imag:+}j" if value.imag else value.real
    return value
