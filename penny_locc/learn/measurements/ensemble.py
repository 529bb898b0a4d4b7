"""The states to be told apart, with the links, as vectors on the parties' supports."""

from __future__ import annotations

import math
import typing
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from penny_locc.compiler.forwarding import MessageRouter
from penny_locc.learn import budget
from penny_locc.network import Link, Network
from penny_locc.network.levels import qubits_for
from penny_locc.network.ordering import PartyOrder

ZERO_WEIGHT = 1e-14
ZERO_AMPLITUDE = 1e-10


class Guessing(typing.Protocol):
    """What the search needs of a task. `rewards` has a row for each state and a column for each guess."""

    parties: tuple[str, ...]
    priors: np.ndarray
    min_success: float

    @property
    def rewards(self) -> np.ndarray: ...

    def cases(self, network: Network) -> list[Network]: ...


@dataclass(frozen=True)
class Register:
    """The qubits that one party measures. The columns of `support` span what the states can be there."""

    party: str
    wires: tuple[str, ...]
    support: np.ndarray
    ancilla: str | None

    @property
    def dimension(self) -> int:
        return self.support.shape[1]

    @property
    def is_full(self) -> bool:
        """Whether the states leave none of `wires` free."""
        return qubits_for(self.dimension) == len(self.wires)


@dataclass(frozen=True)
class Ensemble:
    """`vectors` has an axis for each register, and a last one over vectors that carry their weights.

    `states` has a row for each vector, with a 1 at the state that it belongs to. `hops[a, b]` counts the
    messages from register a to b. `left_out` counts the copies and links for which there was no room.
    Each of `further_copies` maps the wires to those of as many copies among these.
    """

    registers: tuple[Register, ...]
    vectors: np.ndarray
    states: np.ndarray
    rewards: np.ndarray
    min_success: float
    hops: np.ndarray
    left_out: int
    further_copies: tuple[dict[str, str], ...]


def ensemble_of(network: Network, task: Guessing) -> Ensemble:
    cases = task.cases(network)
    first, router = cases[0], MessageRouter(cases[0])
    heard = [
        party for party in PartyOrder(first, task.parties).names if router.reaches(party, task.parties[-1])
    ]
    chosen, left_out = _chosen_links(cases, task.parties)
    wires = [wire for position in chosen for wire in first.links[position].wires]
    parts = [
        math.sqrt(prior) * reduce(np.kron, [np.ones((1, 1)), *(_roots(case.links[k]) for k in chosen)])
        for prior, case in zip(task.priors, cases, strict=True)
    ]
    states = np.repeat(np.eye(len(parts)), [part.shape[1] for part in parts], axis=0)
    held = {party: [wire for wire in wires if first.owner(wire) == party] for party in heard}
    held = {party: share for party, share in held.items() if share}
    # The qubits of a party that the judge cannot hear are traced out.
    order = [wires.index(wire) for share in held.values() for wire in share]
    vectors = np.moveaxis(np.hstack(parts).reshape([2] * len(wires) + [-1]), order, range(len(order)))
    vectors = vectors.reshape([2 ** len(share) for share in held.values()] + [-1])
    states = np.tile(states, (vectors.shape[-1] // len(states), 1))
    registers: list[Register] = []
    for party, share in held.items():
        axis = len(registers)
        rows = np.moveaxis(vectors, axis, 0).reshape(2 ** len(share), -1)
        basis, amplitudes, _ = np.linalg.svd(rows, full_matrices=False)
        support = basis[:, amplitudes > ZERO_AMPLITUDE]
        vectors = np.moveaxis(np.tensordot(support.conj().T, vectors, (1, axis)), 0, axis)
        if support.shape[1] == 1:
            vectors = vectors.squeeze(axis)
            continue
        hardware = first.party(party)
        has_room = hardware.ancillas > 0 and (hardware.memory is None or hardware.memory > len(share))
        registers.append(
            Register(party, tuple(share), support, first.ancillas(party)[0] if has_room else None)
        )
    names = [register.party for register in registers]
    hops = [
        [len(first.classical_route(a, b)) - 1 if router.reaches(a, b) else math.inf for b in names]
        for a in names
    ]
    further = _further_copies(first, len(first.links) - len(network.links), chosen)
    return Ensemble(
        tuple(registers), vectors, states, task.rewards, task.min_success, np.array(hops), left_out, further
    )


def _further_copies(network: Network, given: int, chosen: list[int]) -> tuple[dict[str, str], ...]:
    """Every copy that a protocol touches takes its place in a memory from the start."""
    first = network.links[0]
    memories = {party: network.party(party).memory for party in first.parties}
    room = [memory // len(first.wires_of(party)) for party, memory in memories.items() if memory is not None]
    copies = network.links[: min([given, *room])]
    count = len(chosen)
    if not chosen or chosen[-1] >= len(copies):
        return ()
    blocks = [
        [wire for link in copies[start : start + count] for wire in link.wires]
        for start in range(0, len(copies) - count + 1, count)
    ]
    return tuple(dict(zip(blocks[0], block, strict=True)) for block in blocks[1:])


def _roots(link: Link) -> np.ndarray:
    """L with ρ = LL†."""
    weights, vectors = np.linalg.eigh(link.state)
    return vectors[:, weights > ZERO_WEIGHT] * np.sqrt(weights[weights > ZERO_WEIGHT])


def _chosen_links(cases: Sequence[Network], ends: Sequence[str]) -> tuple[list[int], int]:
    """The positions of as many copies and links as fit, in their order, and how many others could help."""
    network = cases[0]
    useful = _without_dead_ends(network.links, list(range(len(network.links))), ends)
    chosen: list[int] = []
    held: Counter[str] = Counter()
    ranks = np.ones(len(cases))
    for position in sorted(useful, key=lambda k: not set(network.links[k].parties) <= set(ends)):
        more = held + Counter(map(network.owner, network.links[position].wires))
        room = {
            party: min(
                budget.MAX_MEASURED_QUBITS_EACH,
                network.party(party).memory or budget.MAX_MEASURED_QUBITS_EACH,
            )
            for party in more
        }
        if more.total() > budget.MAX_MEASURED_QUBITS or any(
            count > room[party] for party, count in more.items()
        ):
            continue
        grown = ranks * [_roots(case.links[position]).shape[1] for case in cases]
        if not chosen or grown.sum() * 2 ** more.total() <= budget.MAX_AMPLITUDES:
            chosen, held, ranks = [*chosen, position], more, grown
    chosen = _without_dead_ends(network.links, sorted(chosen), ends)
    return chosen, len(useful) - len(chosen)


def _without_dead_ends(links: Sequence[Link], positions: list[int], ends: Sequence[str]) -> list[int]:
    """Drop the pairs of helpers that have one neighbour."""
    while True:
        circles: dict[str, set[str]] = {}
        for position in positions:
            for party in links[position].parties:
                circles.setdefault(party, set()).update(links[position].parties)
        dead = {party for party, circle in circles.items() if len(circle) <= 2 and party not in ends}
        if not dead:
            return positions
        positions = [position for position in positions if dead.isdisjoint(links[position].parties)]
