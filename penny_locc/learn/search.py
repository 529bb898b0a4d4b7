"""Run the searches into one archive, and read the answer, its alternatives or a frontier from it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn.archive import Archive, Entry
from penny_locc.learn.clifford.proposals import propose_circuits
from penny_locc.learn.composition.search import propose_compositions
from penny_locc.learn.context import Context
from penny_locc.learn.gradient.layered import is_general
from penny_locc.learn.gradient.search import propose_trained
from penny_locc.learn.measurements import search as measurements
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.notes import Say
from penny_locc.tasks import Task

MAX_COPIES = 32
LONG_GATES_PER_LINK = 3
SOURCES = ("circuits", "composition", "gradient", "measurements", "mixture")


@dataclass(frozen=True)
class Learned:
    """`alternatives` are by their labels. `min_success` is the level that this answers."""

    entry: Entry
    min_success: float
    curve: list[float]
    notes: list[str]
    searches: list[str]
    unfinished: bool
    alternatives: dict[str, Entry] = field(default_factory=dict)


def check_size(network: Network, task: Task) -> None:
    """Refuse at once more copies than any search could use."""
    for parties, count in Counter(frozenset(link.parties) for link in network.links).items():
        if min(count, task.max_links or count) > MAX_COPIES:
            raise TooLargeError(
                f"{' and '.join(sorted(parties))} share {count} states, and the learner takes at most "
                f"{MAX_COPIES}. Reduce the copies, set max_links, or name a protocol such as dejmps, which "
                "runs on many more."
            )


class Search:
    """`baselines` are the named protocols that fit. They join the archive, if the options allow."""

    def __init__(
        self,
        network: Network,
        task: Task,
        options: LearnOptions,
        baselines: Mapping[str, Protocol],
        progress: Say,
        spread: Spread,
    ) -> None:
        cases = task.cases(network)
        is_general(cases[0], options)  # refuses options that do not go together, before any work
        self.archive = Archive(task, cases)
        self.context = Context(network, task, options, self.archive, progress, spread)
        self.unfinished = False
        # Doing nothing wins a tie.
        for name in sorted(baselines, key=lambda name: name != "do_nothing"):
            if options.textbook and name not in task.answers and self._fits_rounds(baselines[name]):
                self.archive.add(Entry(name, lambda name=name: baselines[name]))  # type: ignore[misc]

    def learn(self) -> Learned:
        self._run(self._search)
        return self._learned(self.context.task.min_success)

    def frontier(self, points: int) -> list[Learned]:
        """The discrete searches run once. Gradient descent trains at each level, and compiles once."""
        task = self.context.task
        levels = [task.min_success]

        def search() -> None:
            self._search(share=1 / 3)
            # The best protocol answers every level up to the one that it reaches.
            reached = max(task.min_success, self._answer(task.min_success).success)
            spaced = (round(float(level), 6) for level in np.linspace(reached, 1, points)[1:])
            levels.extend(level for level in dict.fromkeys(spaced) if level > reached + 1e-7)
            for number, level in enumerate(levels[1:]):
                span = tuple(1 / 3 + 2 / 3 * (number + k) / (len(levels) - 1) for k in (0, 1))
                self._train(replace(self.context, task=task.with_fields(min_success=level), curve=[]), *span)

        self._run(search)
        return [self._learned(level, with_alternatives=False) for level in levels]

    def _run(self, work: Callable[[], None]) -> None:
        try:
            work()
        except KeyboardInterrupt:
            if not self.archive.entries:
                raise
            self.unfinished = True

    def _search(self, share: float = 1.0) -> None:
        context = self.context
        if context.task.entangled_target is not None:
            middle = 0.6 if context.is_direct else 0.05
            context.span = (0.0, middle * share)
            propose_circuits(context)
            context.span = (middle * share, 0.65 * share)
            propose_compositions(context)
        self._train(context, context.span[1] % 1, share)

    def _train(self, context: Context, start: float, end: float) -> None:
        context.span = start, end
        network, task, options = context.network, context.task, context.options
        if task.decision == "guess":
            for protocol in measurements.propose(
                network, task, options, lambda text: context.report(text, 0.5), context.notes.append
            ):
                self.archive.add(Entry("measurements", lambda protocol=protocol: protocol, curve=[0.0]))  # type: ignore[misc]
            context.log(f"Searched trees of measurements with rounds: {options.rounds}.")
            if measurements.covers(network, task, options):
                return
        propose_trained(context)

    def _fits_rounds(self, protocol: Protocol) -> bool:
        return self.context.options.rounds > 0 or not resources(protocol, self.archive.cases[0]).rounds

    def _answer(self, level: float) -> Entry:
        task = self.context.task
        if task.for_training() is not task:  # the user asked what training on their own states gives
            trained = self.archive.best(level, lambda entry: entry.source == "gradient")
            if trained is not None:
                return trained
        if (entry := self.archive.answer(level)) is None:
            reasons = " ".join([*self.context.searches, *self.archive.refusals[:1]])
            kind = InputError if self.archive.refusals else TooLargeError
            raise kind(f"Nothing could be learned. {reasons} Reduce the copies, ancillas or parties.")
        return entry

    def _learned(self, level: float, with_alternatives: bool = True) -> Learned:
        context, entry = self.context, self._answer(level)
        notes, curve = list(context.notes), entry.curve
        if context.options.simplify is not None and not self.unfinished:
            entry = self._simplified(entry, level, context.options.simplify, notes)
        elif entry.curve and context.task.entangled_target is not None:
            notes += self._on_length(entry, level)
        if entry.source == "do_nothing" or (entry.source in SOURCES and not entry.protocol.steps):
            notes.append("Doing nothing is best of all that was tried on this network.")
        elif entry.source not in SOURCES:
            notes.append(f"Nothing better than {entry.source} was found on this network.")
        if entry.source == "mixture":
            notes.append(
                "A shared coin chooses between a better and a likelier protocol, to meet min_success."
            )
        if context.task.is_rate and entry.value <= 0:
            notes.append(
                f"No protocol that was found gives any {context.task.value_name}. "
                "This one comes closest: it has the highest fidelity."
            )
        if self.unfinished:
            notes.append("Unfinished: the search was interrupted, and this is the best protocol so far.")
        if len(curve) < 2:
            curve = [*(value for value in context.curve if value < entry.value), max(entry.value, 0.0)]
        self.archive.costs(entry)
        alternatives = self._alternatives(entry, level) if with_alternatives and not self.unfinished else {}
        return Learned(entry, level, curve, notes, context.searches, self.unfinished, alternatives)

    def _simplified(self, entry: Entry, level: float, loss: float, notes: list[str]) -> Entry:
        """The fewest gates within the loss: of the retrained circuit, and of all that the searches found."""
        found, longest = [entry], entry
        trained = (
            entry
            if entry.source != "mixture"
            else self.archive.best(level, lambda own: own.shorten is not None)
        )
        if trained is not None and trained.shorten is not None and trained.value >= entry.value - loss:
            protocol, note = trained.shorten(loss - (entry.value - trained.value))
            notes.append(note)
            if short := self.archive.add(Entry("gradient", lambda: protocol, curve=trained.curve)):
                found.insert(0, short)
                self.archive.entries.remove(short)  # its loss is the user's choice, for this level alone
        while shorter := self._shorter(min(found, key=self.archive.costs), level):
            if shorter.value < longest.value - loss:
                break
            found.append(shorter)
        return min(found, key=lambda own: self.archive.costs(own)[0])

    def _shorter(self, entry: Entry, level: float, share: float = 1.0) -> Entry | None:
        """The best protocol with less than that share of its gates."""
        limit = share * self.archive.costs(entry)[0]
        return self._best_with(level, lambda own: own.shorten is None and self.archive.costs(own)[0] < limit)

    def _best_with(self, level: float, allowed: Callable[[Entry], bool]) -> Entry | None:
        found = self.archive.best(level, lambda own: own.source != "mixture" and allowed(own))
        return found if found is not None and found.meets(level) else None

    def _on_length(self, entry: Entry, level: float) -> list[str]:
        gates, links = self.archive.costs(entry)
        if gates <= LONG_GATES_PER_LINK * max(links, 2):
            return []
        note = f"The circuit has {gates} two-qubit gates, and `simplify` would retrain it with fewer."
        if (short := self._shorter(entry, level)) is None:
            return [note]
        loss = max(entry.value - short.value, 1e-12)
        rounded_up = math.ceil(loss / (unit := 10 ** (math.floor(math.log10(loss)) - 1))) * unit
        return [f"{note} `simplify: {rounded_up:.2g}` gives at most {self.archive.costs(short)[0]}."]

    def _alternatives(self, entry: Entry, level: float) -> dict[str, Entry]:
        if self.context.task.entangled_target is None:
            return {}
        links = self.archive.costs(entry)[1]
        likelier = min(2 * entry.success, (1 + entry.success) / 2)
        found: Sequence[tuple[str, Entry | None]] = [
            ("likelier", self._best_with(likelier, lambda own: own.success > entry.success * (1 + 1e-6))),
            (
                "fewer links",
                self._best_with(level, lambda own: self.archive.costs(own)[1] <= links - max(1, links // 4)),
            ),
            ("fewer gates", self._shorter(entry, level, 1 / 2)),
        ]
        distinct: dict[str, Entry] = {}
        for label, own in found:
            if own is not None and own.value > 0 and own not in distinct.values():
                self.archive.costs(own)
                distinct[label] = own
        return distinct
