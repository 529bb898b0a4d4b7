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
            evaluated = self.evaluate(vector, mask, weights).copy()
            evaluated[1 : 1 + len(vector)] *= free
            return evaluated

        return replace(self, evaluate=evaluate)

    def train_as_it_accepts(self, vector: np.ndarray, mask: np.ndarray) -> tuple[Trained, np.ndarray]:
        """Train with the accept rule held fixed. Also returns the rule that would then be best."""
        trained, weights = Trained(vector, mask), LossWeights(REWARDS[0], self.min_success, STIFFNESSES[0])
        return trained, self._descend(trained, weights, 1e-9).best_mask(weights)

    def explore(self, vector: np.ndarray, mask: np.ndarray) -> Trained:
        trained = Trained(vector, mask)
        weights = LossWeights(REWARDS[0], self.min_success, STIFFNESSES[0])
        if self.softens:
            self._descend(trained, weights._replace(softness=0.1 / len(mask)), 1e-6)
        self._alternate(trained, weights, 1e-9)
        return trained

    def polish(self, trained: Trained) -> Trained:
        """An augmented Lagrangian: the floor in the penalty is raised until the true one is met."""
        if not trained.success > 0:
            return trained
        self._alternate(trained, LossWeights(REWARDS[1], self.min_success, STIFFNESSES[1]), 1e-12)
        # A penalty ten times as stiff needs a tenth of the shortfall to push as hard.
        least = self.min_success * max(1.0, self.min_success / max(trained.success, NEGLIGIBLE)) ** 0.1
        branches = self._alternate(trained, LossWeights(REWARDS[2], least, STIFFNESSES[2]), 1e-14)
        for attempt in range(MAX_MULTIPLIER_UPDATES):
            aim = self.min_success * (1 + 1e-9 * 5**attempt)
            if trained.meets(self.min_success) and (
                least == self.min_success or trained.success < aim * (1 + 1e-7)
            ):
                break
            least = max(self.min_success, least * aim / max(trained.success, aim / 2))
            branches = self._descend(trained, LossWeights(REWARDS[2], least, STIFFNESSES[2]), 1e-14)
        if self.chooses and trained.success > NEGLIGIBLE:
            trained.mask = branches.best_mask(
                LossWeights(REWARDS[2], 1.0, 0.0), self.min_success - SUCCESS_SLACK
            )
            trained.value, trained.success = branches.score(trained.mask)
        return trained

    def _alternate(self, trained: Trained, weights: LossWeights, tolerance: float) -> BranchScores:
        """Train and choose what to accept, in turn. Neither raises the loss."""
        for _ in range(MAX_ALTERNATIONS):
            branches = self._descend(trained, weights, tolerance)
            if not self.chooses or not trained.success > NEGLIGIBLE:
                break
            before, trained.mask = trained.mask, branches.best_mask(weights)
            trained.value, trained.success = branches.score(trained.mask)
            if np.array_equal(before, trained.mask):
                break
        return branches

    def _descend(self, trained: Trained, weights: LossWeights, tolerance: float) -> BranchScores:
        settings, mask = np.array(weights), trained.mask

        def watch(extras: np.ndarray) -> None:
            trained.curve.append(self.scores(extras).score(mask)[0])

        vector, last = descend(
            lambda x: self.evaluate(x, mask, settings), trained.vector, self.iterations, tolerance, watch
        )
        branches = self.scores(np.nan_to_num(last[1 + len(vector) :]))
        trained.vector = self.tidy(vector)
        trained.value, trained.success = branches.score(mask)
        return branches
