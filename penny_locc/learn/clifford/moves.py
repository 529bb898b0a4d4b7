"""Random changes to a list of gates and checks, for the annealer. Compiled."""

from __future__ import annotations

import numpy as np

from penny_locc.learn.clifford.compiling import inner
from penny_locc.learn.clifford.model import PairModel
from penny_locc.learn.clifford.propagation import CHECK, FIELDS, ON, REST

INSERT, INSERT_CHECKED, DELETE, REPLACE, NEW_PAULI, NEW_CHECK = range(6)
REORDER, NEW_SLOT, ROTATE_AFTER, ROTATE_BEFORE = range(6, 10)
CHECK_THE_OTHER, EXCHANGE_SLOTS, COMMUTE = range(10, 13)
NEW_REST, EXCHANGE_PAIRS, REVERSE = range(13, 16)


def moves_for(model: PairModel) -> np.ndarray:
    """The kinds of move that can matter. Those that only some hardware needs are drawn twice as often."""
    needs = {
        NEW_REST: model.transverse > 0,
        EXCHANGE_PAIRS: not model.has_equal_pairs,
        REVERSE: model.bias.size,
    }
    return np.array([*range(COMMUTE + 1), *(kind for kind in needs if needs[kind] for _ in range(2))])


@inner(inline="always")
def pick(count: int) -> int:
    return int(np.random.random() * count)


@inner()
def copy_circuit(
    gates: np.ndarray, order: np.ndarray, length: int, to_gates: np.ndarray, to_order: np.ndarray
) -> None:
    for g in range(length):
        for field in range(FIELDS):
            to_gates[g, field] = gates[g, field]
    for k in range(len(order)):
        to_order[k] = order[k]


@inner()
def _open_gap(gates: np.ndarray, length: int, at: int) -> None:
    for g in range(length, at, -1):
        for field in range(FIELDS):
            gates[g, field] = gates[g - 1, field]


@inner()
def _delete(gates: np.ndarray, length: int, at: int) -> None:
    for g in range(at, length - 1):
        for field in range(FIELDS):
            gates[g, field] = gates[g + 1, field]


@inner()
def _swap_with_next(gates: np.ndarray, at: int) -> None:
    for field in range(FIELDS):
        gates[at, field], gates[at + 1, field] = gates[at + 1, field], gates[at, field]


@inner()
def _insert(gates: np.ndarray, length: int, at: int, width: int, outputs: int, checked: bool) -> None:
    _open_gap(gates, length, at)
    target = outputs + pick(width - outputs) if pick(4) else pick(width)
    gates[at, 0], gates[at, 1] = (target + 1 + pick(width - 1)) % width, target
    for field in range(ON, FIELDS):
        gates[at, field] = 1 + pick(3)
    gates[at, CHECK] = 0
    gates[at, CHECK + 1] = (gates[at, ON + 1] + pick(2)) % 3 + 1 if checked else 0


@inner()
def _rotate_pair(gates: np.ndarray, length: int, at: int, direction: int) -> int:
    """Exchange two axes of one pair, from this gate on or up to it. Returns the first gate that changed."""
    slot, fixed = gates[at, pick(2)], 1 + pick(3)
    g, first = at, at
    while 0 <= g < length:
        for side in range(2):
            if gates[g, side] == slot:
                if g < at and gates[g, CHECK + side]:
                    return first
                first = min(first, g)
                for field in range(ON + side, FIELDS, 2):
                    if gates[g, field] != 0 and gates[g, field] != fixed:
                        gates[g, field] ^= fixed
                if direction > 0 and gates[g, CHECK + side]:
                    return first
        g += direction
    return first


@inner()
def exchange_slots(gates: np.ndarray, count: int, first: int, second: int) -> None:
    """In the first `count` gates."""
    for g in range(count):
        for side in range(2):
            if gates[g, side] == first or gates[g, side] == second:
                gates[g, side] ^= first ^ second


@inner()
def _commute(gates: np.ndarray, length: int, at: int) -> int:
    """Exchange a gate with the next, and keep the circuit's effect but for its noise. Returns the length.

    Where the two share a pair and act on different axes of it, that takes a third gate between their other
    pairs, or cancels one that is there.
    """
    shared, mine, theirs = 0, 0, 0
    for side in range(2):
        for other in range(2):
            if gates[at, side] == gates[at + 1, other]:
                shared, mine, theirs = shared + 1, side, other
                if not gates[at, CHECK + side]:
                    gates[at, CHECK + side], gates[at + 1, CHECK + other] = gates[at + 1, CHECK + other], 0
    _swap_with_next(gates, at)
    if shared != 1 or gates[at + 1, ON + mine] == gates[at, ON + theirs] or length == len(gates):
        return length
    a, on = gates[at + 1, 1 - mine], gates[at + 1, ON + 1 - mine]
    b, pauli = gates[at, 1 - theirs], gates[at, ON + 1 - theirs]
    for g in range(max(at - 1, 0), min(at + 3, length)):
        side = 0 if gates[g, 0] == a else 1
        same_pairs = gates[g, side] == a and gates[g, 1 - side] == b
        if same_pairs and gates[g, ON + side] == on and gates[g, ON + 1 - side] == pauli:
            if not gates[at + 1, CHECK + 1 - mine]:
                gates[at + 1, CHECK + 1 - mine] = gates[g, CHECK + side]
            if not gates[at, CHECK + 1 - theirs]:
                gates[at, CHECK + 1 - theirs] = gates[g, CHECK + 1 - side]
            _delete(gates, length, g)
            return length - 1
    _open_gap(gates, length, at)
    gates[at, 0], gates[at, 1], gates[at, ON], gates[at, ON + 1] = a, b, on, pauli
    gates[at, CHECK] = gates[at, CHECK + 1] = 0
    return length + 1


@inner()
def _alter(gates: np.ndarray, length: int, kind: int, at: int, side: int, width: int) -> tuple[int, int]:
    """The moves that start from the gate `at`, and keep it."""
    if kind == NEW_PAULI:
        gates[at, ON + side] = (gates[at, ON + side] + pick(2)) % 3 + 1
    elif kind == NEW_CHECK:
        gates[at, CHECK + side] = (gates[at, CHECK + side] + 1 + pick(3)) % 4
    elif kind == REORDER:
        to = pick(length)
        for g in range(at, to, 1 if to > at else -1):
            _swap_with_next(gates, g if to > at else g - 1)
        return length, min(at, to)
    elif kind == NEW_SLOT:
        gates[at, side] = (gates[at, 1 - side] + 1 + pick(width - 1)) % width
    elif kind <= ROTATE_BEFORE:
        return length, _rotate_pair(gates, length, at, 1 if kind == ROTATE_AFTER else -1)
    elif kind == CHECK_THE_OTHER:
        gates[at, CHECK], gates[at, CHECK + 1] = gates[at, CHECK + 1], gates[at, CHECK]
        if gates[at, CHECK + side]:
            gates[at, CHECK + side] = (gates[at, ON + side] + pick(2)) % 3 + 1
        exchange_slots(gates, at + 1, gates[at, 0], gates[at, 1])
        return length, 0
    elif kind == EXCHANGE_SLOTS:
        exchange_slots(gates, at + 1, gates[at, side], (gates[at, side] + 1 + pick(width - 1)) % width)
        return length, 0
    elif at + 1 < length:
        return _commute(gates, length, at), max(at - 1, 0)
    return length, at


@inner()
def move(
    gates: np.ndarray, length: int, order: np.ndarray, width: int, outputs: int, kinds: np.ndarray
) -> tuple[int, int]:
    """Make one of these kinds of move. Returns the length, and the first gate that changed."""
    kind, at, side = kinds[pick(len(kinds))], pick(length), pick(2)
    if kind == NEW_REST:
        gates[at, REST + side] = 1 + pick(3)
        return length, at
    if kind == REVERSE:
        for field in range(0, FIELDS, 2):
            gates[at, field], gates[at, field + 1] = gates[at, field + 1], gates[at, field]
        return length, at
    if kind == EXCHANGE_PAIRS:
        first, second = pick(len(order)), pick(len(order))
        order[first], order[second] = order[second], order[first]
        return length, 0
    if length == 0 or kind <= INSERT_CHECKED:
        if length == len(gates):
            return length, length
        at = pick(length + 1)
        _insert(gates, length, at, width, outputs, kind != INSERT)
        return length + 1, at
    if kind <= REPLACE:
        was_checked = gates[at, CHECK] + gates[at, CHECK + 1] > 0
        _delete(gates, length, at)
        if kind == DELETE:
            return length - 1, at
        to = pick(length)
        _insert(gates, length - 1, to, width, outputs, was_checked)
        return length, min(at, to)
    return _alter(gates, length, kind, at, side, width)
