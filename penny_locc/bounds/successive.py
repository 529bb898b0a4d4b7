"""A bound that falls with each of many cuts that share no link. docs/theory.md has the proof.

Let a protocol accept with probability a, and give the target and accept with probability m. Suppose that
m ≤ λa + g whatever states the links of one cut are in. Then its operators M and A on those links obey
M ⪯ λA + g, and PPT across that cut gives a better line for the true states. The next cut starts from it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs.blocks import diagonal_layout, identity
from penny_locc.bounds.programs.program import EPSILON, ConicProgram, Constraint
from penny_locc.bounds.programs.solver import LOOSE_GAP, certified
from penny_locc.bounds.programs.values import Bipartite
from penny_locc.bounds.reductions import better_links
from penny_locc.bounds.symmetry.bell import bell_diagonal_spectrum
from penny_locc.bounds.symmetry.links import link_space
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE
from penny_locc.bounds.symmetry.space import Space, classical_space, contract_right, product
from penny_locc.errors import TooLargeError

MAX_VARIABLES_PER_CUT = 40
MAX_LINEAR_SOLVES = 160
SEMIDEFINITE_COST = 0.7  # in linear solves, for each entry of the space
SUCCESS_POWERS = (1, 1 / 3, 1 / 9, 0)  # lines touch the frontier at these powers of the success probability
SECONDS_PER_SOLVE = 1.0
ROUNDING = 16 * EPSILON


@dataclass(frozen=True)
class Crossing:
    """The links of one cut, and the target's largest Schmidt weight across it. Equal cuts share a `key`."""

    key: Hashable
    links: Sequence[Bipartite]
    overlap: float


@dataclass(frozen=True)
class Line:
    """Fidelity × success ≤ slope × success + offset."""

    slope: float
    offset: float

    def fidelity(self, success: float) -> float:
        return self.slope + self.offset / success


def successive_bound(cuts: Sequence[Crossing], success: float, *, solve: bool = True) -> float:
    """`cuts` come weakest first. Those that are affordable get programs, and the others a closed form."""
    affordable = _affordable(cuts, success) if solve else {}
    ratios: dict[Hashable, tuple[float, float]] = {}
    lines: list[Line] = []
    closed = Line(1.0, 0.0)
    for position, cut in reversed(list(enumerate(cuts))):
        if cut.key not in ratios:
            ratios[cut.key] = _robustness(cut.links)
        known = lines or [closed]
        closed = _at_any_success(closed, *ratios[cut.key], cut.overlap)
        space = affordable.get(position)
        if space is not None and success < 1:
            levels = {round(success**power, 9) for power in SUCCESS_POWERS[1:]} | {success}
            lines = [closed, *(_tangent(space, cut.overlap, known, level) for level in sorted(levels))]
    value = min(line.fidelity(success) for line in [closed, *lines])
    if success >= 1 and affordable:
        value = min(value, _when_certain(cuts, affordable))
    return float(value)


def has_closed_form(link: Bipartite) -> bool:
    return math.isfinite(_robustness([link])[0])


def _affordable(cuts: Sequence[Crossing], success: float) -> dict[int, Space]:
    """The space of each cut that gets a program, by position."""
    spaces: dict[Hashable, Space | None] = {}
    affordable, budget = {}, float(MAX_LINEAR_SOLVES)
    for position, cut in enumerate(cuts):
        if cut.key not in spaces:
            try:
                spaces[cut.key] = link_space(better_links(cut.links, MAX_VARIABLES_PER_CUT))
            except TooLargeError:
                spaces[cut.key] = None
        space = spaces[cut.key]
        if space is not None and space.size <= MAX_VARIABLES_PER_CUT:
            cost = 1 if max(space.layout) == 1 else SEMIDEFINITE_COST * space.size
            budget -= cost if success >= 1 else cost * len(SUCCESS_POWERS)
            if budget < 0:
                break
            affordable[position] = space
    return affordable


def _robustness(links: Sequence[Bipartite]) -> tuple[float, float]:
    """An Ω for which some PPT σ has σ ⪯ ρ ⪯ Ωσ, and how far the links are from that ρ."""
    logarithm = drift = 0.0
    for link in links:
        if link.dims == (2, 2) and (bell := bell_diagonal_spectrum(link.matrix))[1] <= NEGLIGIBLE:
            # σ is ρ with its largest weight lowered to the sum of the others.
            top, rest = bell[0][-1], bell[0][:-1].clip(min=0).sum()
            drift += bell[1] - bell[0].clip(max=0).sum()
        else:
            # σ is proportional to ρ + noise × 1.
            rounding = len(link.matrix) * ROUNDING
            noise = max(0.0, rounding - np.linalg.eigvalsh(link.transposed)[0])
            low, high = np.linalg.eigvalsh(link.matrix)[[0, -1]] + [-rounding, rounding]
            top, rest = high * (low + noise), low * (high + noise)
        if rest <= 0:
            return math.inf, 0.0
        logarithm += max(0.0, math.log(top / rest)) + ROUNDING
    return (math.exp(logarithm), drift) if logarithm < -math.log(EPSILON) else (math.inf, 0.0)


def _at_any_success(line: Line, robustness: float, drift: float, overlap: float) -> Line:
    """F → ΩF / (Ω − 1 + F/s). An offset only ever holds drift, and it passes through unchanged."""
    if math.isinf(robustness) or line.slope <= overlap:
        return line
    slope = robustness * line.slope / (robustness - 1 + line.slope / overlap)
    return Line(min(line.slope, slope + ROUNDING), line.offset + 2 * drift)


def _program(source: Space, overlap: float, lines: Sequence[Line], success: float) -> ConicProgram:
    """Maximise tr ρM / success over M ⪰ 0 and A − M ⪰ 0. The constraints begin with those of `lines`."""
    good, accepted = (contract_right(source, np.array(row)) for row in ([1.0, 0.0], [1.0, 1.0]))
    one, zero = identity(source.layout), np.zeros(source.size)
    constraints = [
        Constraint(line.slope * accepted - good, line.offset * one, source.layout) for line in lines
    ]
    for sign in (1, -1):  # the target's partial transpose lies between −overlap and overlap
        transposed = source.transpose @ (overlap * accepted + sign * good)
        constraints.append(Constraint(transposed, zero, source.transposed_layout))
    transposed_one = identity(source.transposed_layout)
    constraints.append(Constraint(-source.transpose @ accepted, transposed_one, source.transposed_layout))
    constraints.append(Constraint(-accepted, one, source.layout))
    layout = product(source, classical_space(2)).layout
    return ConicProgram(source.overlaps[0] @ good / success, layout, constraints, norm_limit=1.0)


def _tangent(source: Space, overlap: float, lines: Sequence[Line], success: float) -> Line:
    """A line above the frontier. The certificate is a Lagrangian, so it holds at every success."""
    program = _program(source, overlap, lines, success)
    probability = sparse.csr_array(source.overlaps) @ contract_right(source, np.ones(2)) / success
    program.constraints.append(Constraint(-probability, np.ones(1), diagonal_layout(1)))
    solution = certified(program, SECONDS_PER_SOLVE, LOOSE_GAP)
    if not solution.multipliers:
        return Line(1.0, 0.0)
    slope = max(0.0, float(solution.multipliers[-1][0].real))
    offset = max(0.0, solution.value - slope) * success + (1 + slope) * (source.drift + ROUNDING)
    return Line(slope, offset)


def _when_certain(cuts: Sequence[Crossing], affordable: dict[int, Space]) -> float:
    """At success 1 a cut maps F by a concave function, so one tangent serves a run of equal cuts."""
    runs = [list(run) for _, run in itertools.groupby(range(len(cuts)), key=lambda k: cuts[k].key)]
    fidelity = 1.0
    for run in reversed(runs):
        solved = [position for position in run if position in affordable]
        for part in np.array_split(run, len(solved)) if solved else []:
            source, before = affordable[solved[0]], fidelity
            program = _program(source, cuts[run[0]].overlap, [Line(before, 0.0)], 1.0)
            one = identity(source.layout)
            program.constraints.append(Constraint(contract_right(source, np.ones(2)), -one, source.layout))
            solution = certified(program, SECONDS_PER_SOLVE, LOOSE_GAP)
            if not solution.multipliers:
                continue
            slope = max(0.0, float((solution.multipliers[0] @ one).real))
            for _ in part:
                tangent = solution.value + slope * (fidelity - before)
                fidelity = min(fidelity, tangent + source.drift + (1 + slope) * source.size * ROUNDING)
    return fidelity
