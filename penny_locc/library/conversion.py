"""Turn pure states of two parties into another: Nielsen's way always, and Vidal's exactly when it succeeds.

Both need one ancilla, at the party that speaks first. (Nielsen, quant-ph/9811053; Vidal, quant-ph/9902033.)
Where the target is out of reach of Nielsen's, that ends in the nearest state (quant-ph/9910099).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pennylane as qml
from scipy.linalg import block_diag

from penny_locc.compiler.forwarding import forwarded
from penny_locc.library import routes
from penny_locc.network import Link, Network, Target
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Step, gate
from penny_locc.protocol.values import Computed, Outcome

MAX_PAIRS = 4  # each step is a unitary on all of a party's halves
PURE = 0.95  # the least weight of a link's likeliest state
ROUNDING = 1e-12


def pure_pairs(network: Network, target: Target, max_links: int) -> list[Link]:
    """The best few, if all are pure and they hold as many qubits as the target."""
    if len(target.parties) > 2 or target.ket is None:
        return []
    pairs = routes.best_first(routes.pairs_between(network, *target.parties))[: min(max_links, MAX_PAIRS)]
    return pairs if len(pairs) >= max(target.qubit_counts) and all(map(_is_pure_and_uneven, pairs)) else []


def fitting(
    network: Network, target: Target, max_links: int, may_fail: bool
) -> dict[str, Callable[[], Protocol]]:
    pairs, order = pure_pairs(network, target, max_links), routes.speaking_order(network, target.parties)
    if not pairs:
        return {}
    for ends in (order, order[::-1]):
        if network.party(ends[0]).ancillas and network.can_send(*ends):
            build = Conversion(network, target, ends, pairs).protocol
            return {"nielsen": partial(build, False), **({"vidal": partial(build, True)} if may_fail else {})}
    return {}


def _is_pure_and_uneven(link: Link) -> bool:
    weight, amplitudes = _likeliest(link)
    return bool(weight >= PURE and np.ptp(np.linalg.svd(amplitudes)[1]) > 1e-6)


def _likeliest(link: Link) -> tuple[float, np.ndarray]:
    weights, kets = np.linalg.eigh(link.state)
    return weights[-1], kets[:, -1].reshape(2, 2)


@dataclass(frozen=True)
class Conversion:
    """`ends` are in the order in which they speak, and the first has an ancilla."""

    network: Network
    target: Target
    ends: Sequence[str]
    links: Sequence[Link]

    def protocol(self, exactly: bool) -> Protocol:
        assert self.target.ket is not None
        wires = [[routes.wire_at(link, end) for link in self.links] for end in self.ends]
        halves = [
            _likeliest(link)[1].transpose([link.parties.index(end) for end in self.ends])
            for link in self.links
        ]
        left, roots, right = np.linalg.svd(reduce(np.kron, halves))
        steps: list[Step] = _local([left.conj().T, right.conj()], wires)

        counts = dict(zip(self.target.parties, self.target.qubit_counts, strict=True))
        one_copy = self.target.ket.reshape([2 ** (count // self.target.copies) for count in counts.values()])
        ket = reduce(np.kron, [one_copy] * self.target.copies)
        left, wanted, right = np.linalg.svd(
            ket.transpose([self.target.parties.index(end) for end in self.ends])
        )
        wanted = np.pad(wanted**2, (0, len(roots) - len(wanted)))
        nearest = reachable(roots**2, wanted)
        for weights, shares, exchange in _transfers(roots**2, nearest):
            outcome = self._measured(weights, shares, wires[0], steps)
            steps += _local([exchange, exchange], wires, outcome)
        accept = []
        if exactly:
            ratios = np.divide(wanted, nearest, out=np.zeros(len(wanted)), where=nearest > ROUNDING)
            outcome = self._measured(np.ones(len(ratios)), ratios / ratios.max(), wires[0], steps)
            accept.append(Computed((outcome,), np.array([1, 0])))

        kept = {end: held[-counts[end] :] for end, held in zip(self.ends, wires, strict=True)}
        steps += _local([left, right.T], list(kept.values()))
        outputs = tuple(wire for end in self.target.parties for wire in kept[end])
        return forwarded(Protocol("", tuple(steps), tuple(accept), outputs, judge=self.ends[1]), self.network)

    def _measured(
        self, weights: np.ndarray, shares: np.ndarray, wires: Sequence[str], steps: list[Step]
    ) -> Outcome:
        """The outcome is 0 for that share of each level's weight."""
        ancilla, outcome = self.network.wires(self.ends[0])[-1], Outcome(self.ends[0])
        chances = np.divide(shares, weights, out=np.ones(len(weights)), where=weights > ROUNDING).clip(0, 1)
        turns = (np.array([[c, -s], [s, c]]) for c, s in zip(chances**0.5, (1 - chances) ** 0.5, strict=True))
        steps += [
            gate(qml.QubitUnitary, block_diag(*turns), wires=[*wires, ancilla]),
            Measure(ancilla, outcome, reset=True),
        ]
        return outcome


def reachable(weights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The Schmidt weights nearest to those wanted that majorise these. Both are in falling order."""
    nearest, end = np.zeros(len(weights)), len(weights)
    while end:
        have, want = (np.cumsum(side[:end][::-1])[::-1] for side in (weights, wanted))
        ratios = np.divide(have, want, out=np.full(end, np.inf), where=want > ROUNDING)
        start = int(np.argmin(ratios))
        nearest[start:end], end = ratios[start] * wanted[start:end], start
    return nearest


def _transfers(weights: np.ndarray, goal: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Move weight between two levels at a time, by a measurement and, after outcome 1, their exchange.

    Each gives the weights before it, their shares for outcome 0, and the exchange.
    """
    chain = []
    # Found from the goal downwards, as in the proof that majorisation is a chain of such transfers.
    while (above := np.flatnonzero(goal > weights + ROUNDING)).size:
        if not (below := np.flatnonzero(goal < weights - ROUNDING)).size:
            break
        low = below[0]
        high = above[above < low][-1]
        moved, before = min(goal[high] - weights[high], weights[low] - goal[low]), goal.copy()
        before[[high, low]] += -moved, moved
        order = np.arange(len(goal))
        order[[high, low]] = low, high
        chain.append((before, (1 - moved / (goal[high] - goal[low])) * goal, np.eye(len(goal))[order]))
        goal = before
    return reversed(chain)


def _local(
    unitaries: Sequence[np.ndarray], wires: Sequence[Sequence[str]], when: Outcome | None = None
) -> list[Step]:
    return [
        gate(qml.QubitUnitary, unitary, wires=held, when=when)
        for unitary, held in zip(unitaries, wires, strict=True)
    ]
