"""One design on one problem: its compiled objective, its starts, and the protocol that it ends in."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from penny_locc.learn.gradient.ansatz import Ansatz
from penny_locc.learn.gradient.code_starts import annealed_code
from penny_locc.learn.gradient.descent import Descent, Trained
from penny_locc.learn.gradient.objective import Objective
from penny_locc.learn.gradient.optimiser import Isometries
from penny_locc.learn.gradient.starts import Mirror, Solution, embedded, identities, starting_masks
from penny_locc.learn.gradient.templates import Template, filled, tree, with_turns
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Step
from penny_locc.protocol.values import Bit, Computed, Value, compute, equal, walk
from penny_locc.tasks import Task
from penny_locc.tasks.scoring import as_protocol


@dataclass(frozen=True)
class TrainingProblem:
    network: Network
    task: Task
    seed: int
    general: bool  # whether blocks may be general unitaries


class Trainer:
    def __init__(self, problem: TrainingProblem, design: Ansatz) -> None:
        self.problem, self.design = problem, design
        self.cases = problem.task.cases(problem.network)
        self.task = problem.task.for_training()
        if design.baseline is None:
            self.template = tree(design, self.cases[0], self.task)
        else:
            baseline = as_protocol(design.baseline, problem.task, self.cases)
            self.template = with_turns(baseline, self.cases[0], problem.general)
        self.objective = Objective(self.template, self.task, self.cases)
        self.space = Isometries([slot.shape for slot in self.template.slots])
        self.mirror = None if design.baseline else Mirror.of(self.cases[0], self.task)
        self.chooses = self.task.decision == "accept" and bool(self.template.decision_bits)
        # One outcome need only bring its share: copies of it follow.
        shares = 2 ** (len(self.template.rest.accept) // 2) if design.single else 1
        self.min_success = self.task.min_success / shares

    @cached_property
    def trainer(self) -> Descent:
        return Descent(
            self.objective.compile(self.space.unpack, self.space.size),
            self.min_success,
            self.chooses,
            softens=self.task.decision == "guess" and bool(self.template.decision_bits),
            tidy=lambda vector: self.space.pack(self.space.unpack(vector)),
            iterations=400 if self.design.single or self.objective.cost < 1e8 else 200,
        )

    def generator(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, zlib.crc32(repr(self.design).encode()), number])

    def explore(self, number: int, smaller: Solution | None = None) -> Trained:
        """Start `number` of this design: the same wherever and whenever it runs."""
        rng = self.generator(number)
        matrices, mask = self.space.random(rng), np.ones(self.objective.branches)
        nudge = 0.0
        if smaller is not None:
            matrices, inherited = embedded(smaller, self.template)
            mask, nudge = inherited if self.chooses else mask, (0.02, 0.02, 0.2)[number % 3]
        elif self.design.baseline is not None:
            matrices, nudge = identities(self.template), (0.0, 0.1, 0.3, 0.6)[min(number, 1 + number % 3)]
        else:
            matrices, mask = self._fresh_start(number, matrices, mask, rng)
        vector = self.space.pack(matrices) + nudge * rng.normal(size=self.space.size) / np.sqrt(2)
        with threadpool_limits(1):
            if smaller is not None and self.chooses and number % 3 == 0:
                vector, mask = self._with_corrections(self.space.pack(matrices), rng)
            return self.trainer.explore(self.trainer.tidy(vector), mask)

    def _fresh_start(
        self, number: int, matrices: list[np.ndarray], mask: np.ndarray, rng: np.random.Generator
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """By its number, a random start stays as it is, is mirrored, or is a mirrored code."""
        mirror, slots, single = self.mirror, self.template.slots, self.design.single
        masks = starting_masks(self.template, mirror, self.min_success) if self.chooses else [mask]
        independent = number % 8 == 7 if single else number % 2 == 1
        if mirror is None or independent:
            return matrices, masks[number // 2 % len(masks)]
        if single and number % 8 == 2 and mirror.spans(slots):
            matrices = [annealed_code([mirror.pairs[w] for w in slots[0].wires], rng)[None], matrices[1]]
        mask = masks[0] if number % 4 == 0 else masks[number // 4 % len(masks)]
        return mirror.apply(self.template, matrices, self.task.parties), mask

    def _with_corrections(
        self, vector: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Train the last blocks on every outcome, the rejected ones too: a correction may save them."""
        slots = self.template.slots
        depth = max(len(slot.history) for slot in slots)
        free = self.space.pack([np.full(s.shape, (1 + 1j) * (len(s.history) == depth > 0)) for s in slots])
        start = vector + 0.2 * free * rng.normal(size=len(vector))
        found, mask = self.trainer.restricted(free).train_as_it_accepts(
            start, np.ones(self.objective.branches)
        )
        return found.vector, mask

    def retrain(self, vectors: Sequence[np.ndarray], mask: np.ndarray) -> Trained:
        """Polish the one of these nearly right protocols that a short trial favours."""
        with threadpool_limits(1):
            trials = [replace(self.trainer, iterations=40).train_as_it_accepts(v, mask)[0] for v in vectors]
        return self.polish(max(trials, key=lambda trial: trial.value))

    def polish(self, found: Trained) -> Trained:
        with threadpool_limits(1):
            return self.trainer.polish(found)

    def solution(self, found: Trained) -> Solution:
        matrices = tuple(self.space.unpack(found.vector))
        return Solution(tuple(self.template.slots), matrices, tuple(self.template.decision_bits), found.mask)

    def protocol(self, found: Trained, steps: Sequence[Step] | None = None) -> Protocol:
        """`steps` stand in for the template's own, filled ones."""
        template = self.template
        own = filled(template.steps, self.space.unpack(found.vector)) if steps is None else steps
        protocol = replace(template.protocol, steps=tuple(own))
        if self.chooses:
            protocol = replace(
                protocol, accept=_accept_rule(list(template.decision_bits.values()), found.mask)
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
