"""The judge's best use of the outcomes: what to guess, and when to decline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.protocol.values import Coin, Computed, Value
from penny_locc.tasks.accepting import ROUNDING, best_first, last_needed

EQUAL_CONFIDENCE = 1e-9


@dataclass(frozen=True)
class Answers:
    """For each branch, the guess and the probability of giving it. At most one of those is not 0 or 1."""

    guesses: np.ndarray
    given: np.ndarray
    value: float
    success: float

    def guess(self, bits: Sequence[Value]) -> Value:
        return Computed(tuple(bits), self.guesses.reshape([2] * len(bits)))

    def accept(self, bits: Sequence[Value]) -> tuple[Value, ...]:
        given = self.given.reshape([2] * len(bits))
        if (given == 1).all():
            return ()
        always, ever = (np.array(table, dtype=np.int64) for table in (given == 1, given > 0))
        if (always == ever).all():
            return (Computed(tuple(bits), always),)
        return (Computed((Coin(float(given[always != ever].max())), *bits), np.stack([always, ever])),)


def best_answers(probabilities: np.ndarray, rewards: np.ndarray, min_success: float) -> Answers:
    """Answer on the surest branches until `min_success` is reached, and on any more that cost nothing.

    `probabilities` is joint over the branches and, on its last axis, the states.
    """
    weighted = probabilities @ rewards
    guesses = np.asarray(weighted.round(13).argmax(axis=-1))
    right, totals = weighted.max(axis=-1).ravel(), probabilities.sum(axis=-1).ravel()
    given = np.ones(len(totals))
    if min_success < 1:
        confidence = np.where(totals > ROUNDING * min_success, right / totals.clip(min=1e-300), 0)
        order = best_first(confidence, totals, -np.inf)
        last = last_needed(totals[order], min_success)
        level = confidence[order[last]]
        if confidence[order[0]] - level < EQUAL_CONFIDENCE:
            given = (confidence > level - EQUAL_CONFIDENCE).astype(float)
        else:
            given[order[last + 1 :]] = 0
            if (excess := totals[order[: last + 1]].sum() - min_success) > EQUAL_CONFIDENCE * min_success:
                given[order[last]] = 1 - excess / totals[order[last]]
    success = float(given @ totals)
    return Answers(guesses, given.reshape(guesses.shape), float(given @ right) / success, success)
