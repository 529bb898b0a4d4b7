"""The ladder of protocol shapes that the learner climbs, from the smallest to the one asked for.

A larger request holds every rung of a smaller one, with the same seeds. That is why another round
or another ancilla cannot give a worse answer.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from penny_locc.network import Network
from penny_locc.tasks import Task

MOST_ANCILLA_CHOICES = 12
Layers = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Ansatz:
    """Parties in one layer move at once, knowing the outcomes of all earlier layers."""

    layers: Layers = ()
    ancillas: tuple[tuple[str, int], ...] = ()
    gradual: bool = False  # spread a party's measurements over its moves, or make them all at once
    cnots: tuple[int, ...] | None = None  # for the multi-qubit blocks in turn; None: general unitaries
    unitary: tuple[str, ...] = ()  # parties that keep general unitaries all the same
    single: bool = False  # train one accepted outcome alone
    baseline: str | None = None  # instead of layers: this textbook protocol, with trainable turns

    @property
    def rounds(self) -> int:
        return max(len(self.layers) - 1, 0)

    def contains(self, other: Ansatz) -> bool:
        own = dict(self.ancillas)
        return (
            other.baseline is None
            and other.rounds <= self.rounds
            and all(count <= own.get(party, 0) for party, count in other.ancillas)
        )

    def __str__(self) -> str:
        if self.baseline:
            return f"from {self.baseline}"
        words = ["one outcome" if self.single else f"{self.rounds} round{'s' * (self.rounds != 1)}"]
        if self.ancillas:
            words.append("ancillas " + "+".join(str(count) for _, count in self.ancillas))
        if self.cnots is not None:
            words.append("CNOTs " + "/".join(map(str, self.cnots)))
        return ", ".join(words)


def useful_wires(network: Network, task: Task) -> dict[str, list[str]]:
    """The link halves and inputs of each party that takes part. Dead ends of the graph do not."""
    links = list(network.links)
    while True:
        neighbours: dict[str, set[str]] = {}
        for link in links:
            for party in link.parties:
                neighbours.setdefault(party, set()).update(link.parties)
        dead = {party for party, near in neighbours.items() if len(near) == 2 and party not in task.parties}
        if not dead:
            break
        links = [link for link in links if len(link.parties) > 2 or not dead.intersection(link.parties)]
        if dead <= {party for link in links for party in link.parties}:
            break
    wires = {wire for link in links for wire in link.wires}
    found = {party: [wire for wire in network.wires(party) if wire in wires] for party in network.parties}
    return {party: own for party, own in found.items() if own or party in task.parties}


def shapes(network: Network, task: Task, rounds: int) -> Iterator[Ansatz]:
    wires = useful_wires(network, task)
    helpers = tuple(party for party in wires if party not in task.parties)
    for count in range(rounds + 1):
        for ancillas in _ancilla_choices(network, task, list(wires)):
            for layers in _orders(network, task, helpers, count):
                repeats = len({party for layer in layers for party in layer}) < sum(map(len, layers))
                if task.decision != "guess" or not repeats:
                    yield Ansatz(layers, ancillas)
                if repeats and (task.decision == "guess" or count > 1):
                    yield Ansatz(layers, ancillas, gradual=True)


def _ancilla_choices(network: Network, task: Task, parties: list[str]) -> list[tuple[tuple[str, int], ...]]:
    most = [network.party(party).ancillas for party in parties]
    choices = list(
        itertools.islice(itertools.product(*(range(n + 1) for n in most)), MOST_ANCILLA_CHOICES + 1)
    )
    if len(choices) > MOST_ANCILLA_CHOICES:
        choices = [tuple(min(level, n) for n in most) for level in range(max(most) + 1)]
    return [
        tuple((party, n) for party, n in zip(parties, choice, strict=True) if n)
        for choice in sorted(choices, key=sum)
    ]


def _orders(network: Network, task: Task, helpers: tuple[str, ...], rounds: int) -> Iterator[Layers]:
    ends = task.parties
    if rounds == 0:
        yield (helpers + ends,)
    elif helpers:
        if rounds == 1:
            yield (helpers + ends[:-1], ends[-1:])
        if rounds > 1 or not task.transmits_input:
            yield from ((helpers, *rest) for rest in _orders(network, task, (), rounds - 1))
    elif len(ends) == 2:
        towards_judge = tuple((ends[(rounds - k + 1) % 2],) for k in range(rounds + 1))
        yield towards_judge
        if task.decision == "guess" or not network.can_send(*ends):
            yield tuple((ends[(rounds - k) % 2],) for k in range(rounds + 1))
    elif task.decision == "guess":
        turns = [(ends[-1 - k % len(ends)],) for k in range(rounds, -1, -1)]
        yield (ends[: max(len(ends) - rounds, 1)], *turns[1:]) if rounds < len(ends) else tuple(turns)
    else:
        yield (ends,) * (rounds + 1)
