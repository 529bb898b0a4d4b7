"""What a run found. Prints as a table in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from penny_locc import drawing
from penny_locc.backends.checking.check import DeviceCheck
from penny_locc.compiler.resources import Resources
from penny_locc.errors import InputError
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import counted
from penny_locc.tables import aligned, html_table
from penny_locc.tasks import Score
from penny_locc.tasks.rates import RATES

VERSION = 3  # adds the ceiling
OPTIMAL_GAP = 1e-6
OPTIMAL_SHARE = 1e-3  # of the error, or of a rate: near 1 or 0 a small gap alone proves little
MAX_METHOD_IN_ROW = 36  # characters; a longer one would push the figures off a terminal
MAX_LISTED_PARTIES = 6


@dataclass(frozen=True)
class Alternative:
    """Another protocol that the search found, which is worse in value and better in what `label` says."""

    label: str
    value: float
    success_probability: float
    links_used: int
    two_qubit_gates: int  # of all parties together
    protocol: Protocol


@dataclass(frozen=True, repr=False)
class Result:
    """A protocol and its figures, as `solve`, `train` and `fine_tune` return them.

    Attributes:
        protocol: The protocol, which knows its network and task.
        value: Its exact value, given success.
        success_probability: The probability that its accept rule holds.
        value_name: What the value measures, such as "fidelity".
        resources: `bits_sent`, `rounds`, `links_used`, and `two_qubit_gates` for each party.
        bound: A value that no LOCC protocol exceeds at this success probability. None where `notes` says why.
        bound_method: How the bound was proved.
        baselines: The scores of the named protocols that fit.
        device: The score as a device measured it. None where `notes` says why.
        metrics: Further figures, such as the values of the other objectives.
        notes: What a reader should know.
        curve: The winning start's value step by step, or the search's best value as it rose.
        settings: How it was found: the seed and so on.
        parameters: Those of the user's own function, from `train`.
        run_id: Its MLflow run, if it was tracked.
        unfinished: Whether the work was interrupted, so that this is only the best protocol so far.
        check_failure: Why the device check failed, if it did.
        alternatives: A few other protocols from the same search: likelier, or with fewer links or gates.
        searches: What was searched, and what was skipped and why.
        ceiling: The bound at the task's `min_success`. It is only worked out if the value meets `bound`.

    Examples:
        >>> result = locc.solve("networks/swap.yaml", locc.Swap(["alice", "bob"]), "swap", device=None)
        >>> round(result.value, 6), round(result.gap, 6), result.optimal
        (0.79, 0.0, True)
    """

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
    curve: list[float] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)
    parameters: list[Any] | None = None
    run_id: str | None = None
    unfinished: bool = False
    check_failure: str | None = None
    alternatives: list[Alternative] = field(default_factory=list)
    searches: list[str] = field(default_factory=list)
    ceiling: float | None = None

    @property
    def gap(self) -> float | None:
        """The bound less the value: how much better any protocol could be."""
        return None if self.bound is None else self.bound - self.value

    @property
    def optimal(self) -> bool:
        """Whether it meets `min_success`, and no protocol that does can be better."""
        return meets(self.value, self.ceiling)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as plain data, which JSON can hold.

        Returns:
            A dict from which `from_dict` gives the result back.

        Examples:
            >>> result = locc.solve("networks/swap.yaml", locc.Swap(["alice", "bob"]), "swap", device=None)
            >>> result.to_dict()["success_probability"]
            1.0
        """
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return data | {
            "version": VERSION,
            "protocol": self.protocol.to_dict(),
            "resources": asdict(self.resources),
            "baselines": {name: asdict(score) for name, score in self.baselines.items()},
            "device": None if self.device is None else asdict(self.device),
            "alternatives": [
                vars(other) | {"protocol": other.protocol.to_dict()} for other in self.alternatives
            ],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Result:
        """Read a result of this or an earlier release.

        Args:
            data: What `to_dict` gave.

        Returns:
            The result.

        Raises:
            InputError: If the data is damaged, or comes from a later release.

        Examples:
            >>> result = locc.solve("networks/swap.yaml", locc.Swap(["alice", "bob"]), "swap", device=None)
            >>> locc.Result.from_dict(result.to_dict()).value == result.value
            True
        """
        data = dict(data)
        if (version := data.pop("version", None)) not in range(1, VERSION + 1):
            raise InputError(f"The result has format version {version!r}; this release reads 1 to {VERSION}.")
        try:
            data["protocol"] = Protocol.from_dict(data["protocol"])
            if version < 3:
                data["ceiling"] = _ceiling_of_old(data)
            data["resources"] = Resources(**data["resources"])
            data["baselines"] = {name: Score(**score) for name, score in data["baselines"].items()}
            data["device"] = None if data["device"] is None else DeviceCheck(**data["device"])
            data["alternatives"] = [
                Alternative(**other | {"protocol": Protocol.from_dict(other["protocol"])})
                for other in data.get("alternatives", ())
            ]
            return cls(**data)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"The result is damaged: {type(error).__name__}: {error}.") from None

    @property
    def _has_long_method(self) -> bool:
        return len(self.bound_method or "") > MAX_METHOD_IN_ROW

    def _rows(self) -> list[tuple[str, str, str]]:
        def row(name: str, score: Result | Score | Alternative) -> tuple[str, str, str]:
            return name, _figure(score.value), f"{score.success_probability:.6g}"

        rows = [
            ("", self.value_name, "success"),
            row(self.protocol.name + (" (unfinished)" if self.unfinished else ""), self),
        ]
        if (device := self.device) is not None:
            value, success = _figure(device.value), f"{device.success_probability:.6g}"
            how = " (node by node)" if device.method == "nodes" else ""
            if device.shots:
                value, success = (
                    f"{value} ± {_figure(device.stderr)}",
                    f"{success} ± {device.success_stderr:.2g}",
                )
                how = f" ({device.how})"
            rows.append((f"  on {device.name}{how}", value, success))
        for other in self.alternatives:
            cost = f"{counted(other.links_used, 'link')}, {counted(other.two_qubit_gates, 'gate')}"
            rows.append(row(f"  or {other.label}: {cost}", other))
        for name, score in self.baselines.items():
            if (name, score.value) != (self.protocol.name, self.value):
                rows.append(row(name, score))
        if self.bound is not None:
            name = "bound" if self._has_long_method else f"bound: {self.bound_method}"
            rows.append(row(name, Score(self.bound, self.success_probability)))
        return rows + [(name, _figure(number), "") for name, number in self.metrics.items()]

    def _remarks(self) -> list[str]:
        cost, gates = self.resources, self.resources.two_qubit_gates
        each = ", ".join(f"{count} at {party}" for party, count in gates.items())
        if len(gates) > MAX_LISTED_PARTIES:
            each = f"{sum(gates.values())} in all, at most {max(gates.values())} for a party"
        links = f"Links used: {cost.links_used}. " if cost.links_used else ""
        remarks = [f"{links}Bits sent: {cost.bits_sent}. Rounds: {cost.rounds}. Two-qubit gates: {each}."]
        if self._has_long_method:
            remarks.append(f"Bound: {self.bound_method}.")
        if self.optimal:
            remarks.append("The protocol is optimal: nothing that meets min_success can be better.")
        elif meets(self.value, self.bound):
            remarks.append("Its value meets the bound at this success probability.")
        if len(gates) > 2 and "network" in self.protocol.origin:
            remarks += drawing.plan_lines(self.protocol)
        return [*remarks, *self.searches, *self.notes]

    def __repr__(self) -> str:
        return aligned(self._rows(), self._remarks())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._remarks()) + drawing.plan_html(self.protocol)


def meets(value: float, bound: float | None) -> bool:
    tolerance = min(OPTIMAL_GAP, max(1e-12, OPTIMAL_SHARE * min(value, abs(1 - value))))
    return bound is not None and bound - value <= tolerance


def _ceiling_of_old(data: Mapping[str, Any]) -> float | None:
    """Earlier formats have the bound at the success reached, which is the ceiling only in some cases."""
    task = data["protocol"].origin.get("task") or {}
    is_same = abs(data["success_probability"] - task.get("min_success", 1.0)) < 1e-9
    return data["bound"] if is_same or task.get("objective") in RATES or meets(data["value"], 1.0) else None


def _figure(number: float) -> str:
    """Six decimals, or as many as show a small rate or a small error."""
    if 0 < abs(number) < 1e-4:
        return f"{number:.3e}"
    return f"{number:.10f}" if 1e-10 < 1 - number < 1e-4 else f"{number:.6f}"
