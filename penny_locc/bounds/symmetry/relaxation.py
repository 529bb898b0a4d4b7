"""The relaxations of separability: a positive partial transpose, and a symmetric extension with one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.program import ConicProgram, Constraint
from penny_locc.bounds.programs.solver import upper_bound
from penny_locc.bounds.programs.values import Bound, check_count
from penny_locc.bounds.symmetry.extension import extended
from penny_locc.bounds.symmetry.space import Space


def best_level(solve: Callable[[int], Bound], extension: int) -> Bound:
    """The bound with that extension, which solver error cannot leave above the plain PPT one."""
    check_count(extension, "extension")
    bound = solve(extension)
    return bound if extension == 1 else replace(bound, value=min(bound.value, solve(1).value))


def separable_bound(
    program: ConicProgram, space: Space, extension: int, trace_limit: float, seconds: float = limits.SECONDS
) -> Bound:
    """Bound a program over the separable operators in `space`, whose trace is at most `trace_limit`."""
    if extension > 1:
        value = upper_bound(extended(program, space, extension, trace_limit), seconds)
        return Bound(value, f"{extension}-extendible and PPT")
    linear = max(*space.layout, *space.transposed_layout) == 1
    return Bound(upper_bound(with_ppt(program, space), seconds), "PPT (linear program)" if linear else "PPT")


def with_ppt(program: ConicProgram, space: Space) -> ConicProgram:
    ppt = Constraint(space.transpose, np.zeros(space.size), space.transposed_layout)
    return replace(program, constraints=[*program.constraints, ppt])
