"""The protocols that the searches have proposed, and the rule that picks the answer among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from penny_locc.compiler.resources import resources
from penny_locc.engine.assembly import tensors_within
from penny_locc.errors import InputError
from penny_locc.learn import budget
from penny_locc.learn.mixtures import mixed
from penny_locc.network import Network
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Task
from penny_locc.tasks.scoring import merit

SUCCESS_SLACK = 1e-12
# Values and success probabilities that count as equal. Gradient descent converges no better than the first.
TRAINED_TOLERANCES = (1e-7, 1e-4)
EXACT_TOLERANCES = (1e-12, 1e-9)


@dataclass(frozen=True)
class Source:
    """Where a protocol comes from. `name` is that of a strategy or of a baseline."""

    name: str
    is_baseline: bool = False
    is_trained: bool = False  # by gradient descent, so that its figures have converged only roughly
    is_mixture: bool = False


@dataclass(eq=False)
class Entry:
    """A proposal. Its figures are the search's estimates until the engine has scored it.

    Where a rate is 0, `value` is the fidelity less 1, which still says how close the protocol comes.
    """

    source: Source
    build: Callable[[], Protocol]
    value: float = 0.0
    success: float = 0.0
    links: int | None = None
    gates: int | None = None  # on two qubits, of all parties together
    curve: list[float] = field(default_factory=list)  # its value, step by step
    shorten: Callable[[float], tuple[Protocol, str]] | None = None
    is_scored: bool = False
    promise: float = field(init=False)  # the search's estimate of the value, which scoring leaves alone

    def __post_init__(self) -> None:
        self.promise = self.value

    @classmethod
    def of(cls, source: Source, protocol: Protocol) -> Entry:
        return cls(source, lambda: protocol)

    @cached_property
    def protocol(self) -> Protocol:
        """In the form that is saved, so that the file evaluates to the very number reported."""
        protocol = self.build()
        return replace(protocol, steps=tuple(plain_steps(protocol.steps)))

    def meets(self, min_success: float) -> bool:
        return self.success >= min_success - SUCCESS_SLACK


class Archive:
    """The engine scores an entry when it would be chosen, so that a search may propose thousands."""

    def __init__(self, task: Task, cases: Sequence[Network]) -> None:
        self.task, self.cases = task, cases
        self.entries: list[Entry] = []
        self.refusals: list[str] = []
        self._mixed_levels: dict[float, int] = {}

    def propose(self, entries: Iterable[Entry]) -> None:
        """Entries with a fast model's estimates. For a score of the user's own, those only pick a few."""
        if self.task.goal is None or self.task.goal.is_the_value:
            self.entries += entries
            return
        feasible = [entry for entry in entries if entry.meets(self.task.min_success)]
        for entry in sorted(feasible, key=lambda entry: -entry.value)[: budget.SCORED_FOR_OWN_VALUE]:
            self.add(entry)

    def add(self, entry: Entry) -> Entry | None:
        """Score it now. None if the network cannot run it."""
        self.entries.append(entry)
        return entry if self.score(entry) else None

    def score(self, entry: Entry) -> bool:
        if not entry.is_scored and entry in self.entries:
            try:
                entry.protocol = self.task.finish(entry.protocol, self.cases)
                # One of many estimates is not worth the memory that a baseline or a trained protocol is.
                with tensors_within(budget.MAX_PROPOSAL_ENTRIES if entry.promise else math.inf):
                    entry.value, entry.success = merit(entry.protocol, self.task, self.cases)
            except InputError as error:
                self.entries.remove(entry)
                self.refusals.append(str(error))
                return False
            entry.is_scored = True
        return entry.is_scored

    def costs(self, entry: Entry) -> tuple[int, int]:
        """Two-qubit gates and links."""
        if entry.gates is None or entry.links is None:
            counted = resources(entry.protocol, self.cases[0])
            entry.gates, entry.links = sum(counted.two_qubit_gates.values()), counted.links_used or 0
        return entry.gates, entry.links

    def estimate(self, min_success: float) -> float | None:
        """The highest value so far, without asking the engine."""
        return max((entry.value for entry in self.entries if entry.meets(min_success)), default=None)

    def estimate_within(self, min_success: float, links: int) -> float:
        """The same for protocols that spend no more than so many links, with shared coins between them."""
        small = [
            entry for entry in self.entries if not entry.source.is_mixture and self.costs(entry)[1] <= links
        ]
        better = [entry for entry in small if not entry.meets(min_success)]
        likelier = [entry for entry in small if entry.meets(min_success)]
        values = [0.0, *(entry.value for entry in likelier)]
        if better and likelier:
            values.append(float(_mixed_values(better, likelier, min_success).max()))
        return max(values)

    def best(self, min_success: float, allowed: Callable[[Entry], bool] = lambda _: True) -> Entry | None:
        """The answer among the entries as they are. The likeliest, if none meets `min_success`."""
        for _ in range(budget.MAX_CORRECTIONS):
            chosen = self._chosen([entry for entry in self.entries if allowed(entry)], min_success)
            if chosen is None or chosen.is_scored:
                return chosen
            self.score(chosen)
        return self._chosen(
            [entry for entry in self.entries if entry.is_scored and allowed(entry)], min_success
        )

    def answer(self, min_success: float) -> Entry | None:
        """The same, after trying shared coins between a better and a likelier protocol."""
        can_mix = self.task.goal is not None and self.task.objective.is_linear
        if can_mix and self._mixed_levels.get(min_success) != len(self.entries):
            self._mix(min_success)
            self._mixed_levels[min_success] = len(self.entries)
        return self.best(min_success)

    def _chosen(self, entries: Sequence[Entry], min_success: float) -> Entry | None:
        feasible = [entry for entry in entries if entry.meets(min_success)]
        if not feasible:
            return max(entries, key=lambda entry: entry.success, default=None)
        objective = self.task.objective
        equal = (
            _equal_rates(feasible)
            if objective.counts_success
            else _equal_values(feasible, objective.small_gain)
        )
        return min(equal, key=self.costs) if len(equal) > 1 else equal[0]

    def _mix(self, level: float) -> None:
        failed: set[tuple[Entry, Entry]] = set()
        for _ in range(budget.MAX_MIXTURES):
            best = self.best(level)
            pair = self._best_pair(level, -np.inf if best is None else best.value, failed)
            if pair is None:
                return
            if all(entry.is_scored for entry in pair):
                failed.add(pair)
                self._add_mixture(*pair, level)
            else:
                for entry in pair:
                    self.score(entry)

    def _best_pair(
        self, level: float, to_beat: float, failed: set[tuple[Entry, Entry]]
    ) -> tuple[Entry, Entry] | None:
        pure = [entry for entry in self.entries if not entry.source.is_mixture]
        better = [entry for entry in pure if not entry.meets(level) and entry.value > to_beat]
        likelier = [entry for entry in pure if entry.success > level * (1 + 1e-9)]
        if not better or not likelier:
            return None
        values = _mixed_values(better, likelier, level)
        for place in np.argsort(-values, axis=None, kind="stable")[: len(failed) + 1]:
            first, second = divmod(int(place), len(likelier))
            if (
                values[first, second] > to_beat + TRAINED_TOLERANCES[0]
                and (better[first], likelier[second]) not in failed
            ):
                return better[first], likelier[second]
        return None

    def _add_mixture(self, better: Entry, likelier: Entry, level: float) -> None:
        def with_share(share: float) -> Entry | None:
            source = Source("mixture", is_trained=better.source.is_trained, is_mixture=True)
            return self.add(
                Entry(source, partial(mixed, better.protocol, likelier.protocol, share), curve=better.curve)
            )

        aim = level * (1 + 1e-12)
        share = (likelier.success - aim) / (likelier.success - better.success)
        entry = with_share(share)
        # Waiting for each other's steps can cost a little success, but it stays linear in the coin.
        if entry is not None and not entry.meets(level) and (pure := with_share(0.0)) and pure.success > aim:
            with_share(share * (pure.success - aim) / (pure.success - entry.success))


def _equal_rates(entries: Sequence[Entry]) -> list[Entry]:
    top = max(entries, key=lambda entry: entry.value)
    return [
        entry for entry in entries if entry.value >= top.value - abs(top.value) * _tolerances(entry, top)[0]
    ]


def _equal_values(entries: Sequence[Entry], small_gain: Callable[[float], float]) -> list[Entry]:
    """The likeliest of the best. A small gain in value is not worth half of the success probability."""
    top = max(entries, key=lambda entry: entry.value)
    nearly = [entry for entry in entries if top.value - entry.value < small_gain(entry.value)]
    while likelier := [entry for entry in nearly if entry.success >= 2 * top.success]:
        top = max(likelier, key=lambda entry: entry.value)
    equal = [entry for entry in entries if abs(entry.value - top.value) <= _tolerances(entry, top)[0]]
    top = max(equal, key=lambda entry: entry.success)
    return [entry for entry in equal if entry.success >= top.success * (1 - _tolerances(entry, top)[1])]


def _mixed_values(better: Sequence[Entry], likelier: Sequence[Entry], level: float) -> np.ndarray:
    """For each pair of them, the value of the mixture whose success probability is `level`."""
    (value, success), (other_value, other_success) = (
        np.array([(entry.value, entry.success) for entry in side]).T for side in (better, likelier)
    )
    share = (other_success - level) / (other_success - success[:, None])
    return (share * (value * success)[:, None] + (1 - share) * other_value * other_success) / level


def _tolerances(first: Entry, second: Entry) -> tuple[float, float]:
    return TRAINED_TOLERANCES if first.source.is_trained or second.source.is_trained else EXACT_TOLERANCES
