"""Read a quantum function, a QNode or a tape as gates on numbered qubits, and its final measurements."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess, Shots
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from penny_locc.errors import InputError
from penny_locc.learn.gates import limits
from penny_locc.library.operands import CircuitGate
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.checks import check_parameters, check_physical, with_plain_parameters
from penny_locc.protocol.gates import decomposition, has_no_effect, is_foreign
from penny_locc.reading.arrays import to_plain
from penny_locc.reading.messages import shown
from penny_locc.tasks.gate_reading import is_saved_by_name

_MEASURING = (qml.ops.MidMeasure, qml.ops.PauliMeasure, qml.ops.Conditional)


@dataclass(frozen=True, eq=False)
class UserCircuit:
    """Qubit k is the user's `wires[k]`, on which `measurements` are. Decomposing added the `work_wires`."""

    wires: list[Hashable]
    work_wires: list[Hashable]
    gates: list[CircuitGate]
    measurements: list[MeasurementProcess]
    shots: Shots

    def saved_gates(self) -> list[dict[str, object]]:
        return [
            {"gate": step.op.name, "angles": list(map(float, step.op.data)), "wires": list(step.qubits)}
            if is_saved_by_name(step.op)
            else {"gate": to_plain(step.matrix), "wires": list(step.qubits)}
            for step in self.gates
        ]


def read_circuit(circuit: object, args: Sequence[object], widest: int) -> UserCircuit:
    """No gate has more than `widest` qubits."""
    tape, device_wires = _tape(circuit, args)
    with qml.QueuingManager.stop_recording():
        parts = [part for op in tape.operations for part in _parts(op, widest)]
        given = _ordered(tape, device_wires)
        wires = list(dict.fromkeys([*given, *(wire for part in parts for wire in part.wires)]))
        if not wires:
            raise InputError("The circuit acts on no wire, so there is nothing to distribute.")
        numbers = {wire: number for number, wire in enumerate(wires)}
        gates = [_numbered(part, [numbers[wire] for wire in part.wires]) for part in parts]
    return UserCircuit(wires, wires[len(given) :], gates, list(tape.measurements), tape.shots)


def _tape(circuit: object, args: Sequence[object]) -> tuple[QuantumScript, Sequence[Hashable]]:
    if isinstance(circuit, QuantumScript):
        if args:
            raise InputError("A tape takes no args.")
        return circuit, ()
    if not callable(circuit) or isinstance(circuit, Operator):
        raise InputError(
            f"The circuit is a quantum function, a QNode or a tape; got {shown(circuit)}. "
            "qml.from_qiskit and qml.from_qasm convert other circuits."
        )
    try:
        with qml.QueuingManager.stop_recording():
            if not isinstance(circuit, qml.QNode):
                return qml.tape.make_qscript(circuit)(*args), ()
            tapes, postprocessing = qml.workflow.construct_batch(circuit, level="user")(*args)
    except TypeError as error:
        if "argument" not in str(error):
            raise
        raise InputError(
            f"The circuit could not be called ({error}). Give its arguments as `args`."
        ) from error
    if len(tapes) != 1 or not _passes_on(postprocessing):
        raise InputError(
            "The QNode has a transform that splits it, or that works on its results. Give it without that, "
            "or give one of the tapes that it makes."
        )
    return tapes[0], circuit.device.wires or ()


def _passes_on(postprocessing: Callable[[tuple[object]], Sequence[object]]) -> bool:
    result = object()
    try:
        return postprocessing((result,))[0] is result
    except Exception:  # whatever it did, it expected numbers
        return False


def _ordered(tape: QuantumScript, device_wires: Sequence[Hashable]) -> list[Hashable]:
    """As PennyLane's devices order them for a measurement of all wires."""
    if device_wires:
        if missing := [wire for wire in tape.wires if wire not in device_wires]:
            raise InputError(f"The circuit uses the wire {missing[0]!r}, which its device does not have.")
        reads_all = any(not measurement.wires for measurement in tape.measurements)
        return [wire for wire in device_wires if reads_all or wire in tape.wires]
    acted_on = list(dict.fromkeys(wire for op in tape.operations for wire in op.wires))
    wires = list(dict.fromkeys([*acted_on, *tape.wires]))
    is_standard = all(set(each) == set(range(len(each))) for each in (acted_on, wires))
    return list(range(len(wires))) if is_standard else wires


def _parts(op: Operator, widest: int) -> Iterator[Operator]:
    if has_no_effect(op):
        return
    _check_gate(op)
    op = with_plain_parameters(op)
    check_parameters(op)
    if _stays_whole(op, widest):
        check_physical(op)
        yield op
    elif op.has_decomposition:
        for part in decomposition(op):
            yield from _parts(part, widest)
    elif op.has_matrix:
        check_physical(op)
        yield from _parts(qml.QubitUnitary(qml.matrix(op), wires=op.wires), widest)
    else:
        raise InputError(f"{op.name} has neither a matrix nor a decomposition, so it cannot be distributed.")


def _check_gate(op: Operator) -> None:
    where = f"{op.name} on {op.wires.tolist()} cannot be distributed"
    if isinstance(op, _MEASURING):
        raise InputError(
            f"{where}: the circuit must be unitary up to its final measurements. Apply "
            "qml.defer_measurements first."
        )
    if isinstance(op, qml.operation.Channel | qml.QubitDensityMatrix):
        raise InputError(f"{where}: it is no unitary gate. Noise belongs to the network.")
    if any(map(is_traced, op.data)):
        raise InputError(f"{where} while its parameters are traced. Give fixed numbers.")


def _stays_whole(op: Operator, widest: int) -> bool:
    """A gate whose qubits are all controls takes one pair for each at most, and its parts may take more."""
    if len(op.wires) > widest or not op.has_matrix or isinstance(op, qml.operation.StatePrepBase):
        return False
    if len(op.wires) <= 2 or isinstance(op, qml.QubitUnitary) or is_foreign(op) or not op.has_decomposition:
        return True
    return len(op.wires) <= limits.MAX_WHOLE_GATE_QUBITS and None not in CircuitGate(op).controls


def _numbered(op: Operator, qubits: list[int]) -> CircuitGate:
    """In the form that is saved, so that the file describes the very circuit that ran."""
    if is_saved_by_name(op):
        return CircuitGate(type(op)(*map(float, op.data), wires=qubits))
    matrix = np.asarray(qml.matrix(op), complex)
    if len(qubits) > 2 and not is_foreign(op) and not getattr(op, "work_wires", ()):
        # Its own decomposition has far fewer gates than its matrix. But some templates map wires wrongly.
        mapped = CircuitGate(op.map_wires(dict(zip(op.wires, qubits, strict=True))))
        if list(mapped.qubits) == qubits and np.allclose(mapped.matrix, matrix, rtol=0, atol=1e-12):
            return mapped
    return CircuitGate(qml.QubitUnitary(matrix, wires=qubits))
