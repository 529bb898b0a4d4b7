"""Translate between PennyLane's MeasurementValue and our graph of small tables."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import FunctionType
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue

from penny_locc.errors import InputError
from penny_locc.protocol.values import (
    ReceivedBit,
    Value,
    coarsened,
    compute,
    evaluate,
    substitute,
    walk,
)

MAX_LOOKUP_BITS = 14
Processing = Callable[..., SupportsFloat]


@dataclass(frozen=True, eq=False)
class Replayed:
    """The processing function of a MeasurementValue that was made from one of our values."""

    value: Value
    leaves: tuple[Value, ...]
    constants: Mapping[Value, int]

    def __call__(self, *bits: ArrayLike) -> np.ndarray:
        # Deferring measurements calls this once for each string of bits.
        if len(bits) <= MAX_LOOKUP_BITS and all(type(bit) is int and bit in (0, 1) for bit in bits):
            return self._table[bits]  # type: ignore[index]
        return evaluate(self.value, {**self.constants, **dict(zip(self.leaves, bits, strict=True))})

    @cached_property
    def _table(self) -> np.ndarray:
        shape = [2] * len(self.leaves)
        grids = dict(zip(self.leaves, np.indices(shape, sparse=True), strict=True))
        return np.broadcast_to(evaluate(self.value, {**self.constants, **grids}), shape)


@dataclass(frozen=True, eq=False)
class Relayed:
    """The processing function of `locc.relay`: the same bit, marked with who works it out."""

    inner: MeasurementValue
    party: Hashable

    def __call__(self, *bits: ArrayLike) -> np.ndarray:
        bit_of = dict(zip(map(measurement_key, _measurements_of(self.inner)), bits, strict=True))
        return self.inner.processing_fn(*(bit_of[key] for key in _keys(self.inner)))


class RelayedValue(MeasurementValue):
    """What `locc.relay` gives. Its measurements are listed only on demand: that is quadratic on a chain."""

    def __init__(self, inner: MeasurementValue, party: Hashable) -> None:
        self.inner, self._processing_fn = inner, Relayed(inner, party)

    @cached_property
    def measurements(self) -> list[Operator]:
        return _measurements_of(self.inner)


def _measurements_of(value: MeasurementValue) -> list[Operator]:
    """Each once. A loop, as a chain of relays outgrows Python's stack."""
    while isinstance(value, RelayedValue):
        value = value.inner
    return list({measurement_key(measurement): measurement for measurement in value.measurements}.values())


def to_pennylane(value: Value, known: Mapping[Value, MeasurementValue | int]) -> MeasurementValue | int:
    """A MeasurementValue, or a number if no measurement is involved.

    `known` maps nodes to plain MeasurementValues (of one measurement each) or to numbers.
    """
    reached = [node for node in walk([value], known.__contains__) if node in known]
    measured = {node: bit for node in reached if isinstance(bit := known[node], MeasurementValue)}
    leaves = tuple(measured)
    if not leaves:
        return evaluate(value, known).item()
    if leaves == (value,):
        return known[value]
    constants = {node: known[node] for node in reached if node not in measured}
    measurements = [bit.measurements[0] for bit in measured.values()]
    return MeasurementValue(measurements, Replayed(value, leaves, constants))


def measurement_key(measurement: Operator) -> Hashable:
    return measurement.meas_uid or id(measurement)


class ConditionReader:
    """Reads MeasurementValues, given the outcome that each mid-circuit measurement stands for."""

    def __init__(
        self, outcomes: Mapping[Hashable, Value], party_name: Callable[[Hashable], str] = str
    ) -> None:
        self._outcomes = outcomes
        self._party_name = party_name
        # Keyed by id, as MeasurementValue overloads ==; the object is kept so its id stays taken.
        self._seen: dict[int, tuple[MeasurementValue, Value]] = {}
        self._coarse: dict[Value, Value] = {}
        self._replayed: dict[Value, Value] = {}

    def read(self, root: MeasurementValue | bool) -> Value:
        if not isinstance(root, MeasurementValue):
            return compute(lambda: root)
        stack = [root]
        while stack:
            operands, function = _operands(stack[-1])
            waiting = [operand for operand in operands if id(operand) not in self._seen]
            if waiting:
                stack.extend(waiting)
                continue
            node = stack.pop()
            if id(node) not in self._seen:
                inputs = [self._seen[id(operand)][1] for operand in operands]
                self._seen[id(node)] = (node, self._build(node, function, inputs))
        value = self._seen[id(root)][1]
        if value not in self._coarse:
            self._coarse[value] = value if isinstance(root.processing_fn, Replayed) else coarsened(value)
        return self._coarse[value]

    def _build(self, node: MeasurementValue, function: Processing, inputs: list[Value]) -> Value:
        if isinstance(function, Relayed):
            if inputs[0].domain != (0, 1):
                raise InputError(f"locc.relay passes on one bit, not a value among {inputs[0].domain}.")
            return ReceivedBit(coarsened(inputs[0]), self._party_name(function.party))
        if inputs:
            return compute(function, *inputs)
        leaves = [self._outcome(measurement) for measurement in node.measurements]
        if not node.has_processing and len(leaves) == 1:
            return leaves[0]
        if isinstance(function, Replayed):
            # Shared, so that a relayed bit stays one message however many conditions read it.
            pairs = dict(zip(function.leaves, leaves, strict=True))
            if any(self._replayed.get(old, new) is not new for old, new in pairs.items()):
                self._replayed = {}
            self._replayed.update(pairs)
            self._replayed.update({old: compute(partial(int, n)) for old, n in function.constants.items()})
            return substitute(function.value, self._replayed)
        return compute(function, *leaves)

    def _outcome(self, measurement: Operator) -> Value:
        if measurement_key(measurement) not in self._outcomes:
            what = f"a measurement of {measurement.wires.tolist()}" if measurement.wires else "a coin"
            raise InputError(f"A condition reads {what} that is not made earlier in this protocol.")
        return self._outcomes[measurement_key(measurement)]


def _operands(node: MeasurementValue) -> tuple[list[MeasurementValue], Processing]:
    """The values that `node` is made from and the function that joins them.

    PennyLane keeps the expression only in closures. Calling them instead would take a table over
    every bit involved, which is the fallback for a function that we do not recognise.
    """
    function = node.processing_fn
    if isinstance(function, Relayed):
        return [function.inner], function
    applied = closure_of(function, "MeasurementValue._apply.")
    if not applied or not _same_measurements(applied["self"], node):
        return [], function
    merged = closure_of(applied["self"].processing_fn, "MeasurementValue._merge.")
    if merged:
        return [merged["self"], merged["other"]], lambda *pair: applied["fn"](pair)
    return [applied["self"]], applied["fn"]


def _same_measurements(first: MeasurementValue, second: MeasurementValue) -> bool:
    return first.measurements is second.measurements or _keys(first) == _keys(second)


def _keys(node: MeasurementValue) -> list[Hashable]:
    return [measurement_key(measurement) for measurement in node.measurements]


def closure_of(function: Processing, made_in: str) -> dict[str, Any]:
    """The variables that a function closes over, if it was defined inside `made_in`."""
    if not isinstance(function, FunctionType) or not function.__code__.co_qualname.startswith(made_in):
        return {}
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    return dict(zip(function.__code__.co_freevars, cells, strict=True))
