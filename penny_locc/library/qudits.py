"""Named protocols for pairs of qudits, each held in the lowest d levels of a few qubits.

Every gate here leaves the spare levels alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import networkx as nx
import numpy as np
import pennylane as qml
from scipy.linalg import polar

from penny_locc.network import SIGNAL_SPEED, Link, Network, Target
from penny_locc.network.levels import qubits_for, used_levels
from penny_locc.network.ordering import PartyOrder
from penny_locc.noise import NoiseModel
from penny_locc.protocol.operations import accept

MAX_DIMENSION = 8  # the XOR is then one unitary on six qubits
MIN_WEIGHT = 1e-6  # of Φ+ in a link, so that a useless link has a finite cost
HOP_COST = 1e-9  # prefers the shorter of two perfect routes

Qudit = Sequence[str]  # its wires, the most significant first
Pair = tuple[Qudit, Qudit]


def named(network: Network, target: Target) -> dict[str, Callable[[], list[str]]]:
    """The protocols that fit, as quantum functions: none unless links of the target's qudits join it."""
    dimension = target.dimensions[0]
    if target.dimensions != (dimension, dimension) or not 2 < dimension <= MAX_DIMENSION or target.copies > 1:
        return {}
    graph = _link_graph(network, dimension, PartyOrder(network, target.parties))
    if not nx.has_path(graph, *target.parties):
        return {}

    def pairs(a: str, b: str) -> list[Link]:
        return graph.edges[a, b]["links"]

    def taken(links: Sequence[Link], a: str, b: str) -> list[Pair]:
        return [_aligned(link, a, b) for link in links]

    def towards_target(make_pair: Callable[[], Pair]) -> Callable[[], list[str]]:
        return partial(_rotated, target, make_pair)

    protocols = {}
    if graph.has_edge(*target.parties):
        direct = pairs(*target.parties)
        if len(direct) > 1:
            protocols["generalised_xor"] = towards_target(
                lambda: generalised_xor(taken(direct, *target.parties), dimension)
            )
        protocols["do_nothing"] = towards_target(lambda: _aligned(direct[0], *target.parties))
    hops = list(pairwise(nx.shortest_path(graph, *target.parties, weight="cost")))
    protocols["swap"] = towards_target(
        lambda: swap([_aligned(pairs(*hop)[0], *hop) for hop in hops], dimension)
    )
    if len(hops) > 1 and any(len(pairs(*hop)) > 1 for hop in hops):
        protocols["distill_then_swap"] = towards_target(
            lambda: swap([generalised_xor(taken(pairs(*hop), *hop), dimension) for hop in hops], dimension)
        )
    return protocols


def generalised_xor(pairs: Sequence[Pair], dimension: int) -> Pair:
    """Alber et al. (2001): compare two pairs by an XOR at each end, two by two until one pair is left.

    A Fourier transform between two rounds turns the phase errors into shifts, which the next one detects.
    """
    queue = [(pair, False) for pair in pairs]
    while len(queue) > 1:
        survivors = []
        for first, second in zip(queue[::2], queue[1::2], strict=False):
            for pair, was_compared in (first, second):
                if was_compared:
                    _gate(_fourier(dimension), dimension, pair[0])
                    _gate(_fourier(dimension).conj(), dimension, pair[1])
            kept, spent = first[0], second[0]
            for control, target in zip(kept, spent, strict=True):
                _gate(_xor(dimension), dimension, control, target)
            for a, b in zip(*spent, strict=True):
                accept(qml.measure(a) == qml.measure(b))
            survivors.append((kept, True))
        queue = survivors + queue[2 * len(survivors) :]
    return queue[0][0]


def swap(pairs: Sequence[Pair], dimension: int) -> Pair:
    """Join the pairs of a route: each relay measures in the Bell basis, and the last party corrects."""
    shift = np.roll(np.eye(dimension), 1, axis=0)
    clock = np.diag(np.exp(-2j * np.pi * np.arange(dimension) / dimension))
    end = pairs[-1][1]
    for (_, left), (right, _) in pairwise(pairs):
        _gate(_xor(dimension), dimension, left, right)
        _gate(_fourier(dimension), dimension, left)
        # The corrections commute up to a phase, so each bit of an outcome has its own.
        for measured, correction in ((right, shift), (left, clock)):
            for significance, wire in enumerate(reversed(measured)):
                power = np.linalg.matrix_power(correction, 2**significance)
                qml.cond(qml.measure(wire), _gate)(power, dimension, end)
    return pairs[0][0], end


def _xor(dimension: int) -> np.ndarray:
    """|i, j⟩ → |i, i − j mod d⟩."""
    i, j = np.divmod(np.arange(dimension**2), dimension)
    return np.eye(dimension**2)[i * dimension + (i - j) % dimension]


def _fourier(dimension: int) -> np.ndarray:
    levels = np.arange(dimension)
    return np.exp(2j * np.pi * np.outer(levels, levels) / dimension) / math.sqrt(dimension)


def _gate(unitary: np.ndarray, dimension: int, *qudits: Qudit) -> None:
    used = used_levels([dimension] * len(qudits))
    padded = np.eye(2 ** (qubits_for(dimension) * len(qudits)), dtype=complex)
    padded[np.ix_(used, used)] = unitary
    qml.QubitUnitary(padded, [wire for qudit in qudits for wire in qudit])


def _nearest_frame(link: Link) -> tuple[np.ndarray, float]:
    """The unitary on its second qudit that brings a link nearest to Σ|kk⟩, and the fidelity then."""
    dimension, state = link.dimensions[0], link.qudit_matrix
    frames = np.eye(dimension), polar(np.linalg.eigh(state)[1][:, -1].reshape(dimension, dimension))[0]
    fidelities = [np.vdot(frame, state @ frame.ravel()).real / dimension for frame in frames]
    best = int(fidelities[1] > fidelities[0] + 1e-12)
    return frames[best].conj(), float(fidelities[best])


def _aligned(link: Link, a: str, b: str) -> Pair:
    turn = _nearest_frame(link)[0]
    if not np.array_equal(turn, np.eye(len(turn))):
        _gate(turn, len(turn), link.wires_of(link.parties[1]))
    return link.wires_of(a), link.wires_of(b)


def _rotated(target: Target, make_pair: Callable[[], Pair]) -> list[str]:
    """Run a protocol that aims at Σ|kk⟩, then rotate that to the nearest it can come to the target."""
    a, b = make_pair()
    rotation = polar(target.qudit_tensor)[0]
    if not np.allclose(rotation, rotation[0, 0] * np.eye(len(rotation)), rtol=0, atol=1e-12):
        _gate(rotation, len(rotation), a)
    return [*a, *b]


def _link_graph(network: Network, dimension: int, order: PartyOrder) -> nx.Graph:
    """An edge for each two parties with such `links`, the best first, and the `cost` of the best."""
    groups: dict[tuple[str, ...], list[tuple[float, int]]] = {}
    for index, link in enumerate(network.links):
        if link.dimensions == (dimension, dimension) and not link.is_input:
            groups.setdefault(tuple(order.sorted(link.parties)), []).append((_cost(network, link), index))
    graph = nx.empty_graph(order.names)
    for ends, costs in sorted(groups.items(), key=lambda group: order.ranks(group[0])):
        graph.add_edge(*ends, cost=min(costs)[0], links=[network.links[index] for _, index in sorted(costs)])
    return graph


def _cost(network: Network, link: Link) -> float:
    """−log of the weight of Φ+, which adds up under swapping, and an estimate of the hardware's errors."""
    mixed = 1 / math.prod(link.dimensions)
    cost = HOP_COST - math.log(min(1.0, max((_nearest_frame(link)[1] - mixed) / (1 - mixed), MIN_WEIGHT)))
    for party, node in NoiseModel(network, link.parties).nodes.items():
        qubits, waiting = len(link.wires_of(party)), link.length / SIGNAL_SPEED + link.time
        decayed = (node.decay.transverse + node.decay.longitudinal) * waiting
        # A generic unitary on two such qudits takes about 4ⁿ/2 CNOTs, shared between a relay's two links.
        cost += (
            qubits * ((1 - node.readout_contrast) / 2 + decayed) + (1 - node.gate_survival) * 16**qubits / 4
        )
    return cost
