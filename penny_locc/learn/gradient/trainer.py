"""One ansatz on one problem: its compiled objective, its starts, and the protocol that it ends in."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from penny_locc.learn import budget
from penny_locc.learn.gradient.ansatz import Ansatz, TrainingProblem
from penny_locc.learn.gradient.descent import Descent, Trained
from penny_locc.learn.gradient.objective import TemplateLoss
from penny_locc.learn.gradient.optimiser import Isometries
from penny_locc.learn.gradient.starts import Mirror, TrainedMatrices, embedded, identities, starting_masks
from penny_locc.learn.gradient.templates import Template, filled, tree, with_rotations
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Step
from penny_locc.protocol.values import Bit, Computed, Value, compute, equal, walk
from penny_locc.tasks import Task

INHERITED_NUDGES = (0.02, 0.02, 0.2)  # how far starts move from a smaller solution
REFINING_NUDGES = (0.1, 0.3, 0.6)  # and from a given protocol, after the first
# Random starts take these in turn: whether the second party mirrors the first, and accepts equal outcomes.
StartKind = Literal["mirrored_agreeing", "mirrored", "independent"]
START_KINDS: tuple[StartKind, ...] = ("mirrored_agreeing", "independent", "mirrored", "independent")
_MIRRORED: tuple[StartKind, ...] = ("mirrored",)
ONE_OUTCOME_START_KINDS: tuple[StartKind, ...] = (*_MIRRORED * 7, "independent")


class Trainer:
    def __init__(self, problem: TrainingProblem, ansatz: Ansatz) -> None:
        self.problem, self.ansatz = problem, ansatz
        self.cases = problem.cases
        self.task = problem.task.for_training()
        self.template = (
            tree(ansatz, problem) if problem.start is None else with_rotations(problem.start, problem)
        )
        self.objective = TemplateLoss(self.template, self.task, self.cases)
        self.space = Isometries([slot.shape for slot in self.template.slots])
        self.compiling_work = float(np.dot(budget.COMPILING_WORK, (1, len(self.template.steps))))
        self.step_work = float(np.dot(budget.STEP_WORK, (1, self.objective.cost, self.space.size)))
        self.mirror = None if ansatz.refines else Mirror.of(self.cases[0], self.task)
        self.chooses = self.task.decision == "accept" and bool(self.template.decision_bits)
        # One outcome need only bring its share: copies of it follow.
        shares = 2 ** (len(self.template.rest.accept) // 2) if ansatz.single else 1
        self.min_success = self.task.min_success / shares

    @cached_property
    def descent(self) -> Descent:
        return Descent(
            self.space.through_rows(self.objective.compile(self.space.split, self.space.size)),
            self.objective.branch_scores,
            self.min_success,
            self.chooses,
            softens=self.task.decision == "guess" and bool(self.template.decision_bits),
            tidy=lambda vector: self.space.pack(self.space.unpack(vector)),
            iterations=400 if self.ansatz.single or self.objective.cost < budget.MAX_QUICK_COST else 200,
        )

    def generator(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, zlib.crc32(repr(self.ansatz).encode()), number])

    def explore(self, number: int, smaller: TrainedMatrices | None = None) -> Trained:
        """Start `number` of this ansatz: the same wherever and whenever it runs."""
        rng = self.generator(number)
        matrices, mask = self.space.random(rng), np.ones(self.objective.branches)
        nudge = 0.0
        if smaller is not None:
            matrices, inherited = embedded(smaller, self.template)
            mask, nudge = (
                inherited if self.chooses else mask,
                INHERITED_NUDGES[number % len(INHERITED_NUDGES)],
            )
        elif self.ansatz.refines is not None:
            matrices = identities(self.template)
            nudge = REFINING_NUDGES[number % len(REFINING_NUDGES)] if number else 0.0
            mask = mask if self.template.first_mask is None else self.template.first_mask
        else:
            matrices, mask = self._fresh_start(number, matrices, mask)
        vector = self.space.pack(matrices) + nudge * rng.normal(size=self.space.size) / np.sqrt(2)
        with threadpool_limits(1):
            if smaller is not None and self.chooses and number % len(INHERITED_NUDGES) == 0:
                vector, mask = self._with_corrections(self.space.pack(matrices), rng)
            return self.descent.explore(self.descent.tidy(vector), mask)

    def _fresh_start(
        self, number: int, matrices: list[np.ndarray], mask: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        masks = starting_masks(self.template, self.mirror, self.min_success) if self.chooses else [mask]
        kinds = ONE_OUTCOME_START_KINDS if self.ansatz.single else START_KINDS
        kind = kinds[number % len(kinds)]
        if self.mirror is None or kind == "independent":
            return matrices, masks[number // 2 % len(masks)]
        mask = masks[0] if kind == "mirrored_agreeing" else masks[number // len(kinds) % len(masks)]
        return self.mirror.apply(self.template, matrices, self.task.parties), mask

    def _with_corrections(
        self, vector: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Train the last blocks on every outcome, the rejected ones too: a correction may save them."""
        slots = self.template.slots
        depth = max(len(slot.history) for slot in slots)
        free = self.space.pack(
            [np.full(s.shape, 1 + 1j if len(s.history) == depth > 0 else 0j) for s in slots]
        )
        start = vector + 0.2 * free * rng.normal(size=len(vector))
        corrected, mask = self.descent.restricted(free).train_as_it_accepts(
            start, np.ones(self.objective.branches)
        )
        return corrected.vector, mask

    def retrain(self, vectors: Sequence[np.ndarray], mask: np.ndarray) -> Trained:
        """Polish the one of these nearly right protocols that a short trial favours."""
        with threadpool_limits(1):
            trials = [replace(self.descent, iterations=40).train_as_it_accepts(v, mask)[0] for v in vectors]
        return self.polish(max(trials, key=lambda trial: trial.value))

    def polish(self, trained: Trained) -> Trained:
        with threadpool_limits(1):
            return self.descent.polish(trained)

    def solution(self, trained: Trained) -> TrainedMatrices:
        matrices = tuple(self.space.unpack(trained.vector))
        return TrainedMatrices(
            tuple(self.template.slots), matrices, tuple(self.template.decision_bits), trained.mask
        )

    def protocol(self, trained: Trained, steps: Sequence[Step] | None = None) -> Protocol:
        """`steps` stand in for the template's own, filled ones."""
        template = self.template
        all_steps = filled(template.steps, self.space.unpack(trained.vector)) if steps is None else steps
        protocol = replace(template.protocol, steps=tuple(all_steps))
        if self.chooses:
            protocol = replace(
                protocol, accept=_accept_rule(list(template.decision_bits.values()), trained.mask)
            )
        return self.problem.task.finish(_without_idle_measurements(protocol, template, self.task), self.cases)


def _accept_rule(bits: list[Bit], mask: np.ndarray) -> tuple[Value, ...]:
    """The mask as fixed bits and pairs that agree or differ, and a table for whatever is left."""
    table = mask.astype(np.int64).reshape([2] * len(bits))
    rule: list[Value] = []
    free = list(bits)
    for bit in bits:
        axis = free.index(bit)
        rows = np.argwhere(table)
        twins = [k for k in range(axis) if len(set(rows[:, k] ^ rows[:, axis])) == 1]
        if len(set(rows[:, axis])) == 1:
            rule.append(compute(lambda seen, wanted=rows[0, axis]: seen == wanted, bit))
        elif twins:
            same = rows[0, twins[0]] == rows[0, axis]
            rule.append(
                equal(free[twins[0]], bit) if same else compute(lambda a, b: a != b, free[twins[0]], bit)
            )
        elif not np.array_equal(table.take(0, axis), table.take(1, axis)):
            continue
        table = table.max(axis)
        free.remove(bit)
    return (*rule, Computed(tuple(free), table)) if not table.all() else tuple(rule)


def _without_idle_measurements(protocol: Protocol, template: Template, task: Task) -> Protocol:
    """Drop a last measurement that nobody reads."""
    if task.decision != "accept" or not template.decision_bits:
        return protocol
    read = set(walk([*protocol.accept, *(value for step in protocol.steps for value in step.reads)]))
    last = {wire: step for step in protocol.steps for wire in step.wires}
    idle = [step for step in last.values() if isinstance(step, Measure) and step.outcome not in read]
    return replace(protocol, steps=tuple(step for step in protocol.steps if step not in idle))
