"""The arrays that a protocol's parameters come in: NumPy's, JAX's, or autograd's while it differentiates."""

from __future__ import annotations

from typing import TypeAlias

import jax
import numpy as np
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import Box

Array: TypeAlias = np.ndarray | jax.Array | ArrayBox


def is_traced(array: object) -> bool:
    """Whether JAX or autograd is differentiating or compiling through this array."""
    return isinstance(array, jax.core.Tracer | Box)
