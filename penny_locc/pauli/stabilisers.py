"""Recognise Clifford gates, Pauli channels and Pauli-diagonal states by their matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import TypeVar

import numpy as np
import stim

from penny_locc.pauli.numbering import PAULIS, X, Z

Answer = TypeVar("Answer")
ROUNDING = 1e-14  # a smaller Pauli coefficient is taken for 0
GATE_ROUNDING = 1e-12
NEGLIGIBLE_PROBABILITY = 5e-16
MAX_CACHED_ENTRIES = 4096


@dataclass(frozen=True, eq=False)
class StabiliserMixture:
    """ρ = Σₑ probabilities[e] · T|e⟩⟨e|T†, where T is `tableau` and e has the first qubit most significant.

    `tableau.z_output(k)` is the k-th stabiliser, and `tableau.x_output(k)` the error that flips it alone.
    """

    tableau: stim.Tableau
    probabilities: np.ndarray


def _remembered(function: Callable[[np.ndarray], Answer]) -> Callable[[np.ndarray], Answer]:
    """Cache by the numbers in a small array. Callers must not change what they get."""

    @lru_cache(maxsize=1024)
    def cached(content: bytes, shape: tuple[int, ...]) -> Answer:
        return function(np.frombuffer(content, complex).reshape(shape))

    @wraps(function)
    def lookup(array: np.ndarray) -> Answer:
        array = np.asarray(array, complex)
        return cached(array.tobytes(), array.shape) if array.size <= MAX_CACHED_ENTRIES else function(array)

    return lookup


def pauli_string(number: int, qubits: int) -> stim.PauliString:
    return stim.PauliString([number >> 2 * shift & 3 for shift in reversed(range(qubits))])


def pauli_traces(matrix: np.ndarray) -> np.ndarray:
    """tr(M·P) for every Pauli string P."""
    qubits = len(matrix).bit_length() - 1
    by_qubit = [axis for qubit in range(qubits) for axis in (qubits + qubit, qubit)]
    traces = matrix.reshape([2] * (2 * qubits)).transpose(by_qubit)
    for _ in range(qubits):
        traces = traces.reshape(4, -1).T @ PAULIS.reshape(4, 4).T
    return traces.ravel()


def walsh_hadamard(values: np.ndarray) -> np.ndarray:
    """Σₓ (−1)^(x·y) values[x], for each y, along the last axis."""
    shape = values.shape
    for _ in range(shape[-1].bit_length() - 1):
        zero, one = np.split(values, 2, axis=-1)
        values = np.stack([zero + one, zero - one], axis=-1).reshape(shape)
    return values


@_remembered
def clifford_tableau(unitary: np.ndarray) -> stim.Tableau | None:
    """None if it is no Clifford gate. Stim's own test is in single precision, and takes near misses."""
    qubits = len(unitary).bit_length() - 1
    images: dict[int, list[stim.PauliString]] = {X: [], Z: []}
    for qubit in range(qubits):
        for letter, strings in images.items():
            pauli = np.kron(np.kron(np.eye(2**qubit), PAULIS[letter]), np.eye(2 ** (qubits - 1 - qubit)))
            weights = pauli_traces(unitary @ pauli @ unitary.conj().T).real / len(unitary)
            (terms,) = np.nonzero(~(np.abs(weights) <= GATE_ROUNDING))
            if len(terms) != 1:
                return None
            strings.append(pauli_string(int(terms[0]), qubits) * int(np.sign(weights[terms[0]])))
    return stim.Tableau.from_conjugated_generators(xs=images[X], zs=images[Z])


@_remembered
def pauli_probabilities(kraus: np.ndarray) -> np.ndarray | None:
    """The probability of each Pauli string, if these Kraus operators give a mixture of them."""
    amplitudes = np.array([pauli_traces(operator) / len(operator) for operator in kraus])
    used = amplitudes[:, np.abs(amplitudes).max(axis=0) > 0]
    process = used.conj().T @ used
    if not np.abs(process - np.diag(np.diag(process))).max() <= ROUNDING:
        return None
    return (np.abs(amplitudes) ** 2).sum(axis=0)


@_remembered
def stabiliser_mixture(state: np.ndarray) -> StabiliserMixture | None:
    """The density matrix as a stabiliser state with random Pauli errors, or None if it is not one."""
    qubits = len(state).bit_length() - 1
    expectations = pauli_traces(state).real
    (support,) = np.nonzero(np.abs(expectations) > ROUNDING)
    if len(support) > len(state):
        return None
    generators: list[stim.PauliString] = []
    group = {0}
    for number in sorted(support.tolist(), key=lambda string: -round(abs(expectations[string]), 12)):
        if number not in group:
            generator = pauli_string(number, qubits) * int(np.sign(expectations[number]))
            if not all(generator.commutes(other) for other in generators):
                return None
            generators.append(generator)
            group |= {member ^ number for member in group}
    tableau = stim.Tableau.from_stabilizers(
        generators or [stim.PauliString(qubits)], allow_underconstrained=True, allow_redundant=True
    )
    members = [stim.PauliString(qubits)]
    for qubit in reversed(range(qubits)):
        members += [member * tableau.z_output(qubit) for member in members]
    signed = [member.sign.real * expectations[pauli_number(member)] for member in members]
    probabilities = walsh_hadamard(np.array(signed)) / len(state)
    return StabiliserMixture(tableau, np.where(probabilities > NEGLIGIBLE_PROBABILITY, probabilities, 0.0))


def pauli_number(pauli: stim.PauliString) -> int:
    return sum(pauli[-1 - shift] << 2 * shift for shift in range(len(pauli)))
