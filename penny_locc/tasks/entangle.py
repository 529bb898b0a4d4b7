"""Distil or swap: leave chosen parties with a state close to a pure target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from penny_locc import bounds, engine, library, tasks
from penny_locc.errors import InputError
from penny_locc.network import Network, read_state
from penny_locc.reading.fields import Name, Probability, Spec, validate
from penny_locc.reading.messages import located, place
from penny_locc.tasks.task import Decision, ScriptScoring, Task, distinct

if TYPE_CHECKING:
    from penny_locc.bounds import Bipartite, Bound

LEAST_SUCCESS = 1e-6

_SCRIPT_MAIN = """\
def main():
    # This reflection takes the target to |0...0>, up to a phase.
    axis = TARGET * np.exp(-1j * np.angle(TARGET[0])) + np.eye(len(TARGET))[0]
    mirror = np.eye(len(TARGET)) - 2 * np.outer(axis, axis.conj()) / np.vdot(axis, axis)
    (chances,) = run(0, lambda: qml.QubitUnitary(mirror, OUTPUTS))
    print("success probability:", chances.sum())
    print("fidelity:", chances[0] / chances.sum() if chances.sum() > 1e-14 else "none, as it never succeeds")
"""


class _Fields(Spec):
    between: list[Name]
    target: Any = None
    min_success: Probability | None = None


class Entangle(Task):
    value_name = "fidelity"
    answers = ("s_state", "four_copy")
    frontier_start = 0.001
    default_success: ClassVar[float]

    def __init__(
        self, between: Sequence[Any], target: Any = None, *, min_success: float | None = None
    ) -> None:
        self._load({"between": between, "target": target, "min_success": min_success}, self.kind, None)

    def _load(self, fields: dict[str, Any], where: str, base: Path | None) -> None:
        spec = validate(_Fields, fields, where)
        self.parties = distinct(spec.between, where)
        self.min_success = self.default_success if spec.min_success is None else spec.min_success
        if self.min_success < LEAST_SUCCESS:
            raise InputError(
                located(
                    place(where, "min_success"),
                    f"{self.min_success:g} is too small. Give {LEAST_SUCCESS:g} or more.",
                )
            )
        default = "bell" if len(self.parties) == 2 else "ghz"
        here = place(where, "target")
        target = read_state(
            default if spec.target is None else spec.target, self.parties, where=here, base=base
        )
        weights, vectors = np.linalg.eigh(target.matrix)
        if weights[-1] < 1 - 1e-9:
            raise InputError(
                located(here, f"it is mixed (largest eigenvalue {weights[-1]:.4g}). Give a pure state.")
            )
        self.target = vectors[:, -1]
        self._fields = {"between": list(self.parties), "target": target.spec, "min_success": self.min_success}

    @property
    def decision(self) -> Decision:
        return "accept" if self.min_success < 1 else "none"

    @property
    def qubits_each(self) -> int:
        return (len(self.target).bit_length() - 1) // len(self.parties)

    def outputs(self, network: Network) -> tuple[str, ...]:
        for party in self.parties:
            if len(network.wires(party)) < self.qubits_each:
                raise InputError(
                    f"The target needs {self.qubits_each} of {party}'s qubits, and {party} has "
                    f"{len(network.wires(party))}. Give {party} a link."
                )
        return tuple(wire for party in self.parties for wire in network.wires(party)[: self.qubits_each])

    @cached_property
    def _overlaps(self) -> np.ndarray:

        return engine.coefficients(np.outer(self.target, self.target.conj())) / len(self.target)

    @property
    def target_pair(self) -> np.ndarray | None:
        return self.target if len(self.target) == 4 else None

    def script_scoring(self) -> ScriptScoring:
        return ScriptScoring(_SCRIPT_MAIN, {"TARGET": self.target})

    def needed_paulis(self) -> np.ndarray:
        return np.abs(self._overlaps) > 1e-14

    def weighted_values(self, joint: Any, softness: Any = 0.0) -> tuple[Any, Any]:
        return joint[0] @ self._overlaps, joint[0, :, 0]

    @cached_property
    def _goal(self) -> library.Goal:
        return library.Goal(self.parties, self.target, self._fields["target"].get("edges", ()))

    def named(self, network: Network) -> dict[str, Callable[[], Any]]:
        herald = partial(tasks.heralded, self, network) if self.min_success < 1 else None
        return library.named(self._goal, network, herald)

    def baselines(self, network: Network) -> list[str]:
        return library.baselines(self._goal, network, self.named(network))

    def remarks(self, network: Network) -> list[str]:
        return library.remarks(self._goal, network)

    def function(self, name: str, network: Network) -> Callable[[], Any]:
        return library.in_stages(self._goal, network, name.split("+")) or super().function(name, network)

    def bound(self, network: Network, success: float, extension: int) -> Bound:

        def across(side: bounds.Side, links: list[Bipartite]) -> Bound:
            first, second = bounds.qubits_by_side(len(self.target), self.parties, side)
            amplitudes = self.target.reshape([2] * (len(first) + len(second))).transpose(first + second)
            schmidt = np.linalg.svd(amplitudes.reshape(2 ** len(first), -1), compute_uv=False) ** 2
            return bounds.fidelity_bound(
                links, schmidt[schmidt > 1e-24].tolist(), success, extension=extension
            )

        return bounds.best_bound(network, self.parties, across)


class Distill(Entangle):
    """Maximise F = ⟨target|ρ|target⟩ given success, with a success probability of `min_success` or more.

    `target` is Φ+ for two parties and GHZ for more, or any pure state as a link would give it.
    `min_success` is 0.001 by default. Parties outside `between` help.
    """

    kind = "distill"
    default_success = 0.001


class Swap(Entangle):
    """As `Distill`, but `min_success` is 1 by default: the protocol must always succeed."""

    kind = "swap"
    default_success = 1.0
