"""How an experiment is run: what `run`, `frontier` and their commands have in common."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

from penny_locc.reading.notes import Say

if TYPE_CHECKING:
    from penny_locc.api.devices import DevicesLike

ExperimentLike: TypeAlias = str | os.PathLike[str] | Mapping[str, object]


@dataclass(frozen=True)
class RunOptions:
    """The docstring of `run` says what each means."""

    set: Mapping[str, object] | None = None
    out: str | os.PathLike[str] | None = None
    device: DevicesLike | None = "lightning.qubit"
    shots: int | None = None
    track: bool = True
    workers: int | None = None
    scheduler: str | None = None
    fresh: bool = False
    progress: Say | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> RunOptions:
        """From the arguments of a function that has all of them as keywords."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})
