"""One party's hardware. Nothing else reads the noise fields of a Party. docs/noise.md states the model.

A *place* is the number of a physical qubit: in the party's memory, or without one among its wires.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property, lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from penny_locc.network import Party, PauliErrors, Place
from penny_locc.pauli.numbering import LETTERS, anticommute

PAULI_PAIRS = ["".join(letters) for letters in itertools.product(LETTERS, repeat=2)]
MOVE_GATES = 2  # CNOTs that move a qubit to a place in |0⟩


class Decay(NamedTuple):
    """Rates per second, at which a held qubit's Bloch vector shrinks across and along Z."""

    transverse: float = 0.0
    longitudinal: float = 0.0
    relaxation: float = 0.0  # the part of the latter that also drifts towards |0⟩, and so is no Pauli noise

    @property
    def mean(self) -> float:
        return (2 * self.transverse + self.longitudinal) / 3


class QubitNoise(NamedTuple):
    """At one place. `misreadings` are the probabilities of reading 1 for 0, and 0 for 1."""

    decay: Decay
    misreadings: tuple[float, float]
    readout_time: float
    gate_error: float
    attempt_dephasing: float


@lru_cache(maxsize=4096)
def node_noise(party: Party) -> NodeNoise:
    return NodeNoise(party)


class NodeNoise:
    def __init__(self, party: Party) -> None:
        self._party, self.gate_time, self.swap_success = party, party.gate_time, party.swap_success
        self._qubits = [_qubit_noise(party, place) for place in party.qubits or [Place()]]
        self.coupling = None if party.coupling is None else tuple((a, b) for a, b, *_ in party.coupling)
        self._edge_errors = {frozenset((a, b)): error[0] for a, b, *error in party.coupling or () if error}
        marked = party.communication_places()
        self.communication = marked if marked is not None and len(marked) < len(self._qubits) else None

    # Exactly, for the compiler

    def qubit(self, place: int) -> QubitNoise:
        return self._qubits[place if self._party.qubits else 0]

    def gate_errors(self, first: int, second: int) -> tuple[float, ...] | None:
        """The probabilities of II, IX, …, ZZ after a gate on these places. None if it is perfect."""
        return _probabilities(self._edge_errors.get(frozenset((first, second)), self._party.gate_error))

    # As Pauli noise that is the same at every place, for the searches

    @cached_property
    def gate_survival(self) -> float:
        """The factor by which a CNOT, with a turn of one of its qubits, shrinks a Pauli expectation."""
        # Without a coupling map, one edge stands for all.
        errors = dict.fromkeys(map(frozenset, self.coupling or [()]), self._party.gate_error)
        errors |= self._edge_errors
        two_qubit = 1 - fmean(
            16 / 15 * sum(error.values()) if isinstance(error, Mapping) else error
            for error in errors.values()
        )
        return two_qubit * (1 - fmean(qubit.gate_error for qubit in self._qubits))

    @cached_property
    def gate_factors(self) -> np.ndarray:
        """The factor by which the errors of a typical two-qubit gate shrink each pair of Paulis."""
        port = (self.communication or (0,))[0]
        errors = self.gate_errors(*next((edge for edge in self.coupling or () if port in edge), (0, 1)))
        signs = np.array([[1 - 2 * anticommute(first, second) for second in range(4)] for first in range(4)])
        return np.ones((4, 4)) if errors is None else signs @ np.reshape(errors, (4, 4)) @ signs

    @property
    def has_biased_gates(self) -> bool:
        """Whether it matters which qubit controls a CNOT, and how its other axes lie."""
        return bool(np.ptp(self.gate_factors.ravel()[1:]) > 1e-12)

    @cached_property
    def readout_contrast(self) -> float:
        """1 − 2ε, for the probability ε that an outcome is misread."""
        return fmean(1 - sum(qubit.misreadings) for qubit in self._qubits)

    @cached_property
    def decay(self) -> Decay:
        """At the places where qubits wait."""
        waiting = [qubit.decay for k, qubit in enumerate(self._qubits) if k not in (self.communication or ())]
        return Decay(*map(fmean, zip(*waiting, strict=True)))

    @property
    def move_survival(self) -> float:
        """The same factor for the qubit that has to make way for the next link."""
        return self.gate_survival**MOVE_GATES if self.moves_every_qubit else 1.0

    @property
    def moves_every_qubit(self) -> bool:
        return self.communication is not None and len(self.communication) == 1

    @property
    def check_time(self) -> float:
        """The seconds that it takes to check one pair against another."""
        gates = 1 + MOVE_GATES * self.moves_every_qubit
        return gates * self.gate_time + fmean(qubit.readout_time for qubit in self._qubits)

    @cached_property
    def approximated(self) -> list[str]:
        """The fields for which that Pauli noise is only an estimate."""
        party, qubits = self._party, self._qubits
        has = {
            "gate_error": isinstance(party.gate_error, Mapping) or bool(self._edge_errors),
            "one_qubit_gate_error": any(qubit.gate_error for qubit in qubits),
            "readout_error": self.has_uneven_readout,
            "gate_time": self.gate_time > 0,
            "readout_time": any(qubit.readout_time for qubit in qubits),
            "attempt_dephasing": self.dephases_at_attempts,
            "swap_success": self.swap_success < 1,
            "qubits": len(set(qubits)) > 1 or self.communication is not None,
        }
        return [name for name, is_given in has.items() if is_given]

    # What kind of hardware it is

    @cached_property
    def has_free_unitaries(self) -> bool:
        """Whether any local unitary costs nothing, so that its gates need not be known."""
        return self.gate_survival == self.swap_success == 1 and self.coupling is None and not self.gate_time

    @cached_property
    def decays(self) -> bool:
        return any(any(qubit.decay) for qubit in self._qubits)

    @property
    def relaxes(self) -> bool:
        return any(qubit.decay.relaxation for qubit in self._qubits)

    @cached_property
    def dephases_at_attempts(self) -> bool:
        return any(qubit.attempt_dephasing for qubit in self._qubits)

    @property
    def has_uneven_readout(self) -> bool:
        return any(len(set(qubit.misreadings)) > 1 for qubit in self._qubits)

    @cached_property
    def takes_time(self) -> bool:
        return self.gate_time > 0 or any(qubit.readout_time for qubit in self._qubits)

    @property
    def is_perfect(self) -> bool:
        holds_well = not self.decays and not self.dephases_at_attempts
        return self.has_free_unitaries and self.readout_contrast == 1 and holds_well


def _qubit_noise(party: Party, place: Place) -> QubitNoise:
    def rate(name: str) -> float:
        return 1 / (getattr(place, name) or getattr(party, name) or float("inf"))

    def number(name: str) -> float:
        return getattr(party if getattr(place, name) is None else place, name)

    relaxation, depolarising = rate("t1"), rate("t_depolarizing")
    decay = Decay(max(rate("t2"), relaxation / 2) + depolarising, relaxation + depolarising, relaxation)
    misread = party.readout_error if place.readout_error is None else place.readout_error
    misreadings = misread if isinstance(misread, tuple) else (misread, misread)
    return QubitNoise(
        decay,
        misreadings,
        number("readout_time"),
        number("one_qubit_gate_error"),
        number("attempt_dephasing"),
    )


@lru_cache(maxsize=1024)
def _probabilities(error: float | PauliErrors) -> tuple[float, ...] | None:
    if isinstance(error, Mapping):
        errors = [error.get(letters, 0.0) for letters in PAULI_PAIRS[1:]]
        return (max(0.0, 1 - sum(errors)), *errors) if any(errors) else None
    return (1 - 15 * error / 16, *[error / 16] * 15) if error else None
