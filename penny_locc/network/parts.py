"""What a network is made of."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from penny_locc.network.hardware import Party
from penny_locc.network.levels import even_qubits, ghz_ket, in_qubits, in_true_dimension, qubits_for
from penny_locc.network.linalg import projector, read_only
from penny_locc.network.states import State

SIGNAL_SPEED = 2e5  # km/s, light in fibre


@dataclass(frozen=True, eq=False)
class Link:
    """One shared state. `state` is its density matrix on `wires`, the first being the most significant.

    Each of `parties` holds `dimensions` levels, in the lowest of its qubits. `length` is in km, and `time`
    is the seconds that one copy takes. `transmissivity` is that of the whole fibre of a heralded link, and
    `channel_uses` is how often one attempt uses that fibre. An attempt has `modes` tries, all of which
    `herald_probability` counts, and `parallel` copies can be attempted side by side. `arrives_at` has
    the place at which each party gets its qubit, or is None if any communication place will do.
    """

    parties: tuple[str, ...]
    wires: tuple[str, ...]
    state: np.ndarray = field(repr=False)
    label: str
    length: float = 0.0
    _ideal: np.ndarray | None = field(default=None, repr=False)
    time: float = 0.0
    herald_probability: float = 1.0
    dimensions: tuple[int, ...] = ()
    transmissivity: float | None = None
    is_input: bool = False  # whether a task hands it to the parties, so that it is there from the start
    channel_uses: int = 1
    modes: int = 1
    parallel: int = 1
    arrives_at: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if not self.dimensions:
            object.__setattr__(self, "dimensions", even_qubits(len(self.state), len(self.parties)))

    @property
    def fidelity(self) -> float:
        """⟨ψ|ρ|ψ⟩ with the pure state that the link is named after, or else with Φ+ or GHZ."""
        ideal = in_qubits(ghz_ket(self.dimensions), self.dimensions) if self._ideal is None else self._ideal
        return float(np.clip(np.vdot(ideal, self.state @ ideal).real, 0, 1))

    @property
    def attempt_time(self) -> float:
        """The seconds from one attempt to the next. 0 if it has no `time` and no `length`."""
        return self.time or self.length / SIGNAL_SPEED

    @property
    def herald_delay(self) -> float:
        """The seconds that a heralded link's qubits wait: for a photon to go half way, and the news back."""
        return 0.0 if self.transmissivity is None else self.length / SIGNAL_SPEED

    @property
    def qudit_matrix(self) -> np.ndarray:
        """The density matrix in the true dimension."""
        return in_true_dimension(self.state, self.dimensions)

    def wires_of(self, party: str) -> tuple[str, ...]:
        """The wires of one holder, the most significant first."""
        counts = [qubits_for(dimension) for dimension in self.dimensions]
        position = self.parties.index(party)
        return self.wires[sum(counts[:position]) : sum(counts[: position + 1])]

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update(attributes)
        self.state.setflags(write=False)  # pickle forgets this


@dataclass(frozen=True, eq=False)
class LinkSource:
    """One item of `links`, before its copies are given wires. `herald_probability` is that of one mode."""

    parties: tuple[str, ...]
    state: State
    copies: int = 1
    length: float = 0.0
    time: float = 0.0
    herald_probability: float = 1.0
    is_input: bool = False
    modes: int = 1
    parallel: int = 1
    arrives_at: tuple[int, ...] | None = None

    def _any_mode_heralds(self) -> float:
        if self.modes == 1 or self.herald_probability == 1:
            return self.herald_probability
        # 1 − (1 − p)^modes, without losing a small p to rounding.
        return -math.expm1(self.modes * math.log1p(-self.herald_probability))

    def links(self, new_wire: Callable[[str], str]) -> Iterator[Link]:
        """Its copies, on the wires that `new_wire` hands out to each party."""
        state = self.state
        state.matrix.setflags(write=False)  # pickle forgets this
        shares = zip(self.parties, state.qubit_counts, strict=True)
        holders = [party for party, qubits in shares for _ in range(qubits)]
        rounds = 2 if state.spec.get("state") == "double_click" else 1
        for _ in range(self.copies):
            yield Link(
                self.parties,
                tuple(map(new_wire, holders)),
                state.matrix,
                state.label,
                self.length,
                state.ideal,
                self.time,
                self._any_mode_heralds(),
                state.dimensions,
                state.transmissivity,
                self.is_input,
                channel_uses=rounds * self.modes,
                modes=self.modes,
                parallel=self.parallel,
                arrives_at=self.arrives_at,
            )


def input_source(parties: tuple[str, ...], state: np.ndarray | State) -> LinkSource:
    """A state that a task hands to the parties. The qubits of a plain array are split evenly."""
    if not isinstance(state, State):
        matrix = read_only(projector(np.asarray(state)) if np.ndim(state) == 1 else state)
        dimensions = even_qubits(len(matrix), len(parties))
        assert dimensions is not None
        state = State(matrix, "input", {}, ghz_ket(dimensions), dimensions)
    return LinkSource(parties, replace(state, label="input"), is_input=True)


@dataclass(frozen=True, eq=False)
class Description:
    """A checked network. `channels` is `all`, `links`, or (sender, receiver) pairs."""

    parties: tuple[Party, ...]
    sources: tuple[LinkSource, ...]
    classical_error: float
    channels: str | tuple[tuple[str, str], ...]
    inputs: tuple[LinkSource, ...] = ()
    backend: str | None = None
