"""Classical values: outcomes, shared coins, bits that a party holds, and small tables of them.

A condition is a graph of these nodes, so the parity of 100 bits is 99 tables of four entries.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from numbers import Real
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from penny_locc.errors import InputError, TooLargeError

MAX_TABLE_ROWS = 2**20
SMALL_TABLE = 256
MAX_COARSENED_NODES = 10_000
MAX_TABULATED_BITS = 16
XOR = np.array([[0, 1], [1, 0]])
XOR.setflags(write=False)


class Value:
    """A classical variable that takes one of the numbers in `domain`. Compared by identity."""

    domain: tuple[float, ...] = (0, 1)

    @property
    def inputs(self) -> tuple[Value, ...]:
        return ()

    @property
    def is_message(self) -> bool:
        return False

    def with_inputs(self, inputs: Sequence[Value]) -> Value:
        return self


@dataclass(frozen=True, eq=False)
class Coin(Value):
    """A random bit that is 1 with `probability`. All parties know it beforehand, so it is never sent."""

    probability: float

    def __post_init__(self) -> None:
        if not isinstance(self.probability, Real) or not 0 <= float(self.probability) <= 1:
            raise InputError(f"A coin's probability must be a number from 0 to 1; got {self.probability!r}.")
        object.__setattr__(self, "probability", float(self.probability))


class Bit(Value):
    """A bit that one party knows, and so can send as a message."""

    party: str


@dataclass(frozen=True, eq=False)
class Outcome(Bit):
    """The recorded result of one measurement."""

    party: str


@dataclass(frozen=True, eq=False, repr=False)
class ReceivedBit(Bit):
    """`source` as `party` holds it: worked out there, or received and flipped with probability `flip`."""

    source: Value
    party: str
    flip: float = 0.0

    @property
    def inputs(self) -> tuple[Value, ...]:
        return (self.source,)

    @property
    def is_message(self) -> bool:
        return isinstance(self.source, Bit) and self.source.party != self.party

    def with_inputs(self, inputs: Sequence[Value]) -> Value:
        return replace(self, source=inputs[0])


@dataclass(frozen=True, eq=False, repr=False)
class Computed(Value):
    """`table` has one axis per argument and holds the function's value."""

    arguments: tuple[Value, ...]
    table: np.ndarray
    also: tuple[float, ...] = ()  # further values of the domain, for a node that stands in for another

    def __post_init__(self) -> None:
        entries = np.unique(self.table) if self.table.size > SMALL_TABLE else self.table.ravel()
        numbers = {*entries.tolist(), *self.also}
        object.__setattr__(self, "domain", (0, 1) if numbers <= {0, 1} else tuple(sorted(numbers)))

    @property
    def inputs(self) -> tuple[Value, ...]:
        return self.arguments

    def with_inputs(self, inputs: Sequence[Value]) -> Value:
        return replace(self, arguments=tuple(inputs))


def sizes(values: Iterable[Value]) -> tuple[int, ...]:
    return tuple(len(value.domain) for value in values)


def compute(function: Callable[..., SupportsFloat], *arguments: Value) -> Computed:
    """Tabulate `function` of the arguments."""
    if math.prod(sizes(arguments)) > MAX_TABLE_ROWS:
        raise TooLargeError(
            f"A condition needs a table of more than {MAX_TABLE_ROWS} rows. "
            "Build it from small steps, such as a running parity or bit-by-bit comparisons."
        )
    try:
        rows = [float(function(*row)) for row in itertools.product(*(a.domain for a in arguments))]
    except ZeroDivisionError:
        rows = [math.nan]
    table = np.array(rows)
    if not np.isfinite(table).all():
        raise InputError("Arithmetic on measurement outcomes divides by zero for some outcome.")
    if (table == table.round()).all():
        table = table.astype(np.int64)
    table = table.reshape(sizes(arguments))
    if len(arguments) == 1 and isinstance(inner := arguments[0], Computed):
        return Computed(inner.arguments, table[np.searchsorted(inner.domain, inner.table)])
    return Computed(arguments, table)


def coarsened(root: Value) -> Value:
    """The same function, with values on the way merged where it cannot tell them apart.

    `sum(bits) % 2` thus becomes a chain of parities, and costs time linear in the number of bits.
    """
    if not isinstance(root, Computed):
        return root
    # Each entry is a node's arguments and table. A whole number in place of an argument names a later entry.
    entries: list[tuple[list[Value | int], np.ndarray]] = [(list(root.arguments), root.table)]
    for number, (arguments, table) in enumerate(entries):
        for axis, argument in enumerate(arguments):
            if (
                isinstance(argument, Computed)
                and len(argument.domain) > 2
                and len(entries) < MAX_COARSENED_NODES
            ):
                distinct, classes = np.unique(table, axis=axis, return_inverse=True)
                if 1 < distinct.shape[axis] < table.shape[axis]:
                    merged = classes.ravel()[np.searchsorted(argument.domain, argument.table)]
                    arguments[axis], table = len(entries), distinct
                    entries.append((list(argument.arguments), merged))
        entries[number] = arguments, table
    built: dict[int, Value] = {}
    for number, (arguments, table) in reversed(list(enumerate(entries))):
        built[number] = Computed(tuple(built[a] if isinstance(a, int) else a for a in arguments), table)
    return built[0] if len(entries) > 1 else root


def truth(value: Value) -> Value:
    """The value as a bit: 1 where it is not zero."""
    return value if value.domain == (0, 1) else compute(bool, value)


def parity(bits: Sequence[Value]) -> Value:
    total = bits[0]
    for bit in bits[1:]:
        total = Computed((total, bit), XOR)
    return total


def all_of(conditions: Iterable[Value]) -> Value:
    return reduce(partial(compute, min), conditions, compute(lambda: 1))


def equal(first: Value, second: Value) -> Value:
    return compute(lambda a, b: a == b, first, second)


def walk(roots: Iterable[Value], stop: Callable[[Value], bool] = lambda _: False) -> list[Value]:
    """Every node under the roots, inputs first. Iterative, as chains outgrow Python's stack."""
    order: dict[Value, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if node in order:
            continue
        if expanded or stop(node):
            order[node] = None
        else:
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(node.inputs))
    return list(order)


def bits_in(roots: Iterable[Value]) -> list[Bit]:
    """The parties' bits that the roots are directly computed from. Coins are no party's."""
    return [node for node in variables_in(roots) if isinstance(node, Bit)]


def variables_in(roots: Iterable[Value]) -> list[Value]:
    """The bits and coins that the roots are directly computed from: the axes to tabulate them over."""
    return [node for node in walk(roots, lambda node: isinstance(node, Bit)) if isinstance(node, Bit | Coin)]


def coins_in(roots: Iterable[Value]) -> list[Coin]:
    """Every coin under the roots, also behind relayed bits."""
    return [node for node in walk(roots) if isinstance(node, Coin)]


def messages_in(roots: Iterable[Value]) -> list[ReceivedBit]:
    """The received bits that the roots read, and not those that the senders read in turn."""
    reached = walk(roots, lambda node: node.is_message)
    return [node for node in reached if isinstance(node, ReceivedBit) and node.is_message]


def possible(value: Value) -> list[float]:
    """`domain`, less what cannot occur because a bit enters twice. Exact for up to 16 bits."""
    bits = variables_in([value])
    if len(bits) > MAX_TABULATED_BITS:
        return list(value.domain)
    return np.unique(tabulate(value, bits)).tolist()


def substitute(root: Value, known: dict[Value, Value]) -> Value:
    """Rebuild `root` with the nodes in `known` replaced. Adds the rebuilt nodes to `known`."""
    for node in walk([root], known.__contains__):
        if node not in known:
            known[node] = node.with_inputs([known[child] for child in node.inputs])
    return known[root]


def constant(number: float, domain: tuple[float, ...] = (0, 1)) -> Computed:
    """A value that is always `number`, and can stand in for one with this domain."""
    return Computed((), np.array(number), domain)


def is_constant(value: Value) -> bool:
    return isinstance(value, Computed) and not value.arguments


def folded(root: Value, known: dict[Value, Value]) -> Value:
    """As `substitute`, but constants are folded in, and arguments that no longer matter are dropped."""
    for node in walk([root], known.__contains__):
        if node in known:
            continue
        inputs = [known[child] for child in node.inputs]
        if all(new is old for new, old in zip(inputs, node.inputs, strict=True)):
            known[node] = node
        elif isinstance(node, Computed):
            known[node] = _without_constants(node, inputs)
        else:
            known[node] = node.with_inputs(inputs)
    return known[root]


def _without_constants(node: Computed, arguments: list[Value]) -> Computed:
    table, kept = node.table, list(arguments)
    for axis, argument in reversed(list(enumerate(arguments))):
        if isinstance(argument, Computed) and is_constant(argument):
            table = table.take(argument.domain.index(argument.table.item()), axis)
            del kept[axis]
    for axis in reversed(range(len(kept))):
        if (table == table.take([0], axis)).all():
            table = table.take(0, axis)
            del kept[axis]
    return Computed(tuple(kept), np.asarray(table), node.domain)


def evaluate(root: Value, known: Mapping[Value, ArrayLike]) -> np.ndarray:
    """The value of `root` from those of the nodes in `known`: numbers, or arrays that broadcast."""
    numbers: dict[Value, np.ndarray] = {}
    for node in walk([root], known.__contains__):
        if node in known:
            numbers[node] = np.asarray(known[node])[()]
        elif isinstance(node, Computed):
            numbers[node] = node.table[tuple(np.searchsorted(a.domain, numbers[a]) for a in node.arguments)]
        else:
            numbers[node] = numbers[node.inputs[0]]
    return numbers[root]


def tabulate(root: Value, over: Sequence[Value]) -> np.ndarray:
    """The value of `root` with one axis for each node of `over`."""
    grids = np.meshgrid(*(node.domain for node in over), indexing="ij", sparse=True)
    return np.broadcast_to(evaluate(root, dict(zip(over, grids, strict=True))), sizes(over))
