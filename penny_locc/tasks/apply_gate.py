"""Apply a gate to qubits that different parties hold."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field

from penny_locc import bounds, engine, tasks
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.fields import Name, Number, Probability, Spec, normal_keys, validate
from penny_locc.tasks import references
from penny_locc.tasks.fields import checked_success, fault
from penny_locc.tasks.gate_reading import read_gate
from penny_locc.tasks.pure_target import IdealGate, PureTarget, single_paulis
from penny_locc.tasks.task import Task

if TYPE_CHECKING:
    from penny_locc.bounds import Bound
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.library.remote_gates import GateTextbook
    from penny_locc.protocol.protocol import Protocol

MAX_GATE_QUBITS = 4
_MAKE_BELL_PAIR = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [0, 1, 0, -1], [1, 0, -1, 0]]) / np.sqrt(2)


class _GateFields(Spec):
    gate: object
    between: list[Name]
    angles: list[Number] = Field(default_factory=list)
    ends_at: list[Name] | None = None
    min_success: Probability = 1.0


class ApplyGate(PureTarget):
    """Apply a gate U to qubits of several parties: maximise the process fidelity, given success.

    That is F = ⟨Φ_U|ρ|Φ_U⟩ / tr ρ, where ρ is the accepted state when each input is half of Φ+, and
    Φ_U = (U ⊗ 1)Φ+. A party's inputs are its first wires, in the gate's order. A protocol returns the wire
    of each output.

    Args:
        gate: A PennyLane name, operation or matrix on up to four qubits; or a quantum function on the wires
            0, 1, …, which is saved as its matrix.
        between: The party that holds each of the gate's wires. Names may repeat.
        angles: The parameters of a gate that is given by its name, or as a function.
        ends_at: The party that holds each output. By default `between`.
        min_success: The least acceptable success probability, as a mean over the inputs.

    Raises:
        InputError: If the gate is not unitary, or `between` does not name one party for each of its wires.

    Examples:
        >>> pair = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "fidelity": 0.9}]}
        >>> round(locc.evaluate("remote_control", pair, locc.ApplyGate("CNOT", ["a", "b"])).value, 6)
        0.9
    """

    kind = "apply_gate"
    value_name = "process fidelity"

    def __init__(
        self,
        gate: object,
        between: Sequence[Hashable],
        *,
        angles: float | Sequence[float] = (),
        ends_at: Sequence[Hashable] | None = None,
        min_success: float = 1.0,
    ) -> None:
        fields = {"gate": gate, "between": between, "angles": angles, "ends_at": ends_at}
        self._load(fields | {"min_success": min_success}, self.kind, None)

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        from penny_locc.library.operands import CircuitGate  # which needs PennyLane

        fields = normal_keys(fields)
        angles = fields.get("angles")
        if not isinstance(angles, list | tuple) and not np.ndim(angles):  # type: ignore[arg-type]
            fields["angles"] = [] if angles is None else [angles]
        spec = validate(_GateFields, fields, where)
        self.holders, self.references = tuple(spec.between), len(spec.between)
        self.ends = self.holders if spec.ends_at is None else tuple(spec.ends_at)
        if not 1 <= self.references <= MAX_GATE_QUBITS:
            message = f"name the holders of 1 to {MAX_GATE_QUBITS} qubits. For more, use locc.distribute."
            raise fault(where, "between", message)
        if len(self.ends) != self.references:
            raise fault(where, "ends_at", f"name {self.references} parties: one for each of `between`.")
        op, saved = read_gate(spec.gate, spec.angles, self.references, where, base)
        self.gate = CircuitGate(op)
        self.parties = tuple(reversed(dict.fromkeys(reversed([*self.holders, *self.ends]))))
        self.min_success, self.objective = checked_success(spec.min_success, where), self.linear_objective()
        self._fields = saved | {"between": list(self.holders), "min_success": self.min_success}
        if self.ends != self.holders:
            self._fields["ends_at"] = list(self.ends)
        self.forget()

    def on(self, network: Network) -> Self:
        named = super().on(network)
        if named is self:
            return self
        return named.with_fields(ends_at=[network.party(party).name for party in self.ends])

    def cases(self, network: Network) -> list[Network]:
        (plain,) = super().cases(network)
        return [references.with_references(plain, self.holders)]

    def outputs(self, network: Network) -> list[str]:
        """A qubit that stays keeps its wire. One that moves takes the next other wire of its new holder."""
        inputs = references.input_wires(network)
        staying = {k: wire for k, wire in enumerate(inputs) if self.ends[k] == self.holders[k]}
        free = {
            party: sorted((w for w in network.wires(party) if w not in staying.values()), key=inputs.count)
            for party in self.ends
        }
        for party, wires in free.items():
            if len(network.wires(party)) < self.ends.count(party):
                raise InputError(
                    f"{self.ends.count(party)} of the outputs end at {party}, who has "
                    f"{len(network.wires(party))} qubits. Give {party} links or ancillas."
                )
            wires.reverse()
        return [staying.get(k) or free[party].pop() for k, party in enumerate(self.ends)]

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        from penny_locc.protocol.steps import Measure, owner, used_wires  # which needs PennyLane
        from penny_locc.protocol.values import Outcome

        references.check_untouched(protocol, cases[0])
        protocol = super().finish(replace(protocol, judge=protocol.judge or self.judge(cases[0])), cases)
        # An input is there whether it is wanted or not, and only a measurement frees its place.
        touched = set(used_wires(protocol.steps, protocol.outputs))
        ignored = [wire for wire in references.input_wires(cases[0]) if wire not in touched]
        discards = [Measure(wire, Outcome(owner(wire))) for wire in ignored]
        return replace(protocol, steps=(*discards, *protocol.steps))

    def prepared(self, circuit: Circuit) -> Circuit:
        """The references join the outputs only now, when the noise has been added."""
        outputs = (*circuit.outputs, *references.reference_wires(circuit.network))
        return super().prepared(replace(circuit, outputs=outputs))

    def ideal_gates(self) -> list[IdealGate]:
        count = self.references
        pairs = [IdealGate(_MAKE_BELL_PAIR, (k, count + k)) for k in range(count)]
        return [*pairs, IdealGate(self.gate.matrix, tuple(range(count)))]

    def refereed(self, circuit: Circuit) -> Circuit:
        """U* on the references undoes U on the outputs, and is local."""
        import pennylane as qml

        from penny_locc.protocol.steps import gate

        count = self.references
        undo = gate(qml.QubitUnitary, self.gate.matrix.conj(), wires=circuit.outputs[count:])
        pairs = [(k, count + k) for k in range(count)]
        target = (*single_paulis("X", pairs, 2 * count), *single_paulis("Z", pairs, 2 * count))
        return replace(circuit, steps=(*circuit.steps, undo), target=target)

    def textbook(self, network: Network) -> GateTextbook:
        return _gate_textbook(self, network)

    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        return self.textbook(network).named

    def remarks(self, network: Network) -> list[str]:
        return self.textbook(network).remarks()

    def bound(self, network: Network, success: float, extension: int) -> Bound:
        self.cases(network)  # refuses an unknown party
        return bounds.gate_bound(network, self.gate.matrix, self.holders, self.ends, success)

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        """With p(ψ) = ⟨ψ|M|ψ⟩ the success for an input, the references are left in Mᵀ/d."""
        size, value = 2**self.references, tasks.score(protocol, self, cases).value
        # Over Haar-random inputs, each weighted by its success.
        figures = {"average_gate_fidelity": (size * value + 1) / (size + 1)}
        circuit = self.circuit(protocol, cases[0])
        if circuit.accept:
            alone = replace(circuit, outputs=circuit.outputs[self.references :], target=None)
            state = engine.to_matrices(np.asarray(engine.statistics(alone, cases)).reshape(1, -1))[0]
            least = size * float(np.linalg.eigvalsh(state)[0])
            figures["least_success_probability"] = min(1.0, max(0.0, least))
        return figures


@lru_cache(maxsize=2)
def _gate_textbook(task: ApplyGate, network: Network) -> GateTextbook:
    """Kept, since choosing hosts and routes takes a while."""
    from penny_locc.library.remote_gates import GateTextbook

    def rank(protocol: Protocol) -> tuple[bool, float]:
        score = tasks.score(Task.finish(task, protocol, [network]), task, [network])
        return score.success_probability >= task.min_success - 1e-12, round(score.value, 12)

    inputs = references.input_wires(network)
    judge, may_fail = task.judge(network), task.min_success < 1
    return GateTextbook(network, task.gate, inputs, task.ends, judge, may_fail, rank)
