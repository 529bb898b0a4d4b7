"""What an MLflow run holds. Importing this needs neither MLflow nor PennyLane."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from penny_locc.reading.limits import MAX_FILE_BYTES
from penny_locc.reading.messages import as_text
from penny_locc.tracking.fingerprints import versions

# Here, since every run stores the experiment file that repeats it. Only one that asks a question needs 2.
EXPERIMENT_VERSION, QUESTION_VERSION = 1, 2
PROTOCOL_FILE = "protocol.json"

ALTERNATIVE_NUMBERS = ("value", "success_probability", "links_used", "two_qubit_gates")
STUDY_TAG, SWEEP_TAG, RESULT_TAG = "penny_locc.study", "penny_locc.sweep", "penny_locc.result"


@dataclass(frozen=True)
class RunContent:
    parameters: Mapping[str, str] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, Sequence[float]] = field(default_factory=dict)  # each with its value at every step
    files: Mapping[str, bytes] = field(default_factory=dict)
    curves: Mapping[str, Mapping[int, float]] = field(default_factory=dict)  # metrics with steps of their own


@dataclass(frozen=True)
class RunInput:
    """The experiment file of one point, and the varied names and options that are parameters too.

    For a question, `experiment` holds only what all its trials share, and `asking` is the file.
    """

    experiment: Mapping[str, Any]
    vary: Mapping[str, object]
    options: Mapping[str, object]
    asking: Mapping[str, Any] | None = None

    def parameters(self) -> dict[str, str]:
        protocol, learn = self.experiment["protocol"], self.experiment.get("learn", {})
        settings = {"protocol": protocol if isinstance(protocol, str) else protocol["name"]}
        settings["seed"] = learn.get("seed")
        settings |= {f"task.{key}": value for key, value in (self.experiment["task"] or {}).items()}
        if protocol == "learn":
            settings |= {f"learn.{key}": value for key, value in learn.items()}
        every = {**settings, **self.options, **self.vary}
        return {name: as_text(value) for name, value in every.items() if value is not None}

    def content(self) -> RunContent:
        """The parameters, and the experiment file that repeats the run."""
        repeatable = {"version": EXPERIMENT_VERSION, **self.experiment}
        if not isinstance(self.experiment["protocol"], str):
            repeatable["protocol"] = PROTOCOL_FILE
        repeatable = dict(self.asking or repeatable)
        return RunContent(self.parameters(), files={"experiment.json": as_json(repeatable)})


def sweep_content(inputs: Sequence[RunInput]) -> RunContent:
    """For a parent run: the parameters that all points share, and each point's experiment."""
    each = [point.parameters() for point in inputs]
    shared = {name: text for name, text in each[0].items() if all(other.get(name) == text for other in each)}
    # A very large sweep leaves the experiments to its children.
    files = [point.asking or point.experiment for point in inputs]
    whole = len(inputs) * len(as_json(files[0])) < MAX_FILE_BYTES
    points = [
        {"vary": p.vary, "experiment": file if whole else None} for p, file in zip(inputs, files, strict=True)
    ]
    return RunContent(shared, version_tags(versions()), files={"points.json": as_json(points)})


def version_tags(made_with: Mapping[str, str]) -> dict[str, str]:
    return {f"version.{name}": number for name, number in made_with.items()}


def as_json(data: object) -> bytes:
    return json.dumps(data, indent=1, ensure_ascii=False, default=_plain).encode()


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else repr(value)
