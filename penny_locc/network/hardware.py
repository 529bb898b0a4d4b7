"""A party and its hardware."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from penny_locc.errors import InputError


class PauliErrors(Mapping[str, float]):
    """The probability of each Pauli error after a two-qubit gate, with letters in the order of its wires.

    It equals the dict of its entries, but never changes and can be hashed.

    Args:
        probabilities: Of strings such as "ZZ". They are not checked here.

    Examples:
        >>> PauliErrors({"ZZ": 0.01}) == {"ZZ": 0.01}
        True
    """

    __slots__ = ("_entries",)

    def __init__(self, probabilities: Mapping[str, float]) -> None:
        self._entries = dict(sorted(probabilities.items()))

    def __getitem__(self, letters: str) -> float:
        return self._entries[letters]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(tuple(self._entries.items()))

    def __reduce__(self) -> tuple[object, ...]:
        return PauliErrors, (self._entries,)

    def __repr__(self) -> str:
        return f"PauliErrors({self._entries})"


GateError: TypeAlias = float | PauliErrors
ReadoutError: TypeAlias = float | tuple[float, float]  # the pair is of reading 1 for 0, and 0 for 1
Coupling: TypeAlias = tuple[int, int] | tuple[int, int, GateError]


@dataclass(frozen=True)
class Place:
    """Where a party holds one qubit.

    A number is None where the party's own holds, and a memory time is `math.inf` where the party's decay
    does not apply. `communication` says whether links arrive here, as `Party.communication_places` reads it.
    `physical_qubit` is its number on a chip.

    Examples:
        >>> network = locc.Network.from_dict({"parties": {"alice": {"qubits": [{"t2": 0.5}, {}]}}})
        >>> [place.t2 for place in network.party("alice").qubits]
        [0.5, None]
    """

    t1: float | None = None
    t2: float | None = None
    t_depolarizing: float | None = None
    readout_error: ReadoutError | None = None
    readout_time: float | None = None
    one_qubit_gate_error: float | None = None
    attempt_dephasing: float | None = None
    communication: bool | None = None
    physical_qubit: int | None = None


@dataclass(frozen=True)
class Party:
    """A node and its hardware. All times are in seconds.

    `coupling` holds undirected pairs of positions in `network.wires(name)`, each perhaps with its own gate
    error, or is None when all its qubits are coupled. `memory` is the most qubits that it holds at once,
    ancillas included, and `qubits` describes each place in that memory. `label` is a second name, such as
    the city of a numbered node, and `position` is where pictures put it: x to the east and y to the north,
    in any unit.
    """

    name: str
    ancillas: int = 0
    gate_error: GateError = 0.0
    readout_error: ReadoutError = 0.0
    t1: float | None = None
    t2: float | None = None
    coupling: tuple[Coupling, ...] | None = None
    memory: int | None = None
    label: str | None = None
    position: tuple[float, float] | None = None
    one_qubit_gate_error: float = 0.0
    gate_time: float = 0.0
    readout_time: float = 0.0
    t_depolarizing: float | None = None
    attempt_dephasing: float = 0.0
    swap_success: float = 1.0
    qubits: tuple[Place, ...] | None = None

    def __post_init__(self) -> None:
        _check_t2(self.t1, self.t2, "")
        for index, place in enumerate(self.qubits or ()):
            _check_t2(place.t1 or self.t1, place.t2 or self.t2, f"at qubits[{index}], ")

    def communication_places(self) -> tuple[int, ...] | None:
        """The places at which links arrive: those marked true, or if none is, all that are not marked false.

        Returns:
            Their numbers, or None if the party has no `qubits`.

        Examples:
            >>> parties = {"alice": {"qubits": [{}, {"communication": True}]}}
            >>> locc.Network.from_dict({"parties": parties}).party("alice").communication_places()
            (1,)
        """
        if self.qubits is None:
            return None
        marked = tuple(k for k, place in enumerate(self.qubits) if place.communication)
        return marked or tuple(k for k, place in enumerate(self.qubits) if place.communication is None)

    def without_noise(self) -> "Party":
        """With perfect hardware that holds as many qubits, and receives links at the same places."""
        qubits = self.qubits and tuple(Place(communication=place.communication) for place in self.qubits)
        return Party(
            self.name,
            self.ancillas,
            memory=self.memory,
            label=self.label,
            position=self.position,
            qubits=qubits,
        )


def _check_t2(t1: float | None, t2: float | None, at: str) -> None:
    if t1 is not None and t2 is not None and t2 > 2 * t1:
        raise InputError(
            f"{at}t2 = {t2:g} s is more than twice t1 = {t1:g} s, which no qubit can have. "
            "Lower t2 or raise t1."
        )
