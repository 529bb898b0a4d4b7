"""A Clifford circuit's statistics, in the same form as the contraction gives them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.frame.checks import as_checks
from penny_locc.engine.frame.classical import digit_count
from penny_locc.engine.frame.propagation import Frame
from penny_locc.engine.frame.trellis import best_trellis
from penny_locc.engine.target import checked_generators, products
from penny_locc.network import Network
from penny_locc.pauli.stabilisers import pauli_number, walsh_hadamard
from penny_locc.protocol.values import sizes

TERM_COST = 12  # one term of a trellis, in the multiplications that a contraction's cost counts


class FrameSum:
    """The plan for every case. Raises NotCliffordError if there is none."""

    def __init__(self, circuit: Circuit, cases: Sequence[Network]) -> None:
        self._cases = [_Case(circuit, case) for case in cases]
        trellises = [trellis for case in self._cases for trellis in case.trellises]
        last_axis = 4 ** len(circuit.outputs) if circuit.target is None else 2
        entries = len(cases) * math.prod(sizes(circuit.observed)) * last_axis
        self.cost = TERM_COST * sum(trellis.cost for trellis in trellises) + entries
        self.largest = max(entries, *(trellis.largest for trellis in trellises))

    def run(self) -> np.ndarray:
        return np.stack([case.run() for case in self._cases])


class _Case:
    def __init__(self, circuit: Circuit, case: Network) -> None:
        self._circuit = circuit
        frame = Frame(circuit, case)
        shown = [form for value in circuit.observed for form in frame.values.digits(value)]
        self._stabilisers = frame.output_stabilisers() if circuit.target is None else []
        shown += map(frame.flips, self._stabilisers)
        self.trellises = [best_trellis(as_checks(frame.system, shown))]
        if circuit.target is not None:
            frame.system.equations += frame.measured(checked_generators(circuit.target, len(circuit.outputs)))
            self.trellises.append(best_trellis(as_checks(frame.system, shown)))

    def run(self) -> np.ndarray:
        """Shape (*observed, 4^outputs), or with a target (*observed, 2)."""
        observed = self._circuit.observed
        sums = np.stack([trellis.run() for trellis in self.trellises], axis=-1)
        sums = sums.reshape(*(2 ** digit_count(value) for value in observed), -1)
        sums = sums[tuple(map(slice, sizes(observed)))]
        return sums if self._circuit.target is not None else self._pauli_vectors(sums)

    def _pauli_vectors(self, syndromes: np.ndarray) -> np.ndarray:
        """From the probability of each pattern of flipped stabilisers. Other strings have tr(ρP) = 0."""
        members = products(self._stabilisers, len(self._circuit.outputs))
        vectors = np.zeros((*syndromes.shape[:-1], 4 ** len(self._circuit.outputs)))
        signs = np.array([member.sign.real for member in members])
        vectors[..., [pauli_number(member) for member in members]] = signs * walsh_hadamard(syndromes)
        return vectors
