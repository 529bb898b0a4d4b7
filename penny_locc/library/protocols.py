"""Named protocols, as plain quantum functions on lists of wires (`locc.protocols`).

`a[k]` and `b[k]` are the two halves of pair k. A distillation protocol returns the wires of the pair
that it keeps, so protocols compose by calling one on what others return.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.protocol.operations import accept

__all__ = ["bbpssw", "bell_discrimination", "dejmps", "epl", "four_copy", "s_state", "teleport"]

Wires = Sequence[str]


def dejmps(a: Wires, b: Wires) -> tuple[str, str]:
    """Deutsch et al. (1996). More than two pairs are distilled two by two until one is left."""
    return _nested(a, b, rotate=True)


def bbpssw(a: Wires, b: Wires) -> tuple[str, str]:
    """The circuit of Bennett et al. (1996), nested as `dejmps` is.

    Results are twirled back to isotropic form between levels. The input pairs are not twirled.
    """
    return _nested(a, b, rotate=False)


def epl(a: Wires, b: Wires) -> tuple[str, str]:
    """Extreme photon loss: from two copies of p·Ψ± + (1−p)·|11⟩⟨11| (or |00⟩), Φ+ with chance p²/2."""
    _check_pairs("epl", a, b, 2)
    for wires in (a, b):
        qml.CNOT(wires)
        accept(qml.measure(wires[1]))
    qml.X(b[0])
    return a[0], b[0]


def s_state(a: Wires, b: Wires, p: Any) -> tuple[str, str]:
    """LOCCNet's circuit for two S states: fidelity (1+√(2p−p²))/2 with chance p²−p³/2."""
    _check_pairs("s_state", a, b, 2)
    qml.CNOT([a[1], a[0]])
    qml.CNOT([b[1], b[0]])
    qml.CNOT([b[0], b[1]])
    for wire in (a[1], b[1]):
        qml.RY(qml.math.arccos(1 - p) + math.pi, wire)
        accept(qml.measure(wire) == 0)
    return a[0], b[0]


def four_copy(a: Wires, b: Wires) -> tuple[str, str]:
    """LOCCNet's circuit for four isotropic pairs: fidelity (1−2p+9p²)/(4−8p+12p²)."""
    _check_pairs("four_copy", a, b, 4)
    for wires, sign in ((a, 1), (b, -1)):
        for k in range(4):
            qml.CNOT([wires[k], wires[(k + 1) % 4]])
        for wire in wires[1:]:
            qml.RX(sign * math.pi / 2, wire)
    for left, right in zip(a[1:], b[1:], strict=True):
        accept(qml.measure(left) == qml.measure(right))
    return a[0], b[0]


def bell_discrimination(a: str, b: str, gamma: float = 0.0) -> Any:
    """Tell Φ+ (guess 0) from Φ− damped by `gamma` on both qubits (guess 1). Returns the guess."""
    angle = math.pi - math.atan2(2 - gamma, gamma)  # the paper's arctan((2−γ)/γ), also at γ = 0
    qml.RY(math.pi / 2, a)
    qml.cond(qml.measure(a), lambda: qml.RY(-angle, b), lambda: qml.RY(angle, b))()
    return qml.measure(b)


def teleport(source: str, a: str, b: str) -> str:
    """Send the qubit `source` through the pair (a, b). Returns b."""
    qml.CNOT([source, a])
    qml.Hadamard(source)
    phase, flip = qml.measure(source), qml.measure(a)
    qml.cond(flip, qml.X)(b)
    qml.cond(phase, qml.Z)(b)
    return b


def in_groups(
    step: Callable[[Wires, Wires], tuple[str, str]], size: int, a: Wires, b: Wires
) -> tuple[list[str], list[str]]:
    """Apply `step` to each full group of pairs. The pairs left over follow the ones it keeps."""
    whole = len(a) - len(a) % size
    kept = [step(a[k : k + size], b[k : k + size]) for k in range(0, whole, size)]
    return [pair[0] for pair in kept] + list(a[whole:]), [pair[1] for pair in kept] + list(b[whole:])


def _nested(a: Wires, b: Wires, rotate: bool) -> tuple[str, str]:
    def once(left: Wires, right: Wires) -> tuple[str, str]:
        for wires, sign in ((left, 1), (right, -1)):
            for wire in wires if rotate else ():
                qml.RX(sign * math.pi / 2, wire)
            qml.CNOT(wires)
        twirls = not rotate and len(a) > 2
        accept(qml.measure(left[1], reset=twirls) == qml.measure(right[1]))
        if twirls:
            _twirl(left[0], right[0], left[1])
        return left[0], right[0]

    _check_pairs("dejmps" if rotate else "bbpssw", a, b, max(len(a), 1))
    while len(a) > 1:
        a, b = in_groups(once, 2, a, b)
    return a[0], b[0]


def _twirl(a: str, b: str, spare: str) -> None:
    """Cycle the three errors of a Bell-diagonal pair 0, 1 or 2 times, by coins tossed on a spare |0⟩."""
    qml.RY(2 * math.acos(math.sqrt(1 / 3)), spare)
    once = qml.measure(spare)
    qml.Hadamard(spare)
    for condition in (once, once & qml.measure(spare)):
        for wire, sign in ((a, 1), (b, -1)):
            qml.cond(condition, qml.Rot)(0, math.pi / 2, sign * math.pi / 2, wire)


def _check_pairs(name: str, a: Wires, b: Wires, count: int) -> None:
    if len(a) != count or len(b) != count:
        raise InputError(f"{name} takes {count} wires from each party; got {len(a)} and {len(b)}.")
