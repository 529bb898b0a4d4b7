"""What every task provides to the engine, the learner and the reports."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import penny_locc.protocol
from penny_locc import compiler
from penny_locc.errors import InputError
from penny_locc.network import Network, State, read_state
from penny_locc.reading.arrays import to_plain
from penny_locc.reading.fields import Name, Probability, Spec, validate
from penny_locc.reading.messages import nearest, place, unknown
from penny_locc.tasks.fields import checked_success, distinct, fault, with_names
from penny_locc.tasks.goal import Goal
from penny_locc.tasks.objectives import Fidelity, Mean, OfStates
from penny_locc.tasks.outputs import checked_outputs, first_wires

if TYPE_CHECKING:
    from penny_locc.bounds import Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.arrays import Array
    from penny_locc.protocol.protocol import Protocol
    from penny_locc.tasks.waiting import Waiting

# What the judge does with the outcomes: nothing, herald, guess, or (as a referee) score each branch.
Decision = Literal["none", "accept", "guess", "branches"]
Inputs = Sequence[Sequence[tuple[Sequence[str], State]]]

UNSCORED_MAIN = """\
def main():
    print("success probability:", np.mean([run(case).sum() for case in range(len(SOURCES))]))
    print("This script cannot work out the task's value. locc.confirm does that.")
"""


class _Input(Spec):
    between: list[Name]
    state: object


class _TaskFields(Spec):
    between: list[Name]
    min_success: Probability = 1.0
    inputs: list[list[_Input]] = Field(default_factory=list)


@dataclass(frozen=True)
class Score:
    """A protocol's exact figures, as `evaluate` gives them.

    Attributes:
        value: The task's objective, such as the fidelity given success.
        success_probability: The probability that the accept rule holds.

    Examples:
        >>> score = locc.evaluate("dejmps", "networks/two_pairs.yaml", locc.Distill(["alice", "bob"]))
        >>> round(score.value, 4), round(score.success_probability, 4)
        (0.9698, 0.745)
    """

    value: float
    success_probability: float


@dataclass(frozen=True)
class ScriptScoring:
    """How an exported script scores itself: the source of its `main`, and the constants that it reads."""

    main: str
    constants: Mapping[str, object]


class Task:
    """A task of your own: subclass this, and write `value`. The learner, devices and saving then follow.

    You may also set `value_name`, and override `outputs` and `named`. A file holds no code, so a saved
    protocol is scored again only when the task is given with it.

    Args:
        between: The parties that hold the result. The last is the judge, and all others help.
        min_success: The least acceptable success probability, from 10⁻⁶ to 1.
        inputs: States that the parties may be handed, one in each case, written as a link's are.
        holders: The parties that share each of `inputs`, as their first wires. By default `between`.

    Raises:
        InputError: If a field is out of range.

    Examples:
        >>> class Agreement(locc.Task):
        ...     def value(self, state):
        ...         return state[0, 0].real + state[3, 3].real
        >>> task = Agreement(["alice", "bob"])
        >>> round(locc.evaluate(lambda: None, "networks/two_pairs.yaml", task).value, 4)
        1.0
    """

    kind: ClassVar[str] = "custom"
    value_name = "value"
    strategies: tuple[str, ...] = ("gradient",)  # those that the learner uses by default
    # Named protocols that are themselves results of a search. The learner is never shown them.
    answers: ClassVar[tuple[str, ...]] = ()
    # Whether an unknown state travels from the first party to the last, who then has nothing to add.
    transmits_input: ClassVar[bool] = False
    # Where a frontier starts if the task asks for certain success. None if there is no trade-off.
    frontier_start: float | None = None
    goal: Goal | None = None
    waiting: Waiting | None = None  # with `until_success`
    min_success: float = 1.0
    objective: Mean
    parties: tuple[str, ...]
    _fields: dict[str, object]

    def __init__(
        self,
        between: Sequence[Hashable],
        *,
        min_success: float = 1.0,
        inputs: Sequence[object] = (),
        holders: Sequence[Hashable] | None = None,
    ) -> None:
        cases = [[{"between": holders or between, "state": state}] for state in inputs]
        self._load({"between": between, "min_success": min_success, "inputs": cases}, "task", None)

    def value(self, *states: Array) -> ArrayLike:
        """The number to maximise, in `jax.numpy`.

        Args:
            states: For each case, the density matrix of `outputs`, given success.

        Returns:
            One real number.
        """
        raise InputError(f"{type(self).__name__} has no value. Give it a method value(self, state).")

    def outputs(self, network: Network) -> Sequence[str]:
        """The wires that hold the result, unless a protocol returns others of the same parties.

        Args:
            network: With the task's input in front of its holders' wires.

        Returns:
            By default, the first wire of each party in `between`.
        """
        return first_wires(network, dict.fromkeys(self.parties, 1))

    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        """Known protocols, which become baselines and starts.

        Args:
            network: As for `outputs`.

        Returns:
            Quantum functions without arguments, by name.
        """
        return {}

    @classmethod
    def read(cls, fields: dict[str, object], where: str, base: Path | None) -> Self:
        task = cls.__new__(cls)
        task._load(fields, where, base)
        return task

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        """Check the fields, and set `parties`, `objective` and `_fields`."""
        spec = validate(_TaskFields, fields, where)
        self.parties = distinct(spec.between, where)
        self.min_success = checked_success(spec.min_success, where)
        self._inputs = [
            [
                (given.between, read_state(given.state, given.between, where=place(where, "inputs", k)))
                for given in case
            ]
            for k, case in enumerate(spec.inputs)
        ]
        if len({tuple(state.dimensions for _, state in case) for case in self._inputs}) > 1:
            raise fault(where, "inputs", "give all states on the same number of qubits.")
        self.objective = OfStates(self.value, len(self.inputs()))
        self._fields = {"between": list(self.parties), "min_success": self.min_success}
        self._fields["inputs"] = self._saved_inputs()

    @property
    def custom_name(self) -> str | None:
        """That of the user's class, if it has behaviour of its own, which no file can hold."""
        theirs = [kind for kind in type(self).__mro__[:-1] if not kind.__module__.startswith("penny_locc.")]
        changed = {name for kind in theirs for name in vars(kind) if not name.startswith("__")}
        return type(self).__name__ if self.kind == Task.kind or changed & set(dir(Task)) else None

    @property
    def is_rate(self) -> bool:
        """Whether the value is for each attempt, and so has the success probability in it."""
        return self.objective.counts_success

    def _saved_inputs(self) -> list[list[dict[str, object]]]:
        return [
            [{"between": list(holders), "state": to_plain(state.spec)} for holders, state in case]
            for case in self.inputs()
            if case
        ]

    def to_dict(self) -> dict[str, object]:
        """The task as an experiment file gives it, self-contained.

        Returns:
            Plain data that any function takes in place of the task.

        Examples:
            >>> locc.Swap(["alice", "bob"]).to_dict()["min_success"]
            1.0
        """
        if (name := self.custom_name) is None:
            return {"kind": self.kind, **self._fields}
        described = {"between": list(self.parties), "min_success": self.min_success}
        return {"kind": Task.kind, "name": name, **described, "inputs": self._saved_inputs()}

    def with_fields(self, **changes: object) -> Self:
        task = copy.copy(self)  # with the attributes of a user's subclass
        task._load(self._fields | changes, "task", None)
        return task

    def on(self, network: Network) -> Self:
        """The same task, with the parties' names where it gave their labels."""
        try:
            names = {party: network.party(party).name for party in self.parties}
        except InputError as error:
            raise InputError(f"task: {error}") from None
        if all(given == name for given, name in names.items()):
            return self
        return self.with_fields(**{key: with_names(value, names, key) for key, value in self._fields.items()})

    def __repr__(self) -> str:
        return f"<{type(self).__name__} between {', '.join(self.parties)}>"

    @property
    def decision(self) -> Decision:
        return "accept" if self.min_success < 1 else "none"

    @property
    def must_answer(self) -> bool:
        """Whether a protocol that may fail has no value at all."""
        return False

    def inputs(self) -> Inputs:
        """For each case, the states that the task hands to the parties."""
        return getattr(self, "_inputs", None) or [[]]

    def judge(self, network: Network) -> str:
        """Who works out the accept rule or the guess."""
        return self.parties[-1]

    def case_names(self) -> list[str]:
        """What a reader calls each of `inputs`."""
        return [f"state {case}" for case in range(len(self.inputs()))]

    def script_scoring(self) -> ScriptScoring:
        return ScriptScoring(UNSCORED_MAIN, {})

    def needed_paulis(self, circuit: Circuit | None = None) -> np.ndarray | None:
        """Which Pauli strings of the outputs the score reads; None for all."""
        return None

    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """For each branch, (p·value, p) with p its probability; from statistics (cases, branches, Paulis).

        Must be differentiable in JAX. `softness` may smooth a kink while training.
        """
        raise NotImplementedError  # a function of the whole state has no value for each branch

    def baselines(self, network: Network) -> list[str]:
        """Those of `named` that a result is compared with."""
        return list(self.named(network))

    def remarks(self, network: Network) -> list[str]:
        """What a reader should know about the baselines on this network."""
        return []

    def check_extension(self, extension: int) -> None:
        """Refuse a symmetric extension that the task's bound does not have."""

    def bound(self, network: Network, success: float, extension: int) -> Bound:
        raise NotImplementedError  # a custom task is never asked

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        """Further figures to report beside the value."""
        return {}

    def for_outputs(self, outputs: Sequence[str]) -> Task:
        """The task that a protocol with these outputs answers, where their number is its own choice."""
        return self

    def for_training(self) -> Task:
        return self

    def cases(self, network: Network) -> list[Network]:
        """The network with the task's input states in front, once for each case."""
        for party in self.parties:
            if party not in network.parties:
                raise InputError(f"task: {unknown('party', party, network.parties)}")
        return [network.with_inputs(inputs) if inputs else network for inputs in self.inputs()]

    def function(self, name: str, network: Network) -> Callable[[], object]:
        """The named protocol, or an error that lists those that fit."""
        known = self.named(network)
        if name not in known:
            guess = nearest(name, known)
            raise InputError(
                f"No protocol named {name!r} fits {self.kind} between these parties on these links."
                + (f" Did you mean {guess!r}?" if guess else "")
                + f" These do: {', '.join(['learn', *known])}. {' '.join(self.remarks(network))}".rstrip()
            )
        return known[name]

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        """Fill in the judge and the outputs, and check that the protocol answers this task."""
        outputs = checked_outputs(protocol, tuple(self.outputs(cases[0])), cases[0], self.kind)
        if protocol.guess is not None and self.decision != "guess":
            raise InputError(f"{protocol.name} returns an outcome, but {self.kind} needs output wires.")
        return replace(protocol, outputs=outputs, judge=protocol.judge or self.parties[-1])

    def circuit(self, protocol: Protocol, network: Network) -> Circuit:
        if self.waiting is not None:
            raise InputError(
                "This works on one run of a protocol, and the task has `until_success`. Leave that out here; "
                "evaluate and solve follow it."
            )
        refereed = penny_locc.protocol.outcomes(protocol.steps) if self.decision == "branches" else ()
        circuit = compiler.compile_protocol(protocol, network, refereed=refereed)
        if len(circuit.accept) > len(protocol.accept) and self.must_answer:
            raise InputError(
                f"{self.kind} must always answer, but {protocol.name} makes a Bell measurement at a party "
                "whose `swap_success` is below 1."
            )
        return self.prepared(circuit)

    def prepared(self, circuit: Circuit) -> Circuit:
        """The circuit, asking for no more of its outputs than the score reads."""
        return circuit

    def totals(self, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        """Value times success probability, and the latter, from the statistics of `circuit`."""
        return self.objective.totals(self, joint, circuit)

    def sampling_bias(self, measured: np.ndarray, copies: Iterable[np.ndarray]) -> float:
        """How much of the value of sampled statistics may be due to shot noise, given bootstrap copies."""
        return 0.0

    def linear_objective(self) -> Mean:
        """A subclass's own `weighted_values` need not be probabilities."""
        return Fidelity() if self.custom_name is None else Mean()
