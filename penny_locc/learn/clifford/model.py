"""Two parties' pairs and hardware, as the arrays that the compiled searches read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from penny_locc.compiler.routing import CNOTS_PER_HOP, place_graph, position_of
from penny_locc.library.routes import wire_at
from penny_locc.network import Link, Network
from penny_locc.noise import NoiseModel
from penny_locc.noise.node import MOVE_GATES, NodeNoise, node_noise
from penny_locc.pauli.numbering import X, Y, Z
from penny_locc.plan.alignment import best_alignment

MAX_PLACES = 24


class PairModel(NamedTuple):
    """Exact for Bell-diagonal pairs, gate and readout errors and dephasing; close for T1 and routed gates."""

    correlations: np.ndarray  # of each pair
    times: np.ndarray  # that each pair takes to arrive
    gate_survival: np.ndarray  # for each party
    bias: np.ndarray  # see _bias_of. Empty if gate errors have none
    contrast: float  # 1 − 2ε, for the probability ε that a check is misread
    transverse: float  # decay rates of a pair, across and along the axis that is held on Z
    longitudinal: float
    delay: float  # for the last bits to reach the judge
    cnots: np.ndarray  # for each party, between each two positions; 0 if they are not connected. May be empty
    positions: np.ndarray  # for each party and pair; −1 where a pair takes the lowest free place
    moves: np.ndarray  # for each party, the CNOTs that take a pair out of place 0, where the next one arrives

    @property
    def is_coupled(self) -> bool:
        return self.cnots.size > 0

    @property
    def decays(self) -> bool:
        return self.transverse > 0 and bool(self.times.any() or self.delay)

    @property
    def arrives_in_order(self) -> bool:
        """Whether it matters which of a gate's two pairs comes first."""
        return self.is_coupled or bool(self.times.any())

    @property
    def is_perfect(self) -> bool:
        return bool(self.gate_survival.min() == 1 == self.contrast and not self.decays)

    @property
    def has_equal_pairs(self) -> bool:
        fixed_positions = self.is_coupled and (self.positions >= 0).any()
        return not (fixed_positions or np.ptp(self.correlations, axis=0).max() > 1e-13 or np.ptp(self.times))

    def first(self, count: int) -> PairModel:
        positions = np.ascontiguousarray(self.positions[:, :count])
        return self._replace(
            correlations=self.correlations[:count], times=self.times[:count], positions=positions
        )


def model_of_states(network: Network, ends: Sequence[str], correlations: np.ndarray, judge: str) -> PairModel:
    """For pairs that are there already, wherever they are held."""
    noise = NoiseModel(network, ends)
    rates = noise.pair_decay(ends)
    return PairModel(
        np.ascontiguousarray(correlations, float),
        np.zeros(len(correlations)),
        np.array([noise[end].gate_survival for end in ends]),
        _bias_of([noise[end] for end in ends]),
        float(np.prod([noise.record_contrast(end, judge) for end in ends])),
        float(rates[1]),
        float(rates[2]),
        noise.delay(ends[0], ends[1]) if rates.any() else 0.0,
        np.zeros((2, 0, 0), np.int64),
        np.full((2, len(correlations)), -1),
        np.zeros(2, np.int64),
    )


def _bias_of(nodes: Sequence[NodeNoise]) -> np.ndarray:
    """What a gate leaves of a stabiliser, over its mean survival; by the Paulis on control and target.

    Each is 0 for none, 1 for the axis that the gate acts on, and 2 for the others. Those two are averaged,
    as which is which follows from the gates before.
    """
    if not any(node.has_biased_gates for node in nodes):
        return np.zeros((0, 0))
    control, target = ([[0], [axis], [other for other in (X, Y, Z) if other != axis]] for axis in (Z, X))
    bias = np.ones((3, 3))
    for factors in (node.gate_factors for node in nodes):
        mean = factors.ravel()[1:].mean()
        bias *= [[factors[np.ix_(a, b)].mean() / mean if mean > 0 else 1.0 for b in target] for a in control]
    bias[0, 0] = 1.0
    return bias


def model_of_links(network: Network, ends: Sequence[str], links: Sequence[Link], judge: str) -> PairModel:
    model = model_of_states(
        network, ends, np.array([best_alignment(link).correlations for link in links]), judge
    )
    noise, parties = NoiseModel(network, ends), [network.party(end) for end in ends]
    if model.transverse:
        busy = max(noise[end].check_time for end in ends)
        model = model._replace(times=np.array([link.time / link.parallel + busy for link in links]))
    moves = np.array([MOVE_GATES * noise[end].moves_every_qubit for end in ends])
    if not noise.is_coupled and not moves.any():
        return model
    size = max(MAX_PLACES, *(party.memory or len(network.wires(party.name)) for party in parties))
    cnots, positions = np.ones((2, size, size), np.int64), model.positions.copy()
    for side, party in enumerate(parties):
        if noise[party.name].coupling is not None:
            cnots[side] = _cnots_between_places(network, party.name, size)
            if party.memory is None:
                positions[side] = [position_of(wire_at(link, party.name)) for link in links]
    return model._replace(cnots=cnots, positions=positions, moves=moves)


def _cnots_between_places(network: Network, party: str, size: int) -> np.ndarray:
    """With a lone communication place as place 0, and the others by their distance from it."""
    hops = dict(nx.all_pairs_shortest_path_length(place_graph(network, party)))
    node, order = node_noise(network.party(party)), list(range(size))
    if node.moves_every_qubit and node.communication:
        from_there = hops[node.communication[0]]
        order.sort(key=lambda place: from_there.get(place, size))
    cnots = np.zeros((size, size), np.int64)
    for place, distances in hops.items():
        for other, distance in distances.items():
            cnots[place, other] = 1 + CNOTS_PER_HOP * (distance - 1)
    return cnots[np.ix_(order, order)]


def memory_of(network: Network, ends: Sequence[str]) -> int | None:
    """How many pairs the two can hold at once."""
    return min((memory for end in ends if (memory := network.party(end).memory) is not None), default=None)
