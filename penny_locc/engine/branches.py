"""Every branch of a protocol: its outcomes, its probability and the state that it leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from penny_locc.compiler.circuit import Circuit, compile_protocol
from penny_locc.engine.pauli import array_namespace, to_matrices
from penny_locc.engine.results import heralded, statistics
from penny_locc.errors import TooLargeError
from penny_locc.network import Network
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, outcomes
from penny_locc.protocol.values import all_of
from penny_locc.tables import aligned, html_table

MAX_BITS = 16
IMPOSSIBLE = 1e-12
SHOWN_ROWS = 64


@dataclass(frozen=True, repr=False)
class Branches:
    """Every string of a protocol's outcomes, with its probability and the state that it leaves.

    There are B branches, m measurements, and outputs of dimension d. Shared coins are averaged over.
    JAX differentiates through all of it.

    Attributes:
        measured: The wire of each measurement.
        outcomes: Shape (B, m).
        probabilities: Shape (B,). They add up to 1.
        accepted: Shape (B,): 1 or 0, or between them where messages can flip or a coin decides.
        states: Shape (B, d, d), each of trace 1, but 0 on a branch that cannot occur.

    Examples:
        >>> def measure():
        ...     qml.measure("alice[1]")
        ...     return ["bob[1]"]
        >>> locc.branches(measure, "networks/two_pairs.yaml").states.shape
        (2, 2, 2)
    """

    measured: tuple[str, ...]
    outcomes: np.ndarray
    probabilities: Array
    accepted: Array
    states: Array
    _heralded: Array
    _circuit: Circuit | None

    @property
    def success_probability(self) -> Array:
        """Σ probabilities · accepted."""
        return self._heralded[0]

    @property
    def state(self) -> Array:
        """The outputs' density matrix given success, (d, d)."""
        if self._circuit is None:
            return to_matrices(self._heralded / self._heralded[0])
        return to_matrices(heralded(self._heralded, self._heralded[0], self._circuit))

    def _rows(self) -> list[list[str]]:
        rows = [[*self.measured, "probability", "accepted", "state"]]
        possible = np.flatnonzero(np.asarray(self.probabilities) > IMPOSSIBLE)
        for k in possible[:SHOWN_ROWS]:
            numbers = f"{self.probabilities[k]:.6f}", f"{round(float(self.accepted[k]), 6):g}"
            rows.append([*map(str, self.outcomes[k]), *numbers, _matrix_text(np.asarray(self.states[k]))])
        if len(possible) > SHOWN_ROWS:
            rows.append([""] * (len(rows[0]) - 1) + [f"and {len(possible) - SHOWN_ROWS} more branches"])
        return rows

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def branches_of(protocol: Protocol, network: Network, checked: bool = True) -> Branches:
    """Unless `checked`, the caller sees to it that `state` is not used where success is too rare."""
    bits = outcomes(protocol.steps)
    if len(bits) > MAX_BITS:
        raise TooLargeError(
            f"{len(bits)} measurements give too many branches to list; the limit is {MAX_BITS}."
        )
    circuit = compile_protocol(replace(protocol, guess=None), network, refereed=bits)
    joint = statistics(replace(circuit, accept=(), observed=(all_of(circuit.accept), *circuit.observed)))
    xp = array_namespace(joint)
    rejected, accepted = xp.reshape(joint, (2, 2 ** len(bits), -1))
    total = rejected + accepted
    possible = total[:, 0] > IMPOSSIBLE
    divisor = xp.where(possible, total[:, 0], 1.0)
    return Branches(
        tuple(step.wire for step in protocol.steps if isinstance(step, Measure)),
        np.array(list(np.ndindex(*[2] * len(bits))), int),
        xp.where(total[:, 0] > 0, total[:, 0], 0.0),
        possible * accepted[:, 0] / divisor,
        to_matrices(total * (possible / divisor)[:, None]),
        accepted.sum(axis=0),
        circuit if checked else None,
    )


def _matrix_text(matrix: np.ndarray) -> str:
    if len(matrix) > 4:
        return f"purity {np.vdot(matrix, matrix).real:.4f}"
    rounded = np.real_if_close(matrix.round(3) + 0.0)
    return "[" + "; ".join(" ".join(f"{entry:.3g}" for entry in row) for row in rounded) + "]"
