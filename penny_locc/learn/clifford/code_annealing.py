"""Anneal a stabiliser code, for perfect gates, and find a short circuit for it. Compiled.

A Pauli string is one integer, with two bits a pair. A code lists X and Z of each output, then its checks.
"""

from __future__ import annotations

import math

import numpy as np

from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.circuit_annealing import TIE, Chain
from penny_locc.learn.clifford.compiling import compiled, inner
from penny_locc.learn.clifford.merit import anticommute
from penny_locc.learn.clifford.moves import pick
from penny_locc.learn.clifford.propagation import CHECK, FIELDS

TABLE_PAIRS = 5  # correlations are looked up for this many pairs at once, in three tables
_TABLE_BITS = 2 * TABLE_PAIRS
_TABLE_MASK = (1 << _TABLE_BITS) - 1
_X_BITS = 0x55555555
REORDER_SHARE = 0.1


@inner()
def _weight(string: int) -> int:
    """The number of pairs on which it is not the identity."""
    bits = (string | string >> 1) & _X_BITS
    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333)
    return ((bits + (bits >> 4) & 0x0F0F0F0F) * 0x01010101 >> 24) & 0xFF


@inner()
def _transvect(code: np.ndarray, pairs: int) -> None:
    """Multiply by a random string on up to three pairs whatever anticommutes with it."""
    string = 0
    for _ in range(3):
        string ^= pick(4) << 2 * pick(pairs)
    for k in range(len(code)):
        if _weight((code[k] & string >> 1 ^ code[k] >> 1 & string) & _X_BITS) & 1:
            code[k] ^= string


@inner()
def _tabulate(correlations: np.ndarray, order: np.ndarray, pairs: int, tables: np.ndarray) -> None:
    for table in range(3):
        tables[table, 0] = 1
        for place in range(min(TABLE_PAIRS, pairs - table * TABLE_PAIRS)):
            of_pair, known = correlations[order[table * TABLE_PAIRS + place]], 1 << 2 * place
            for k in range(known, 4 * known):
                tables[table, k] = tables[table, k % known] * of_pair[k // known]


@inner()
def _correlation(tables: np.ndarray, string: int) -> float:
    low, middle = np.uint64(string & _TABLE_MASK), np.uint64(string >> _TABLE_BITS & _TABLE_MASK)
    return tables[0, low] * tables[1, middle] * tables[2, np.uint64(string >> 2 * _TABLE_BITS)]


@inner()
def _span(generators: np.ndarray, first: int, count: int, group: np.ndarray) -> int:
    group[0] = 0
    for bit in range(count):
        half = 1 << bit
        for k in range(half):
            group[half + k] = group[k] ^ generators[first + bit]
    return 1 << count


@compiled()
def anneal_code(
    chain: Chain,
    correlations: np.ndarray,
    reorders: bool,
    merits: np.ndarray,
    codes: np.ndarray,
    orders: np.ndarray,
) -> None:
    """Fills in the best code seen, and its pairs, for each bin or level of success."""
    np.random.seed(chain.seed)
    pairs, outputs = chain.pairs, chain.outputs
    code, order = np.empty(pairs + outputs, np.int64), np.empty(len(correlations), np.int64)
    trial, trial_order = np.empty(len(code), np.int64), np.empty(len(order), np.int64)
    for k in range(len(order)):
        order[k] = k
    for k in range(len(code)):
        code[k] = 1 << k if k < 2 * outputs else 2 << 2 * (k - outputs)
    for _ in range(8 * pairs):
        _transvect(code, pairs)
    tables, group = np.empty((3, 1 << _TABLE_BITS)), np.empty(1 << len(code), np.int64)
    logicals, joint = np.empty(1 << 2 * outputs, np.int64), np.empty(1 << len(code))
    fidelities, present = np.empty(merit.SUCCESS_LEVELS), np.inf
    _tabulate(correlations, order, pairs, tables)
    for step in range(chain.steps):
        for k in range(len(code)):
            trial[k] = code[k]
        for k in range(len(order)):
            trial_order[k] = order[k]
        if reorders and np.random.random() < REORDER_SHARE:
            first, second = pick(pairs), pick(len(order))
            trial_order[first], trial_order[second] = order[second], order[first]
        else:
            _transvect(trial, pairs)
        if reorders:
            _tabulate(correlations, trial_order, pairs, tables)
        if chain.level < 0:
            size = _span(trial, 2 * outputs, pairs - outputs, group)
            for logical in range(_span(trial, 0, 2 * outputs, logicals)):
                total = 0.0
                for k in range(size):
                    total += _correlation(tables, group[k] ^ logicals[logical])
                joint[logical] = total / size
            if not joint[0] > merit.LEAST_SUCCESS:
                continue
            fidelities[0] = merit.merit(joint, outputs, chain.objective)
            first_place, places = merit.success_bin(joint[0]), 1
            energy = merit.cost(fidelities[0], joint[0], chain.objective, chain.reward)
        else:
            size = _span(trial, 0, len(trial), group)
            for k in range(size):
                joint[k] = _correlation(tables, group[k])
            merit.decoded_fidelities(joint, size, outputs, fidelities)
            first_place, places = 0, merit.SUCCESS_LEVELS
            energy = merit.cost(fidelities[chain.level], 1.0, merit.FIDELITY, 0.0)
        for k in range(places):
            if fidelities[k] > merits[first_place + k] + TIE:
                merits[first_place + k] = fidelities[k]
                for j in range(len(trial)):
                    codes[first_place + k, j] = trial[j]
                for j in range(pairs):
                    orders[first_place + k, j] = trial_order[j]
        temperature = chain.hot * (chain.cold / chain.hot) ** (step / chain.steps)
        if energy < present - temperature * math.log(1 - np.random.random()):
            code, trial, order, trial_order, present = trial, code, trial_order, order, energy


@inner()
def _after_gate(string: int, a: int, b: int, on: int, pauli: int) -> int:
    flips_a, flips_b = anticommute(string >> 2 * b & 3, pauli), anticommute(string >> 2 * a & 3, on)
    return string ^ on * flips_a << 2 * a ^ pauli * flips_b << 2 * b


@compiled()
def decoding_circuit(checks: np.ndarray, pairs: int, seed: int, gates: np.ndarray, unused: np.ndarray) -> int:
    """Fill in gates that gather one check after another onto a pair and measure it. Returns their count.

    The lightest check goes first, and each gate is the one that leaves the other checks lightest. A check of
    a lone pair needs no gate, and marks that pair `unused`. `checks` is overwritten.
    """
    np.random.seed(seed)
    group = np.empty(1 << len(checks), np.int64)
    last_gate, length = np.empty(pairs, np.int64), 0
    for pair in range(pairs):
        last_gate[pair] = -1
    for remaining in range(len(checks), 0, -1):
        size = _span(checks, 0, remaining, group)
        chosen, least = 1, np.inf
        for k in range(1, size):
            weight = _weight(group[k]) + 1.1 * np.random.random()
            if weight < least:
                chosen, least = k, weight
        while _weight(group[chosen]) > 1:
            best, highest = (0, 0, 0, 0), -1.0
            for a in range(pairs):
                for b in range(pairs):
                    on, held = group[chosen] >> 2 * a & 3, group[chosen] >> 2 * b & 3
                    for pauli in range(1, 4):
                        if a != b and on and held and pauli != held:
                            lightness = 0.0
                            for k in range(1, size):
                                if k != chosen:
                                    after = _after_gate(group[k], a, b, on, pauli)
                                    lightness += 1 / (1 << 2 * _weight(after))
                            lightness = (lightness + 1e-9) * (1 + 0.3 * np.random.random())
                            if lightness > highest:
                                best, highest = (a, b, on, pauli), lightness
            for k in range(size):
                group[k] = _after_gate(group[k], best[0], best[1], best[2], best[3])
            for field in range(FIELDS):
                gates[length, field] = best[field] if field < CHECK else 0
            last_gate[best[0]] = last_gate[best[1]] = length
            length += 1
        pair = 0
        while not group[chosen] >> 2 * pair & 3:
            pair += 1
        g = last_gate[pair]
        if g >= 0:
            gates[g, CHECK + 1 if gates[g, 1] == pair else CHECK] = group[chosen] >> 2 * pair
        else:
            unused[pair] = True
        kept = 0
        for bit in range(remaining):
            if 1 << bit != chosen & -chosen:
                checks[kept] = group[1 << bit] & ~(3 << 2 * pair)
                kept += 1
    return length
