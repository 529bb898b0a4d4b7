"""Distil or swap: leave chosen parties with a state close to a pure target, or with key or ebits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from penny_locc import bounds, engine, library, tasks
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Link, Network, Target, read_target
from penny_locc.pauli.key import bell_weights, correlated_paulis, key_fraction
from penny_locc.reading.fields import Count, Name, Probability, Spec, one_of, validate
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import located, place
from penny_locc.tasks import rates
from penny_locc.tasks.task import Decision, ScriptScoring, Task, distinct

if TYPE_CHECKING:
    from penny_locc.bounds import Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.arrays import Array
    from penny_locc.protocol.protocol import Protocol

LEAST_SUCCESS = 1e-6
USUAL_SUCCESS = 0.001
MAX_LISTED_QUBITS = 6  # with more outputs, the engine gives the overlap with the target and not the state

Objective = Literal["fidelity", "bb84", "six_state", "yield"]

_SCRIPT_MAIN = """\
def main():
    # This reflection takes the target to |0...0>, up to a phase.
    axis = TARGET * np.exp(-1j * np.angle(TARGET[0])) + np.eye(len(TARGET))[0]
    mirror = np.eye(len(TARGET)) - 2 * np.outer(axis, axis.conj()) / np.vdot(axis, axis)
    (probabilities,) = run(0, lambda: qml.QubitUnitary(mirror, OUTPUTS))
    success = probabilities.sum()
    print("success probability:", success)
    print("fidelity:", probabilities[0] / success if success > 1e-14 else "none, as it never succeeds")
"""
_RATE_MAIN = """\
def main():
    pairs = len(OUTPUTS) // 2

    def to_bell_basis():
        for a, b in zip(OUTPUTS[:pairs], OUTPUTS[pairs:]):
            qml.CNOT([a, b])
            qml.Hadamard(a)

    def entropy(probabilities):
        return -sum(p * np.log2(p) for p in probabilities.ravel() if p > 0)

    (probabilities,) = run(0, to_bell_basis)
    success = probabilities.sum()
    print("success probability:", success)
    if success > 1e-14:
        errors = probabilities.reshape([2] * (2 * pairs)) / success  # phase flips, then bit flips
        lost = [entropy(np.moveaxis(errors, k, 0).reshape(2, -1).sum(axis=1)) for k in range(2 * pairs)]
        bb84 = sum(max(0, 1 - lost[k] - lost[pairs + k]) for k in range(pairs))
        fraction = bb84 if OBJECTIVE == "bb84" else max(0, pairs - entropy(errors))
        print(f"{OBJECTIVE} for each run, before dividing by the attempts:", success * fraction)
"""
_LARGE_MAIN = """\
def main():
    print("success probability:", run(0).sum())
    print("The target is too large to score here. locc.confirm does that.")
"""


class _Fields(Spec):
    between: list[Name]
    target: object = None
    min_success: Probability | None = None
    outputs: Annotated[Count, Field(ge=1, le=1000)] | None = None
    max_links: Annotated[Count, Field(ge=1)] | None = None
    objective: Annotated[str, one_of("fidelity", *rates.RATES)] = "fidelity"


class Entangle(Task):
    answers = ("s_state", "four_copy")
    default_success: ClassVar[float]
    target: Target

    def __init__(
        self,
        between: Sequence[Hashable],
        target: object = None,
        *,
        min_success: float | None = None,
        outputs: int | None = None,
        max_links: int | None = None,
        objective: Objective = "fidelity",
    ) -> None:
        fields = {"between": between, "target": target, "min_success": min_success, "outputs": outputs}
        self._load(fields | {"max_links": max_links, "objective": objective}, self.kind, None)

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        spec = validate(_Fields, fields, where)

        def fault(key: str, message: str) -> InputError:
            return InputError(located(place(where, key), message))

        self.parties, self.objective = distinct(spec.between, where), spec.objective
        self.is_rate, self.value_name = (
            spec.objective in rates.RATES,
            rates.RATES.get(spec.objective, "fidelity"),
        )
        self.frontier_start = None if self.is_rate else USUAL_SUCCESS
        # A rate pays for its failures already.
        default_success = USUAL_SUCCESS if self.is_rate else self.default_success
        self.min_success = default_success if spec.min_success is None else spec.min_success
        if self.min_success < LEAST_SUCCESS:
            raise fault("min_success", f"{self.min_success:g} is too small. Give {LEAST_SUCCESS:g} or more.")
        one_copy = read_target(spec.target, self.parties, where=place(where, "target"), base=base)
        self.target = replace(one_copy, copies=spec.outputs or 1)
        self.any_outputs, self.max_links = self.is_rate and spec.outputs is None, spec.max_links
        if self.is_rate and not self._wants_bell_pairs:
            raise fault("objective", f"{spec.objective} is for two parties whose target is a Bell state.")
        if self.is_rate and self.target.copies > rates.MAX_RATE_OUTPUTS:
            raise fault(
                "outputs", f"a rate takes up to {rates.MAX_RATE_OUTPUTS}. Give fewer, or leave it out."
            )
        if self.target.stabilisers is None and self._qubits > MAX_STATE_QUBITS:
            message = (
                f"a target that is no stabiliser state may have {MAX_STATE_QUBITS} qubits in all. Give fewer."
            )
            raise TooLargeError(located(place(where, "outputs"), message))
        self._fields = {
            "between": list(self.parties),
            "target": one_copy.spec,
            "min_success": self.min_success,
        }
        self._fields |= spec.model_dump(include={"outputs", "max_links", "objective"}, exclude_defaults=True)

    @property
    def _qubits(self) -> int:
        return len(self.target.holders)

    @property
    def _wants_bell_pairs(self) -> bool:
        generators = self.target.generators or ()
        return len(generators) == 2 and all(len(set(own[1:])) == 1 for own in generators)

    @property
    def decision(self) -> Decision:
        return "accept" if self.min_success < 1 else "none"

    @property
    def entangled_target(self) -> Target:
        return self.target

    def outputs(self, network: Network) -> tuple[str, ...]:
        counts = dict(zip(self.parties, self.target.qubit_counts, strict=True))
        for party, count in counts.items():
            if len(network.wires(party)) < count:
                raise InputError(
                    f"The target needs {count} of {party}'s qubits, and {party} has "
                    f"{len(network.wires(party))}. Give {party} a link."
                )
        return tuple(wire for party, count in counts.items() for wire in network.wires(party)[:count])

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        if self.any_outputs and 1 < len(protocol.outputs) // 2 <= rates.MAX_RATE_OUTPUTS:
            return self._with_outputs(len(protocol.outputs) // 2).finish(protocol, cases)
        protocol = super().finish(protocol, cases)
        if self.max_links is not None and (spent := len(links_spent(protocol, cases[0]))) > self.max_links:
            raise InputError(f"{protocol.name} spends {spent} links, and max_links is {self.max_links}.")
        return protocol

    def prepared(self, circuit: Circuit) -> Circuit:
        is_large = self._qubits > MAX_LISTED_QUBITS and not self.is_rate
        return replace(circuit, target=self.target.stabilisers) if is_large else circuit

    @cached_property
    def _overlaps(self) -> np.ndarray:
        vector = self.target.vector
        return engine.coefficients(np.outer(vector, vector.conj())) / len(vector)

    def script_scoring(self) -> ScriptScoring:
        if self.is_rate:
            return ScriptScoring(_RATE_MAIN, {"OBJECTIVE": self.objective})
        if self._qubits > MAX_STATE_QUBITS:
            return ScriptScoring(_LARGE_MAIN, {})
        return ScriptScoring(_SCRIPT_MAIN, {"TARGET": self.target.vector})

    def needed_paulis(self, circuit: Circuit | None = None) -> np.ndarray | None:
        if self.is_rate:
            pairs = self.target.copies if circuit is None else len(circuit.outputs) // 2
            return np.isin(np.arange(16**pairs), correlated_paulis(pairs))
        if self._qubits > MAX_LISTED_QUBITS and self.target.stabilisers is not None:
            return None
        return np.abs(self._overlaps) > 1e-14

    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Of the fidelity, whatever the objective: it is the order in which branches are worth accepting."""
        if joint.shape[-1] == 2:
            return joint[0, :, 1], joint[0, :, 0]
        if self.any_outputs and joint.shape[-1] > 16:
            return self._with_outputs(joint.shape[-1].bit_length() // 4).weighted_values(joint)
        return joint[0] @ self._overlaps, joint[0, :, 0]

    def _with_outputs(self, count: int) -> Task:
        return self.with_fields(outputs=count)

    def totals(self, joint: Array, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_rate:
            return super().totals(joint, circuit)
        xp = engine.array_namespace(joint)
        weights = bell_weights(xp.sum(joint.reshape(-1, joint.shape[-1]), axis=0))
        success = weights.sum()
        per_run = key_fraction(self.objective, weights / xp.maximum(success, 1e-300), xp)
        attempts = rates.attempts(links_spent(circuit, circuit.network))
        return success**2 * xp.maximum(per_run, 0.0) / attempts, success

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        """The other objectives' values, for Bell pairs."""
        if not self._wants_bell_pairs or len(protocol.outputs) > 2 * rates.MAX_RATE_OUTPUTS:
            return {}
        circuit = replace(self.circuit(protocol, cases[0]), target=None)
        joint = np.asarray(engine.statistics(circuit, cases))
        weights = bell_weights(joint.ravel())
        success, attempts = weights.sum(), rates.attempts(links_spent(protocol, cases[0]))
        found = {"fidelity": min(1.0, float(self.weighted_values(joint.reshape(1, 1, -1))[0][0] / success))}
        for name in rates.RATES:
            found[name] = float(success * max(0.0, float(key_fraction(name, weights / success))) / attempts)
        del found[self.objective]
        if (limit := bounds.plob(cases[0], self.parties)) is not None:
            found["plob"] = limit
        return found

    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        return _textbook(self, network).named

    def baselines(self, network: Network) -> list[str]:
        return _textbook(self, network).baselines()

    def remarks(self, network: Network) -> list[str]:
        return _textbook(self, network).remarks()

    def function(self, name: str, network: Network) -> Callable[[], object]:
        textbook, stages = _textbook(self, network), name.split("+")
        return textbook.in_stages(stages) if textbook.has_stages(stages) else super().function(name, network)

    def bound(self, network: Network, success: float, extension: int) -> Bound:
        if not self.is_rate:
            return bounds.target_bound(
                network, self.target, success, extension=extension, max_links=self.max_links
            )
        if extension > 1:
            raise InputError("The symmetric-extension bound is for the fidelity, not for a rate.")
        return bounds.rate_bound(network, self.parties)


def links_spent(protocol: Protocol | Circuit, network: Network) -> list[Link]:
    touched = {*protocol.outputs, *(wire for step in protocol.steps for wire in step.wires)}
    return [link for link in network.links if not touched.isdisjoint(link.wires)]


@lru_cache(maxsize=2)
def _textbook(task: Entangle, network: Network) -> library.Textbook:
    """Kept, since choosing routes on a large graph takes a while."""

    def value_of(protocol: Protocol) -> float:
        return tasks.score(protocol, task, [network]).value

    heralded = partial(tasks.heralded, task, network) if task.min_success < 1 else None
    return library.Textbook(network, task.target, task.max_links, task.any_outputs, value_of, heralded)


class Distill(Entangle):
    """Distil a better entangled state from the network's links.

    This maximises F = ⟨target|ρ|target⟩ / tr ρ subject to tr ρ ≥ min_success, where ρ is the unnormalised
    accepted state. `min_success` is 0.001 by default.

    Args:
        between: The parties that should end up entangled. The last is the judge, and all others help.
        target: A pure state, written as a link's is. By default Φ+ for two parties, and GHZ for more.
        min_success: The least acceptable success probability, from 10⁻⁶ to 1.
        outputs: How many copies of the target; the fidelity is then joint. For a rate, the learner's choice.
        max_links: The most link states that a protocol may spend, in all.
        objective: `fidelity`, or a rate P·r(ρ)/attempts: `bb84`, `six_state` or `yield`.

    Raises:
        InputError: If a field is out of range, or the target is mixed.

    Examples:
        >>> round(locc.evaluate("dejmps", "networks/two_pairs.yaml", locc.Distill(["alice", "bob"])).value, 4)
        0.9698
    """

    kind = "distill"
    default_success = USUAL_SUCCESS


class Swap(Entangle):
    """Entangle parties through relays: as `Distill`, but by default the protocol must always succeed.

    This maximises F = ⟨target|ρ|target⟩ / tr ρ subject to tr ρ ≥ min_success. `min_success` is 1 by default,
    and 0.001 for a rate.

    Args:
        between: The parties that should end up entangled. The last is the judge, and all others help.
        target: A pure state, written as a link's is. By default Φ+ for two parties, and GHZ for more.
        min_success: The least acceptable success probability, from 10⁻⁶ to 1.
        outputs: How many copies of the target; the fidelity is then joint. For a rate, the learner's choice.
        max_links: The most link states that a protocol may spend, in all.
        objective: `fidelity`, or a rate P·r(ρ)/attempts: `bb84`, `six_state` or `yield`.

    Raises:
        InputError: If a field is out of range, or the target is mixed.

    Examples:
        >>> round(locc.evaluate("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"])).value, 4)
        0.79
    """

    kind = "swap"
    default_success = 1.0
