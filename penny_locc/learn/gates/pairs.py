"""Better pairs for a gate or a circuit: the learner distils each from its share of the links."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penny_locc import engine
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.errors import InputError
from penny_locc.learn.context import useful_links
from penny_locc.learn.gates import limits
from penny_locc.learn.options import LearnOptions
from penny_locc.learn.search import Search, read_strategies
from penny_locc.library import routes
from penny_locc.library.supply import PairRecipe, with_spares
from penny_locc.network import Link, Network, Party
from penny_locc.network.ordering import PartyOrder
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.builder import ProtocolBuilder
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import used_wires
from penny_locc.reading.notes import ignore
from penny_locc.tasks import Distill
from penny_locc.tasks.scoring import baseline_protocols


def pair_state(recipe: PairRecipe, network: Network, judge: str) -> tuple[np.ndarray, float]:
    """The pair that it makes on this hardware, and its success probability."""
    builder = ProtocolBuilder(network, judge)
    share = recipe.make(builder)
    for wire in share.values():
        builder.settle(wire)
    circuit = compile_protocol(builder.finished([share[end] for end in recipe.ends]), network)
    paulis = np.asarray(engine.statistics(circuit)).reshape(1, 16)
    state = engine.to_matrices(engine.heralded(paulis, paulis[0, 0], circuit))[0]
    return np.asarray(state), float(paulis[0, 0])


def _is_trained(links: Sequence[Link]) -> bool:
    """Whether gradient descent is quick, and can gain on the discrete searches."""
    is_pauli = all(routes.is_plain(link) and best_alignment(link).is_diagonal for link in links)
    return len(links) <= limits.MAX_TRAINED_LINKS and not is_pauli


class PairLearner:
    """`network` is that of the task's case. `held` counts the qubits that fill each memory meanwhile."""

    def __init__(self, network: Network, held: Counter[str], options: LearnOptions, may_use_ancillas: bool):
        self._network, self._held, self._may_use_ancillas = network, held, may_use_ancillas
        effort = max(options.effort * limits.PAIR_EFFORT, limits.LEAST_PAIR_EFFORT)
        self._options = {"seed": options.seed, "rounds": options.rounds, "effort": effort}
        self._deadline = None if options.time_limit is None else time.monotonic() + options.time_limit
        self.ran_out = False  # of time
        self._learned: dict[object, Protocol | None] = {}

    def improved(self, recipes: Sequence[PairRecipe], min_success: float) -> list[PairRecipe] | None:
        """Together they succeed with `min_success`. None if there is nothing to learn."""
        if not recipes:
            return None
        if len(recipes) == 1:
            useful = [k for k in useful_links(self._network, Distill(recipes[0].ends)) if not k.is_input]
            groups = routes.parallel_links(self._network).values()
            best = {link for group in groups for link in routes.best_first(group)[: limits.MAX_LINKS_PER_HOP]}
            shares = [[link for link in useful if link in best or not routes.is_plain(link)]]
        else:
            shares = [each.links for each in with_spares(self._network, recipes, limits.MAX_LINKS_PER_HOP)]
        hopeful = [self._may_gain(recipe, links) for recipe, links in zip(recipes, shares, strict=True)]
        if not any(hopeful):
            return None
        level = min(1.0, min_success ** (1 / sum(hopeful)) * (1 + 1e-9))
        free = {party: self._network.ancillas(party) for party in self._network.parties}
        return [
            self._learned_recipe(recipe, links, level, free) if may_gain else recipe
            for recipe, links, may_gain in zip(recipes, shares, hopeful, strict=True)
        ]

    def _may_gain(self, recipe: PairRecipe, links: Sequence[Link]) -> bool:
        if all(best_alignment(link).fidelity > 1 - 1e-12 for link in recipe.links):
            return False
        if len(links) > len(recipe.links):
            return True
        can_filter = self._may_use_ancillas and any(map(self._network.ancillas, recipe.ends))
        return (can_filter or len(links) > 1) and _is_trained(links)

    def _learned_recipe(
        self, recipe: PairRecipe, links: Sequence[Link], level: float, free: dict[str, list[str]]
    ) -> PairRecipe:
        """It takes the `free` ancillas that it uses."""
        ends = tuple(PartyOrder(self._network).sorted(recipe.ends))
        filtering = [end for end in ends if free[end] and self._may_use_ancillas and _is_trained(links)]
        ancillas = {party: wires[:1] if party in filtering[:1] else [] for party, wires in free.items()}
        part = self._part(links, ancillas)
        key = ends, level, tuple(map(self._network.source_of, links)), tuple(map(len, ancillas.values()))
        if key not in self._learned and len(self._learned) < limits.MAX_LEARNED_PAIRS:
            self._learned[key] = self._learn(part, Distill(ends, min_success=level))
        if (protocol := self._learned.get(key)) is None:
            return recipe
        moved: dict[str, str] = {}
        for small, real in zip(part.links, links, strict=True):
            moved |= zip(small.wires, real.wires, strict=True)
        touched = set(used_wires(protocol.steps, protocol.outputs))
        for party in part.parties:
            moved |= {wire: free[party].pop(0) for wire in part.ancillas(party) if wire in touched}
        outputs = protocol.outputs if ends == recipe.ends else protocol.outputs[::-1]
        return replace(recipe, learned=replace(protocol, outputs=outputs), moved=moved)

    def _part(self, links: Sequence[Link], ancillas: dict[str, list[str]]) -> Network:
        """These links alone, with the room that is left for them."""
        parties = map(self._network.party, self._network.parties)
        return self._network.with_only(links).with_parties(
            self._narrowed(party, len(ancillas[party.name])) for party in parties
        )

    def _narrowed(self, party: Party, ancillas: int) -> Party:
        """Places and couplings are numbered among all of a party's qubits, so the search does without."""
        memory = party.memory and max(1, party.memory - self._held[party.name])
        return replace(party, ancillas=ancillas, memory=memory, qubits=None, coupling=None)

    def _learn(self, part: Network, task: Distill) -> Protocol | None:
        names = [name for name in task.strategies if name != "gradient" or _is_trained(part.links)]
        # A search keeps to its own time limit alone. This one leaves half of what is left to the gate.
        seconds = None if self._deadline is None else max(1e-3, (self._deadline - time.monotonic()) / 2)
        options = LearnOptions.model_validate(self._options | {"time_limit": seconds})
        baselines = baseline_protocols(task, part)
        try:
            learned = Search(part, task, options, baselines, ignore, map, read_strategies(names)).learn()
        except InputError:
            return None
        if learned.ran_out:
            self.ran_out = True
        elif learned.unfinished:
            raise KeyboardInterrupt  # which that search caught
        return learned.entry.protocol
