"""Measurement trees: who measures when, with how many outcomes, and the ways to start one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from penny_locc.learn.measurements.ensemble import Ensemble
from penny_locc.network.levels import qubits_for

WEAK_OUTCOMES = (2, 2, 2, 3, 3, 4)  # of a measurement that leaves a state behind, drawn evenly
PROJECTIVE_SHARE = {True: 0.75, False: 0.3}  # of final measurements, in the last round and before it
SHAPE_DRAWS = 20
JITTER = 0.15


@dataclass(frozen=True)
class Move:
    """One register's measurement. Its Kraus operators take `levels[0]` levels to `levels[1]`.

    It comes after `layer` rounds of messages.
    """

    register: int
    layer: int
    outcomes: int
    levels: tuple[int, int]


Shape = tuple[Move, ...]


@dataclass(frozen=True)
class Tree:
    """Each move's Kraus operators, stacked into isometries: an array of (*history, outcomes × out, in).

    A history has an axis for each earlier move, of length 1 where the mover does not know that outcome.
    """

    shape: Shape
    isometries: tuple[np.ndarray, ...]


def bits(shape: Sequence[Move]) -> int:
    return sum(qubits_for(move.outcomes) for move in shape)


def leaves(shape: Sequence[Move]) -> int:
    return math.prod(move.outcomes for move in shape)


def fits(shape: Shape, ensemble: Ensemble, limited: frozenset[int]) -> bool:
    """Whether the first outcome of each limited register fits in its qubits, beside the state left."""
    first = {move.register: move for move in reversed(shape)}
    return all(
        qubits_for(first[k].outcomes) + qubits_for(first[k].levels[1]) <= len(ensemble.registers[k].wires)
        for k in limited
    )


def random_shape(
    ensemble: Ensemble, limited: frozenset[int], rounds: int, max_bits: int, rng: np.random.Generator
) -> Shape:
    """`limited` are the registers with no qubit to spare. The shape may exceed `max_bits` if all do."""
    drawn = []
    for _ in range(SHAPE_DRAWS):
        drawn.append(_with_outcomes(_random_turns(ensemble, limited, rounds, rng), ensemble, limited, rng))
        if bits(drawn[-1]) <= max_bits:
            break
    return min(drawn, key=bits)


def _random_turns(
    ensemble: Ensemble, limited: frozenset[int], rounds: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """(layer, register) in order. One register moves in each layer, and those left over join any."""
    order = rng.permutation(len(ensemble.registers)).tolist()
    repeating = [k for k in order if k not in limited or ensemble.registers[k].dimension > 2]
    movers = order[: rounds + 1]
    while len(movers) <= rounds and (free := [k for k in repeating if k != movers[-1]]):
        movers.append(int(rng.choice(free)))
    if len(movers) <= rounds and repeating and movers[0] != repeating[0]:
        movers.insert(0, repeating[0])
    layers = list(range(len(movers)))
    if 1 < len(movers) <= rounds and ensemble.hops.max() > 1:  # spare rounds let messages be relayed
        layers = sorted(rng.choice(rounds + 1, len(movers), replace=False).tolist())
    schedule = list(zip(layers, movers, strict=True))
    return sorted(schedule + [(int(rng.integers(rounds + 1)), k) for k in order[rounds + 1 :]])


def _with_outcomes(
    schedule: list[tuple[int, int]], ensemble: Ensemble, limited: frozenset[int], rng: np.random.Generator
) -> Shape:
    """A limited register has to measure one of its own qubits first, which is then free."""
    levels = [register.dimension for register in ensemble.registers]
    moves: list[Move] = []
    for position, (layer, register) in enumerate(schedule):
        size, room = levels[register], 2 ** len(ensemble.registers[register].wires)
        is_final = all(later != register for _, later in schedule[position + 1 :])
        is_limited = register in limited and size > room // 2
        if is_final:
            most = min(size**2, 2 * size + len(ensemble.rewards) // 2)
            projective = size == 1 or rng.random() < PROJECTIVE_SHARE[position == len(schedule) - 1]
            outcomes, left = size if projective else int(rng.integers(size + 1, most + 1)), 1
        else:
            outcomes, left = int(rng.choice(WEAK_OUTCOMES)), size
        if is_limited and room == 2:
            outcomes, left = 2, 1
        elif is_limited and not (is_final and outcomes <= room):
            moves.append(Move(register, layer, 2, (size, room // 2)))
            size = room // 2
            outcomes, left = (math.ceil(outcomes / 2), 1) if is_final else (outcomes - 1, size)
        if size > 1 and outcomes > 1:
            moves.append(Move(register, layer, outcomes, (size, left)))
        levels[register] = left
    return tuple(moves)


def random_tree(shape: Shape, ensemble: Ensemble, rng: np.random.Generator) -> Tree:
    return Tree(shape, tuple(_noise(_array_shape(shape, k, ensemble), rng) for k in range(len(shape))))


def regrown(tree: Tree, ensemble: Ensemble, rng: np.random.Generator) -> Tree:
    """Start afresh below some of the nodes at one depth, and keep the rest."""
    depth = int(rng.integers(1, len(tree.shape))) if len(tree.shape) > 1 else 0
    chosen = rng.random([move.outcomes for move in tree.shape[:depth]]) < rng.choice([0.3, 0.6, 1.0])
    isometries = list(tree.isometries)
    for position in range(depth, len(isometries)):
        old = isometries[position]
        known = chosen[tuple(slice(size) for size in old.shape[:depth])]
        isometries[position] = np.where(_padded(known, old.ndim), _noise(old.shape, rng), old)
    return Tree(tree.shape, tuple(isometries))


def widened(tree: Tree, position: int, ensemble: Ensemble, rng: np.random.Generator) -> Tree:
    """Split one outcome of a move in two."""
    move = tree.shape[position]
    shape = (*tree.shape[:position], replace(move, outcomes=move.outcomes + 1), *tree.shape[position + 1 :])
    sources = [*range(move.outcomes), int(rng.integers(move.outcomes))]
    isometries = list(tree.isometries)
    kraus = isometries[position].reshape(*isometries[position].shape[:-2], move.outcomes, -1)
    halved = kraus[..., sources, :] / np.sqrt(np.bincount(sources))[sources, None]
    isometries[position] = halved.reshape(_array_shape(shape, position, ensemble))
    for later in range(position + 1, len(shape)):
        if isometries[later].shape[position] > 1:
            isometries[later] = isometries[later].take(sources, axis=position)
    return _jittered(shape, isometries, ensemble, rng)


def with_first_round(tree: Tree, register: int, ensemble: Ensemble, rng: np.random.Generator) -> Tree:
    """Begin with a measurement so weak that the old tree still suits each of its outcomes."""
    size, outcomes = ensemble.registers[register].dimension, int(rng.choice(WEAK_OUTCOMES))
    later = (replace(move, layer=move.layer + 1) for move in tree.shape)
    shape = (Move(register, 0, outcomes, (size, size)), *later)
    idle = np.tile(np.eye(size), (outcomes, 1)) / math.sqrt(outcomes)
    return _jittered(shape, [idle, *(isometry[None] for isometry in tree.isometries)], ensemble, rng)


def continued(tree: Tree, shape: Shape, ensemble: Ensemble, rng: np.random.Generator) -> Tree:
    """A random tree of that shape, but with the old moves for as long as they fit into it."""
    moves, isometries = list(shape), []
    for position, (old, new) in enumerate(zip(tree.shape, shape, strict=False)):
        if replace(new, outcomes=old.outcomes) != old:
            break
        moves[position] = old
        isometries.append(tree.isometries[position])
    fresh = random_tree(tuple(moves), ensemble, rng)
    return Tree(fresh.shape, (*isometries, *fresh.isometries[len(isometries) :]))


def _jittered(
    shape: Shape, arrays: Sequence[np.ndarray], ensemble: Ensemble, rng: np.random.Generator
) -> Tree:
    noise = random_tree(shape, ensemble, rng).isometries
    scale = JITTER * rng.choice([1, 3])
    return Tree(shape, tuple(array + scale * jitter for array, jitter in zip(arrays, noise, strict=True)))


def _array_shape(shape: Shape, position: int, ensemble: Ensemble) -> tuple[int, ...]:
    move = shape[position]
    history = (
        earlier.outcomes
        if earlier.layer + ensemble.hops[earlier.register, move.register] <= move.layer
        else 1
        for earlier in shape[:position]
    )
    return (*history, move.outcomes * move.levels[1], move.levels[0])


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Columns of about unit length."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2 * shape[-2])


def _padded(array: np.ndarray, dimensions: int) -> np.ndarray:
    return array.reshape(array.shape + (1,) * (dimensions - array.ndim))
