"""The loss that the learner minimises, and the search over which outcomes to accept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from penny_locc import engine
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.engine.assembly import prepare
from penny_locc.learn.gradient.optimiser import compiled
from penny_locc.learn.gradient.templates import Template, filled
from penny_locc.network import Network
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.steps import outcomes
from penny_locc.tasks import Task
from penny_locc.tasks.accepting import best_first
from penny_locc.tasks.objectives import Mean

NEGLIGIBLE = 1e-11  # a branch less likely than this has no meaningful value


class LossWeights(NamedTuple):
    """loss = the objective's − reward·log P + stiffness/2 · max(0, log(least/P))², with P the success."""

    reward: float
    least: float
    stiffness: float
    softness: float = 0.0


def loss_of(
    value: Array, success: Array, weights: LossWeights | Array, objective: Mean, xp: ModuleType
) -> Array:
    reward, least, stiffness = weights[0], weights[1], weights[2]
    penalty = stiffness / 2 * xp.maximum(xp.log(least / success), 0.0) ** 2
    return (
        objective.loss(value, xp) - (0.0 if objective.counts_success else reward * xp.log(success)) + penalty
    )


@dataclass(frozen=True)
class BranchScores:
    """The objective's row for each string of decision bits."""

    rows: np.ndarray
    objective: Mean

    def score(self, mask: np.ndarray) -> tuple[float, float]:
        totals = mask @ self.rows
        value = self.objective.value(totals, np) if totals[1] > NEGLIGIBLE else self.objective.lowest
        return float(value), float(totals[1])

    def best_mask(self, weights: LossWeights, required: float = 0.0) -> np.ndarray:
        """Accept the branches of highest value, as many as makes the loss least and reaches `required`."""
        objective = self.objective
        order = best_first(objective.ranking(self.rows), self.rows[:, 1], NEGLIGIBLE)
        totals = np.cumsum(self.rows[order], axis=0)
        values, success = np.minimum(objective.value(totals, np), objective.perfect), totals[:, 1]
        losses = np.where(success >= required, loss_of(values, success, weights, objective, np), np.inf)
        count = np.argmin(losses) + 1 if np.isfinite(losses).any() else len(order)
        mask = np.zeros(len(self.rows))
        mask[order[:count] if count < len(order) else slice(None)] = 1
        return mask


class TemplateLoss:
    """A template's branches as a function of its matrices, on the network with its noise."""

    def __init__(self, template: Template, task: Task, cases: Sequence[Network]) -> None:
        self.template, self.task, self.cases = template, task, cases
        refereed = outcomes(template.steps) if task.decision == "branches" else []
        decision_bits = list(template.decision_bits.values())
        self._circuit = task.prepared(compile_protocol(template.protocol, cases[0], decision_bits, refereed))
        self._has_guess = template.rest.guess is not None
        self.branches = 2 ** len(decision_bits)
        contraction = prepare(self._circuit, cases, {})
        self.cost, self.largest = contraction.cost, contraction.largest

    def rows(self, matrices: Sequence[Array], softness: float = 0.0) -> Array:
        """Those of `BranchScores`. Rows of a unitary that a slot does not hold are never accepted."""
        xp = engine.array_namespace(*matrices)
        square = [
            stack
            if stack.shape[1] == stack.shape[2]
            else xp.pad(stack, ((0, 0), (0, stack.shape[2] - stack.shape[1]), (0, 0)))
            for stack in matrices
        ]
        statistics = engine.statistics(
            replace(self._circuit, steps=filled(self._circuit.steps, square)), self.cases
        )
        joint = xp.reshape(statistics, (len(self.cases), -1, statistics.shape[-1]))
        if self._has_guess:
            return xp.stack(self.task.totals(joint, self._circuit))[None]
        rows = self.task.objective.rows(self.task, joint, softness)
        return rows.sum(axis=0, keepdims=True) if self.branches == 1 else rows

    def branch_scores(self, rows: Array) -> BranchScores:
        return BranchScores(np.reshape(rows, (self.branches, -1)), self.task.objective)

    def compile(
        self, matrices_of: Callable[..., Sequence[Array]], size: int, *extra: object
    ) -> Callable[..., np.ndarray]:
        """(vector, mask, loss weights, *extra) → the loss, its gradient and the rows, end to end."""

        def loss(
            vector: jax.Array, mask: jax.Array, weights: jax.Array, *extra: object
        ) -> tuple[Array, Array]:
            rows = self.rows(matrices_of(vector, *extra), cast(float, weights[3]))
            totals, objective = cast(np.ndarray, mask @ rows), self.task.objective
            return loss_of(objective.value(totals, jnp), totals[1], weights, objective, jnp), rows

        def everything(*arguments: jax.Array) -> jax.Array:
            (value, rows), gradient = jax.value_and_grad(loss, has_aux=True)(*arguments)
            return jnp.concatenate([value[None], gradient, rows.ravel()])

        return compiled(everything, np.zeros(size), np.ones(self.branches), np.ones(4), *extra)
