"""Networks and protocols as text and as images."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import networkx as nx

import penny_locc.protocol
from penny_locc import drawing
from penny_locc.api.problem import NetworkLike, Problem
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.files import write_atomically

IMAGE_FORMATS = ("png", "svg", "pdf")


def draw(
    network_or_protocol: NetworkLike | penny_locc.protocol.Protocol,
    path: str | os.PathLike[str] | None = None,
) -> str:
    """Draw a network, or a protocol's plan and circuit.

    The plan says which links are spent, and where they are swapped, fused, distilled and checked.

    Args:
        network_or_protocol: A network in any of its forms, or a Protocol such as `result.protocol`.
        path: If given, an image is written there too. It ends in .png, .svg or .pdf.

    Returns:
        The drawing as text.

    Raises:
        InputError: If the subject is neither a network nor a protocol, or the path has another ending.

    Examples:
        >>> task = locc.Swap(["alice", "bob"])
        >>> result = locc.solve("networks/swap.yaml", task, "swap", bound=False, device=None)
        >>> print(locc.draw(result.protocol, "swap.png"))
        Plan: spend 2 of 2 links: alice–relay–bob.
        1. Swap at relay for alice–bob.
        ...
    """
    suffix = "" if path is None else Path(path).suffix.lower()[1:]
    if path is not None and suffix not in IMAGE_FORMATS:
        raise InputError(f"{path}: the name of an image must end in .png, .svg or .pdf.")
    given = network_or_protocol
    if isinstance(given, Network | nx.Graph | Mapping | str | os.PathLike):
        network = Problem.of(None, given, None, needs_task=False).network
        if path is not None:
            write_atomically(path, drawing.image_bytes(drawing.network_figure(network), suffix))
        return drawing.describe_network(network)
    if not isinstance(given, penny_locc.protocol.Protocol):
        raise InputError(
            f"draw takes a Network or a Protocol, such as result.protocol; got {type(given).__name__}."
        )
    if path is not None:
        figure = drawing.protocol_figure(given, above=drawing.plan_canvas(given))
        write_atomically(path, drawing.image_bytes(figure, suffix))
    return drawing.draw_text(given, always_plan=True)
