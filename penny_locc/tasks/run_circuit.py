"""Run a circuit whose qubits different parties hold. `locc.distribute` makes this task, and files hold it."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, Self

from pydantic import Field

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.reading.fields import Count, Name, Number, Probability, Spec, validate
from penny_locc.reading.messages import place
from penny_locc.tasks.fields import checked_success, fault
from penny_locc.tasks.gate_reading import read_gate
from penny_locc.tasks.pure_target import IdealGate, PureTarget, single_paulis

if TYPE_CHECKING:
    from penny_locc.compiler.circuit import Circuit

MAX_SAVED_GATE_QUBITS = 4


class _SavedGate(Spec):
    gate: object
    wires: list[Count]
    angles: list[Number] = Field(default_factory=list)


class _CircuitFields(Spec):
    gates: list[_SavedGate]
    between: list[Name]
    min_success: Probability = 1.0


class RunCircuit(PureTarget):
    """Qubit k is an ancilla of `between[k]`. The value is the fidelity of the state made from |0…0⟩."""

    kind = "circuit"
    value_name = "fidelity"

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        import pennylane as qml

        from penny_locc.library.operands import CircuitGate

        spec = validate(_CircuitFields, fields, where)
        if not spec.between:
            raise fault(where, "between", "name the holder of each of the circuit's qubits.")
        self.ends, self.parties = tuple(spec.between), tuple(dict.fromkeys(spec.between))
        self.min_success, self.objective = checked_success(spec.min_success, where), self.linear_objective()
        self.gates, saved = list[CircuitGate](), []
        for number, entry in enumerate(spec.gates):
            here, wires = place(where, "gates", number), entry.wires
            are_distinct = len(set(wires)) == len(wires)
            if not (
                are_distinct and 1 <= len(wires) <= MAX_SAVED_GATE_QUBITS and max(wires) < len(self.ends)
            ):
                message = f"give 1 to {MAX_SAVED_GATE_QUBITS} different numbers below {len(self.ends)}."
                raise fault(here, "wires", message)
            op, described = read_gate(entry.gate, entry.angles, len(wires), here, base)
            with qml.QueuingManager.stop_recording():
                self.gates.append(CircuitGate(op.map_wires(dict(enumerate(wires)))))
            saved.append(described | {"wires": list(wires)})
        self._fields = {"between": list(self.ends), "min_success": self.min_success, "gates": saved}
        self.forget()

    def with_holders(self, holders: Sequence[str]) -> Self:
        """The same circuit in other places, without reading its gates again."""
        task = copy.copy(self)
        task.ends, task.parties = tuple(holders), tuple(dict.fromkeys(holders))
        task._fields = self._fields | {"between": list(holders)}
        return task

    @property
    def is_clifford(self) -> bool:
        return self._stabilisers is not None

    def outputs(self, network: Network) -> list[str]:
        return circuit_wires(network, self.ends)

    def ideal_gates(self) -> list[IdealGate]:
        return [IdealGate(step.matrix, step.qubits) for step in self.gates]

    def refereed(self, circuit: Circuit) -> Circuit:
        """A referee runs the circuit backwards, and expects |0…0⟩."""
        import pennylane as qml

        from penny_locc.protocol.steps import gate

        undo = [
            gate(qml.QubitUnitary, step.matrix.conj().T, wires=[circuit.outputs[k] for k in step.qubits])
            for step in reversed(self.gates)
        ]
        target = tuple(single_paulis("Z", [[k] for k in range(len(self.ends))], len(self.ends)))
        return _with_referee(replace(circuit, steps=(*circuit.steps, *undo), target=target))

    def bound(self, network: Network, success: float, extension: int) -> NoReturn:
        raise InputError("none is known for a circuit. For up to four qubits, ApplyGate has one.")


def circuit_wires(network: Network, holders: Sequence[str]) -> list[str]:
    """Each party's qubits are its ancillas, in order."""
    for party, count in Counter(holders).items():
        if count > (ancillas := network.party(party).ancillas):
            raise InputError(
                f"{party} should hold {count} of the circuit's qubits, and has {ancillas} `ancillas`."
            )
    free = {party: iter(network.ancillas(party)) for party in set(holders)}
    return [next(free[party]) for party in holders]


def _with_referee(circuit: Circuit) -> Circuit:
    from penny_locc.compiler.circuit import Circuit  # which needs PennyLane

    @dataclass(frozen=True, eq=False)
    class RefereedCircuit(Circuit):
        """Its last gates span the parties, so it does not fall into their programs."""

        def program(self, party: str) -> NoReturn:
            raise TooLargeError(
                "The final state of this circuit has too many qubits to be checked node by node. "
                "Use one device, and the method joint."
            )

    return RefereedCircuit(**{key: item for key, item in vars(circuit).items() if not key.startswith("_")})
