"""Shorten a learned protocol: drop CNOTs, drop rotations and snap angles, retraining after each change."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from threadpoolctl import threadpool_limits

from penny_locc.learn import budget
from penny_locc.learn.gradient.descent import Descent, Trained
from penny_locc.learn.gradient.starts import starting_masks
from penny_locc.learn.gradient.trainer import Trainer
from penny_locc.learn.simplify.free_angles import QUARTER
from penny_locc.learn.simplify.short_circuits import CnotLayout, ShortCircuits
from penny_locc.protocol.gates import euler_angles
from penny_locc.protocol.protocol import Protocol

TRIES = 48
ROUNDING = 1e-9


@dataclass(frozen=True)
class Candidate:
    layouts: tuple[CnotLayout, ...]
    free: np.ndarray
    trained: Trained


def simplified(
    trainer: Trainer, trained: Trained, loss: float, progress: Callable[[str], None]
) -> tuple[Protocol, str]:
    """A shorter protocol whose value is at most `loss` lower and that still meets min_success; and a note."""
    if (
        trainer.objective.cost > budget.MAX_SIMPLIFIED_STEP_COST
        or len(trainer.template.slots) > budget.MAX_SIMPLIFIED_BLOCKS
    ):
        note = "Not simplified: the protocol is too large to retrain gate by gate."
        return trainer.protocol(trained), note
    with threadpool_limits(1):
        shortener = _Shortener(trainer, trained, loss)
        best = shortener.first()
        if best is None:
            return trainer.protocol(trained), f"Not simplified: no short circuit came within {loss:g}."
        while True:
            progress(f"simplifying: {sum(map(len, best.layouts))} CNOTs in the learned blocks")
            if (shorter := shortener.fewer_cnots(best)) is None:
                break
            best = shorter
        progress("simplifying: dropping rotations and snapping angles")
        best = shortener.snapped(best)
    steps = list(shortener.circuits.steps(trainer.template.steps, best.trained.vector, best.layouts))
    note = f"Simplified, at a loss of {max(0.0, trained.value - best.trained.value):.1g} in value."
    if best.trained.success < trained.success - 1e-4:
        note += f" A longer circuit has the success {trained.success:.4g}; raise min_success to keep that."
    return trainer.protocol(best.trained, steps), note


class _Shortener:
    def __init__(self, trainer: Trainer, original: Trained, loss: float) -> None:
        self.trainer, self.original, self.loss = trainer, original, max(loss, ROUNDING)
        self.least_value = original.value - self.loss
        self.least_success = min(trainer.min_success, original.success)
        self.widths = [len(slot.wires) for slot in trainer.template.slots]
        depths = [{1: 0, 2: 3}.get(width, width * width - 2) for width in self.widths]
        self.circuits = ShortCircuits(trainer.template.slots, depths)
        empty = self.circuits.cnots([()] * len(depths))
        self.evaluate = trainer.objective.compile(self.circuits.matrices, self.circuits.size, empty)
        self.rng = trainer.generator(2**31)
        self.masks = [original.mask]
        if trainer.chooses and not trainer.ansatz.refines:
            plain = starting_masks(trainer.template, trainer.mirror, trainer.min_success)
            self.masks = [mask for mask in plain if mask.sum() <= original.mask.sum()][:2] or self.masks

    def first(self) -> Candidate | None:
        for share in (2, 1):
            counts = [depth if depth <= 3 else depth // share for depth in self.circuits.depths]
            if candidate := self._best(self._fresh(counts), self.original.success):
                return candidate
        return None

    def fewer_cnots(self, best: Candidate) -> Candidate | None:
        counts = [len(layout) for layout in best.layouts]
        deepest = [k for k, count in enumerate(counts) if count and count == max(counts)]
        choices = [[k] for k, count in enumerate(counts) if count]
        if len(deepest) > 1:
            choices.insert(0, deepest)
        for chosen in choices:
            fewer = [count - 1 if k in chosen else count for k, count in enumerate(counts)]
            tries = TRIES if chosen == deepest or max(self.widths) < 3 else TRIES // 4
            starts = itertools.chain(self._pruned(best, chosen), itertools.islice(self._fresh(fewer), tries))
            if shorter := self._best(starts, best.trained.success):
                return shorter
        return None

    def snapped(self, best: Candidate) -> Candidate:
        """Whole rotations to nothing first, then single angles to 0, then to a multiple of π/2."""
        rotations = np.arange(self.circuits.size).reshape(-1, 3)[::-1]
        singles = rotations.reshape(-1, 1)
        for groups, to_zero in ((rotations, True), (singles, True), (singles, False)):
            for group in groups:
                if best.free[group].all():
                    vector, free = best.trained.vector.copy(), best.free.copy()
                    vector[group] = 0 if to_zero else np.round(vector[group] / QUARTER) * QUARTER
                    free[group] = False
                    start = Candidate(best.layouts, free, Trained(vector, best.trained.mask))
                    best = self._best(iter([start]), best.trained.success, settle=False) or best
        return best

    def _best(self, starts: Iterator[Candidate], success: float, settle: bool = True) -> Candidate | None:
        """The first start that keeps the value and `success`, or if `settle` the likeliest of that value."""
        good = []
        for start in starts:
            descent = self._descent(start)
            trained = descent.explore(start.trained.vector, start.trained.mask)
            if trained.value < self.least_value - 1e-3 or descent.polish(trained).value < self.least_value:
                continue
            # Training leaves the success probability less exact than the value, which is stationary.
            if trained.success >= success * (1 - 1e-5) - self.loss and trained.meets(self.least_success):
                return replace(start, trained=trained)
            if settle and trained.meets(self.least_success):
                good.append(replace(start, trained=trained))
        return max(good, key=lambda candidate: candidate.trained.success, default=None)

    def _descent(self, start: Candidate) -> Descent:
        cnots = self.circuits.cnots(start.layouts)

        def evaluate(vector: np.ndarray, mask: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return self.evaluate(vector, mask, weights, cnots)

        trainer = self.trainer
        scores = trainer.objective.branch_scores
        descent = Descent(evaluate, scores, trainer.min_success, trainer.chooses, iterations=200)
        return descent.restricted(start.free)

    def _fresh(self, counts: Sequence[int]) -> Iterator[Candidate]:
        """Random layouts and angles. Every other start gives like blocks mirrored circuits."""
        known = self.trainer.space.unpack(self.original.vector)
        for attempt in range(TRIES):
            vector = self.rng.uniform(-math.pi, math.pi, self.circuits.size)
            angles = self.circuits.split(vector)
            layouts = [self._layout(width, count) for width, count in zip(self.widths, counts, strict=True)]
            for k, width in enumerate(self.widths):
                twin = next((j for j in range(k) if (self.widths[j], counts[j]) == (width, counts[k])), None)
                if width == 1 and attempt % 2 == 0:
                    angles[k][:, 0, 0] = [euler_angles(matrix) for matrix in known[k]]
                elif twin is not None and self.trainer.mirror is not None and (attempt % 4 or width > 2):
                    layouts[k], angles[k][:] = layouts[twin], angles[twin][0] * [-1, 1, -1]
            free = self.circuits.in_use(layouts)
            mask = self.masks[attempt // 4 % len(self.masks)]
            yield Candidate(tuple(layouts), free, Trained(vector * free, mask))

    def _layout(self, width: int, count: int) -> CnotLayout:
        """Connected where that many CNOTs can be, and with as few repeated pairs as possible."""
        pairs = list(itertools.combinations(range(width), 2))
        while True:
            order = [pairs[k % len(pairs)] for k in self.rng.permutation(max(count, len(pairs)))[:count]]
            graph = nx.empty_graph(width)
            graph.add_edges_from(order)
            if count < width - 1 or nx.is_connected(graph):
                return tuple(order)

    def _pruned(self, best: Candidate, chosen: Sequence[int]) -> Iterator[Candidate]:
        for position in range(len(best.layouts[chosen[0]])):
            vector, layouts = best.trained.vector.copy(), list(best.layouts)
            for k in chosen:
                layouts[k] = layouts[k][:position] + layouts[k][position + 1 :]
                angles = self.circuits.split(vector)[k]
                angles[:, position + 1 : -1] = angles[:, position + 2 :].copy()
            free = self.circuits.in_use(layouts)
            yield Candidate(tuple(layouts), free, Trained(vector * free, best.trained.mask))
