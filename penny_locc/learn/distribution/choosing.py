"""Choose among the ways to distribute a circuit by their exact scores, and improve the best."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from penny_locc.engine.methods import PLANNING_COST, cheapest
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn import placing
from penny_locc.learn.distribution.search import Distribution, Distributor
from penny_locc.learn.gates import limits
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Score, score
from penny_locc.tasks.run_circuit import RunCircuit

Move = Callable[[Distribution], Distribution | None]


def choose(
    distributor: Distributor, network: Network, task: RunCircuit
) -> tuple[Distribution, dict[str, Score]]:
    """The best, with the score of the fewest pairs; or if exact scores are too dear, the likeliest."""
    candidates, comparison = distributor.candidates(min_success=1), _Comparison(network, task)
    for candidate in candidates:
        try:
            comparison.add(candidate)
        except TooLargeError:
            if not comparison.scores:
                return candidate, {}
    if not comparison.scores:
        return candidates[0], {}
    comparison.climb(_moves(distributor, network))
    for candidate in distributor.distilled(comparison.best, task.min_success):
        comparison.try_adding(candidate)
    scores = comparison.scores
    frugal = min(scores, key=lambda each: (each.links, -scores[each].value))
    is_fewest = frugal.links <= min(each.links for each in candidates)
    return comparison.best, {"fewest_pairs": scores[frugal]} if is_fewest else {}


def check_cost(protocol: Protocol, network: Network, task: RunCircuit, limit: float) -> float:
    """The multiplications of an exact score. The engine itself would work for hours before it refused."""
    if (
        len(protocol.steps) <= limits.MAX_SCORED_STEPS
        or task.is_clifford
        or len(task.ends) <= limits.ALWAYS_PLANNED_QUBITS
    ):
        circuit = task.circuit(protocol, network)
        method = cheapest(circuit, [network], {})
        if method.cost <= limit and getattr(method, "is_affordable", True):
            return method.cost + PLANNING_COST * len(circuit.steps)
    raise TooLargeError(
        f"a circuit of {len(task.ends)} qubits and {len(task.gates)} gates is too wide to score."
    )


def _moves(distributor: Distributor, network: Network) -> list[Move]:
    """The prices leave out routing, and the copies that a full memory gives up. Only there can moves gain."""
    noise = NoiseModel(network)
    if not noise.is_coupled and all(network.party(party).memory is None for party in network.parties):
        return []

    def replaced(candidate: Distribution, party: str, places: tuple[int, int]) -> Distribution:
        return replace(candidate, protocol=placing.exchanged(candidate.protocol, network, party, *places))

    return [
        *(partial(distributor.exchanged, first=a, second=b) for a, b in distributor.exchanges()),
        *(
            partial(replaced, party=party, places=places)
            for party in placing.has_choice(network, noise)
            for places in placing.exchangeable(network, noise, party)
        ),
    ]


class _Comparison:
    def __init__(self, network: Network, task: RunCircuit) -> None:
        self._network, self._task = network, task
        self._spent = 0.0
        self.scores: dict[Distribution, Score] = {}

    @property
    def best(self) -> Distribution:
        return max(self.scores, key=self._merit)

    def _merit(self, candidate: Distribution) -> tuple[float, float, int]:
        own = self.scores[candidate]
        success = min(own.success_probability, self._task.min_success)
        return round(success, 10), round(own.value, 10), -candidate.links

    def add(self, candidate: Distribution) -> None:
        placed = self._task.with_holders(candidate.holders)
        try:
            self._spent += check_cost(candidate.protocol, self._network, placed, limits.MAX_COMPARING_COST)
            self.scores[candidate] = score(candidate.protocol, placed, [self._network])
        except TooLargeError:
            self._spent += limits.MAX_COMPARING_COST
            raise
        except InputError:  # such as one that overflows a memory once it is scheduled
            pass

    def try_adding(self, candidate: Distribution) -> None:
        with suppress(TooLargeError):
            self.add(candidate)

    def climb(self, moves: list[Move]) -> None:
        """Try the moves on the best in turn, until none gains or the work is spent."""
        failures = 0
        for move in itertools.cycle(moves):
            if failures == len(moves) or self._spent > limits.MAX_CLIMBING_COST:
                return
            best = self.best
            if (trial := move(best)) is not best:
                self._spent += PLANNING_COST * len(best.protocol.steps)  # writing it takes about as long
                if trial:
                    self.try_adding(trial)
            failures = failures + 1 if self.best is best else 0
