"""Reading text as people save it, and writing files that are never left half done."""

import codecs
import os
import uuid
from pathlib import Path

from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.limits import MAX_FILE_BYTES
from penny_locc.reading.messages import warn

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.fspath(path), "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path ({Path(path).absolute()}).") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Give the path of a readable file.") from None
    if len(data) > MAX_FILE_BYTES:
        raise TooLargeError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB. Shorten it.")
    return data


def decode(data: bytes, where: str, declared: str | None = None) -> str:
    """Text with Unix line ends. `declared` is the encoding that the file itself names, if any."""
    encoding = _marked_encoding(data) or declared
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, where)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{where}: cannot be read as text ({error}). Save it as UTF-8.") from None
    # DOS editors end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{where}: this is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _decode_unmarked(data: bytes, where: str) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("cp1252")
        if "\0" not in text:
            line = data.count(b"\n", 0, error.start) + 1
            if not data.decode("utf-8", "ignore").isascii():
                raise InputError(
                    f"{where}: line {line}: the file is partly UTF-8, but the byte {data[error.start]:#x} "
                    "is not. Retype that line and save the file as UTF-8."
                ) from None
            warn(
                where,
                f"not UTF-8, so it was read as Windows-1252 (line {line} has {text[error.start]!r}). "
                "If names look wrong, save the file as UTF-8.",
            )
        return text


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file (text as UTF-8) and its folders. Readers see the old content or all of the new."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from error
