"""What a party's hardware does to a state's correlations. Searches and routes estimate with this."""

from __future__ import annotations

import math

import numpy as np

from penny_locc.network import SIGNAL_SPEED, Network, Party


def decay_rates(party: Party) -> np.ndarray:
    """Per second, of a qubit's I, X, Z and Y. The drift towards |0⟩ that comes with T1 is left out."""
    relaxation = 1 / party.t1 if party.t1 else 0.0
    dephasing = 1 / party.t2 if party.t2 else relaxation / 2
    return np.array([0.0, dephasing, relaxation, dephasing])


def record_contrast(network: Network, party: str, judge: str) -> float:
    """1 − 2ε, where ε is the probability that an outcome at `party` is wrong when the judge reads it."""
    contrast = 1 - 2 * network.party(party).readout_error
    return contrast if party == judge else contrast * (1 - 2 * network.classical_error)


def delay(network: Network, party: str, judge: str) -> float:
    """The seconds that a bit takes to reach the judge."""
    return network.distance(judge, party) / SIGNAL_SPEED


def swap_factors(network: Network, relay: str, judge: str) -> np.ndarray:
    """By how much a swap at this relay shrinks 1, XX, ZZ and YY."""
    kept, contrast = 1 - network.party(relay).gate_error, record_contrast(network, relay, judge)
    return np.array([1.0, kept * contrast, kept * contrast, kept * contrast**2])


def loss(factor: float) -> float:
    """−log of a factor, so that losses add up along a route."""
    return -math.log(min(1.0, max(factor, 1e-6)))
