"""Compile a loss once, and minimise it with L-BFGS."""

from __future__ import annotations

import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from penny_locc.learn.isometries import lbfgs, reshaped, through_isometries
from penny_locc.protocol.arrays import Array

Evaluate = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of a vector, a mask and loss weights
Shape = tuple[int, int, int]
KEPT_EXECUTABLES = 128
# The older code generator compiles many small operations in half the time, and runs them as fast.
COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_executables: OrderedDict[bytes, Any] = OrderedDict()


def compiled(function: Callable[..., Array], *example: object) -> Callable[..., np.ndarray]:
    """`jax.jit` for a function that returns one array, with the arrays it closes over made arguments.

    Points of a sweep differ only in those arrays, so they share one executable.
    """
    traced = jax.make_jaxpr(function)(*example)

    def run(constants: list[jax.Array], *arguments: object) -> jax.Array:
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves(arguments))[0]

    constants = [jnp.asarray(constant) for constant in traced.consts]
    # Unused arguments must stay: two losses that drop different ones would lower to the same text.
    lowered = jax.jit(run, keep_unused=True).lower(constants, *example)
    key = hashlib.sha256(lowered.as_text().encode()).digest()
    if key not in _executables:
        _executables[key] = lowered.compile(COMPILER_OPTIONS)
        if len(_executables) > KEPT_EXECUTABLES:
            _executables.popitem(last=False)
    _executables.move_to_end(key)
    executable = _executables[key]
    return lambda *arguments: np.asarray(executable(constants, *arguments))


def descend(
    evaluate: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    iterations: int,
    tolerance: float,
    watch: Callable[[np.ndarray], None] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """`evaluate` gives the loss, its gradient and extras in one array. Returns the best point and that."""
    least, best_point, best_output = np.inf, start, None

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal least, best_point, best_output
        output = evaluate(point)
        if not np.isfinite(output[: 1 + len(point)].sum()):
            return 1e30, np.zeros(len(point))
        if output[0] < least:
            least, best_point, best_output = output[0], point.copy(), output
            if watch is not None:
                watch(output[1 + len(point) :])
        return output[0], output[1 : 1 + len(point)]

    with suppress(np.linalg.LinAlgError):  # a step to a singular matrix ends the descent at the best so far
        lbfgs(loss, start, iterations, tolerance, maxfun=2 * iterations, gtol=1e-10, maxcor=20)
    return best_point, evaluate(start) if best_output is None else best_output


class Isometries:
    """Stacks of matrices with orthonormal rows, as one unconstrained real vector.

    Stacks of one shape are orthonormalised together, so a long chain costs few calls.
    """

    def __init__(self, shapes: Sequence[Shape]) -> None:
        groups: dict[tuple[int, int], list[int]] = {}
        for number, shape in enumerate(shapes):
            groups.setdefault(shape[1:], []).append(number)
        self.shapes, self.size = list(shapes), 2 * sum(map(math.prod, shapes))
        self._order = [k for group in groups.values() for k in group]
        self._group_shapes = [(sum(shapes[k][0] for k in group), *key) for key, group in groups.items()]

    def pack(self, stacks: Sequence[np.ndarray]) -> np.ndarray:
        flat = np.concatenate([stacks[k] for k in self._order], axis=None)
        return np.concatenate([flat.real, flat.imag])

    def split(self, vector: Array) -> list[Array]:
        """The stacks, as the vector holds them."""
        stacks = reshaped(_as_complex(vector), [self.shapes[k] for k in self._order])
        return [stacks[place] for place in np.argsort(self._order)]

    def unpack(self, vector: np.ndarray) -> list[np.ndarray]:
        """The stacks, with their rows made orthonormal. Householder's QR is exact however skew they are."""
        isometries = []
        for matrices in self._columns(vector):
            columns, factor = np.linalg.qr(matrices)
            isometries.append(columns * np.where(factor.diagonal(0, 1, 2).real < 0, -1, 1)[:, None])
        return [np.asarray(stack) for stack in self.split(_from_columns(isometries))]

    def random(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Haar-random."""
        return self.unpack(rng.normal(size=self.size))

    def through_rows(self, evaluate: Evaluate) -> Evaluate:
        """From a loss of orthonormal rows to one of any vector."""

        def extended(vector: np.ndarray, mask: np.ndarray, weights: np.ndarray) -> np.ndarray:
            def with_slopes(isometries: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
                output = evaluate(_from_columns(isometries), mask, weights)
                return output, self._columns(output[1 : 1 + self.size])

            output, gradients = through_isometries(with_slopes, self._columns(vector))
            return np.concatenate([output[:1], _from_columns(gradients), output[1 + self.size :]])

        return extended

    def _columns(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each group of one shape, with its rows as columns."""
        return [group.swapaxes(1, 2) for group in reshaped(_as_complex(vector), self._group_shapes)]


def _from_columns(groups: Sequence[np.ndarray]) -> np.ndarray:
    flat = np.concatenate([group.swapaxes(1, 2).ravel() for group in groups])
    return np.concatenate([flat.real, flat.imag])


def _as_complex(vector: Array) -> np.ndarray:
    half = len(vector) // 2
    return cast(np.ndarray, vector[:half] + 1j * vector[half:])
