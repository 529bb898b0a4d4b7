"""Order and carry out the contraction of a tensor network in which an index may join many tensors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import cotengrust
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
class ContractionPlan:
    """Each move joins two tensors and appends the result, whose indices it lists."""

    inputs: tuple[Indices, ...]
    output: Indices
    moves: tuple[tuple[int, int, Indices], ...]
    cost: float
    largest: int


@lru_cache(maxsize=256)
def plan(
    inputs: tuple[Indices, ...], output: Indices, sizes: tuple[int, ...], quick: bool = False
) -> ContractionPlan:
    """Seeded, so a result never changes in its last digits. Unless `quick`, a costly one gets more trials."""
    if len(inputs) < 3:
        return _price(inputs, output, sizes, [tuple(range(len(inputs)))])
    labels = [[_label(index) for index in indices] for indices in (*inputs, output)]
    size_of = {_label(index): float(size) for index, size in enumerate(sizes)}
    # A greedy trial weighs every two tensors that share an index.
    pairs = sum(count**2 for count in Counter(index for indices in inputs for index in indices).values())

    def greedy(trials: int, seed: int) -> ContractionPlan:
        path, _ = cotengrust.optimize_random_greedy_track_flops(
            labels[:-1], labels[-1], size_of, ntrials=trials, seed=seed, use_ssa=True, max_neighbors=0
        )
        return _price(inputs, output, sizes, path)

    def eliminated() -> ContractionPlan:
        return _price(inputs, output, sizes, elimination_path(inputs, output, sizes))

    rounds = 0 if quick else min(MAX_ROUNDS, MAX_WEIGHED_PAIRS // (pairs + 1))
    searches: list[Callable[[], ContractionPlan]] = [partial(greedy, 8, 0), eliminated]
    if pairs > FEW_PAIRS:
        searches.reverse()
    searches += [partial(greedy, 16, seed + 1) for seed in range(rounds)]
    best = searches[0]()
    for effort, search in enumerate(searches[1:]):
        if best.cost < 4 * CALL_COST * len(inputs) * 1.5 ** max(effort, 1):
            break
        best = min(best, search(), key=lambda candidate: candidate.cost)
    return best


def _label(index: int) -> str:
    """cotengrust takes one character for an index. These lie above the surrogates, which Rust refuses."""
    return chr(0xE000 + index)


def _price(
    inputs: tuple[Indices, ...], output: Indices, sizes: tuple[int, ...], path: Sequence[Sequence[int]]
) -> ContractionPlan:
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
            moved = size(left) + size(right) + size(kept)
            cost += CALL_COST + size(set(left + right)) + MEMORY_COST * moved
            moves.append((first, second, kept))
            tensors.append(kept)
            first = len(tensors) - 1
        position.append(first)
    return ContractionPlan(inputs, output, tuple(moves), cost, max(map(size, tensors)))


def contract(order: ContractionPlan, arrays: Sequence[Array]) -> Array:
    tensors: dict[int, tuple[Array, Indices]] = dict(enumerate(zip(arrays, order.inputs, strict=True)))
    for number, (first, second, kept) in enumerate(order.moves, len(arrays)):
        tensors[number] = (_join(*tensors.pop(first), *tensors.pop(second), kept), kept)
    ((array, indices),) = tensors.values()
    array, indices = _sum_unless(array, indices, order.output)
    return array_namespace(array).transpose(array, [indices.index(index) for index in order.output])


def _sum_unless(array: Array, indices: Indices, needed: Indices) -> tuple[Array, Indices]:
    axes = tuple(axis for axis, index in enumerate(indices) if index not in needed)
    if not axes:
        return array, indices
    return array_namespace(array).sum(array, axis=axes), tuple(index for index in indices if index in needed)


def _join(a: Array, left: Indices, b: Array, right: Indices, kept: Indices) -> Array:
    """Always a product of arrays with three axes: XLA aborts the process on some with eight."""
    a, left = _sum_unless(a, left, right + kept)
    b, right = _sum_unless(b, right, left + kept)
    batch = [index for index in left if index in right and index in kept]
    summed = [index for index in left if index not in kept]
    a_free = [index for index in left if index not in right]
    b_free = [index for index in right if index not in left]
    size = dict(zip(left + right, np.shape(a) + np.shape(b), strict=True))
    xp = array_namespace(a, b)

    def grouped(array: Array, indices: Indices, *groups: list[int]) -> Array:
        moved = xp.transpose(array, [indices.index(index) for group in groups for index in group])
        return xp.reshape(moved, [math.prod(map(size.__getitem__, group)) for group in groups])

    product = xp.matmul(grouped(a, left, batch, a_free, summed), grouped(b, right, batch, summed, b_free))
    return xp.reshape(product, [size[index] for index in kept])
