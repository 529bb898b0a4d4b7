"""Plain searches over Clifford protocols for Bell-diagonal pairs. Nothing here imports penny_locc.

A pair's error is two bits: the low one a bit flip, the high one a phase flip. `error` is as in `rivals`.
"""

import itertools
import math

import numba
import numpy as np

# The six ways in which local Clifford gates can permute a pair's three errors.
TURNS = np.array([(0, *order) for order in itertools.permutations((1, 2, 3))])
UNDONE = np.argsort(TURNS, axis=1)
RESTARTS, STEPS = 15, 60_000
HOT, COLD = 0.03, 0.003  # shares of the infidelity
RANDOM_CODES = 3000


@numba.njit(cache=True)
def _after_gate(errors, gate, error):
    """A gate is its control, its target, the turn of each around a bilateral CNOT, and the check of each."""
    control, target = 2 * gate[0], 2 * gate[1]
    after, spoilt = np.zeros_like(errors), np.zeros_like(errors)
    for string, chance in enumerate(errors):
        first, second = TURNS[gate[2], string >> control & 3], TURNS[gate[3], string >> target & 3]
        rest = string & ~(3 << control | 3 << target)
        first, second = UNDONE[gate[2], first ^ second & 2], UNDONE[gate[3], second ^ first & 1]
        after[rest | first << control | second << target] += chance
        spoilt[rest] += chance / 16
    survival = (1 - error) ** 2
    for string in range(len(errors)):
        rest = string & ~(3 << control | 3 << target)
        after[string] = survival * after[string] + (1 - survival) * spoilt[rest]
    return after


@numba.njit(cache=True)
def _after_check(errors, slot, kind, link, error):
    """The check of `kind` lets only that error by. A new pair then takes the slot."""
    after, misread = np.zeros_like(errors), 2 * error * (1 - error)
    for string, chance in enumerate(errors):
        found = string >> 2 * slot & 3
        passes = chance * (1 - misread if found in (0, kind) else misread)
        for new in range(4):
            after[string & ~(3 << 2 * slot) | new << 2 * slot] += passes * link[new]
    return after


@numba.njit(cache=True)
def _scored(gates, start, link, copies, error):
    """The infidelity of slot 0, and the success probability."""
    errors, touched, used = start, 1, 1
    for gate in gates:
        for slot in gate[:2]:
            used, touched = used + 1 - (touched >> slot & 1), touched | 1 << slot
        if used > copies or gate[0] == gate[1]:
            return 1.0, 1.0
        errors = _after_gate(errors, gate, error)
        for slot, kind in zip(gate[:2], gate[4:]):  # noqa: B905 (Numba has no `strict`)
            if slot and kind:
                errors, touched = _after_check(errors, slot, kind, link, error), touched ^ 1 << slot
    return 1 - errors[::4].sum() / errors.sum(), errors.sum()


@numba.njit(cache=True)
def _changed(gates, memory):
    choices = np.array([memory, memory, 6, 6, 4, 4])
    new, at = (np.random.random(6) * choices).astype(np.int64), np.random.randint(len(gates) + 1)
    move = np.random.randint(6) if at < len(gates) else 0
    if move == 0:
        return np.concatenate((gates[:at], new.reshape(1, 6), gates[at:]))
    if move == 1:
        return np.concatenate((gates[:at], gates[at + 1 :]))
    gates = gates.copy()
    for field in np.random.randint(0, 6, move - 1):
        gates[at, field] = new[field]
    return gates


@numba.njit(cache=True)
def _annealed(start, link, copies, memory, error, min_success):
    np.random.seed(0)
    least = 1.0
    for _ in range(RESTARTS):
        gates, cost = np.zeros((0, 6), np.int64), np.inf
        for step in range(STEPS):
            trial = _changed(gates, memory)
            while np.random.random() < 0.5:
                trial = _changed(trial, memory)
            infidelity, success = _scored(trial, start, link, copies, error)
            if success < min_success:
                continue
            least, temperature = min(least, infidelity), HOT * (COLD / HOT) ** (step / STEPS)
            if math.log(infidelity) < cost - temperature * math.log(np.random.random()):
                gates, cost = trial, math.log(infidelity)
    return 1 - least


def annealed(weights, copies, memory, error, min_success):
    """The best fidelity that a plain annealer finds, over lists of gates and checks."""
    link = start = np.array(weights)
    for _ in range(memory - 1):
        start = np.kron(start, link)
    return _annealed(start, link, copies, memory, error, min_success)


def best_random_code(weights, copies, outputs, min_success):
    """Of random circuits of perfect gates, after which all pairs but the outputs are checked."""
    rng, best = np.random.default_rng(0), 0.0
    errors = np.array(list(itertools.product(range(4), repeat=copies))).T
    chances = np.prod(np.array(weights)[errors], axis=0)
    for _ in range(RANDOM_CODES):
        for control, target in (rng.choice(copies, 2, replace=False) for _ in range(copies)):
            first, second = TURNS[rng.integers(6)][errors[control]], TURNS[rng.integers(6)][errors[target]]
            errors[control], errors[target] = first ^ second & 2, second ^ first & 1
        accepted = ~(errors[outputs:] & 1).any(axis=0)
        if (success := chances[accepted].sum()) >= min_success:
            best = max(best, chances[accepted & ~errors[:outputs].any(axis=0)].sum() / success)
    return best


def coded_butterfly(fidelities):
    """Two crossed pairs by network coding, over isotropic links am, bm, mn, nc, nd, ad and bc."""
    # The pairs, ac as bit 0 and bd as bit 1, that each link's bit flip reaches, and its phase flip.
    reached = [(3, 1), (3, 2), (3, 3), (1, 3), (2, 3), (2, 1), (1, 2)]
    chances, strings = np.eye(16)[0], np.arange(16)
    for fidelity, (flips, phases) in zip(fidelities, reached, strict=True):
        wrong = sum(chances[strings ^ error] for error in (flips, phases << 2, flips | phases << 2))
        chances = fidelity * chances + (1 - fidelity) / 3 * wrong
    return chances[0]
