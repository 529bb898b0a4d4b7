"""Exact circuits: mixed states, channels and random bits become gates on extra wires."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml
from scipy.linalg import null_space

from penny_locc.backends.programs.link_circuits import eigenvectors, pure_state_gates, toss
from penny_locc.backends.programs.program import Draw, Prepare, Program, ProgramStep, qubits_for
from penny_locc.compiler.messages import owner
from penny_locc.noise.channels import GateError
from penny_locc.protocol.steps import Gate, gate


def purified(program: Program, mixed: bool = False) -> Program:
    """Gates and measurements alone. With `mixed`, the device takes unconditional channels as they are."""
    return with_tossed_draws(with_purified_states(program, mixed))


def with_purified_states(program: Program, mixed: bool = False) -> Program:
    """Links and channels are rewritten, and draws stay."""
    spare = (f"source{k}" for k in itertools.count())

    def prepared(link: Prepare) -> Sequence[ProgramStep]:
        columns = eigenvectors(link.state)
        if mixed:
            kraus = [np.outer(column, row) for column in columns.T for row in np.eye(len(columns))]
            return [gate(qml.QubitChannel, kraus, wires=link.wires)]
        if columns.shape == (4, 1):
            return pure_state_gates(columns[:, 0], link.wires)
        environment = itertools.islice(spare, qubits_for(columns.shape[1]))
        return [gate(qml.StatePrep, purification(columns), wires=[*link.wires, *environment])]

    return with_purified_channels(program, mixed).rewritten(Prepare, prepared)


def with_purified_channels(program: Program, mixed: bool = False) -> Program:
    numbers = itertools.count()

    def rewritten(step: Gate) -> Sequence[ProgramStep]:
        if not step.is_channel:
            return [step]
        # default.mixed refuses a channel inside a condition.
        if mixed and step.when is None:
            return [gate(qml.QubitChannel, step.op.kraus_matrices(), wires=step.wires)]
        count = qubits_for(len(step.op.kraus_matrices()))
        return dilation(step, [spare_wire(step.wires[0], next(numbers)) for _ in range(count)])

    return program.rewritten(Gate, rewritten)


def with_tossed_draws(program: Program, reusing: bool = False) -> Program:
    """Each draw becomes the measurement of qubits: of new ones, or if `reusing`, of idle ones."""
    spare = (f"coin{k}" for k in itertools.count())
    draws = program.draws
    if not reusing:
        early, late = {draw: [next(spare) for _ in draw.bits] for draw in draws}, {}
    else:
        # Before the first link is made every qubit is idle, and a link's own are until it arrives.
        late = {draw: list(draw.wires) for draw in draws if draw.wires}
        idle = [*program.wires, *itertools.islice(spare, max((len(d.bits) for d in draws), default=0))]
        early = {draw: idle for draw in draws if draw not in late}
    steps: list[ProgramStep] = [part for draw, wires in early.items() for part in toss(draw, wires, reusing)]
    for step in program.steps:
        if not isinstance(step, Draw):
            steps.append(step)
        elif step in late:
            steps += toss(step, late[step], reset=True)
    return replace(program, steps=tuple(steps))


def spare_wire(beside: str, number: int) -> str:
    """An extra qubit, named as one of the same party's."""
    return f"{owner(beside)}[env{number}]"


def purification(columns: np.ndarray) -> np.ndarray:
    """Σₖ |columnₖ⟩|k⟩."""
    vector = np.pad(columns, ((0, 0), (0, 2 ** qubits_for(columns.shape[1]) - columns.shape[1]))).ravel()
    return vector / np.linalg.norm(vector)


def dilation(step: Gate, environment: Sequence[str]) -> list[Gate]:
    """The channel as gates, with an environment that starts in |0…0⟩."""
    if isinstance(step.op, GateError):
        return list(_pauli_dilation(step, environment))
    kraus = np.array(step.op.kraus_matrices(), dtype=complex)
    isometry = np.pad(kraus, ((0, 2 ** len(environment) - len(kraus)), (0, 0), (0, 0)))
    isometry = isometry.reshape(-1, kraus.shape[-1])
    unitary = np.hstack([isometry, null_space(isometry.conj().T)])
    return [gate(qml.QubitUnitary, unitary, wires=[*environment, *step.wires], when=step.when)]


def _pauli_dilation(step: Gate, environment: Sequence[str]) -> Iterator[Gate]:
    """Pauli errors need only two-qubit gates from an environment that picks the error."""
    amplitudes = np.linalg.norm(step.op.kraus_matrices(), axis=(1, 2))
    yield gate(qml.StatePrep, amplitudes / np.linalg.norm(amplitudes), wires=environment)
    errors = itertools.product(step.wires, (qml.CY, qml.CNOT))  # the two bits of a Pauli's number
    for control, (wire, kind) in zip(environment, errors, strict=True):
        yield gate(kind, wires=[control, wire], when=step.when)
