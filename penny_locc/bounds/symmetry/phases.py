"""Block structure from symmetry under local phases: diagonal unitaries on A and on B."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import labelled_layout
from penny_locc.bounds.programs.program import EPSILON
from penny_locc.bounds.programs.values import adjoint
from penny_locc.bounds.symmetry.space import Space
from penny_locc.pauli.numbering import PAULIS

NEGLIGIBLE = 1e-11
AXES = PAULIS[1:]


class Charges:
    """Tells which basis vectors gain the same phase under every symmetry of a set of entries.

    |ab⟩ has the charge e_a + e_b. An entry ⟨ab|ρ|a'b'⟩ ≠ 0 forces two charges to be equal, so charges
    live in the integer vectors modulo the lattice of those differences.
    """

    def __init__(self, entries: np.ndarray, dims: tuple[int, int]) -> None:
        unit = np.eye(sum(dims), dtype=np.int64)
        self.of_a, self.of_b = unit[: dims[0]], unit[dims[0] :]
        a, b, c, d = entries.T
        rows = self.of_a[a] + self.of_b[b] - self.of_a[c] - self.of_b[d]
        self._echelon = []
        for column in range(sum(dims)):
            rows = rows[rows.any(axis=1)]
            while len(live := np.flatnonzero(rows[:, column])) > 1:  # Euclid's algorithm
                pivot = live[np.abs(rows[live, column]).argmin()]
                others = live[live != pivot]
                rows[others] -= np.outer(rows[others, column] // rows[pivot, column], rows[pivot])
            if len(live):
                self._echelon.append((column, rows[live[0]].copy()))
                rows[live[0]] = 0

    def labels(self, *factors: np.ndarray) -> list[bytes]:
        """A label for each vector of a product basis, given the charges of each factor's basis."""
        total = factors[0].copy()
        for factor in factors[1:]:
            total = (total[:, None] + factor).reshape(-1, total.shape[1])
        for column, row in self._echelon:
            total -= np.outer(total[:, column] // row[column], row)
        return [charge.tobytes() for charge in total]


def lookup(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The table from (row, column) to position in the flat vector."""
    table = np.full((rows.max() + 1,) * 2, -1, dtype=np.int32)
    table[rows, columns] = np.arange(len(rows))
    return table


def selection(positions: np.ndarray, size: int, weights: np.ndarray | None = None) -> sparse.csr_array:
    """The matrix that takes x to weights * x[positions]."""
    values = np.ones(len(positions)) if weights is None else weights
    return sparse.csr_array((values, (np.arange(len(positions)), positions)), shape=(len(positions), size))


def phase_space(states: np.ndarray, dims: tuple[int, int]) -> Space:
    """The space for states of shape (K, d, d), in the basis in which they are given."""
    limits.require(dims[0] * dims[1], limits.MAX_STATE_DIMENSION, "dimensions in one state")
    present = (np.abs(states) > NEGLIGIBLE).any(axis=0)
    # Tying each basis vector to the first of its component implies every other entry.
    _, first, component = np.unique(connected_components(present)[1], return_index=True, return_inverse=True)
    ties = [*np.divmod(np.arange(len(present)), dims[1]), *np.divmod(first[component], dims[1])]
    charges = Charges(np.column_stack(ties), dims)
    layout, rows, columns = labelled_layout(charges.labels(charges.of_a, charges.of_b))
    transposed_layout, left, right = labelled_layout(charges.labels(charges.of_a, -charges.of_b))
    (a, b), (c, d) = np.divmod(left, dims[1]), np.divmod(right, dims[1])
    transpose = selection(lookup(rows, columns)[a * dims[1] + d, c * dims[1] + b], len(rows))

    kept = np.zeros_like(states)
    kept[:, rows, columns] = states[:, rows, columns]
    if np.abs(kept.imag).max() <= NEGLIGIBLE:
        kept = kept.real
    drift = np.abs(np.linalg.eigvalsh(states - kept)).sum(axis=1).max() + 4 * len(present) * EPSILON
    entries = np.column_stack([*np.divmod(rows, dims[1]), *np.divmod(columns, dims[1])])
    trace = (rows == columns).astype(float)
    return Space(layout, transposed_layout, transpose, kept[:, columns, rows], trace, float(drift), entries)


def smallest_phase_space(states: np.ndarray, dims: tuple[int, int]) -> Space:
    """The space in whichever local basis shows most symmetry. No bound depends on that basis."""
    spaces = (phase_space(rotated, dims) for rotated in _in_likely_bases(states, dims))
    return min(spaces, key=lambda space: space.size * (2 if np.iscomplexobj(space.overlaps) else 1))


def _in_likely_bases(states: np.ndarray, dims: tuple[int, int]) -> Iterator[np.ndarray]:
    yield states
    # Uneven weights keep a mixture of symmetric states from being degenerate.
    mixture = np.tensordot(np.sqrt(np.arange(1, len(states) + 1)), states, 1)
    tensor = mixture.reshape(dims + dims)
    on_a, on_b = np.einsum("abcb->ac", tensor), np.einsum("abad->bd", tensor)
    # A symmetry commutes with each of these, so where they are not degenerate it is diagonal with them.
    observables = [
        (on_a, on_b),
        (np.einsum("abcd,db->ac", tensor, on_b), on_b),
        (on_a, np.einsum("abcd,ca->bd", tensor, on_a)),
    ]
    if dims == (2, 2):
        left, _, right = np.linalg.svd(np.einsum("abcd,ica,jdb->ij", tensor, AXES, AXES).real)
        observables += zip(np.tensordot(left.T, AXES, 1), np.tensordot(right, AXES, 1), strict=True)
    for for_a, for_b in observables:
        basis = np.kron(np.linalg.eigh(for_a)[1], np.linalg.eigh(for_b)[1])
        if dims == (2, 2):  # Local phases can make both antidiagonal entries real.
            rotated = adjoint(basis) @ mixture @ basis
            outer, inner = np.angle(rotated[0, 3]), np.angle(rotated[1, 2])
            basis = basis * np.exp(0.5j * np.array([outer, inner, -inner, -outer]))
        yield adjoint(basis) @ states @ basis
