"""What fusing and checking do to the correlations of two GHZ states, with the parties' noise."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from penny_locc.noise import NoiseModel
from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import IDENTITY, Rotation
from penny_locc.pauli.ghz import PAIR_PAULIS, ghz_stabilisers, has_z

NO_LIMIT = 1 << 30
MISSED_SHARE = 0.1


@cache
def loss_forms(size: int) -> np.ndarray:
    """Rows that turn correlations into the error, and for GHZ into what would be left after further checks.

    Checks of ZZ miss the phase flip, and one of X…X misses the bit flips. Of the rest, a share gets by.
    """
    errors = np.arange(size)
    unseen = [errors > 0] if size == 4 else [errors > 0, errors == 1, (errors > 0) & (errors % 2 == 0)]
    return np.maximum(unseen, np.where(errors > 0, MISSED_SHARE, 0)) @ hadamard(size) / size


class Hardware(NamedTuple):
    """One party's, as composition estimates with it."""

    survival: float  # of a two-qubit gate, with the move that makes way for its second link
    contrast: float  # of an outcome, as the judge reads it
    decay: float  # per second, averaged over the axes
    memory: int
    swap_success: float

    @classmethod
    def of(cls, noise: NoiseModel, name: str, judge: str) -> Hardware:
        node, memory = noise[name], noise.network.party(name).memory
        return cls(
            node.gate_survival * node.move_survival,
            noise.record_contrast(name, judge),
            node.decay.mean,
            memory or NO_LIMIT,
            node.swap_success,
        )


@dataclass(frozen=True, eq=False)
class Operations:
    """The ways to join two states. In way w, correlation s of the result, jointly with success, is

        Σₜ weights[w, t, s] · first[from_first[w, t, s]] · second[from_second[w, t, s]].

    `choices` hold each way's stabiliser, as a Pauli for each holder of the second state, and its rotations.
    """

    weights: np.ndarray
    from_first: np.ndarray
    from_second: np.ndarray
    choices: list[tuple[tuple[int, ...], tuple[Rotation, Rotation]]]
    sizes: tuple[int, int]

    @cached_property
    def forms(self) -> np.ndarray:
        """Success, then each of `loss_forms` with it, as bilinear forms: (first, form, way, second)."""
        size = self.weights.shape[2]
        rows = np.vstack([np.eye(size)[0], loss_forms(size)])
        forms = np.zeros((self.sizes[0], len(rows), len(self.weights), self.sizes[1]))
        ways = np.arange(len(self.weights))[:, None, None]
        for number, row in enumerate(rows):
            np.add.at(forms[:, number], (self.from_first, ways, self.from_second), self.weights * row)
        return forms


@lru_cache(maxsize=4096)
def fusions(
    first: tuple[int, ...], second: tuple[int, ...], result: tuple[int, ...], at: Hardware
) -> Operations:
    """At the one holder that the two have in common, who leaves if it is not in the result."""
    (pivot,) = set(first) & set(second)
    paulis = ghz_stabilisers(len(result))
    x, z = np.arange(len(paulis)) & 1, dict(zip(result, has_z(paulis.T), strict=True))
    of_first, of_second = (
        sum(z[holder] for holder in holders if holder != pivot) % 2 for holders in (first, second)
    )
    weights = np.where(x | of_first | of_second, at.survival, 1.0) * at.contrast**of_second
    if pivot not in result:
        weights = weights * at.contrast**x * at.swap_success
    numbers = [
        _numbers(x, [parity if holder == pivot else z[holder] for holder in holders])
        for holders, parity in ((first, of_first), (second, of_second))
    ]
    # A swapped pair's rotation can wait for its next use, unless misread outcomes favour an axis.
    rotations = itertools.product(
        _rotations(first) if len(result) > 2 or at.contrast < 1 else [IDENTITY], _rotations(second)
    )
    ways = [((), turns, weights[None], numbers[0][None], numbers[1][None]) for turns in rotations]
    return _stacked(ways, first, second)


@lru_cache(maxsize=4096)
def checks(first: tuple[int, ...], second: tuple[int, ...], at: tuple[Hardware, ...]) -> Operations:
    """Of each stabiliser of the first that acts on just the holders of the second, whose hardware is `at`."""
    paulis, columns = ghz_stabilisers(len(first)), [first.index(holder) for holder in second]
    checked_paulis, numbers = paulis[:, columns], np.arange(len(paulis))
    survival = np.array([party.survival for party in at])
    unchecked = np.where(checked_paulis != 0, survival, 1.0).prod(axis=1)
    checked = np.full(len(paulis), survival.prod() * np.prod([party.contrast for party in at]))
    ways: list[_Way] = []
    for number in np.flatnonzero(
        (checked_paulis != 0).all(axis=1) & ((paulis != 0).sum(axis=1) == len(second))
    ):
        kicks = list(((checked_paulis != 0) & (checked_paulis != checked_paulis[number])).T.astype(int))
        from_second = np.array([_numbers(np.full(len(paulis), x), kicks) for x in (0, 1)])
        terms = np.array([unchecked, checked]) / 2, np.array([numbers, numbers ^ number]), from_second
        ways += [
            (tuple(checked_paulis[number].tolist()), (IDENTITY, rotation), *terms)
            for rotation in _rotations(second)
        ]
    if len(second) > 2:
        ways.append(_comparison(first, second, at))
    return _stacked(ways, first, second)


def _comparison(first: tuple[int, ...], second: tuple[int, ...], at: Sequence[Hardware]) -> _Way:
    """A check of every ZZ at once. It has a term for each product of those that the second reads."""
    paulis, columns = ghz_stabilisers(len(first)), [first.index(holder) for holder in second]
    numbers, read = np.arange(len(paulis)), has_z(ghz_stabilisers(len(second))[::2])
    survival, contrast = np.array([(party.survival, party.contrast) for party in at]).T
    is_touched = (paulis[:, columns] != 0) | (read[:, None] != 0)
    weights = np.where(is_touched, survival, 1.0).prod(axis=2) * (contrast**read).prod(axis=1)[:, None]
    on_first = read @ np.array([1 << column if column else 0 for column in columns])
    on_second = (numbers & 1) + 2 * np.arange(len(read))[:, None]
    return (), (IDENTITY, IDENTITY), weights / len(read), numbers ^ on_first[:, None], on_second


def _numbers(x: np.ndarray, z: Sequence[np.ndarray | int]) -> np.ndarray:
    return x + sum(bits << k for k, bits in enumerate(z) if k)


def _rotations(holders: tuple[int, ...]) -> tuple[Rotation, ...]:
    return cliffords.permutations() if len(holders) == 2 else (IDENTITY,)


_Way = tuple[tuple[int, ...], tuple[Rotation, Rotation], np.ndarray, np.ndarray, np.ndarray]


def _stacked(ways: Sequence[_Way], first: tuple[int, ...], second: tuple[int, ...]) -> Operations:
    def before(rotation: Rotation, numbers: np.ndarray) -> np.ndarray:
        if rotation == IDENTITY:
            return numbers
        sources = (abs(cliffords.image(cliffords.inverse(rotation), pauli)) for pauli in PAIR_PAULIS[1:])
        return np.array([0, *map(PAIR_PAULIS.index, sources)])[numbers]

    def padded(rows: list[np.ndarray]) -> np.ndarray:
        return np.array([np.pad(row, [(0, max(map(len, rows)) - len(row)), (0, 0)]) for row in rows])

    return Operations(
        padded([way[2] for way in ways]),
        padded([before(way[1][0], way[3]) for way in ways]),
        padded([before(way[1][1], way[4]) for way in ways]),
        [way[:2] for way in ways],
        (2 ** len(first), 2 ** len(second)),
    )
