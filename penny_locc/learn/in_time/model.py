"""The search's fast model: GHZ-diagonal states (pauli/ghz.py), Pauli noise, and a rough clock."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from penny_locc.network import Link
from penny_locc.noise import NoiseModel
from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import IDENTITY, Rotation
from penny_locc.pauli.ghz import PAIR_PAULIS, ghz_stabilisers, has_z
from penny_locc.pauli.numbering import Z
from penny_locc.plan.stages import Stage, Take
from penny_locc.protocol.protocol import Protocol
from penny_locc.timing.series import Attempts, Clock, Modes, Supply, renewal


@dataclass(frozen=True, eq=False)
class TimedMove:
    """One way to make a state of two: term k adds weight · first · second to a correlation of the result.

    `check` measures Z or X on all of the second state. Both are turned by their `rotations` first.
    """

    kind: Literal["fuse", "Z", "X"]
    terms: np.ndarray  # (term, [result, first, second])
    weights: np.ndarray
    delay: float
    rotations: tuple[Rotation, Rotation] = (IDENTITY, IDENTITY)

    @cached_property
    def matrix(self) -> np.ndarray:
        return (np.arange(self.terms[:, 0].max() + 1)[:, None] == self.terms[:, 0]) * self.weights


@dataclass(frozen=True, eq=False)
class HopProtocol:
    """A protocol that was learned for `links` between `ends`, and runs on as many links of any hop."""

    protocol: Protocol
    links: tuple[Link, ...]
    ends: tuple[str, str]


@dataclass(frozen=True, eq=False)
class TimedStage(Stage[int]):
    """A stage with its estimate. A leaf has no `move`: it takes a link, or runs a `block`.

    `rates` are those at which each holder's waiting shrinks each correlation. `spent` counts the links of
    each hop of its table, and `need` the most qubits at once at each site.
    """

    supply: Supply = field(default=Attempts(1.0, 1.0))
    constant: np.ndarray | None = None  # a leaf's correlations
    rates: np.ndarray = field(kw_only=True)
    spent: tuple[int, ...] = ()
    need: tuple[int, ...] = ()
    block: HopProtocol | None = None
    move: TimedMove | None = None
    order: tuple[int, ...] = ()  # of its inputs, if they are made in turn
    moved: np.ndarray | float = 1.0  # what leaving the communication qubit costs the first of them
    cutoff: float | None = None
    turn: Rotation = IDENTITY  # of a pair, afterwards
    level: int = 0

    @cached_property
    def correlations(self) -> np.ndarray:
        return self.supply.state if self.constant is None else self.constant  # type: ignore[union-attr]

    @property
    def is_link(self) -> bool:
        return isinstance(self.operation, Take)

    @cached_property
    def modes(self) -> Modes:
        weights = np.eye(len(self.correlations)) if self.constant is None else self.constant[:, None]
        return Modes(self.supply, weights, self.rates.sum(axis=0))


def estimated(stage: TimedStage, clock: Clock) -> TimedStage:
    """With the series in time of its move, from those of its inputs."""
    if (move := stage.move) is None:
        return stage
    order, matrix = stage.order or (0, 1), move.matrix
    if len(matrix) == 4:
        matrix = matrix[turned(stage.turn)]
    if np.ndim(stage.moved):
        matrix = matrix * np.asarray(stage.moved)[move.terms[:, 1 + order[0]]]
    modes = [stage.inputs[k].modes for k in order]
    lanes = [modes] if stage.order else [[each] for each in modes]
    terms = move.terms[:, [1 + k for k in order]]
    return replace(stage, supply=renewal(lanes, terms, matrix, move.delay, stage.cutoff, clock))


@cache
def turned(rotation: Rotation) -> np.ndarray:
    """For each correlation of a pair after the rotation, which it was before."""
    images = [0, *(abs(cliffords.image(rotation, pauli)) for pauli in PAIR_PAULIS[1:])]
    return np.array([images.index(pauli) for pauli in PAIR_PAULIS])


def standard_turn(correlations: np.ndarray) -> Rotation:
    """After it phase flips are likeliest, and flips of both rarest: best for key, and alike for all pairs."""
    if len(correlations) != 4:
        return IDENTITY
    rounded = correlations.round(9)
    return max(cliffords.permutations(), key=lambda turn: tuple(rounded[turned(turn)][[2, 1]]))


def decay_rates(noise: NoiseModel, holders: Sequence[str], dephasing: Sequence[float]) -> np.ndarray:
    """(holder, correlation), where each qubit's Z is along the hardware's. `dephasing` is a further rate."""
    paulis, rates = ghz_stabilisers(len(holders)).T, []
    for holder, extra, letters in zip(holders, dephasing, paulis, strict=True):
        decay = noise[holder].decay
        rates.append(np.where(letters == Z, decay.longitudinal, decay.transverse + extra) * (letters > 0))
    return np.array(rates)


def attempt_dephasing_rate(noise: NoiseModel, party: str, links: Sequence[Link]) -> float:
    """As if the party kept attempting its quickest link while it waits."""
    places = range(len(noise.network.party(party).qubits or [0]))
    share = min(noise[party].qubit(place).attempt_dephasing for place in places)
    marked = noise[party].communication
    if marked is not None:
        share = min(noise[party].qubit(place).attempt_dephasing for place in places if place not in marked)
    seconds = [link.attempt_time for link in links if party in link.parties]
    return -math.log(max(1 - share, 1e-9)) / min(seconds) if share and seconds else 0.0


Stabiliser = tuple[int, frozenset[str]]  # whether it has X on every holder, and the holders with Z


def _stabilisers(holders: Sequence[str]) -> list[Stabiliser]:
    rows = has_z(ghz_stabilisers(len(holders)))
    return [
        (k & 1, frozenset(p for p, z in zip(holders, row, strict=True) if z)) for k, row in enumerate(rows)
    ]


def _numbers(holders: Sequence[str]) -> dict[Stabiliser, int]:
    return {stabiliser: number for number, stabiliser in enumerate(_stabilisers(holders))}


def _contrast(noise: NoiseModel, party: str) -> float:
    return noise[party].readout_contrast * (1 - 2 * noise.message_error)


def _delay(noise: NoiseModel, acting: Sequence[str], holders: Sequence[str]) -> float:
    return max(noise[party].check_time + noise.delay(party, holder) for party in acting for holder in holders)


def fusion(
    noise: NoiseModel, first: Sequence[str], second: Sequence[str], holders: Sequence[str]
) -> TimedMove:
    """At the one party that holds both. If it is not among `holders` it leaves, which makes this a swap."""
    (pivot,) = set(first) & set(second)
    in_first, in_second, node, terms, weights = _numbers(first), _numbers(second), noise[pivot], [], []
    leaves, contrast = pivot not in holders, _contrast(noise, pivot)
    for number, (x, z) in enumerate(_stabilisers(holders)):
        beyond = z - set(first)
        odd = frozenset([pivot] * (len(beyond) % 2))
        terms.append((number, in_first[x, (z - beyond) ^ odd], in_second[x, beyond | odd]))
        gate = node.gate_survival if x or odd or pivot in z else 1.0
        weights.append(gate * contrast ** (len(odd) + x * leaves) * (node.swap_success if leaves else 1.0))
    return TimedMove("fuse", np.array(terms), np.array(weights), _delay(noise, [pivot], holders))


def checks(noise: NoiseModel, kept: Sequence[str], spent: Sequence[str]) -> list[TimedMove]:
    """The ways to check a state against another, whose holders are among its own."""
    in_kept, in_spent = _numbers(kept), _numbers(spent)

    def move(kind: Literal["Z", "X"]) -> TimedMove:
        terms, weights = [], []
        read = (
            [(0, z) for x, z in in_spent if not x] if kind == "Z" else [(y, frozenset[str]()) for y in (0, 1)]
        )
        for (x, z), number in in_kept.items():
            for y, u in read:
                second = (x, u) if kind == "Z" else (y, z)
                terms.append((number, in_kept[x ^ y, z ^ u], in_spent[second]))
                gates = (noise[p].gate_survival for p in spent if x or y or p in z | u)
                readouts = (_contrast(noise, p) for p in spent if y or p in u)
                weights.append(math.prod(gates) * math.prod(readouts) / len(read))
        return TimedMove(kind, np.array(terms), np.array(weights), _delay(noise, spent, kept))

    if len(kept) > 2:
        return [move("Z"), move("X")] if len(spent) == len(kept) else [move("Z")]
    plain, moves = move("Z"), []
    for axis in PAIR_PAULIS[1:]:
        straight, crossed = (
            turn for turn in cliffords.permutations() if abs(cliffords.image(turn, axis)) == Z
        )
        for rotations in ((straight, straight), (straight, crossed)):
            columns = (
                turned(turn)[column] for turn, column in zip(rotations, plain.terms.T[1:], strict=True)
            )
            moves.append(
                replace(plain, terms=np.column_stack([plain.terms[:, 0], *columns]), rotations=rotations)
            )
    return moves
