"""What a search with a fast model of its own needs to know of a task that asks for entanglement."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from penny_locc.network import Link, Target
from penny_locc.tasks import rates


@dataclass(frozen=True)
class Goal:
    target: Target
    merit: str  # `fidelity`, or the name of a rate
    max_links: int | None
    any_outputs: bool  # whether a protocol may choose how many copies of the target it makes
    is_the_value: bool  # if not, the task has a score of its own, and the merit only guides the search
    via: frozenset[str] | None = None  # the only helpers that may take part
    pairs: tuple[tuple[str, str], ...] = ()  # if the target is Φ+ for each of several users

    def may_help(self, party: str) -> bool:
        return self.via is None or party in self.via or party in self.target.parties

    @property
    def is_rate(self) -> bool:
        return self.merit in rates.ALL_RATES

    @property
    def wants_bell_pairs(self) -> bool:
        generators = self.target.generators or ()
        return len(generators) == 2 and all(len(set(generator[1:])) == 1 for generator in generators)

    @property
    def wants_one_ghz(self) -> bool:
        return self.target.spec == {"state": "ghz"} and self.target.copies == 1

    def output_counts(self, pairs: int) -> list[int]:
        """The numbers of copies that are worth making from so many pairs."""
        if self.any_outputs:
            return list(range(1, max(2, min(pairs, rates.MAX_RATE_OUTPUTS + 1))))
        return [self.target.copies] if self.target.copies <= pairs else []

    def value(self, merit: float, success: float, links: Iterable[Link]) -> float:
        """From the fidelity; or from the key of an accepted run, which is F − 1 where there is none."""
        return success * merit / rates.attempts(links) if self.is_rate and merit > 0 else merit
