"""Exact values of a QNode's final measurements. They are a referee's, so they may span parties."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import measurements as kinds

from penny_locc import engine
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.engine.pauli import array_namespace, plain
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.recording import Recorder
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Outcome, Value

WIDEST_MATRIX = 6  # a wider observable is taken Pauli string by Pauli string


class Referee:
    def __init__(self, recorder: Recorder, network: Network) -> None:
        self.read = recorder.read
        self.network = network
        self._protocol = recorder.protocol("qnode")

    def values(self, measurement: Any) -> list[Value]:
        """The outcomes that a measurement is about, if it is about outcomes."""
        if measurement.mv is None:
            return []
        return [
            self.read(mv)
            for mv in (measurement.mv if isinstance(measurement.mv, list | tuple) else [measurement.mv])
        ]

    def wires(self, measurement: Any) -> tuple[str, ...]:
        return tuple(measurement.wires or self.network.wires())

    def distribution(
        self, values: Sequence[Value], wires: Sequence[str] = (), rotations: Sequence[Any] = ()
    ) -> tuple[Any, Any]:
        """The chances of the values and of Z results on the wires, given acceptance; and its chance."""
        circuit = compile_protocol(
            replace(self._protocol, outputs=tuple(wires)), self.network, refereed=values
        )
        # Added after the noise: the referee's apparatus is perfect.
        readings = [Measure(wire, Outcome("")) for wire in wires]
        circuit = replace(
            circuit,
            steps=(*circuit.steps, *map(Gate, rotations), *readings),
            observed=(*circuit.observed, *(reading.outcome for reading in readings)),
            outputs=(),
        )
        joint = engine.statistics(circuit)[0]
        success = engine.success_probability(joint)
        return engine.heralded(joint[..., 0], success, circuit), success

    def state(self, wires: Sequence[str]) -> Any:
        circuit = compile_protocol(replace(self._protocol, outputs=tuple(wires)), self.network)
        joint = engine.statistics(circuit)[0]
        return engine.to_matrices(engine.heralded(joint, joint[0], circuit))

    def exact(self, measurement: Any) -> Any:
        if isinstance(measurement, kinds.ProbabilityMP):
            return self._probabilities(measurement)
        if isinstance(measurement, kinds.ExpectationMP | kinds.VarianceMP):
            squared = isinstance(measurement, kinds.VarianceMP)
            mean, square = self._moments(measurement, squared)
            return square - mean**2 if squared else mean
        wires = self.wires(measurement)
        if isinstance(measurement, kinds.StateMP):
            return self.state(wires)
        return measurement.process_density_matrix(self.state(wires), qml.wires.Wires(wires))

    def _probabilities(self, measurement: Any) -> Any:
        if values := self.values(measurement):
            chances, _ = self.distribution(values)
        else:
            chances, _ = self.distribution([], self.wires(measurement), measurement.diagonalizing_gates())
        xp = array_namespace(chances)
        # Rounding can leave -1e-17, which would become NaN under a user's logarithm or root.
        return xp.reshape(xp.where(chances < 0, 0.0, chances), (-1,))

    def _moments(self, measurement: Any, squared: bool) -> tuple[Any, Any]:
        if values := self.values(measurement):
            chances, _ = self.distribution(values)
            numbers = np.array(values[0].domain, dtype=float)
            return array_namespace(chances).sum(chances * numbers), array_namespace(chances).sum(
                chances * numbers**2
            )
        observable = measurement.obs
        if observable is None:
            chances, _ = self.distribution([], self.wires(measurement))
            numbers = measurement.eigvals()
            return array_namespace(chances).sum(chances * numbers), array_namespace(chances).sum(
                chances * numbers**2
            )
        wires = tuple(observable.wires)
        if len(wires) > WIDEST_MATRIX and (sentence := observable.pauli_rep) is not None:
            return self._pauli_sum(sentence), self._pauli_sum(sentence @ sentence) if squared else None
        if not wires:
            wires = tuple(self.network.wires()[:1])
        matrix = plain(qml.matrix(observable, wire_order=wires))
        if isinstance(matrix, np.ndarray) and not np.allclose(matrix, matrix.conj().T, atol=1e-6):
            raise InputError(f"The observable {observable.name} on {list(wires)} is not Hermitian.")
        state = self.state(wires)
        xp = array_namespace(state, matrix)
        mean = xp.real(xp.sum(xp.transpose(state) * matrix))
        return mean, xp.real(xp.sum(xp.transpose(state) * xp.matmul(matrix, matrix))) if squared else None

    def _pauli_sum(self, sentence: Mapping[Any, Any]) -> Any:
        wires = tuple(dict.fromkeys(wire for word in sentence for wire in word))
        circuit = replace(compile_protocol(replace(self._protocol, outputs=wires), self.network), outputs=())
        total = 0.0
        for word, weight in sentence.items():
            paulis = {wire: "IXYZ".index(letter) for wire, letter in word.items()}
            total = total + qml.math.real(weight) * engine.statistics(circuit, paulis=paulis)[0, 0]
        return engine.heralded(total, engine.statistics(circuit)[0, 0], circuit)
