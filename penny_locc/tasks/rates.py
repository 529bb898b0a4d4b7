"""Secret key and ebits from pairs, in the limit of many runs. Differentiable in JAX."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable
from types import ModuleType

import numpy as np

from penny_locc.network import Link
from penny_locc.pauli.key import LEAST_FRACTION, key_fraction

RATES = {
    "bb84": "BB84 key per attempt",
    "six_state": "six-state key per attempt",
    "yield": "ebits per attempt",
}
MAX_RATE_OUTPUTS = 4


def attempts(links: Iterable[Link]) -> float:
    """Σ 1/herald_probability over the links of the two parties for whom that is largest."""
    spent: dict[tuple[str, str], float] = defaultdict(float)
    for link in links:
        for ends in itertools.combinations(sorted(link.parties), 2):
            spent[ends] += 1 / link.herald_probability
    return max(spent.values(), default=1.0)


def standing(objective: str, weights: np.ndarray, fidelity: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """What training raises: key for each run, from Bell weights jointly with success. With none, F − 1.

    The fraction itself would not do below 0, since a product state brings it to 0.
    """
    success = weights.sum(axis=-1)
    per_run = key_fraction(objective, weights / success[..., None], xp)
    return xp.where(per_run > LEAST_FRACTION, success * per_run, xp.minimum(fidelity - 1, 0.0))
