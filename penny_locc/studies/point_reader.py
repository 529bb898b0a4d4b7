"""Read an experiment's sections at one point, into a job."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
from pydantic import Field

from penny_locc.errors import InputError, LoccWarning
from penny_locc.learn.options import LearnOptions
from penny_locc.network import GRAPH_SUFFIXES, Network
from penny_locc.reading.documents import read_document
from penny_locc.reading.fields import Count, Spec, normal_key, validate
from penny_locc.reading.messages import place, shown
from penny_locc.reading.notes import collecting
from penny_locc.reading.placeholders import filled_network, substitute
from penny_locc.studies.job import Job
from penny_locc.studies.references import existing_file, read_reference
from penny_locc.studies.repeating import anchored
from penny_locc.studies.variables import (
    SECTIONS,
    Assignment,
    with_value,
)
from penny_locc.tasks import Task, read_task
from penny_locc.tracking.fingerprints import digest

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class _Bound(Spec):
    extension: Annotated[Count, Field(ge=1)] = 1


@dataclass
class PointReader:
    """`notes` are those of the experiment's file. `used` gathers the variables that a point has read."""

    sections: dict[str, Any]
    where: str
    base: Path
    notes: list[str]
    used: set[str] = field(default_factory=set)
    _documents: dict[Path, tuple[object, list[str]]] = field(default_factory=dict)
    _networks: dict[str, dict[str, Any]] = field(default_factory=dict)

    def job(self, point: Assignment) -> Job:
        with collecting() as notes:
            job = self._read(point)
        return replace(job, notes=[*self.notes, *notes])

    def network_section(self, point: Assignment) -> object:
        """With the content of its file in its place, where that is a network file."""
        given = self.sections["network"]
        if isinstance(given, str | os.PathLike) and ("network",) not in point.paths:
            file = self.base / given
            if file in self._documents:
                return anchored(self._documents[file][0], file.parent)
        return anchored(given, self.base)

    def _read(self, point: Assignment) -> Job:
        data, where = {name: self.sections[name] for name in SECTIONS}, self.where
        for path, value in point.paths.items():
            if path[0] in SECTIONS and (path[0] != "network" or len(path) == 1):
                data = with_value(data, path, value, f"{where}: {'.'.join(path)}")
        given = data["network"]
        data = substitute({**data, "network": None}, point.variables, self.used, where)
        network, task = self._network(given, point), data["task"]
        if not isinstance(task, Task):
            task = read_task(task, where=place(where, "task"), base=self.base)
        try:
            task = task.on(network)
            task.outputs(task.cases(network)[0])
        except InputError as error:
            raise type(error)(f"{where}: {error}") from None
        learn = validate(LearnOptions, {} if data["learn"] is None else data["learn"], place(where, "learn"))
        protocol = read_reference(data["protocol"], place(where, "protocol"), self.base)
        described = network.to_dict()
        described = self._networks.setdefault(digest(described), described)  # points share one copy
        extension = self._extension(data["bound"])
        return Job(point.vary, described, task.to_dict(), protocol, learn.to_dict(), extension)

    def _network(self, given: object, point: Assignment) -> Network:
        where, base = place(self.where, "network"), self.base
        paths = {path: value for path, value in point.paths.items() if path[0] == "network" and path[1:]}
        if isinstance(given, str):
            given = substitute(given, point.variables, self.used, where)
        if isinstance(given, nx.Graph):
            given = Network(given)
        if isinstance(given, str | os.PathLike):
            file = existing_file(given, where, base)
            if file.suffix.lower() in GRAPH_SUFFIXES:
                given = {"file": file.absolute()}
            else:
                given, where, base = self._document(file), str(file), file.parent
        if isinstance(given, Network) and not paths:
            return given
        if not isinstance(given, Mapping | Network):
            raise InputError(f"{where}: found {shown(given)}. Give a network file, or the network itself.")
        data = original = given.to_dict() if isinstance(given, Network) else given
        for path, value in paths.items():
            data = with_value(data, path[1:], value, f"{self.where}: {'.'.join(path)}")
        data = filled_network(data, point.variables, self.used, where, original=original)
        return Network.from_dict(data, base=base, where=where)

    def _document(self, file: Path) -> object:
        if file not in self._documents:
            with collecting() as notes:
                self._documents[file] = read_document(file), notes
        content, notes = self._documents[file]
        for note in notes:
            warnings.warn(note, LoccWarning, stacklevel=1)
        return content

    def _extension(self, given: object) -> int | None:
        where = place(self.where, "bound")
        given = _WORDS.get(normal_key(given), given) if isinstance(given, str) else given
        if given is None or isinstance(given, bool):
            return None if given is False else 1
        if not isinstance(given, Mapping):
            raise InputError(f"{where}: found {shown(given)}. Write true, false or {{extension: 2}}.")
        return validate(_Bound, given, where).extension
