"""A stage as the hardware runs it: events that wait for each other, with their noisy actions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network import Link
from penny_locc.noise.node import QubitNoise
from penny_locc.plan.stages import Stage
from penny_locc.protocol.values import Outcome, Value

TIE = 1e-4  # of an attempt: times this close are equal, so that rounding never decides a cut-off


def check_duration(link: Link) -> None:
    if not link.attempt_time:
        raise InputError(
            f"The link between {' and '.join(link.parties)} has no duration, and `until_success` needs one. "
            "Give it a `time` for each attempt, or a `length`."
        )


@dataclass(frozen=True, eq=False)
class KrausMap:
    """Applied where the bit `when` is 1; always, if that is None."""

    wires: tuple[str, ...]
    kraus: np.ndarray
    when: Value | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """A Z measurement. `misreadings` are the probabilities of reading 1 for 0, and 0 for 1."""

    wire: str
    outcome: Outcome
    misreadings: tuple[float, float]
    reset: bool


@dataclass(eq=False)
class Event:
    """It starts once each event in `after`, by its number, has been over for so many seconds.

    It makes its `source`, however long that takes. Or else its `wires` decay up to its start, its `actions`
    are applied, and it lasts `seconds`. Nothing needs the wires in `spent` afterwards.
    """

    after: dict[int, float]
    source: Routine | Link | None = None
    wires: tuple[str, ...] = ()
    actions: list[KrausMap | Reading] = field(default_factory=list)
    seconds: float = 0.0
    spent: tuple[str, ...] = ()


@dataclass(eq=False)
class Routine:
    """One try of a stage. It is over with its last event, which leaves the qubits of `outputs`.

    `qubits` has the noise of every wire. `origins` has the protocol's name for each that a qubit moved to.
    """

    stage: Stage[str]
    events: list[Event]
    accept: tuple[Value, ...]
    cutoff: float | None
    qubits: Mapping[str, QubitNoise]
    origins: Mapping[str, str]

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.events[-1].wires

    @cached_property
    def sources(self) -> dict[int, Routine | Link]:
        """Its inputs, by the numbers of their events."""
        return {number: event.source for number, event in enumerate(self.events) if event.source is not None}

    @cached_property
    def earlier(self) -> list[int]:
        """For each event, the inputs that are over before it starts: a bit for the number of each."""
        masks: list[int] = []
        for event in self.events:
            mask = 0
            for number in event.after:
                mask |= masks[number] | (number in self.sources) << number
            masks.append(mask)
        return masks

    def routines(self) -> Iterator[Routine]:
        """All in its tree, each after its inputs."""
        for source in self.sources.values():
            if isinstance(source, Routine):
                yield from source.routines()
        yield self

    def links(self) -> list[Link]:
        sources = (source for routine in self.routines() for source in routine.sources.values())
        return [source for source in sources if isinstance(source, Link)]


def wires_from(source: Routine | Link) -> tuple[str, ...]:
    return source.wires if isinstance(source, Link) else source.outputs
