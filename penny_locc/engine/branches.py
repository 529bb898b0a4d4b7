"""Every branch of a protocol: its outcomes, its probability and the state that it leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penny_locc.compiler.circuit import Circuit, compile_protocol
from penny_locc.engine.pauli import array_namespace, to_matrices
from penny_locc.engine.results import heralded, statistics
from penny_locc.errors import TooLargeError
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, outcomes
from penny_locc.protocol.values import all_of
from penny_locc.tables import aligned, html_table

MAX_BITS = 16
IMPOSSIBLE = 1e-12
SHOWN_ROWS = 64


@dataclass(frozen=True, repr=False)
class Branches:
    """With B branches, m measurements and outputs of dimension d. JAX differentiates through all of it.

    `outcomes` is (B, m), for the wires in `measured`. `probabilities` is (B,) and adds up to 1.
    `accepted` is (B,): 1 or 0, or between them when messages can flip. `states` is (B, d, d), each of
    trace 1, but 0 on a branch that cannot occur.
    """

    measured: tuple[str, ...]
    outcomes: np.ndarray
    probabilities: Any
    accepted: Any
    states: Any
    _heralded: Any
    _circuit: Circuit | None

    @property
    def success_probability(self) -> Any:
        return self._heralded[0]

    @property
    def state(self) -> Any:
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
