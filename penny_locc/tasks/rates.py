"""Secret key and ebits from pairs, in the limit of many runs. Differentiable in JAX."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, reduce
from types import ModuleType

import numpy as np

from penny_locc.network import Link

RATES = {
    "bb84": "BB84 key per attempt",
    "six_state": "six-state key per attempt",
    "yield": "ebits per attempt",
}
MAX_RATE_OUTPUTS = 4
LEAST_FRACTION = 1e-7

# Rows: no error, a phase flip, a bit flip, both. Columns: II, XX, YY, ZZ.
_BELL_SIGNS = np.array([[1, 1, -1, 1], [1, -1, 1, 1], [1, 1, 1, -1], [1, -1, -1, -1]]) / 4


def correlated_paulis(pairs: int) -> np.ndarray:
    """The Pauli strings that are the same at both ends, as positions in the outputs' statistics."""
    return np.arange(4**pairs) * (4**pairs + 1)


@cache
def _to_weights(pairs: int) -> np.ndarray:
    return reduce(np.kron, [_BELL_SIGNS] * pairs).T


def bell_weights(statistics: np.ndarray) -> np.ndarray:
    """The probability of each string of Bell states, from Pauli statistics along the last axis."""
    pairs = statistics.shape[-1].bit_length() // 4
    return statistics[..., correlated_paulis(pairs)] @ _to_weights(pairs)


def fraction(objective: str, weights: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """Key bits or ebits for each accepted run, from Bell weights that add up to 1. It may be below 0.

    BB84 gives 1 − h(eₓ) − h(e_z) for each pair on its own. The others give k − H(Bell weights) for k pairs.
    """
    pairs = weights.shape[-1].bit_length() // 2

    def entropy(probabilities: np.ndarray) -> np.ndarray:
        positive = xp.maximum(probabilities, 1e-300)
        return -(positive * xp.log2(positive)).sum(axis=-1)

    if objective != "bb84":
        return pairs - entropy(weights)
    flipped = np.arange(4**pairs)[:, None] >> np.arange(2 * pairs) & 1
    errors = xp.reshape(weights @ flipped, (*weights.shape[:-1], pairs, 2))
    return xp.maximum(1 - entropy(errors) - entropy(1 - errors), 0.0).sum(axis=-1)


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
    per_run = fraction(objective, weights / success[..., None], xp)
    return xp.where(per_run > LEAST_FRACTION, success * per_run, xp.minimum(fidelity - 1, 0.0))
