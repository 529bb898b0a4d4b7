"""One vector or matrix from a file of NumPy, MATLAB or plain text. Nothing in it is ever run."""

import io
import math
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.files import decode, read_bytes
from penny_locc.reading.limits import MAX_FILE_BYTES, MAX_STATE_QUBITS
from penny_locc.reading.messages import listed, unknown
from penny_locc.reading.rows import read_rows

# A file of several arrays is followed by the name of one, as in run.npz:rho.
_PATH = re.compile(r"(.*\.(?:npy|csv|tsv|txt))|(.*\.(?:npz|mat))(?::(\w+))?", re.IGNORECASE)
_NUMBER = re.compile(r"\(?[-+−]?(\.?\d|[ij]\)?$|nan|inf)", re.IGNORECASE)


def is_array_path(value: object) -> bool:
    return isinstance(value, str | Path) and _PATH.fullmatch(str(value).strip()) is not None


def check_size(shape: tuple[int, ...]) -> None:
    if len(shape) > 3:
        raise ValueError("it has more than three dimensions. Give a vector, or a matrix as a list of rows.")
    if math.prod(shape) > 4**MAX_STATE_QUBITS:
        raise TooLargeError(
            f"its shape {shape} is beyond the limit of {MAX_STATE_QUBITS} qubits for one state. Split it up."
        )


def read_array_file(reference: object, base: Path | None) -> Any:
    """An array, a sparse matrix, or lists whose entries are yet to be checked."""
    match = _PATH.fullmatch(str(reference).strip().replace("\\", "/"))
    assert match is not None
    path = Path(base or "", match[1] or match[2])
    data, suffix = read_bytes(path), path.suffix.lower()
    if suffix == ".npy":
        return _from_npy(data, path)
    if suffix not in (".npz", ".mat"):
        return _from_text(decode(data, str(path)), path)
    try:
        return (_from_npz if suffix == ".npz" else _from_mat)(data, match[3], path)
    except InputError:
        raise
    except Exception as error:  # the readers of both formats raise errors of many kinds
        cure = "numpy.savez" if suffix == ".npz" else "MATLAB's save -v7"
        raise InputError(f"{path} cannot be read ({error}). Write it again with {cure}.") from None


def _from_npy(data: bytes, path: Path) -> np.ndarray:
    file, npy = io.BytesIO(data), np.lib.format
    fault = (
        f"{path} is not a whole .npy file of plain numbers. Write it with numpy.save from a numeric array."
    )
    try:
        is_first_format = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_format else npy.read_array_header_2_0)(file)
    except Exception:  # numpy lets its tokenizer's errors through
        raise ValueError(fault) from None
    if dtype.kind not in "iufc":
        raise ValueError(fault)
    check_size(shape)
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except ValueError:
        raise ValueError(fault) from None


def _from_npz(data: bytes, name: str | None, path: Path) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        if name is None and members.keys() >= {"format", "shape", "data"}:
            from scipy import sparse  # slow to import

            _check_unpacked(members.values(), path)
            return sparse.load_npz(io.BytesIO(data))
        member = members[_chosen(name, members, path)]
        _check_unpacked([member], path)
        return _from_npy(archive.read(member), path)


def _check_unpacked(members: Collection[zipfile.ZipInfo], path: Path) -> None:
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        raise TooLargeError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB.")


def _from_mat(data: bytes, name: str | None, path: Path) -> Any:
    from scipy.io import loadmat, whosmat  # slow to import

    shapes = {variable: shape for variable, shape, _ in whosmat(io.BytesIO(data))}
    name = _chosen(name, shapes, path)
    check_size(shapes[name])
    array = loadmat(io.BytesIO(data), variable_names=[name])[name]
    if array.dtype == object:  # a cell array
        return list(array.ravel())
    if array.ndim == 3 and array.shape[0] == array.shape[1]:
        if array.shape[1] == array.shape[2]:
            raise InputError(f"{path}: any axis of {name} could count the matrices. Save a cell array.")
        return np.moveaxis(array, 2, 0)
    # MATLAB has no flat arrays.
    return array[0] if isinstance(array, np.ndarray) and array.ndim == 2 and len(array) == 1 else array


def _chosen(name: str | None, names: Collection[str], path: Path) -> str:
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is None:
        raise InputError(f"{path} holds the arrays [{listed(list(names))}]. Name one, as {path.name}:NAME.")
    if name not in names:
        raise InputError(f"{path}: {unknown('array', name, names)}")
    return name


def _from_text(text: str, path: Path) -> list[Any]:
    rows = [cells for _, cells in read_rows(text, str(path), spaces_separate=True)]
    # Titles and headings come first.
    while rows and rows[0][0] and not any(map(_NUMBER.match, rows[0])):
        rows.pop(0)
    if _has_row_names(rows):
        rows = [row[1:] for row in rows[1:]]
    if all(len(row) == 1 for row in rows):
        return [row[0] for row in rows]
    return rows[0] if len(rows) == 1 else rows


def _has_row_names(rows: list[list[str]]) -> bool:
    """As pandas writes them: below an empty corner, and either counted or named as the columns are."""
    if len(rows) < 2 or rows[0][0]:
        return False
    names = [row[0] for row in rows[1:]]
    return names in (rows[0][1:], [str(k) for k in range(len(names))])
