"""Complex vectors and matrices from lists, numpy arrays and .npy files, and back to lists."""

import cmath
import io
import math
import numbers
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from penny_locc.errors import TooLargeError
from penny_locc.reading.documents import DECIMAL
from penny_locc.reading.fields import FieldError, as_number, tidy
from penny_locc.reading.files import read_bytes
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import shown

_MAX_ENTRIES = 4**MAX_STATE_QUBITS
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


def is_npy_path(value: object) -> bool:
    return isinstance(value, str | Path) and str(value).strip().lower().endswith(".npy")


def as_array(value: object, info: ValidationInfo) -> np.ndarray:
    if is_npy_path(value):
        base = (info.context or {}).get("base") or ""
        value = _load_npy(Path(base) / str(value).strip().replace("\\", "/"))
    if not isinstance(value, list | tuple) and not getattr(value, "shape", None):
        raise ValueError(f"expected a list of numbers, of rows, or a .npy file, but found {shown(value)}.")
    _check_size(_shape(value))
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


def _shape(value: object) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    while isinstance(value, list | tuple) and len(shape) < 4:
        shape, value = (*shape, len(value)), value[0] if value else None
    return (*shape, *getattr(value, "shape", ()))


def _check_size(shape: tuple[int, ...]) -> None:
    if len(shape) > 3:
        raise ValueError("it has more than three dimensions. Give a vector, or a matrix as a list of rows.")
    if math.prod(shape) > _MAX_ENTRIES:
        raise TooLargeError(
            f"its shape {shape} is beyond the limit of {MAX_STATE_QUBITS} qubits for one state. Split it up."
        )


def _entries(value: object, shape: tuple[int, ...], path: tuple[int, ...]) -> object:
    if not shape:
        try:
            return as_complex(value)
        except ValueError as error:
            raise FieldError(str(error), *path) from None
    if hasattr(value, "shape"):
        value = np.asarray(value)
        if value.shape == shape and value.dtype.kind in "iufc":
            return value
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) != shape[0]:
        raise FieldError(f"expected {shape[0]} entries like the first row, but found {shown(value)}.", *path)
    return [_entries(item, shape[1:], (*path, index)) for index, item in enumerate(value)]


def _load_npy(path: Path) -> np.ndarray:
    file = io.BytesIO(read_bytes(path))
    npy = np.lib.format
    fault = (
        f"{path} is not a whole .npy file of plain numbers. Write it with numpy.save from a numeric array."
    )
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    except Exception:  # numpy lets its tokenizer's errors through
        raise ValueError(fault) from None
    if dtype.kind not in "iufc":
        raise ValueError(fault)
    _check_size(shape)
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except ValueError:
        raise ValueError(fault) from None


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
