"""The relaxations of separability: a positive partial transpose, and a symmetric extension with one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse

from penny_locc.bounds import limits
from penny_locc.bounds.blocks import labelled_layout
from penny_locc.bounds.phases import Charges, lookup, selection
from penny_locc.bounds.program import Constraint, Program
from penny_locc.bounds.solver import upper_bound
from penny_locc.bounds.space import Space
from penny_locc.bounds.values import Bound, check_count

MAX_EXTENDED_DIMENSION = 2000


def best_bound(solve: Callable[[int], Bound], extension: int) -> Bound:
    """The bound with that extension, which solver error cannot leave above the plain PPT one."""
    check_count(extension, "extension")
    bound = solve(extension)
    return bound if extension == 1 else replace(bound, value=min(bound.value, solve(1).value))


def separable_bound(program: Program, space: Space, extension: int, trace_limit: float) -> Bound:
    """Bound a program over the separable operators in `space`, whose trace is at most `trace_limit`."""
    if extension > 1:
        value = upper_bound(_extended(program, space, extension, trace_limit))
        return Bound(value, f"{extension}-extendible and PPT")
    return Bound(upper_bound(with_ppt(program, space)), ppt_name(space))


def ppt_name(space: Space) -> str:
    return "PPT (linear program)" if max(*space.layout, *space.transposed_layout) == 1 else "PPT"


def with_ppt(program: Program, space: Space) -> Program:
    ppt = Constraint(space.transpose, np.zeros(space.size), space.transposed_layout)
    return replace(program, constraints=[*program.constraints, ppt])


def _extended(program: Program, space: Space, copies: int, trace_limit: float) -> Program:
    """The program for a Y ⪰ 0 on A ⊗ Sym^copies(B) with the marginal X, and PPT across A.

    A separable X = Σ a⊗b with pure b has the extension Σ a ⊗ b^⊗copies (Doherty, Parrilo and
    Spedalieri, 2004), and averaging over the local phases makes that block diagonal too.
    """
    assert space.entries is not None
    dim_a, dim_b = (int(top) + 1 for top in space.entries.max(axis=0)[:2])
    limits.require(copies, 20, "extensions")
    width = comb(dim_b + copies - 1, copies)
    limits.require(dim_a * width, MAX_EXTENDED_DIMENSION, "dimensions in the extension")
    strings = {string: i for i, string in enumerate(combinations_with_replacement(range(dim_b), copies))}
    charges = Charges(space.entries, (dim_a, dim_b))
    of_strings = charges.of_b[np.array(list(strings))].sum(axis=1)
    labels = charges.labels(charges.of_a, of_strings)
    limits.require(sum(n**2 for n in Counter(labels).values()), limits.MAX_ENTRIES, "matrix entries")
    layout, rows, columns = labelled_layout(labels)
    position = lookup(rows, columns)

    transposed_layout, left, right = labelled_layout(charges.labels(charges.of_a, -of_strings))
    (a, s), (c, t) = np.divmod(left, width), np.divmod(right, width)
    transpose = selection(position[a * width + t, c * width + s], len(rows))

    a, b, c, d = space.entries.T
    marginal = sparse.csr_array((space.size, len(rows)))
    for rest in combinations_with_replacement(range(dim_b), copies - 1):
        joined = np.array([strings[tuple(sorted((*rest, letter)))] for letter in range(dim_b)])
        amplitude = np.sqrt((np.bincount(rest, minlength=dim_b) + 1) / copies)
        sources = position[a * width + joined[b], c * width + joined[d]]
        marginal += selection(sources, len(rows), amplitude[b] * amplitude[d])

    constraints = [replace(old, matrix=old.matrix @ marginal) for old in program.constraints]
    constraints.append(Constraint(transpose, np.zeros(len(left)), transposed_layout))
    return Program(program.objective @ marginal, layout, constraints, trace_limit)
