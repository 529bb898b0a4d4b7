"""The pure state that parties should end up with: as a vector, or by its stabilisers if it has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path

import numpy as np
import stim

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.states import read_state
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import located

PURITY_TOLERANCE = 1e-9
MAX_VECTOR_QUBITS = 2 * MAX_STATE_QUBITS


@dataclass(frozen=True, eq=False)
class Target:
    """`copies` of one state. Qubits go party by party, and within a party copy by copy.

    `ket` and `generators` describe one copy, and at least one of them is given. A generator is a sign and
    a letter of IXYZ for each qubit, as in "+XX". `edges` are given for a graph state.
    """

    parties: tuple[str, ...]
    spec: dict[str, object]
    ket: np.ndarray | None
    generators: tuple[str, ...] | None
    edges: tuple[tuple[str, ...], ...] = ()
    copies: int = 1

    @property
    def qubits_per_copy(self) -> int:
        """Of one party."""
        qubits = len(self.generators or ()) if self.ket is None else len(self.ket).bit_length() - 1
        return qubits // len(self.parties)

    @property
    def qubits_each(self) -> int:
        return self.copies * self.qubits_per_copy

    @cached_property
    def vector(self) -> np.ndarray:
        """Of all copies."""
        if self.ket is None or self.qubits_each * len(self.parties) > MAX_VECTOR_QUBITS:
            raise TooLargeError(
                f"The target's {self.qubits_each * len(self.parties)} qubits are too many for a vector."
            )
        shares = self.ket.reshape([2**self.qubits_per_copy] * len(self.parties))
        return reduce(np.kron, [shares] * self.copies).ravel()

    @cached_property
    def stabilisers(self) -> tuple[str, ...] | None:
        """Generators for all copies, or None if this is no stabiliser state."""
        if self.generators is None:
            return None
        share = self.qubits_per_copy

        def on_copy(generator: str, copy: int) -> str:
            before, after = "I" * share * copy, "I" * share * (self.copies - 1 - copy)
            shares = (generator[k : k + share] for k in range(1, len(generator), share))
            return generator[0] + "".join(before + letters + after for letters in shares)

        return tuple(on_copy(generator, copy) for copy in range(self.copies) for generator in self.generators)


def read_target(spec: object, parties: Sequence[str], *, where: str = "", base: Path | None = None) -> Target:
    """`spec` is written as a link's state is. None is Φ+ for two parties, and GHZ for more."""
    default = "bell" if len(parties) == 2 else "ghz"
    state = read_state(default if spec is None else spec, parties, where=where, base=base)
    weights, vectors = np.linalg.eigh(state.matrix)
    if weights[-1] < 1 - PURITY_TOLERANCE:
        raise InputError(
            located(where, f"it is mixed (largest eigenvalue {weights[-1]:.4g}). Give a pure state.")
        )
    edges = tuple(map(tuple, state.spec.get("edges", ())))
    return Target(tuple(parties), state.spec, vectors[:, -1], stabilisers_of(vectors[:, -1]), edges)


def stabilisers_of(ket: np.ndarray) -> tuple[str, ...] | None:
    """Generators of the state's stabiliser group, or None if it is no stabiliser state."""
    try:
        generators = stim.Tableau.from_state_vector(ket, endian="big").to_stabilizers(canonicalize=True)
    except ValueError:
        return None
    # Stim works in single precision, and would take a state that is only near one.
    for generator in generators:
        if np.abs(generator.to_unitary_matrix(endian="big") @ ket - ket).max() > 1e-12:
            return None
    return tuple(str(generator).replace("_", "I") for generator in generators)
