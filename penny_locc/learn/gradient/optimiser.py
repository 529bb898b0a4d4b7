"""Compile a loss once, and minimise it with L-BFGS."""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

Shape = tuple[int, int, int]
KEPT_EXECUTABLES = 128
# The older code generator compiles many small operations in half the time, and runs them as fast.
COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_executables: OrderedDict[bytes, Any] = OrderedDict()


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., np.ndarray]:
    """`jax.jit` for a function that returns one array, with the arrays it closes over made arguments.

    Points of a sweep differ only in those arrays, so they share one executable.
    """
    traced = jax.make_jaxpr(function)(*example)

    def run(constants: list[Any], *arguments: Any) -> Any:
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
        self.size = 2 * sum(int(np.prod(shape)) for shape in shapes)

    def pack(self, stacks: Sequence[np.ndarray]) -> np.ndarray:
        flat = np.concatenate([stacks[k].ravel() for group in self._groups.values() for k in group])
        return np.concatenate([flat.real, flat.imag])

    def unpack(self, vector: Any) -> list[Any]:
        xp: Any = np if isinstance(vector, np.ndarray) else jnp
        flat = vector[: self.size // 2] + 1j * vector[self.size // 2 :]
        stacks: dict[int, Any] = {}
        for (rows, columns), group in self._groups.items():
            ends = np.cumsum([self.shapes[k][0] for k in group])
            block, flat = xp.split(flat, [ends[-1] * rows * columns])
            together = orthonormal(block.reshape(-1, rows, columns))
            stacks.update(zip(group, xp.split(together, ends[:-1]), strict=True))
        return [stacks[k] for k in range(len(self.shapes))]

    def random(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Haar-random."""
        return self.unpack(rng.normal(size=self.size))


def orthonormal(matrices: Any) -> Any:
    """Gram–Schmidt on the rows. Unlike LAPACK's QR it is smooth: no row ever changes sign."""
    if isinstance(matrices, np.ndarray):
        q, r = np.linalg.qr(matrices.conj().swapaxes(1, 2))
        signs = np.sign(np.diagonal(r, axis1=1, axis2=2).real)
        return (q * signs[:, None, :]).conj().swapaxes(1, 2)
    factor = jnp.linalg.cholesky(matrices @ matrices.conj().swapaxes(1, 2), symmetrize_input=False)
    return jax.scipy.linalg.solve_triangular(factor, matrices, lower=True)
