"""A tensor network under construction, with classical values as indices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from penny_locc.engine.contraction import Indices
from penny_locc.engine.pauli import array_namespace
from penny_locc.errors import InputError
from penny_locc.protocol.values import Coin, Computed, ReceivedBit, Value, sizes, walk


@dataclass(frozen=True)
class Tensor:
    """`make` is put off until the network's cost is known to be affordable."""

    make: Callable[[], Any]
    indices: Indices


class TensorNetwork:
    """An accept rule that fixes a value slices its index; one that equates two values joins theirs."""

    def __init__(self, accept: Sequence[Value]) -> None:
        self.tensors: list[Tensor] = []
        self.sizes: list[int] = []
        self.setup_cost = 0.0
        self.largest = 1
        self._fixed: dict[int, int] = {}
        self._same_as: dict[int, int] = {}
        self._index_of: dict[Value, int] = {}
        self._defined: set[Value] = set()
        self._require([(condition, np.array(condition.domain) != 0) for condition in accept])

    def new_index(self, size: int, fixed: int | None = None) -> int:
        self.sizes.append(size)
        if fixed is not None:
            self._fixed[len(self.sizes) - 1] = fixed
        return len(self.sizes) - 1

    def index(self, value: Value) -> int:
        """The index that runs over a value's domain, with the tensors that define it."""
        for node in walk([value], self._defined.__contains__):
            if node not in self._defined:
                self._defined.add(node)
                self._define(node)
        return self._bare_index(value)

    def open_index(self, index: int, taken: Sequence[int]) -> int:
        """An index for the result that shows `index`, even if that is fixed or shown already."""
        if self.resolve([index]) == (index,) and index not in taken:
            return index
        shown = self.new_index(self.sizes[index])
        self.add(np.eye(self.sizes[index]), [index, shown])
        return shown

    def add(self, array: Any, indices: Sequence[int]) -> None:
        """Add an array, or a function that makes one, with one axis for each index."""
        make = array if callable(array) else lambda: array
        self.largest = max(self.largest, self.size(indices))
        self.tensors.append(Tensor(lambda: self.restrict(make(), indices), self.resolve(indices)))

    def size(self, indices: Sequence[int]) -> int:
        return math.prod(self.sizes[index] for index in indices)

    def resolve(self, indices: Sequence[int]) -> Indices:
        """The distinct free indices among these."""
        return tuple(dict.fromkeys(root for root in map(self._root, indices) if root not in self._fixed))

    def restrict(self, array: Any, indices: Sequence[int]) -> Any:
        """Slice the leading axes, one for each of `indices`, down to `resolve(indices)`."""
        roots = [self._root(index) for index in indices]
        if any(root in self._fixed for root in roots):
            array = array[tuple(self._fixed.get(root, slice(None)) for root in roots)]
            roots = [root for root in roots if root not in self._fixed]
        free = self.resolve(roots)
        if len(free) < len(roots):
            grids = np.indices([self.sizes[index] for index in free])
            array = array[tuple(grids[free.index(root)] for root in roots)]
        return array if np.ndim(array) else array_namespace(array).reshape(array, ())

    def _root(self, index: int) -> int:
        while index in self._same_as:
            index = self._same_as[index]
        return index

    def _bare_index(self, value: Value) -> int:
        value = _original(value)
        if value not in self._index_of:
            self._index_of[value] = self.new_index(len(value.domain))
        return self._index_of[value]

    def _define(self, node: Value) -> None:
        if isinstance(node, Computed):
            array = (node.table[..., None] == np.array(node.domain)).astype(float)
        elif isinstance(node, ReceivedBit) and node.flip:
            array = flips(node.flip)
        elif isinstance(node, Coin):
            array = flips(node.probability)[0]
        else:
            return
        self.add(array, [self._bare_index(value) for value in (*node.inputs, node)])

    def _require(self, pending: list[tuple[Value, np.ndarray]]) -> None:
        """Break the rule into the smallest demands. Each pairs a value with its allowed entries."""
        joined: list[Sequence[Value]] = []
        factors: list[tuple[np.ndarray, Sequence[Value]]] = []
        while pending:
            value, allowed = pending.pop()
            value = _original(value)
            if not allowed.any():
                raise InputError("The protocol can never succeed: no outcome meets its accept rule.")
            if allowed.all():
                continue
            if not isinstance(value, Computed):
                factors.append((allowed, [value]))
                continue
            mask = allowed[np.searchsorted(value.domain, value.table)]
            margins: list[Any] = [
                mask.any(axis=tuple(set(range(mask.ndim)) - {axis})) for axis in range(mask.ndim)
            ]
            if not mask.any():
                pending.append((value, np.zeros(1, bool)))
            elif (reduce(np.logical_and.outer, margins, np.True_) == mask).all():
                pending.extend(zip(value.arguments, margins, strict=True))
            elif mask.ndim == 2 and np.array_equal(mask, np.eye(sizes(value.arguments)[0])):
                joined.append(value.arguments)
            else:
                factors.append((mask, value.arguments))
        for pair in joined:
            first, second = (self._root(self._bare_index(value)) for value in pair)
            if first != second:
                self._same_as[first] = second
        for mask, values in factors:
            if len(values) == 1 and mask.sum() == 1:
                self._fixed.setdefault(self._root(self._bare_index(values[0])), int(mask.argmax()))
        for pair in joined:
            for value in pair:
                self.index(value)
        for mask, values in factors:
            self.add(mask.astype(float), [self.index(value) for value in values])


def flips(chance: float) -> np.ndarray:
    return np.array([[1 - chance, chance], [chance, 1 - chance]])


def _original(value: Value) -> Value:
    while isinstance(value, ReceivedBit) and not value.flip:
        value = value.source
    return value
