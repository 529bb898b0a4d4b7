"""Anneal lists of gates and checks, for noisy hardware or a small memory. Compiled.

The landscape is rugged, so a population is kept. Each of many short runs starts from one of its members, or
from the head of one circuit and the tail of another, and its best circuit replaces the worst member.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.compiling import compiled, inner
from penny_locc.learn.clifford.model import PairModel
from penny_locc.learn.clifford.moves import copy_circuit, exchange_slots, move, pick
from penny_locc.learn.clifford.propagation import (
    FIELDS,
    MAX_SLOTS,
    all_checks_pass,
    schedule,
    syndrome_correlations,
)

GATE_COST = 1e-5  # of equal circuits, the shortest
UNSPENT_PAIR_COST = 0.15  # or a reward for success would only find again what smaller sizes found
SECOND_MOVE = 0.3  # the share of steps that make two moves at once
SPLICED = 0.6  # the share of runs that start from two circuits
SPLICE_TRIES = 30
TIE = 1e-14


class Chain(NamedTuple):
    """One call of an annealer: `runs` times, it cools from `hot` to `cold` in `steps`."""

    seed: int
    runs: int
    steps: int
    hot: float
    cold: float
    pairs: int  # the most that it may spend
    outputs: int
    objective: int
    reward: float  # see merit.cost
    level: int  # −1: every check must pass. Else the level of success at which a decoder is to do best


class Circuits(NamedTuple):
    """An array of circuits, each with a number: its cost in a population, or its merit among records."""

    numbers: np.ndarray
    lengths: np.ndarray
    gates: np.ndarray
    orders: np.ndarray


def no_circuits(count: int, number: float, max_gates: int, pairs: int) -> Circuits:
    gates, orders = np.empty((count, max_gates, FIELDS), np.int64), np.empty((count, pairs), np.int64)
    return Circuits(np.full(count, number), np.zeros(count, np.int64), gates, orders)


@inner()
def _store(
    circuits: Circuits, place: int, number: float, gates: np.ndarray, length: int, order: np.ndarray
) -> None:
    circuits.numbers[place], circuits.lengths[place] = number, length
    copy_circuit(gates, order, length, circuits.gates[place], circuits.orders[place])


@inner()
def _record(
    records: Circuits, place: int, value: float, gates: np.ndarray, length: int, order: np.ndarray
) -> None:
    known = records.numbers[place]
    if value > known + TIE or (value > known - TIE and length < records.lengths[place]):
        _store(records, place, value, gates, length, order)


@inner()
def _admit(
    population: Circuits, size: int, cost: float, gates: np.ndarray, length: int, order: np.ndarray
) -> None:
    worst = 0
    for member in range(size):
        if abs(population.numbers[member] - cost) < 1e-9:
            worst = member
            break
        if population.numbers[member] > population.numbers[worst]:
            worst = member
    if cost < population.numbers[worst] + 1e-9:
        _store(population, worst, cost, gates, length, order)


@inner()
def _splice(population: Circuits, parent: int, width: int, gates: np.ndarray) -> int:
    """The head of one circuit and the tail of another, one of which is the parent."""
    head, tail = parent, pick(len(population.lengths))
    if pick(2):
        head, tail = tail, head
    cut, resumed = pick(population.lengths[head] + 1), pick(population.lengths[tail] + 1)
    length = min(cut + population.lengths[tail] - resumed, len(gates))
    for g in range(length):
        row = population.gates[head, g] if g < cut else population.gates[tail, g - cut + resumed]
        for field in range(FIELDS):
            gates[g, field] = row[field]
    for _ in range(pick(3)):
        exchange_slots(gates, cut, pick(width), pick(width))
    return length


@inner()
def _mutate(
    gates: np.ndarray, length: int, order: np.ndarray, width: int, outputs: int, kinds: np.ndarray
) -> tuple[int, int]:
    """One `move`, or two."""
    first = length
    for _ in range(2 if np.random.random() < SECOND_MOVE else 1):
        length, changed = move(gates, length, order, width, outputs, kinds)
        first = min(first, changed)
    return length, first


@compiled()
def anneal_circuits(
    chain: Chain,
    model: PairModel,
    width: int,
    kinds: np.ndarray,
    population: Circuits,
    size: int,
    parents: int,
    records: Circuits,
) -> int:
    """Improve the first `size` of the population. Returns the number of circuits scored.

    A run starts from one of its first `parents` members, or from nothing if that is 0; the rest only lend
    their parts. `records` keep the best circuit for each number of pairs, and bin or level of success.
    """
    np.random.seed(chain.seed)
    limit, links, outputs = population.gates.shape[1], population.orders.shape[1], chain.outputs
    gates, order = np.empty((limit, FIELDS), np.int64), np.empty(links, np.int64)
    trial, trial_order = np.empty((limit, FIELDS), np.int64), np.empty(links, np.int64)
    best, best_order = np.empty((limit, FIELDS), np.int64), np.empty(links, np.int64)
    arrivals, survival = np.empty((limit + outputs, 2), np.int64), np.empty(limit)
    places = np.empty((3, MAX_SLOTS), np.int64)
    # Two rows for each gate, so that a trial overwrites no state of the present circuit.
    states = np.empty((2 * limit + 2, 1 << 2 * width if chain.level < 0 else 1))
    rows, trial_rows = np.empty(limit + 1, np.int64), np.empty(limit + 1, np.int64)
    for g in range(limit + 1):
        rows[g] = 2 * g
    states[0, 0] = 1.0
    result = np.empty(1 << 2 * width if chain.level < 0 else 1 << chain.pairs + outputs)
    fidelities, cooling = np.empty(merit.SUCCESS_LEVELS), (chain.cold / chain.hot) ** (1 / chain.steps)
    scored, bins = 0, len(records.numbers) // (chain.pairs + 1)
    for _ in range(chain.runs):
        parent = pick(parents)
        length = population.lengths[parent] if parents else 0
        copy_circuit(population.gates[parent], population.orders[parent], length, gates, order)
        spent, is_spliced = 0, parents > 0 and np.random.random() < SPLICED
        for _ in range(SPLICE_TRIES if is_spliced else 0):
            trial_length = _splice(population, parent, width, trial)
            used, _ = schedule(
                trial, trial_length, order, chain.pairs, outputs, model, arrivals, survival, places
            )
            if used > spent:
                length, spent = trial_length, used
                copy_circuit(trial, order, length, gates, order)
            if spent >= chain.pairs - 1:
                break
        present, least, best_length, temperature = np.inf, np.inf, 0, chain.hot
        for step in range(chain.steps):
            temperature *= cooling
            copy_circuit(gates, order, length, trial, trial_order)
            trial_length, changed = length, length
            if step:  # the first step scores the start itself
                trial_length, changed = _mutate(trial, length, trial_order, width, outputs, kinds)
            start = changed if present < np.inf else 0  # the states before this gate are known
            used, cnots = schedule(
                trial, trial_length, trial_order, chain.pairs, outputs, model, arrivals, survival, places
            )
            if not used:
                continue
            if chain.level < 0:
                for g in range(trial_length + 1):
                    trial_rows[g] = rows[g] ^ (g > start)
                all_checks_pass(
                    trial, trial_length, outputs, model, arrivals, survival, states, trial_rows, start, result
                )
                if not result[0] > merit.LEAST_SUCCESS:
                    continue
                value = merit.merit(result, outputs, chain.objective)
                place = used * bins + merit.success_bin(result[0])
                _record(records, place, value, trial, trial_length, trial_order)
                cost = merit.cost(value, result[0], chain.objective, chain.reward)
                cost += chain.reward * UNSPENT_PAIR_COST * (chain.pairs - used)
            else:
                count = syndrome_correlations(trial, trial_length, outputs, model, arrivals, survival, result)
                merit.decoded_fidelities(result, count, outputs, fidelities)
                for level in range(bins):
                    _record(records, used * bins + level, fidelities[level], trial, trial_length, trial_order)
                cost = math.log(max(1 - fidelities[chain.level], merit.LEAST_ERROR))
            scored += 1
            cost += GATE_COST * cnots
            if cost <= present or cost < present - temperature * math.log(1 - np.random.random()):
                length, present = trial_length, cost
                copy_circuit(trial, trial_order, length, gates, order)
                for g in range(length + 1 if chain.level < 0 else 0):
                    rows[g] = trial_rows[g]
                if present < least:
                    best_length, least = length, present
                    copy_circuit(gates, order, length, best, best_order)
        if least < np.inf:
            _admit(population, size, least, best, best_length, best_order)
    return scored
