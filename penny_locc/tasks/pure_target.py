"""What gates and circuits share: the value is the fidelity with the state that some ideal gates make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import stim

from penny_locc import engine, library
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.pauli.stabilisers import clifford_tableau
from penny_locc.tasks.task import ScriptScoring, Task

if TYPE_CHECKING:
    from penny_locc.compiler.circuit import Circuit

MAX_LISTED_QUBITS = 4  # a device reads so many in 81 settings; more are scored by their stabilisers


_SCRIPT_MAIN = """\
def main():
    # The first sources are the inputs, if the task has any. Each begins with its reference.
    OUTPUTS.extend(wires[0] for _, wires in SOURCES[0][:REFERENCES])

    def undo_ideal_gates():
        for matrix, places in reversed(IDEAL_GATES):
            qml.QubitUnitary(np.array(matrix).conj().T, [OUTPUTS[place] for place in places])

    (probabilities,) = run(0, undo_ideal_gates)
    success = probabilities.sum()
    print("success probability:", success)
    print(f"{VALUE_NAME}:", probabilities[0] / success if success > 1e-14 else "none, as it never succeeds")
"""


@dataclass(frozen=True, eq=False)
class IdealGate:
    matrix: np.ndarray
    places: tuple[int, ...]  # among the qubits that are scored


class PureTarget(Task):
    """The qubits that are scored are the outputs, and then the references."""

    strategies = ("gates",)
    frontier_start = 0.001
    references = 0
    ends: tuple[str, ...]  # who holds each output

    def ideal_gates(self) -> list[IdealGate]:
        """They make the target from |0…0⟩."""
        raise NotImplementedError

    def refereed(self, circuit: Circuit) -> Circuit:
        """With perfect gates at its end that take the target to a stabiliser state, which it asks for."""
        raise NotImplementedError

    def forget(self) -> None:
        """`with_fields` loads into a copy, which has what the original worked out."""
        for name in ("_overlaps", "_stabilisers"):
            vars(self).pop(name, None)

    @property
    def _qubits(self) -> int:
        return len(self.ends) + self.references

    def judge(self, network: Network) -> str:
        return library.speaking_order(network, self.parties)[-1]

    def prepared(self, circuit: Circuit) -> Circuit:
        if self._qubits <= MAX_LISTED_QUBITS:
            return circuit
        return replace(circuit, target=self._stabilisers) if self._stabilisers else self.refereed(circuit)

    def needed_paulis(self, circuit: Circuit | None = None) -> np.ndarray | None:
        return np.abs(self._overlaps) > 1e-14 if self._qubits <= MAX_LISTED_QUBITS else None

    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        if self._qubits > MAX_LISTED_QUBITS and joint.shape[-1] == 2:
            return joint[0, :, 1], joint[0, :, 0]
        if joint.shape[-1] != 4**self._qubits:
            self._refuse_without_references()
        return joint[0] @ self._overlaps, joint[0, :, 0]

    def _refuse_without_references(self) -> NoReturn:
        raise InputError(f"{self.kind} cannot be scored from the outputs alone. Its strategy is `gates`.")

    def check_extension(self, extension: int) -> None:
        if extension > 1:
            raise InputError("The symmetric-extension bound is for distill, swap and discriminate.")

    def script_scoring(self) -> ScriptScoring:
        gates = [(step.matrix.tolist(), list(step.places)) for step in self.ideal_gates()]
        constants = {"VALUE_NAME": self.value_name, "REFERENCES": self.references, "IDEAL_GATES": gates}
        return ScriptScoring(_SCRIPT_MAIN, constants)

    @cached_property
    def _overlaps(self) -> np.ndarray:
        """The fidelity, as a linear form on Pauli statistics."""
        state = np.eye(2**self._qubits, 1, dtype=complex).reshape([2] * self._qubits)
        for step in self.ideal_gates():
            front = np.moveaxis(state, step.places, range(len(step.places)))
            front = (step.matrix @ front.reshape(len(step.matrix), -1)).reshape(state.shape)
            state = np.moveaxis(front, range(len(step.places)), step.places)
        return engine.coefficients(np.outer(state, state.conj())) / state.size

    @cached_property
    def _stabilisers(self) -> tuple[str, ...] | None:
        """Of the target, if all its gates are Clifford."""
        whole = stim.Tableau(self._qubits)
        for step in self.ideal_gates():
            if (tableau := clifford_tableau(step.matrix)) is None:
                return None
            whole.append(tableau, step.places)
        return tuple(str(whole.z_output(k)).replace("_", "I") for k in range(self._qubits))


def single_paulis(letter: str, groups: Sequence[Sequence[int]], qubits: int) -> list[str]:
    """For each group of places, the string that has the letter there."""
    return ["+" + "".join(letter if k in group else "I" for k in range(qubits)) for group in groups]
