"""Read the answer from the archive, with its alternatives and what a reader should know about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn.archive import Entry
from penny_locc.learn.context import Context

LONG_GATES_PER_LINK = 3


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
    ran_out: bool = False  # of its time_limit


class Selection:
    def __init__(self, context: Context, unfinished: bool = False) -> None:
        self.context, self.archive, self.unfinished = context, context.archive, unfinished

    def answer(self, level: float) -> Entry:
        task = self.context.task
        if task.for_training() is not task:  # the user asked what training on their own states gives
            trained = self.archive.best(level, lambda entry: entry.source.is_trained)
            if trained is not None:
                return trained
        if (entry := self.archive.answer(level)) is None:
            reasons = " ".join([*self.context.budget.lines, *self.archive.refusals[:1]])
            kind = InputError if self.archive.refusals else TooLargeError
            limit = task.goal.max_links if task.goal else None
            cure = (
                "Reduce the copies, ancillas or parties."
                if limit is None
                else f"Raise max_links from {limit}."
            )
            raise kind(f"Nothing could be learned. {reasons} {cure}")
        return entry

    def learned(self, level: float, with_alternatives: bool = True) -> Learned:
        context, entry = self.context, self.answer(level)
        notes, curve = list(context.notes), entry.curve
        if context.options.simplify is not None and not self.unfinished:
            entry = self._simplified(entry, level, context.options.simplify, notes)
        elif entry.source.is_trained and context.task.goal is not None:
            notes += self._on_length(entry, level)
        notes += self._remarks(entry)
        if len(curve) < 2:
            curve = [*(value for value in context.curve if value < entry.value), context.shown(entry.value)]
        self.archive.costs(entry)
        alternatives = self._alternatives(entry, level) if with_alternatives and not self.unfinished else {}
        return Learned(
            entry,
            level,
            curve,
            notes,
            context.budget.lines,
            self.unfinished,
            alternatives,
            context.budget.ran_out,
        )

    def _remarks(self, entry: Entry) -> Iterator[str]:
        task = self.context.task
        if entry.source.name == "do_nothing" or not entry.protocol.steps:
            yield "Doing nothing is best of all that was tried on this network."
        elif entry.source.is_baseline:
            yield f"Nothing better than {entry.source.name} was found on this network."
        if entry.source.is_baseline and task.decision == "guess":
            rounds = resources(entry.protocol, self.archive.cases[0]).rounds
            if rounds > max(1, self.context.options.rounds):
                yield f"It takes {rounds} rounds of messages. Give `rounds` to limit them."
        if entry.source.is_mixture:
            yield "A shared coin chooses between a better and a likelier protocol, to meet min_success."
        if task.is_rate and entry.value <= 0:
            yield (
                f"No protocol that was found gives any {task.value_name}. "
                "This one comes closest: it has the highest fidelity."
            )
        if self.context.budget.ran_out:
            yield "Unfinished: the search reached its time_limit, and this is the best protocol so far."
        if self.unfinished:
            yield "Unfinished: the search was interrupted, and this is the best protocol so far."

    def _simplified(self, entry: Entry, level: float, loss: float, notes: list[str]) -> Entry:
        """The fewest gates within the loss: of the retrained circuit, and of all that the searches found."""
        within = [entry]
        trained = (
            entry
            if entry.shorten is not None
            else self.archive.best(level, lambda other: other.shorten is not None)
        )
        if trained is not None and trained.shorten is not None and trained.value >= entry.value - loss:
            protocol, note = trained.shorten(loss - (entry.value - trained.value))
            notes.append(note)
            if short := self.archive.add(Entry(trained.source, lambda: protocol, curve=trained.curve)):
                within.insert(0, short)
                self.archive.entries.remove(short)  # its loss is the user's choice, for this level alone
        while shorter := self._shorter(min(within, key=self.archive.costs), level):
            if shorter.value < entry.value - loss:
                break
            within.append(shorter)
        return min(within, key=lambda other: self.archive.costs(other)[0])

    def _shorter(self, entry: Entry, level: float, share: float = 1.0) -> Entry | None:
        """The best protocol with less than that share of its gates."""
        limit = share * self.archive.costs(entry)[0]
        return self._best_with(
            level, lambda other: other.shorten is None and self.archive.costs(other)[0] < limit
        )

    def _best_with(self, level: float, allowed: Callable[[Entry], bool]) -> Entry | None:
        best = self.archive.best(level, lambda other: not other.source.is_mixture and allowed(other))
        return best if best is not None and best.meets(level) else None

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
        if self.context.task.goal is None:
            return {}
        links = self.archive.costs(entry)[1]
        likelier = min(2 * entry.success, (1 + entry.success) / 2)
        candidates: Sequence[tuple[str, Entry | None]] = [
            ("likelier", self._best_with(likelier, lambda other: other.success > entry.success * (1 + 1e-6))),
            (
                "fewer links",
                self._best_with(
                    level, lambda other: self.archive.costs(other)[1] <= links - max(1, links // 4)
                ),
            ),
            ("fewer gates", self._shorter(entry, level, 1 / 2)),
        ]
        distinct: dict[str, Entry] = {}
        for label, other in candidates:
            if other is not None and self.context.shown(other.value) != 0 and other not in distinct.values():
                self.archive.costs(other)
                distinct[label] = other
        return distinct
