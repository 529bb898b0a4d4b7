"""The loss that the learner minimises, and the search over which outcomes to accept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from penny_locc import engine
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.engine.assembly import prepare
from penny_locc.learn.gradient.optimiser import compiled
from penny_locc.learn.gradient.templates import Template, filled
from penny_locc.network import Network
from penny_locc.protocol.steps import outcomes
from penny_locc.tasks import Task

INFIDELITY_FLOOR = 1e-3  # keeps the logarithm finite at a perfect value
NEGLIGIBLE = 1e-11  # a branch less likely than this has no meaningful value


class LossWeights(NamedTuple):
    """loss = log(1 − value) − reward·log P + stiffness/2 · max(0, log(least/P))², with P the success."""

    reward: float
    least: float
    stiffness: float
    softness: float = 0.0


def loss_of(value: Any, success: Any, knobs: Any, xp: Any) -> Any:
    reward, least, stiffness, _ = knobs
    shortfall = xp.maximum(xp.log(least / success), 0.0)
    return xp.log(1 + INFIDELITY_FLOOR - value) - reward * xp.log(success) + stiffness / 2 * shortfall**2


@dataclass(frozen=True)
class BranchScores:
    """For each string of decision_bits outcomes: value times chance, and chance."""

    gain: np.ndarray
    chance: np.ndarray

    def score(self, mask: np.ndarray) -> tuple[float, float]:
        success = float(mask @ self.chance)
        return (float(mask @ self.gain) / success if success > NEGLIGIBLE else 0.0), success

    def best_mask(self, knobs: LossWeights, required: float = 0.0) -> np.ndarray:
        """Accept the branches of highest value, as many as makes the loss least and reaches `required`."""
        possible = np.flatnonzero(self.chance > NEGLIGIBLE)
        order = possible[np.argsort(-self.gain[possible] / self.chance[possible], kind="stable")]
        success = np.cumsum(self.chance[order])
        value = np.minimum(np.cumsum(self.gain[order]) / success, 1.0)
        losses = np.where(success >= required, loss_of(value, success, knobs, np), np.inf)
        count = np.argmin(losses) + 1 if np.isfinite(losses).any() else len(order)
        mask = np.zeros(len(self.chance))
        mask[order[:count] if count < len(order) else slice(None)] = 1
        return mask


class Objective:
    """A template's branches as a function of its matrices, on the network with its noise."""

    def __init__(self, template: Template, task: Task, cases: Sequence[Network]) -> None:
        self.template, self.task, self.cases = template, task, cases
        refereed = outcomes(template.steps) if task.decision == "branches" else []
        decision_bits = list(template.decision_bits.values())
        self._circuit = compile_protocol(template.protocol, cases[0], decision_bits, refereed)
        self._has_guess = template.rest.guess is not None
        self.branches = 2 ** len(decision_bits)
        job = prepare(self._circuit, cases, {})
        self.cost, self.largest = job.cost, job.largest

    def statistics(self, matrices: Sequence[Any]) -> Any:
        """Shape (cases, branches, Paulis). Rows that a slot does not hold are never accepted."""
        square = [
            stack if stack.shape[1] == stack.shape[2] else _padded(stack, engine.array_namespace(stack))
            for stack in matrices
        ]
        joint = engine.statistics(
            replace(self._circuit, steps=filled(self._circuit.steps, square)), self.cases
        )
        return joint.reshape(len(self.cases), -1, joint.shape[-1])

    def weighted_values(self, matrices: Sequence[Any], softness: Any = 0.0) -> tuple[Any, Any]:
        joint = self.statistics(matrices)
        xp = engine.array_namespace(joint)
        if self._has_guess:
            gain, chance = self.task.totals(joint, self._circuit)
        else:
            gain, chance = self.task.weighted_values(joint, softness)
        if self.branches == 1:
            return xp.sum(gain).reshape(1), xp.sum(chance).reshape(1)
        return gain, chance

    def compile(
        self, matrices_of: Callable[..., Sequence[Any]], size: int, *extra: Any
    ) -> Callable[..., np.ndarray]:
        """(vector, mask, knobs, *extra) → the loss, its gradient, the gains and the chances, end to end."""

        def loss(vector: Any, mask: Any, knobs: Any, *extra: Any) -> tuple[Any, Any]:
            gain, chance = self.weighted_values(matrices_of(vector, *extra), knobs[3])
            success = jnp.sum(mask * chance)
            return loss_of(jnp.sum(mask * gain) / success, success, knobs, jnp), (gain, chance)

        def everything(*arguments: Any) -> Any:
            (value, branches), gradient = jax.value_and_grad(loss, has_aux=True)(*arguments)
            return jnp.concatenate([value[None], gradient, *branches])

        return compiled(everything, np.zeros(size), np.ones(self.branches), np.ones(4), *extra)


def _padded(stack: Any, xp: Any) -> Any:
    return xp.pad(stack, ((0, 0), (0, stack.shape[2] - stack.shape[1]), (0, 0)))
