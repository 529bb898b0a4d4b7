"""Classical values as linear forms. A function that is no parity gets new variables and a table."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from penny_locc.engine.demands import demands
from penny_locc.engine.frame.binary import span
from penny_locc.engine.frame.system import ONE, Form, LinearSystem
from penny_locc.errors import TooLargeError
from penny_locc.protocol.values import Coin, Computed, Outcome, ReceivedBit, Value, tabulate, walk

WIDEST_MERGED_TABLE = 18  # bits
WIDEST_TABLE = 24
MAX_CACHED_ENTRIES = 256


class ClassicalForms:
    """A value is held as the binary digits of its position in its domain, the most significant first."""

    def __init__(self, system: LinearSystem) -> None:
        self._system = system
        self._digits: dict[Value, list[Form]] = {}

    def record(self, outcome: Outcome, result: Form, flip: float) -> None:
        self._digits[outcome] = [result ^ self._random_bit(flip)]

    def digits(self, root: Value) -> list[Form]:
        for node in walk([root], self._digits.__contains__):
            if node in self._digits:
                continue
            if isinstance(node, Coin):
                self._digits[node] = [self._random_bit(node.probability)]
            elif isinstance(node, ReceivedBit):
                self._digits[node] = [self._worked_out(node.source)[0] ^ self._random_bit(node.flip)]
            elif not isinstance(node, Computed):
                raise ValueError("A value reads an outcome that has not been measured.")
            elif (linear := parity_of_arguments(node)) is not None:
                axes, form = linear
                for axis in axes:
                    form ^= self._worked_out(node.arguments[axis])[0]
                self._digits[node] = [form]
        return self._worked_out(root)

    def require(self, accept: Sequence[Value]) -> None:
        equal, tables = demands(accept)
        for mask, values in [*((np.eye(len(pair[0].domain)), pair) for pair in equal), *tables]:
            if mask.shape == (2, 2) and mask[0, 0] == mask[1, 1] != mask[0, 1] == mask[1, 0]:
                (first,), (second,) = map(self.digits, values)
                self._system.equations.append(first ^ second ^ int(mask[0, 1]))
            else:
                self._system.weigh([form for value in values for form in self.digits(value)], _padded(mask))

    def _random_bit(self, probability: float) -> Form:
        return self._system.weighted_bits(np.array([1 - probability, probability]))[0] if probability else 0

    def _worked_out(self, root: Value) -> list[Form]:
        """Tables are put off until they are needed, so that one built in many steps becomes one factor."""
        if root not in self._digits:
            nodes = walk([root], self._digits.__contains__)
            known = [node for node in nodes if node in self._digits]
            if sum(len(self._digits[node]) for node in known) <= WIDEST_MERGED_TABLE:
                self._define(root, known, tabulate(root, known))
            for node in () if root in self._digits else nodes:
                if node not in self._digits:
                    assert isinstance(node, Computed)
                    self._define(node, node.arguments, node.table)
        return self._digits[root]

    def _define(self, node: Value, arguments: Sequence[Value], table: np.ndarray) -> None:
        forms = [form for argument in arguments for form in self._digits[argument]]
        if len(forms) + digit_count(node) > WIDEST_TABLE:
            raise TooLargeError(f"A condition needs a table over more than {WIDEST_TABLE} bits.")
        self._digits[node] = self._system.weigh(forms, _padded(table[..., None] == np.array(node.domain)))


def digit_count(value: Value) -> int:
    return (len(value.domain) - 1).bit_length()


def _padded(table: np.ndarray) -> np.ndarray:
    """Flat, after zeros have made each axis a power of two."""
    padded = np.zeros([1 << (size - 1).bit_length() for size in table.shape])
    padded[tuple(map(slice, table.shape))] = table
    return padded.ravel()


def parity_of_arguments(node: Computed) -> tuple[list[int], Form] | None:
    """The axes whose parity the node is, and its constant."""
    if len(node.domain) != 2 or node.table.shape != (2,) * node.table.ndim:
        return None
    find = _parity_axes if node.table.size <= MAX_CACHED_ENTRIES else _parity_axes.__wrapped__
    return find(np.asarray(node.table == node.domain[1]).tobytes())


@lru_cache(maxsize=1024)
def _parity_axes(content: bytes) -> tuple[list[int], Form] | None:
    table = np.frombuffer(content, bool)
    count = len(table).bit_length() - 1
    slopes = [int(table[1 << k] != table[0]) for k in range(count)]
    if not np.array_equal(span(slopes) ^ table[0], table):
        return None
    return [count - 1 - k for k in range(count) if slopes[k]], ONE if table[0] else 0
