"""The experiment file that asks one point's question again. Its variables stay open."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from penny_locc.network import Network
from penny_locc.reading.arrays import to_plain
from penny_locc.reading.foreign import from_foreign, is_foreign, subsystem_levels
from penny_locc.studies.questions import Question
from penny_locc.studies.variables import SECTIONS, Assignment
from penny_locc.tasks import Task
from penny_locc.tracking.content import PROTOCOL_FILE, QUESTION_VERSION


def repeating_file(
    sections: Mapping[str, Any], point: Assignment, question: Question, base: Path, network: object
) -> dict[str, Any]:
    """`network` is that section, with its files found already."""
    content = {name: anchored(sections[name], base) for name in SECTIONS} | {"network": network}
    if callable(sections["protocol"]):
        content["protocol"] = PROTOCOL_FILE
    paths = {".".join(path): value for path, value in point.paths.items() if path[0] in SECTIONS}
    vary = {name: [value] for name, value in (point.variables | paths).items() if name not in point.asking}
    whole = {"version": QUESTION_VERSION, **content, **anchored(question.to_dict() | {"vary": vary}, base)}
    return {key: item for key, item in whole.items() if item is not None and item != {}}


def anchored(data: object, base: Path) -> Any:
    """As plain data, in which each file has its absolute path."""
    if isinstance(data, Network | Task | nx.Graph):
        return (Network(data) if isinstance(data, nx.Graph) else data).to_dict()
    if isinstance(data, Mapping):
        return {str(key): anchored(item, base) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [anchored(item, base) for item in data]
    if isinstance(data, str | os.PathLike) and "." in (text := str(data)):
        is_file = os.path.isfile(base / text) or os.path.isfile(base / text.rpartition(":")[0])
        return os.path.abspath(base / text) if is_file else text
    if is_foreign(data) and len(set(subsystem_levels(data))) <= 1:  # unequal levels are not in its entries
        return anchored(from_foreign(data), base)
    return to_plain(data)
