"""Exact values of a QNode's final measurements. They are a referee's, so they may span parties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.exceptions import DeviceError
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from penny_locc import engine
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.engine.pauli import array_namespace, plain
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.pauli.numbering import LETTERS
from penny_locc.protocol.arrays import Array, is_traced
from penny_locc.protocol.recording import Recorder
from penny_locc.protocol.steps import Gate, Measure, on_wires
from penny_locc.protocol.values import Outcome, Value

WIDEST_MATRIX = 6  # a wider observable is taken Pauli string by Pauli string
ROUNDING = 1e-15
HERMITICITY = 1e-6  # loose enough for a matrix in single precision


def check_hermitian(observable: Operator) -> None:
    if any(map(is_traced, observable.data)):
        return
    if (sentence := observable.pauli_rep) is not None:
        fault = max((abs(np.imag(weight)) for weight in sentence.values()), default=0.0)
    else:
        matrix = np.asarray(qml.matrix(observable))
        fault = np.abs(matrix - matrix.conj().T).max()
    if not fault <= HERMITICITY:
        raise InputError(f"The observable {observable.name} on {observable.wires.tolist()} is not Hermitian.")


class Referee:
    def __init__(self, recorder: Recorder, network: Network) -> None:
        self.read = recorder.read
        self.network = network
        self._protocol = recorder.protocol("qnode")

    def values(self, measurement: MeasurementProcess) -> list[Value]:
        """The outcomes that a measurement is about, if it is about outcomes."""
        if measurement.mv is None:
            return []
        listed = measurement.mv if isinstance(measurement.mv, list | tuple) else [measurement.mv]
        return [self.read(value) for value in listed]

    def wires(self, measurement: MeasurementProcess) -> tuple[str, ...]:
        return tuple(measurement.wires or self.network.wires())

    def distribution(
        self, values: Sequence[Value], wires: Sequence[str] = (), rotations: Sequence[Operator] = ()
    ) -> tuple[Array, Array]:
        """The probabilities of the values and of Z results on the wires, given acceptance; and its own."""
        circuit = compile_protocol(
            replace(self._protocol, outputs=tuple(wires)), self.network, refereed=values
        )
        # Added after the noise: the referee's apparatus is perfect.
        readings = [Measure(wire, Outcome("")) for wire in circuit.outputs]
        circuit = replace(
            circuit,
            steps=(*circuit.steps, *(on_wires(Gate(turn), circuit.moved) for turn in rotations), *readings),
            observed=(*circuit.observed, *(reading.outcome for reading in readings)),
            outputs=(),
        )
        joint = engine.statistics(circuit)[0]
        success = engine.success_probability(joint)
        return engine.heralded(joint[..., 0], success, circuit), success

    def state(self, wires: Sequence[str]) -> Array:
        circuit = compile_protocol(replace(self._protocol, outputs=tuple(wires)), self.network)
        joint = engine.statistics(circuit)[0]
        return engine.to_matrices(engine.heralded(joint, joint[0], circuit))

    def exact(self, measurement: MeasurementProcess) -> Array:
        """A subclass may mean something else than its base, so it gets its own `process_density_matrix`."""
        kind = type(measurement)
        if kind is kinds.ProbabilityMP:
            return self._probabilities(measurement)
        if kind in (kinds.ExpectationMP, kinds.VarianceMP):
            mean, square = self._moments(measurement, squared=kind is kinds.VarianceMP)
            return mean if square is None else square - mean**2
        if measurement.mv is not None:
            raise DeviceError(f"locc.network does not know what {kind.__name__} makes of outcomes.")
        wires = self.wires(measurement)
        if kind in (kinds.StateMP, kinds.DensityMatrixMP):
            return self.state(wires)
        if kind is kinds.VnEntropyMP:
            return self._entropy(wires, measurement.log_base)
        if kind is kinds.MutualInfoMP:
            first, second = (
                self._entropy(tuple(side), measurement.log_base) for side in measurement.raw_wires
            )
            return first + second - self._entropy(wires, measurement.log_base)
        try:
            return measurement.process_density_matrix(self.state(wires), qml.wires.Wires(wires))
        except NotImplementedError:
            raise DeviceError(
                f"Links are mixed, so {kind.__name__} needs a process_density_matrix."
            ) from None

    def _entropy(self, wires: Sequence[str], base: float | None) -> Array:
        state = self.state(wires)
        xp = array_namespace(state)
        # The whole decomposition, as autograd has no derivative for the eigenvalues alone.
        weights = xp.linalg.eigh(state)[0] if xp is not jnp else jnp.linalg.eigvalsh(state)
        weights = xp.where(weights > ROUNDING, weights, 1.0)
        return -xp.sum(weights * xp.log(weights)) / (np.log(base) if base else 1.0)

    def _probabilities(self, measurement: MeasurementProcess) -> Array:
        if values := self.values(measurement):
            probabilities, _ = self.distribution(values)
        else:
            probabilities, _ = self.distribution(
                [], self.wires(measurement), measurement.diagonalizing_gates()
            )
        xp = array_namespace(probabilities)
        # Rounding can leave -1e-17, which would become NaN under a user's logarithm or root.
        return xp.reshape(xp.where(probabilities < 0, 0.0, probabilities), (-1,))

    def _moments(self, measurement: MeasurementProcess, squared: bool) -> tuple[Array, Array | None]:
        if (observable := measurement.obs) is None:
            values = self.values(measurement)
            probabilities, _ = self.distribution(values, () if values else self.wires(measurement))
            numbers = np.array(values[0].domain if values else measurement.eigvals(), dtype=float)
            xp = array_namespace(probabilities)
            weighted = xp.reshape(probabilities, (-1,)) * numbers
            return xp.sum(weighted), xp.sum(weighted * numbers) if squared else None
        check_hermitian(observable)
        wires = tuple(observable.wires)
        if len(wires) > WIDEST_MATRIX and (sentence := observable.pauli_rep) is not None:
            return self._pauli_sum(sentence), self._pauli_sum(sentence @ sentence) if squared else None
        if not wires:
            wires = tuple(self.network.wires()[:1])
        matrix = plain(qml.matrix(observable, wire_order=wires))
        state = self.state(wires)
        xp = array_namespace(state, matrix)
        mean = xp.real(xp.sum(xp.transpose(state) * matrix))
        return mean, xp.real(xp.sum(xp.transpose(state) * xp.matmul(matrix, matrix))) if squared else None

    def _pauli_sum(self, sentence: qml.pauli.PauliSentence) -> Array:
        wires = tuple(dict.fromkeys(wire for word in sentence for wire in word))
        circuit = replace(compile_protocol(replace(self._protocol, outputs=wires), self.network), outputs=())
        total = 0.0
        for word, weight in sentence.items():
            paulis = {wire: LETTERS.index(letter) for wire, letter in word.items()}
            total = total + qml.math.real(weight) * engine.statistics(circuit, paulis=paulis)[0, 0]
        return engine.heralded(total, engine.statistics(circuit)[0, 0], circuit)
