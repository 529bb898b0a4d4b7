"""The pure state that parties should end up with: as a vector, or by its stabilisers if it has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import stim

from penny_locc.errors import TooLargeError
from penny_locc.network.catalogue import graph_ket
from penny_locc.network.levels import even_qubits, ghz_ket, in_qubits, in_true_dimension, qubits_for
from penny_locc.network.site import Site
from penny_locc.network.states import kind_of, read_fields, read_site, read_state, state_mapping
from penny_locc.pauli.numbering import LETTERS, PAULIS
from penny_locc.reading.limits import MAX_STATE_QUBITS, MAX_TARGET_PARTIES, ROUNDOFF

PURITY_TOLERANCE = 1e-9
MAX_VECTOR_QUBITS = 2 * MAX_STATE_QUBITS


@dataclass(frozen=True, eq=False)
class Target:
    """`copies` of one state. Qubits go party by party, and within a party copy by copy.

    `ket` and `generators` describe one copy, and at least one of them is given. A generator is a sign and
    a letter of IXYZ for each qubit, as in "+XX". `edges` are given for a graph state.
    `dimensions` are the levels that each party has in one copy, in the lowest of its qubits.
    """

    parties: tuple[str, ...]
    spec: dict[str, object]
    ket: np.ndarray | None
    generators: tuple[str, ...] | None
    edges: tuple[tuple[str, ...], ...] = ()
    copies: int = 1
    dimensions: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not self.dimensions:
            size = 2 ** len(self.generators or ()) if self.ket is None else len(self.ket)
            object.__setattr__(self, "dimensions", even_qubits(size, len(self.parties)))

    @property
    def qubits_per_copy(self) -> int:
        """Of the party that has the most."""
        return qubits_for(max(self.dimensions))

    @cached_property
    def qubit_counts(self) -> tuple[int, ...]:
        """Of all copies, for each party."""
        return tuple(self.copies * qubits_for(dimension) for dimension in self.dimensions)

    @cached_property
    def holders(self) -> tuple[str, ...]:
        """The party that holds each qubit of `vector`."""
        shares = zip(self.parties, self.qubit_counts, strict=True)
        return tuple(party for party, qubits in shares for _ in range(qubits))

    @cached_property
    def vector(self) -> np.ndarray:
        """Of all copies, on qubits."""
        shares = self._one_copy().reshape([2 ** qubits_for(dimension) for dimension in self.dimensions])
        return reduce(np.kron, [shares] * self.copies).ravel()

    @cached_property
    def qudit_tensor(self) -> np.ndarray:
        """The amplitudes of all copies in the true dimension, with one axis for each party."""
        shares = in_true_dimension(self._one_copy(), self.dimensions).reshape(self.dimensions)
        return reduce(np.kron, [shares] * self.copies)

    def _one_copy(self) -> np.ndarray:
        if len(self.holders) > MAX_VECTOR_QUBITS:
            raise TooLargeError(f"The target's {len(self.holders)} qubits are too many for a vector.")
        return _ket_of(self.generators or ()) if self.ket is None else self.ket

    @cached_property
    def stabilisers(self) -> tuple[str, ...] | None:
        """Generators for all copies, or None if this is no stabiliser state."""
        if self.generators is None or self.copies == 1:
            return self.generators
        spans = list(pairwise(accumulate(map(qubits_for, self.dimensions), initial=1)))

        def on_copy(generator: str, copy: int) -> str:
            shares = (generator[start:end] for start, end in spans)
            after = self.copies - 1 - copy
            return generator[0] + "".join(
                "I" * len(letters) * copy + letters + "I" * len(letters) * after for letters in shares
            )

        return tuple(on_copy(generator, copy) for copy in range(self.copies) for generator in self.generators)


def read_target(spec: object, parties: Sequence[str], *, where: str = "", base: Path | None = None) -> Target:
    """`spec` is written as a link's state is. None is Φ+ for two parties, and GHZ for more.

    A GHZ or graph state of more qubits than a link may have is given by its generators alone.
    """
    site = read_site(parties, where)
    default = "bell" if len(parties) == 2 else "ghz"
    data = state_mapping(default if spec is None else spec, where, base)
    if kind_of(data) in ("ghz", "graph") and "noise" not in data:
        kind, values = read_fields(data, site, base)
        if kind == "graph":
            return _graph_target(site, values["edges"])
        if values["dimension"] in (None, 2, [2] * len(parties)):
            return _ghz_target(site)
    state = read_state(data, parties, where=where, base=base)
    weights, vectors = np.linalg.eigh(state.qudit_matrix)
    if weights[-1] < 1 - PURITY_TOLERANCE:
        raise site.error(f"it is mixed (largest eigenvalue {weights[-1]:.4g}). Give a pure state.")
    ket = in_qubits(vectors[:, -1], state.dimensions)
    # Noise that leaves a graph state pure is a rotation, after which the edges no longer describe it.
    edges = tuple(map(tuple, state.spec.get("edges", ()))) if "noise" not in state.spec else ()
    return Target(site.parties, state.spec, ket, stabilisers_of(ket), edges, dimensions=state.dimensions)


def _ghz_target(site: Site) -> Target:
    site.need_group()
    size = _checked_size(site)
    generators = ("+" + "X" * size, *(_generator(size, {k: "Z", k + 1: "Z"}) for k in range(size - 1)))
    ket = ghz_ket((2,) * size).astype(complex) if size <= MAX_STATE_QUBITS else None
    return Target(site.parties, {"state": "ghz"}, ket, generators)


def _graph_target(site: Site, edges: list[list[str]]) -> Target:
    size, positions = _checked_size(site), site.edge_positions(edges)
    letters = [{vertex: "X"} for vertex in range(size)]
    for a, b in positions:
        letters[a][b] = letters[b][a] = "Z"
    generators = tuple(_generator(size, of_vertex) for of_vertex in letters)
    ket = graph_ket(size, positions).astype(complex) if size <= MAX_STATE_QUBITS else None
    return Target(site.parties, {"state": "graph", "edges": edges}, ket, generators, tuple(map(tuple, edges)))


def _checked_size(site: Site) -> int:
    if (size := len(site.parties)) > MAX_TARGET_PARTIES:
        limit = f"{size:,} parties are beyond the limit of {MAX_TARGET_PARTIES:,} for a target. Use fewer."
        raise site.too_large(limit)
    return size


def _generator(qubits: int, letters: Mapping[int, str]) -> str:
    word = ["I"] * qubits
    for qubit, letter in letters.items():
        word[qubit] = letter
    return "+" + "".join(word)


def stabilisers_of(ket: np.ndarray) -> tuple[str, ...] | None:
    """Generators of the state's stabiliser group, or None if it is no stabiliser state."""
    # The amplitudes of a stabiliser state differ only by factors of 0, ±1 and ±i.
    largest = ket[np.abs(ket).argmax()]
    pattern = np.round(ket / largest)
    try:
        tableau = stim.Tableau.from_state_vector(pattern / np.linalg.norm(pattern), endian="big")
    except ValueError:
        return None
    generators = tuple(str(word).replace("_", "I") for word in tableau.to_stabilizers(canonicalize=True))
    # The state may only be near that one.
    if any(np.abs(_applied(generator, ket) - ket).max() > ROUNDOFF for generator in generators):
        return None
    return generators


def _applied(generator: str, ket: np.ndarray) -> np.ndarray:
    for qubit, letter in enumerate(generator[1:]):
        ket = (PAULIS[LETTERS.index(letter)] @ ket.reshape(2**qubit, 2, -1)).ravel()
    return -ket if generator[0] == "-" else ket


def _ket_of(generators: Sequence[str]) -> np.ndarray:
    tableau = stim.Tableau.from_stabilizers([stim.PauliString(generator) for generator in generators])
    rough = tableau.to_state_vector(endian="big").astype(complex)
    # Stim works in single precision, but the amplitudes differ only by factors of 0, ±1 and ±i.
    pattern = np.round(rough / rough[np.abs(rough).argmax()])
    return pattern / np.linalg.norm(pattern)
