"""How a task's value follows from the engine's statistics, and what training and the archive make of it.

Training sums *rows*: one for each branch, all linear in its statistics. A row starts with p·value and p.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from penny_locc import engine
from penny_locc.errors import InputError
from penny_locc.pauli.key import (
    LEAST_FRACTION,
    bell_weights,
    conference_fraction,
    conference_paulis,
    key_fraction,
)
from penny_locc.tasks.rates import attempts, links_spent

if TYPE_CHECKING:
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.arrays import Array
    from penny_locc.tasks.task import Task

INFIDELITY_FLOOR = 1e-3  # keeps the logarithm finite at a perfect value
NO_KEY_LOSS = 50.0  # above the loss of any rate
SMALL_GAIN = 1e-4  # a share of the error that is not worth half of the success probability
IMPURITY = 1e-7  # mixed in while training, as roots and eigenvectors have no slope at pure or even states


class Mean:
    """The mean over the accepted branches of the task's `weighted_values`, which may be any number."""

    is_linear: ClassVar[bool] = True  # so that a coin between two protocols gives the mean of their values
    counts_success: ClassVar[bool] = False  # whether the value pays for failures itself
    lowest: ClassVar[float] = -np.inf
    perfect: ClassVar[float] = np.inf

    def totals(self, task: Task, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        weighted, probability = task.weighted_values(joint.reshape(len(joint), -1, joint.shape[-1]))  # type: ignore[arg-type]
        return weighted.sum(), probability.sum()

    def rows(self, task: Task, joint: np.ndarray, softness: float) -> np.ndarray:
        xp = engine.array_namespace(joint)
        return xp.stack([xp.ravel(column) for column in task.weighted_values(joint, softness)], axis=1)

    def value(self, rows: np.ndarray, xp: ModuleType) -> np.ndarray:
        """Of each sum of rows."""
        return rows[..., 0] / rows[..., 1]

    def ranking(self, rows: np.ndarray) -> np.ndarray:
        """The higher, the sooner a branch is accepted."""
        return rows[:, 0] / np.maximum(rows[:, 1], 1e-300)

    def loss(self, value: Array, xp: ModuleType) -> Array:
        return -value

    def small_gain(self, value: float) -> float:
        return 0.0

    def checked(self, value: float) -> float:
        if not np.isfinite(value):
            raise InputError(f"The task's value is {value}. Check its roots, logarithms and divisions.")
        return value


class Fidelity(Mean):
    """The same, for a fidelity or another probability."""

    lowest, perfect = 0.0, 1.0

    def loss(self, value: Array, xp: ModuleType) -> Array:
        return xp.log(1 + INFIDELITY_FLOOR - value)

    def small_gain(self, value: float) -> float:
        return SMALL_GAIN * (1 - value)

    def checked(self, value: float) -> float:
        """Rounding may put a probability 1e-16 outside [0, 1]; anything more would be a fault of ours."""
        if not -1e-7 <= value <= 1 + 1e-7:
            raise ArithmeticError(f"The engine computed the probability {value}.")
        return min(max(value, 0.0), 1.0)


@dataclass(frozen=True)
class Rate(Mean):
    """Key or ebits for each attempt. Its rows go on with what the key depends on: here the Bell weights."""

    name: str
    is_linear, counts_success, lowest = False, True, -1.0

    def _figures(self, statistics: np.ndarray) -> np.ndarray:
        return bell_weights(statistics)

    def _fraction(self, figures: np.ndarray, xp: ModuleType) -> np.ndarray:
        return key_fraction(self.name, figures, xp)

    def totals(self, task: Task, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        xp = engine.array_namespace(joint)
        statistics = xp.sum(joint.reshape(-1, joint.shape[-1]), axis=0)
        success = statistics[0]
        per_run = xp.maximum(self._fraction(self._figures(statistics) / xp.maximum(success, 1e-300), xp), 0.0)
        return success**2 * per_run / attempts(links_spent(circuit, circuit.network)), success

    def rows(self, task: Task, joint: np.ndarray, softness: float) -> np.ndarray:
        xp = engine.array_namespace(joint)
        return xp.concatenate([super().rows(task, joint, softness), self._figures(joint[0])], axis=1)

    def value(self, rows: np.ndarray, xp: ModuleType) -> np.ndarray:
        """Key for each run, or F − 1 if there is none. The fraction would not do: a product state has 0."""
        per_run = self._fraction(rows[..., 2:] / rows[..., 1:2], xp)
        shortfall = xp.minimum(super().value(rows, xp) - 1, 0.0)
        return xp.where(per_run > LEAST_FRACTION, rows[..., 1] * per_run, shortfall)

    def loss(self, value: Array, xp: ModuleType) -> Array:
        logarithm = xp.log(xp.where(value > 0, value, INFIDELITY_FLOOR - value))
        return xp.where(value > 0, -logarithm, NO_KEY_LOSS + logarithm)


@dataclass(frozen=True)
class ConferenceKey(Rate):
    name: str = "conference_key"

    def _figures(self, statistics: np.ndarray) -> np.ndarray:
        return statistics[..., np.array(conference_paulis(statistics.shape[-1].bit_length() // 2))]

    def _fraction(self, figures: np.ndarray, xp: ModuleType) -> np.ndarray:
        parties = math.isqrt(figures.shape[-1])
        return conference_fraction(
            figures[..., 0], figures[..., 1:].reshape(*figures.shape[:-1], parties, parties), xp
        )


@dataclass(frozen=True)
class OfStates(Mean):
    """A user's function of the accepted, normalised state of each case. Its rows go on with those states."""

    function: Callable[..., ArrayLike]
    cases: int = 1
    is_linear = False

    def totals(self, task: Task, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        xp = engine.array_namespace(joint)
        vectors = xp.sum(joint.reshape(len(joint), -1, joint.shape[-1]), axis=1)
        success = vectors[:, 0].mean()
        if xp is not np:
            return success * self._of_vectors(vectors, IMPURITY), success
        if not success > 0:  # there is no state, and the caller refuses that
            return success, success
        return success * self.checked(float(self._of_vectors(vectors, 0.0))), success

    def rows(self, task: Task, joint: np.ndarray, softness: float) -> np.ndarray:
        xp = engine.array_namespace(joint)
        probability = joint[:, :, 0].mean(axis=0)[:, None]
        return xp.concatenate([probability, probability, *joint], axis=1)

    def value(self, rows: np.ndarray, xp: ModuleType) -> np.ndarray:
        if rows.ndim > 1:  # one by one, as batched LAPACK calls can wait for each other for ever
            return np.nan_to_num([self._of_row(row) for row in rows], nan=-np.inf)
        return self._of_row(rows)

    def ranking(self, rows: np.ndarray) -> np.ndarray:
        return self.value(rows, np)

    @cached_property
    def _of_row(self) -> Callable[[np.ndarray], np.ndarray]:
        import jax

        return jax.jit(lambda row: self._of_vectors(row[2:].reshape(self.cases, -1), IMPURITY))

    def _of_vectors(self, vectors: np.ndarray, impurity: float) -> np.ndarray:
        import jax

        states = jax.numpy.asarray(engine.to_matrices(vectors / vectors[:, :1]))
        uneven = np.diag(np.arange(1, states.shape[-1] + 1))
        try:
            value = jax.numpy.asarray(
                self.function(*(1 - impurity) * states + impurity * uneven / uneven.sum())
            )
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "JAX must be able to differentiate the task's value: use jax.numpy in place of NumPy, "
                f"float() and `if`. {str(error).splitlines()[0]}"
            ) from error
        if value.shape != () or (not isinstance(value, jax.core.Tracer) and abs(value.imag) > 1e-9):
            raise InputError(f"The task's value must be one real number; it is {value}.")
        return value.real * 1.0  # type: ignore[return-value]
