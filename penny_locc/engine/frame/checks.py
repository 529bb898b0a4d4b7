"""A linear system as parity checks on independent mechanisms, and orders in which to add those up."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from penny_locc.engine.frame.binary import reduced_basis, set_bits, span
from penny_locc.engine.frame.system import Form, LinearSystem

WIDEST_MERGED = 6  # bits


@dataclass(frozen=True)
class Mechanism:
    """Bits with a joint weight. Bit k flips the checks that `effects[k]` marks."""

    effects: tuple[int, ...]
    weights: np.ndarray


@dataclass(frozen=True)
class Checks:
    """The effects of all mechanisms and of the open bits must add up to `constant`."""

    mechanisms: list[Mechanism]
    open_effects: tuple[int, ...]
    constant: int
    scale: float


def as_checks(system: LinearSystem, shown: Sequence[Form]) -> Checks:
    """`shown` are the forms that the result runs over, the most significant first."""
    open_bits = range(system.variables, system.variables + len(shown))
    openings = [form ^ 1 << bit for form, bit in zip(shown[::-1], open_bits, strict=True)]
    solved: dict[int, Form] = {}
    effects: dict[int, int] = defaultdict(int)
    for number, equation in enumerate([*system.equations, *openings]):
        # An equation with a fair bit in it holds half of the time, whatever the others are.
        while (fair := (equation & system.fair).bit_length()) in solved:
            equation ^= solved[fair]
        if fair:
            solved[fair] = equation
            continue
        for variable in set_bits(equation):
            effects[variable] |= 1 << number
    scale = system.scale * 0.5 ** len(solved)
    merged: dict[tuple[int, ...], np.ndarray] = {}
    wide = []
    for factor in system.factors:
        flipped = tuple(effects[variable] for variable in factor.variables)
        if not any(flipped):
            scale *= factor.weights.sum()
        elif len(flipped) > WIDEST_MERGED:
            wide.append(Mechanism(flipped, factor.weights))
        else:
            # Mechanisms with the same effects are one, such as the two parties' halves of a bilateral gate.
            basis, weights = _in_reduced_basis(flipped, factor.weights)
            if basis in merged:
                weights = weights[_differences(len(weights))] @ merged[basis]
            merged[basis] = weights
    mechanisms = [Mechanism(*item) for item in merged.items()] + wide
    return Checks(mechanisms, tuple(effects[bit] for bit in open_bits), effects[0], scale)


def _in_reduced_basis(effects: tuple[int, ...], weights: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    basis = reduced_basis(effects)
    leading = [vector.bit_length() - 1 for vector in basis]
    coordinates = tuple(sum((effect >> bit & 1) << k for k, bit in enumerate(leading)) for effect in effects)
    return basis, np.bincount(_small_span(coordinates), weights, 1 << len(basis))


@lru_cache(maxsize=4096)
def _small_span(basis: tuple[int, ...]) -> np.ndarray:
    return span(basis)


@lru_cache
def _differences(size: int) -> np.ndarray:
    return np.bitwise_xor.outer(np.arange(size), np.arange(size))


def orders(mechanisms: Sequence[Mechanism]) -> Iterator[list[Mechanism]]:
    """Orders worth trying: that of the circuit, check by check, and from the circuit's end."""
    yield list(mechanisms)
    narrow = [mechanism for mechanism in mechanisms if len(mechanism.effects) <= WIDEST_MERGED]
    wide = [mechanism for mechanism in mechanisms if len(mechanism.effects) > WIDEST_MERGED]
    yield _check_by_check(mechanisms)
    yield narrow[::-1] + wide
    yield _check_by_check(narrow[::-1]) + wide


def _check_by_check(mechanisms: Sequence[Mechanism]) -> list[Mechanism]:
    """Finish the check that lacks least, by way of the smallest that it overlaps: depth first in a tree."""
    members: dict[int, int] = defaultdict(int)
    for number, mechanism in enumerate(mechanisms):
        for effect in mechanism.effects:
            for check in set_bits(effect):
                members[check] |= 1 << number
    # For each check, the mechanisms that it lacks and whether it has been begun.
    lacking = [(missing, False) for _, missing in sorted(members.items())]
    order: list[Mechanism] = []
    while lacking:
        focus, _ = min(lacking, key=lambda check: (not check[1], check[0].bit_count()))
        batch = min((missing for missing, _ in lacking if missing & focus), key=int.bit_count)
        order += [mechanisms[number] for number in set_bits(batch)]
        lacking = [
            (missing & ~batch, begun or bool(missing & batch))
            for missing, begun in lacking
            if missing & ~batch
        ]
    return order
