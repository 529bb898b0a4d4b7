"""The angles that simplifying leaves free: those that are no multiple of π/2."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from penny_locc.protocol.arrays import Array
from penny_locc.protocol.gates import is_named
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, gate

QUARTER = math.pi / 2
SNAPPED = 1e-7  # radians from a multiple of π/2
AnglePlace = tuple[int, int]  # a step, and one of its gate's parameters


def angle_places(protocol: Protocol) -> dict[AnglePlace, float]:
    """Each free angle by its place, in the order of the steps."""
    return {
        (number, position): float(angle)
        for number, step in enumerate(protocol.steps)
        if isinstance(step, Gate) and is_named(step.op)
        for position, angle in enumerate(step.op.data)
        if abs(math.remainder(angle, QUARTER)) > SNAPPED
    }


def with_angles(protocol: Protocol, places: Iterable[AnglePlace], angles: Array) -> Protocol:
    """JAX may be tracing the angles."""
    steps = list(protocol.steps)
    for index, (number, position) in enumerate(places):
        step = steps[number]
        assert isinstance(step, Gate)
        data = [angles[index] if k == position else old for k, old in enumerate(step.op.data)]
        steps[number] = gate(type(step.op), *data, wires=step.wires, when=step.when)
    return replace(protocol, steps=tuple(steps))


def period(protocol: Protocol, place: AnglePlace) -> float:
    """After which the angle gives the same gate, up to a phase."""
    name = _gate_at(protocol, place).op.name
    return 4 * math.pi if name in ("CRX", "CRY", "CRZ", "IsingXY") else 2 * math.pi


def _gate_at(protocol: Protocol, place: AnglePlace) -> Gate:
    step = protocol.steps[place[0]]
    assert isinstance(step, Gate)
    return step


def describe_angle(protocol: Protocol, place: AnglePlace) -> str:
    """Such as "RY on alice[1]", or "θ of Rot on bob[0]"."""
    step = _gate_at(protocol, place)
    names = {"Rot": "φθω", "U2": "φδ", "U3": "θφδ"}.get(step.op.name)
    which = f"{names[place[1]]} of " if names else ""
    return (
        f"{which}{'conditional ' if step.when is not None else ''}{step.op.name} on {', '.join(step.wires)}"
    )
