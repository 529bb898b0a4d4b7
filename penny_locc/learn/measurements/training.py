"""Train a tree by L-BFGS, with a softened maximum over the guesses that is hardened in steps.

Gradients are written out, as the arrays are too small and their shapes too many for compiling to pay.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from penny_locc.bounds.programs.values import adjoint
from penny_locc.learn.isometries import lbfgs, orthonormal, reshaped, through_isometries
from penny_locc.learn.measurements.ensemble import Ensemble
from penny_locc.learn.measurements.trees import Shape, Tree
from penny_locc.tasks.guessing import Answers, best_answers

# A score takes the joint probabilities (leaves, states), and gives its value and its gradient.
Score = Callable[[np.ndarray], tuple[float, np.ndarray]]

STEPS_PER_STAGE = 40
POLISH_STEPS = 600
FINE_SOFTNESS = (1e-3, 1e-4, 1e-5)
CONSTRAINT_PASSES = 12
PENALTY = 20.0
SUCCESS_MARGIN = 5e-10
RARE_BRANCH = 1e-4  # keeps the matrix of a branch that never occurs invertible
TINY = 1e-300
# Work is counted in multiplications, never in seconds, so that a seed gives the same answer anywhere.
CALL_COST = 60_000
MATRIX_COST = 1500


class TreeTrainer:
    """Trains trees on one ensemble, and counts its work."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.work = ensemble, 0.0

    def explore(self, tree: Tree, softness: Sequence[float]) -> tuple[Tree, Answers]:
        for stage in softness:
            tree = self._ascend(tree, self._softened(stage), STEPS_PER_STAGE, 1e-9)
        return tree, self.answers(tree)

    def polish(self, tree: Tree) -> tuple[Tree, Answers]:
        if self.ensemble.min_success == 1:
            tree = self._ascend(tree, self._softened(TINY), POLISH_STEPS, 1e-16)
            return tree, self.answers(tree)
        for stage in FINE_SOFTNESS:
            tree = self._ascend(tree, self._softened(stage), POLISH_STEPS // len(FINE_SOFTNESS), 1e-13)
        candidates = [(tree, self.answers(tree))]
        for share in (0.5, 0.0):  # a branch that is answered in part is rounded, or answered in full
            exact = self._with_fixed_answers(tree, candidates[0][1].guesses, candidates[0][1].given > share)
            candidates.insert(0, (exact, self.answers(exact)))
        return max(candidates, key=lambda entry: round(entry[1].value, 9))

    def answers(self, tree: Tree) -> Answers:
        return best_answers(self.probabilities(tree), self.ensemble.rewards, self.ensemble.min_success)

    def probabilities(self, tree: Tree) -> np.ndarray:
        """With an axis for each move's outcome, and a last one for the state."""
        joint = self._joint(self._forward(tree.shape, tree.isometries)[-1])
        return joint.reshape(*(move.outcomes for move in tree.shape), -1)

    def _softened(self, softness: float) -> Score:
        rewards, wanted = self.ensemble.rewards, self.ensemble.min_success

        def score(joint: np.ndarray) -> tuple[float, np.ndarray]:
            totals = joint.sum(axis=1) + TINY
            confidence = joint @ rewards / totals[:, None]
            top = confidence.max(axis=1)
            shares = np.exp((confidence - top[:, None]) / softness)
            norms = shares.sum(axis=1)
            best = top + softness * np.log(norms / len(rewards))
            shares /= norms[:, None]
            slopes = shares @ rewards.T + (best - (shares * confidence).sum(axis=1))[:, None]
            if wanted == 1:
                return totals @ best, slopes
            # A branch answers if its confidence is above a threshold, set so that the success is as wanted.
            reach = softness * 40 + 2
            level = brentq(lambda x: totals @ expit((best - x) / softness) - wanted, -reach, reach)
            given = expit((best - level) / softness)
            surplus = softness * np.logaddexp(0, (best - level) / softness)
            slopes = given[:, None] * (slopes - best[:, None]) + surplus[:, None]
            return level + totals @ surplus / wanted, slopes / wanted

        return score

    def _with_fixed_answers(self, tree: Tree, guesses: np.ndarray, given: np.ndarray) -> Tree:
        """Meet the success probability without a coin, by the method of multipliers."""
        wanted = self.ensemble.min_success * (1 + SUCCESS_MARGIN)
        answered = given.reshape(-1, 1).astype(float)
        right, multiplier = answered * self.ensemble.rewards.T[guesses.ravel()], 0.0

        def shortfall(joint: np.ndarray) -> float:
            return 1 - (joint * answered).sum() / wanted

        def score(joint: np.ndarray) -> tuple[float, np.ndarray]:
            success = (joint * answered).sum() + TINY
            value, force = (joint * right).sum() / success, max(0.0, multiplier + PENALTY * shortfall(joint))
            slopes = (right - value * answered) / success + force * answered / wanted
            return value - force**2 / (2 * PENALTY), slopes

        for _ in range(CONSTRAINT_PASSES):
            tree = self._ascend(tree, score, POLISH_STEPS // 4, 1e-16)
            missing = shortfall(self.probabilities(tree).reshape(len(answered), -1))
            before, multiplier = multiplier, max(0.0, multiplier + PENALTY * missing)
            if abs(multiplier - before) < PENALTY * SUCCESS_MARGIN:
                break
        return tree

    def _ascend(self, tree: Tree, score: Score, steps: int, tolerance: float) -> Tree:
        isometries = [orthonormal(array)[0] for array in tree.isometries]
        states = self._forward(tree.shape, isometries)
        # The size of a matrix sets its curvature. This makes that of rare and of common branches alike.
        start = [
            isometry * np.sqrt(RARE_BRANCH + _summed(_norms(state), (*isometry.shape[:-2], 1, 1)))
            for isometry, state in zip(isometries, states, strict=False)
        ]
        shapes = [array.shape for array in start]
        cost = sum(
            CALL_COST + MATRIX_COST * math.prod(state.shape[:-2]) + state.size * (8 + isometry.shape[-2])
            for isometry, state in zip(isometries, states, strict=False)
        )

        value_and_pulls = partial(self._value_and_pulls, tree.shape, score)

        def loss(numbers: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradients = through_isometries(value_and_pulls, reshaped(numbers.view(complex), shapes))
            return -value, -np.concatenate(gradients, axis=None).view(float)

        result = lbfgs(loss, np.concatenate(start, axis=None).view(float), steps, tolerance, gtol=1e-11)
        self.work += cost * result.nfev
        trained = reshaped(result.x.view(complex), shapes)
        return Tree(tree.shape, tuple(orthonormal(array)[0] for array in trained))

    def _forward(self, shape: Shape, isometries: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The vectors before each move, as (*history, mover's level, the rest), and those at the leaves."""
        vectors, states = self.ensemble.vectors, []
        for depth, (move, isometry) in enumerate(zip(shape, isometries, strict=True)):
            swapped = vectors.swapaxes(depth, depth + move.register)
            states.append(swapped.reshape(*swapped.shape[: depth + 1], -1))
            after = (*swapped.shape[:depth], move.outcomes, move.levels[1], *swapped.shape[depth + 1 :])
            vectors = (isometry @ states[-1]).reshape(after).swapaxes(depth + 1, depth + 1 + move.register)
        return [*states, vectors]

    def _joint(self, leaves: np.ndarray) -> np.ndarray:
        """Every register has been measured to the end, so only the last axis is left of the vectors."""
        return (leaves.real**2 + leaves.imag**2).reshape(-1, leaves.shape[-1]) @ self.ensemble.states

    def _value_and_pulls(
        self, shape: Shape, score: Score, isometries: Sequence[np.ndarray]
    ) -> tuple[float, list[np.ndarray]]:
        """The score, and its gradient by each isometry."""
        *states, leaves = self._forward(shape, isometries)
        value, slopes = score(self._joint(leaves))
        pull, pulls = 2 * leaves * (slopes @ self.ensemble.states.T).reshape(leaves.shape), []
        for depth in reversed(range(len(shape))):
            register, isometry, state = shape[depth].register, isometries[depth], states[depth]
            swapped = pull.swapaxes(depth + 1, depth + 1 + register)
            flat = swapped.reshape(*state.shape[:-2], -1, state.shape[-1])
            pulls.append(_summed(flat @ adjoint(state), isometry.shape))
            before = (*state.shape[:-1], *swapped.shape[depth + 2 :])
            pull = (adjoint(isometry) @ flat).reshape(before).swapaxes(depth, depth + register)
        return value, pulls[::-1]


def _norms(state: np.ndarray) -> np.ndarray:
    return (np.abs(state) ** 2).sum(axis=(-2, -1), keepdims=True)


def _summed(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Over the outcomes that a mover does not know."""
    if array.shape == shape:
        return array
    return array.sum(axis=tuple(k for k, size in enumerate(shape) if size < array.shape[k]), keepdims=True)
