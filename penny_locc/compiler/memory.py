"""One party's steps in their order, and the places that its qubits take in its memory."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from penny_locc.compiler.places import Places
from penny_locc.errors import InputError
from penny_locc.network import Party
from penny_locc.protocol.steps import Gate, Measure, Step


class OutOfMemoryError(InputError):
    """A protocol needs more qubits at once than a party's `memory` holds."""


@dataclass(frozen=True)
class ScheduledStep:
    """A step, its index in the protocol, and the wires that must be there for it. A move has no index.

    Once it is scheduled, it has its `start` in seconds, and the new names of those wires that have `moved`.
    """

    step: Step
    index: int | None
    wires: tuple[str, ...]
    start: float = 0.0
    moved: Mapping[str, str] = field(default_factory=dict)


class PartyProgress:
    """A party's progress through its jobs. Position len(jobs) stands for holding the outputs.

    A qubit takes a place from the job that first needs it, or from its arrival if that is earlier. It
    frees the place if its last job measures it.
    """

    def __init__(
        self, party: Party, jobs: Sequence[ScheduledStep], outputs: Sequence[str], places: Places
    ) -> None:
        self.party, self.jobs, self.outputs = party, jobs, outputs
        self.position = 0
        self.places = places
        self.busy_until = 0.0
        self.first_need: dict[str, int] = {}
        last_need: dict[str, int] = {}
        for position, wires in enumerate([*(job.wires for job in jobs), outputs]):
            for wire in wires:
                self.first_need.setdefault(wire, position)
                last_need[wire] = position
        self._freed_by = {
            wire: position
            for wire, position in last_need.items()
            if position < len(jobs) and isinstance(jobs[position].step, Measure)
        }
        self._since = dict(self.first_need)
        self._load = np.zeros(len(jobs) + 1, int)  # places that are spoken for, at each position
        if party.memory is not None:
            for wire, position in self.first_need.items():
                self._load[position : self._freed_by.get(wire, len(jobs)) + 1] += 1

    @property
    def job(self) -> ScheduledStep | None:
        return self.jobs[self.position] if self.position < len(self.jobs) else None

    def needs_now(self, wires: Collection[str]) -> bool:
        return any(self.first_need.get(wire) == self.position for wire in wires)

    def has_room(self, wires: Collection[str]) -> bool:
        """Whether these can come now without taking a place that an earlier job of this party needs."""
        return self.party.memory is None or self._load_with(wires).max() <= self.party.memory

    def reserve(self, wires: Collection[str]) -> None:
        if self.party.memory is not None:
            self._load = self._load_with(wires)
            self._since.update(dict.fromkeys(wires, self.position))

    def early_wires(self) -> list[str]:
        """Those that it holds although no job has needed them yet."""
        return [
            wire for wire in self.places.held if self.first_need.get(wire, len(self._load)) > self.position
        ]

    def finish_job(self) -> None:
        for wire in self.jobs[self.position].wires:
            if self._freed_by.get(wire) == self.position:
                self.places.held.pop(wire, None)
        self.position += 1

    def check_fit(self) -> None:
        """Refuse a program that overflows the memory even if no link comes early."""
        if self.party.memory is None or self._load.max() <= self.party.memory:
            return
        position = int(np.argmax(self._load > self.party.memory))
        held = [w for w, since in self._since.items() if since <= position <= self._freed_by.get(w, position)]
        raise OutOfMemoryError(
            f"At {self.describe(position)}, {self.party.name} holds {len(held)} qubits "
            f"({', '.join(held)}), but its memory is {self.party.memory}. A qubit frees its place once it "
            "is measured and not used again: measure earlier, touch links later, or raise `memory`."
        )

    def describe(self, position: int) -> str:
        if position == len(self.jobs):
            return "the outputs"
        step = self.jobs[position].step
        if isinstance(step, Gate):
            name = step.op.name
        else:
            name = "measure" if isinstance(step, Measure) else "unitary"
        return f"step {(self.jobs[position].index or 0) + 1} ({name} on {', '.join(step.wires)})"

    def _load_with(self, wires: Collection[str]) -> np.ndarray:
        load = self._load.copy()
        for wire in wires:
            load[self.position : self.first_need.get(wire, len(load))] += 1
        return load
