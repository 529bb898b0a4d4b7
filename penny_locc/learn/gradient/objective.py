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
from penny_locc.pauli.key import bell_weights
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.steps import outcomes
from penny_locc.tasks import Task, rates

INFIDELITY_FLOOR = 1e-3  # keeps the logarithm finite at a perfect value
NO_KEY_LOSS = 50.0  # above the loss of any rate
NEGLIGIBLE = 1e-11  # a branch less likely than this has no meaningful value


class LossWeights(NamedTuple):
    """loss = log(1 − value) − reward·log P + stiffness/2 · max(0, log(least/P))², with P the success."""

    reward: float
    least: float
    stiffness: float
    softness: float = 0.0


def loss_of(
    value: Array, success: Array, weights: LossWeights | Array, is_rate: bool, xp: ModuleType
) -> Array:
    reward, least, stiffness = weights[0], weights[1], weights[2]
    penalty = stiffness / 2 * xp.maximum(xp.log(least / success), 0.0) ** 2
    if not is_rate:
        return xp.log(1 + INFIDELITY_FLOOR - value) - reward * xp.log(success) + penalty
    # Without key the value is F − 1, and the fidelity is trained until there is some.
    logarithm = xp.log(xp.where(value > 0, value, INFIDELITY_FLOOR - value))
    return xp.where(value > 0, -logarithm, NO_KEY_LOSS + logarithm) + penalty


def value_of(totals: Array, task: Task, xp: ModuleType) -> Array:
    """From sums of rows of `BranchScores.rows`."""
    value = totals[..., 0] / totals[..., 1]
    return (
        rates.standing(task.objective, cast(np.ndarray, totals[..., 2:]), cast(np.ndarray, value), xp)
        if task.is_rate
        else value
    )


@dataclass(frozen=True)
class BranchScores:
    """A row for each string of decision bits: p·value, its probability p, and for a rate the Bell weights."""

    rows: np.ndarray
    task: Task

    def score(self, mask: np.ndarray) -> tuple[float, float]:
        totals = mask @ self.rows
        if not totals[1] > NEGLIGIBLE:
            return (-1.0 if self.task.is_rate else 0.0), float(totals[1])
        return float(value_of(totals, self.task, np)), float(totals[1])

    def best_mask(self, weights: LossWeights, required: float = 0.0) -> np.ndarray:
        """Accept the branches of highest value, as many as makes the loss least and reaches `required`."""
        possible = np.flatnonzero(self.rows[:, 1] > NEGLIGIBLE)
        order = possible[np.argsort(-self.rows[possible, 0] / self.rows[possible, 1], kind="stable")]
        totals = np.cumsum(self.rows[order], axis=0)
        values, success = value_of(totals, self.task, np), totals[:, 1]
        losses = loss_of(
            values if self.task.is_rate else np.minimum(values, 1.0), success, weights, self.task.is_rate, np
        )
        losses = np.where(success >= required, losses, np.inf)
        count = np.argmin(losses) + 1 if np.isfinite(losses).any() else len(order)
        mask = np.zeros(len(self.rows))
        mask[order[:count] if count < len(order) else slice(None)] = 1
        return mask


class Objective:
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
        columns = (
            self.task.totals(joint, self._circuit)
            if self._has_guess
            else self.task.weighted_values(joint, softness)
        )
        rows = xp.stack([xp.ravel(column) for column in columns], axis=1)
        if self.task.is_rate:
            rows = xp.concatenate([rows, bell_weights(joint[0])], axis=1)
        return rows.sum(axis=0, keepdims=True) if self.branches == 1 else rows

    def branch_scores(self, rows: Array) -> BranchScores:
        return BranchScores(np.reshape(rows, (self.branches, -1)), self.task)

    def compile(
        self, matrices_of: Callable[..., Sequence[Array]], size: int, *extra: object
    ) -> Callable[..., np.ndarray]:
        """(vector, mask, loss weights, *extra) → the loss, its gradient and the rows, end to end."""

        def loss(
            vector: jax.Array, mask: jax.Array, weights: jax.Array, *extra: object
        ) -> tuple[Array, Array]:
            rows = self.rows(matrices_of(vector, *extra), cast(float, weights[3]))
            totals = mask @ rows
            return loss_of(value_of(totals, self.task, jnp), totals[1], weights, self.task.is_rate, jnp), rows

        def everything(*arguments: jax.Array) -> jax.Array:
            (value, rows), gradient = jax.value_and_grad(loss, has_aux=True)(*arguments)
            return jnp.concatenate([value[None], gradient, rows.ravel()])

        return compiled(everything, np.zeros(size), np.ones(self.branches), np.ones(4), *extra)
