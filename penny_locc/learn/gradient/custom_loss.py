"""Train a user's quantum function against the user's own loss."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from penny_locc.errors import InputError
from penny_locc.learn.gradient.optimiser import compiled, descend

ITERATIONS = 1000
TOLERANCE = 1e-14


@dataclass(frozen=True)
class Fit:
    parameters: np.ndarray
    loss: float
    curve: list[float]


def fit(
    loss: Callable[[jax.Array], jax.Array], starts: Sequence[np.ndarray], progress: Callable[[str], None]
) -> Fit:
    """The least loss that L-BFGS reaches from any of the starts."""
    shape = starts[0].shape

    def real_number(vector: jax.Array) -> jax.Array:
        number = jnp.asarray(loss(vector.reshape(shape)))
        if number.shape != () or not jnp.issubdtype(number.dtype, jnp.floating):
            raise InputError(
                f"The loss must be one real number; it has shape {number.shape} and type {number.dtype}."
            )
        return number

    def everything(vector: jax.Array) -> jax.Array:
        value, gradient = jax.value_and_grad(real_number)(vector)
        return jnp.concatenate([value[None], gradient, value[None]])

    try:
        evaluate = compiled(everything, starts[0].ravel())
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "The protocol and the loss must be differentiable by JAX: use jax.numpy or qml.math in place of "
            f"NumPy, float() and `if`. {str(error).splitlines()[0]}"
        ) from error
    fits = []
    for number, start in enumerate(starts, 1):
        losses: list[np.ndarray] = []
        vector, last = descend(evaluate, start.ravel(), ITERATIONS, TOLERANCE, losses.append)
        if losses:
            fits.append(Fit(vector.reshape(shape), float(last[0]), np.ravel(losses).tolist()))
            progress(f"{number} starts, least loss {min(end.loss for end in fits):.6f}")
    if not fits:
        raise InputError(
            "The loss or its gradient is NaN or infinite at every start. Check its roots and logarithms, "
            "and that the protocol can succeed."
        )
    return min(fits, key=lambda end: end.loss)
