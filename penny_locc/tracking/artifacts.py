"""A result as the numbers and files that a run and a report hold."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from penny_locc.api.result import Result
from penny_locc.drawing.canvas import image_bytes as png
from penny_locc.drawing.protocol_picture import protocol_figure
from penny_locc.protocol.protocol import Protocol

MOST_DRAWN_STEPS = 2000


MOST_PICTURED_STEPS = 120


def figures(result: Result) -> dict[str, float | None]:
    """A result's numbers by name, as the table's columns and as MLflow's metrics."""
    found = {
        "value": result.value,
        "success_probability": result.success_probability,
        "bound": result.bound,
        "gap": result.gap,
        "device.value": result.device.value if result.device else None,
        "device.stderr": result.device.stderr if result.device else None,
    }
    for name, score in result.baselines.items():
        found[f"baseline.{name}.value"] = score.value
        found[f"baseline.{name}.success_probability"] = score.success_probability
    cost = result.resources
    gates = sum(cost.two_qubit_gates.values())
    return (
        found
        | result.metrics
        | {"bits_sent": cost.bits_sent, "rounds": cost.rounds, "two_qubit_gates": gates}
    )


def protocol_file(protocol: Protocol) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        protocol.save(path := Path(folder, "protocol.json"))
        return path.read_bytes()


def circuit_text(protocol: Protocol) -> str:
    if len(protocol.steps) > MOST_DRAWN_STEPS:
        return f"The circuit has {len(protocol.steps):,} steps. `penny-locc draw` shows it."
    return protocol.draw()


def circuit_files(protocol: Protocol) -> dict[str, bytes]:
    files = {"circuit.txt": circuit_text(protocol).encode()}
    if len(protocol.steps) <= MOST_PICTURED_STEPS:
        files["circuit.png"] = png(protocol_figure(protocol))
    return files


def as_markdown(notes: Sequence[str]) -> str:
    return "\n\n".join(re.sub(r"([\\`*_\[\]<>!#|~:])", r"\\\1", note) for note in notes)
