"""Where the runs go."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from penny_locc.reading.messages import without_passwords

SQLITE = "sqlite:///"


@dataclass(frozen=True)
class Location:
    """MLFLOW_TRACKING_URI, or else mlruns/ in the working folder.

    An SQLite file is kept as a path and its `options`, since a folder's name may hold any sign of a URL.
    """

    working_folder: Path
    database: Path | None = None
    options: str = ""
    address: str = ""  # of any other store

    @classmethod
    def current(cls) -> Location:
        uri, here = os.environ.get("MLFLOW_TRACKING_URI", "").strip(), Path.cwd()
        default = _own_database(here)
        if not uri or (uri.startswith(SQLITE) and here / uri.removeprefix(SQLITE) == default):
            return cls(here, default)
        path, _, options = uri.removeprefix(SQLITE).partition("?")
        if uri.startswith(SQLITE) and not path.startswith(("file:", ":memory:")):
            return cls(here, here / unquote(path), options)
        return cls(here, address=uri)

    @property
    def is_own(self) -> bool:
        """Whether this is the mlruns/ that we keep, with the artifacts beside the database."""
        return self.database == _own_database(self.working_folder)

    @property
    def is_missing(self) -> bool:
        return self.database is not None and not os.path.exists(self.database)

    def __repr__(self) -> str:
        if self.is_own:
            return "mlruns/"
        return without_passwords(self.address) if self.database is None else str(self.database)


def _own_database(folder: Path) -> Path:
    return folder / "mlruns" / "mlflow.db"
