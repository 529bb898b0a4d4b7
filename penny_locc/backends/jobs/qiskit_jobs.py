"""Pure programs as Qiskit circuits with true feed-forward, many to a job.

PennyLane's plugin would defer the measurements, which makes gates between parties of their messages, and
send a job for each circuit. So we take only the backend and the options from its device.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pennylane as qml
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr
from qiskit_ibm_runtime import SamplerV2

from penny_locc.backends.jobs.targets import DeviceSpec, draw_seed, runs_on_aer, unwrapped
from penny_locc.backends.programs.deferral import deferred, with_single_bit_corrections
from penny_locc.backends.programs.program import Program, never_measured, wires_of
from penny_locc.compiler.decomposition import native_steps
from penny_locc.protocol.formulas import Fork, as_parity, decision_tree
from penny_locc.protocol.gates import euler_angles
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Outcome, Value

_METHODS = {"PauliX": "x", "PauliY": "y", "PauliZ": "z", "Hadamard": "h", "S": "s", "CNOT": "cx", "CZ": "cz"}


def sample_circuits(jobs: Sequence[tuple[Program, int]], device: DeviceSpec, seed: int) -> list[np.ndarray]:
    """For each pure program, its outcomes as an array (shots, outcomes). All have the same shots."""
    programs, shots = list({id(program): program for program, _ in jobs}.values()), jobs[0][1]
    circuits = [qiskit_circuit(program, device.is_dynamic) for program in programs]
    plugin = unwrapped(device.open(max(circuit.num_qubits for circuit in circuits)))
    is_remote = device.name == "qiskit.remote"
    options = plugin._transpile_args if is_remote else plugin.transpile_args
    backend = plugin.compile_backend or plugin.backend
    compiled = transpile(circuits, backend, **{"seed_transpiler": seed, "num_processes": 1, **options})
    compiled_by_id = dict(zip(map(id, programs), compiled, strict=True))
    batch = [compiled_by_id[id(program)] for program, _ in jobs]

    def run() -> list[list[str]]:
        if is_remote:
            sampler = SamplerV2(mode=plugin.session or plugin.backend)
            sampler.options.update(**plugin._kwargs)
            if runs_on_aer(plugin.backend):
                simulator = sampler.options.simulator
                simulator.seed_simulator = _job_seed(simulator.seed_simulator, seed)
            return [sampled.data.m.get_bitstrings() for sampled in sampler.run(batch, shots=shots).result()]
        own_seed = _job_seed(plugin.run_args.get("seed_simulator"), seed)
        arguments = {**plugin.run_args, "seed_simulator": own_seed, "shots": shots, "memory": True}
        result = plugin.backend.run(batch, **arguments).result()
        return [result.get_memory(number) for number in range(len(batch))]

    results = device.retried(run)
    if plugin.tracker.active:
        plugin.tracker.update(batches=1, executions=len(batch), shots=shots * len(batch))
        plugin.tracker.record()
    return [_bits(strings) for strings in results]


def _job_seed(device_seed: object, seed: int) -> int:
    """The device's own seed alone would give every job the same shots, and so nearly would the next seed."""
    if not isinstance(device_seed, int | np.integer):
        return seed
    return draw_seed(np.random.default_rng([int(device_seed) % 2**64, seed]))


def qiskit_circuit(program: Program, dynamic: bool) -> QuantumCircuit:
    """The register m holds the outcomes in order. No `if` is nested, and none holds a measurement."""
    idle = [Measure(wire, Outcome("")) for wire in never_measured(program.steps)] if dynamic else []
    program = replace(program, steps=(*program.steps, *idle))
    runnable = program if dynamic else deferred(program)
    steps = [step for step in with_single_bit_corrections(runnable.steps) if isinstance(step, Gate | Measure)]
    qubits = {wire: k for k, wire in enumerate(wires_of(steps))}
    record = ClassicalRegister(len(program.outcomes), "m")
    circuit = QuantumCircuit(QuantumRegister(len(qubits), "q"), record)
    bits: dict[Value, Clbit] = dict(zip(program.outcomes, record, strict=True))
    for reads, run in itertools.groupby(native_steps(steps), lambda step: step.reads):
        if reads:
            with circuit.if_test(_condition(reads[0], bits)):
                _append(circuit, list(run), qubits, bits)  # type: ignore[arg-type]
        else:
            _append(circuit, list(run), qubits, bits)  # type: ignore[arg-type]
    return circuit


def _append(
    circuit: QuantumCircuit,
    steps: Sequence[Gate | Measure],
    qubits: Mapping[str, int],
    bits: Mapping[Value, Clbit],
) -> None:
    for step in steps:
        targets = [qubits[wire] for wire in step.wires]
        if isinstance(step, Measure):
            circuit.measure(targets[0], bits[step.outcome])
            if step.reset:
                circuit.reset(targets[0])
        elif step.is_reset:
            circuit.reset(targets[0])
        elif step.op.name in _METHODS:
            getattr(circuit, _METHODS[step.op.name])(*targets)
        elif len(targets) == 1:
            phi, theta, omega = euler_angles(qml.matrix(step.op))
            circuit.u(theta, omega, phi, targets[0])
        elif targets:
            circuit.unitary(qml.matrix(step.op), targets[::-1])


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


def _bits(strings: Sequence[str]) -> np.ndarray:
    """Qiskit writes bit 0 on the right."""
    return (np.frombuffer("".join(strings).encode(), np.uint8) - ord("0")).reshape(len(strings), -1)[:, ::-1]
