"""What a run found. Prints as a table in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from penny_locc import api, drawing
from penny_locc.api import result_table
from penny_locc.api.optimality import meets
from penny_locc.api.problem import Problem
from penny_locc.api.timed_check import TimedCheck, compiled_stages
from penny_locc.backends.checking.check import DeviceCheck
from penny_locc.backends.qnodes import Compiled
from penny_locc.compiler.resources import Resources
from penny_locc.errors import InputError
from penny_locc.protocol.protocol import Protocol
from penny_locc.tables import aligned, html_table
from penny_locc.tasks import Score
from penny_locc.tasks.rates import RATES
from penny_locc.tasks.waiting import TimedScore

VERSION = 3  # adds the ceiling, and the figures in time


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
        placement: From `distribute`, the party that holds each of the circuit's wires.
        run_id: Its MLflow run, if it was tracked.
        unfinished: Whether the work was interrupted, so that this is only the best protocol so far.
        check_failure: Why the device check failed, if it did.
        alternatives: A few other protocols from the same search: likelier, or with fewer links or gates.
        searches: What was searched, and what was skipped and why.
        ceiling: The bound at the task's `min_success`. It is only worked out if the value meets `bound`.
        delivery_times: With `until_success`, about 100 pairs [seconds, probability of a delivery by then].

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
    delivery_times: list[list[float]] | None = None
    placement: dict[Hashable, str] | None = None

    @property
    def gap(self) -> float | None:
        """The bound less the value: how much better any protocol could be."""
        return None if self.bound is None else self.bound - self.value

    @property
    def optimal(self) -> bool:
        """Whether it meets `min_success`, and no protocol that does can be better."""
        return meets(self.value, self.ceiling)

    def stages(self) -> list[Compiled]:
        """Compile each stage of a result in time, as `locc.compile` does a whole protocol.

        A stage's inputs are the first wires of their holders. Outcomes of earlier stages that it reads are
        its `coins`, which are 0 unless given.

        Returns:
            For each stage, after its inputs: an object whose `.node(party)` is that party's QNode.

        Raises:
            InputError: If the task has no `until_success`.

        Examples:
            >>> link = {"state": "bell", "herald_probability": 0.1, "time": 0.001}
            >>> chain = locc.Network(nx.path_graph(4), default_link=link)
            >>> task = locc.Swap([0, 3], until_success=True)
            >>> first, last = locc.solve(chain, task, "nested_swap", device=None).stages()
            >>> first.node(2)().round(6).tolist()
            [0.5, 0.5, 0.0, 0.0]
        """
        if not (self.protocol.origin.get("task") or {}).get("until_success"):
            raise InputError("Only a result in time has stages. For one run, use locc.compile.")
        return compiled_stages(self.protocol, Problem.of(self.protocol, None, None))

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
        if self.delivery_times is None:
            del data["delivery_times"]
        if self.placement is not None:  # as pairs, since JSON would turn every key into text
            data["placement"] = [[_saved_wire(wire), party] for wire, party in self.placement.items()]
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
            The result. One of `distribute` lacks the measurements that its `qnode` needs.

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
            data["baselines"] = {
                name: (TimedScore if "delivery_time" in score else Score)(**score)
                for name, score in data["baselines"].items()
            }
            if (check := data["device"]) is not None:
                data["device"] = (TimedCheck if "delivery_time" in check else DeviceCheck)(**check)
            data["alternatives"] = [
                Alternative(**other | {"protocol": Protocol.from_dict(other["protocol"])})
                for other in data.get("alternatives", ())
            ]
            if (placed := data.get("placement")) is None:
                return cls(**data)
            pairs = placed.items() if isinstance(placed, Mapping) else placed
            data["placement"] = {_read_wire(wire): party for wire, party in pairs}
            return api.DistributedResult(**data)
        except InputError:
            raise
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise InputError(f"The result is damaged: {type(error).__name__}: {error}.") from None

    def __repr__(self) -> str:
        return aligned(result_table.rows(self), result_table.remarks(self))

    def _repr_html_(self) -> str:
        return html_table(result_table.rows(self), result_table.remarks(self)) + drawing.plan_html(
            self.protocol
        )


def _saved_wire(wire: Hashable) -> object:
    if isinstance(wire, tuple):
        return [_saved_wire(part) for part in wire]
    plain = wire.item() if isinstance(wire, np.generic) else wire
    return plain if isinstance(plain, int | float | str) else str(plain)


def _read_wire(saved: Any) -> Hashable:
    return tuple(map(_read_wire, saved)) if isinstance(saved, list) else saved


def _ceiling_of_old(data: Mapping[str, Any]) -> float | None:
    """Earlier formats have the bound at the success reached, which is the ceiling only in some cases."""
    task = data["protocol"].origin.get("task") or {}
    is_same = abs(data["success_probability"] - task.get("min_success", 1.0)) < 1e-9
    return data["bound"] if is_same or task.get("objective") in RATES or meets(data["value"], 1.0) else None
