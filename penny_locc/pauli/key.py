"""Secret key and ebits from the Bell weights of pairs, in the limit of many runs. Differentiable in JAX.

Exported scripts hold the source of the formulas, so those use nothing from here but `entropy`.
"""

from functools import cache, reduce
from types import ModuleType

import numpy as np

from penny_locc.pauli.numbering import X, Z

LEAST_FRACTION = 1e-7  # less key than this counts as none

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


def entropy(probabilities: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """In bits, along the last axis."""
    positive = xp.maximum(probabilities, 1e-300)
    return -(positive * xp.log2(positive)).sum(axis=-1)


def key_fraction(objective: str, weights: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """Key bits or ebits for each accepted run, from Bell weights that add up to 1. It may be below 0.

    BB84 gives 1 − h(eₓ) − h(e_z) for each pair on its own. The others give k − H(Bell weights) for k pairs.
    """
    pairs = weights.shape[-1].bit_length() // 2
    if objective != "bb84":
        return pairs - entropy(weights, xp)
    flipped = np.arange(4**pairs)[:, None] >> np.arange(2 * pairs) & 1
    errors = xp.reshape(weights @ flipped, (*weights.shape[:-1], pairs, 2))
    return xp.maximum(1 - entropy(errors, xp) - entropy(1 - errors, xp), 0.0).sum(axis=-1)


def conference_paulis(parties: int) -> list[int]:
    """X on every qubit, and then Z on each two, as positions in the statistics. ZZ on one qubit is I."""
    places = [4**k for k in range(parties)]
    return [X * sum(places), *(Z * a ^ Z * b for a in places for b in places)]


def conference_fraction(xx: np.ndarray, zz: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """1 − h(e_X) − maxᵢ h(e_Z between the reference and party i), for the best reference. It may be below 0.

    From ⟨X…X⟩, and the matrix of ⟨ZᵢZⱼ⟩ on the last two axes.
    """
    phase, bits = (entropy(xp.stack([1 + mean, 1 - mean], axis=-1) / 2, xp) for mean in (xx, zz))
    return 1 - phase - bits.max(axis=-1).min(axis=-1)
