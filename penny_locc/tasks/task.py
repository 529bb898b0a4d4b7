"""What every task provides to the engine, the learner and the reports."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self, cast

import numpy as np

import penny_locc.protocol
from penny_locc import compiler
from penny_locc.errors import InputError
from penny_locc.network import Network, State, Target
from penny_locc.reading.messages import located, nearest, place, unknown

if TYPE_CHECKING:
    from penny_locc.bounds import Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.arrays import Array
    from penny_locc.protocol.protocol import Protocol

# What the judge does with the outcomes: nothing, herald, guess, or (as a referee) score each branch.
Decision = Literal["none", "accept", "guess", "branches"]
_PARTY_KEYS = ("between", "sender", "receiver", "edges", "at")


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


class Task(ABC):
    """The last of `parties` is the judge, who works out the accept rule or the guess."""

    kind: ClassVar[str]
    value_name: str
    # Named protocols that are themselves results of a search. The learner is never shown them.
    answers: ClassVar[tuple[str, ...]] = ()
    # Whether an unknown state travels from the first party to the last, who then has nothing to add.
    transmits_input: ClassVar[bool] = False
    # Where a frontier starts if the task asks for certain success. None if there is no trade-off.
    frontier_start: float | None = None
    is_rate = False  # whether the value is per attempt, and so has the success probability in it
    objective = ""
    any_outputs = False  # whether a protocol may choose how many copies of the target it makes
    max_links: int | None = None
    parties: tuple[str, ...]
    min_success: float = 1.0
    _fields: dict[str, object]

    @classmethod
    def read(cls, fields: dict[str, object], where: str, base: Path | None) -> Self:
        task = cls.__new__(cls)
        task._load(fields, where, base)
        return task

    def to_dict(self) -> dict[str, object]:
        """The task as an experiment file gives it, self-contained.

        Returns:
            Plain data that any function takes in place of the task.

        Examples:
            >>> locc.Swap(["alice", "bob"]).to_dict()["min_success"]
            1.0
        """
        return {"kind": self.kind, **self._fields}

    def with_fields(self, **changes: object) -> Self:
        return self.read(self._fields | changes, "task", None)

    def on(self, network: Network) -> Self:
        """The same task, with the parties' names where it gave their labels."""
        try:
            names = {party: network.party(party).name for party in self.parties}
        except InputError as error:
            raise InputError(f"task: {error}") from None
        if all(given == name for given, name in names.items()):
            return self
        return self.with_fields(**{key: _renamed(value, names, key) for key, value in self._fields.items()})

    def __repr__(self) -> str:
        return f"<{type(self).__name__} between {', '.join(self.parties)}>"

    @abstractmethod
    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        """Check the fields, and set `parties` and `_fields`."""

    @property
    @abstractmethod
    def decision(self) -> Decision: ...

    def inputs(self) -> list[list[tuple[Sequence[str], np.ndarray | State]]]:
        """For each case, the states that the task hands to the parties."""
        return [[]]

    def outputs(self, network: Network) -> tuple[str, ...]:
        """The wires that hold the result, unless a protocol names others."""
        return ()

    def case_names(self) -> list[str]:
        """What a reader calls each of `inputs`."""
        return [f"state {case}" for case in range(len(self.inputs()))]

    @abstractmethod
    def script_scoring(self) -> ScriptScoring: ...

    @property
    def entangled_target(self) -> Target | None:
        """The state to be made, if that is the task. Clifford circuits and mirrored gates may then serve."""
        return None

    @property
    def stabilisers(self) -> tuple[str, ...] | None:
        """Of the state to be made, if it has them."""
        return None if self.entangled_target is None else self.entangled_target.stabilisers

    def needed_paulis(self, circuit: Circuit | None = None) -> np.ndarray | None:
        """Which Pauli strings of the outputs the score reads; None for all."""
        return None

    @abstractmethod
    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """For each branch, (p·value, p) with p its probability; from statistics (cases, branches, Paulis).

        Must be differentiable in JAX. `softness` may smooth a kink while training.
        """

    @abstractmethod
    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        """The textbook protocols that fit the network, as quantum functions."""

    def baselines(self, network: Network) -> list[str]:
        """Those of `named` that a result is compared with."""
        return list(self.named(network))

    def remarks(self, network: Network) -> list[str]:
        """What a reader should know about the baselines on this network."""
        return []

    @abstractmethod
    def bound(self, network: Network, success: float, extension: int) -> Bound: ...

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        """Further figures to report beside the value."""
        return {}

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
        expected = self.outputs(cases[0])
        outputs = protocol.outputs or expected
        wanted = [cases[0].owner(wire) for wire in expected]
        if [cases[0].owner(wire) for wire in outputs] != wanted or len(set(outputs)) < len(outputs):
            raise InputError(
                f"{protocol.name} returns the wires {list(outputs)}, but {self.kind} needs "
                + (f"distinct wires of {wanted}, in that order." if wanted else "a guess or nothing.")
            )
        if protocol.guess is not None and self.decision != "guess":
            raise InputError(f"{protocol.name} returns an outcome, but {self.kind} needs output wires.")
        return replace(protocol, outputs=outputs, judge=protocol.judge or self.parties[-1])

    def circuit(self, protocol: Protocol, network: Network) -> Circuit:
        refereed = penny_locc.protocol.outcomes(protocol.steps) if self.decision == "branches" else ()
        return self.prepared(compiler.compile_protocol(protocol, network, refereed=refereed))

    def prepared(self, circuit: Circuit) -> Circuit:
        """The circuit, asking for no more of its outputs than the score reads."""
        return circuit

    def totals(self, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        """Value times success probability, and the latter, from the statistics of `circuit`."""
        weighted, probability = self.weighted_values(
            cast(np.ndarray, joint).reshape(len(joint), -1, joint.shape[-1])
        )
        return weighted.sum(), probability.sum()

    def _refuse_heralding(self, protocol: Protocol) -> None:
        if protocol.accept:
            raise InputError(f"{self.kind} must always answer, so {protocol.name} cannot use locc.accept.")


def distinct(parties: Sequence[str], where: str) -> tuple[str, ...]:
    if len(parties) < 2 or len(set(parties)) < len(parties):
        raise InputError(
            located(place(where, "between"), f"found {list(parties)}. Name two or more different parties.")
        )
    return tuple(parties)


def _renamed(data: object, names: Mapping[str, str], key: str) -> object:
    if isinstance(data, Mapping):
        return {own: _renamed(item, names, own) for own, item in data.items()}
    if isinstance(data, list):
        return [_renamed(item, names, key) for item in data]
    return names.get(data, data) if key in _PARTY_KEYS and isinstance(data, str) else data
