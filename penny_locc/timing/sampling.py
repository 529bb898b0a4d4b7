"""Score a routine in time by drawing the times of its links. Given those, each state is exact."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network import Link
from penny_locc.protocol.steps import owner
from penny_locc.timing.delivery import GROUPS, Delivery, from_samples
from penny_locc.timing.routine import TIE, Routine
from penny_locc.timing.transfer import Idling, Transfers

# Work counts the terms that are multiplied, and a drawn link as so many of them.
LINK_WORK = 30
WORK = 1e8  # about a second
PILOT_WORK = 5e7  # a plan that needs more than this for its first few deliveries is refused
BATCH_WORK = 1e7  # keeps the memory small
PILOT = 16
MAX_SAMPLES = 2**18


class Spells(NamedTuple):
    """Each time that a link was attempted: in which sample, from when to when, and whether it heralded."""

    sample: np.ndarray
    link: np.ndarray
    start: np.ndarray
    end: np.ndarray
    heralded: np.ndarray

    def shifted(self, seconds: np.ndarray) -> Spells:
        return self._replace(start=self.start + seconds[self.sample], end=self.end + seconds[self.sample])

    def where(self, kept: np.ndarray) -> Spells:
        return Spells(*(column[kept] for column in self))


def _joined(parts: Sequence[Spells]) -> Spells:
    return Spells(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Draws:
    """`states` has a column for each sample, or one for all."""

    times: np.ndarray
    states: np.ndarray
    spells: Spells


def by_sampling(transfers: Transfers, why: str, effort: float = 1.0, seed: int = 0) -> Delivery:
    root, sampler = transfers.root, _Sampler(transfers, np.random.default_rng(seed))
    sampler.draw(root, PILOT)
    sampler.work = 0.0
    sampler.draw(root, PILOT)  # by now it knows how many tries to draw
    cost, sampler.limit = sampler.work / PILOT, math.inf
    sums = np.zeros((GROUPS, len(transfers.of[root].keys)))
    times, links, sampler.work = list[np.ndarray](), 0, 0.0
    count, most = 0, MAX_SAMPLES * effort
    while count < most and (count < GROUPS or sampler.work < WORK * effort):
        batch = math.ceil(min(min(BATCH_WORK, WORK * effort) / cost, most - count))
        draws = sampler.draw(root, batch)
        groups = np.arange(count, count + batch) % GROUPS
        sums += np.array([np.bincount(groups, row, GROUPS) for row in draws.states]).T
        times.append(draws.times)
        links, count = links + int(draws.spells.heralded.sum()), count + batch
        cost = sampler.work / count
    stage_times = [sampler.seconds[routine] / sampler.successes[routine] for routine in root.routines()]
    return from_samples(transfers.dense(sums), np.concatenate(times), links / count, stage_times, why)


class _Sampler:
    def __init__(self, transfers: Transfers, rng: np.random.Generator) -> None:
        self._transfers, self._rng = transfers, rng
        links = transfers.root.links()
        self._links, self._numbers = links, {link: number for number, link in enumerate(links)}
        self._attempt_times = np.array([link.attempt_time for link in links])
        self._tie = TIE * self._attempt_times.min()
        self.work, self.limit = 0.0, PILOT_WORK
        self.tries, self.successes, self._in_time = Counter[Routine](), Counter[Routine](), Counter[Routine]()
        self.seconds: dict[Routine, float] = dict.fromkeys(transfers.root.routines(), 0.0)

    def draw(self, source: Routine | Link, count: int) -> Draws:
        if isinstance(source, Routine):
            return self._deliveries(source, count)
        self._spend(count * LINK_WORK)
        times = self._rng.geometric(source.herald_probability, count) * source.attempt_time
        number = np.full(count, self._numbers[source], np.int32)
        spells = Spells(
            np.arange(count, dtype=np.int32), number, np.zeros(count), times, np.ones(count, bool)
        )
        return Draws(times, self._transfers.of[source].values[:, None], spells)

    def _spend(self, work: float) -> None:
        self.work += work
        if self.work <= self.limit:
            return
        if not self.tries:
            raise InputError("The plan has too many links and terms to be sampled. Use fewer links.")
        worst = min(self.tries, key=lambda routine: (self.successes[routine] + 1) / self.tries[routine])
        cause = "its check or its swaps fail"
        if (
            self._in_time[worst] ** 2 <= self.successes[worst] * self.tries[worst]
            and worst.cutoff is not None
        ):
            cause = f"its inputs seldom arrive within the cutoff of {worst.cutoff:g} s"
        raise InputError(
            f"The plan almost never delivers, too seldom to be sampled: one stage succeeded in "
            f"{self.successes[worst]} of {self.tries[worst]} tries, as {cause}."
        )

    def _deliveries(self, routine: Routine, count: int) -> Draws:
        """One long row of tries, cut after each success."""
        times, states, spells, passes = [], [], [], []
        missing, drawn = count, 0
        while missing > 0:
            rate = (self.successes[routine] + 1) / (self.tries[routine] + 1)
            tries = math.ceil((missing + 2 * math.sqrt(missing * (1 - rate))) / rate)
            tries = min(tries, max(2 * count, 2**18))
            draws, passed = self._tries(routine, tries)
            times.append(draws.times)
            states.append(draws.states)
            spells.append(draws.spells._replace(sample=draws.spells.sample + drawn))
            passes.append(passed)
            missing, drawn = missing - int(passed.sum()), drawn + tries
        passed, seconds = np.concatenate(passes), np.concatenate(times)
        if drawn == count:
            return Draws(seconds, np.hstack(states), _joined(spells))
        sample = np.cumsum(passed) - passed
        totals = np.bincount(sample, seconds)
        offsets = np.cumsum(seconds) - seconds - (np.cumsum(totals) - totals)[sample]
        joined = _joined(spells).shifted(offsets)
        joined = joined._replace(sample=sample[joined.sample].astype(np.int32))
        return Draws(totals[:count], np.hstack(states)[:, :count], joined.where(joined.sample < count))

    def _tries(self, routine: Routine, count: int) -> tuple[Draws, np.ndarray]:
        """The states are of those that pass."""
        transfer = self._transfers.of[routine]
        self._spend(count * transfer.size)
        inputs = {number: self.draw(source, count) for number, source in routine.sources.items()}
        starts, ends = [], list[np.ndarray]()
        for number, event in enumerate(routine.events):
            start = np.zeros(count)
            for earlier, seconds in event.after.items():
                start = np.maximum(start, ends[earlier] + seconds)
            starts.append(start)
            ends.append(start + (inputs[number].times if number in inputs else event.seconds))
        spells = _joined([draws.spells.shifted(starts[number]) for number, draws in inputs.items()])
        times, in_time = ends[-1], np.arange(count)
        if routine.cutoff is not None:
            arrivals = np.array([ends[number] for number in inputs])
            expiry = arrivals.min(axis=0) + routine.cutoff
            is_late = arrivals.max(axis=0) > expiry + self._tie
            times, in_time = np.where(is_late, expiry, times), np.flatnonzero(~is_late)
            stop = times[spells.sample]
            heralded = spells.heralded & (spells.end <= stop + self._tie)
            cut_short = spells._replace(end=np.minimum(spells.end, stop), heralded=heralded)
            spells = cut_short.where(spells.start < stop)

        def factors(cause: Idling | int) -> np.ndarray:
            if not isinstance(cause, Idling):
                states = inputs[cause].states
                return states if isinstance(routine.sources[cause], Link) else states[:, in_time]
            since, until = (ends if cause.since in inputs else starts)[cause.since], starts[cause.until]
            if not cause.qubit.attempt_dephasing:
                return cause.factors((until - since)[in_time])
            return cause.factors(
                (until - since)[in_time], self._attempts(spells, owner(cause.wire), since, until)[in_time]
            )

        states = np.broadcast_to(transfer.apply(factors), (len(transfer.keys), len(in_time)))
        accepted = self._rng.random(len(in_time)) < states[0] + 1e-12
        passed = np.zeros(count, bool)
        passed[in_time[accepted]] = True
        self.tries[routine] += count
        self._in_time[routine] += len(in_time)
        self.successes[routine] += int(passed.sum())
        self.seconds[routine] += float(times.sum())
        return Draws(times, states[:, accepted] / states[0, accepted], spells), passed

    def _attempts(self, spells: Spells, party: str, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        """Those on the party's links that end after `since`, and by `until`."""
        spells = spells.where(np.array([party in link.parties for link in self._links])[spells.link])

        def by(times: np.ndarray) -> np.ndarray:
            seconds = np.clip(times[spells.sample], spells.start, spells.end) - spells.start
            return np.floor((seconds + self._tie) / self._attempt_times[spells.link])

        return np.bincount(spells.sample, by(until) - by(since), len(since))


def crossed_dephasing(root: Routine) -> str | None:
    """A party whose attempts in one stage dephase its qubits in another, which is drawn by itself here."""
    dephasing = {owner(wire) for wire, qubit in root.qubits.items() if qubit.attempt_dephasing}
    for routine in root.routines() if dephasing else ():
        at: dict[str, list[int]] = {party: [] for party in dephasing}
        for number, source in routine.sources.items():
            links = [source] if isinstance(source, Link) else source.links()
            for party in sorted(dephasing.intersection(party for link in links for party in link.parties)):
                for other in at[party]:
                    are_links = isinstance(source, Link) and isinstance(routine.sources[other], Link)
                    if not are_links and not routine.earlier[number] >> other & 1:
                        return party
                at[party].append(number)
    return None
