"""Compile a loss once, and minimise it with L-BFGS."""

from __future__ import annotations

import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from penny_locc.engine import array_namespace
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
    best: list[Any] = [np.inf, start, None]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        found = evaluate(point)
        if not np.isfinite(found[: 1 + len(point)].sum()):
            return 1e30, np.zeros(len(point))
        if found[0] < best[0]:
            best[:] = found[0], point.copy(), found
            if watch is not None:
                watch(found[1 + len(point) :])
        return found[0], found[1 : 1 + len(point)]

    options = {
        "maxiter": iterations,
        "maxfun": 2 * iterations,
        "ftol": tolerance,
        "gtol": 1e-10,
        "maxcor": 20,
    }
    minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return best[1], evaluate(start) if best[2] is None else best[2]


class Isometries:
    """Stacks of matrices with orthonormal rows, as one unconstrained real vector.

    Stacks of one shape are orthonormalised together, so a long chain costs few calls.
    """

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.shapes = list(shapes)
        self._groups: dict[tuple[int, int], list[int]] = {}
        for number, shape in enumerate(shapes):
            self._groups.setdefault(shape[1:], []).append(number)
        self._counts = {key: sum(shapes[k][0] for k in group) for key, group in self._groups.items()}
        self.size = 2 * sum(int(np.prod(shape)) for shape in shapes)

    def pack(self, stacks: Sequence[np.ndarray]) -> np.ndarray:
        return _as_real([stacks[k] for group in self._groups.values() for k in group])

    def split(self, vector: Array) -> list[Array]:
        """The stacks, as the vector holds them."""
        xp = array_namespace(vector)
        flat = vector[: self.size // 2] + 1j * vector[self.size // 2 :]
        order = [k for group in self._groups.values() for k in group]
        parts = dict(
            zip(
                order, xp.split(flat, np.cumsum([math.prod(self.shapes[k]) for k in order])[:-1]), strict=True
            )
        )
        return [parts[k].reshape(shape) for k, shape in enumerate(self.shapes)]

    def unpack(self, vector: np.ndarray) -> list[np.ndarray]:
        """The stacks, with their rows made orthonormal."""
        return [
            np.asarray(stack) for stack in self.split(_as_real([rows for _, rows in self._factored(vector)]))
        ]

    def through_rows(self, evaluate: Evaluate) -> Evaluate:
        """From a loss of orthonormal rows to one of any vector.

        NumPy does this part. Batched LAPACK calls in compiled JAX code can wait for each other for ever.
        """

        def extended(vector: np.ndarray, mask: np.ndarray, weights: np.ndarray) -> np.ndarray:
            factored = self._factored(vector)
            found = evaluate(_as_real([rows for _, rows in factored]), mask, weights).copy()
            slopes = []
            for (factor, rows), slope in zip(factored, self._grouped(found[1 : 1 + self.size]), strict=True):
                overlaps = slope @ _adjoint(rows)
                lower = np.tril(overlaps, -1)
                mixing = lower + _adjoint(lower) + overlaps.real * np.eye(rows.shape[1])
                slopes.append(np.linalg.solve(factor, slope - mixing @ rows))
            found[1 : 1 + self.size] = _as_real(slopes)
            return found

        return extended

    def _grouped(self, vector: np.ndarray) -> Iterator[np.ndarray]:
        flat, start = vector[: self.size // 2] + 1j * vector[self.size // 2 :], 0
        for (rows, columns), count in self._counts.items():
            yield flat[start : start + count * rows * columns].reshape(count, rows, columns)
            start += count * rows * columns

    def _factored(self, vector: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Gram–Schmidt: each group as R†·Q, with R triangular. Its diagonal is positive, so Q is smooth."""
        found = []
        for matrices in self._grouped(vector):
            columns, factor = np.linalg.qr(_adjoint(matrices))
            signs = np.where(np.diagonal(factor, axis1=1, axis2=2).real < 0, -1, 1)[:, :, None]
            found.append((signs * factor, signs * _adjoint(columns)))
        return found

    def random(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Haar-random."""
        return self.unpack(rng.normal(size=self.size))


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)


def _as_real(groups: Sequence[np.ndarray]) -> np.ndarray:
    flat = np.concatenate([group.ravel() for group in groups])
    return np.concatenate([flat.real, flat.imag])
