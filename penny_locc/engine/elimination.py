"""An order of contraction by variable elimination, which suits long networks and indices that join many."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence

WIDEST_SCORED = 40  # neighbours; an index with more waits until they have gone


def elimination_path(
    inputs: Sequence[Sequence[int]], output: Sequence[int], sizes: Sequence[int]
) -> list[tuple[int, ...]]:
    """Each entry joins some tensors into a new one, which gets the next number."""
    holders: dict[int, set[int]] = defaultdict(set)
    tensors = {number: set(indices) for number, indices in enumerate(inputs)}
    for number, indices in tensors.items():
        for index in indices:
            holders[index].add(number)
    path: list[tuple[int, ...]] = []
    for index in _minimum_fill_order(inputs, output, sizes):
        members = sorted(holders[index], key=lambda number: (len(tensors[number]), number))
        if len(members) < 2:
            continue
        joined = set().union(*(tensors.pop(number) for number in members))
        for other in joined:
            holders[other].difference_update(members)
        kept = {other for other in joined if holders[other] or other in output}
        for other in kept:
            holders[other].add(len(inputs) + len(path))
        tensors[len(inputs) + len(path)] = kept
        path.append(tuple(members))
    return [*path, tuple(sorted(tensors, key=lambda number: (len(tensors[number]), number)))]


def _minimum_fill_order(
    inputs: Sequence[Sequence[int]], output: Sequence[int], sizes: Sequence[int]
) -> list[int]:
    """Always the index whose removal joins the fewest indices that had not met, weighted by their bits."""
    bits = [math.log2(size) for size in sizes]
    neighbours: dict[int, set[int]] = defaultdict(set)
    for indices in (*inputs, output):
        for index in indices:
            neighbours[index].update(other for other in indices if other != index)

    def score(index: int) -> tuple[float, float, int]:
        around = neighbours[index]
        if len(around) > WIDEST_SCORED:
            return math.inf, len(around), index
        fill = sum(bits[a] * bits[b] for a in around for b in around - neighbours[a] if a < b)
        return fill, sum(bits[other] for other in around), index

    scores = {index: score(index) for index in list(neighbours) if index not in output}
    heap = sorted(scores.values())
    order = []
    while heap:
        best = heapq.heappop(heap)
        if scores.get(index := best[2]) != best:
            continue
        del scores[index]
        order.append(index)
        for other in _eliminate(index, neighbours) & scores.keys():
            scores[other] = score(other)
            heapq.heappush(heap, scores[other])
    return order


def _eliminate(index: int, neighbours: dict[int, set[int]]) -> set[int]:
    """Remove the index and join its neighbours. Returns the indices whose score that changes."""
    around = neighbours.pop(index)
    changed = set(around)
    for a in around:
        neighbours[a].discard(index)
    for a in around:
        for b in around - neighbours[a] - {a}:
            if len(around) <= WIDEST_SCORED:
                changed |= neighbours[a] & neighbours[b]
            neighbours[a].add(b)
            neighbours[b].add(a)
    return changed
