"""What a protocol may call beside PennyLane's own operations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml
from pennylane.ops import MeasurementValue

from penny_locc.errors import InputError
from penny_locc.protocol.conditions import ConditionReader, Relayed, measurement_key
from penny_locc.protocol.values import Outcome, possible


class Accept(qml.operation.Operator):
    """The mark that `accept` leaves on a tape. Other devices refuse it, rather than ignore it."""

    num_params = 0

    def __init__(self, condition: Any, by: Any = None) -> None:
        self._hyperparameters = {"condition": condition, "by": by}
        super().__init__(wires=condition.wires if isinstance(condition, MeasurementValue) else [])

    def _flatten(self) -> tuple[tuple[()], tuple[Any, Any]]:
        return (), (self.hyperparameters["condition"], self.hyperparameters["by"])

    @classmethod
    def _unflatten(cls, data: Any, metadata: tuple[Any, Any]) -> Accept:
        return cls(*metadata)


def accept(condition: Any, *, by: Any = None) -> None:
    """Herald success where `condition` holds. Several calls must all hold.

    Results are then joint quantities divided by the success probability. `by` names the party that
    works the rule out: by default the last of the task's parties, or of the network's.
    """
    if not isinstance(condition, MeasurementValue | bool):
        raise InputError(
            f"locc.accept takes a condition on qml.measure outcomes, such as m0 == m1; got {condition!r}."
        )
    Accept(condition, by)


def relay(bit: Any, party: Any) -> Any:
    """`bit`, worked out by `party` from what it knows. Whoever reads the result gets one message.

    Use it to send a parity in place of its bits, or to pass a bit through a neighbour.
    """
    if not isinstance(bit, MeasurementValue):
        raise InputError(f"locc.relay takes a bit made from qml.measure outcomes; got {bit!r}.")
    return MeasurementValue(bit.measurements, Relayed(bit, party))


def switch(message: Any, block: Callable[[Any], Any], parameters: Sequence[Any]) -> None:
    """Apply `block(parameters[k])` where the message is k: one trainable block for each message.

    `message` is an integer made from outcomes, or a list of bits with the most significant first.
    """
    bits = list(message) if isinstance(message, list | tuple) else [message]
    if not bits or not all(isinstance(bit, MeasurementValue) for bit in bits):
        raise InputError(
            "locc.switch takes a qml.measure outcome, arithmetic on outcomes, or a list of them."
        )
    number = bits[0]
    for bit in bits[1:]:
        number = number * 2 + bit
    reader = ConditionReader({measurement_key(m): Outcome("") for m in number.measurements})
    messages = possible(reader.read(number))
    if not set(messages) <= set(range(len(parameters))):
        raise InputError(
            f"locc.switch got parameters for {len(parameters)} messages, numbered from 0, but the "
            f"message takes values from {messages[0]} to {messages[-1]}."
        )
    for k in messages:
        qml.cond(number == k, block)(parameters[int(k)])
