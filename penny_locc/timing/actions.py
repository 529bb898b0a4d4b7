"""A protocol's steps as numbers, with the errors of the gates and measurements. See docs/noise.md."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from penny_locc.compiler.bell_measurements import either
from penny_locc.errors import TooLargeError
from penny_locc.noise import channels
from penny_locc.noise.node import QubitNoise
from penny_locc.protocol.gates import is_named
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.timing.routine import KrausMap, Reading

MAX_GATE_QUBITS = 4  # a map on more has millions of entries

_without_angles: dict[str, np.ndarray] = {}


def kraus_of(step: Gate) -> np.ndarray:
    if len(step.wires) > MAX_GATE_QUBITS:
        raise TooLargeError(
            f"In time a step may act on {MAX_GATE_QUBITS} qubits, and {step.op.name} acts on "
            f"{len(step.wires)}. Write it as smaller gates."
        )
    if step.is_channel:
        return np.array(step.op.kraus_matrices(), complex)
    if not is_named(step.op) or step.op.data:
        return np.array([step.op.matrix()], complex)
    if step.op.name not in _without_angles:
        _without_angles[step.op.name] = np.array([step.op.matrix()], complex)
    return _without_angles[step.op.name]


def turns(gates: Sequence[Gate], wire: str, qubit: QubitNoise) -> list[KrausMap]:
    """One-qubit steps that follow each other. Each run of gates has one error, where any is applied."""
    actions, run = [], []
    for step, following in zip(gates, [*gates[1:], None], strict=False):
        actions.append(KrausMap((wire,), kraus_of(step), step.when))
        if qubit.gate_error and not step.is_channel:
            run.append(step.when)
            if following is None or following.is_channel:
                conditions = [when for when in dict.fromkeys(run) if when is not None]
                when = None if None in run else reduce(either, conditions)
                actions.append(KrausMap((wire,), _depolarising(qubit.gate_error), when))
                run = []
    return actions


def noisy_gate(step: Gate, wires: tuple[str, ...], errors: tuple[float, ...] | None) -> list[KrausMap]:
    actions = [KrausMap(wires, kraus_of(step), step.when)]
    return actions if errors is None else [*actions, KrausMap(wires, _gate_error(errors), step.when)]


def reading(step: Measure, wire: str, qubit: QubitNoise) -> Reading:
    return Reading(wire, step.outcome, qubit.misreadings, step.reset)


@lru_cache(maxsize=256)
def _depolarising(strength: float) -> np.ndarray:
    return kraus_of(channels.depolarising(strength, "qubit", None))


@lru_cache(maxsize=256)
def _gate_error(probabilities: tuple[float, ...]) -> np.ndarray:
    return kraus_of(channels.gate_error(probabilities, ["first", "second"], None))
