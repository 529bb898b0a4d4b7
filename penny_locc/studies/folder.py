"""A study's folder: its finished points, its protocols and its summary. Nothing in it is overwritten."""

from __future__ import annotations

import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from penny_locc.errors import InputError
from penny_locc.reading.files import write_atomically
from penny_locc.reading.notes import Say
from penny_locc.tracking.fingerprints import digest

MAX_FILE_NAME_LETTERS = 50


def file_name(text: str) -> str:
    encoding = sys.getfilesystemencoding()
    text = text.encode(encoding, "replace").decode(encoding)
    return re.sub(r"[^\w.=+-]+", "_", text)[:MAX_FILE_NAME_LETTERS].strip("._-")


class Folder:
    def __init__(self, path: Path, warn: Say) -> None:
        self.path, self._state, self._warn = path, path / ".finished", warn
        try:  # now, and not after an hour of learning
            self._state.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._state).close()
        except OSError as error:
            raise InputError(
                f"{path}: results cannot be written there ({error.strerror}). Choose another --out."
            ) from None

    def recall(self, key: str) -> Any:
        """What was stored under `key`; None if nothing was, or if the file has changed since."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((self._state / f"{key}.json").read_bytes())
            if stored["check"] == digest([key, stored["content"]]):
                return stored["content"]
        return None

    def remember(self, key: str, content: object) -> None:
        stored = {"check": digest([key, content]), "content": content}
        write_atomically(self._state / f"{key}.json", json.dumps(stored))

    def forget(self, key: str) -> None:
        (self._state / f"{key}.json").unlink(missing_ok=True)

    def save_protocol(self, label: str, content: bytes, folder: str = "protocols") -> Path:
        """Named after its content, so that a path that was once reported keeps its meaning."""
        name = f"{folder}/{file_name(label) or 'protocol'}-{digest(content.decode())[:8]}.json"
        with FileLock(self._state / "lock"):
            self._replace({name: content})
        return self.path / name

    def save_summary(self, files: Mapping[str, bytes]) -> None:
        with FileLock(self._state / "lock"):
            # An earlier study's plot must not be left beside this one's table.
            self._replace(dict.fromkeys(self.recall("summary") or []) | dict(files))
            self.remember("summary", list(files))

    def _replace(self, files: Mapping[str, bytes | None]) -> None:
        present = {name: self.path / name for name in files if os.path.lexists(self.path / name)}
        differing = [n for n, path in present.items() if not path.is_file() or path.read_bytes() != files[n]]
        if differing:
            (self.path / "earlier").mkdir(exist_ok=True)
            earlier = Path(
                tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-%H%M%S-"), dir=self.path / "earlier")
            )
            earlier.chmod(self.path.stat().st_mode)
            for name in differing:
                present.pop(name).rename(earlier / Path(name).name)
            self._warn(f"{self.path} already held another {', '.join(differing)}: moved to {earlier}.")
        for name, content in files.items():
            if content is not None and name not in present:
                write_atomically(self.path / name, content)
