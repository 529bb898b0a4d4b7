"""A few ways to distribute a circuit: by the noise or the fewest pairs, with plain or better pairs."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml

from penny_locc.compiler.memory import OutOfMemoryError
from penny_locc.compiler.synthesis import synthesise
from penny_locc.errors import InputError
from penny_locc.learn.distribution.annealing import annealed
from penny_locc.learn.distribution.prices import Prices, Pricing
from penny_locc.learn.distribution.runs import find_runs
from penny_locc.learn.distribution.writing import written
from penny_locc.learn.gates import limits
from penny_locc.learn.gates.pairs import PairLearner
from penny_locc.learn.options import LearnOptions
from penny_locc.library.operands import CircuitGate
from penny_locc.library.supply import FEWEST_HOPS, NoPairError, PairRecipe, PairSupply, with_spares
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks.rates import links_spent

# That a memory keeps free, at a party that others cannot do without and elsewhere. A swap takes two.
SPARE_PLACES = ((2, 2), (2, 1), (1, 1), (0, 0))


@dataclass(frozen=True, eq=False)
class Distribution:
    """`homes` and `hosts` number the parties."""

    holders: list[str]
    homes: np.ndarray
    hosts: np.ndarray
    recipes: list[PairRecipe]
    protocol: Protocol
    links: int


class Distributor:
    """`pinned` gives the holders of some of the qubits."""

    def __init__(
        self,
        gates: Sequence[CircuitGate],
        qubits: int,
        network: Network,
        pinned: Mapping[int, str],
        options: LearnOptions,
    ) -> None:
        self._qubits, self._network, self._options = qubits, network, options
        is_small = len(network.parties) <= limits.MAX_PARTIES_WITH_HELPERS
        self._parties = [party for party in network.parties if is_small or network.party(party).ancillas]
        self._memory = np.array([network.party(party).memory or np.inf for party in self._parties])
        self._check_fit(Counter(pinned.values()))
        self._pinned = {qubit: self._parties.index(party) for qubit, party in pinned.items()}
        self._rng = np.random.default_rng(options.seed)
        self._load(gates)

    def _load(self, gates: Sequence[CircuitGate]) -> None:
        self._gates, self._graph = gates, find_runs(gates)
        self._pricing = Pricing(self._network, self._parties, gates, self._qubits)
        self._refusals: list[InputError] = []

    def candidates(self, min_success: float) -> list[Distribution]:
        """The likeliest first."""
        by_links = self._pricing.by_links()
        plain = list(self._placed(by_links))
        by_noise = self._pricing.by_noise(min((len(each.recipes) for each in plain), default=0))
        if by_noise is not None:
            plain += self._placed(by_noise)
        if not plain:
            self._load(self._with_cnots())
            return self.candidates(min_success)
        self._prices = by_noise or by_links
        plain.sort(key=lambda each: (0.0 if by_noise is None else self._loss(each, by_noise), each.links))
        return [*plain, *self.distilled(plain[0], min_success)]

    def exchanges(self) -> list[tuple[int, int]]:
        """Pairs of qubits that may change homes. Number `qubits` + k stands for a free ancilla of party k."""
        free = [qubit for qubit in range(self._qubits) if qubit not in self._pinned]
        vacancies = range(self._qubits, self._qubits + len(self._parties))
        return [*itertools.combinations(free, 2), *itertools.product(free, vacancies)]

    def exchanged(self, candidate: Distribution, first: int, second: int) -> Distribution | None:
        """With its gates hosted anew. Itself if there is no such exchange, None if it cannot be written."""
        homes = np.array([*candidate.homes, *range(len(self._parties))])
        homes[[first, second]] = homes[[second, first]]
        homes = homes[: self._qubits]
        loads = np.bincount(homes, minlength=len(self._parties))
        if (homes == candidate.homes).all() or (loads > self._capacity(0)).any():
            return candidate
        is_open, fixed = self._memory - loads >= 2, dict(enumerate(homes.tolist()))
        moved = next(self._repriced(self._prices, loads, is_open, fixed), None)
        return moved and _in_places_of(candidate, moved)

    def _with_cnots(self) -> list[CircuitGate]:
        """A copy needs one free place, and a qubit that visits needs two. So try without visits."""
        is_cramped = any(isinstance(refusal, OutOfMemoryError) for refusal in self._refusals)
        visiting = {step for step in self._gates if len(step.qubits) > 1 and None in step.controls}
        if not is_cramped or not visiting:
            raise self._refusals[0]
        gates: list[CircuitGate] = []
        with qml.QueuingManager.stop_recording():
            for step in self._gates:
                wires: list[Any] = list(step.qubits)
                gates += map(CircuitGate, synthesise(step.matrix, wires)) if step in visiting else [step]
        return gates

    def _loss(self, candidate: Distribution, prices: Prices) -> float:
        """With the pairs that it really spends, which may be more and worse than those that were priced."""
        local = replace(prices, pairs=0 * prices.pairs).total(self._graph, candidate.homes, candidate.hosts)
        best, pairs = PairSupply(self._network), 0.0
        for (a, b), count in Counter(recipe.ends for recipe in candidate.recipes).items():
            route = best.best(a, b)
            pairs += count * (prices.pairs[self._parties.index(a), self._parties.index(b)])
            pairs -= count * (0.0 if route is None else route.loss)
        return round(local + pairs + sum(recipe.loss for recipe in candidate.recipes), 12)

    def _capacity(self, spare: int) -> np.ndarray:
        hardware = [self._network.party(party) for party in self._parties]
        return np.array(
            [p.ancillas if p.memory is None else max(0, min(p.ancillas, p.memory - spare)) for p in hardware],
            np.int64,
        )

    def _check_fit(self, pinned: Counter[str]) -> None:
        capacity = dict(zip(self._parties, self._capacity(0).tolist(), strict=True))
        for party, count in pinned.items():
            if count > capacity.get(party, 0):
                raise InputError(
                    f"The placement gives {party} {count} of the circuit's qubits, but it can hold "
                    f"{capacity.get(party, 0)}. Raise its `ancillas`, and its `memory` if it has one."
                )
        if self._qubits > sum(capacity.values()):
            raise InputError(
                f"The circuit has {self._qubits} qubits, and the parties can hold {sum(capacity.values())}. "
                "A party's `ancillas` are the qubits that it can hold, within its `memory`."
            )

    def _placed(self, prices: Prices) -> Iterator[Distribution]:
        """One for each way to use the memories that fits. Without limits there is only one."""
        pinned = np.bincount(np.array([*self._pinned.values()], np.int64), minlength=len(self._parties))
        tried = set()
        relays = set(nx.articulation_points(nx.Graph(self._network.graph)))
        is_relay = [party in relays for party in self._parties]
        for spares in SPARE_PLACES:
            at_relays, elsewhere = map(self._capacity, spares)
            capacity = np.maximum(np.where(is_relay, at_relays, elsewhere), pinned)
            # A gate away from all its qubits needs two copies, and makes others give way in a small memory.
            for is_open in (self._memory - capacity >= 2, self._memory == np.inf):
                key = capacity.tobytes(), is_open.tobytes()
                if key not in tried and capacity.sum() >= self._qubits:
                    tried.add(key)
                    yield from self._repriced(prices, capacity, is_open, self._pinned)

    def _repriced(
        self, prices: Prices, capacity: np.ndarray, is_open: np.ndarray, pinned: Mapping[int, int]
    ) -> Iterator[Distribution]:
        for _ in range(limits.MAX_REPRICINGS):
            homes, hosts = annealed(self._graph, prices, capacity, is_open, pinned, self._rng)
            try:
                yield self._routed(homes, hosts, prices.hop_loss)
                return
            except NoPairError as error:
                self._refusals.append(error)
                prices = prices.with_dearer(*map(self._parties.index, error.ends))
            except InputError as error:
                self._refusals.append(error)
                return

    def _routed(self, homes: np.ndarray, hosts: np.ndarray, hop_loss: float) -> Distribution:
        if hop_loss != FEWEST_HOPS:
            with suppress(NoPairError):  # a detour may take a link that a later pair needs
                return self._written(homes, hosts, PairSupply(self._network, hop_loss=hop_loss))
        return self._written(homes, hosts, PairSupply(self._network, hop_loss=FEWEST_HOPS))

    def _written(self, homes: np.ndarray, hosts: np.ndarray, supply: PairSupply) -> Distribution:
        holders, hosting = ([self._parties[k] for k in numbers] for numbers in (homes, hosts))
        protocol = written(self._gates, self._graph, holders, hosting, self._network, supply)
        links = len(links_spent(protocol, self._network))
        return Distribution(holders, homes, hosts, supply.taken, protocol, links)

    def distilled(self, plain: Distribution, min_success: float) -> Iterator[Distribution]:
        if min_success >= 1:
            return
        learner = PairLearner(self._network, Counter(plain.holders), self._options, may_use_ancillas=False)
        for recipes in (
            with_spares(self._network, plain.recipes, 2),
            learner.improved(plain.recipes, min_success),
        ):
            if recipes is not None and any(
                each.learned or len(each.links) > len(each.hops) for each in recipes
            ):
                with suppress(OutOfMemoryError, NoPairError):
                    better = self._written(plain.homes, plain.hosts, PairSupply(self._network, recipes))
                    yield _in_places_of(plain, better)


def _in_places_of(old: Distribution, new: Distribution) -> Distribution:
    return replace(new, protocol=replace(new.protocol, places=old.protocol.places))
