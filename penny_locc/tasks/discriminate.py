"""Discriminate: guess which of several known states the parties were given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

import penny_locc.protocol
from penny_locc import bounds, compiler, engine, library
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network, read_ensemble, read_state
from penny_locc.reading.fields import Count, Name, Probability, Spec, one_of, validate
from penny_locc.reading.messages import place
from penny_locc.tasks.fields import checked_success, distinct, fault
from penny_locc.tasks.guessing import best_answers
from penny_locc.tasks.task import Decision, Inputs, ScriptScoring, Task

if TYPE_CHECKING:
    from penny_locc.bounds import Bipartite, Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.arrays import Array
    from penny_locc.protocol.protocol import Protocol

MAX_GIVEN_COPIES = 64
MAX_GUESS_BITS = 16
VALUE_NAMES = {"identify": "chance of a right guess", "exclude": "probability of a right exclusion"}

_SCRIPT_MAIN = """\
def main():
    joint = PRIORS[:, None] * np.array([run(case).sum(axis=1) for case in range(len(PRIORS))])
    print("success probability:", joint.sum())
    print("{value_name}:", {value})
"""
_SCRIPT_VALUES = {"identify": "joint.trace() / joint.sum()", "exclude": "1 - joint.trace() / joint.sum()"}


class _DiscriminateFields(Spec):
    between: list[Name]
    states: object
    priors: list[Probability] | None = None
    copies: Count = 1
    objective: Annotated[str, one_of(*VALUE_NAMES)] = "identify"
    min_success: Probability | None = None


class _Listed(Spec):
    states: list[object]


class Discriminate(Task):
    """Name the state that the parties were given: maximise Σₖ priorₖ · P(guess k | stateₖ).

    The network's links are a resource. Each party's share of the state comes first among its wires. A
    party with an ancilla can make any measurement, and one without is limited to the qubits that it has.

    Args:
        between: The parties that hold the state. The last one makes the guess.
        states: Two or more states, written as a link's is; or `trine`, `domino` or `tiles`.
        priors: The probability of each state. They are equal by default.
        copies: How many copies of the state the parties are given.
        objective: `identify`, or `exclude` to name a state that was not given.
        min_success: Below 1 the parties may decline, as long as they answer with this probability. The
            value is then given an answer.

    Raises:
        InputError: If the states differ in size, or the priors are no distribution over them.

    Examples:
        >>> task = locc.Discriminate(["alice", "bob"], ["phi+", "phi-", "psi+"])
        >>> round(locc.evaluate("measure_z", {"parties": ["alice", "bob"]}, task).value, 4)
        0.6667
    """

    kind = "discriminate"
    strategies = ("measurements", "gradient")
    answers = ("noisy_bell",)

    def __init__(
        self,
        between: Sequence[object],
        states: Sequence[object] | np.ndarray | str,
        priors: Sequence[float] | None = None,
        *,
        copies: int = 1,
        objective: str = "identify",
        min_success: float | None = None,
    ) -> None:
        fields: dict[str, object] = {"between": between, "states": states, "priors": priors, "copies": copies}
        self._load(fields | {"objective": objective, "min_success": min_success}, self.kind, None)

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        spec = validate(_DiscriminateFields, fields, where)
        self.parties, self.copies = distinct(spec.between, where), spec.copies
        self.aim, self.value_name = spec.objective, VALUE_NAMES[spec.objective]
        self.objective = self.linear_objective()
        self.min_success = 1.0 if spec.min_success is None else checked_success(spec.min_success, where)

        if isinstance(spec.states, str):
            states = read_ensemble(spec.states, self.parties, where=where)
        else:
            states = [
                read_state(state, self.parties, where=place(where, "states", k), base=base)
                for k, state in enumerate(validate(_Listed, {"states": spec.states}, where).states)
            ]
        self._given, self.states = states, [state.matrix for state in states]
        if len(states) < 2 or len({state.dimensions for state in states}) > 1:
            raise fault(
                where, "states", "give two or more states, all on the same number of qubits or levels."
            )
        self.priors = np.array([1 / len(states)] * len(states) if spec.priors is None else spec.priors)
        if len(self.priors) != len(states):
            raise fault(
                where, "priors", f"there are {len(self.priors)} for {len(states)} states. Give one for each."
            )
        if abs(self.priors.sum() - 1) > 1e-9:
            raise fault(
                where,
                "priors",
                f"they add up to {self.priors.sum():.10g}, not 1. Fractions such as 1/3 are exact.",
            )
        if not 1 <= self.copies <= MAX_GIVEN_COPIES:
            raise fault(where, "copies", f"found {self.copies}. Give a number from 1 to {MAX_GIVEN_COPIES}.")
        self._fields = {
            "between": list(self.parties),
            "states": spec.states if isinstance(spec.states, str) else [state.spec for state in states],
            "priors": self.priors.tolist(),
            "copies": self.copies,
        }
        if self.aim != "identify":
            self._fields["objective"] = self.aim
        if self.min_success < 1:
            self._fields["min_success"] = self.frontier_start = self.min_success

    @property
    def decision(self) -> Decision:
        return "guess"

    @property
    def must_answer(self) -> bool:
        return self.min_success == 1

    @property
    def rewards(self) -> np.ndarray:
        """1 where the guess (column) is right for the state (row), and else 0."""
        named = np.eye(len(self.states))
        return 1 - named if self.aim == "exclude" else named

    def inputs(self) -> Inputs:
        return [[(self.parties, state)] * self.copies for state in self._given]

    def outputs(self, network: Network) -> tuple[str, ...]:
        return ()

    def script_scoring(self) -> ScriptScoring:
        main = _SCRIPT_MAIN.format(value_name=self.value_name, value=_SCRIPT_VALUES[self.aim])
        return ScriptScoring(main, {"PRIORS": self.priors, "ANSWERS": list(range(len(self.priors)))})

    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        xp = engine.array_namespace(joint, softness)
        probabilities = self.priors[:, None] * joint[:, :, 0]
        weighted = self.rewards.T @ probabilities
        best, scale = weighted.max(axis=0), softness / weighted.shape[1] + 1e-12
        if xp is not np:
            # A softened maximum has a slope even where one guess wins on every branch.
            from jax.lax import stop_gradient

            shares = xp.exp(stop_gradient(weighted - best) / scale)
            shares = shares / shares.sum(axis=0)
            entropy = -(shares * xp.log(shares + 1e-300)).sum(axis=0) - np.log(len(self.priors))
            best = (shares * weighted).sum(axis=0) + scale * entropy
        return best, probabilities.sum(axis=0)

    def totals(self, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        probabilities = self.priors[:, None] * joint[:, :, 0]
        # A guess of 0 or 1 has both in its domain, and a larger domain may hold numbers that never occur.
        named = np.arange(len(self.states))[:, None] == np.array(circuit.observed[0].domain)
        right = (probabilities * (~named if self.aim == "exclude" else named)).sum()
        return right, probabilities.sum() if circuit.accept else np.ones(())

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        if self.must_answer and protocol.accept:
            raise InputError(
                f"{self.kind} must always answer, so {protocol.name} cannot use locc.accept. "
                "Give the task a min_success below 1."
            )
        protocol = super().finish(protocol, cases)
        if protocol.guess is None:
            return self._with_best_guess(protocol, cases)
        if not set(values := penny_locc.protocol.possible(protocol.guess)) <= set(range(len(self.states))):
            raise InputError(
                f"The guess of {protocol.name} takes the values {values}; "
                f"the states are numbered from 0 to {len(self.states) - 1}."
            )
        return protocol

    def _with_best_guess(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        """The best answer to each set of outcomes, as they reach the judge. An accept rule is kept."""
        assert protocol.judge is not None
        outcomes = penny_locc.protocol.outcomes(protocol.steps)
        bits = compiler.MessageRouter(cases[0]).deliver_all(outcomes, protocol.judge)
        if len(bits) > MAX_GUESS_BITS:
            raise TooLargeError(
                f"The best guess from {len(bits)} outcomes is too large a table (the limit is "
                f"{MAX_GUESS_BITS}). Reduce the copies, or return a guess from the protocol."
            )
        joint = engine.statistics(compiler.compile_protocol(protocol, cases[0], decision_bits=bits), cases)
        probabilities = np.moveaxis(np.asarray(joint)[..., 0], 0, -1) * self.priors
        answers = best_answers(probabilities, self.rewards, 1.0 if protocol.accept else self.min_success)
        return replace(protocol, guess=answers.guess(bits), accept=protocol.accept or answers.accept(bits))

    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        import pennylane as qml

        def measure_z() -> None:
            for link in network.links[: self.copies]:
                for wire in link.wires:
                    qml.measure(wire)

        named_protocols: dict[str, Callable[[], object]] = {"measure_z": measure_z}
        if len(self.states) == 2 and len(self.states[0]) == 4 and self.aim == "identify":
            a, b = network.links[0].wires
            named_protocols["bell_discrimination"] = partial(library.bell_discrimination, a, b)
            named_protocols["noisy_bell"] = partial(
                library.bell_discrimination, a, b, 1 - 2 * abs(self.states[1][0, 3])
            )
        if self._goes_copy_by_copy(network):
            build = partial(library.copy_by_copy, network, self.states, self.priors.tolist(), self.copies)
            named_protocols["copy_by_copy"] = library.Prebuilt(build)
        return named_protocols

    def _goes_copy_by_copy(self, network: Network) -> bool:
        is_small = len(network.links[0].wires) <= library.MAX_COPY_QUBITS
        return len(self.states) == 2 and self.aim == "identify" and is_small

    def baselines(self, network: Network) -> list[str]:
        made_for_these = self.states[0][0, -1].real > 0 >= self.states[1][0, -1].real
        fits = {"measure_z": True, "copy_by_copy": self.copies > 1}
        return [
            name
            for name in self.named(network)
            if fits.get(name, made_for_these and name not in self.answers)
        ]

    def bound(self, network: Network, success: float, extension: int) -> Bound:
        def across(side: bounds.Side, links: list[Bipartite]) -> Bound:
            return bounds.discrimination_bound(
                bounds.on_supports([bounds.split(state, self.parties, side) for state in self._given]),
                self.priors.tolist(),
                links,
                copies=self.copies,
                extension=extension,
                exclude=self.aim == "exclude",
                success=success,
            )

        return bounds.best_bound(network, self.parties, across)

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        value = bounds.global_discrimination(
            [state.qudit_matrix for state in self._given],
            self.priors.tolist(),
            copies=self.copies,
            exclude=self.aim == "exclude",
            success=self.min_success,
        )
        return {"helstrom": value}
