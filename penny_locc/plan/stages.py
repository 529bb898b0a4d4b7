"""A plan is a tree of stages. Each takes links or earlier stages' states, may fail, and leaves one state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Literal, Self, TypeVar

from penny_locc.network import Link, Network
from penny_locc.pauli.cliffords import IDENTITY, Rotation
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.protocol.protocol import Protocol

Kind = Literal["link", "input", "distil", "join", "check", "filter", "remove", "combine"]
# A party's name; or in a search its position in a list of names, so that equal stages are solved once.
Holder = TypeVar("Holder", str, int)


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
    stabiliser: tuple[tuple[int, int], ...] = ()  # the Pauli at each holder of the second; none, to compare
    rotations: tuple[Rotation, Rotation] = (IDENTITY, IDENTITY)
    second_first: bool = False  # which is made first, to spare the memory


@dataclass(frozen=True, eq=False)
class Block:
    """Steps that are not Clifford gates alone. `protocol` writes them for so many links of two holders."""

    links: int
    protocol: Callable[[Sequence[Link], Sequence[str]], Protocol]


@dataclass(frozen=True)
class Recorded:
    """What a protocol was found to do. `sites` are (verb, party)."""

    kind: Kind
    sites: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True, eq=False)
class Stage(Generic[Holder]):
    """`holders` has the party of each qubit that it leaves. With no `operation` it is its one input.

    `frames` say, for each input, which of this stage's positions its own stand for; None, if the same.
    """

    holders: tuple[Holder, ...]
    operation: Take | Join | PairCircuit | Block | Recorded | None
    inputs: tuple[Self, ...] = ()
    frames: tuple[Sequence[int] | None, ...] = ()

    @property
    def qubits(self) -> Counter[Holder]:
        return Counter(self.holders)

    @cached_property
    def height(self) -> int:
        return max((1 + stage.height for stage in self.inputs), default=0)

    @property
    def kind(self) -> Kind:
        assert isinstance(self.operation, Recorded)
        return self.operation.kind

    @property
    def sites(self) -> Sequence[tuple[str, str]]:
        assert isinstance(self.operation, Recorded)
        return self.operation.sites

    def named_inputs(self, names: Sequence[str]) -> list[tuple[Self, Sequence[str]]]:
        frames = self.frames or [None] * len(self.inputs)
        return [
            (stage, names if frame is None else [names[k] for k in frame])
            for stage, frame in zip(self.inputs, frames, strict=True)
        ]


@dataclass(frozen=True)
class Plan:
    """`spent` indexes `network.links`. Each stage comes after its inputs."""

    network: Network
    spent: list[int]
    stages: list[Stage[str]]
