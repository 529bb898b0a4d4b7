"""Symmetric extensions (Doherty, Parrilo and Spedalieri, 2004).

A separable X = Σ a⊗b, with each b pure, is the marginal of Y = Σ a ⊗ b^⊗k. That Y lives on A ⊗ Symᵏ(B)
and is PPT across every cut. Averaging over the local phases makes it block diagonal.
"""

from collections import Counter
from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import BlockLayout, labelled_layout
from penny_locc.bounds.programs.program import ConicProgram, Constraint
from penny_locc.bounds.symmetry.phases import Charges, lookup, selection
from penny_locc.bounds.symmetry.space import Space

MAX_EXTENSIONS = 20
MAX_EXTENDED_DIMENSION = 4096


def extended(program: ConicProgram, space: Space, copies: int, trace_limit: float) -> ConicProgram:
    """The program over Y, which stays positive under the transpose of A and of one copy of B."""
    assert space.entries is not None
    dim_a, dim_b = (int(top) + 1 for top in space.entries.max(axis=0)[:2])
    limits.require(copies, MAX_EXTENSIONS, "extensions")
    widest = dim_a * dim_b * comb(dim_b + copies - 2, copies - 1)
    limits.require(widest, MAX_EXTENDED_DIMENSION, "dimensions in the extension")

    # Sorted strings label the symmetric basis: |string⟩ = Σ amplitude[b, rest] |b⟩|rest⟩.
    strings = {string: i for i, string in enumerate(combinations_with_replacement(range(dim_b), copies))}
    rests = list(combinations_with_replacement(range(dim_b), copies - 1))
    joined = np.array([[strings[tuple(sorted((*rest, b)))] for rest in rests] for b in range(dim_b)])
    amplitude = np.sqrt([[(rest.count(b) + 1) / copies for rest in rests] for b in range(dim_b)])
    width = len(strings)

    charges = Charges(space.entries, (dim_a, dim_b))
    of_strings, of_rests = (charges.of_b[np.array(list(each))].sum(axis=1) for each in (strings, rests))
    layout, rows, columns = _affordable_layout(charges.labels(charges.of_a, of_strings))
    position = lookup(rows, columns)

    def entries(bra: tuple, ket: tuple) -> sparse.csr_array:
        """The map to ⟨a, b, rest|Y|a', b', rest'⟩."""
        row, column = (a * width + joined[b, rest] for a, b, rest in (bra, ket))
        return selection(position[row, column], len(rows), amplitude[bra[1:]] * amplitude[ket[1:]])

    a, b, c, d = space.entries.T
    marginal = sum(entries((a, b, rest), (c, d, rest)) for rest in range(len(rests)))
    constraints = [replace(old, matrix=old.matrix @ marginal) for old in program.constraints]

    across_a, left, right = _affordable_layout(charges.labels(-charges.of_a, of_strings))
    (a, s), (c, t) = np.divmod(left, width), np.divmod(right, width)
    transpose = selection(position[c * width + s, a * width + t], len(rows))
    constraints.append(Constraint(transpose, np.zeros(len(left)), across_a))

    across_b, left, right = _affordable_layout(charges.labels(charges.of_a, -charges.of_b, of_rests))
    (a, b, s), (c, d, t) = (np.unravel_index(side, (dim_a, dim_b, len(rests))) for side in (left, right))
    constraints.append(Constraint(entries((a, d, s), (c, b, t)), np.zeros(len(left)), across_b))
    return ConicProgram(program.objective @ marginal, layout, constraints, trace_limit)


def _affordable_layout(labels: list[bytes]) -> tuple[BlockLayout, np.ndarray, np.ndarray]:
    limits.require(
        sum(size**2 for size in Counter(labels).values()), limits.MAX_PROGRAM_ENTRIES, "matrix entries"
    )
    return labelled_layout(labels)
