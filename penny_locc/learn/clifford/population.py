"""One population of circuits, which grows a pair at a time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.circuit_annealing import Chain, Circuits, anneal_circuits, no_circuits
from penny_locc.learn.clifford.model import PairModel

SIZE = 16  # a much larger one finds less in the same time
HEIRS = 8  # the members of each of the last two sizes that are parents in the next
DONORS = 6  # those of each earlier size that lend parts
FRESH_SHARE = 0.1  # of the steps, for long runs from nothing
FRESH_STEPS = 15_000
FRESH_TEMPERATURES = (0.1, 0.01)
SHORT_STEPS = 100
SHORT_TEMPERATURES = (0.004, 0.001)


@dataclass
class Population:
    width: int
    scored: int = 0
    _members: list[list[tuple[np.ndarray, np.ndarray]]] = field(
        default_factory=list
    )  # for each size, the best first

    def grow(self, chain: Chain, model: PairModel) -> Circuits:
        """Spend the chain's steps on circuits for its number of pairs. Returns the records."""
        limit, links = 2 * chain.pairs + 4, len(model.correlations)
        heirs = [member for members in self._members[-2:] for member in members[:HEIRS]]
        others = [*heirs, *(member for members in self._members[:-2] for member in members[:DONORS])]
        population = no_circuits(SIZE + len(others), np.inf, limit, links)
        population.orders[:] = np.arange(links)
        for place, (gates, order) in enumerate([*heirs[-SIZE:] * SIZE][:SIZE] + others if heirs else []):
            population.lengths[place] = len(gates)
            population.gates[place, : len(gates)], population.orders[place, : len(order)] = gates, order
        places = merit.SUCCESS_BINS if chain.level < 0 else merit.SUCCESS_LEVELS
        records = no_circuits((chain.pairs + 1) * places, -np.inf, limit, links)
        fresh_steps = min(FRESH_STEPS, int(chain.steps * FRESH_SHARE) + 1)
        fresh = chain._replace(runs=max(1, int(chain.steps * FRESH_SHARE / fresh_steps)), steps=fresh_steps)
        short = chain._replace(
            runs=int(chain.steps * (1 - FRESH_SHARE) / 2 / SHORT_STEPS) + 1, steps=SHORT_STEPS
        )
        short = short._replace(hot=SHORT_TEMPERATURES[0], cold=SHORT_TEMPERATURES[1])
        phases = [
            (fresh._replace(hot=FRESH_TEMPERATURES[0], cold=FRESH_TEMPERATURES[1]), 0),
            (short, SIZE + len(heirs)),
            (short, SIZE),
        ]
        for number, (phase, parents) in enumerate(phases):
            phase = phase._replace(seed=chain.seed + number)
            self.scored += anneal_circuits(
                phase, model, self.width, not model.has_equal_pairs, population, SIZE, parents, records
            )
        ranked = [
            k for k in np.argsort(population.numbers[:SIZE], kind="stable") if population.numbers[k] < np.inf
        ]
        self._members.append(
            [
                (population.gates[k, : population.lengths[k]].copy(), population.orders[k].copy())
                for k in ranked
            ]
        )
        return records
