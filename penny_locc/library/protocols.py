"""Named protocols, as plain quantum functions on lists of wires (`locc.protocols`).

`a[k]` and `b[k]` are the two halves of pair k. A distillation protocol returns the wires of the pair
that it keeps, so protocols compose by calling one on what others return.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.protocol.operations import accept, coin

__all__ = [
    "bbpssw",
    "bell_discrimination",
    "dejmps",
    "epl",
    "four_copy",
    "remote_control",
    "s_state",
    "teleport",
    "teleported_gate",
]

Wires = Sequence[str]


def dejmps(a: Wires, b: Wires) -> tuple[str, str]:
    """Distil by the protocol of Deutsch et al. (1996). More than two pairs are distilled two by two.

    Two pairs with the weights A, B, C, D of Φ+, Ψ+, Φ−, Ψ− give F = (A² + D²)/P with the success
    probability P = (A + D)² + (B + C)².

    Args:
        a: One party's halves of the pairs.
        b: The other party's halves, in the same order.

    Returns:
        The two wires of the pair that is kept.

    Raises:
        InputError: If the parties' numbers of wires do not fit.

    Examples:
        >>> def distil(network):
        ...     return locc.protocols.dejmps(network.wires("alice"), network.wires("bob"))
        >>> round(locc.evaluate(distil, "networks/two_pairs.yaml", locc.Distill(["alice", "bob"])).value, 4)
        0.9698
    """
    return _nested("dejmps", a, b, partial(_compare, rotate=True))


def bbpssw(a: Wires, b: Wires) -> tuple[str, str]:
    """Distil by the protocol of Bennett et al. (1996), nested as `dejmps` is.

    Shared coins twirl every pair to isotropic form. With q = (1 − F)/3, two pairs of fidelity F then give
    (F² + q²)/P with the success probability P = F² + 2Fq + 5q².

    Args:
        a: One party's halves of the pairs.
        b: The other party's halves, in the same order.

    Returns:
        The two wires of the pair that is kept.

    Raises:
        InputError: If the parties' numbers of wires do not fit.

    Examples:
        >>> def distil(network):
        ...     return locc.protocols.bbpssw(network.wires("alice"), network.wires("bob"))
        >>> round(locc.evaluate(distil, "networks/two_pairs.yaml", locc.Distill(["alice", "bob"])).value, 4)
        0.8841
    """
    return _nested("bbpssw", a, b, _compare, before_first=_twirl, before_later=_cycle_errors)


def bbpssw_on_isotropic(a: Wires, b: Wires) -> tuple[str, str]:
    """The same, for inputs that need no twirl."""
    return _nested("bbpssw", a, b, _compare, before_later=_cycle_errors)


def epl(a: Wires, b: Wires) -> tuple[str, str]:
    """Distil after extreme photon loss: two copies of p·Ψ± + (1−p)·|11⟩⟨11| give Φ+ with probability p²/2.

    Args:
        a: One party's halves of the pairs.
        b: The other party's halves, in the same order.

    Returns:
        The two wires of the pair that is kept.

    Raises:
        InputError: If the parties' numbers of wires do not fit.

    Examples:
        >>> def distil(network):
        ...     return locc.protocols.epl(network.wires("alice"), network.wires("bob"))
        >>> link = {"between": ["alice", "bob"], "state": "single_click", "alpha": 0.4, "copies": 2}
        >>> network = {"parties": ["alice", "bob"], "links": [link]}
        >>> round(locc.evaluate(distil, network, locc.Distill(["alice", "bob"])).value, 4)
        1.0
    """
    _check_pairs("epl", a, b, 2)
    for wires in (a, b):
        qml.CNOT(wires)
        accept(qml.measure(wires[1]))
    qml.X(b[0])
    return a[0], b[0]


def s_state(a: Wires, b: Wires, p: float) -> tuple[str, str]:
    """LOCCNet's circuit for two S states: F = (1 + √(2p − p²))/2 with the success probability p² − p³/2.

    Args:
        a: One party's halves of the pairs.
        b: The other party's halves, in the same order.
        p: The weight of Φ+ in each state.

    Returns:
        The two wires of the pair that is kept.

    Raises:
        InputError: If the parties' numbers of wires do not fit.

    Examples:
        >>> def distil(network):
        ...     return locc.protocols.s_state(network.wires("alice"), network.wires("bob"), 0.7)
        >>> round(locc.evaluate(distil, "networks/two_pairs.yaml", locc.Distill(["alice", "bob"])).value, 4)
        0.977
    """
    _check_pairs("s_state", a, b, 2)
    qml.CNOT([a[1], a[0]])
    qml.CNOT([b[1], b[0]])
    qml.CNOT([b[0], b[1]])
    for wire in (a[1], b[1]):
        qml.RY(qml.math.arccos(1 - p) + math.pi, wire)
        accept(qml.measure(wire) == 0)
    return a[0], b[0]


def four_copy(a: Wires, b: Wires) -> tuple[str, str]:
    """LOCCNet's circuit for four isotropic pairs: F = (1 − 2p + 9p²)/(4 − 8p + 12p²).

    Args:
        a: One party's halves of the pairs.
        b: The other party's halves, in the same order.

    Returns:
        The two wires of the pair that is kept.

    Raises:
        InputError: If the parties' numbers of wires do not fit.

    Examples:
        >>> def distil(network):
        ...     return locc.protocols.four_copy(network.wires("alice"), network.wires("bob"))
        >>> round(locc.evaluate(distil, "networks/four_pairs.yaml", locc.Distill(["alice", "bob"])).value, 4)
        0.9369
    """
    _check_pairs("four_copy", a, b, 4)
    for wires, sign in ((a, 1), (b, -1)):
        for k in range(4):
            qml.CNOT([wires[k], wires[(k + 1) % 4]])
        for wire in wires[1:]:
            qml.RX(sign * math.pi / 2, wire)
    for left, right in zip(a[1:], b[1:], strict=True):
        accept(qml.measure(left) == qml.measure(right))
    return a[0], b[0]


def bell_discrimination(a: str, b: str, gamma: float = 0.0) -> qml.ops.MeasurementValue:
    """Tell Φ+ from a damped Φ−, which succeeds with the probability ½ + √((2 − 2γ + γ²)/8).

    Args:
        a: The wire of the party that measures first.
        b: The other party's wire.
        gamma: The amplitude damping that both qubits of Φ− have suffered.

    Returns:
        The guess: 0 for Φ+ and 1 for Φ−.

    Examples:
        >>> def guess():
        ...     return locc.protocols.bell_discrimination("alice[0]", "bob[0]")
        >>> task = locc.Discriminate(["alice", "bob"], ["phi+", "phi-"])
        >>> round(locc.evaluate(guess, {"parties": ["alice", "bob"]}, task).value, 4)
        1.0
    """
    angle = math.pi - math.atan2(2 - gamma, gamma)  # the paper's arctan((2−γ)/γ), also at γ = 0
    qml.RY(math.pi / 2, a)
    qml.cond(qml.measure(a), lambda: qml.RY(-angle, b), lambda: qml.RY(angle, b))()
    return qml.measure(b)


def teleport(source: str, a: str, b: str) -> str:
    """Teleport a qubit. Through a pair of fidelity F, the mean fidelity is (2F + 1)/3.

    Args:
        source: The wire to be sent.
        a: The sender's half of the pair.
        b: The receiver's half.

    Returns:
        The wire `b`, which now holds the qubit.

    Examples:
        >>> def send():
        ...     return [locc.protocols.teleport("alice[0]", "alice[1]", "bob[0]")]
        >>> task = locc.SimulateChannel("alice", "bob")
        >>> round(locc.evaluate(send, "networks/two_pairs.yaml", task).value, 4)
        0.9
    """
    qml.CNOT([source, a])
    qml.Hadamard(source)
    phase, flip = qml.measure(source), qml.measure(a)
    qml.cond(flip, qml.X)(b)
    qml.cond(phase, qml.Z)(b)
    return b


def remote_control(control: str, a: str, b: str, gates: Callable[[str], object]) -> None:
    """Let a qubit control gates at another party, for one pair and a bit each way (Eisert et al., 2000).

    Through a pair of fidelity F, a CNOT has the process fidelity F. Any number of gates can share the pair.

    Args:
        control: The wire that controls. It stays where it is.
        a: Its holder's half of the pair.
        b: The other party's half.
        gates: A quantum function of one wire, which stands in for the control. It must not change its Z.

    Examples:
        >>> def cnot():
        ...     locc.protocols.remote_control("a[0]", "a[1]", "b[1]", lambda copy: qml.CNOT([copy, "b[0]"]))
        >>> pair = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "fidelity": 0.9}]}
        >>> round(locc.evaluate(cnot, pair, locc.ApplyGate("CNOT", ["a", "b"])).value, 6)
        0.9
    """
    qml.CNOT([control, a])
    qml.cond(qml.measure(a), qml.X)(b)
    gates(b)
    qml.Hadamard(b)
    qml.cond(qml.measure(b), qml.Z)(control)


def teleported_gate(source: str, a: Wires, b: Wires, gates: Callable[[str], object]) -> str:
    """Teleport a qubit to another party, apply any gates there, and teleport it back. This takes two pairs.

    Args:
        source: The wire to be sent.
        a: Its holder's halves of the pairs.
        b: The other party's halves, in the same order.
        gates: A quantum function of the wire that holds the qubit meanwhile.

    Returns:
        The wire `a[1]`, which now holds the qubit.

    Raises:
        InputError: If the parties' numbers of wires do not fit.

    Examples:
        >>> def iswap():
        ...     a, b = ["a[1]", "a[2]"], ["b[1]", "b[2]"]
        ...     back = locc.protocols.teleported_gate("a[0]", a, b, lambda wire: qml.ISWAP([wire, "b[0]"]))
        ...     return [back, "b[0]"]
        >>> pairs = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "state": "bell", "copies": 2}]}
        >>> round(locc.evaluate(iswap, pairs, locc.ApplyGate("ISWAP", ["a", "b"])).value, 6)
        1.0
    """
    _check_pairs("teleported_gate", a, b, 2)
    gates(teleport(source, a[0], b[0]))
    return teleport(b[0], b[1], a[1])


def in_groups(
    step: Callable[[Wires, Wires], tuple[str, str]], size: int, a: Wires, b: Wires
) -> tuple[list[str], list[str]]:
    """Apply `step` to each full group of pairs. The pairs left over follow the ones it keeps."""
    whole = len(a) - len(a) % size
    kept = [step(a[k : k + size], b[k : k + size]) for k in range(0, whole, size)]
    return [pair[0] for pair in kept] + list(a[whole:]), [pair[1] for pair in kept] + list(b[whole:])


def _nested(
    name: str,
    a: Wires,
    b: Wires,
    step: Callable[[Wires, Wires], None],
    before_first: Callable[[str, str], None] | None = None,
    before_later: Callable[[str, str], None] | None = None,
) -> tuple[str, str]:
    """Two by two, level by level. Each pair is finished before the next is begun, to spare the memory."""
    _check_pairs(name, a, b, max(len(a), 1))
    levels = [len(a)]
    while levels[-1] > 1:
        levels.append((levels[-1] + 1) // 2)

    def made(level: int, number: int) -> int:
        """The input pair whose wires hold pair `number` of this level, ready for its next step."""
        if level == 0:
            if before_first and len(a) > 1:
                before_first(a[number], b[number])
            return number
        kept = made(level - 1, 2 * number)
        if 2 * number + 1 < levels[level - 1]:
            spent = made(level - 1, 2 * number + 1)
            step([a[kept], a[spent]], [b[kept], b[spent]])
            if before_later and levels[level] > 1:
                before_later(a[kept], b[kept])
        return kept

    kept = made(len(levels) - 1, 0)
    return a[kept], b[kept]


def _compare(a: Wires, b: Wires, rotate: bool = False) -> None:
    for wires, sign in ((a, 1), (b, -1)):
        for wire in wires if rotate else ():
            qml.RX(sign * math.pi / 2, wire)
        qml.CNOT(wires)
    accept(qml.measure(a[1]) == qml.measure(b[1]))


def _twirl(a: str, b: str) -> None:
    """Make any pair isotropic, at the same fidelity."""
    for pauli in (qml.X, qml.Z):
        heads = coin(1 / 2)
        for wire in (a, b):
            qml.cond(heads, pauli)(wire)
    _cycle_errors(a, b)


def _cycle_errors(a: str, b: str) -> None:
    """Make a Bell-diagonal pair isotropic, by cycling its three errors 0, 1 or 2 times."""
    once = coin(2 / 3)
    for condition in (once, once & coin(1 / 2)):
        for wire, sign in ((a, 1), (b, -1)):
            qml.cond(condition, qml.Rot)(0, math.pi / 2, sign * math.pi / 2, wire)


def _check_pairs(name: str, a: Wires, b: Wires, count: int) -> None:
    if len(a) != count or len(b) != count:
        raise InputError(f"{name} takes {count} wires from each party; got {len(a)} and {len(b)}.")
