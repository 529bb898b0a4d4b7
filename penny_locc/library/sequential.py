"""Tell two states apart one copy at a time, keeping only the present guess.

For pure states this reaches Helstrom's value for all the copies together: Acín et al. (quant-ph/0410097) give
each copy's measurement, and Walgate et al. (quant-ph/0007098) make it qubit by qubit. Of a mixed state it
takes the likeliest pure one. Each copy costs its own rounds of messages.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from penny_locc.compiler.forwarding import forwarded
from penny_locc.network import Network
from penny_locc.pauli.numbering import PAULIS
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Select, Step
from penny_locc.protocol.values import Computed, Outcome, ReceivedBit, Value

MAX_COPY_QUBITS = 4  # of one copy: a qubit has a basis for each history


def copy_by_copy(
    network: Network, states: Sequence[np.ndarray], priors: Sequence[float], copies: int
) -> Protocol:
    """The copies are the network's first links."""
    kets = [np.linalg.eigh(state)[1][:, -1] for state in states]
    overlap = abs(np.vdot(*kets)) ** 2
    steps: list[Step] = []
    guess: tuple[Value, ...] = ()
    for done, link in enumerate(network.links[:copies]):
        right = (1 + np.sqrt(max(0.0, 1 - 4 * priors[0] * priors[1] * overlap**done))) / 2
        beliefs = [(right, 1 - right), (1 - right, right)] if guess else [priors]
        # For each history, what is left of the two orthogonal states that stand for the two guesses.
        rests = np.array(list(map(partial(_helstrom, kets), beliefs)))
        history = guess
        for wire in link.wires:
            halves = rests.reshape(len(rests), 2, 2, -1)
            turns = np.array(list(itertools.starmap(_keeping_orthogonal, halves)))
            rests = np.einsum("hab,hgbr->hagr", turns, halves).reshape(2 * len(rests), 2, -1)
            steps += [Select(turns, (wire,), history), Measure(wire, outcome := Outcome(network.owner(wire)))]
            history = (*history, outcome)
        table = np.abs(rests[..., 0]).argmax(axis=1).reshape([2] * len(history))
        guess = (ReceivedBit(Computed(history, table), outcome.party),)
    return forwarded(Protocol("", tuple(steps), guess=guess[0], judge=outcome.party), network)


def _helstrom(kets: Sequence[np.ndarray], beliefs: Sequence[float]) -> np.ndarray:
    first, second = (belief * np.outer(ket, ket.conj()) for ket, belief in zip(kets, beliefs, strict=True))
    return np.linalg.eigh(first - second)[1][:, [-1, 0]].T


def _keeping_orthogonal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A basis for the first qubit, as rows, in which each outcome leaves the two states orthogonal."""
    overlaps = np.einsum("pab,br,ar->p", PAULIS[1:], first, second.conj())
    axis = np.linalg.svd(np.array([overlaps.real, overlaps.imag]))[2][-1]
    return np.linalg.eigh(np.tensordot(axis, PAULIS[1:], 1))[1].conj().T
