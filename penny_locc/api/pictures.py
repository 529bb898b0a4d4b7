"""Networks and protocols as text and as images."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

import penny_locc.protocol
from penny_locc import drawing
from penny_locc.api.problem import Problem
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.files import write_atomically

if TYPE_CHECKING:
    pass

IMAGE_FORMATS = ("png", "svg", "pdf")


def draw(network_or_protocol: Any, path: str | os.PathLike[str] | None = None) -> str:
    """A network or a protocol as text. Given a `path` ending in .png, .svg or .pdf, also write an image."""
    suffix = "" if path is None else Path(path).suffix.lower()[1:]
    if path is not None and suffix not in IMAGE_FORMATS:
        raise InputError(f"{path}: the name of an image must end in .png, .svg or .pdf.")
    subject = _subject(network_or_protocol)
    if path is not None:
        figure = (
            drawing.network_figure(subject)
            if isinstance(subject, Network)
            else drawing.protocol_figure(subject)
        )
        image = io.BytesIO()
        figure.savefig(image, format=suffix, bbox_inches="tight")
        write_atomically(path, image.getvalue())
    return drawing.describe_network(subject) if isinstance(subject, Network) else subject.draw()


def _subject(given: Any) -> Any:
    if isinstance(given, Network):
        return given
    if isinstance(given, nx.Graph | Mapping | str | os.PathLike):
        return Problem.of(None, given, None, needs_task=False).network

    if not isinstance(given, penny_locc.protocol.Protocol):
        raise InputError(
            f"draw takes a Network or a Protocol, such as result.protocol; got {type(given).__name__}."
        )
    return given
