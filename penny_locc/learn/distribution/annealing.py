"""Choose each qubit's home and each gate's host by simulated annealing.

Partitioning libraries minimise a count of cut hyperedges. Here a cut costs what a pair loses between the two
parties, and gates and qubits lose by where they are, which none of those can express.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from penny_locc.learn.clifford.compiling import inner, lean
from penny_locc.learn.distribution.prices import FORBIDDEN, Prices
from penny_locc.learn.distribution.runs import RunGraph
from penny_locc.learn.gates import limits

QUBIT_MOVES, RUN_MOVES = 0.2, 0.5  # their shares; the other moves take one gate
FIRST_HEATS = (0.15, 0.35, 0.7)  # of the dearest pair: a cool run keeps what is good in its start
LAST_HEAT = 0.08  # of the cheapest pair
MAX_COOLING = 1e-4


class _Graph(NamedTuple):
    """Rows of numbers are padded with −1."""

    gate_runs: np.ndarray
    run_gates: np.ndarray
    qubit_runs: np.ndarray
    run_qubit: np.ndarray
    run_pairs: np.ndarray
    pair_price: np.ndarray
    gate_price: np.ndarray
    qubit_price: np.ndarray
    capacity: np.ndarray
    is_open: np.ndarray  # whether a party may host a gate that has none of its qubits


class _Layout(NamedTuple):
    homes: np.ndarray
    hosts: np.ndarray
    counts: np.ndarray  # of each run's gates at each party
    loads: np.ndarray


def annealed(
    graph: RunGraph,
    prices: Prices,
    capacity: np.ndarray,
    is_open: np.ndarray,
    pinned: Mapping[int, int],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The best (homes, hosts) of a few runs."""
    qubit_price = prices.qubits.copy()
    for qubit, home in pinned.items():
        qubit_price[qubit, np.arange(len(capacity)) != home] = np.inf
    qubit_runs: list[list[int]] = [[] for _ in qubit_price]
    for number, run in enumerate(graph.runs):
        qubit_runs[run.qubit].append(number)
    arrays = _Graph(
        _padded(graph.runs_of),
        _padded([run.gates for run in graph.runs]),
        _padded(qubit_runs),
        np.array([run.qubit for run in graph.runs], np.int64),
        np.array([run.pairs for run in graph.runs], float),
        *(prices.pairs, prices.gates, qubit_price, capacity, is_open),
    )
    moves = limits.MOVES_PER_VERTEX * (len(graph.joint) + len(qubit_price))
    results = []
    for first_heat, by_use, hosting in itertools.product(FIRST_HEATS, (True, False), (np.min, np.max)):
        heats = _heats(prices, first_heat, min(max(moves, limits.MIN_MOVES), limits.MAX_MOVES))
        layout = _first_layout(arrays, pinned, by_use, hosting, rng)
        best = layout.homes.copy(), layout.hosts.copy()
        _anneal(arrays, layout, heats, rng.random((len(heats), 5)), layout.hosts.copy(), *best)
        results.append(best)
    return min(results, key=lambda best: prices.total(graph, *best))


def _padded(rows: list[list[int]]) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows), default=0) + 1), -1, np.int64)
    for row, numbers in zip(table, rows, strict=True):
        row[: len(numbers)] = numbers
    return table


def _heats(prices: Prices, first_heat: float, moves: int) -> np.ndarray:
    pairs = prices.pairs[(prices.pairs > 0) & (prices.pairs < FORBIDDEN)]
    pairs = pairs if len(pairs) else np.ones(1)
    first = first_heat * pairs.max()
    return np.geomspace(first, max(LAST_HEAT * pairs.min(), MAX_COOLING * first), moves)


def _first_layout(
    graph: _Graph,
    pinned: Mapping[int, int],
    by_use: bool,
    hosting: Callable[[np.ndarray], int],
    rng: np.random.Generator,
) -> _Layout:
    """The qubits fill the parties by their numbers, or in the order of their first use.

    `hosting` picks, from their ranks in that order, the qubit at whose home a gate runs.
    """
    homes = np.array([pinned.get(qubit, -1) for qubit in range(len(graph.qubit_price))], np.int64)
    room = graph.capacity - np.bincount(homes[homes >= 0], minlength=len(graph.capacity))
    order = np.array([*dict.fromkeys([*(graph.run_qubit.tolist() if by_use else ()), *range(len(homes))])])
    parties, free, ranks = rng.permutation(len(room)), order[homes[order] < 0], np.argsort(order)
    homes[free] = np.repeat(parties, room[parties])[: len(free)]
    chosen = [order[hosting(ranks[graph.run_qubit[runs[runs >= 0]]])] for runs in graph.gate_runs]
    hosts = homes[np.array(chosen, np.int64)]
    counts = np.zeros((len(graph.run_qubit), len(room)), np.int64)
    for runs, host in zip(graph.gate_runs, hosts, strict=True):
        counts[runs[runs >= 0], host] += 1
    return _Layout(homes, hosts, counts, np.bincount(homes, minlength=len(room)).astype(np.int64))


@inner()
def _move_gate(graph: _Graph, layout: _Layout, gate: int, host: int) -> float:
    """Like every move, it gives the change in price."""
    old = layout.hosts[gate]
    if old == host:
        return 0.0
    change = graph.gate_price[gate, host] - graph.gate_price[gate, old]
    for run in graph.gate_runs[gate]:
        if run < 0:
            break
        home = layout.homes[graph.run_qubit[run]]
        layout.counts[run, old] -= 1
        layout.counts[run, host] += 1
        if layout.counts[run, old] == 0:
            change -= graph.run_pairs[run] * graph.pair_price[home, old]
        if layout.counts[run, host] == 1:
            change += graph.run_pairs[run] * graph.pair_price[home, host]
    layout.hosts[gate] = host
    return change


@inner()
def _move_qubit(graph: _Graph, layout: _Layout, qubit: int, home: int) -> float:
    old = layout.homes[qubit]
    change = graph.qubit_price[qubit, home] - graph.qubit_price[qubit, old]
    for run in graph.qubit_runs[qubit]:
        if run < 0:
            break
        for party in range(len(layout.loads)):
            if layout.counts[run, party]:
                change += graph.run_pairs[run] * (
                    graph.pair_price[home, party] - graph.pair_price[old, party]
                )
    layout.homes[qubit] = home
    layout.loads[old] -= 1
    layout.loads[home] += 1
    return change


@inner()
def _may_host(graph: _Graph, layout: _Layout, gate: int, party: int) -> bool:
    for run in graph.gate_runs[gate]:
        if run >= 0 and layout.homes[graph.run_qubit[run]] == party:
            return True
    return graph.is_open[party]


@inner()
def _rehost(graph: _Graph, layout: _Layout, gate: int, first: int) -> float:
    """To the cheapest of `first`, its qubits' homes and its present host; the earlier of equals."""
    present = layout.hosts[gate]
    change = _move_gate(graph, layout, gate, first)
    best, least = first, change
    for run in graph.gate_runs[gate]:
        party = present if run < 0 else layout.homes[graph.run_qubit[run]]
        change += _move_gate(graph, layout, gate, party)
        if change < least - 1e-12 and _may_host(graph, layout, gate, party):
            best, least = party, change
        if run < 0:
            break
    return change + _move_gate(graph, layout, gate, best)


@inner()
def _follow(graph: _Graph, layout: _Layout, qubit: int, old: int) -> float:
    """The qubit has left `old`. The gates that were there go along, and then each takes its best host."""
    change, home = 0.0, layout.homes[qubit]
    for run in graph.qubit_runs[qubit]:
        if run < 0:
            break
        for sweep in range(2):
            for gate in graph.run_gates[run]:
                if gate < 0:
                    break
                if sweep:
                    change += _rehost(graph, layout, gate, home)
                elif layout.hosts[gate] == old:
                    change += _move_gate(graph, layout, gate, home)
    return change


@inner()
def _move_run(graph: _Graph, layout: _Layout, run: int, old: int, host: int) -> float:
    """Its gates at `old`; or if that is −1, all of them."""
    change = 0.0
    for gate in graph.run_gates[run]:
        if gate < 0:
            break
        if (old < 0 or layout.hosts[gate] == old) and _may_host(graph, layout, gate, host):
            change += _move_gate(graph, layout, gate, host)
    return change


@inner()
def _try_qubits(graph: _Graph, layout: _Layout, draws: np.ndarray, allowed: float) -> float:
    """Move one qubit, or exchange two. Their homes are put back if it costs more than is `allowed`."""
    qubit, other = int(draws[1] * len(layout.homes)), int(draws[2] * len(layout.homes))
    old, home = layout.homes[qubit], int(draws[3] * len(layout.loads))
    if layout.loads[home] < graph.capacity[home] and draws[0] < QUBIT_MOVES / 2:
        other = qubit
    else:
        home = layout.homes[other]
    if home == old or graph.qubit_price[qubit, home] == np.inf or graph.qubit_price[other, old] == np.inf:
        return 0.0
    change = _move_qubit(graph, layout, qubit, home)
    if other != qubit:
        change += _move_qubit(graph, layout, other, old) + _follow(graph, layout, other, home)
    change += _follow(graph, layout, qubit, old)
    if change > allowed:
        _move_qubit(graph, layout, other, home)
        _move_qubit(graph, layout, qubit, old)
    return change


@inner()
def _try_gates(graph: _Graph, layout: _Layout, draws: np.ndarray) -> float:
    gate, host = int(draws[1] * len(layout.hosts)), int(draws[3] * len(layout.loads))
    if draws[0] > QUBIT_MOVES + RUN_MOVES:
        return _move_gate(graph, layout, gate, host) if _may_host(graph, layout, gate, host) else 0.0
    qubits = 0
    while graph.gate_runs[gate, qubits] >= 0:
        qubits += 1
    old = layout.hosts[gate] if draws[0] < QUBIT_MOVES + RUN_MOVES / 2 else -1
    return _move_run(graph, layout, graph.gate_runs[gate, int(draws[2] * qubits)], old, host)


@lean()
def _anneal(
    graph: _Graph,
    layout: _Layout,
    heats: np.ndarray,
    draws: np.ndarray,
    kept_hosts: np.ndarray,
    best_homes: np.ndarray,
    best_hosts: np.ndarray,
) -> None:
    above_best = 0.0
    for move in range(len(heats)):
        allowed = -heats[move] * np.log(1 - draws[move, 4])
        if draws[move, 0] < QUBIT_MOVES or len(kept_hosts) == 0:
            change = _try_qubits(graph, layout, draws[move], allowed)
        else:
            change = _try_gates(graph, layout, draws[move])
        for gate in range(len(kept_hosts)):
            if change <= allowed:
                kept_hosts[gate] = layout.hosts[gate]
            elif layout.hosts[gate] != kept_hosts[gate]:
                _move_gate(graph, layout, gate, kept_hosts[gate])
        above_best += change if change <= allowed else 0.0
        if above_best < 0:
            above_best = 0.0
            for qubit in range(len(best_homes)):
                best_homes[qubit] = layout.homes[qubit]
            for gate in range(len(best_hosts)):
                best_hosts[gate] = layout.hosts[gate]
