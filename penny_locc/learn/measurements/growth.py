"""Grow the best tree for each number of rounds, in sweeps.

A sweep draws on earlier sweeps and on fewer rounds alone, with a seed of its own for each start. A search
with more rounds or more sweeps therefore holds every step of a smaller one, and is never worse.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.measurements import trees
from penny_locc.learn.measurements.ensemble import Ensemble
from penny_locc.learn.measurements.training import TreeTrainer
from penny_locc.learn.measurements.trees import Tree
from penny_locc.tasks.guessing import Answers

START_KINDS = (
    *("random", "first round", "random", "widened", "first round"),
    *("continued", "random", "regrown", "widened"),
)
SOFTNESS = (0.3, 0.1, 0.02, 0.001)
EQUAL_VALUE = 1e-9
NEAR_VALUE = 1e-5
PROMISING = 2e-4
PERFECT = 1 - 1e-10
# Once so many fresh starts agree on the best value, only one sweep in so many is made.
# It takes more where fewer rounds reach that value too, as starts often fall back on those trees.
AGREEING_STARTS = 5
AGREEING_STARTS_WITHOUT_GAIN = 30
SETTLED_PERIOD = 16
KEPT_TREES = 4
FIRST_RAISE = 1.05
BISECTIONS = 9
STARTS_PER_BISECTION = 3
SPARE_BITS = 2


@dataclass(frozen=True)
class ScoredTree:
    tree: Tree
    answers: Answers

    @property
    def value(self) -> float:
        return self.answers.value

    def beats(self, other: ScoredTree | None) -> bool:
        """Among equals, the tree with fewer rounds wins, and then that with fewer leaves."""
        if other is None or abs(self.value - other.value) > EQUAL_VALUE:
            return other is None or self.value > other.value
        return self.size < other.size

    @property
    def size(self) -> tuple[int, int]:
        return self.tree.shape[-1].layer, trees.leaves(self.tree.shape)


@dataclass
class _Level:
    """The search with one number of rounds. `kept` are its best trees of different value, best first."""

    trainer: TreeTrainer
    kept: list[ScoredTree] = field(default_factory=list)
    fresh_values: list[float] = field(default_factory=list)
    starts: int = 0

    @property
    def value(self) -> float:
        return self.kept[0].value if self.kept else 0.0

    def is_promising(self, scored: ScoredTree) -> bool:
        """Whether a polish might make it the best: of higher value, or as good and smaller."""
        if not self.kept or scored.value > self.value + EQUAL_VALUE:
            return True
        if scored.value > self.value - NEAR_VALUE:
            return scored.size < self.kept[0].size
        is_new = all(abs(scored.value - other.value) > NEAR_VALUE for other in self.kept)
        return is_new and scored.value > self.value - PROMISING

    def keep(self, scored: ScoredTree) -> None:
        alike = [other for other in self.kept if abs(other.value - scored.value) < NEAR_VALUE]
        if all(scored.beats(other) for other in alike):
            others = [other for other in self.kept if abs(other.value - scored.value) >= NEAR_VALUE]
            self.kept = sorted([scored, *others], key=lambda entry: -entry.value)[:KEPT_TREES]


class Growth:
    """`limited` are the registers that may not use a spare qubit. No tree has more than `max_bits` bits."""

    def __init__(self, ensemble: Ensemble, limited: frozenset[int], rounds: int, max_bits: int, seed: int):
        self.ensemble, self.limited, self.max_bits, self.seed = ensemble, limited, max_bits, seed
        self.best: ScoredTree | None = None
        self._levels = [_Level(TreeTrainer(ensemble)) for _ in range(rounds + 1)]

    @property
    def is_perfect(self) -> bool:
        return self.best is not None and self.best.value > PERFECT

    def best_by_rounds(self) -> list[ScoredTree]:
        return [level.kept[0] for level in self._levels if level.kept]

    def sweep(self, number: int) -> Iterator[int]:
        """Give each number of rounds its share of starts. Yields that number after each start."""
        for rounds, level in enumerate(self._levels):
            if not self._pays(rounds):
                return
            if self._is_settled(rounds) and number % SETTLED_PERIOD:
                continue
            allowed_work = (
                budget.WORK_PER_MOVE
                * (rounds + 1)
                * (number + 1)
                * (budget.LIMITED_SHARE if self.limited else 1)
            )
            for _ in range(budget.STARTS_PER_SWEEP):
                if level.trainer.work > allowed_work or level.value > PERFECT:
                    break
                self._start(rounds)
                yield rounds

    def _is_settled(self, rounds: int) -> bool:
        level = self._levels[rounds]
        gains = rounds == 0 or level.value > self._levels[rounds - 1].value + NEAR_VALUE
        agreeing = sum(value > level.value - NEAR_VALUE for value in level.fresh_values)
        return agreeing >= (AGREEING_STARTS if gains else AGREEING_STARTS_WITHOUT_GAIN)

    def _pays(self, rounds: int) -> bool:
        """Growth stops where a further move for every party has brought nothing."""
        values = [level.value for level in self._levels[:rounds]]
        movers = max(2, len(self.ensemble.registers))
        if len(values) > movers + 1 and max(values[-movers:]) < max(values[:-movers]) + EQUAL_VALUE:
            return False
        return max(values, default=0.0) <= PERFECT

    def _start(self, rounds: int) -> None:
        level = self._levels[rounds]
        rng = np.random.default_rng([self.seed, rounds, level.starts])
        kind = START_KINDS[level.starts % len(START_KINDS)]
        level.starts += 1
        start = self._derived(kind, rounds, rng)
        is_fresh = start is None or not self._allowed(start)
        if start is None or is_fresh:
            shape = trees.random_shape(self.ensemble, self.limited, rounds, self.max_bits, rng)
            start = trees.random_tree(shape, self.ensemble, rng)
        if rounds and not self._allowed(start):
            return
        # A tree that is trained already would lose its guesses at the softest step.
        softest = int(rng.integers(2)) + (0 if is_fresh else 1)
        scored = ScoredTree(*level.trainer.explore(start, SOFTNESS[softest:]))
        if level.is_promising(scored):
            scored = ScoredTree(*level.trainer.polish(scored.tree))
        if is_fresh:
            level.fresh_values.append(scored.value)
        level.keep(scored)
        if scored.beats(self.best):
            self.best = scored

    def _derived(self, kind: str, rounds: int, rng: np.random.Generator) -> Tree | None:
        """A start from a good tree with as many rounds, or with one fewer."""
        source = rounds if kind in ("regrown", "widened") else rounds - 1
        if kind == "random" or source < 0 or not (kept := self._levels[source].kept):
            return None
        tree = kept[min(rng.integers(len(kept), size=2))].tree
        if kind == "regrown":
            return trees.regrown(tree, self.ensemble, rng)
        if kind == "widened":
            return trees.widened(tree, int(rng.integers(len(tree.shape))), self.ensemble, rng)
        if kind == "continued":
            shapes = (
                trees.random_shape(self.ensemble, self.limited, rounds, self.max_bits, rng)
                for _ in range(trees.SHAPE_DRAWS)
            )
            shape = next((drawn for drawn in shapes if drawn[0].register == tree.shape[0].register), None)
            return None if shape is None else trees.continued(tree, shape, self.ensemble, rng)
        others = [k for k in range(len(self.ensemble.registers)) if k != tree.shape[0].register]
        return trees.with_first_round(tree, int(rng.choice(others)), self.ensemble, rng) if others else None

    def _allowed(self, tree: Tree) -> bool:
        return trees.bits(tree.shape) <= self.max_bits and trees.fits(tree.shape, self.ensemble, self.limited)


def likelier(
    best: ScoredTree, ensemble: Ensemble, limited: frozenset[int], rounds: int, seed: int
) -> ScoredTree:
    """As good a tree that declines less often. It is only sought where the value has levelled off."""
    rng, value = np.random.default_rng(seed), best.value
    max_bits = trees.bits(best.tree.shape) + SPARE_BITS
    low, high = best.answers.success, 1.0
    wanted = min(FIRST_RAISE * low, (1 + low) / 2)
    for step in range(BISECTIONS):
        trainer = TreeTrainer(replace(ensemble, min_success=wanted))
        shapes = [
            trees.random_shape(ensemble, limited, rounds, max_bits, rng) for _ in range(STARTS_PER_BISECTION)
        ]
        starts = [best.tree, *(trees.random_tree(shape, ensemble, rng) for shape in shapes)]
        explored = (trainer.explore(start, SOFTNESS[1:]) for start in starts)
        polished = (
            ScoredTree(*trainer.polish(tree))
            for tree, answers in explored
            if answers.value > value - PROMISING
        )
        if as_good := next((other for other in polished if other.value > value - EQUAL_VALUE), None):
            best, low = as_good, as_good.answers.success
        elif step == 0:
            break
        else:
            high = wanted
        wanted = (low + high) / 2
    return best
