"""Two-to-one steps as real tensors. A pair is its 4 × 4 Pauli expectations, jointly with success.

A one-qubit gate is then a rotation of one axis, a CNOT a signed permutation, and an outcome a slice.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np

from penny_locc import engine
from penny_locc.noise import Decay, NoiseModel
from penny_locc.pauli.numbering import PAULIS, Z

MAX_CNOTS = 2  # of one party in one step; LOCCNet's circuit for S states has as many
AGREEMENTS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]], float)  # outcomes to accept


class Side(NamedTuple):
    """One party's hardware."""

    cnot: np.ndarray  # with its errors, on 16 Pauli strings
    turn: np.ndarray  # what a one-qubit gate leaves of each Pauli
    reading: np.ndarray  # for each outcome as the judge has it, its weights on the measured qubit's Paulis
    move: np.ndarray  # what making way for the next link leaves of each Pauli
    decay: Decay


@dataclass(frozen=True, eq=False)
class Step:
    """Each party turns both qubits and applies a CNOT, `cnots` times; turns them again; and reads the second.

    `turns` are unitaries with the axes party, layer and qubit. `accepted` is 1 for each pair of outcomes.
    The kept qubit controls the CNOTs, unless the step `is_reversed`.
    """

    turns: np.ndarray
    cnots: tuple[int, int]
    accepted: np.ndarray
    is_reversed: bool = False

    @property
    def layers(self) -> np.ndarray:
        """For each party, 1 for each CNOT that it applies, or −1 if that is reversed."""
        return (np.arange(MAX_CNOTS) < np.array(self.cnots)[:, None]) * (-1.0 if self.is_reversed else 1.0)


def sides_of(noise: NoiseModel, ends: Sequence[str], judge: str) -> list[Side]:
    sides = []
    for end in ends:
        node = noise[end]
        port = (node.communication or (0,))[0]
        up, down = node.qubit(port).misreadings
        heard = noise.record_contrast(end, judge) / (node.readout_contrast or 1.0)
        reading = np.zeros((2, 4))
        reading[:, 0] = 0.5 + heard * (down - up) / 2 * np.array([1, -1])
        reading[:, Z] = heard * (1 - up - down) / 2 * np.array([1, -1])
        turn, move = (
            np.array([1.0, *[kept] * 3]) for kept in (1 - node.qubit(port).gate_error, node.move_survival)
        )
        sides.append(Side(node.gate_factors.reshape(16, 1) * _cnot(), turn, reading, move, node.decay))
    return sides


@cache
def _cnot() -> np.ndarray:
    strings, cnot = reduce(np.kron, [PAULIS] * 2), np.eye(4)[[0, 1, 3, 2]]
    return np.einsum("pab,qba->pq", strings, cnot @ strings @ cnot).real / 4


def expectations(state: np.ndarray) -> np.ndarray:
    return engine.coefficients(state).reshape(4, 4)


def rotations(unitaries: np.ndarray) -> np.ndarray:
    """What each one-qubit unitary does to the four Paulis."""
    return np.einsum("pab,...bc,qcd,...ad->...pq", PAULIS, unitaries, PAULIS, unitaries.conj()).real / 2


def waiting(decay: Decay, seconds: float) -> np.ndarray:
    across, along = np.exp(-seconds * np.array(decay[:2]))
    held = np.diag([1.0, across, across, along])
    held[Z, 0] = (1 - along) * decay.relaxation / decay.longitudinal if decay.longitudinal else 0.0
    return held


def instrument(side: Side, turns: np.ndarray, layers: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """One party's step, with the axes outcome, kept qubit, first input and second input."""

    def both(layer: int, kept: np.ndarray) -> np.ndarray:
        return xp.kron(kept[:, None] * turns[layer, 0], kept[:, None] * turns[layer, 1])

    total, is_applied = both(0, side.turn), xp.abs(layers)
    cnot = xp.where(
        layers[0] < 0, side.cnot.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16), side.cnot
    )
    for layer in range(MAX_CNOTS):
        # The turns after the last CNOT are charged with the next step's, or are mostly none.
        is_inner = is_applied[layer + 1] if layer + 1 < MAX_CNOTS else 0.0
        after = both(layer + 1, 1 + is_inner * (side.turn - 1)) @ cnot @ total
        total = is_applied[layer] * after + (1 - is_applied[layer]) * total
    return xp.einsum("mt,ktij->mkij", side.reading, total.reshape(4, 4, 4, 4))


def applied(
    alice: np.ndarray,
    bob: np.ndarray,
    accepted: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    xp: ModuleType = np,
) -> np.ndarray:
    """The pair that two instruments leave."""
    at_bob = xp.einsum("mpij,ik,jl->mpkl", alice, first, second)
    return xp.einsum("mn,mpkl,nqkl->pq", accepted, at_bob, bob)
