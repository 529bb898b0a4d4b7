"""Score a list of gates and checks in the Pauli frame. Compiled.

A row of `gates` holds the fields of a PairGate, but names slots and not pairs: a slot takes the next pair of
`order` when a gate first needs it, and is free again once checked. The outputs end in the lowest slots.
"""

from __future__ import annotations

import math

import numpy as np

from penny_locc.learn.clifford.compiling import compiled, inner, lean
from penny_locc.learn.clifford.merit import anticommute
from penny_locc.learn.clifford.model import PairModel

CONTROL, TARGET, ON, PAULI, CHECK, REST = 0, 1, 2, 3, 4, 6  # the last two are followed by the target's
FIELDS = 8
MAX_SLOTS = 24
HELD_AXIS = 2  # Z, for a pair that no gate has touched


@inner(forceinline=True)
def _take_place(model: PairModel, pair: int, slot: int, taken: int, places: np.ndarray) -> int:
    """The lowest free place. Rows 0 and 1 of `places` hold each slot's at the two parties, and row 2 this."""
    place = 0
    while taken >> place & 1:
        place += 1
    places[2, slot] = place
    for party in range(2):
        fixed = model.positions[party, pair]
        places[party, slot] = place if fixed < 0 else fixed
    return place


@inner(forceinline=True)
def _make_way(model: PairModel, slot: int, live: int, places: np.ndarray) -> bool:
    """The new pair in `slot` takes place 0, and the one that was there its place. Whether there was one."""
    other = 0
    while live >> other:
        if live >> other & 1 and places[2, other] == 0:
            for row in range(3):
                if row == 2 or model.positions[row, 0] < 0:
                    places[row, other], places[row, slot] = places[row, slot], places[row, other]
            return True
        other += 1
    return False


@lean()
def schedule(
    gates: np.ndarray,
    length: int,
    order: np.ndarray,
    limit: int,
    outputs: int,
    model: PairModel,
    arrivals: np.ndarray,
    survival: np.ndarray,
    places: np.ndarray,
) -> tuple[int, int]:
    """The pairs used, of at most `limit`, and the CNOTs of both parties; no pairs if the circuit cannot run.

    Fills in `arrivals`, the pair that arrives in each gate's two slots or −1, and `survival`, the
    probability that the gate adds no error. Row `length` and on of `arrivals` are for untouched outputs.
    """
    live, taken, used, cnots = 0, 0, 0, 0  # the first two have a bit for each slot, and for each place
    coupled = model.cnots.size > 0
    has_moves = model.moves[0] + model.moves[1] > 0
    for g in range(length):
        moved = 0
        for side in range(2):
            slot = gates[g, side]
            arrivals[g, side] = -1
            if not live >> slot & 1:
                if used == limit:
                    return 0, 0
                arrivals[g, side] = order[used]
                if coupled:
                    taken |= 1 << _take_place(model, order[used], slot, taken, places)
                    moved += has_moves and _make_way(model, slot, live, places)
                live, used = live | 1 << slot, used + 1
        survival[g] = 1.0
        for party in range(2):
            count = 1
            if coupled:
                count = model.cnots[party, places[party, gates[g, CONTROL]], places[party, gates[g, TARGET]]]
                if count == 0:
                    return 0, 0
                count += moved * model.moves[party]
            once = model.gate_survival[party]
            survival[g] *= once if count == 1 else once ** float(count)
            cnots += count
        for side in range(2):
            if gates[g, CHECK + side]:
                live ^= 1 << gates[g, side]
                if coupled:
                    taken ^= 1 << places[2, gates[g, side]]
    if live >> outputs:
        return 0, 0
    for slot in range(outputs):
        arrivals[length + slot, 0] = -1
        if not live >> slot & 1:
            if used == limit:
                return 0, 0
            arrivals[length + slot, 0] = order[used]
            used += 1
    return used, cnots


@inner(forceinline=True)
def _decay(model: PairModel, seconds: float, axis: int, pauli: int) -> float:
    if pauli == 0 or seconds == 0:
        return 1.0
    return math.exp(-seconds * (model.longitudinal if pauli == axis else model.transverse))


@inner(forceinline=True)
def _bias(model: PairModel, on: int, pauli: int, pauli_a: int, pauli_b: int) -> float:
    """For a stabiliser as it stands after the gate."""
    if model.bias.size == 0:
        return 1.0
    return model.bias[2 * (pauli_a > 0) - (pauli_a == on), 2 * (pauli_b > 0) - (pauli_b == pauli)]


@inner(forceinline=True)
def _arrival_time(model: PairModel, pair: int) -> float:
    return model.times[pair] if pair >= 0 else 0.0


@inner()
def _wait(state: np.ndarray, live: int, axes: int, model: PairModel, seconds: float) -> None:
    """`live` and `axes` have two bits for each slot."""
    across, along = math.exp(-seconds * model.transverse), math.exp(-seconds * model.longitudinal)
    string = live
    while string:
        rest, held = string, axes
        while rest:
            if rest & 3:
                state[string] *= along if rest & 3 == held & 3 else across
            rest, held = rest >> 2, held >> 2
        string = string - 1 & live


@inner(forceinline=True)
def _after_check(term: int, check: int, shift: int, reliability: float) -> tuple[int, float, int]:
    """One term's Pauli on a pair, its factor, and its bits in the new state. A check keeps (1 + P) / 2."""
    if check:
        return term * check, 0.5 * reliability if term else 0.5, 0
    return term, 1.0, term << shift


@inner(forceinline=True)
def _add_terms(
    before: np.ndarray, after: np.ndarray, others: int, read: int, written: int, weight: float, is_first: bool
) -> None:
    """For every string on the slots that the gate leaves alone."""
    string = others
    while True:
        term, place = weight * before[np.uint64(string | read)], np.uint64(string | written)
        after[place] = term if is_first else after[place] + term
        if string == 0:
            break
        string = string - 1 & others


@lean()
def all_checks_pass(
    gates: np.ndarray,
    length: int,
    outputs: int,
    model: PairModel,
    arrivals: np.ndarray,
    survival: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    start: int,
    result: np.ndarray,
) -> None:
    """Put the outputs' correlations, jointly with success, into `result`.

    The state before gate g is `states[rows[g]]`, and is known already up to gate `start`. `result` has room
    for a whole state and 16 more numbers.
    """
    live, axes = np.int64(0), np.int64(0)
    for g in range(length):
        a, b = 2 * gates[g, CONTROL], 2 * gates[g, TARGET]
        check_a, check_b = gates[g, CHECK], gates[g, CHECK + 1]
        others = live & ~(3 << a | 3 << b)
        if g >= start:
            before, after = states[rows[g]], states[rows[g + 1]]
            new_a, new_b, on, pauli = arrivals[g, 0], arrivals[g, 1], gates[g, ON], gates[g, PAULI]
            wait_b = _arrival_time(model, new_b)
            seconds = _arrival_time(model, new_a) + wait_b
            if live and seconds > 0:
                for string in range(live + 1):
                    result[string] = before[string]
                _wait(result, live, axes, model, seconds)
                before = result
            for k in range(2 if check_a else 4):
                for j in range(2 if check_b else 4):
                    pauli_a, factor_a, written_a = _after_check(k, check_a, a, model.contrast)
                    pauli_b, factor_b, written_b = _after_check(j, check_b, b, model.contrast)
                    weight = (survival[g] if k | j else 1.0) * factor_a * factor_b
                    weight *= _bias(model, on, pauli, pauli_a, pauli_b)
                    written, is_first = written_a | written_b, k * check_a + j * check_b == 0
                    from_a = pauli_a ^ on * anticommute(pauli_b, pauli)
                    from_b = pauli_b ^ pauli * anticommute(pauli_a, on)
                    read = 0
                    if new_a >= 0:
                        weight *= model.correlations[new_a, from_a] * _decay(model, wait_b, on, from_a)
                    else:
                        read = from_a << a
                    if new_b >= 0:
                        weight *= model.correlations[new_b, from_b]
                    else:
                        read |= from_b << b
                    _add_terms(before, after, others, read, written, weight, is_first)
        live = others | (0 if check_a else 3 << a) | (0 if check_b else 3 << b)
        axes = axes & ~(3 << a | 3 << b) | np.int64(gates[g, REST]) << a | np.int64(gates[g, REST + 1]) << b
    last = states[rows[length]]
    for string in range(1 << 2 * outputs):
        result[string] = last[string & live]
        for slot in range(outputs):
            if arrivals[length + slot, 0] >= 0:
                result[string] *= model.correlations[arrivals[length + slot, 0], string >> 2 * slot & 3]
    if model.delay and length:
        _wait(result, (1 << 2 * outputs) - 1, axes, model, model.delay)


@inner()
def _multiply(
    joint: np.ndarray, letters: np.ndarray, paulis: np.ndarray, a: int, b: int, factors: np.ndarray
) -> None:
    """Scale each product of the observables by the factor for its Paulis on the slots a (low bits) and b."""
    letters[0] = 0
    for bit in range(paulis.shape[1]):
        half, letter = 1 << bit, paulis[a, bit] | paulis[b, bit] << 2
        for k in range(half):
            letters[half + k] = letters[k] ^ letter
            joint[half + k] *= factors[np.uint64(letters[k] ^ letter)]


@inner()
def _track_axis(gates: np.ndarray, length: int, slot: int, held: np.ndarray) -> None:
    """Fill in the axis that the slot holds on Z before each gate, and after the last."""
    held[0, slot] = HELD_AXIS
    for g in range(length):
        held[g + 1, slot] = held[g, slot]
        for side in range(2):
            if gates[g, side] == slot:
                held[g + 1, slot] = gates[g, REST + side]


@inner()
def _carry_back(gate: np.ndarray, paulis: np.ndarray, check: int) -> int:
    """The gate's checks become the observables just below `check`, and all go back through the gate."""
    for side in range(1, -1, -1):
        if gate[CHECK + side]:
            check -= 1
            paulis[gate[side], check] = gate[CHECK + side]
    for k in range(paulis.shape[1]):
        pauli_a, pauli_b = paulis[gate[CONTROL], k], paulis[gate[TARGET], k]
        paulis[gate[CONTROL], k] = pauli_a ^ gate[ON] * anticommute(pauli_b, gate[PAULI])
        paulis[gate[TARGET], k] = pauli_b ^ gate[PAULI] * anticommute(pauli_a, gate[ON])
    return check


@compiled()
def syndrome_correlations(
    gates: np.ndarray,
    length: int,
    outputs: int,
    model: PairModel,
    arrivals: np.ndarray,
    survival: np.ndarray,
    joint: np.ndarray,
) -> int:
    """Put the correlations of the outputs (low bits) and the checks into `joint`, and return their count.

    Each observable is carried back to the pairs, and picks up a factor from all noise on its way.
    """
    count, width = 2 * outputs, outputs
    for g in range(length):
        for side in range(2):
            width = max(width, gates[g, side] + 1)
            if gates[g, CHECK + side]:
                count += 1
    held = np.empty((length + 1, width), np.int64)
    paulis, letters = np.empty((width, count), np.int64), np.empty(1 << count, np.int64)
    factors = np.empty(16)
    for slot in range(width):
        _track_axis(gates, length, slot, held)
        for k in range(count):
            paulis[slot, k] = 1 + k % 2 if k // 2 == slot < outputs else 0
    joint[0] = 1.0
    for bit in range(count):
        for k in range(1 << bit):
            joint[(1 << bit) + k] = joint[k] * (1.0 if bit < 2 * outputs else model.contrast)
    for slot in range(outputs):
        pair = arrivals[length + slot, 0]
        for k in range(16):
            factors[k] = model.correlations[pair, k & 3] if pair >= 0 else 1.0
            factors[k] *= _decay(model, model.delay if length else 0.0, held[length, slot], k & 3)
        _multiply(joint, letters, paulis, slot, slot, factors)
        if pair >= 0:
            paulis[slot, 2 * slot] = paulis[slot, 2 * slot + 1] = 0
    check = count
    for g in range(length - 1, -1, -1):
        a, b, on, pauli = gates[g, CONTROL], gates[g, TARGET], gates[g, ON], gates[g, PAULI]
        check = _carry_back(gates[g], paulis, check)
        new_a, new_b = arrivals[g, 0], arrivals[g, 1]
        wait_b = _arrival_time(model, new_b)
        for k in range(16):
            after_a = k & 3 ^ on * anticommute(k >> 2, pauli)
            after_b = k >> 2 ^ pauli * anticommute(k & 3, on)
            factors[k] = survival[g] * _bias(model, on, pauli, after_a, after_b) if k else 1.0
            if new_a >= 0:
                factors[k] *= model.correlations[new_a, k & 3] * _decay(model, wait_b, on, k & 3)
            if new_b >= 0:
                factors[k] *= model.correlations[new_b, k >> 2]
        _multiply(joint, letters, paulis, a, b, factors)
        for side in range(2):
            for k in range(count if arrivals[g, side] >= 0 else 0):
                paulis[gates[g, side], k] = 0
        seconds = _arrival_time(model, new_a) + wait_b
        for slot in range(width if seconds > 0 else 0):
            for k in range(16):
                factors[k] = _decay(model, seconds, held[g, slot], k & 3)
            _multiply(joint, letters, paulis, slot, slot, factors)
    return 1 << count
