"""The classical records of many shots, and the frequencies that they add up to."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.backends.programs.program import Program
from penny_locc.protocol.values import Computed, Value, sizes, walk

XOR = [[0, 1], [1, 0]]


class ShotRecords:
    """For each value an array over the shots, of positions in its domain.

    `fetch` is asked for the bits that are not known yet, and may give others with them.
    """

    def __init__(
        self,
        shots: int,
        known: Mapping[Value, np.ndarray],
        fetch: Callable[[Value], Mapping[Value, np.ndarray]] | None = None,
    ) -> None:
        self.shots, self.known, self._fetch = shots, dict(known), fetch

    def __getitem__(self, root: Value) -> np.ndarray:
        for node in walk([root], self.known.__contains__):
            if node in self.known:
                continue
            if isinstance(node, Computed):
                self.known[node] = self._looked_up(node)
            elif node.inputs:
                self.known[node] = self.known[node.inputs[0]]
            else:
                assert self._fetch is not None
                self.known.update(self._fetch(node))
        return self.known[root]

    def _looked_up(self, node: Computed) -> np.ndarray:
        arguments = [self.known[argument] for argument in node.arguments]
        positions = np.searchsorted(node.domain, node.table).astype(np.min_scalar_type(len(node.domain)))
        if positions.shape == (2, 2) and positions.tolist() == XOR:
            return arguments[0] ^ arguments[1]
        return positions.ravel()[self._combined(node.arguments)]

    def _combined(self, values: Sequence[Value]) -> np.ndarray:
        index = np.zeros(self.shots, np.min_scalar_type(math.prod(sizes(values))))
        for value in values:
            index = index * len(value.domain) + self[value]
        return index

    def accepted(self, conditions: Sequence[Value]) -> np.ndarray:
        holds = np.ones(self.shots, bool)
        for condition in conditions:
            holds &= self[condition] != 0
        return holds

    def cells(self, program: Program) -> np.ndarray:
        """Each shot's observed values as one number. Rejected shots get the number after the last."""
        return np.where(self.accepted(program.accept), self._combined(program.observed), cell_count(program))

    def counts(self, program: Program, weights: np.ndarray | None = None) -> np.ndarray:
        """How often the accepted shots gave each string of observed values."""
        return np.bincount(self.cells(program), weights, cell_count(program) + 1)[:-1]


def cell_count(program: Program) -> int:
    return math.prod(sizes(program.observed))


def all_records(bits: Sequence[Value]) -> ShotRecords:
    """One row for each string of the bits, in binary order."""
    rows = np.arange(2 ** len(bits), dtype=np.uint32)
    digits = {bit: (rows >> shift & 1).astype(np.uint8) for shift, bit in enumerate(reversed(bits))}
    return ShotRecords(len(rows), digits)


@dataclass(frozen=True)
class Estimate:
    """What one circuit gave, jointly with acceptance: exact if `shots` is None, and else frequencies."""

    values: np.ndarray
    shots: int | None = None
    heralded: bool = False

    def resampled(self, rng: np.random.Generator) -> np.ndarray:
        """A bootstrap copy. One pseudo-count keeps a run that saw no error from claiming certainty."""
        if self.shots is None:
            return self.values
        counts = self.values * self.shots + 1 / len(self.values)
        rejected = max(0.0, 1 - self.values.sum()) * self.shots + 1 if self.heralded else 0.0
        counts = np.append(counts, rejected)
        return rng.multinomial(self.shots, counts / counts.sum())[:-1] / self.shots


@dataclass(frozen=True, kw_only=True)
class GroupedEstimate(Estimate):
    """From shots that are independent only between `groups`, whose mean is `values`."""

    groups: np.ndarray
    shot_weight: float

    def resampled(self, rng: np.random.Generator) -> np.ndarray:
        chosen = self.groups[rng.integers(len(self.groups), size=len(self.groups))]
        pseudo_count = rng.gamma(1 / len(self.values), size=len(self.values))
        return chosen.mean(axis=0) + self.shot_weight * pseudo_count
