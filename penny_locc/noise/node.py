"""One party's hardware. Nothing else reads the noise fields of a Party. docs/noise.md states the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from penny_locc.network import Party


class Decay(NamedTuple):
    """Rates per second, at which a held qubit's Bloch vector shrinks across and along Z."""

    transverse: float = 0.0
    longitudinal: float = 0.0
    relaxation: float = 0.0  # the part of the latter that also drifts towards |0⟩, and so is no Pauli noise

    @property
    def mean(self) -> float:
        return (2 * self.transverse + self.longitudinal) / 3


@dataclass(frozen=True)
class NodeNoise:
    party: Party

    @property
    def gate_error(self) -> float:
        return self.party.gate_error

    @property
    def readout_error(self) -> float:
        return self.party.readout_error

    @property
    def coupling(self) -> tuple[tuple[int, int], ...] | None:
        return self.party.coupling

    @property
    def decay(self) -> Decay:
        relaxation = 1 / self.party.t1 if self.party.t1 else 0.0
        return Decay(1 / self.party.t2 if self.party.t2 else relaxation / 2, relaxation, relaxation)

    @property
    def gate_survival(self) -> float:
        """The factor by which a two-qubit gate shrinks a Pauli expectation on its qubits."""
        return 1 - self.gate_error

    @property
    def readout_contrast(self) -> float:
        """1 − 2ε, for the probability ε that an outcome is misread."""
        return 1 - 2 * self.readout_error

    @property
    def has_free_unitaries(self) -> bool:
        """Whether any local unitary costs nothing, so that its gates need not be known."""
        return self.gate_survival == 1 and self.coupling is None

    @property
    def is_perfect(self) -> bool:
        return self.has_free_unitaries and self.readout_contrast == 1 and not any(self.decay)
