"""Train isometries without constraints: each is the orthonormal factor of a free matrix.

NumPy does this part. Batched LAPACK calls in compiled JAX code can wait for each other for ever.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import TypeVar

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from penny_locc.bounds.programs.values import adjoint
from penny_locc.learn.budget import check_time

T = TypeVar("T")
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]  # with its gradient


def lbfgs(loss: Loss, start: np.ndarray, steps: int, tolerance: float, **options: float) -> OptimizeResult:
    options |= {"maxiter": steps, "ftol": tolerance}
    return minimize(
        loss, start, callback=lambda _: check_time(), jac=True, method="L-BFGS-B", options=options
    )


def reshaped(flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """One array of each shape, in turn. In NumPy they are views."""
    starts = accumulate(map(math.prod, shapes), initial=0)
    return [flat[k : k + math.prod(shape)].reshape(shape) for k, shape in zip(starts, shapes, strict=False)]


def orthonormal(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and R⁻¹, where the matrix is VR with R upper triangular."""
    inverse = adjoint(np.linalg.inv(np.linalg.cholesky(adjoint(matrices) @ matrices)))
    return matrices @ inverse, inverse


def through_isometries(
    function: Callable[[list[np.ndarray]], tuple[T, Sequence[np.ndarray]]], stacks: Sequence[np.ndarray]
) -> tuple[T, list[np.ndarray]]:
    """`function` gives a result and its gradient by each isometry. This gives that by the free matrices."""
    factors = [orthonormal(matrices) for matrices in stacks]
    result, slopes = function([isometry for isometry, _ in factors])
    gradients = []
    for slope, (isometry, inverse) in zip(slopes, factors, strict=True):
        size = inverse.shape[-1]
        upper = (adjoint(isometry) @ slope) * (np.tri(size).T - np.eye(size) / 2)
        gradients.append((slope - isometry @ (upper + adjoint(upper))) @ adjoint(inverse))
    return result, gradients
