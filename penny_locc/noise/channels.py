"""The noise model's channels, as steps of a circuit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pennylane as qml

from penny_locc.noise.node import Decay
from penny_locc.pauli.numbering import PAULIS
from penny_locc.protocol.steps import Gate, gate
from penny_locc.protocol.values import Value

NEGLIGIBLE_AMPLITUDE = 1e-12
ROUNDING = 4e-16


class GateError(qml.QubitChannel):
    """Pauli errors on two qubits. `probabilities` are those of II, IX, …, ZZ."""

    def __init__(self, probabilities: Sequence[float], wires: Sequence[str]) -> None:
        self.probabilities = np.array(probabilities)
        pairs = itertools.product(PAULIS, PAULIS)
        kraus = [math.sqrt(c) * np.kron(*pair) for c, pair in zip(self.probabilities, pairs, strict=True)]
        super().__init__(kraus, wires)


def gate_error(probabilities: tuple[float, ...], wires: Sequence[str], when: Value | None) -> Gate:
    return Gate(_moved(_gate_error(probabilities), wires), when)


def idling(decay: Decay, seconds: float, wire: str, coherence: float = 1.0) -> Gate:
    """`coherence` is a further factor on it."""
    kept = math.exp(-seconds * decay.longitudinal)
    drift = (1 - kept) * (decay.relaxation / decay.longitudinal) if decay.longitudinal else 0.0
    up, down = (1 - kept - drift) / 2, (1 - kept + drift) / 2
    return Gate(_moved(_flipping(up, down, coherence * math.exp(-seconds * decay.transverse)), [wire]))


def depolarising(strength: float, wire: str, when: Value | None) -> Gate:
    return Gate(_moved(_flipping(strength / 2, strength / 2, 1 - strength), [wire]), when)


def misreading(up: float, down: float, wire: str) -> Gate:
    """Just before a measurement, which then reads 1 for 0 with the probability `up`."""
    return Gate(_moved(_flipping(up, down, math.sqrt((1 - up) * (1 - down))), [wire]))


def _moved(channel: qml.QubitChannel, wires: Sequence[str]) -> qml.QubitChannel:
    """A copy on these wires. Copying skips the checks that make a new channel slow to build."""
    return channel.map_wires(dict(zip(channel.wires, wires, strict=True)))


@lru_cache(maxsize=256)
def _gate_error(probabilities: tuple[float, ...]) -> GateError:
    return gate(GateError, probabilities, wires=["first", "second"]).op


@lru_cache(maxsize=1024)
def _flipping(up: float, down: float, coherence: float) -> qml.QubitChannel:
    """|0⟩ becomes |1⟩ with the probability `up`, |1⟩ becomes |0⟩ with `down`, and coherence shrinks."""
    stays = math.sqrt(1 - up)
    coherent = coherence / stays if stays else 0.0
    kraus = np.zeros((4, 2, 2), complex)
    kraus[0] = np.diag([stays, coherent])
    kraus[1, 0, 1] = math.sqrt(down)
    kraus[3, 1, 0] = math.sqrt(max(up, 0.0))
    dephased = 1 - down - coherent**2
    kraus[2, 1, 1] = math.sqrt(dephased) if dephased > ROUNDING else 0.0
    needed = [operator for operator in kraus if np.abs(operator).max() > NEGLIGIBLE_AMPLITUDE]
    return gate(qml.QubitChannel, needed, wires="qubit").op
