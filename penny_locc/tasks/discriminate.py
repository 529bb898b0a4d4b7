"""Discriminate: guess which of several known states the parties were given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import penny_locc.protocol
from penny_locc import bounds, compiler, engine, library
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network, read_state
from penny_locc.reading.fields import Count, Name, Probability, Spec, validate
from penny_locc.reading.messages import located, place
from penny_locc.tasks.task import Decision, ScriptScoring, Task, distinct

if TYPE_CHECKING:
    from penny_locc.bounds import Bipartite, Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.protocol import Protocol
    from penny_locc.protocol.values import Value

MAX_COPIES = 64
MAX_GUESS_BITS = 16

_SCRIPT_MAIN = """\
def main():
    chances = np.array([run(case).sum(axis=1) for case in range(len(PRIORS))])
    print("success probability:", PRIORS @ chances.sum(axis=1))
    print("chance of a right guess:", PRIORS @ chances.diagonal())
"""


class _Fields(Spec):
    between: list[Name]
    states: list[Any]
    priors: list[Probability] | None = None
    copies: Count = 1


class Discriminate(Task):
    """Maximise Σₖ priorₖ · P(guess k | stateₖ), given `copies` of the state and the network's links.

    Each party's share of the state comes first among its wires. Priors are equal by default.
    """

    kind = "discriminate"
    value_name = "chance of a right guess"
    answers = ("noisy_bell",)

    def __init__(
        self,
        between: Sequence[Any],
        states: Sequence[Any],
        priors: Sequence[float] | None = None,
        *,
        copies: int = 1,
    ) -> None:
        self._load(
            {"between": between, "states": states, "priors": priors, "copies": copies}, self.kind, None
        )

    def _load(self, fields: dict[str, Any], where: str, base: Path | None) -> None:
        spec = validate(_Fields, fields, where)
        self.parties, self.copies = distinct(spec.between, where), spec.copies

        def fault(key: str, message: str) -> InputError:
            return InputError(located(place(where, key), message))

        states = [
            read_state(state, self.parties, where=place(where, "states", k), base=base)
            for k, state in enumerate(spec.states)
        ]
        self.states = [state.matrix for state in states]
        if len(states) < 2 or len({len(matrix) for matrix in self.states}) > 1:
            raise fault("states", "give two or more states, all on the same number of qubits.")
        self.priors = np.array([1 / len(states)] * len(states) if spec.priors is None else spec.priors)
        if len(self.priors) != len(states):
            raise fault(
                "priors", f"there are {len(self.priors)} for {len(states)} states. Give one for each."
            )
        if abs(self.priors.sum() - 1) > 1e-9:
            raise fault(
                "priors", f"they add up to {self.priors.sum():.10g}, not 1. Fractions such as 1/3 are exact."
            )
        if not 1 <= self.copies <= MAX_COPIES:
            raise fault("copies", f"found {self.copies}. Give a number from 1 to {MAX_COPIES}.")
        self._fields = {
            "between": list(self.parties),
            "states": [state.spec for state in states],
            "priors": self.priors.tolist(),
            "copies": self.copies,
        }

    @property
    def decision(self) -> Decision:
        return "guess"

    def inputs(self) -> list[list[tuple[Sequence[str], np.ndarray]]]:
        return [[(self.parties, state)] * self.copies for state in self.states]

    def script_scoring(self) -> ScriptScoring:
        return ScriptScoring(_SCRIPT_MAIN, {"PRIORS": self.priors, "ANSWERS": list(range(len(self.priors)))})

    def weighted_values(self, joint: Any, softness: Any = 0.0) -> tuple[Any, Any]:

        xp = engine.array_namespace(joint, softness)
        weighted = self.priors[:, None] * joint[:, :, 0]
        best, scale = weighted.max(axis=0), softness / weighted.shape[1] + 1e-12
        if xp is not np:
            # A softened maximum has a slope even where one guess wins on every branch.
            from jax.lax import stop_gradient

            shares = xp.exp(stop_gradient(weighted - best) / scale)
            shares = shares / shares.sum(axis=0)
            entropy = -(shares * xp.log(shares + 1e-300)).sum(axis=0) - np.log(len(self.priors))
            best = (shares * weighted).sum(axis=0) + scale * entropy
        return best, weighted.sum(axis=0)

    def totals(self, joint: Any, circuit: Circuit) -> tuple[Any, Any]:
        right = np.arange(len(self.states))[:, None] == np.array(circuit.observed[0].domain)
        return (self.priors[:, None] * right * joint[:, :, 0]).sum(), 1.0

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:

        self._refuse_heralding(protocol)
        protocol = super().finish(protocol, cases)
        guess = protocol.guess or self._best_guess(protocol, cases)
        if not set(penny_locc.protocol.possible(guess)) <= set(range(len(self.states))):
            raise InputError(
                f"The guess of {protocol.name} takes the values {penny_locc.protocol.possible(guess)}; "
                f"the states are numbered from 0 to {len(self.states) - 1}."
            )
        return replace(protocol, guess=guess)

    def _best_guess(self, protocol: Protocol, cases: Sequence[Network]) -> Value:
        """The likeliest state, given every outcome as it reaches the judge."""

        assert protocol.judge is not None
        bits = compiler.MessageRouter(cases[0]).deliver_all(
            penny_locc.protocol.outcomes(protocol.steps), protocol.judge
        )
        if len(bits) > MAX_GUESS_BITS:
            raise TooLargeError(
                f"The best guess from {len(bits)} outcomes is too large a table (the limit is "
                f"{MAX_GUESS_BITS}). Reduce the copies, or return a guess from the protocol."
            )
        chances = engine.statistics(compiler.compile_protocol(protocol, cases[0], decision_bits=bits), cases)[
            ..., 0
        ]
        return penny_locc.protocol.Computed(
            tuple(bits), np.asarray((np.moveaxis(chances, 0, -1) * self.priors).round(13).argmax(-1))
        )

    def named(self, network: Network) -> dict[str, Callable[[], Any]]:
        import pennylane as qml

        def measure_z() -> None:
            for link in network.links[: self.copies]:
                for wire in link.wires:
                    qml.measure(wire)

        found: dict[str, Callable[[], Any]] = {"measure_z": measure_z}
        if len(self.states) == 2 and len(self.states[0]) == 4:
            a, b = network.links[0].wires
            found["bell_discrimination"] = partial(library.bell_discrimination, a, b)
            found["noisy_bell"] = partial(
                library.bell_discrimination, a, b, 1 - 2 * abs(self.states[1][0, 3])
            )
        return found

    def baselines(self, network: Network) -> list[str]:
        made_for_these = self.states[0][0, -1].real > 0 >= self.states[1][0, -1].real
        return [
            name
            for name in self.named(network)
            if name == "measure_z" or (made_for_these and name not in self.answers)
        ]

    def bound(self, network: Network, success: float, extension: int) -> Bound:

        def across(side: bounds.Side, links: list[Bipartite]) -> Bound:
            states = [bounds.split(state, self.parties, side) for state in self.states]
            return bounds.discrimination_bound(
                states, self.priors.tolist(), links, copies=self.copies, extension=extension
            )

        return bounds.best_bound(network, self.parties, across)

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:

        return {
            "helstrom": bounds.global_discrimination(self.states, self.priors.tolist(), copies=self.copies)
        }
