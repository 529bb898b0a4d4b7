"""A link or a target that several groups of parties hold, with its partial transpose across any cut."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
import stim
from scipy import sparse
from scipy.linalg import hadamard

from penny_locc.bounds.programs.blocks import BlockLayout, diagonal_layout, length
from penny_locc.bounds.programs.program import EPSILON
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE, selection
from penny_locc.bounds.symmetry.space import Space
from penny_locc.network.linalg import partial_transpose
from penny_locc.network.targets import stabilisers_of
from penny_locc.pauli.numbering import LETTERS, Y

Transpose = tuple[sparse.csr_array, BlockLayout]


@dataclass(frozen=True)
class HeldState:
    """Like `Space`, for one state. `holders` numbers the group that holds each of its parts."""

    holders: tuple[int, ...]
    layout: BlockLayout
    overlaps: np.ndarray
    trace: np.ndarray
    drift: float
    transpose: Callable[[tuple[bool, ...]], Transpose]
    """The map that transposes the flagged parts, and the layout of its result."""

    def across(self, groups: int) -> Transpose:
        """`groups` has a bit set for each group that is transposed."""
        return self.transpose(tuple(bool(groups >> holder & 1) for holder in self.holders))


def two_sided_factor(space: Space, holders: tuple[int, int]) -> HeldState:
    @cache
    def transpose(flags: tuple[bool, ...]) -> Transpose:
        matrix, layout = sparse.eye_array(space.size, format="csr"), space.layout
        if flags[0] != flags[1]:
            matrix, layout = space.transpose, space.transposed_layout
        # Transposing A is transposing B, and then the whole.
        return (_whole_transpose(layout) @ matrix if flags[0] else matrix), layout

    return HeldState(holders, space.layout, space.overlaps[0], space.trace, space.drift, transpose)


def stabiliser_factor(generators: Sequence[str], holders: Sequence[int], weights: np.ndarray) -> HeldState:
    """A state with these weights on the joint eigenvectors of `generators`. `holders` has each qubit's.

    A partial transpose only negates the stabilisers with an odd number of Y in it, so the state stays
    diagonal. Eigenvectors that no weight and no transpose tells apart share a variable.
    """
    groups = tuple(sorted(set(holders)))
    letters = np.zeros((1, len(holders)), dtype=int)
    for generator in generators:
        letters = np.vstack([letters, letters ^ [LETTERS.index(letter) for letter in generator[1:]]])
    has_y, walsh = letters == Y, hadamard(len(letters), dtype=float)
    maps = {}
    for flags in product((False, True), repeat=len(groups)):
        transposed = [flags[groups.index(holder)] for holder in holders]
        maps[flags] = (walsh * (-1) ** has_y[:, transposed].sum(axis=1)) @ walsh / len(walsh)
    classes, count = np.unique(np.round(weights / NEGLIGIBLE), return_inverse=True)[1], 0
    while classes.max() + 1 > count:
        count = classes.max() + 1
        members = np.eye(count)[classes]
        signatures = np.hstack([matrix @ members for matrix in maps.values()]) + 0.0
        seen: dict[bytes, int] = {}
        classes = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in signatures])
    members, first = np.eye(count)[classes], np.unique(classes, return_index=True)[1]
    layout, overlaps, sizes = diagonal_layout(count), weights @ members, members.sum(axis=0)
    reduced = {flags: (sparse.csr_array(matrix[first] @ members), layout) for flags, matrix in maps.items()}
    drift = float(np.abs(weights - (overlaps / sizes)[classes]).sum())
    return HeldState(groups, layout, overlaps, sizes, drift, reduced.__getitem__)


def source_factor(state: np.ndarray, holders: Sequence[int]) -> HeldState | None:
    """For a state that is diagonal in the stabiliser basis of its main eigenvector, as noisy GHZ is."""
    generators = stabilisers_of(np.linalg.eigh(state)[1][:, -1])
    if generators is None:
        return None
    matrices = [stim.PauliString(generator).to_unitary_matrix(endian="big") for generator in generators]
    syndrome = sum(2**k * (np.eye(len(state)) - matrix) / 2 for k, matrix in enumerate(matrices))
    basis = np.linalg.eigh(syndrome)[1]
    rotated = basis.conj().T @ state @ basis
    weights = rotated.diagonal().real
    distance = np.abs(np.linalg.eigvalsh(rotated - np.diag(weights))).sum() + 4 * len(state) ** 2 * EPSILON
    if distance > NEGLIGIBLE:
        return None
    factor = stabiliser_factor(generators, holders, weights)
    return replace(factor, drift=factor.drift + float(distance))


def dense_factor(state: np.ndarray, holders: Sequence[int]) -> HeldState:
    """Any state, as one block. `holders` has each qubit's."""
    positions = np.arange(state.size).reshape(state.shape)
    layout = {len(state): positions[None]}

    def transpose(flags: tuple[bool, ...]) -> Transpose:
        moved = partial_transpose(positions, np.flatnonzero(flags).tolist())
        return selection(moved.ravel(), state.size), layout

    kept = state.real if np.abs(state.imag).max() <= NEGLIGIBLE else state
    drift = float(np.abs(state - kept).sum() + 4 * len(state) * EPSILON)
    return HeldState(
        tuple(holders), layout, kept.T.ravel(), np.eye(len(state)).ravel(), drift, cache(transpose)
    )


def _whole_transpose(layout: BlockLayout) -> sparse.csr_array:
    mirrored = np.zeros(length(layout), dtype=int)
    for positions in layout.values():
        mirrored[positions] = positions.swapaxes(1, 2)
    return selection(mirrored, len(mirrored))
