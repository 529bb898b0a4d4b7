"""The ansätze that gradient descent trains, from the smallest to the one asked for.

A larger request holds every candidate of a smaller one, with the same seeds. That is why another round or
another ancilla cannot give a worse answer.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from penny_locc.errors import InputError
from penny_locc.learn import budget
from penny_locc.learn.context import useful_links
from penny_locc.network import Network
from penny_locc.network.ordering import PartyOrder
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Task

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
    refines: str | None = None  # instead of layers: rotations in the problem's start, which has this name

    @property
    def rounds(self) -> int:
        return max(len(self.layers) - 1, 0)

    def contains(self, other: Ansatz) -> bool:
        ancillas = dict(self.ancillas)
        return (
            other.refines is None
            and other.rounds <= self.rounds
            and all(count <= ancillas.get(party, 0) for party, count in other.ancillas)
        )

    def __str__(self) -> str:
        if self.refines:
            return f"from {self.refines}"
        words = ["one outcome" if self.single else f"{self.rounds} round{'' if self.rounds == 1 else 's'}"]
        if self.ancillas:
            words.append("ancillas " + "+".join(str(count) for _, count in self.ancillas))
        if self.cnots is not None:
            words.append("CNOTs " + "/".join(map(str, self.cnots)))
        return ", ".join(words)


@dataclass(frozen=True)
class TrainingProblem:
    network: Network
    task: Task
    seed: int
    general: bool  # whether blocks may be general unitaries
    links: tuple[int, ...] | None = None  # the only ones to use
    start: Protocol | None = None

    @cached_property
    def cases(self) -> list[Network]:
        return self.task.cases(self.network)

    @cached_property
    def noise(self) -> NoiseModel:
        return NoiseModel(self.network, self.wires)

    @cached_property
    def wires(self) -> dict[str, list[str]]:
        """The link halves and inputs of each party that takes part."""
        network = self.cases[0]
        links = (
            useful_links(network, self.task) if self.links is None else [network.links[k] for k in self.links]
        )
        used = {
            wire
            for link in [*links, *(given for given in network.links if given.is_input)]
            for wire in link.wires
        }
        parties = PartyOrder(network, self.task.parties).names
        held = {party: [wire for wire in network.wires(party) if wire in used] for party in parties}
        return {party: wires for party, wires in held.items() if wires or party in self.task.parties}

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """Each party's first wires, among those that it may use."""
        network, outputs = self.cases[0], []
        for party, count in Counter(map(network.owner, self.task.outputs(network))).items():
            usable = [*self.wires[party], *network.ancillas(party)] or network.wires(party)
            if len(usable) < count:
                raise InputError(f"{party} has too few qubits for the target")
            outputs += usable[:count]
        return tuple(outputs)


def candidates(problem: TrainingProblem, rounds: int) -> Iterator[Ansatz]:
    network, task, wires = problem.cases[0], problem.task, problem.wires
    helpers = tuple(party for party in wires if party not in task.parties)
    for count in range(rounds + 1):
        for ancillas in _ancilla_choices(network, list(wires)):
            ends_can_measure = any(len(wires[end]) > 1 or end in dict(ancillas) for end in task.parties)
            reacting = _reacting_orders(task, helpers, count, ends_can_measure)
            for layers in dict.fromkeys([*_orders(network, task, helpers, count), *reacting]):
                repeats = len({party for layer in layers for party in layer}) < sum(map(len, layers))
                if task.decision != "guess" or not repeats:
                    yield Ansatz(layers, ancillas)
                if repeats and (task.decision == "guess" or count > 1):
                    yield Ansatz(layers, ancillas, gradual=True)


def _ancilla_choices(network: Network, parties: list[str]) -> list[tuple[tuple[str, int], ...]]:
    limits = [network.party(party).ancillas for party in parties]
    choices = list(
        itertools.islice(itertools.product(*(range(n + 1) for n in limits)), budget.MAX_ANCILLA_CHOICES + 1)
    )
    if len(choices) > budget.MAX_ANCILLA_CHOICES:
        choices = [tuple(min(level, n) for n in limits) for level in range(max(limits) + 1)]
    return [
        tuple((party, n) for party, n in zip(parties, choice, strict=True) if n)
        for choice in sorted(choices, key=sum)
    ]


def _orders(network: Network, task: Task, helpers: tuple[str, ...], rounds: int) -> Iterator[Layers]:
    ends = tuple(sorted(task.parties, key=task.judge(network).__eq__))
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
        movers = [(ends[-1 - k % len(ends)],) for k in range(rounds, -1, -1)]
        yield (ends[: max(len(ends) - rounds, 1)], *movers[1:]) if rounds < len(ends) else tuple(movers)
    else:
        yield (ends,) * (rounds + 1)


def _reacting_orders(
    task: Task, helpers: tuple[str, ...], rounds: int, ends_can_measure: bool
) -> Iterator[Layers]:
    """Orders in which a relay hears something before it moves: from the ends, or from another relay."""
    ends = task.parties
    if not 0 < len(helpers) <= budget.MAX_REACTING_RELAYS:
        return
    if ends_can_measure and rounds == 1 and task.decision == "accept":
        yield ends, helpers
    if ends_can_measure and rounds == 2:
        yield ends, helpers, ends
    if 1 < rounds <= len(helpers):
        yield (
            helpers[: len(helpers) - rounds + 1],
            *((helper,) for helper in helpers[len(helpers) - rounds + 1 :]),
            ends,
        )
