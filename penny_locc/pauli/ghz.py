"""The stabilisers of GHZ states, where Φ+ counts as the GHZ state of two.

Bit 0 of a stabiliser's number says whether it has X on every qubit; bit k, whether it has Z on qubit k (and
on qubit 0, if that makes their count even). A state's *correlations* are its expectations of them in that
order: for a pair 1, ⟨XX⟩, ⟨ZZ⟩ and −⟨YY⟩. Their mean is the fidelity.
"""

from functools import cache

import numpy as np

from penny_locc.pauli.numbering import X, Y, Z

# The Pauli that each stabiliser of a pair has on both qubits; and so also the stabiliser of each Pauli.
PAIR_PAULIS = (0, X, Z, Y)


@cache
def ghz_stabilisers(parties: int) -> np.ndarray:
    """The Pauli on each qubit, for each stabiliser in order."""
    numbers = np.arange(2**parties)
    z = numbers[:, None] >> np.arange(parties) & 1
    z[:, 0] = z[:, 1:].sum(axis=1) % 2
    return X * (numbers[:, None] & 1) ^ Z * z


def pair_errors(correlations: np.ndarray) -> np.ndarray:
    """The Bell weights of a pair's X, Z and Y errors: each keeps one correlation, and negates the others."""
    return (1 + 2 * correlations[1:] - correlations[1:].sum()) / 4


def has_z(paulis: np.ndarray) -> np.ndarray:
    """1 for Z and Y, and 0 for I and X."""
    return np.isin(paulis, (Y, Z)).astype(int)
