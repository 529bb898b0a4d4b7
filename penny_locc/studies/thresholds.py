"""`threshold`: the number at which the value reaches a target. The answer is a trial that does reach it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from penny_locc.studies.questions import Span
from penny_locc.studies.trials import Asking, Trial, Trials, UnansweredError, driven

SCAN = 5
PROMISED = 1e-3  # the share of the number by which it may be off
# The tolerances aimed at. The last trials add digits quickly, but each costs a search if they learn.
LEARNED_TOLERANCE, GIVEN_TOLERANCE = 1e-4, 1e-6
NEAR_ZERO = 1e-9  # of the bracket, where a share of the number means nothing
ROUNDING = 1e-12  # of the target
MAX_PASSES = 4


class ThresholdSearch:
    """`probe` gives the best trial at each of some numbers."""

    def __init__(
        self,
        trials: Trials,
        span: Span,
        target: float,
        probe: Callable[[Sequence[float]], Asking[list[Trial]]],
    ) -> None:
        self._trials, self._span, self._target, self._probe = trials, span, target, probe

    def answer(self) -> Asking[tuple[Trial, Trial]]:
        """The trial that reaches the target, and one just beyond it that does not."""
        span = self._span
        for _ in range(MAX_PASSES):
            scan = yield from self._measured(list(dict.fromkeys(map(span.at, np.linspace(0, 1, SCAN)))))
            reaching, failing = yield from self._narrowed(*self._bracket(scan))
            if not self._trials.learns:
                return reaching, failing
            # The trial that failed may have been made before the protocol that succeeds was found.
            self._trials.forget()
            here, beyond = self._number(reaching), self._number(failing)
            step = max(abs(beyond - here), 0 if span.is_whole else PROMISED / 2 * abs(here))
            (failing,) = yield from self._measured([span.rounded(here + np.sign(beyond - here) * step)])
            if not self._reaches(failing):
                return reaching, failing
        raise UnansweredError(
            f"threshold: better protocols keep turning up, and {self._described(failing)}. The answer lies "
            "beyond that. Raise learn.effort, or give the protocol."
        )

    def _measured(self, numbers: Sequence[float]) -> Asking[list[Trial]]:
        trials = yield from self._probe(numbers)
        for trial in trials:
            if trial.error:
                where = f"{self._span.name}={self._number(trial):g}"
                raise UnansweredError(f"threshold: at {where}: {trial.error} Narrow the range.")
        return trials

    def _bracket(self, scan: Sequence[Trial]) -> tuple[Trial, Trial]:
        crossings = [(a, b) for a, b in itertools.pairwise(scan) if self._reaches(a) != self._reaches(b)]
        if len(crossings) == 1:
            return crossings[0]
        span, target = self._span, f"{self._target:.10g}"
        if crossings:
            places = " and ".join(f"from {self._number(a):g} to {self._number(b):g}" for a, b in crossings)
            raise UnansweredError(
                f"threshold: the value crosses {target} more than once, for {span.name} {places}. "
                "Give one of these as the range."
            )
        lead = f"threshold: the range of {span.name} from {span.low:g} to {span.high:g} holds no answer."
        if self._reaches(scan[0]):
            worst = min(scan, key=lambda trial: trial.merit)
            raise UnansweredError(
                f"{lead} Every trial reaches {target}: even {self._described(worst)}. Widen the range."
            )
        best = max(scan, key=lambda trial: trial.merit)
        cure = "Widen the range" if best in (scan[0], scan[-1]) else f"`tune` finds the best {span.name}"
        raise UnansweredError(f"{lead} No trial reaches {target}: at best, {self._described(best)}. {cure}.")

    def _narrowed(self, first: Trial, last: Trial) -> Asking[tuple[Trial, Trial]]:
        span, ends = self._span, {self._reaches(first): first, self._reaches(last): last}
        low, high = self._number(first), self._number(last)

        def excess(number: float) -> Asking[float]:
            (trial,) = yield from self._measured([span.rounded(number)])
            reaches = self._reaches(trial)
            if (
                min(map(self._number, ends.values()))
                <= self._number(trial)
                <= max(map(self._number, ends.values()))
            ):
                ends[reaches] = trial
            # Never 0, which would end the search anywhere on a stretch that just meets the target.
            size = max(abs(trial.merit - self._target), ROUNDING)
            return size if reaches else -size

        if span.is_whole:
            yield from driven(partial(optimize.bisect, a=low, b=high, xtol=0.2), excess)
        else:
            tolerance = LEARNED_TOLERANCE if self._trials.learns else GIVEN_TOLERANCE
            # For a fidelity, it is the distance from 1 that matters.
            tolerance *= min(1.0, (span.high - span.low) / max(-span.low, span.high))
            limits = {"xtol": NEAR_ZERO * (high - low), "rtol": max(tolerance, ROUNDING), "maxiter": 1000}
            yield from driven(partial(optimize.brentq, a=low, b=high, **limits), excess)
        return ends[True], ends[False]

    def _reaches(self, trial: Trial) -> bool:
        """A rate of 0 reaches nothing, so a target of 0 asks for any key at all."""
        return trial.merit > 0 and trial.merit >= self._target * (1 - ROUNDING)

    def _number(self, trial: Trial) -> float:
        return trial.setting[self._span.name]

    def _described(self, trial: Trial) -> str:
        outside = "" if trial.keeps_limits else ", outside the task's limits"
        return f"{self._span.name}={self._number(trial):g} gives {trial.value:.6g}{outside}"
