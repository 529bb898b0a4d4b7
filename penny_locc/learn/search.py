"""Climb the ladder of designs with seeded restarts, and return the best protocol found."""

from __future__ import annotations

import math
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from penny_locc.compiler.resources import resources
from penny_locc.engine.assembly import MAX_ENTRIES
from penny_locc.errors import TooLargeError
from penny_locc.learn.gradient.ansatz import Ansatz, shapes
from penny_locc.learn.gradient.descent import EQUAL_VALUE, Trained, best_of
from penny_locc.learn.gradient.layered import is_general, layered
from penny_locc.learn.gradient.one_outcome import widened
from penny_locc.learn.gradient.starts import Solution
from penny_locc.learn.gradient.templates import MAX_QUBITS
from penny_locc.learn.gradient.trainer import Trainer, TrainingProblem
from penny_locc.learn.options import LearnOptions
from penny_locc.learn.simplify.simplification import simplified
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Score, Task
from penny_locc.tasks.scoring import as_protocol

BATCH = 8
# Work is counted in the engine's estimate of multiplications, never in seconds, so that a seed gives
# the same answer on any machine.
DEAREST_STEP = 3e7
STAGE_BUDGET = 4e7  # the cost of a step times the number of starts
SINGLE_BUDGET = 2e9
FEWEST_STARTS = 3
MOST_STARTS = 32
MOST_SINGLE_STARTS = 48

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Learned:
    protocol: Protocol
    curve: list[float]
    notes: list[str]


@dataclass(frozen=True)
class Start:
    """One restart, as a worker on another machine receives it."""

    search: str
    problem: TrainingProblem
    design: Ansatz
    number: int
    smaller: Solution | None


_last_stage: dict[tuple[str, Ansatz], Trainer] = {}


def run_start(start: Start) -> Trained:
    key = (start.search, start.design)
    stage = _last_stage.get(key) or Trainer(start.problem, start.design)
    _last_stage.clear()
    _last_stage[key] = stage
    return stage.explore(start.number, start.smaller)


@dataclass
class Search:
    problem: TrainingProblem
    options: LearnOptions
    progress: Callable[[str], None]
    spread: Spread
    found: list[tuple[Trainer, Trained]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def best(self, within: Ansatz | None = None) -> tuple[Trainer, Trained] | None:
        entries = [entry for entry in self.found if within is None or within.contains(entry[0].design)]
        return (
            entries[best_of([trained for _, trained in entries], self.problem.task.min_success)]
            if entries
            else None
        )

    def climb(self, shape: Ansatz) -> None:
        """Train one shape: as general unitaries, or with more and more CNOTs while that pays."""
        if self.problem.general:
            self._train_general(shape)
            return
        failures, reached = 0, -1.0
        for design in layered(shape, self.problem, self.options):
            if failures == 3 or (stage := self.stage(design)) is None:
                return
            value = self.train(stage).value
            failures, reached = (0, value) if value > reached + EQUAL_VALUE else (failures + 1, reached)

    def stage(self, design: Ansatz, dearest: float = DEAREST_STEP) -> Trainer | None:
        try:
            stage = Trainer(self.problem, design)
            if stage.objective.cost > dearest or stage.objective.largest > MAX_ENTRIES:
                raise TooLargeError("a training step would be too slow")
        except TooLargeError as error:
            self.skipped.append(f"{design}: {error}")
            return None
        return stage if stage.template.slots else None

    def train(self, stage: Trainer) -> Trained:
        polished = self._restarts(stage)
        best = polished[best_of(polished, stage.min_success)]
        self.found.append((stage, best))
        return best

    def _restarts(self, stage: Trainer) -> list[Trained]:
        """The most promising starts, polished. Stops early once many agree on the best value."""
        design = stage.design
        _last_stage.clear()
        _last_stage[self.name, design] = stage
        budget, most = (SINGLE_BUDGET, MOST_SINGLE_STARTS) if design.single else (STAGE_BUDGET, MOST_STARTS)
        count = self.options.restarts or int(np.clip(budget / stage.objective.cost, FEWEST_STARTS, most))
        smaller = None if design.single or design.baseline else self.best(design)
        starts = [Start(self.name, self.problem, design, number, None) for number in range(count)]
        explored: list[Trained] = []
        if smaller is not None:
            solution = smaller[0].solution(smaller[1])
            explored += self.spread(
                run_start, [replace(s, smaller=solution) for s in starts[: 2 + (count >= BATCH)]]
            )
        for done in range(0, count, BATCH):
            explored += self.spread(run_start, starts[done : done + BATCH])
            values = [t.value for t in explored if t.success > 0.95 * stage.min_success] or [0.0]
            top = max(values)
            self.progress(f"{design}: {min(done + BATCH, count)} starts, best {top:.6f}")
            agreeing = sum(value > top - 1e-6 for value in values[-done - BATCH :])
            if (
                self.options.restarts is None
                and agreeing >= 6
                and (done or design.baseline)
                and not design.single
            ):
                break
        if not any(trained.curve for trained in explored):
            raise ArithmeticError(
                f"Training ({design}) gave no finite loss at any start. Please report this."
            )
        chosen = _most_promising(explored, stage.min_success)
        distinct = {(round(t.value, 6), round(t.success, 4)): t for t in chosen}
        return [stage.polish(trained) for trained in distinct.values()]

    def _train_general(self, shape: Ansatz) -> None:
        task = self.problem.task
        if shape.rounds == 0 and not shape.ancillas and task.decision == "accept":
            whole = self.stage(shape, dearest=math.inf)
            if whole is not None and len(whole.template.decision_bits) > 4:
                self._train_one_outcome(whole)
        if (stage := self.stage(shape)) is not None:
            self.train(stage)

    def _train_one_outcome(self, whole: Trainer) -> None:
        single = self.stage(replace(whole.design, single=True), dearest=SINGLE_BUDGET)
        if single is not None:
            self.found.append((whole, widened(single, self._restarts(single), whole, self.progress)))


def learn(
    network: Network,
    task: Task,
    options: LearnOptions,
    baselines: dict[str, Score],
    progress: Callable[[str], None] = lambda _: None,
    spread: Spread = map,
) -> Learned:
    """`baselines` are the textbook protocols' scores; the best is a start, if the options allow."""
    cases = task.cases(network)
    search = Search(
        TrainingProblem(network, task, options.seed, is_general(cases[0], options)), options, progress, spread
    )
    ladder = list(shapes(cases[0], task, options.rounds))
    for number, shape in enumerate(ladder, 1):
        search.progress = partial(_numbered, progress, f"design {number} of {len(ladder)}")
        search.climb(shape)
        if (best := search.best()) and best[1].value > 1 - 1e-12 and best[1].success > 1 - 1e-12:
            break
    search.progress, notes = progress, []
    if search.skipped:
        notes.append(f"Some designs were too large to train in full, such as {search.skipped[-1]}.")
    textbook = {
        name: Trained(np.zeros(0), np.ones(1), s.value, s.success_probability)
        for name, s in baselines.items()
    }
    names = [name for name in textbook if options.textbook and name not in task.answers]
    if options.rounds == 0:
        names = [name for name in names if not resources(as_protocol(name, task, cases), cases[0]).rounds]
    names.sort(key=lambda name: name != "do_nothing")
    worth_turning = [name for name in names if name != "do_nothing"]
    if worth_turning:
        name = worth_turning[best_of([textbook[name] for name in worth_turning], task.min_success)]
        if (stage := search.stage(Ansatz(baseline=name), dearest=10 * DEAREST_STEP)) is not None:
            search.train(stage)
    if (best := search.best()) is None:
        raise TooLargeError(
            f"Nothing could be learned. {' '.join(notes)} Reduce the copies, ancillas or parties."
        )
    # A textbook protocol that is as good is shorter, so it wins the tie.
    winner = best_of([*(textbook[name] for name in names), best[1]], task.min_success)
    if winner < len(names) and task.for_training() is task:
        said = (
            "Doing nothing is best of all that was tried"
            if names[winner] == "do_nothing"
            else f"Nothing better than {names[winner]} was found"
        )
        return Learned(
            as_protocol(names[winner], task, cases), best[1].curve, [*notes, f"{said} on this network."]
        )
    stage, trained = best
    if options.simplify is not None:
        protocol, note = simplified(stage, trained, options.simplify, progress)
        return Learned(protocol, trained.curve, [*notes, note])
    return Learned(stage.protocol(trained), trained.curve, notes)


def _numbered(progress: Callable[[str], None], place: str, text: str) -> None:
    progress(f"{place}, {text}")


def check_size(network: Network, task: Task) -> None:
    """Refuse at once more copies than any design could use."""
    copies = Counter(frozenset(link.parties) for link in task.cases(network)[0].links)
    for parties, count in copies.items():
        if count > MAX_QUBITS:
            raise TooLargeError(
                f"{' and '.join(sorted(parties))} share {count} states, and the learner takes at most "
                f"{MAX_QUBITS}: one step would need 2^{2 * count + 5} bytes for each outcome. Reduce the "
                "copies, or name a protocol such as dejmps, which runs on many more."
            )


def _most_promising(explored: list[Trained], min_success: float) -> list[Trained]:
    """The best by value, and the best once success counts too."""
    chosen: dict[int, Trained] = {}
    for reward in (0.0, 1e-4, 1e-2):
        merits = [
            t.value + reward * math.log(t.success) - max(0.0, math.log(min_success / t.success))
            if t.success > 0
            else -math.inf
            for t in explored
        ]
        chosen.update(
            {int(k): explored[k] for k in np.argsort(merits, kind="stable")[::-1][: 1 + (reward == 1e-4)]}
        )
    return list(chosen.values())
