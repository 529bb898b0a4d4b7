"""Choose where each qubit lives, for the best few protocols, under the true noise."""

from __future__ import annotations

import itertools
from dataclasses import replace

from penny_locc.learn import budget
from penny_locc.learn.archive import Entry
from penny_locc.learn.context import Context
from penny_locc.learn.strategy import Strategy
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol


class Placing(Strategy):
    name = "placing"

    def why_not(self, search: Context) -> str | None:
        return None if has_choice(search.network, search.noise) else "all places of each memory are alike"

    def cost(self, search: Context) -> float:
        return 0.3

    def propose(self, search: Context) -> None:
        parties = has_choice(search.network, search.noise)
        for entry in dict.fromkeys([*self._best(search), *self._most_promising(search)]):
            if (
                search.archive.score(entry)
                and len(entry.protocol.steps) * len(parties) <= budget.MAX_PLACING_WORK
            ):
                for party in parties:
                    entry = self._placed(search, entry, party)
                search.report("placing", 0.5)
        search.budget.record("Chose the places of the best protocols' qubits, under the true noise.")

    def _best(self, search: Context) -> list[Entry]:
        chosen: list[Entry] = []

        def is_new(entry: Entry) -> bool:
            """What was trained has made the best of its places, and can hide what others are worth."""
            is_equal = any(entry is old or abs(entry.value - old.value) < 1e-12 for old in chosen)
            return not (is_equal or entry.source.is_mixture or (chosen and entry.source.is_trained))

        while len(chosen) < budget.PLACED_PROTOCOLS and (
            entry := search.archive.best(search.task.min_success, is_new)
        ):
            chosen.append(entry)
        return chosen

    def _most_promising(self, search: Context) -> list[Entry]:
        """An estimate ignores routing. So a protocol that fell far short of it may only be badly placed."""
        fallen = {
            (round(entry.promise, 12), round(entry.value, 12)): entry
            for entry in search.archive.entries
            if entry.is_scored
            and entry.value < entry.promise - 1e-9
            and entry.success > 0.5 * search.task.min_success
        }
        return [fallen[key] for key in sorted(fallen, reverse=True)[: budget.PLACED_FOR_PROMISE]]

    def _placed(self, search: Context, best: Entry, party: str) -> Entry:
        """Exchange each two of the party's places in turn, and keep what gains."""
        archive = search.archive
        for places in exchangeable(search.network, search.noise, party):
            trial = replace(best, is_scored=False, gates=None)
            trial.protocol = exchanged(best.protocol, search.network, party, *places)
            if archive.add(trial) is None:
                continue
            if trial.value > best.value + 1e-12 and trial.meets(min(best.success, search.task.min_success)):
                best = trial
            else:
                archive.entries.remove(trial)
        return best


def has_choice(network: Network, noise: NoiseModel) -> list[str]:
    """The parties whose places differ."""
    limited = ((party, node) for party, node in noise.nodes.items() if network.party(party).memory)
    return [party for party, node in limited if node.coupling is not None or "qubits" in node.approximated]


def exchangeable(network: Network, noise: NoiseModel, party: str) -> list[tuple[int, int]]:
    """A communication place changes only with another."""
    receiving = noise[party].communication or ()
    pairs = itertools.combinations(_ordered_places(network, party), 2)
    return [(first, second) for first, second in pairs if (first in receiving) == (second in receiving)]


def exchanged(protocol: Protocol, network: Network, party: str, first: int, second: int) -> Protocol:
    other = {first: second, second: first}
    order = protocol.places.get(party, _ordered_places(network, party))
    return replace(protocol, places=protocol.places | {party: tuple(other.get(k, k) for k in order)})


def _ordered_places(network: Network, party: str) -> range:
    return range(min(network.party(party).memory or 0, budget.MAX_ORDERED_PLACES))
