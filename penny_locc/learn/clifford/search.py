"""Search Clifford circuits for two parties, from two pairs upwards.

The search never reads `min_success`, and each size has its own seeds and budget. So a problem with more pairs
or memory holds every run of a smaller one, and one search gives the whole trade-off with success.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.circuit_annealing import Chain
from penny_locc.learn.clifford.code_annealing import anneal_code, decoding_circuit
from penny_locc.learn.clifford.decoding import ScoredCircuit, decodings, from_slots, pair_gate, pairs_held
from penny_locc.learn.clifford.model import PairModel
from penny_locc.learn.clifford.population import Population
from penny_locc.learn.clifford.propagation import FIELDS
from penny_locc.learn.pareto import undominated
from penny_locc.plan.pair_circuits import PairCircuit

HOT, COLD = 0.08, 0.004
REWARDS = (0.3, 1.0)  # for success, in the chains that look along the frontier
DECODER_LEVELS = (19, 17, 14, 11, 7)  # success of 1, .9, .75, .6 and .4
SYNTHESES = 24
BEST, LIKELY, DECODED, NEAR_BEST = range(4)  # what a population looks for
ISLANDS = 2  # populations that never meet
BETTER = 1e-13

Annealing = Callable[[], list[PairCircuit]]


@dataclass
class CircuitSearch:
    """`memory` is the number of pairs that can be held. `corrects`: whether the second party may correct."""

    model: PairModel
    memory: int | None
    outputs: int
    objective: int
    corrects: bool
    seed: int
    effort: float
    max_pairs: int | None = None
    front: list[ScoredCircuit] = field(default_factory=list)
    _populations: dict[tuple[int, ...], Population] = field(default_factory=dict)

    @property
    def sizes(self) -> range:
        largest = budget.MAX_CIRCUIT_PAIRS if self.objective == merit.FIDELITY else budget.MAX_RATE_PAIRS
        return range(self.outputs, min(len(self.model.correlations), largest, self.max_pairs or largest) + 1)

    def run(self) -> Iterator[list[ScoredCircuit]]:
        """For each size, the circuits that none as small beats in both merit and success."""
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
        try:
            for pairs in self.sizes:
                if pairs == self.outputs:
                    yield self._keep([PairCircuit((), tuple(range(pairs)))])
                    continue
                new = self._keep(
                    c for circuits in pool.map(lambda job: job(), self._code_jobs(pairs)) for c in circuits
                )
                for width in self._widths(pairs):
                    results = pool.map(lambda job: job(), self._circuit_jobs(pairs, width))
                    new += self._keep(circuit for circuits in results for circuit in circuits)
                yield [scored for scored in new if scored in self.front]
        finally:
            pool.shutdown(cancel_futures=True)

    def _keep(self, circuits: Iterable[PairCircuit]) -> list[ScoredCircuit]:
        distinct = {(circuit.gates, circuit.outputs): circuit for circuit in map(self._canonical, circuits)}
        fitting = [c for c in distinct.values() if self.memory is None or pairs_held(c) <= self.memory]
        scored = [
            s for circuit in fitting for s in decodings(circuit, self.model, self.objective, self.corrects)
        ]
        self.front = pareto_front([*self.front, *scored])
        return scored

    def _canonical(self, circuit: PairCircuit) -> PairCircuit:
        """With equal pairs, keep the first and check the others in order, so that circuits can be mixed."""
        if not self.model.has_equal_pairs:
            return circuit
        order = [*circuit.outputs, *(pair for pair, _ in circuit.checks)]
        return circuit.renumbered({pair: number for number, pair in enumerate(order)})

    def _chain(
        self,
        pairs: int,
        key: Sequence[int],
        steps: float,
        reward: float = 0.0,
        level: int = -1,
    ) -> Chain:
        seed = int(np.random.default_rng([self.seed, pairs, *key]).integers(2**31))
        return Chain(
            seed,
            1,
            int(steps * min(self.effort, 1.0)) + 1,
            HOT,
            COLD,
            pairs,
            self.outputs,
            self.objective,
            reward,
            level,
        )

    def _repeats(self, count: int) -> range:
        """Beyond 1, effort buys further chains and keeps the first ones."""
        return range(round(count * max(self.effort, 1.0)))

    def _own_model(self, pairs: int) -> PairModel:
        return self.model.first(pairs) if self.model.has_equal_pairs else self.model

    # Circuits

    def _widths(self, pairs: int) -> list[int]:
        """Beside the outputs, up to three pairs at once; and a fourth while that is affordable."""
        has_codes = self.model.is_perfect and not self.model.is_coupled and self.objective != merit.BB84
        if has_codes and pairs + self.outputs <= budget.MAX_CODE_BITS and (self.memory or pairs) >= pairs:
            return []
        spare = next(
            spare for outputs, most, spare in budget.SPARE_PAIRS if self.outputs <= outputs and pairs <= most
        )
        widest = min(self.outputs + spare, self.memory or budget.MAX_PAIRS_HELD, pairs, budget.MAX_PAIRS_HELD)
        return list(range(self.outputs + 1, widest + 1))

    def _circuit_steps(self, pairs: int, width: int) -> float:
        checks = pairs - self.outputs
        steps = budget.ANNEALING_STEPS[min(width - self.outputs, 4)]
        share = min(1.0, 2.5 ** (checks - budget.FULL_BUDGET_CHECKS), 4.0 ** (2 - self.outputs))
        total = steps * share * (1.0 if self.objective == merit.FIDELITY else budget.RATE_SHARE)
        if self.model.is_perfect or pairs > budget.EXTENDED_PAIRS:
            return total * budget.EXTENSION_SHARE
        return total / 2 if pairs > budget.LONG_CIRCUIT_PAIRS else total

    def _circuit_jobs(self, pairs: int, width: int) -> list[Annealing]:
        steps = self._circuit_steps(pairs, width)
        chains = {(BEST, k): self._chain(pairs, (width, BEST, k), steps) for k in self._repeats(ISLANDS)}
        if self.objective == merit.FIDELITY:
            chains |= self._frontier_chains(pairs, width, steps)
        return [
            partial(
                self._anneal_circuits, chain, self._populations.setdefault((width, *key), Population(width))
            )
            for key, chain in chains.items()
        ]

    def _frontier_chains(self, pairs: int, width: int, steps: float) -> dict[tuple[int, int], Chain]:
        """Those that look for likelier circuits than the best."""
        chains = {(LIKELY, 0): self._chain(pairs, (width, LIKELY), steps / 10, reward=REWARDS[0])}
        if budget.MANY_OPTIMA_PAIRS <= pairs <= budget.LONG_CIRCUIT_PAIRS:
            for k in self._repeats(ISLANDS):
                chains[NEAR_BEST, k] = self._chain(pairs, (width, NEAR_BEST, k), 2 * steps, REWARDS[0])
                if (width, NEAR_BEST, k) not in self._populations:
                    parent = self._populations.get((width, BEST, k), Population(width))
                    self._populations[width, NEAR_BEST, k] = deepcopy(parent)
        if pairs + self.outputs <= budget.MAX_DECODED_CIRCUIT_BITS and self.corrects:
            for level in DECODER_LEVELS[:3]:
                chains[DECODED, level] = self._chain(pairs, (width, DECODED, level), steps / 40, level=level)
        return chains

    def _anneal_circuits(self, chain: Chain, population: Population) -> list[PairCircuit]:
        records = population.grow(chain, self._own_model(chain.pairs))
        merits = records.numbers.reshape(chain.pairs + 1, -1)
        places = [used * merits.shape[1] + place for used, place in self._worth_decoding(merits, chain)]
        return [
            from_slots(
                records.gates[k, : records.lengths[k]], records.orders[k], self.outputs, self.model.decays
            )
            for k in places
        ]

    def _worth_decoding(self, merits: np.ndarray, chain: Chain) -> list[tuple[int, int]]:
        """The records that neither a likelier or smaller one beats, nor what earlier sizes found."""
        known = np.full(merits.shape, -np.inf)
        for scored in self.front:
            reached = slice(merit.success_bin(scored.success) + 1, None)
            if chain.level >= 0:
                reached = slice(int(scored.success * merit.SUCCESS_LEVELS + 1e-9))
            known[scored.pairs :, reached] = np.maximum(known[scored.pairs :, reached], scored.merit)
        known[1:] = np.maximum(known[1:], np.maximum.accumulate(merits, axis=0)[:-1] + 2 * BETTER)
        if chain.level < 0:
            known[:, 1:] = np.maximum(
                known[:, 1:], np.maximum.accumulate(merits, axis=1)[:, :-1] + 2 * BETTER
            )
        return [
            (int(used), int(place))
            for used, place in np.argwhere(np.isfinite(merits) & (merits > known - BETTER))
        ]

    # Codes

    def _code_jobs(self, pairs: int) -> list[Annealing]:
        bits = pairs + self.outputs
        if bits > (budget.MAX_CODE_BITS if self.model.is_perfect else budget.MAX_NOISY_CODE_BITS):
            return []
        steps = budget.CODE_STEPS_PER_PAIR * pairs * min(1.0, 2.0 ** ((pairs - 6) / 2))
        chains = [self._chain(pairs, (0, BEST, k), steps) for k in self._repeats(8)]
        if self.objective == merit.FIDELITY:
            chains += [
                self._chain(pairs, (0, LIKELY, k), steps / 2, reward=reward)
                for k, reward in enumerate(REWARDS)
            ]
            decoded = steps * min(1.0, 2.0 ** (9 - bits))
            chains += [
                self._chain(pairs, (0, DECODED, level, k), decoded, level=level)
                for level in DECODER_LEVELS
                for k in self._repeats(2)
            ]
        return [partial(self._anneal_code, chain) for chain in chains]

    def _anneal_code(self, chain: Chain) -> list[PairCircuit]:
        model, pairs = self._own_model(chain.pairs), chain.pairs
        places = merit.SUCCESS_BINS if chain.level < 0 else merit.SUCCESS_LEVELS
        merits = np.full((pairs + 1, places), -np.inf)
        codes, orders = (
            np.empty((places, pairs + self.outputs), np.int64),
            np.empty((places, pairs), np.int64),
        )
        anneal_code(chain, model.correlations, not model.has_equal_pairs, merits[pairs], codes, orders)
        chosen = {
            (tuple(codes[place]), tuple(orders[place])): place
            for _, place in self._worth_decoding(merits, chain)
        }
        return [
            c
            for place in chosen.values()
            for c in self._synthesised(codes[place, 2 * self.outputs :], orders[place], chain.seed)
        ]

    def _synthesised(self, checks: np.ndarray, order: np.ndarray, seed: int) -> list[PairCircuit]:
        """The shortest of several circuits for the code, and the one that holds fewest pairs."""
        pairs, circuits = len(order), []
        for attempt in range(max(2, SYNTHESES >> max(0, len(checks) - 7))):
            gates, unused = np.zeros((pairs * pairs, FIELDS), np.int64), np.zeros(pairs, bool)
            length = decoding_circuit(checks.copy(), pairs, seed + attempt, gates, unused)
            pair_gates = tuple(
                pair_gate(*row[:6], *(row[2:4] if self.model.decays else ()))
                for row in gates[:length].tolist()
            )
            spent = {pair for pair, _ in PairCircuit(pair_gates).checks} | set(
                np.flatnonzero(unused).tolist()
            )
            circuit = PairCircuit(pair_gates, tuple(pair for pair in range(pairs) if pair not in spent))
            circuits.append(circuit.renumbered(dict(enumerate(order.tolist()))))
        circuits.sort(key=lambda circuit: len(circuit.gates))
        kept = circuits[: 1 if self.model.is_perfect and not self.model.is_coupled else 4]
        return kept if self.memory is None else [*kept, min(circuits, key=pairs_held)]


def pareto_front(circuits: Sequence[ScoredCircuit]) -> list[ScoredCircuit]:
    """Those that no circuit with as few pairs beats in merit and success; of equals, the shortest."""
    ranked = sorted(circuits, key=lambda s: (s.pairs, -round(s.merit, 13), -round(s.success, 12), s.cnots))
    return [ranked[k] for k in undominated([(s.merit, s.success) for s in ranked], (BETTER, 1e-12))]
