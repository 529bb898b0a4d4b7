"""What a run found. Prints as a table in a terminal and in a notebook."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from penny_locc.backends.check import DeviceCheck
from penny_locc.compiler.resources import Resources
from penny_locc.errors import InputError
from penny_locc.protocol.protocol import Protocol
from penny_locc.tables import aligned, html_table
from penny_locc.tasks import Score

VERSION = 1


@dataclass(frozen=True, repr=False)
class Result:
    """A protocol and its figures. `bound` and `device` are None where `notes` says why."""

    protocol: Protocol
    value: float
    success_probability: float
    value_name: str
    resources: Resources
    bound: float | None = None
    bound_method: str | None = None
    baselines: dict[str, Score] = field(default_factory=dict)
    device: DeviceCheck | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    curve: list[float] = field(default_factory=list)  # the winning start's value, step by step
    settings: dict[str, Any] = field(default_factory=dict)  # how it was found: the seed and so on
    parameters: list[Any] | None = None  # of the user's own function, from `locc.train`
    run_id: str | None = None
    unfinished: bool = False  # the search was interrupted
    check_failure: str | None = None  # why the device check must be run again, or does not agree

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else self.bound - self.value

    def to_dict(self) -> dict[str, Any]:
        """JSON-able, and whole: `from_dict` gives the result back."""
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return data | {
            "version": VERSION,
            "protocol": self.protocol.to_dict(),
            "resources": asdict(self.resources),
            "baselines": {name: asdict(score) for name, score in self.baselines.items()},
            "device": None if self.device is None else asdict(self.device),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Result:
        data = dict(data)
        if (version := data.pop("version", None)) != VERSION:
            raise InputError(f"The result has format version {version!r}; this release reads {VERSION}.")
        typed: dict[str, Any] = {
            "protocol": Protocol.from_dict(data["protocol"]),
            "resources": Resources(**data["resources"]),
            "baselines": {name: Score(**score) for name, score in data["baselines"].items()},
            "device": None if data["device"] is None else DeviceCheck(**data["device"]),
        }
        return cls(**data | typed)

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = [("", self.value_name, "success")]
        rows.append((self.protocol.name, f"{self.value:.6f}", f"{self.success_probability:.6g}"))
        if (device := self.device) is not None:
            error = f" ± {device.stderr:.6f}" if device.shots else ""
            how = " (node by node)" if device.method == "nodes" else ""
            rows.append(
                (
                    f"  on {device.name}{how}",
                    f"{device.value:.6f}{error}",
                    f"{device.success_probability:.6g}"
                    + (f" ± {device.success_stderr:.2g}" if device.success_stderr else ""),
                )
            )
        for name, score in self.baselines.items():
            if (name, score.value) != (self.protocol.name, self.value):
                rows.append((name, f"{score.value:.6f}", f"{score.success_probability:.6g}"))
        if self.bound is not None:
            rows.append(
                (f"bound: {self.bound_method}", f"{self.bound:.6f}", f"{self.success_probability:.6g}")
            )
        return rows + [(name, f"{number:.6f}", "") for name, number in self.metrics.items()]

    def _remarks(self) -> list[str]:
        gates = self.resources.two_qubit_gates
        each = ", ".join(f"{count} at {party}" for party, count in gates.items())
        if len(gates) > 6:
            each = f"{sum(gates.values())} in all, at most {max(gates.values())} for a party"
        messages = f"Bits sent: {self.resources.bits_sent}. Rounds: {self.resources.rounds}."
        return [f"{messages} Two-qubit gates: {each}.", *self.notes]

    def __repr__(self) -> str:
        return aligned(self._rows(), self._remarks())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._remarks())
