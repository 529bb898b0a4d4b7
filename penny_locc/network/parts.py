"""What a network is made of."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.catalogue import ghz_vector
from penny_locc.network.states import State


@dataclass(frozen=True)
class Party:
    """A node and its hardware.

    `t1` and `t2` are in seconds. `coupling` holds undirected pairs of positions in
    `network.wires(name)`, or is None when all its qubits are coupled.
    """

    name: str
    ancillas: int = 0
    gate_error: float = 0.0
    readout_error: float = 0.0
    t1: float | None = None
    t2: float | None = None
    coupling: tuple[tuple[int, int], ...] | None = None
    memory: int | None = None

    def __post_init__(self) -> None:
        if self.t1 is not None and self.t2 is not None and self.t2 > 2 * self.t1:
            raise InputError(
                f"t2 = {self.t2:g} s is more than twice t1 = {self.t1:g} s, which no qubit can have. "
                "Lower t2 or raise t1."
            )


@dataclass(frozen=True, eq=False)
class Link:
    """One shared state. `state` is its density matrix on `wires`, the first being the most significant.

    The wires are split evenly over `parties`, and `length` is in km.
    """

    parties: tuple[str, ...]
    wires: tuple[str, ...]
    state: np.ndarray = field(repr=False)
    label: str
    length: float = 0.0
    _ideal: np.ndarray | None = field(default=None, repr=False)
    time: float = 0.0
    herald_probability: float = 1.0

    @property
    def fidelity(self) -> float:
        """⟨ψ|ρ|ψ⟩ with the pure state that the link is named after, or else with Φ+ or GHZ."""
        ideal = ghz_vector(len(self.parties), len(self.wires)) if self._ideal is None else self._ideal
        return float(np.clip(np.vdot(ideal, self.state @ ideal).real, 0, 1))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes)
        self.state.setflags(write=False)  # pickle forgets this


@dataclass(frozen=True, eq=False)
class Source:
    """One item of `links`, before its copies are given wires."""

    parties: tuple[str, ...]
    state: State
    copies: int = 1
    length: float = 0.0
    time: float = 0.0
    herald_probability: float = 1.0


@dataclass(frozen=True, eq=False)
class Description:
    """A checked network. `channels` is `all`, `links`, or (sender, receiver) pairs."""

    parties: tuple[Party, ...]
    sources: tuple[Source, ...]
    classical_error: float
    channels: str | tuple[tuple[str, str], ...]
    inputs: tuple[Source, ...] = ()
