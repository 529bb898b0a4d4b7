"""Train one start: descend, choose what to accept, then polish until success and value are exact."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from penny_locc.learn.objective import Branches, Knobs
from penny_locc.learn.optimiser import descend

# The reward for success starts large enough to find the likeliest of equally good protocols, and ends
# too small to buy success with fidelity.
REWARDS = (3e-3, 1e-4, 1e-6)
SUCCESS_SLACK = 1e-12


@dataclass
class Trained:
    vector: np.ndarray
    mask: np.ndarray
    value: float = 0.0
    success: float = 0.0
    curve: list[float] = field(default_factory=list)

    def meets(self, min_success: float) -> bool:
        return self.success >= min_success - SUCCESS_SLACK


@dataclass(frozen=True)
class Trainer:
    """`evaluate(vector, mask, knobs)` is a compiled objective; `tidy` returns an equivalent, better-scaled vector."""

    evaluate: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    min_success: float
    chooses: bool  # whether the accept rule is ours to search
    softens: bool = False
    tidy: Callable[[np.ndarray], np.ndarray] = np.asarray
    iterations: int = 400

    def restricted(self, free: np.ndarray) -> Trainer:
        """The same, moving only the entries of the vector that `free` marks."""

        def evaluate(vector: np.ndarray, mask: np.ndarray, knobs: np.ndarray) -> np.ndarray:
            found = self.evaluate(vector, mask, knobs).copy()
            found[1 : 1 + len(vector)] *= free
            return found

        return replace(self, evaluate=evaluate)

    def best_mask_after_training(self, vector: np.ndarray, branches: int) -> tuple[np.ndarray, np.ndarray]:
        """Train with every outcome accepted, and only then choose among them."""
        found, knobs = Trained(vector, np.ones(branches)), Knobs(REWARDS[0], self.min_success, 30.0)
        mask = self._descend(found, knobs, 1e-9).best_mask(knobs)
        return found.vector, mask

    def explore(self, vector: np.ndarray, mask: np.ndarray) -> Trained:
        found = Trained(vector, mask)
        knobs = Knobs(REWARDS[0], self.min_success, 30.0)
        if self.softens:
            self._descend(found, knobs._replace(softness=0.1 / len(mask)), 1e-6)
        for _ in range(4):
            branches = self._descend(found, knobs, 1e-9)
            better = branches.best_mask(knobs) if self.chooses and found.success > 0 else found.mask
            if np.array_equal(better, found.mask):
                break
            found.mask = better
            found.value, found.success = branches.score(better)
        return found

    def polish(self, found: Trained) -> Trained:
        """An augmented Lagrangian: the floor in the penalty is raised until the true one is met."""
        if not found.success > 0:
            return found
        least = self.min_success
        for reward, stiffness in zip(REWARDS[1:], (1e3, 1e4), strict=True):
            for attempt in range(6):
                branches = self._descend(found, Knobs(reward, least, stiffness), 1e-14)
                aim = self.min_success * (1 + 1e-9 * 4**attempt)
                if found.meets(self.min_success) and (
                    least == self.min_success or found.success < aim * (1 + 1e-7)
                ):
                    break
                least = max(self.min_success, least * aim / max(found.success, aim / 2))
                if reward != REWARDS[-1]:
                    least = self.min_success * (least / self.min_success) ** (stiffness / 1e4)
                    break
        if self.chooses:
            found.mask = branches.best_mask(Knobs(REWARDS[-1], 1.0, 0.0), self.min_success - SUCCESS_SLACK)
            found.value, found.success = branches.score(found.mask)
        return found

    def _descend(self, found: Trained, knobs: Knobs, tolerance: float) -> Branches:
        settings, mask = np.array(knobs), found.mask

        def watch(extras: np.ndarray) -> None:
            found.curve.append(_branches(extras).score(mask)[0])

        vector, last = descend(
            lambda x: self.evaluate(x, mask, settings), found.vector, self.iterations, tolerance, watch
        )
        branches = _branches(np.nan_to_num(last[1 + len(vector) :]))
        found.vector = self.tidy(vector)
        found.value, found.success = branches.score(mask)
        return branches


def _branches(extras: np.ndarray) -> Branches:
    return Branches(extras[: len(extras) // 2], extras[len(extras) // 2 :])
