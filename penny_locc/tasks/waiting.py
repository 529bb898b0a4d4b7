"""The fields of a task that runs until it succeeds, and its bounds. Importing this needs no PennyLane."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, cast

from pydantic import Field, StrictBool

from penny_locc import bounds
from penny_locc.errors import InputError
from penny_locc.network import Link, Network
from penny_locc.reading.fields import Number, Probability, Spec, validate
from penny_locc.tasks.fields import fault
from penny_locc.tasks.objectives import Mean
from penny_locc.tasks.task import Score

KEYS = ("until_success", "cutoff", "max_time", "min_fidelity")
DELIVERIES = "rate"


class WaitingFields(Spec):
    until_success: StrictBool = False
    cutoff: object = None
    max_time: Annotated[Number, Field(gt=0)] | None = None
    min_fidelity: Probability | None = None


class _Cutoff(Spec):
    cutoff: Annotated[Number, Field(ge=0)] | None


@dataclass(frozen=True)
class Waiting:
    cutoff: float | tuple[float | None, ...] | None
    max_time: float | None
    min_fidelity: float | None

    def fields(self) -> dict[str, object]:
        cutoff = list(self.cutoff) if isinstance(self.cutoff, tuple) else self.cutoff
        given = zip(KEYS, (True, cutoff, self.max_time, self.min_fidelity), strict=True)
        return {key: value for key, value in given if value is not None}


@dataclass(frozen=True)
class TimedScore(Score):
    """A protocol's figures with `until_success`.

    Attributes:
        stderr: The standard error of the value; 0 where it is exact.
        delivery_time: The mean seconds for a delivery.
        fidelity: That of the mean delivered state.
    """

    stderr: float
    delivery_time: float
    fidelity: float


class DeliveryRate(Mean):
    """Deliveries a second. Only a run in time has it."""

    is_linear, counts_success, lowest = False, True, -1.0


def read_waiting(
    spec: WaitingFields, objective: str, min_success: float | None, where: str
) -> Waiting | None:
    if not spec.until_success:
        for key in KEYS[1:]:
            if getattr(spec, key) is not None:
                raise fault(where, key, "this is for a run in time. Add `until_success: true`.")
        if objective == DELIVERIES:
            raise fault(where, "objective", "`rate` counts deliveries a second. Add `until_success: true`.")
        return None
    if min_success not in (None, 1):
        raise fault(where, "min_success", "with `until_success` every run succeeds. Give `max_time` instead.")
    if objective == DELIVERIES and spec.min_fidelity is None:
        raise fault(where, "min_fidelity", "`objective: rate` needs the least mean fidelity that counts.")
    if objective != DELIVERIES and spec.min_fidelity is not None:
        raise fault(where, "min_fidelity", "this goes with `objective: rate`.")

    def seconds(given: object) -> float | None:
        return validate(_Cutoff, {"cutoff": given}, where).cutoff

    given = spec.cutoff.tolist() if hasattr(spec.cutoff, "tolist") else spec.cutoff
    if isinstance(given, list | tuple):
        cutoffs = tuple(seconds(item) for item in given)
        return Waiting(cutoffs, spec.max_time, spec.min_fidelity)
    return Waiting(seconds(given), spec.max_time, spec.min_fidelity)


def attempts_a_second(links: Sequence[Link]) -> list[float]:
    """For each link, if as many of its parties' copies as can be are attempted side by side."""
    groups = defaultdict(list)
    for link in links:
        if not link.attempt_time:
            raise InputError(f"The link between {' and '.join(link.parties)} has no `time` and no `length`.")
        groups[frozenset(link.parties)].append(link.parallel)
    lanes = {parties: min(len(group), max(group)) for parties, group in groups.items()}
    return [lanes[frozenset(link.parties)] / link.attempt_time for link in links]


@dataclass(frozen=True)
class _InOneSecond:
    """What the rate bound reads of a network, with the heralds of a second in place of an attempt's."""

    parties: tuple[str, ...]
    links: tuple[Link, ...]
    label: Callable[[object], str]


def bound_a_second(network: Network, parties: Sequence[str]) -> bounds.Bound:
    rates = zip(network.links, attempts_a_second(network.links), strict=True)
    links = tuple(replace(link, herald_probability=link.herald_probability * rate) for link, rate in rates)
    second = cast(Network, _InOneSecond(network.parties, links, network.label))
    cuts = (bounds.rate_bound(second, (parties[0], other)) for other in parties[1:])
    return min(cuts, key=lambda bound: bound.value)
