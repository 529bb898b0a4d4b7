"""How a referee measures the outputs, so that counts give the engine's kind of statistics."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
import pennylane as qml
import stim
from scipy.linalg import hadamard

from penny_locc.backends.programs.program import Program, ProgramStep, new_draw
from penny_locc.pauli.numbering import X, Y, Z
from penny_locc.protocol.steps import Gate, Measure, gate
from penny_locc.protocol.values import Outcome, Value, compute, constant, parity

_REFEREE_GATES = {"H": qml.Hadamard, "S": qml.S, "CX": qml.CNOT}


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
        columns, signs = stabiliser_group(tableau.to_stabilizers())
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
    xs, zs = (np.array(part, dtype=int) for part in zip(*(s.to_numpy() for s in strings), strict=True))
    # Powers of i: those of each generator written as X^x Z^z, and of moving each Z past the later X's.
    powers = [
        (factor, int(x @ z) + (0 if string.sign == 1 else 2))
        for factor, string, x, z in zip(factors, strings, xs, zs, strict=True)
    ]
    crossings = np.argwhere(np.triu(zs @ xs.T % 2, 1))
    terms: list[tuple[Value, int]] = [
        *powers,
        *((compute(min, factors[i], factors[j]), 2) for i, j in crossings),
    ]
    steps: list[ProgramStep] = [*draws]
    for wire, x_column, z_column in zip(outputs, xs.T, zs.T, strict=True):
        x, z = (
            parity([constant(0), *itertools.compress(factors, column)]) for column in (x_column, z_column)
        )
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
    for setting, found in zip(settings, frequencies, strict=True):
        total[:, setting.columns] += found.reshape(len(total), -1) @ setting.weights
        counts[setting.columns] += 1
    return total / np.maximum(counts, 1)


def stabiliser_group(generators: Sequence[stim.PauliString]) -> tuple[np.ndarray, np.ndarray]:
    """The number and the sign of each product. The first generator is the most significant choice."""
    group = [stim.PauliString(len(generators[0]))]
    for generator in reversed(generators):
        group += [generator * element for element in group]
    numbers = np.array([list(element) for element in group]) @ 4 ** np.arange(len(group[0]))[::-1]
    return numbers, np.array([element.sign.real for element in group])


def _strings(needed: np.ndarray, qubits: int) -> list[list[int]]:
    return np.argwhere(needed.reshape((4,) * qubits)).tolist()


def _is_product(string: stim.PauliString, group: Sequence[stim.PauliString]) -> bool:
    """Up to its sign, for a string that commutes with the group."""
    tableau = stim.Tableau.from_stabilizers(group, allow_underconstrained=True)
    return not tableau.inverse()(string)[len(group) :].weight


@cache
def _parities(qubits: int) -> np.ndarray:
    return hadamard(2**qubits, dtype=np.int8)


def _rotation(wire: str, pauli: int) -> Gate:
    return gate(qml.Hadamard, wires=wire) if pauli == X else gate(qml.RX, np.pi / 2, wires=wire)


def _local_setting(outputs: Sequence[str], bases: Sequence[int]) -> Setting:
    rotations = [_rotation(wire, pauli) for wire, pauli in zip(outputs, bases, strict=True) if pauli != Z]
    readings = [Measure(wire, Outcome("")) for wire in outputs]
    columns = reduce(lambda found, pauli: np.add.outer(4 * found, [0, pauli]), bases, np.zeros(1, int))
    bits = tuple(reading.outcome for reading in readings)
    return Setting((*rotations, *readings), bits, columns.ravel(), _parities(len(outputs)))


def _reading(
    tableau: stim.Tableau, outputs: Sequence[str]
) -> tuple[tuple[ProgramStep, ...], tuple[Value, ...]]:
    """Bit k is 1 where the tableau's stabiliser k is −1."""
    readings = [Measure(wire, Outcome("")) for wire in outputs]
    return (*_gates(tableau.inverse(), outputs), *readings), tuple(reading.outcome for reading in readings)


def _gates(tableau: stim.Tableau, wires: Sequence[str]) -> Iterator[Gate]:
    for instruction in tableau.to_circuit("elimination"):
        assert isinstance(instruction, stim.CircuitInstruction)
        for targets in instruction.target_groups():
            yield gate(_REFEREE_GATES[instruction.name], wires=[wires[target.value] for target in targets])
