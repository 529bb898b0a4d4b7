"""What a placement loses, as estimates of −log of the fidelity that add up."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
import pennylane as qml

from penny_locc.compiler.decomposition import native_steps
from penny_locc.compiler.forwarding import MessageRouter
from penny_locc.compiler.routing import is_two_qubit_gate
from penny_locc.learn.distribution.runs import RunGraph
from penny_locc.library.operands import CircuitGate
from penny_locc.library.supply import FEWEST_HOPS, HOP_LOSS, PairRecipe, PairSupply, cramped_parties
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.steps import Gate

FORBIDDEN = 1e6
TIE_SHARE = 1e-3  # of the largest loss, for each link: among equals, the fewest
MATRIX_GATES = {2: 3, 3: 20, 4: 100}  # CNOTs for a matrix on so many qubits
ERROR_SHARE = 0.75  # of a depolarising error, that spoils a state


@dataclass(frozen=True, eq=False)
class Prices:
    """For a pair between two parties, for each joint gate at each host, and for each qubit at each holder.

    `hop_loss` is that of the supply whose routes were priced.
    """

    pairs: np.ndarray
    gates: np.ndarray
    qubits: np.ndarray
    hop_loss: float

    def total(self, graph: RunGraph, homes: np.ndarray, hosts: np.ndarray) -> float:
        pairs = sum(
            run.pairs * self.pairs[homes[run.qubit], host]
            for run in graph.runs
            for host in set(hosts[run.gates].tolist())
        )
        local = (
            self.gates[np.arange(len(hosts)), hosts].sum() + self.qubits[np.arange(len(homes)), homes].sum()
        )
        return float(pairs + local)

    def with_dearer(self, first: int, second: int) -> Prices:
        pairs = self.pairs.copy()
        pairs[[first, second], [second, first]] = min(FORBIDDEN, 3 * pairs[first, second])
        return replace(self, pairs=pairs)


class Pricing:
    """Rows and columns are by `parties`."""

    def __init__(
        self, network: Network, parties: Sequence[str], gates: Sequence[CircuitGate], qubits: int
    ) -> None:
        self._network, self._parties, self._qubits = network, parties, qubits
        self._noise = NoiseModel(network)
        self._joint = np.array([_two_qubit_gates(step) for step in gates if len(step.qubits) > 1])
        self._turns = Counter(step.qubits[0] for step in gates if len(step.qubits) == 1)

    def by_links(self) -> Prices:
        """Every link counts 1, and nothing else counts."""
        hops = {ends: len(recipe.hops) for ends, recipe in self._routes(FEWEST_HOPS).items()}
        count = len(self._parties)
        gates, qubits = np.zeros((len(self._joint), count)), np.zeros((self._qubits, count))
        return Prices(self._table(hops), gates, qubits, FEWEST_HOPS)

    def by_noise(self, pairs_spent: float) -> Prices | None:
        """About so many pairs will be waited for. None if nothing is noisy."""
        nodes, routes = [self._noise[party] for party in self._parties], self._routes(HOP_LOSS)
        waits = {ends: self._wait(recipe) for ends, recipe in routes.items()}
        gate_seconds = self._joint.sum() * fmean(node.gate_time for node in nodes) / len(nodes)
        seconds = pairs_spent * fmean(waits.values() or [0]) + gate_seconds
        decays = ERROR_SHARE * np.array([node.decay.mean for node in nodes])
        turn_errors = np.array([node.qubit(0).gate_error for node in nodes])
        turns = [self._turns[qubit] for qubit in range(self._qubits)]
        qubits = seconds * decays + ERROR_SHARE * np.outer(turns, turn_errors)
        gates = ERROR_SHARE * np.outer(self._joint, [1 - node.gate_survival for node in nodes])
        losses = {
            ends: recipe.loss + self._use(recipe) + waits[ends] * self._qubits * float(decays.mean())
            for ends, recipe in routes.items()
        }
        largest = max(gates.max(initial=0), qubits.max(initial=0), *losses.values())
        if largest < 1e3 * HOP_LOSS:
            return None
        ties = {ends: TIE_SHARE * largest * len(recipe.hops) for ends, recipe in routes.items()}
        # The remainder keeps a pair without a route from being forbidden twice.
        return Prices(self._table(losses) + self._table(ties) % FORBIDDEN, gates, qubits, HOP_LOSS)

    def _routes(self, hop_loss: float) -> dict[tuple[int, int], PairRecipe]:
        network, supply = self._network, PairSupply(self._network, hop_loss=hop_loss)
        cramped = cramped_parties(network)
        ends = itertools.combinations(enumerate(self._parties), 2)
        routes = {(i, j): supply.best(a, b, cramped) for (i, a), (j, b) in ends}
        return {key: recipe for key, recipe in routes.items() if recipe and self._can_talk(*recipe.ends)}

    def _can_talk(self, a: str, b: str) -> bool:
        router = MessageRouter(self._network)
        return router.reaches(a, b) and router.reaches(b, a)

    def _table(self, values: dict[tuple[int, int], float] | dict[tuple[int, int], int]) -> np.ndarray:
        table = FORBIDDEN * (1 - np.eye(len(self._parties)))
        for (first, second), value in values.items():
            table[first, second] = table[second, first] = value
        return table

    def _wait(self, recipe: PairRecipe) -> float:
        """For its links, and for a bit each way."""
        return max(link.time for link in recipe.links) + 2 * self._noise.delay(*recipe.ends)

    def _use(self, recipe: PairRecipe) -> float:
        """Each end has a gate, a measurement and a message; and an attempt dephases what it holds."""
        (a, b), noise = recipe.ends, self._noise
        records = sum(1 - noise.record_contrast(*ends) for ends in ((a, b), (b, a))) / 2
        gates = (
            ERROR_SHARE * sum(1 - noise[end].gate_survival * noise[end].move_survival for end in (a, b)) / 2
        )
        held = self._qubits / len(self._parties)
        return records + gates + held * sum(noise[end].qubit(0).attempt_dephasing for end in (a, b)) / 2


def _two_qubit_gates(step: CircuitGate) -> int:
    if isinstance(step.op, qml.QubitUnitary):  # splitting a matrix is slow
        return MATRIX_GATES[len(step.qubits)]
    return sum(map(is_two_qubit_gate, native_steps([Gate(step.op)])))
