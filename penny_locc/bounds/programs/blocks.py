"""Block-diagonal Hermitian operators, stored as flat vectors of the entries inside their blocks.

A layout maps each block size n to an array of shape (count, n, n) of positions in that vector.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

BlockLayout = dict[int, np.ndarray]


def length(layout: BlockLayout) -> int:
    return sum(positions.size for positions in layout.values())


def diagonal_layout(count: int) -> BlockLayout:
    return {1: np.arange(count).reshape(count, 1, 1)}


def labelled_layout(labels: Iterable[Hashable]) -> tuple[BlockLayout, np.ndarray, np.ndarray]:
    """One block for each distinct label of a basis vector. Also gives each entry's row and column."""
    members = defaultdict(list)
    for index, label in enumerate(labels):
        members[label].append(index)
    blocks, rows, columns, start = [], [], [], 0
    for group in members.values():
        size = len(group)
        blocks.append(start + np.arange(size**2).reshape(1, size, size))
        rows.append(np.repeat(group, size))
        columns.append(np.tile(group, size))
        start += size**2
    return _by_size(blocks), np.concatenate(rows), np.concatenate(columns)


def product_layout(left: BlockLayout, right: BlockLayout) -> BlockLayout:
    """The layout of X⊗Y, when it is stored as np.kron of the vectors of X and Y."""
    stride = length(right)
    return _by_size(
        (stride * a[:, None, :, None, :, None] + b[None, :, None, :, None, :]).reshape(-1, m * n, m * n)
        for m, a in left.items()
        for n, b in right.items()
    )


def _by_size(stacks: Iterable[np.ndarray]) -> BlockLayout:
    grouped = defaultdict(list)
    for stack in stacks:
        grouped[stack.shape[-1]].append(stack)
    return {size: np.concatenate(group) for size, group in grouped.items()}


def identity(layout: BlockLayout) -> np.ndarray:
    vector = np.zeros(length(layout))
    for positions in layout.values():
        vector[np.einsum("kii->ki", positions)] = 1
    return vector


def hermitian_basis(layout: BlockLayout, real: bool) -> sparse.csr_array:
    """Orthonormal columns whose real span is the Hermitian (or real symmetric) operators."""
    unit = sparse.eye_array(length(layout), format="csc")
    columns = []
    for size, positions in layout.items():
        i, j = np.triu_indices(size, 1)
        upper, lower = unit[:, positions[:, i, j].ravel()], unit[:, positions[:, j, i].ravel()]
        columns += [unit[:, np.einsum("kii->ki", positions).ravel()], (upper + lower) / np.sqrt(2)]
        if not real:
            columns.append(1j * (upper - lower) / np.sqrt(2))
    return sparse.hstack(columns, format="csr")
