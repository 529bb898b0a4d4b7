"""The operators on A⊗B that are left after averaging over local symmetries of the states.

Averaging over local unitaries keeps an operator positive, PPT or separable, and keeps its overlap
with the states, so an optimum lies among these operators. They are block diagonal, and so are their
partial transposes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import BlockLayout, diagonal_layout, length, product_layout


@dataclass(frozen=True)
class Space:
    layout: BlockLayout
    transposed_layout: BlockLayout
    transpose: sparse.csr_array
    """Takes x to its partial transpose."""
    overlaps: np.ndarray
    """tr(ρₖ X) = overlaps[k] @ x, for each symmetrised state ρₖ."""
    trace: np.ndarray
    """tr X = trace @ x."""
    drift: float = 0.0
    """How far, in trace norm, a true state can be from its symmetrised one."""
    entries: np.ndarray | None = None
    """Rows (a, b, a', b') with x[i] = ⟨ab|X|a'b'⟩, if the blocks lie along a product basis."""

    @property
    def size(self) -> int:
        return length(self.layout)


def classical_space(outcomes: int) -> Space:
    """A label that both parties know. Its k-th state is the label k."""
    layout = diagonal_layout(outcomes)
    unit = sparse.eye_array(outcomes, format="csr")
    entries = np.outer(np.arange(outcomes), [1, 0, 1, 0])
    return Space(layout, layout, unit, np.eye(outcomes), np.ones(outcomes), entries=entries)


def product(left: Space, right: Space) -> Space:
    """The tensor product. States pair up in order, and a single state pairs with each of the others."""
    limits.require(left.size * right.size, limits.MAX_PROGRAM_ENTRIES, "matrix entries")
    limits.require(left.transpose.nnz * right.transpose.nnz, limits.MAX_COEFFICIENTS, "coefficients")
    overlaps = left.overlaps[:, :, None] * right.overlaps[:, None, :]
    entries = None
    if left.entries is not None and right.entries is not None:
        entries = (left.entries[:, None] * (right.entries.max(axis=0) + 1) + right.entries).reshape(-1, 4)
    return Space(
        product_layout(left.layout, right.layout),
        product_layout(left.transposed_layout, right.transposed_layout),
        sparse.kron(left.transpose, right.transpose, format="csr"),
        overlaps.reshape(len(overlaps), -1),
        np.kron(left.trace, right.trace),
        left.drift + right.drift + left.drift * right.drift,
        entries,
    )


def contract_right(left: Space, rows: np.ndarray) -> sparse.csr_array:
    """Apply `rows` to the right factor of a product with `left`; a partial trace, for instance."""
    return sparse.kron(sparse.eye_array(left.size), sparse.csr_array(np.atleast_2d(rows)), format="csr")
