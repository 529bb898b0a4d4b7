"""A result as the numbers and files that a run and a report hold."""

import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from penny_locc import drawing
from penny_locc.api.result import Result
from penny_locc.protocol.protocol import Protocol
from penny_locc.tracking.content import (
    ALTERNATIVE_NUMBERS,
    PROTOCOL_FILE,
    RESULT_TAG,
    RunContent,
    as_json,
    version_tags,
)

MAX_CURVE_POINTS = 900


def numbers(result: Result) -> dict[str, float | None]:
    """A result's numbers by name, as the table's columns and as MLflow's metrics."""
    named = {
        "value": result.value,
        "success_probability": result.success_probability,
        "bound": result.bound,
        "gap": result.gap,
        "device.value": result.device.value if result.device else None,
        "device.stderr": result.device.stderr if result.device else None,
    }
    for name, score in result.baselines.items():
        named[f"baseline.{name}.value"] = score.value
        named[f"baseline.{name}.success_probability"] = score.success_probability
    named |= result.metrics
    named |= {
        "bits_sent": result.resources.bits_sent,
        "rounds": result.resources.rounds,
        "two_qubit_gates": sum(result.resources.two_qubit_gates.values()),
        "links_used": result.resources.links_used,
        "optimal": int(result.optimal),
        "unfinished": int(result.unfinished),
    }
    for other in result.alternatives:
        name = re.sub(r"\W+", "_", other.label)
        named |= {f"alternative.{name}.{key}": getattr(other, key) for key in ALTERNATIVE_NUMBERS}
    return named


def result_content(result: Result, made_with: Mapping[str, str], fingerprint: str) -> RunContent:
    """A run's metrics, tags and artifacts."""
    metrics = {name: [number] for name, number in numbers(result).items() if number is not None}
    stride = math.ceil(len(result.curve) / MAX_CURVE_POINTS) or 1
    metrics["training_value"] = result.curve[::-stride][::-1]
    plan = drawing.plan_lines(result.protocol)
    remarks = [*filter(None, [result.check_failure]), *plan, *result.searches, *result.notes]
    tags = version_tags(made_with) | {
        RESULT_TAG: fingerprint,
        "value_name": result.value_name,
        "mlflow.note.content": _as_markdown(list(dict.fromkeys(remarks))),
    }
    files = {
        PROTOCOL_FILE: protocol_file(result.protocol),
        "result.json": as_json({key: item for key, item in result.to_dict().items() if key != "protocol"}),
        "versions.json": as_json(made_with),
        "plan.txt": "\n".join(plan).encode(),
        "plan.png": drawing.plan_png(result.protocol),
        "circuit.txt": drawing.circuit_text(result.protocol).encode(),
        "circuit.png": drawing.circuit_png(result.protocol),
    }
    return RunContent(tags=tags, metrics=metrics, files={name: data for name, data in files.items() if data})


def protocol_file(protocol: Protocol) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        protocol.save(path := Path(folder, PROTOCOL_FILE))
        return path.read_bytes()


def _as_markdown(notes: Sequence[str]) -> str:
    return "\n\n".join(re.sub(r"([\\`*_\[\]<>!#|~:])", r"\\\1", note) for note in notes)
