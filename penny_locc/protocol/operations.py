"""What a protocol may call beside PennyLane's own operations."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import pennylane as qml
from pennylane.ops import Conditional, MeasurementValue, MidMeasure, PauliMeasure

from penny_locc.errors import InputError
from penny_locc.protocol.arrays import Array, is_traced
from penny_locc.protocol.conditions import ConditionReader, RelayedValue, measurement_key
from penny_locc.protocol.content import checked_cutoff
from penny_locc.protocol.values import Coin, Outcome, possible

Parameters = TypeVar("Parameters")


class Accept(qml.operation.Operator):
    """The mark that `accept` leaves on a tape. Other devices refuse it, rather than ignore it."""

    num_params = 0

    def __init__(self, condition: MeasurementValue | bool, by: Hashable = None) -> None:
        self._hyperparameters = {"condition": condition, "by": by}
        super().__init__(wires=condition.wires if isinstance(condition, MeasurementValue) else [])

    def _flatten(self) -> tuple[tuple[()], tuple[MeasurementValue | bool, Hashable]]:
        return (), (self.hyperparameters["condition"], self.hyperparameters["by"])

    @classmethod
    def _unflatten(cls, data: tuple[()], metadata: tuple[MeasurementValue | bool, Hashable]) -> Accept:
        return cls(*metadata)


class CoinToss(qml.operation.Operator):
    """The mark that `coin` leaves on a tape. Other devices refuse it, rather than ignore it."""

    num_params = 0
    # PennyLane asks these of whatever a MeasurementValue is made from.
    postselect = None
    reset = False

    def __init__(self, probability: float, meas_uid: str) -> None:
        self._hyperparameters = {"probability": probability, "meas_uid": meas_uid}
        super().__init__(wires=[])

    @property
    def meas_uid(self) -> str:
        return self.hyperparameters["meas_uid"]

    @property
    def hash(self) -> int:
        return hash(self.meas_uid)

    def _flatten(self) -> tuple[tuple[()], tuple[float, str]]:
        return (), (self.hyperparameters["probability"], self.meas_uid)

    @classmethod
    def _unflatten(cls, data: tuple[()], metadata: tuple[float, str]) -> CoinToss:
        return cls(*metadata)


class StageEnd(qml.operation.Operator):
    """The mark that `stage` leaves on a tape. It changes nothing in one run, so other devices drop it."""

    num_params = 0

    def __init__(self, measurements: tuple[Hashable, ...], cutoff: float | None) -> None:
        self._hyperparameters = {"measurements": measurements, "cutoff": cutoff}
        super().__init__(wires=[])

    def decomposition(self) -> list[qml.operation.Operator]:
        return []

    def _flatten(self) -> tuple[tuple[()], tuple[tuple[Hashable, ...], float | None]]:
        return (), (self.hyperparameters["measurements"], self.hyperparameters["cutoff"])

    @classmethod
    def _unflatten(cls, data: tuple[()], metadata: tuple[tuple[Hashable, ...], float | None]) -> StageEnd:
        return cls(*metadata)


@contextmanager
def stage(cutoff: float | None = None) -> Iterator[None]:
    """Mark a stage: the measurements in the block, and the steps before them that no earlier stage has.

    With `until_success`, a stage whose check or swap fails starts over by itself, with all its inputs.
    Without, the mark changes nothing.

    Args:
        cutoff: The seconds that an input may wait for the others. Then the stage starts over.

    Raises:
        InputError: If the cutoff is no number of seconds, or the block measures nothing.

    Examples:
        >>> def swap():
        ...     with locc.stage(cutoff=0.02):
        ...         return ["alice[0]", locc.protocols.teleport("relay[0]", "relay[1]", "bob[0]")]
        >>> round(locc.evaluate(swap, "networks/swap.yaml", locc.Swap(["alice", "bob"])).value, 6)
        0.79
    """
    cutoff, queue = checked_cutoff(cutoff), qml.QueuingManager.active_context()
    before = 0 if queue is None else len(queue)
    yield
    if queue is None:
        return
    queued = (op.base if isinstance(op, Conditional) else op for op in queue.queue[before:])
    measurements = tuple(measurement_key(op) for op in queued if isinstance(op, MidMeasure | PauliMeasure))
    if not measurements:
        raise InputError("The block of locc.stage measures nothing. Put a swap or a check in it.")
    StageEnd(measurements, cutoff)


def coin(probability: float = 0.5) -> MeasurementValue:
    """Toss a shared coin: a random bit that every party knows beforehand.

    A protocol that does A where the coin is 1 and B elsewhere is the mixture p·A + (1−p)·B. The coin
    takes no qubit, no message and no time, and is never flipped by noise.

    Args:
        probability: p, the probability that the coin is 1.

    Returns:
        A bit to use like an outcome of `qml.measure`: in `qml.cond`, in `accept` and in a guess.

    Raises:
        InputError: If the probability is not a fixed number from 0 to 1.

    Examples:
        >>> pair = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "state": "bell"}]}
        >>> def sometimes_flip():
        ...     qml.cond(locc.coin(0.25), qml.X)("a[0]")
        >>> round(locc.evaluate(sometimes_flip, pair, locc.Distill(["a", "b"])).value, 6)
        0.75
    """
    if not is_traced(probability) and np.ndim(probability) == 0 and hasattr(probability, "item"):
        probability = probability.item()
    # A device that defers measurements looks this name up, and shows it in its error.
    name = f"locc.coin needs the device locc.network, or locc.compile ({uuid.uuid4()})"
    return MeasurementValue([CoinToss(Coin(probability).probability, name)])


def accept(condition: MeasurementValue | bool, *, by: Hashable = None) -> None:
    """Herald success where `condition` holds. Several calls must all hold.

    Results are then given success: ρ / tr ρ, where ρ is the sum of the accepted branches' states.

    Args:
        condition: Arithmetic on outcomes of `qml.measure` and on coins, such as `m0 == m1`.
        by: The party that works the rule out: by default the task's last party, or the network's.

    Raises:
        InputError: If the condition is not made from outcomes.

    Examples:
        >>> def compare():
        ...     locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))
        >>> link = {"between": ["alice", "bob"], "state": "isotropic", "p": 0.8, "copies": 2}
        >>> pairs = {"parties": ["alice", "bob"], "links": [link]}
        >>> round(locc.evaluate(compare, pairs, locc.Distill(["alice", "bob"])).success_probability, 6)
        0.9
    """
    if not isinstance(condition, MeasurementValue | bool):
        raise InputError(
            f"locc.accept takes a condition on qml.measure outcomes, such as m0 == m1; got {condition!r}."
        )
    Accept(condition, by)


def relay(bit: MeasurementValue, party: Hashable) -> MeasurementValue:
    """`bit`, worked out by `party` from what it knows. Whoever reads the result gets one message.

    Use it to send a parity in place of its bits, or to pass a bit through a neighbour.

    Args:
        bit: An outcome of `qml.measure`, or arithmetic on outcomes that gives 0 or 1.
        party: Who works it out, and sends it on.

    Returns:
        The same bit, to use in `qml.cond` or `accept`.

    Raises:
        InputError: If `bit` is not made from outcomes.

    Examples:
        >>> def one_message():
        ...     differ = qml.measure("relay[0]") ^ qml.measure("relay[1]")
        ...     qml.cond(locc.relay(differ, "relay"), qml.X)("bob[0]")
        >>> locc.evaluate(one_message, "networks/swap.yaml", locc.Swap(["alice", "bob"])).value < 0.5
        True
    """
    if not isinstance(bit, MeasurementValue):
        raise InputError(f"locc.relay takes a bit made from qml.measure outcomes; got {bit!r}.")
    return RelayedValue(bit, party)


def switch(
    message: MeasurementValue | Sequence[MeasurementValue],
    block: Callable[[Parameters], object],
    parameters: Sequence[Parameters] | Array,
) -> None:
    """Apply `block(parameters[k])` where the message is k: one trainable block for each message.

    Args:
        message: An integer made from outcomes, or a list of bits with the most significant first.
        block: A quantum function of one argument.
        parameters: Its argument for each message, numbered from 0.

    Raises:
        InputError: If the message can take a value that has no parameters.

    Examples:
        >>> pair = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "state": "bell"}]}
        >>> @qml.qnode(qml.device("locc.network", network=locc.Network.from_dict(pair)))
        ... def steer():
        ...     locc.switch(qml.measure("a[0]"), lambda angle: qml.RX(angle, "b[0]"), [0, np.pi])
        ...     return qml.expval(qml.Z("b[0]"))
        >>> round(float(steer()), 6)
        1.0
    """
    bits: list[MeasurementValue] = list(message) if isinstance(message, list | tuple) else [message]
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
