"""The three kinds of step that a party's program is made of."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from penny_locc.errors import InputError
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.values import Computed, Outcome, Value, sizes

RESET = np.array([[[1.0, 0], [0, 0]], [[0, 1], [0, 0]]])  # Kraus operators that leave |0⟩


class TracedState(qml.operation.Channel):
    """Replaces the wires' state by a density matrix that is being traced, and so cannot be factorised."""

    num_params = 1
    ndim_params = (2,)

    @staticmethod
    def compute_kraus_matrices(*_: object) -> list[np.ndarray]:
        raise InputError("Only locc.network can prepare a density matrix that JAX or autograd is tracing.")


@dataclass(frozen=True, eq=False)
class Gate:
    """A PennyLane gate or channel, applied where the bit `when` is 1 (always, if None)."""

    op: Operator
    when: Value | None = None

    @cached_property
    def wires(self) -> tuple[str, ...]:
        return self.op.wires.labels

    @property
    def reads(self) -> tuple[Value, ...]:
        return () if self.when is None else (self.when,)

    @property
    def is_channel(self) -> bool:
        return isinstance(self.op, qml.operation.Channel)

    @property
    def is_reset(self) -> bool:
        kraus = self.op.data if type(self.op) is qml.QubitChannel else ()
        return bool(kraus) and all(isinstance(k, np.ndarray) for k in kraus) and np.array_equal(kraus, RESET)

    def reading(self, values: Sequence[Value]) -> Gate:
        return Gate(self.op, values[0]) if values else self


@dataclass(frozen=True, eq=False)
class Select:
    """One unitary per history: `matrices[h]`, where h counts through the values of `reads`.

    The learner's trainable block. `slot` says which of its arrays fills `matrices`.
    """

    matrices: Array
    wires: tuple[str, ...]
    reads: tuple[Value, ...] = ()
    slot: int | None = None

    def reading(self, values: Sequence[Value]) -> Select:
        return replace(self, reads=tuple(values))

    def history_is(self, history: int) -> Value | None:
        if not self.reads:
            return None
        table = np.zeros(sizes(self.reads), dtype=np.int64)
        table.flat[history] = 1
        return Computed(self.reads, table)


@dataclass(frozen=True, eq=False)
class Measure:
    """A Z measurement. The record is wrong with probability `flip`; the qubit follows the true result.

    `spends` marks one that stands for a measurement in another basis, after which the state is undefined.
    """

    wire: str
    outcome: Outcome
    reset: bool = False
    flip: float = 0.0
    spends: bool = False

    @property
    def wires(self) -> tuple[str, ...]:
        return (self.wire,)

    @property
    def reads(self) -> tuple[Value, ...]:
        return ()

    def reading(self, values: Sequence[Value]) -> Measure:
        return self


Step = Gate | Select | Measure


def gate(
    kind: Callable[..., Operator], *parameters: object, wires: str | Sequence[str], when: Value | None = None
) -> Gate:
    """Make a step without leaking its operator into a circuit that is being recorded."""
    with qml.QueuingManager.stop_recording():
        return Gate(kind(*parameters, wires=wires), when)


def owner(wire: str) -> str:
    """The party in a wire's name."""
    return wire.rpartition("[")[0]


def outcomes(steps: Sequence[Step]) -> list[Outcome]:
    return [step.outcome for step in steps if isinstance(step, Measure)]


def used_wires(steps: Iterable[Step], outputs: Iterable[str]) -> list[str]:
    """Each wire that a step acts on, in the order of first use, and then the other outputs."""
    return list(dict.fromkeys([*(wire for step in steps for wire in step.wires), *outputs]))


def on_wires(step: Step, moved: Mapping[str, str]) -> Step:
    if not any(wire in moved for wire in step.wires):
        return step
    wires = tuple(moved.get(wire, wire) for wire in step.wires)
    if isinstance(step, Measure):
        return replace(step, wire=wires[0])
    if isinstance(step, Select):
        return replace(step, wires=wires)
    with qml.QueuingManager.stop_recording():
        return replace(step, op=step.op.map_wires(dict(zip(step.wires, wires, strict=True))))
