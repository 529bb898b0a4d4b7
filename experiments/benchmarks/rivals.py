"""What a researcher would write in an hour for each family of problems. Nothing here imports penny_locc.

States are dense matrices. `error` is the chance that a CNOT depolarises, and that an outcome is misread.
"""

import itertools
import math
from functools import cache, reduce

import networkx as nx
import numpy as np

ONE, X, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
Y, H, S = 1j * X @ Z, (X + Z) / 2**0.5, np.diag([1, 1j])
BELL = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]) / 2**0.5
KEPT = 12  # of the best states for each number of links, beside those that no likelier one beats


def kron(*factors):
    return reduce(np.kron, factors)


def turned(state, unitary):
    return unitary @ state @ unitary.conj().T


def on(gates, count):
    return kron(*(gates.get(qubit, ONE) for qubit in range(count)))


def ghz(count):
    return np.eye(2**count)[[0, -1]].sum(axis=0) / 2**0.5


def bell_diagonal(weights):
    return BELL.T @ np.diag(weights) @ BELL


def damped_pair(gamma):
    kraus = np.diag([1, (1 - gamma) ** 0.5]), np.array([[0, gamma**0.5], [0, 0]])
    return sum(turned(np.outer(BELL[0], BELL[0]), kron(ONE, operator)) for operator in kraus)


def depolarised(state, qubits, chance):
    count, mixed = len(state).bit_length() - 1, state
    for qubit in qubits:
        mixed = sum(turned(mixed, on({qubit: pauli}, count)) for pauli in (ONE, X, Y, Z)) / 4
    return (1 - chance) * state + chance * mixed


def cnot(state, control, target, error):
    count = len(state).bit_length() - 1
    gate = on({control: (ONE + Z) / 2}, count) + on({control: (ONE - Z) / 2, target: X}, count)
    return depolarised(turned(state, gate), (control, target), error)


def checked(first, second, error, accepted):
    """A CNOT from each qubit of the first onto the second, which is then read."""
    count, state = len(first).bit_length() - 1, np.kron(first, second)
    for qubit in range(count):
        state = cnot(state, qubit, count + qubit, error)
    misread = kron(*[np.array([[1 - error, error], [error, 1 - error]])] * count)
    return np.einsum("ambm,m->ab", state.reshape([2**count] * 4), misread @ accepted)


@cache
def pair_checks(error):
    """As bilinear maps: each pair in any order of its axes, and either outcome or both accepted."""
    units, maps = np.eye(16).reshape(16, 4, 4), []
    orders = [kron(turn, turn.conj()) for turn in (ONE, H, S, H @ S, S @ H, H @ S @ H)]
    turns = [np.kron(order, order.conj()) for order in orders]
    for accepted in ([1, 0, 0, 1], [1, 0, 0, 0], [0, 0, 0, 1]):
        plain = np.array([[checked(a, b, error, accepted).ravel() for b in units] for a in units])
        maps += [
            np.einsum("ijk,ia,jb->abk", plain, u, v, optimize=True)
            for u, v in itertools.product(turns, repeat=2)
        ]
    return np.array(maps)


def best_few(states, chances, fidelities):
    order = np.lexsort((-chances, -fidelities.round(12)))
    order = order[np.sort(np.unique((fidelities + np.pi * chances)[order].round(10), return_index=True)[1])]
    is_front = chances[order] > np.concatenate([[0], np.maximum.accumulate(chances[order])[:-1]])
    front = order[is_front]
    kept = np.union1d(order[:KEPT], front[:: max(1, len(front) // KEPT)])
    return list(zip(states[kept], chances[kept], strict=True))


def pair_trees(link, copies, error):
    """(state, success probability) for trees of two-to-one checks on up to so many copies."""
    return list(itertools.chain(*trees_by_size(link, copies, error).values()))


def trees_by_size(link, copies, error):
    tables = {1: [(turned(link, kron(ONE, flip)) + 0j, 1.0) for flip in (ONE, X)]}
    for count in range(2, copies + 1):
        states, chances = [], []
        for cut in range(1, count):
            (first, p), (second, q) = (
                map(np.array, zip(*tables[k], strict=True)) for k in (cut, count - cut)
            )
            made = np.einsum(
                "wabk,ia,jb->ijwk",
                pair_checks(error),
                first.reshape(-1, 16),
                second.reshape(-1, 16),
                optimize=True,
            )
            passed = np.maximum(made[..., ::5].sum(axis=-1).real, 1e-300)
            states.append((made / passed[..., None]).reshape(-1, 4, 4))
            chances.append((passed * np.outer(p, q)[..., None]).ravel())
        states, chances = np.concatenate(states), np.concatenate(chances)
        states, chances = states[chances > 1e-4], chances[chances > 1e-4]
        tables[count] = best_few(states, chances, bell_fidelity(states))
    return tables


def bell_fidelity(states):
    return np.einsum("ka,...ab,kb->...k", BELL, states, BELL).real.max(axis=-1)


def distilled(link, copies, error, min_success):
    return max(
        bell_fidelity(state) for state, chance in pair_trees(link, copies, error) if chance >= min_success
    )


def swapped(first, second, error):
    state = turned(cnot(np.kron(first, second), 1, 2, error), on({1: H}, 4)).reshape([2] * 8)
    pair = np.zeros((4, 4), complex)
    for phase, flip, wrong_phase, wrong_flip in itertools.product((0, 1), repeat=4):
        chance = math.prod(error if wrong else 1 - error for wrong in (wrong_phase, wrong_flip))
        correction = (Z if phase ^ wrong_phase else ONE) @ (X if flip ^ wrong_flip else ONE)
        pair += chance * turned(
            state[:, phase, flip, :, :, phase, flip, :].reshape(4, 4), kron(ONE, correction)
        )
    return pair


def repeater(link, hops, copies, error, min_success):
    """The same tree on each hop, and then swapping."""
    return max(
        bell_fidelity(reduce(lambda a, b: swapped(a, b, error), [state] * hops))
        for state, chance in pair_trees(link, copies, error)
        if chance**hops >= min_success
    )


def entropy(chance):
    return -sum(p * math.log2(p) for p in (chance, 1 - chance) if p > 0)


def key_rate(link, hops, copies, error):
    """BB84 in the best two bases, for each attempt: the same tree on each hop, and then swapping."""
    rates = []
    for count, table in trees_by_size(link, copies, error).items():
        for state, chance in table:
            pair = reduce(lambda a, b: swapped(a, b, error), [state] * hops)
            entropies = sorted(
                entropy((1 - np.trace(pair @ kron(axis, axis)).real) / 2) for axis in (X, Y, Z)
            )
            rates.append((1 - sum(entropies[:2])) * chance**hops / count)
    return max(0.0, *rates)


def pumped(link, copies, flips, readout, kept_share, min_success):
    """Memory for two: a held pair is checked with one new pair after another, in the best axes.

    After a CNOT each party's two qubits get ZZ with the chance `flips`. `readout` is the chance to misread 0,
    and 1. `kept_share` of a held qubit's Bloch vector lasts until the next pair is there.
    """
    orders = [kron(turn, turn.conj()) for turn in (ONE, H, S, H @ S, S @ H, H @ S @ H)]
    misread = np.array([[1 - readout[0], readout[0]], [readout[1], 1 - readout[1]]])
    agree, tables = (misread @ misread.T).ravel(), [[(link + 0j, 1.0)]]
    for _ in range(copies - 1):
        made = []
        for (held, chance), u, v, in_x in itertools.product(tables[-1], orders, orders, (False, True)):
            state = np.kron(
                turned(depolarised(depolarised(held, [0], 1 - kept_share), [1], 1 - kept_share), u),
                turned(link, v),
            )
            for qubit in (0, 1):
                state = cnot(state, *((qubit + 2, qubit) if in_x else (qubit, qubit + 2)), 0)
                state = (1 - flips) * state + flips * turned(state, on({qubit: Z, qubit + 2: Z}, 4))
            state = turned(state, kron(ONE, ONE, H, H)) if in_x else state
            state = np.einsum("ambm,m->ab", state.reshape([4] * 4), agree)
            made.append((state / state.trace().real, chance * state.trace().real))
        states, chances = map(np.array, zip(*made, strict=True))
        tables.append(best_few(states, chances, bell_fidelity(states)))
    return max(bell_fidelity(state) for state, chance in itertools.chain(*tables) if chance >= min_success)


def fused(first, second, error):
    """GHZ from two pairs: the second qubit of the first pair is beside the first of the second."""
    state = cnot(np.kron(first, second), 1, 2, error).reshape([2] * 8)
    branches = [state[:, :, bit, :, :, :, bit, :].reshape(8, 8) for bit in (0, 1)]
    flip = on({2: X}, 3)
    right, wrong = branches[0] + turned(branches[1], flip), turned(branches[0], flip) + branches[1]
    return (1 - error) * right + error * wrong


def ghz_on_a_triangle(link, copies, error, min_success):
    """A tree on each of two sides, and fusion; then perhaps a check of ZZ with a tree on the third."""
    trees = [
        (state, chance)
        for state, chance in pair_trees(link, copies, error)
        if bell_fidelity(state) < (BELL[0] @ state @ BELL[0]).real + 1e-12
    ]
    agree = np.array([(1 - error) ** 2 + error**2, 2 * error * (1 - error)])[[0, 1, 1, 0]]
    made = [(fused(state, state, error), chance**2) for state, chance in trees]
    for (state, chance), (pair, its_chance) in itertools.product(list(made), trees):
        both = cnot(cnot(np.kron(state, pair), 0, 3, error), 2, 4, error)
        kept = np.einsum("ambm,m->ab", both.reshape(8, 4, 8, 4), agree)
        made.append((kept / kept.trace().real, chance * its_chance * kept.trace().real))
    return max((state @ ghz(3) @ ghz(3)).real for state, chance in made if chance >= min_success)


def ghz_trees(strength, copies, error, min_success):
    """Three-party sources, each qubit depolarised: every tree of checks of XXX and of both ZZ."""
    source = reduce(lambda state, k: depolarised(state, [k], strength), range(3), np.outer(ghz(3), ghz(3)))
    tables, to_x = {1: [(source, 1.0)]}, kron(H, H, H)
    equal, even = np.eye(8)[[0, 7]].sum(axis=0), np.eye(8)[[0, 3, 5, 6]].sum(axis=0)
    for count in range(2, copies + 1):
        made = []
        for cut in range(1, count):
            for (a, p), (b, q) in itertools.product(tables[cut], tables[count - cut]):
                in_x = turned(checked(turned(a, to_x), turned(b, to_x), error, even), to_x)
                made += [
                    (state / state.trace().real, p * q * state.trace().real)
                    for state in (checked(a, b, error, equal), in_x)
                ]
        states, chances = map(np.array, zip(*made, strict=True))
        tables[count] = best_few(states, chances, (states @ ghz(3) @ ghz(3)).real)
    return max(
        (state @ ghz(3) @ ghz(3)).real
        for table in tables.values()
        for state, chance in table
        if chance >= min_success
    )


def majority_vote(flip, hops, copies):
    wrong = sum(
        math.comb(copies, k) * flip**k * (1 - flip) ** (copies - k)
        for k in range(copies // 2 + 1, copies + 1)
    )
    return (1 + (1 - 2 * wrong) ** hops) / 2


def teleported(ket, fidelities):
    """The first qubit stays, and each other goes through an isotropic pair."""
    state = np.outer(ket, ket.conj())
    for qubit, fidelity in enumerate(fidelities, 1):
        state = depolarised(state, [qubit], 4 * (1 - fidelity) / 3)
    return (ket.conj() @ state @ ket).real


def best_path(graph, ends, error):
    """Swap along the best path of isotropic links."""

    def loss(_a, _b, link):
        return -math.log((4 * link["fidelity"] - 1) / 3 * (1 - error) ** 3)

    fidelities = [
        graph.edges[edge]["fidelity"] for edge in itertools.pairwise(nx.shortest_path(graph, *ends, loss))
    ]
    pairs = [bell_diagonal([fidelity, *[(1 - fidelity) / 3] * 3]) for fidelity in fidelities]
    return bell_fidelity(reduce(lambda a, b: swapped(a, b, error), pairs))


def converted(weight, copies):
    """The best fidelity with Φ+ that never fails, from pure pairs (Vidal, Jonathan and Nielsen)."""
    largest = max(weight**copies, 0.5)
    return 0.5 + (largest * (1 - largest)) ** 0.5


def helstrom(first, second, prior, copies):
    return (1 + (1 - 4 * prior * (1 - prior) * abs(np.vdot(first, second)) ** (2 * copies)) ** 0.5) / 2
