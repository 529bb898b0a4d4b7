"""Pure programs as Qiskit circuits with true feed-forward."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import pennylane as qml
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

from penny_locc.backends.programs.deferral import deferred, with_single_bit_corrections
from penny_locc.backends.programs.program import Program, never_measured, wires_of
from penny_locc.compiler.chip import Wait
from penny_locc.compiler.decomposition import native_steps
from penny_locc.protocol.formulas import Fork, as_parity, decision_tree
from penny_locc.protocol.gates import euler_angles
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Outcome, Value

_METHODS = {"PauliX": "x", "PauliY": "y", "PauliZ": "z", "Hadamard": "h", "S": "s", "CNOT": "cx", "CZ": "cz"}


def qiskit_circuit(program: Program, dynamic: bool, target: Target | None = None) -> QuantumCircuit:
    """The register m holds the outcomes in order, and the metadata the `wires` of the qubits.

    No `if` is nested, and none holds a measurement. A program with waits needs the chip's `target`.
    """
    idle = [Measure(wire, Outcome("")) for wire in never_measured(program.steps)] if dynamic else []
    program = replace(program, steps=(*program.steps, *idle))
    runnable = program if dynamic else deferred(program)
    steps = [step for step in with_single_bit_corrections(runnable.steps) if isinstance(step, Gate | Measure)]
    qubits = {wire: k for k, wire in enumerate(wires_of(steps))}
    record = ClassicalRegister(len(program.outcomes), "m")
    circuit = QuantumCircuit(QuantumRegister(len(qubits), "q"), record, metadata={"wires": list(qubits)})
    bits: dict[Value, Clbit] = dict(zip(program.outcomes, record, strict=True))
    for reads, run in itertools.groupby(native_steps(steps), lambda step: step.reads):
        if reads:
            with circuit.if_test(_condition(reads[0], bits)):
                _append(circuit, list(run), qubits, bits, target)  # type: ignore[arg-type]
        else:
            _append(circuit, list(run), qubits, bits, target)  # type: ignore[arg-type]
    return circuit


def _append(
    circuit: QuantumCircuit,
    steps: Sequence[Gate | Measure],
    qubits: Mapping[str, int],
    bits: Mapping[Value, Clbit],
    target: Target | None,
) -> None:
    for step in steps:
        targets = [qubits[wire] for wire in step.wires]
        if isinstance(step, Measure):
            circuit.measure(targets[0], bits[step.outcome])
            if step.reset:
                circuit.reset(targets[0])
        elif step.is_reset:
            circuit.reset(targets[0])
        elif isinstance(step.op, Wait):
            _delay(circuit, float(step.op.data[0]), targets[0], target)
        elif step.op.name in _METHODS:
            getattr(circuit, _METHODS[step.op.name])(*targets)
        elif len(targets) == 1:
            phi, theta, omega = euler_angles(qml.matrix(step.op))
            circuit.u(theta, omega, phi, targets[0])
        elif targets:
            circuit.unitary(qml.matrix(step.op), targets[::-1])


def _delay(circuit: QuantumCircuit, seconds: float, qubit: int, target: Any) -> None:
    """For the nearest time that the chip's clock allows."""
    if target.dt is None:
        circuit.delay(seconds, qubit, unit="s")
        return
    tick = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    if ticks := round(seconds / target.dt / tick):
        circuit.delay(ticks * tick, qubit, unit="dt")


def _condition(when: Value, bits: Mapping[Value, Clbit]) -> tuple[Clbit, int] | expr.Expr:
    if (form := as_parity(when)) and len(form.bits) == 1:
        return bits[form.bits[0]], 1 - form.constant
    return _expression(when, bits)


def _expression(value: Value, bits: Mapping[Value, Clbit]) -> expr.Expr:
    if (form := as_parity(value)) and form.bits:
        total = reduce(expr.bit_xor, [expr.lift(bits[bit]) for bit in form.bits])
        return expr.logic_not(total) if form.constant else total

    def holds(tree: Fork | bool) -> expr.Expr:
        if not isinstance(tree, Fork):
            return expr.lift(tree)
        question = _expression(tree.bit, bits)
        sides = ((expr.logic_not(question), tree.if_zero), (question, tree.if_one))
        terms = [
            answer if side is True else expr.logic_and(answer, holds(side)) for answer, side in sides if side
        ]
        return reduce(expr.logic_or, terms)

    return holds(decision_tree(value))


def condition_bits(circuit: QuantumCircuit) -> int:
    """The bits that its conditions read, counted once for each `if`: no fewer than IBM broadcasts."""
    conditions = [step.operation.condition for step in circuit.data if step.is_control_flow()]
    return sum(1 if isinstance(test, tuple) else len(set(expr.iter_vars(test))) for test in conditions)
