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


class GateError(qml.QubitChannel):
    """ρ → (1−p)ρ + p·I/4 on two qubits. `probabilities` are those of II, IX, …, ZZ."""

    def __init__(self, p: float, wires: Sequence[str]) -> None:
        self.probabilities = np.array([1 - 15 * p / 16] + [p / 16] * 15)
        pairs = itertools.product(PAULIS, PAULIS)
        kraus = [math.sqrt(c) * np.kron(*pair) for c, pair in zip(self.probabilities, pairs, strict=True)]
        super().__init__(kraus, wires)


def gate_error(strength: float, wires: Sequence[str], when: Value | None) -> Gate:
    return Gate(_moved(_gate_error(strength), wires), when)


def idling(decay: Decay, seconds: float, wire: str) -> Gate:
    return Gate(_moved(_idling(decay, seconds), [wire]))


def _moved(channel: qml.QubitChannel, wires: Sequence[str]) -> qml.QubitChannel:
    """A copy on these wires. Copying skips the checks that make a new channel slow to build."""
    return channel.map_wires(dict(zip(channel.wires, wires, strict=True)))


@lru_cache(maxsize=256)
def _gate_error(strength: float) -> GateError:
    return gate(GateError, strength, wires=["first", "second"]).op


@lru_cache(maxsize=1024)
def _idling(decay: Decay, seconds: float) -> qml.QubitChannel:
    survival, coherence = math.exp(-seconds * decay.relaxation), math.exp(-seconds * decay.transverse)
    dephased = math.sqrt(max(survival - coherence**2, 0.0))
    kraus = np.zeros((3, 2, 2), complex)
    kraus[0], kraus[1, 0, 1], kraus[2, 1, 1] = np.diag([1, coherence]), math.sqrt(1 - survival), dephased
    needed = [operator for operator in kraus if np.abs(operator).max() > NEGLIGIBLE_AMPLITUDE]
    return gate(qml.QubitChannel, needed, wires="qubit").op
