"""A tensor network under construction, with classical values as indices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.engine.contraction import Indices
from penny_locc.engine.demands import demands, original
from penny_locc.engine.pauli import array_namespace
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.values import Coin, Computed, ReceivedBit, Value, walk


@dataclass(frozen=True)
class Tensor:
    """`make` is put off until the network's cost is known to be affordable."""

    make: Callable[[], Array]
    indices: Indices


class TensorNetwork:
    """Each outcome is a tensor index.

    `accept(m == 0)` keeps one slice, so rejected branches are never computed, and `accept(a == b)` makes two
    indices one.
    """

    def __init__(self, accept: Sequence[Value]) -> None:
        self.tensors: list[Tensor] = []
        self.sizes: list[int] = []
        self.setup_cost = 0.0
        self.largest = 1
        self._fixed: dict[int, int] = {}
        self._same_as: dict[int, int] = {}
        self._index_of: dict[Value, int] = {}
        self._defined: set[Value] = set()
        self._require(accept)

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

    def add(self, array: Array | Callable[[], Array], indices: Sequence[int]) -> None:
        """Add an array, or a function that makes one, with one axis for each index."""
        make = array if callable(array) else lambda: array
        self.largest = max(self.largest, self.size(indices))
        self.tensors.append(Tensor(lambda: self.restrict(make(), indices), self.resolve(indices)))

    def size(self, indices: Sequence[int]) -> int:
        return math.prod(self.sizes[index] for index in indices)

    def resolve(self, indices: Sequence[int]) -> Indices:
        """The distinct free indices among these."""
        return tuple(dict.fromkeys(root for root in map(self._root, indices) if root not in self._fixed))

    def restrict(self, array: Array, indices: Sequence[int]) -> Array:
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
        value = original(value)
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

    def _require(self, accept: Sequence[Value]) -> None:
        joined, factors = demands(accept)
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


def flips(probability: float) -> np.ndarray:
    return np.array([[1 - probability, probability], [probability, 1 - probability]])
