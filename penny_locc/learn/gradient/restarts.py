"""Train one ansatz after another on one problem, each from seeded restarts."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from penny_locc.engine.assembly import MAX_ENTRIES
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn import budget
from penny_locc.learn.gradient.ansatz import Ansatz, TrainingProblem
from penny_locc.learn.gradient.descent import EQUAL_VALUE, Trained, best_of
from penny_locc.learn.gradient.layered import layered
from penny_locc.learn.gradient.one_outcome import with_symmetric_outcomes
from penny_locc.learn.gradient.starts import TrainedMatrices
from penny_locc.learn.gradient.trainer import Trainer
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.reading.messages import counted

BATCH = 8
ENOUGH_AGREEING = 6  # starts that reach the same best value
MAX_FRUITLESS_CNOTS = 3
MIN_ONE_OUTCOME_BITS = 5
# Starts worth polishing: how many, by their value plus this reward for the logarithm of success.
POLISHED = ((0.0, 1), (1e-4, 2), (1e-2, 1))


@dataclass(frozen=True)
class Start:
    """One restart, as a worker on another machine receives it."""

    search: str
    problem: TrainingProblem
    ansatz: Ansatz
    number: int
    smaller: TrainedMatrices | None


_last_trainer: dict[tuple[str, Ansatz], Trainer] = {}


def run_start(start: Start) -> Trained:
    key = (start.search, start.ansatz)
    trainer = _last_trainer.get(key) or Trainer(start.problem, start.ansatz)
    _last_trainer.clear()
    _last_trainer[key] = trainer
    return trainer.explore(start.number, start.smaller)


@dataclass
class Restarts:
    """`progress` takes a line of text, and the best value of the ansatz that is being trained."""

    problem: TrainingProblem
    options: LearnOptions
    progress: Callable[[str, float | None], None]
    spread: Spread
    allowance: budget.WorkLimit = field(default_factory=budget.WorkLimit)
    trained: list[tuple[Trainer, Trained]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def best(self, within: Ansatz | None = None) -> tuple[Trainer, Trained] | None:
        entries = [entry for entry in self.trained if within is None or within.contains(entry[0].ansatz)]
        if not entries:
            return None
        return entries[best_of([trained for _, trained in entries], self.problem.task.min_success)]

    def train(self, ansatz: Ansatz) -> None:
        """As general unitaries, or with more and more CNOTs while that pays."""
        if self.problem.general:
            if ansatz.rounds == 0 and not ansatz.ancillas:
                self.train_one_outcome(ansatz)
            self.train_as_it_is(ansatz)
            return
        failures, reached = 0, -math.inf
        for deeper in layered(ansatz, self.problem, self.options):
            if failures == MAX_FRUITLESS_CNOTS or (trained := self.train_as_it_is(deeper)) is None:
                return
            failures, reached = (
                (0, trained.value) if trained.value > reached + EQUAL_VALUE else (failures + 1, reached)
            )

    def train_as_it_is(self, ansatz: Ansatz, max_cost: float = budget.MAX_STEP_COST) -> Trained | None:
        if (trainer := self._trainer(ansatz, max_cost)) is None:
            return None
        polished = self._restarts(trainer)
        best = polished[best_of(polished, trainer.min_success)]
        self.trained.append((trainer, best))
        return best

    def single_outcomes(self, ansatz: Ansatz) -> tuple[Trainer, list[Trained], Trainer] | None:
        """The trainer of one accepted outcome, its solutions, and the trainer of all outcomes."""
        if self.problem.task.decision != "accept" or not self.problem.task.objective.is_linear:
            return None
        whole = self._trainer(ansatz, math.inf)
        if whole is None or len(whole.template.decision_bits) < MIN_ONE_OUTCOME_BITS:
            return None
        single = self._trainer(replace(ansatz, single=True), budget.ONE_OUTCOME_COST)
        return None if single is None else (single, self._restarts(single), whole)

    def train_one_outcome(self, ansatz: Ansatz, to_beat: float = -math.inf) -> None:
        """A single accepted outcome is far cheaper to train. Others are added if it is above `to_beat`."""
        if (trained := self.single_outcomes(ansatz)) is None:
            return
        single, branches, whole = trained
        if max(branch.value for branch in branches) > to_beat + EQUAL_VALUE:
            completed = with_symmetric_outcomes(
                single, branches, whole, lambda text: self.progress(text, None)
            )
            self.trained.append((whole, completed))

    def _trainer(self, ansatz: Ansatz, max_cost: float) -> Trainer | None:
        try:
            self._check_allowance(0.0)
            trainer = Trainer(self.problem, ansatz)
            if (
                trainer.objective.cost > max_cost * max(1.0, self.options.effort)
                or trainer.objective.largest > MAX_ENTRIES
            ):
                raise TooLargeError("a training step would be too slow")
            self._check_allowance(trainer.compiling_work + budget.STEPS_PER_START * trainer.step_work)
        except InputError as error:  # too large, or more than a memory or the classical channels allow
            self.skipped.append(f"{ansatz}: {str(error).partition('. ')[0].rstrip('.')}")
            return None
        return trainer if trainer.template.slots else None

    def _check_allowance(self, work: float) -> None:
        if work >= self.allowance.left:
            raise TooLargeError("it needs more `effort`")

    def _restarts(self, trainer: Trainer) -> list[Trained]:
        """The most promising starts, polished."""
        _last_trainer.clear()
        _last_trainer[self.name, trainer.ansatz] = trainer
        self.allowance.spent += trainer.compiling_work
        explored = self._explored(trainer)
        if not any(trained.curve for trained in explored):
            if (name := self.problem.task.custom_name) is not None:
                raise InputError(
                    f"{name} or its gradient is NaN at every start. Check its roots and logarithms."
                )
            raise ArithmeticError(
                f"Training ({trainer.ansatz}) gave no finite loss at any start. Please report this."
            )
        chosen = _most_promising(explored, trainer.min_success)
        distinct = {(round(start.value, 6), round(start.success, 4)): start for start in chosen}
        polished: list[Trained] = []
        for trained in distinct.values():
            if self.allowance.left > 0 or not polished:
                steps = len(trained.curve)
                polished.append(trainer.polish(trained))
                self.allowance.spent += trainer.step_work * (len(trained.curve) - steps)
        return polished

    def _start_count(self, trainer: Trainer) -> int:
        total_cost, most = budget.ANSATZ_COST, budget.MAX_STARTS
        if trainer.ansatz.single:
            total_cost, most = budget.ONE_OUTCOME_COST, budget.MAX_ONE_OUTCOME_STARTS
        usual = int(np.clip(total_cost / trainer.objective.cost, budget.MIN_STARTS, most))
        wanted = self.options.restarts or max(1, int(self.options.effort * usual))
        return int(np.clip(self.allowance.left / (budget.STEPS_PER_START * trainer.step_work), 1, wanted))

    def _explored(self, trainer: Trainer) -> list[Trained]:
        """Stops early once many starts agree on the best value, or the allowance is spent."""
        ansatz, count = trainer.ansatz, self._start_count(trainer)
        starts = [Start(self.name, self.problem, ansatz, number, None) for number in range(count)]
        explored: list[Trained] = []

        def run(batch: list[Start]) -> None:
            for trained in self.spread(run_start, batch):
                explored.append(trained)
                self.allowance.spent += trainer.step_work * len(trained.curve)

        if not (ansatz.single or ansatz.refines) and (smaller := self.best(ansatz)) is not None:
            solution, inherited = smaller[0].solution(smaller[1]), 3 if count >= BATCH else 2
            run([replace(start, smaller=solution) for start in starts[:inherited]])
        for done in range(0, count, BATCH):
            run(starts[done : done + BATCH])
            values = [start.value for start in explored if start.success > 0.95 * trainer.min_success]
            feasible = [start.value for start in explored if start.meets(self.problem.task.min_success)]
            self.progress(
                f"{ansatz}: {counted(min(done + BATCH, count), 'start')}", max(feasible, default=None)
            )
            agreeing = sum(value > max(values) - 1e-6 for value in values[-done - BATCH :])
            may_stop = self.options.restarts is None and not ansatz.single and (done or ansatz.refines)
            if self.allowance.left < 0 or (
                may_stop and agreeing >= ENOUGH_AGREEING * max(1.0, self.options.effort)
            ):
                break
        return explored


def _most_promising(explored: list[Trained], min_success: float) -> list[Trained]:
    chosen: dict[int, Trained] = {}
    for reward, count in POLISHED:
        merits = [
            start.value + reward * math.log(start.success) - max(0.0, math.log(min_success / start.success))
            if start.success > 0
            else -math.inf
            for start in explored
        ]
        chosen.update({int(k): explored[k] for k in np.argsort(merits, kind="stable")[::-1][:count]})
    return list(chosen.values())
