"""How a referee measures the outputs, so that counts give the engine's kind of statistics."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
import pennylane as qml
import stim
from scipy.linalg import hadamard

from penny_locc.backends.programs.link_circuits import stim_gates
from penny_locc.backends.programs.program import Program, ProgramStep, new_draw
from penny_locc.engine.target import products, x_and_z_parts
from penny_locc.pauli.numbering import X, Y, Z
from penny_locc.pauli.stabilisers import pauli_number
from penny_locc.protocol.steps import Gate, Measure, gate
from penny_locc.protocol.values import Outcome, Value, compute, constant, parity

_REFEREE_GATES = {"H": qml.Hadamard, "S": qml.S, "CX": qml.CNOT}
_parities = cache(lambda qubits: hadamard(2**qubits, dtype=np.int8))


@dataclass(frozen=True)
class Setting:
    """Steps that read the outputs into `bits`.

    The frequencies of the bits, times `weights`, estimate the statistics' entries `columns`.
    """

    steps: tuple[ProgramStep, ...]
    bits: tuple[Value, ...]
    columns: np.ndarray
    weights: np.ndarray

    def after(self, program: Program) -> Program:
        steps, observed = (*program.steps, *self.steps), (*program.observed, *self.bits)
        return replace(program, steps=steps, observed=observed, outputs=())


def local_settings(outputs: Sequence[str], needed: np.ndarray | None) -> list[Setting]:
    """Each output is measured alone, in X, Y or Z, as parties can. `needed` marks Pauli strings."""
    if needed is None:
        return [_local_setting(outputs, bases) for bases in itertools.product((X, Y, Z), repeat=len(outputs))]
    chosen: list[tuple[int, ...]] = []
    for string in sorted(_strings(needed, len(outputs)), key=lambda string: string.count(0)):
        if not any(all(p in (0, s) for p, s in zip(string, known, strict=True)) for known in chosen):
            chosen.append(tuple(pauli or Z for pauli in string))
    return [_local_setting(outputs, bases) for bases in chosen]


def joint_settings(outputs: Sequence[str], needed: np.ndarray | None) -> list[Setting]:
    """Commuting strings are measured at once, by gates across the outputs. This is for simulators."""
    if needed is None or len(outputs) < 2:
        return local_settings(outputs, needed)
    groups: list[list[stim.PauliString]] = []
    for string in (stim.PauliString(paulis) for paulis in _strings(needed, len(outputs)) if any(paulis)):
        group = next((group for group in groups if all(map(string.commutes, group))), None)
        if group is None:
            groups.append([string])
        elif not _is_product(string, group):
            group.append(string)
    settings = []
    for group in groups or [[stim.PauliString("Z" * len(outputs))]]:
        tableau = stim.Tableau.from_stabilizers(group, allow_underconstrained=True)
        steps, bits = _reading(tableau, outputs)
        members = products(tableau.to_stabilizers(), len(outputs))
        columns, signs = np.array([*map(pauli_number, members)]), [member.sign.real for member in members]
        settings.append(Setting(steps, bits, columns, _parities(len(outputs)) * signs))
    return settings


def target_setting(outputs: Sequence[str], generators: Sequence[str]) -> Setting:
    """Gives (tr ρ, ⟨ψ|ρ|ψ⟩) by measuring all of the stabilisers, with gates across the outputs."""
    steps, bits = _reading(stim.Tableau.from_stabilizers(map(stim.PauliString, generators)), outputs)
    failed = reduce(lambda first, second: compute(max, first, second), bits)
    return Setting(steps, (failed,), np.arange(2), np.array([[1, 1], [1, 0]]))


def random_stabiliser_setting(outputs: Sequence[str], generators: Sequence[str]) -> Setting:
    """Gives (tr ρ, ⟨ψ|ρ|ψ⟩) as the mean of a random stabiliser, measured on each output alone."""
    strings = [stim.PauliString(generator) for generator in generators]
    draws = [new_draw([0.5, 0.5]) for _ in strings]
    factors = [draw.bits[0] for draw in draws]
    xs, zs = x_and_z_parts(strings)
    # Powers of i: those of each generator written as X^x Z^z, and of moving each Z past the later X's.
    powers = (xs * zs).sum(axis=1) + [0 if string.sign == 1 else 2 for string in strings]
    terms: list[tuple[Value, int]] = list(zip(factors, powers.tolist(), strict=True))
    terms += [(compute(min, factors[i], factors[j]), 2) for i, j in np.argwhere(np.triu(zs @ xs.T % 2, 1))]
    steps: list[ProgramStep] = [*draws]
    for wire, x_column, z_column in zip(outputs, xs.T, zs.T, strict=True):
        x = parity([constant(0), *itertools.compress(factors, x_column)])
        z = parity([constant(0), *itertools.compress(factors, z_column)])
        is_y, reading = compute(min, x, z), Measure(wire, Outcome(""))
        is_x = compute(lambda x, z: x > z, x, z)
        steps += [replace(_rotation(wire, X), when=is_x), replace(_rotation(wire, Y), when=is_y), reading]
        terms += [(is_y, 3), (compute(lambda x, z, bit: (x or z) and bit, x, z, reading.outcome), 2)]
    total: Value = constant(0)
    for bit, power in terms:
        total = compute(lambda before, applies, power=power: (before + applies * power) % 4, total, bit)
    negative = compute(lambda power: power == 2, total)
    return Setting(tuple(steps), (negative,), np.arange(2), np.array([[1, 1], [1, -1]]))


def combined(settings: Sequence[Setting], frequencies: Sequence[np.ndarray], entries: int) -> np.ndarray:
    """Shape (strings of observed values, entries). An entry that no setting measures is 0."""
    total, counts = np.zeros((frequencies[0].size // len(settings[0].weights), entries)), np.zeros(entries)
    for setting, measured in zip(settings, frequencies, strict=True):
        total[:, setting.columns] += measured.reshape(len(total), -1) @ setting.weights
        counts[setting.columns] += 1
    return total / np.maximum(counts, 1)


def _strings(needed: np.ndarray, qubits: int) -> list[list[int]]:
    return np.argwhere(needed.reshape((4,) * qubits)).tolist()


def _is_product(string: stim.PauliString, group: Sequence[stim.PauliString]) -> bool:
    """Up to its sign, for a string that commutes with the group."""
    tableau = stim.Tableau.from_stabilizers(group, allow_underconstrained=True)
    return not tableau.inverse()(string)[len(group) :].weight


def _rotation(wire: str, pauli: int) -> Gate:
    return gate(qml.Hadamard, wires=wire) if pauli == X else gate(qml.RX, np.pi / 2, wires=wire)


def _local_setting(outputs: Sequence[str], bases: Sequence[int]) -> Setting:
    rotations = [_rotation(wire, pauli) for wire, pauli in zip(outputs, bases, strict=True) if pauli != Z]
    readings = [Measure(wire, Outcome("")) for wire in outputs]
    columns = reduce(lambda numbers, pauli: np.add.outer(4 * numbers, [0, pauli]), bases, np.zeros(1, int))
    bits = tuple(reading.outcome for reading in readings)
    return Setting((*rotations, *readings), bits, columns.ravel(), _parities(len(outputs)))


def _reading(
    tableau: stim.Tableau, outputs: Sequence[str]
) -> tuple[tuple[ProgramStep, ...], tuple[Value, ...]]:
    """Bit k is 1 where the tableau's stabiliser k is −1."""
    undoing = tableau.inverse().to_circuit("elimination")
    readings = [Measure(wire, Outcome("")) for wire in outputs]
    gates = [gate(_REFEREE_GATES[name], wires=wires) for name, wires in stim_gates(undoing, outputs)]
    return (*gates, *readings), tuple(reading.outcome for reading in readings)
