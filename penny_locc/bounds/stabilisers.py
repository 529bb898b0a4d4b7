"""What the bounds need of a target: its Schmidt weights across a cut, and a smaller state that it yields."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import networkx as nx
import numpy as np
import stim

from penny_locc.bounds.cuts import Side
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE
from penny_locc.network import Target
from penny_locc.pauli.numbering import LETTERS

MAX_EQUAL_WEIGHTS = 4096
MAX_UNEQUAL_WEIGHTS = 16
ZERO_WEIGHT = 1e-24


def schmidt_weights(target: Target, side: Side) -> np.ndarray:
    """The squared Schmidt coefficients, largest first.

    Where they would be too many, part of the target is discarded, which can only raise a fidelity.
    """
    one = replace(target, copies=1)
    if target.generators is not None:
        inside = [qubit for qubit, party in enumerate(one.holders) if party in side]
        rank = min(2 ** _ebits(target.generators, inside), MAX_EQUAL_WEIGHTS)
        weights = np.full(rank, 1 / rank)
    else:
        axes = [axis for axis, party in enumerate(target.parties) if party in side]
        amplitudes = np.moveaxis(one.qudit_tensor, axes, range(len(axes)))
        rows = math.prod(amplitudes.shape[: len(axes)])
        weights = np.linalg.svd(amplitudes.reshape(rows, -1), compute_uv=False) ** 2
        weights = weights[weights > ZERO_WEIGHT]
    limit = MAX_EQUAL_WEIGHTS if np.ptp(weights) < NEGLIGIBLE else MAX_UNEQUAL_WEIGHTS
    copies = 1
    while copies < target.copies and 1 < len(weights) ** (copies + 1) <= limit:
        copies += 1
    return np.sort(reduce(np.kron, [weights] * copies))[::-1]


def measured_down(generators: Sequence[str], kept: Sequence[int]) -> list[str]:
    """Generators, up to signs, of the state of the `kept` qubits once the others have been measured.

    Pauli corrections make this deterministic. Each basis is chosen to leave the kept qubits connected.
    """
    strings = [stim.PauliString(generator) for generator in generators]
    for qubit in sorted(set(range(len(generators))) - set(kept)):
        options = (_after_measuring(strings, qubit, letter) for letter in "XYZ")
        strings = min(options, key=lambda option: _parts(option, kept))
    rows = ("".join(LETTERS[string[qubit]] for qubit in kept) for string in strings)
    return ["+" + row for row in rows if row.strip("I")]


def _after_measuring(strings: list[stim.PauliString], qubit: int, letter: str) -> list[stim.PauliString]:
    """In reduced echelon form, in which no generator spans two unentangled parts."""
    observable = stim.PauliString(len(strings))
    observable[qubit] = letter
    clashing = [string for string in strings if not string.commutes(observable)]
    if clashing:
        commuting = [string for string in strings if string.commutes(observable)]
        strings = [observable, *commuting, *(clashing[0] * other for other in clashing[1:])]
    return stim.Tableau.from_stabilizers(strings).to_stabilizers(canonicalize=True)


def _parts(strings: list[stim.PauliString], kept: Sequence[int]) -> int:
    parts = nx.utils.UnionFind()
    for string in strings:
        parts.union(*string.pauli_indices())
    return len({parts[qubit] for qubit in kept})


def _ebits(generators: Sequence[str], inside: Sequence[int]) -> int:
    """The rank of the generators on one side, less its qubits."""
    if 2 * len(inside) > len(generators):
        inside = sorted(set(range(len(generators))) - set(inside))
    digits = str.maketrans(LETTERS, "0123")
    rows = ("".join(generator[1 + k] for k in inside).translate(digits) for generator in generators)
    return _binary_rank(int("0" + row, 4) for row in rows) - len(inside)


def _binary_rank(rows: Iterable[int]) -> int:
    pivots: dict[int, int] = {}
    for row in rows:
        while row and row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        if row:
            pivots[row.bit_length()] = row
    return len(pivots)
