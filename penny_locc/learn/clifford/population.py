"""One population of circuits, which grows a pair at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import cycle, islice

import numpy as np

from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.circuit_annealing import Chain, Circuits, anneal_circuits, no_circuits
from penny_locc.learn.clifford.model import PairModel
from penny_locc.learn.clifford.moves import moves_for

SIZE = 16  # a much larger one finds less in the same time
HEIRS = 8  # the members of each of the last two sizes that are parents in the next
DONORS = 6  # those of each earlier size that lend parts
FRESH_SHARE = 0.6  # of the steps, for long runs from nothing
FRESH_STEPS = 40_000
# Temperatures are shares of the infidelity. Good circuits differ by where one gate's error falls: under 1%.
FRESH_HOT, FRESH_COLD = 0.01, 0.002
SHORT_STEPS = 100
SHORT_HOT, SHORT_COLD = 0.004, 0.001

Member = tuple[np.ndarray, np.ndarray]  # a circuit's gates, and the order of its pairs


@dataclass
class Population:
    width: int
    scored: int = 0
    _members: list[list[Member]] = field(default_factory=list)  # for each size, the best first

    def grow(self, chain: Chain, model: PairModel) -> Circuits:
        """Spend the chain's steps on circuits for its number of pairs. Returns the records."""
        limit, links = 2 * chain.pairs + 4, len(model.correlations)
        heirs = [member for members in self._members[-2:] for member in members[:HEIRS]]
        others = [*heirs, *(member for members in self._members[:-2] for member in members[:DONORS])]
        population = no_circuits(SIZE + len(others), np.inf, limit, links)
        population.orders[:] = np.arange(links)
        founders = [*islice(cycle(heirs), SIZE), *others] if heirs else []
        for place, (gates, order) in enumerate(founders):
            population.lengths[place] = len(gates)
            population.gates[place, : len(gates)], population.orders[place, : len(order)] = gates, order
        places = merit.SUCCESS_BINS if chain.level < 0 else merit.SUCCESS_LEVELS
        records = no_circuits((chain.pairs + 1) * places, -np.inf, limit, links)
        fresh_steps = min(FRESH_STEPS, int(chain.steps * FRESH_SHARE) + 1)
        fresh_runs = max(1, int(chain.steps * FRESH_SHARE / fresh_steps))
        short_runs = int(chain.steps * (1 - FRESH_SHARE) / 2 / SHORT_STEPS) + 1
        fresh = chain._replace(runs=fresh_runs, steps=fresh_steps, hot=FRESH_HOT, cold=FRESH_COLD)
        short = chain._replace(runs=short_runs, steps=SHORT_STEPS, hot=SHORT_HOT, cold=SHORT_COLD)
        for number, (phase, parents) in enumerate([(fresh, 0), (short, SIZE + len(heirs)), (short, SIZE)]):
            phase = phase._replace(seed=chain.seed + number)
            self.scored += anneal_circuits(
                phase, model, self.width, moves_for(model), population, SIZE, parents, records
            )
        costs, lengths, gates, orders = population
        ranked = [k for k in np.argsort(costs[:SIZE], kind="stable") if costs[k] < np.inf]
        self._members.append([(gates[k, : lengths[k]].copy(), orders[k].copy()) for k in ranked])
        return records
