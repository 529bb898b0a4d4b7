"""Train one start: descend, choose what to accept, then polish until success and value are exact."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from penny_locc.learn.archive import SUCCESS_SLACK
from penny_locc.learn.gradient.objective import NEGLIGIBLE, BranchScores, LossWeights
from penny_locc.learn.gradient.optimiser import Evaluate, descend

# The reward for success starts large enough to find the likeliest of equally good protocols, and ends
# too small to buy success with fidelity.
REWARDS = (3e-3, 1e-4, 1e-6)
STIFFNESSES = (30.0, 1e3, 1e4)  # of the penalty for too little success, in the same three phases
MAX_ALTERNATIONS = 4
MAX_MULTIPLIER_UPDATES = 6
EQUAL_VALUE = 1e-7
EQUAL_SUCCESS = 1e-6


@dataclass
class Trained:
    vector: np.ndarray
    mask: np.ndarray
    value: float = 0.0
    success: float = 0.0
    curve: list[float] = field(default_factory=list)

    def meets(self, min_success: float) -> bool:
        return self.success >= min_success - SUCCESS_SLACK


def best_of(entries: Sequence[Trained], min_success: float) -> int:
    """The highest value that meets min_success; among equals the likeliest, and then the first."""
    numbers = [k for k, entry in enumerate(entries) if entry.meets(min_success)]
    if not numbers:
        return max(range(len(entries)), key=lambda k: entries[k].success)
    top = max(entries[k].value for k in numbers)
    numbers = [k for k in numbers if entries[k].value >= top - EQUAL_VALUE]
    likeliest = max(entries[k].success for k in numbers)
    return next(k for k in numbers if entries[k].success >= likeliest * (1 - EQUAL_SUCCESS))


@dataclass(frozen=True)
class Descent:
    """`evaluate(vector, mask, weights)` is a compiled objective; `tidy` rescales a vector harmlessly."""

    evaluate: Evaluate
    scores: Callable[[np.ndarray], BranchScores]  # from what follows the loss and its gradient
    min_success: float
    chooses: bool  # whether the accept rule is ours to search
    softens: bool = False
    tidy: Callable[[np.ndarray], np.ndarray] = np.asarray
    iterations: int = 400

    def restricted(self, free: np.ndarray) -> Descent:
        """The same, moving only the entries of the vector that `free` marks."""

        def evaluate(vector: np.ndarray, mask: np.ndarray, weights: np.ndarray) -> np.ndarray:
            found = self.evaluate(vector, mask, weights).copy()
            found[1 : 1 + len(vector)] *= free
            return found

        return replace(self, evaluate=evaluate)

    def train_as_it_accepts(self, vector: np.ndarray, mask: np.ndarray) -> tuple[Trained, np.ndarray]:
        """Train with the accept rule held fixed. Also returns the rule that would then be best."""
        found, weights = Trained(vector, mask), LossWeights(REWARDS[0], self.min_success, STIFFNESSES[0])
        return found, self._descend(found, weights, 1e-9).best_mask(weights)

    def explore(self, vector: np.ndarray, mask: np.ndarray) -> Trained:
        found = Trained(vector, mask)
        weights = LossWeights(REWARDS[0], self.min_success, STIFFNESSES[0])
        if self.softens:
            self._descend(found, weights._replace(softness=0.1 / len(mask)), 1e-6)
        self._alternate(found, weights, 1e-9)
        return found

    def polish(self, found: Trained) -> Trained:
        """An augmented Lagrangian: the floor in the penalty is raised until the true one is met."""
        if not found.success > 0:
            return found
        self._alternate(found, LossWeights(REWARDS[1], self.min_success, STIFFNESSES[1]), 1e-12)
        # A penalty ten times as stiff needs a tenth of the shortfall to push as hard.
        least = self.min_success * max(1.0, self.min_success / max(found.success, NEGLIGIBLE)) ** 0.1
        branches = self._alternate(found, LossWeights(REWARDS[2], least, STIFFNESSES[2]), 1e-14)
        for attempt in range(MAX_MULTIPLIER_UPDATES):
            aim = self.min_success * (1 + 1e-9 * 5**attempt)
            if found.meets(self.min_success) and (
                least == self.min_success or found.success < aim * (1 + 1e-7)
            ):
                break
            least = max(self.min_success, least * aim / max(found.success, aim / 2))
            branches = self._descend(found, LossWeights(REWARDS[2], least, STIFFNESSES[2]), 1e-14)
        if self.chooses and found.success > NEGLIGIBLE:
            found.mask = branches.best_mask(
                LossWeights(REWARDS[2], 1.0, 0.0), self.min_success - SUCCESS_SLACK
            )
            found.value, found.success = branches.score(found.mask)
        return found

    def _alternate(self, found: Trained, weights: LossWeights, tolerance: float) -> BranchScores:
        """Train and choose what to accept, in turn. Neither raises the loss."""
        for _ in range(MAX_ALTERNATIONS):
            branches = self._descend(found, weights, tolerance)
            if not self.chooses or not found.success > NEGLIGIBLE:
                break
            before, found.mask = found.mask, branches.best_mask(weights)
            found.value, found.success = branches.score(found.mask)
            if np.array_equal(before, found.mask):
                break
        return branches

    def _descend(self, found: Trained, weights: LossWeights, tolerance: float) -> BranchScores:
        settings, mask = np.array(weights), found.mask

        def watch(extras: np.ndarray) -> None:
            found.curve.append(self.scores(extras).score(mask)[0])

        vector, last = descend(
            lambda x: self.evaluate(x, mask, settings), found.vector, self.iterations, tolerance, watch
        )
        branches = self.scores(np.nan_to_num(last[1 + len(vector) :]))
        found.vector = self.tidy(vector)
        found.value, found.success = branches.score(mask)
        return branches
