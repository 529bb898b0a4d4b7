"""The noise of the parties that take part in a protocol or a search, and of their messages."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from penny_locc.network import SIGNAL_SPEED, Network
from penny_locc.noise.node import NodeNoise, node_noise


class NoiseModel:
    """Questions about the whole, such as `is_perfect`, concern `parties` alone; by default all."""

    def __init__(self, network: Network, parties: Iterable[str] | None = None) -> None:
        self.network, self.message_error = network, network.classical_error
        names = network.parties if parties is None else parties
        self.nodes = {name: node_noise(network.party(name)) for name in names}

    def __getitem__(self, party: str) -> NodeNoise:
        return self.nodes[party]

    @property
    def has_free_unitaries(self) -> bool:
        return all(node.has_free_unitaries for node in self.nodes.values())

    @property
    def has_gate_errors(self) -> bool:
        return any(node.gate_survival < 1 for node in self.nodes.values())

    @property
    def has_failing_swaps(self) -> bool:
        return any(node.swap_success < 1 for node in self.nodes.values())

    @property
    def is_coupled(self) -> bool:
        return any(node.coupling is not None for node in self.nodes.values())

    @property
    def decays(self) -> bool:
        return any(node.decays for node in self.nodes.values())

    @property
    def dephases_at_attempts(self) -> bool:
        return any(node.dephases_at_attempts for node in self.nodes.values())

    @property
    def waiting_costs(self) -> bool:
        """Whether a qubit that waits gets worse: by decay, or by the attempts on other links."""
        return self.decays or self.dephases_at_attempts

    @property
    def relaxes(self) -> bool:
        return any(node.relaxes for node in self.nodes.values())

    @property
    def is_perfect(self) -> bool:
        return not self.message_error and all(node.is_perfect for node in self.nodes.values())

    @property
    def approximated(self) -> list[str]:
        """The fields that the searches' Pauli noise only estimates."""
        return sorted({name for node in self.nodes.values() for name in node.approximated})

    def record_contrast(self, party: str, judge: str) -> float:
        """1 − 2ε, where ε is the probability that an outcome at `party` is wrong when the judge reads it."""
        return self[party].readout_contrast * (1 if party == judge else 1 - 2 * self.message_error)

    def delay(self, party: str, judge: str) -> float:
        """The seconds that a bit takes to reach the judge."""
        return self.network.distance(judge, party) / SIGNAL_SPEED

    def swap_factors(self, relay: str, judge: str) -> np.ndarray:
        """By how much a swap at this relay shrinks a pair's correlations."""
        kept, contrast = self[relay].gate_survival, self.record_contrast(relay, judge)
        return np.array([1.0, kept * contrast, kept * contrast, kept * contrast**2])

    def pair_decay(self, ends: Iterable[str]) -> np.ndarray:
        """The rates at which the correlations of a pair that these hold shrink, without the drift of T1."""
        decays = [self[end].decay for end in ends]
        return np.sum(
            [(0, decay.transverse, decay.longitudinal, decay.transverse) for decay in decays], axis=0
        )
