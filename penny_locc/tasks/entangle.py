"""Distil or swap: leave chosen parties with a state close to a pure target, or with key or ebits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from penny_locc import bounds, engine, library, tasks
from penny_locc.errors import InputError
from penny_locc.network import Network, Target
from penny_locc.pauli.key import conference_paulis, correlated_paulis
from penny_locc.reading.fields import validate
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.tasks import entangle_scripts, rates, users, waiting
from penny_locc.tasks.entangle_fields import EntangleFields, read_goal
from penny_locc.tasks.entangle_textbook import textbook_for
from penny_locc.tasks.fields import checked_success
from penny_locc.tasks.goal import Goal
from penny_locc.tasks.objectives import ConferenceKey, OfStates, Rate
from penny_locc.tasks.outputs import first_wires
from penny_locc.tasks.task import ScriptScoring, Task

if TYPE_CHECKING:
    from penny_locc.bounds import Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.protocol import Protocol

USUAL_SUCCESS = 0.001
MAX_LISTED_QUBITS = 6  # with more outputs, the engine gives the overlap with the target and not the state

ObjectiveName = Literal["fidelity", "bb84", "six_state", "yield", "conference_key", "rate"]


class Entangle(Task):
    value_name = "fidelity"
    strategies: tuple[str, ...] = ("circuits", "trees", "composition", "gradient")
    answers = ("s_state", "four_copy")
    default_success: ClassVar[float]
    target: Target
    goal: Goal

    def __init__(
        self,
        between: Sequence[Hashable] | None = None,
        target: object = None,
        *,
        min_success: float | None = None,
        outputs: int | None = None,
        max_links: int | None = None,
        objective: ObjectiveName | Callable[..., ArrayLike] = "fidelity",
        via: Sequence[Hashable] | None = None,
        pairs: Sequence[Sequence[Hashable]] | None = None,
        until_success: bool = False,
        cutoff: float | Sequence[float | None] | None = None,
        max_time: float | None = None,
        min_fidelity: float | None = None,
    ) -> None:
        fields: dict[str, object] = {"between": between, "target": target, "pairs": pairs, "via": via}
        fields |= {
            "min_success": min_success,
            "outputs": outputs,
            "max_links": max_links,
            "objective": objective,
        }
        fields |= zip(waiting.KEYS, (until_success, cutoff, max_time, min_fidelity), strict=True)
        self._load(fields, self.kind, None)

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        function = fields.get("objective")
        self._function = function if callable(function) else None
        spec = validate(EntangleFields, fields | ({"objective": "fidelity"} if self._function else {}), where)
        self.parties = users.parties_of(spec.between, spec.pairs, where)
        is_rate = spec.objective in rates.ALL_RATES
        if self._function is not None:
            self.objective, self.value_name = OfStates(self._function), str(self.custom_name)
        elif is_rate:
            self.objective = ConferenceKey() if spec.objective == "conference_key" else Rate(spec.objective)
            self.value_name = rates.ALL_RATES[spec.objective]
        else:
            self.objective = self.linear_objective()
        self.frontier_start = None if is_rate else USUAL_SUCCESS
        default_success = USUAL_SUCCESS if is_rate else self.default_success  # a rate pays for its failures
        self.min_success = checked_success(
            default_success if spec.min_success is None else spec.min_success, where
        )
        self.goal = read_goal(spec, self.parties, self.custom_name is None, where, base)
        self.target = self.goal.target
        self._load_waiting(spec, where)
        holders = (
            {"pairs": spec.pairs}
            if spec.pairs
            else {"between": list(self.parties), "target": self.target.spec}
        )
        self._fields = {**holders, "min_success": self.min_success}
        self._fields |= spec.model_dump(
            include={"outputs", "max_links", "objective", "via"}, exclude_defaults=True
        )
        if self._function is not None:
            self._fields["objective"] = self._function
        if self.waiting is not None:
            self._fields |= self.waiting.fields()

    def _load_waiting(self, spec: EntangleFields, where: str) -> None:
        self.waiting = waiting.read_waiting(spec, spec.objective, spec.min_success, where)
        self.strategies = type(self).strategies if self.waiting is None else ("in_time",)
        if self.waiting is None:
            return
        self.min_success, self.frontier_start = 1.0, None
        self.value_name = self.value_name.replace("per attempt", "per second")
        if spec.objective == waiting.DELIVERIES:
            self.objective, self.value_name = waiting.DeliveryRate(), "deliveries per second"
            self.goal = replace(self.goal, merit="fidelity")

    def in_one_run(self) -> Self:
        """The same task without `until_success`. Failures are then allowed, as in time."""
        changes: dict[str, object] = dict.fromkeys(waiting.KEYS) | {"until_success": False}
        if isinstance(self.objective, waiting.DeliveryRate):
            changes["objective"] = "fidelity"
        return self.with_fields(**changes, min_success=USUAL_SUCCESS)

    def on(self, network: Network) -> Self:
        task = super().on(network)
        if self.goal.via is None:
            return task
        try:
            return task.with_fields(via=sorted(network.party(helper).name for helper in self.goal.via))
        except InputError as error:
            raise InputError(f"task: via: {error}") from None

    @property
    def custom_name(self) -> str | None:
        if self._function is None:
            return super().custom_name
        return getattr(self._function, "__name__", "objective")

    @property
    def _qubits(self) -> int:
        return len(self.target.holders)

    @property
    def _is_large(self) -> bool:
        return self._qubits > MAX_LISTED_QUBITS and not self.is_rate and self.goal.is_the_value

    def judge(self, network: Network) -> str:
        return library.speaking_order(network, self.parties)[-1]

    def outputs(self, network: Network) -> tuple[str, ...]:
        return first_wires(network, dict(zip(self.parties, self.target.qubit_counts, strict=True)))

    def for_outputs(self, outputs: Sequence[str]) -> Task:
        copies = len(outputs) // 2
        chooses = self.goal.any_outputs and 1 < copies <= rates.MAX_RATE_OUTPUTS
        return self.with_fields(outputs=copies) if chooses else self

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        protocol = Task.finish(self.for_outputs(protocol.outputs), protocol, cases)
        limit = self.goal.max_links
        if limit is not None and (spent := len(rates.links_spent(protocol, cases[0]))) > limit:
            raise InputError(f"{protocol.name} spends {spent} links, and max_links is {limit}.")
        acting = {cases[0].owner(step.wires[0]) for step in protocol.steps}
        if barred := sorted(party for party in acting if not self.goal.may_help(party)):
            raise InputError(f"{protocol.name} needs {', '.join(barred)}, which `via` does not name.")
        return protocol

    def prepared(self, circuit: Circuit) -> Circuit:
        return replace(circuit, target=self.target.stabilisers) if self._is_large else circuit

    def script_scoring(self) -> ScriptScoring:
        if self._qubits > MAX_STATE_QUBITS or not self.goal.is_the_value:
            return super().script_scoring()
        return entangle_scripts.script_scoring(self.goal)

    def needed_paulis(self, circuit: Circuit | None = None) -> np.ndarray | None:
        if not self.goal.is_the_value or (self._is_large and self.target.stabilisers is not None):
            return None
        if isinstance(self.objective, ConferenceKey):
            return np.isin(np.arange(4**self._qubits), conference_paulis(self._qubits))
        if self.is_rate:
            pairs = self.target.copies if circuit is None else len(circuit.outputs) // 2
            return np.isin(np.arange(16**pairs), correlated_paulis(pairs))
        return np.abs(_overlaps(self.target)) > 1e-14

    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Of the fidelity, whatever the objective: it is the order in which branches are worth accepting."""
        if joint.shape[-1] == 2:
            return joint[0, :, 1], joint[0, :, 0]
        target = self.target
        if self.goal.any_outputs and joint.shape[-1] > 16:
            target = replace(target, copies=joint.shape[-1].bit_length() // 4)
        return joint[0] @ _overlaps(target), joint[0, :, 0]

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        """Each user's figures; or the other objectives' values, for Bell pairs and small GHZ states."""
        if self.waiting is not None:
            return tasks.metrics_in_time(protocol, self, cases[0])
        if self.goal.pairs:
            return users.figures(self.goal.pairs, self.circuit(protocol, cases[0]), cases)
        is_conference = self.goal.wants_one_ghz and self._qubits <= MAX_LISTED_QUBITS
        has_pairs = self.goal.wants_bell_pairs and len(protocol.outputs) <= 2 * rates.MAX_RATE_OUTPUTS
        if not (is_conference or has_pairs or self.is_rate):
            return {}
        circuit = replace(self.circuit(protocol, cases[0]), target=None)
        joint = np.asarray(engine.statistics(circuit, cases)).reshape(1, 1, -1)
        overlap, success = Entangle.weighted_values(self, joint)
        figures = {"fidelity": min(1.0, float(overlap[0] / success[0]))}
        for rate in map(Rate, rates.RATES) if has_pairs else [ConferenceKey()]:
            figures[rate.name] = float(rate.totals(self, joint, circuit)[0] / success[0])
        if self.goal.is_the_value:
            del figures[self.goal.merit]
        if has_pairs and (limit := bounds.plob(cases[0], self.parties)) is not None:
            figures["plob"] = limit
        return figures

    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        textbook = textbook_for(self, network)
        if self.waiting is None or not textbook.route:
            return textbook.named
        return textbook.named | {"nested_swap": textbook.nested_swap()}

    def baselines(self, network: Network) -> list[str]:
        textbook = textbook_for(self, network)
        if self.waiting is None:
            return textbook.baselines()
        # A product state needs no link, and so no time.
        names = [name for name in textbook.baselines() if name != "product_state"]
        return [*names, "nested_swap"] if len(textbook.route) > 2 else names

    def remarks(self, network: Network) -> list[str]:
        return library.textbook_remarks(textbook_for(self, network))

    def function(self, name: str, network: Network) -> Callable[[], object]:
        textbook, stages = textbook_for(self, network), name.split("+")
        if name == "nested_swap":
            return textbook.nested_swap()
        return textbook.in_stages(stages) if textbook.has_stages(stages) else super().function(name, network)

    def check_extension(self, extension: int) -> None:
        if extension > 1 and self.is_rate:
            raise InputError("The symmetric-extension bound is for the fidelity, not for a rate.")

    def bound(self, network: Network, success: float, extension: int) -> Bound:
        if self.waiting is not None:
            if not self.goal.is_rate:
                raise InputError("In time, only key and ebits a second have a bound.")
            return waiting.bound_a_second(network, self.parties)
        if self.is_rate:
            cuts = (bounds.rate_bound(network, (self.parties[0], other)) for other in self.parties[1:])
            return min(cuts, key=lambda bound: bound.value)
        return bounds.target_bound(
            network, self.target, success, extension=extension, max_links=self.goal.max_links
        )


@lru_cache(maxsize=16)
def _overlaps(target: Target) -> np.ndarray:
    """The fidelity, as a linear form on Pauli statistics."""
    return engine.coefficients(np.outer(target.vector, target.vector.conj())) / len(target.vector)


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
        objective: `fidelity`, or a rate P·r(ρ)/attempts: `bb84`, `six_state`, `yield` or
            `conference_key`; or a JAX function of the accepted, normalised density matrix.
        via: The only helpers that may take part. By default, all may.
        pairs: In place of `between`: several users, as pairs of parties that each get Φ+.
        until_success: Run in time, and start failed stages over. Rates are then per second, and the
            objective may be `rate`: deliveries a second.
        cutoff: In time, the seconds that an input waits for the others; or a list by the stage's height.
        max_time: In time, the most seconds that a delivery may take on average.
        min_fidelity: For `rate`, the least mean fidelity.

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
        objective: `fidelity`, or a rate P·r(ρ)/attempts: `bb84`, `six_state`, `yield` or
            `conference_key`; or a JAX function of the accepted, normalised density matrix.
        via: The only helpers that may take part. By default, all may.
        pairs: In place of `between`: several users, as pairs of parties that each get Φ+.
        until_success: Run in time, and start failed stages over. Rates are then per second, and the
            objective may be `rate`: deliveries a second.
        cutoff: In time, the seconds that an input waits for the others; or a list by the stage's height.
        max_time: In time, the most seconds that a delivery may take on average.
        min_fidelity: For `rate`, the least mean fidelity.

    Raises:
        InputError: If a field is out of range, or the target is mixed.

    Examples:
        >>> round(locc.evaluate("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"])).value, 4)
        0.79
    """

    kind = "swap"
    default_success = 1.0
