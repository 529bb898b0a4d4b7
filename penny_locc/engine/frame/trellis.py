"""Add up mechanisms one after another, keeping only the checks that are begun and not yet finished.

This is the forward pass over the minimal trellis of a linear code, whose states are partial syndromes.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.engine.frame.binary import set_bits, span
from penny_locc.engine.frame.checks import Checks, Mechanism, orders

CHEAP = 2**14  # terms for each mechanism; below it, a better order would not repay the search
COMFORTABLE_STATE = 2**25  # entries
CHUNK_BITS = 15  # terms that are gathered at once, so as to stay in the processor's cache


@dataclass(frozen=True)
class _Section:
    """A mechanism, whose bits begin at position `first` of each row, and the rows that it bears on.

    A row is a check, with bit 0 its constant. `before` and `after` give the bits of the state.
    """

    weights: np.ndarray
    first: int
    before: list[int]
    after: list[int]
    finished: list[int]

    @property
    def width(self) -> int:
        return len(self.weights).bit_length() - 1

    @property
    def terms(self) -> int:
        return 1 << len(self.before) + self.width - len(self.finished)

    def effect(self, bit: int, rows: Sequence[int]) -> int:
        return sum((row >> self.first + bit & 1) << k for k, row in enumerate(rows))


class Trellis:
    """`cost` counts terms, and `largest` the entries of a state. Nothing large is allocated before `run`."""

    def __init__(self, checks: Checks, mechanisms: Sequence[Mechanism]) -> None:
        self._scale, self._open_bits = checks.scale, len(checks.open_effects)
        effects = [effect for mechanism in mechanisms for effect in mechanism.effects]
        rows = _shortest_rows([checks.constant, *effects, *checks.open_effects])
        if rows is None:
            self._scale, rows = 0.0, []
        *self._sections, self._last = _sections(rows, mechanisms, self._open_bits)
        self.cost = sum(section.terms for section in self._sections) + (1 << self._open_bits)
        self.largest = 1 << max([self._open_bits, *(len(section.after) for section in self._sections)])

    def run(self) -> np.ndarray:
        """The sum for each value of the open bits."""
        state = np.array([self._scale])
        for section in self._sections:
            state = _advanced(state, section)
        rows = self._last.finished
        needed = span([self._last.effect(bit, rows) for bit in range(self._open_bits)])
        needed ^= sum((row & 1) << k for k, row in enumerate(rows))
        return np.where(needed < len(state), state[needed % len(state)], 0.0)


def best_trellis(checks: Checks) -> Trellis:
    tried: list[Trellis] = []
    for order in orders(checks.mechanisms):
        tried.append(Trellis(checks, order))
        if tried[-1].cost <= CHEAP * len(order):
            break
    return min(tried, key=lambda trellis: (max(trellis.largest, COMFORTABLE_STATE), trellis.cost))


def _shortest_rows(columns: Sequence[int]) -> list[int] | None:
    """Equivalent checks of which no two begin or end at the same bit. None if they contradict each other."""
    rows: dict[int, int] = defaultdict(int)
    for position, column in enumerate(columns):
        for check in set_bits(column):
            rows[check] |= 1 << position
    by_start: dict[int, int] = {}
    for row in rows.values():
        while row > 1 and _start(row) in by_start:
            row ^= by_start[_start(row)]
        if row == 1:
            return None
        if row:
            by_start[_start(row)] = row
    by_end: dict[int, int] = {}
    for _, row in sorted(by_start.items(), reverse=True):
        while row.bit_length() in by_end:
            row ^= by_end[row.bit_length()]
        by_end[row.bit_length()] = row
    return list(by_end.values())


def _start(row: int) -> int:
    row &= ~1
    return (row & -row).bit_length() - 1


def _sections(rows: Sequence[int], mechanisms: Sequence[Mechanism], open_bits: int) -> Iterator[_Section]:
    """One for each mechanism, and a last one for the open bits."""
    starting = {_start(row): row for row in rows}
    widths = [*(len(mechanism.effects) for mechanism in mechanisms), open_bits]
    tables = [*(mechanism.weights for mechanism in mechanisms), np.ones(1)]
    state: list[int] = []
    for weights, (first, end) in zip(
        tables, itertools.pairwise(itertools.accumulate([1, *widths])), strict=True
    ):
        involved = state + [starting[position] for position in range(first, end) if position in starting]
        after = [row for row in involved if row.bit_length() > end]
        yield _Section(weights, first, state, after, [row for row in involved if row.bit_length() <= end])
        state = after


def _advanced(state: np.ndarray, section: _Section) -> np.ndarray:
    """The next state: each entry gathers its terms, state[s] · weights[u]."""
    offset, basis, summed = _sources(section)
    width = len(section.before)
    inner = min(len(basis), max(CHUNK_BITS - len(summed), 0))
    block = (span(summed) ^ offset)[:, None] ^ span(basis[:inner])
    states, choices = block & len(state) - 1, block >> width
    same_weights = not any(vector >> width for vector in basis[:inner])
    result = np.empty((1 << len(basis) - inner, 1 << inner))
    for chunk, shift in zip(result, span(basis[inner:]).tolist(), strict=True):
        gathered = state.take(states ^ shift & len(state) - 1)
        if same_weights:
            np.matmul(section.weights[choices[:, 0] ^ shift >> width], gathered, out=chunk)
        else:
            np.einsum("ij,ij->j", section.weights.take(choices ^ shift >> width), gathered, out=chunk)
    return result.ravel()


def _sources(section: _Section) -> tuple[int, list[int], list[int]]:
    """Where the terms of each new state come from, as vectors that hold u above the bits of s.

    The terms of state t are the offset, plus basis[k] for each bit k of t, plus any sum of the last list.
    """
    rows = section.after + section.finished
    width = len(section.before)
    shift = width + section.width
    place = {row: k for k, row in enumerate(rows)}
    # Each vector has its effect on the rows on top. Elimination leaves one for each row, and the rest.
    pivots = {place[row]: 1 << place[row] + shift | 1 << k for k, row in enumerate(section.before)}
    summed = []
    for bit in range(section.width):
        vector = section.effect(bit, rows) << shift | 1 << width + bit
        for row, pivot in pivots.items():
            if vector >> row + shift & 1:
                vector ^= pivot
        if vector >> shift:
            row = vector.bit_length() - 1 - shift
            pivots = {k: pivot ^ vector if pivot >> row + shift & 1 else pivot for k, pivot in pivots.items()}
            pivots[row] = vector
        else:
            summed.append(vector)
    solutions = [pivots[k] & (1 << shift) - 1 for k in range(len(rows))]
    offset = 0
    for row, solution in zip(section.finished, solutions[len(section.after) :], strict=True):
        if row & 1:
            offset ^= solution
    return offset, solutions[: len(section.after)], summed
