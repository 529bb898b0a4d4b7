"""A weighted sum over binary variables that obey linear equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from penny_locc.engine.frame.binary import affine_hull, span

# A parity of variables: bit k says whether variable k is in it. Variable 0 is the constant 1.
Form = int
ONE: Form = 1
MAX_CACHED_ENTRIES = 256


@dataclass(frozen=True)
class JointWeight:
    """The joint weight of consecutive variables. `first` is the least significant bit of the position."""

    first: int
    weights: np.ndarray

    @property
    def variables(self) -> range:
        return range(self.first, self.first + len(self.weights).bit_length() - 1)


class LinearSystem:
    """scale · Σ Π factors, over the solutions of `equations`, and averaged over the `fair` variables.

    Each variable is fair or belongs to exactly one factor. Each equation is a form that must be 0.
    """

    def __init__(self) -> None:
        self.scale = 1.0
        self.variables = 1
        self.fair: Form = 0
        self.factors: list[JointWeight] = []
        self.equations: list[Form] = []

    def fair_bit(self) -> Form:
        form = 1 << self.variables
        self.variables += 1
        self.fair |= form
        return form

    def weighted_bits(self, weights: np.ndarray) -> list[Form]:
        """New bits with this joint weight, the most significant first."""
        reduce = _reduced if len(weights) <= MAX_CACHED_ENTRIES else _reduced.__wrapped__
        kept, is_flat, bits = reduce(np.asarray(weights, float).tobytes())
        factor = JointWeight(self.variables, kept)
        self.variables += len(factor.variables)
        if is_flat:
            self.fair |= (len(kept) - 1) << factor.first
            self.scale *= kept[0] * len(kept)
        else:
            self.factors.append(factor)
        return [terms << factor.first | constant for terms, constant in bits]

    def weigh(self, forms: Sequence[Form], weights: np.ndarray) -> list[Form]:
        """Multiply by a table whose leading bits are the forms. Returns new bits for the rest of it."""
        bits = self.weighted_bits(weights)
        self.equations += [form ^ bit for form, bit in zip(forms, bits, strict=False)]
        return bits[len(forms) :]


@lru_cache(maxsize=1024)
def _reduced(content: bytes) -> tuple[np.ndarray, bool, list[tuple[int, int]]]:
    """The weights on the affine hull of their support, and each bit as a parity of its coordinates."""
    weights = np.frombuffer(content)
    support = np.flatnonzero(weights)
    offset, basis = affine_hull(support) if len(support) else (0, [])
    kept = weights[span(basis) ^ offset]
    bits = [
        (sum((vector >> position & 1) << k for k, vector in enumerate(basis)), offset >> position & 1)
        for position in reversed(range(len(weights).bit_length() - 1))
    ]
    return kept, bool((kept == kept[0]).all()), bits
