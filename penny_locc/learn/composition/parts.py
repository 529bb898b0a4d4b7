"""A shared state together with the plan that makes it, and how a plan becomes a protocol."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from penny_locc.library import fusion
from penny_locc.library.alignment import best_alignment
from penny_locc.library.builder import ProtocolBuilder, Share
from penny_locc.library.cliffords import IDENTITY, Rotation
from penny_locc.library.pair_circuits import PairCircuit
from penny_locc.library.routes import wire_at
from penny_locc.network import Link
from penny_locc.protocol.protocol import Protocol


@dataclass(frozen=True)
class Take:
    """A link as it is: the `rank`-th best between the holders, or of the `source`, whose others leave it."""

    rank: int
    source: frozenset[str] | None = None


@dataclass(frozen=True)
class Join:
    """Fuse two states at `pivot`, who may then leave. Or with no pivot, check the first with the second."""

    pivot: int | None
    leaves: bool = False
    stabiliser: tuple[tuple[int, int], ...] = ()  # the Pauli at each holder of the second
    rotations: tuple[Rotation, Rotation] = (IDENTITY, IDENTITY)
    second_first: bool = False  # which is made first, to spare the memory


@dataclass(frozen=True, eq=False)
class Trained:
    """A protocol learned for `links`, run on as many links of the holders. `ends` are its own two parties."""

    protocol: Protocol
    links: tuple[Link, ...]
    ends: tuple[str, str]


@dataclass(frozen=True, eq=False)
class Part:
    """A state near Φ+ or GHZ. Parties are positions in a list of names, so that equal parts are solved once.

    `frames` say, for each input, which of this part's positions its own stand for; None, if the same.
    """

    holders: tuple[int, ...]
    correlations: np.ndarray
    log_success: float
    links: int
    cnots: int
    peaks: tuple[int, ...]  # the qubits that each holder needs at once
    duration: float
    step: Take | Join | PairCircuit | Trained | None  # None: the one input, as it is
    inputs: tuple[Part, ...] = ()
    frames: tuple[Sequence[int] | None, ...] = ()
    usage: np.ndarray | None = None  # of each kind of link, where a search must count them

    @property
    def fidelity(self) -> float:
        return float(self.correlations.mean())

    def along(self, route: Sequence[int]) -> Part:
        """The pair that this part makes when its positions are those of the route."""
        return replace(self, holders=(route[0], route[-1]), step=None, inputs=(self,), frames=(route,))

    def ordered(self, holders: tuple[int, ...]) -> Part:
        """The same pair, with its holders in this order."""
        if self.holders == holders:
            return self
        return replace(self, holders=holders, peaks=self.peaks[::-1], step=None, inputs=(self,), frames=())

    def named_inputs(self, names: Sequence[str]) -> list[tuple[Part, Sequence[str]]]:
        frames = self.frames or [None] * len(self.inputs)
        return [
            (part, names if frame is None else [names[k] for k in frame])
            for part, frame in zip(self.inputs, frames, strict=True)
        ]


class Stock:
    """Hands out each link once. `groups` hold the links of each set of parties, the best first."""

    def __init__(self, groups: Mapping[frozenset[str], Sequence[Link]]) -> None:
        self._groups = groups
        self.spent: dict[Link, None] = {}

    def take(self, parties: frozenset[str], rank: int) -> Link:
        links = self._groups[parties]
        link = next(link for link in (*links[rank:], *links) if link not in self.spent)
        self.spent[link] = None
        return link

    def take_for(self, part: Part, names: Sequence[str]) -> list[Link]:
        """The links of this part's own step."""
        holders = frozenset(names[k] for k in part.holders)
        if isinstance(part.step, Take):
            return [self.take(part.step.source or holders, part.step.rank)]
        return [self.take(holders, 0) for _ in part.step.links] if isinstance(part.step, Trained) else []

    def spend(self, part: Part, names: Sequence[str]) -> None:
        self.take_for(part, names)
        for own in part.named_inputs(names):
            self.spend(*own)


def make(part: Part, names: Sequence[str], builder: ProtocolBuilder, stock: Stock) -> Share:
    """Write the part's steps, each input in full before the next."""
    step, holders, inputs = part.step, [names[k] for k in part.holders], part.named_inputs(names)
    if step is None:
        return make(*inputs[0], builder, stock)
    if isinstance(step, PairCircuit):
        inputs_by_pair = dict(zip(sorted(step.pairs), inputs, strict=True))
        return step.run(builder, holders, lambda pair: make(*inputs_by_pair[pair], builder, stock))[0]
    if isinstance(step, Trained):
        return run_trained(step, stock.take_for(part, names), holders, builder)
    if isinstance(step, Take):
        (link,) = stock.take_for(part, names)
        share = builder.take(link, best_alignment(link))
        for party in link.parties:
            if party not in holders:
                fusion.measure_out(builder, share, party)
        return share
    shares = {k: make(*inputs[k], builder, stock) for k in ((1, 0) if step.second_first else (0, 1))}
    for k, rotation in enumerate(step.rotations):
        if rotation != IDENTITY:
            fusion.rotate_pair(builder, shares[k], rotation)
    if step.pivot is None:
        fusion.check(builder, shares[0], shares[1], {names[k]: pauli for k, pauli in step.stabiliser})
        return shares[0]
    fusion.fuse(builder, shares[0], shares[1], names[step.pivot])
    if step.leaves:
        fusion.measure_out(builder, shares[0], names[step.pivot])
    return shares[0]


def run_trained(
    block: Trained, links: Sequence[Link], holders: Sequence[str], builder: ProtocolBuilder
) -> Share:
    moved: dict[str, str] = {}
    for end, holder in zip(block.ends, holders, strict=True):
        moved |= {
            wire_at(old, end): wire_at(new, holder) for old, new in zip(block.links, links, strict=True)
        }
    outputs = builder.embed(block.protocol, moved)
    return {builder.network.owner(wire): wire for wire in outputs}
