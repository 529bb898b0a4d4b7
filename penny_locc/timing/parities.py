"""Classical values as sums of a few basic bits, so that a Pauli frame of any length costs nothing.

A *mask* is a set of basic bits, as a whole number. A state holds, for each mask, its expectations weighted by
(−1) to the sum of those bits. Only the masks that a later step can still read are kept.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from penny_locc.pauli.stabilisers import walsh_hadamard
from penny_locc.protocol.values import Coin, Computed, ReceivedBit, Value, walk

ROUNDING = 1e-13


class BitSum(NamedTuple):
    mask: int
    constant: int = 0


@dataclass(frozen=True)
class Toss:
    """A basic bit that is random by itself. `contrast` is the mean of (−1) to its value."""

    contrast: float


@dataclass(frozen=True, eq=False)
class TabledBit:
    """A basic bit that is no sum of its `arguments`: (−1) to its value is Σ weight · (−1)^mask."""

    arguments: tuple[BitSum, ...]
    spectrum: tuple[tuple[int, float], ...]


def bits_of(mask: int) -> Iterator[int]:
    while mask:
        yield (lowest := mask & -mask)
        mask ^= lowest


class Parities:
    """`new_bit` hands out the basic bits. Every read is announced before any is made."""

    def __init__(self, new_bit: Callable[[], int]) -> None:
        self._new_bit = new_bit
        self._digits: dict[Value, tuple[BitSum, ...]] = {}  # of a value's place in its domain, lowest first
        self.rules: dict[int, Toss | TabledBit] = {}
        self.unread = Counter[int]()
        self.readers: dict[int, set[int]] = defaultdict(set)

    def announce(self, value: Value) -> None:
        self._announce(self.of(value).mask)

    def _announce(self, mask: int) -> None:
        if not self.unread[mask]:
            for bit in bits_of(mask):
                self.readers[bit].add(mask)
        self.unread[mask] += 1

    def of(self, value: Value) -> BitSum:
        for node in walk([value], self._digits.__contains__):
            if node not in self._digits:
                self._digits[node] = self._digits_of(node)
        return self._digits[value][0]

    def _digits_of(self, node: Value) -> tuple[BitSum, ...]:
        if isinstance(node, Computed):
            return self._computed(node)
        if isinstance(node, ReceivedBit):
            mask, constant = self._digits[node.source][0]
            return (BitSum(mask ^ (self._toss(node.flip) if node.flip else 0), constant),)
        return (BitSum(self._toss(node.probability) if isinstance(node, Coin) else self._new_bit()),)

    def _toss(self, probability: float) -> int:
        self.rules[bit := self._new_bit()] = Toss(1 - 2 * probability)
        return bit

    def _computed(self, node: Computed) -> tuple[BitSum, ...]:
        arguments = tuple(digit for argument in reversed(node.arguments) for digit in self._digits[argument])
        places = np.asarray(np.searchsorted(node.domain, node.table), np.int64)
        digits = []
        for spectrum in _spectra(places.tobytes(), places.shape, len(node.domain)):
            terms: dict[int, float] = defaultdict(float)
            for chosen, weight in spectrum:
                mask = constant = 0
                for position, argument in enumerate(arguments):
                    if chosen >> position & 1:
                        mask, constant = mask ^ argument.mask, constant ^ argument.constant
                terms[mask] += -weight if constant else weight
            kept = tuple((mask, weight) for mask, weight in terms.items() if abs(weight) > ROUNDING)
            if len(kept) == 1:
                digits.append(BitSum(kept[0][0], int(kept[0][1] < 0)))
                continue
            self.rules[bit := self._new_bit()] = TabledBit(arguments, kept)
            for argument in arguments:
                self._announce(argument.mask)
            digits.append(BitSum(bit))
        return tuple(digits)


@lru_cache(maxsize=256)
def _spectra(entries: bytes, shape: tuple[int, ...], values: int) -> list[list[tuple[int, float]]]:
    """For each binary digit of a table's entries, the Walsh spectrum of (−1) to that digit."""
    padded = np.zeros([1 << _width(size) for size in shape], np.int64)
    padded[tuple(map(slice, shape))] = np.frombuffer(entries, np.int64).reshape(shape)
    spectra = []
    for digit in range(_width(values)):
        weights = walsh_hadamard(1.0 - 2 * (padded.ravel() >> digit & 1)) / padded.size
        spectra.append([(int(chosen), float(weights[chosen])) for chosen in np.flatnonzero(weights)])
    return spectra


def _width(size: int) -> int:
    return max(1, (size - 1).bit_length())


def span_of(masks: Iterable[int]) -> Callable[[int], bool]:
    """Whether a mask is a sum of some of these."""
    basis: dict[int, int] = {}

    def reduced(mask: int) -> int:
        while mask and (leading := mask.bit_length()) in basis:
            mask ^= basis[leading]
        return mask

    for mask in masks:
        if mask := reduced(mask):
            basis[mask.bit_length()] = mask
    return lambda mask: not reduced(mask)
