"""Order and carry out the contraction of a tensor network in which an index may join many tensors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import cotengrust
import jax
import jax.numpy as jnp
import numpy as np

from penny_locc.engine.elimination import elimination_path
from penny_locc.engine.pauli import array_namespace
from penny_locc.protocol.arrays import Array

Indices = tuple[int, ...]
CALL_COST = 4000  # the overhead of one small operation, in multiplications
MEMORY_COST = 16  # reading, transposing or writing one entry, in multiplications
MAX_ROUNDS = 39
MAX_WEIGHED_PAIRS = 100_000
FEW_PAIRS = 5000


@dataclass(frozen=True)
class Plan:
    """Each move joins two tensors and appends the result, whose indices it lists."""

    inputs: tuple[Indices, ...]
    output: Indices
    moves: tuple[tuple[int, int, Indices], ...]
    cost: float
    largest: int


@lru_cache(maxsize=256)
def plan(inputs: tuple[Indices, ...], output: Indices, sizes: tuple[int, ...], quick: bool = False) -> Plan:
    """Seeded, so a result never changes in its last digits. Unless `quick`, a costly one gets more trials."""
    if len(inputs) < 3:
        return _price(inputs, output, sizes, [tuple(range(len(inputs)))])
    labels = [[_label(index) for index in indices] for indices in (*inputs, output)]
    size_of = {_label(index): float(size) for index, size in enumerate(sizes)}
    # A greedy trial weighs every two tensors that share an index.
    pairs = sum(count**2 for count in Counter(index for indices in inputs for index in indices).values())

    def greedy(trials: int, seed: int) -> Plan:
        path, _ = cotengrust.optimize_random_greedy_track_flops(
            labels[:-1], labels[-1], size_of, ntrials=trials, seed=seed, use_ssa=True, max_neighbors=0
        )
        return _price(inputs, output, sizes, path)

    def eliminated() -> Plan:
        return _price(inputs, output, sizes, elimination_path(inputs, output, sizes))

    rounds = 0 if quick else min(MAX_ROUNDS, MAX_WEIGHED_PAIRS // (pairs + 1))
    searches: list[Callable[[], Plan]] = (
        [partial(greedy, 8, 0), eliminated] if pairs <= FEW_PAIRS else [eliminated, partial(greedy, 8, 0)]
    )
    searches += [partial(greedy, 16, seed + 1) for seed in range(rounds)]
    best = searches[0]()
    for effort, search in enumerate(searches[1:]):
        if best.cost < 4 * CALL_COST * len(inputs) * 1.5 ** max(effort, 1):
            break
        best = min(best, search(), key=lambda found: found.cost)
    return best


def _label(index: int) -> str:
    """cotengrust takes one character for an index. These lie above the surrogates, which Rust refuses."""
    return chr(0xE000 + index)


def _price(
    inputs: tuple[Indices, ...], output: Indices, sizes: tuple[int, ...], path: Sequence[Sequence[int]]
) -> Plan:
    def size(indices: Iterable[int]) -> int:
        return math.prod(sizes[index] for index in indices)

    uses = Counter(index for indices in (*inputs, output) for index in indices)
    tensors = list(inputs)
    position = list(range(len(inputs)))  # the path numbers one-tensor steps too; we skip those
    moves, cost = [], 0.0
    for step in path:
        first = position[step[0]]
        for second in (position[member] for member in step[1:]):
            left, right = tensors[first], tensors[second]
            uses.subtract(left + right)
            shared = [index for index in left if index in right and uses[index]]
            kept = (*shared, *(index for index in left + right if uses[index] and index not in shared))
            uses.update(kept)
            cost += (
                CALL_COST + size(set(left + right)) + MEMORY_COST * (size(left) + size(right) + size(kept))
            )
            moves.append((first, second, kept))
            tensors.append(kept)
            first = len(tensors) - 1
        position.append(first)
    return Plan(inputs, output, tuple(moves), cost, max(map(size, tensors)))


def contract(found: Plan, arrays: Sequence[Array]) -> Array:
    tensors: dict[int, tuple[Array, Indices]] = dict(enumerate(zip(arrays, found.inputs, strict=True)))
    for number, (first, second, kept) in enumerate(found.moves, len(arrays)):
        tensors[number] = (_join(*tensors.pop(first), *tensors.pop(second), kept), kept)
    ((array, indices),) = tensors.values()
    array, indices = _sum_unless(array, indices, found.output)
    return array_namespace(array).transpose(array, [indices.index(index) for index in found.output])


def _sum_unless(array: Array, indices: Indices, needed: Indices) -> tuple[Array, Indices]:
    axes = tuple(axis for axis, index in enumerate(indices) if index not in needed)
    if not axes:
        return array, indices
    return array_namespace(array).sum(array, axis=axes), tuple(index for index in indices if index in needed)


def _join(a: Array, left: Indices, b: Array, right: Indices, kept: Indices) -> Array:
    a, left = _sum_unless(a, left, right + kept)
    b, right = _sum_unless(b, right, left + kept)
    batch = [index for index in left if index in right and index in kept]
    summed = [index for index in left if index not in kept]
    (a_batch, a_summed), (b_batch, b_summed) = (
        [[indices.index(index) for index in part] for part in (batch, summed)] for indices in (left, right)
    )
    xp = array_namespace(a, b)
    if xp is jnp:
        common = jnp.result_type(a, b)
        a, b = jnp.asarray(a, common), jnp.asarray(b, common)
        return jax.lax.dot_general(a, b, ((a_summed, b_summed), (a_batch, b_batch)))
    a_free = [axis for axis, index in enumerate(left) if index not in right]
    b_free = [axis for axis, index in enumerate(right) if index not in left]

    def grouped(array: Array, *groups: list[int]) -> Array:
        shape = [math.prod(np.shape(array)[axis] for axis in group) for group in groups]
        return xp.reshape(xp.transpose(array, [axis for group in groups for axis in group]), shape)

    shape = [np.shape(a)[axis] for axis in a_batch + a_free] + [np.shape(b)[axis] for axis in b_free]
    product = xp.matmul(grouped(a, a_batch, a_free, a_summed), grouped(b, b_batch, b_summed, b_free))
    return xp.reshape(product, shape)
