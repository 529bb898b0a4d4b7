"""The result of `locc.distribute`: it has the circuit's own measurements, and may have no value."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import pennylane as qml

from penny_locc.api import result_table
from penny_locc.api.devices import compile
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.backends.jobs.targets import DeviceLike
from penny_locc.errors import InputError
from penny_locc.tables import Remark, aligned, html_table

if TYPE_CHECKING:
    from pennylane.measurements import MeasurementProcess

    from penny_locc.learn.distribution.circuits import UserCircuit
    from penny_locc.protocol.protocol import Protocol

# The circuit behind each protocol. No field of a result holds it, as files hold no measurements.
CIRCUITS: WeakKeyDictionary[Protocol, UserCircuit] = WeakKeyDictionary()


class DistributedResult(Result):
    """A `Result` with a `placement`. Its `value` is None if the circuit is too wide to score."""

    # Wider than in a Result, so that those who only call `solve` need not test for None.
    value: float | None  # type: ignore[assignment]
    success_probability: float | None  # type: ignore[assignment]

    @property
    def _circuit(self) -> UserCircuit:
        if self.protocol not in CIRCUITS:
            raise InputError(
                "A saved or copied result lacks the circuit's measurements. Use the one that distribute "
                "gave, or give them to locc.compile(result.protocol).joint(measure=...)."
            )
        return CIRCUITS[self.protocol]

    def qnode(self, device: DeviceLike | None = None, *, shots: int | None = None) -> qml.QNode:
        """The whole network's QNode, with the network's noise and the circuit's own measurements.

        A circuit without measurements gives the probabilities of all its wires. `qml.state` gives a density
        matrix, as on `default.mixed`.

        Args:
            device: A PennyLane device or its name. By default `locc.network`, which is exact.
            shots: By default those of the circuit, if it has any.

        Returns:
            A QNode without arguments.

        Raises:
            InputError: If the protocol may fail and the device cannot herald, or the result was loaded.

        Examples:
            >>> def bell():
            ...     qml.Hadamard("x")
            ...     qml.CNOT(["x", "y"])
            ...     return qml.expval(qml.Z("x") @ qml.Z("y"))
            >>> link = {"between": ["a", "b"], "state": "isotropic", "p": 0.8}
            >>> network = {"parties": ["a", "b"], "default_party": {"ancillas": 1}, "links": [link]}
            >>> round(float(locc.distribute(bell, network).qnode()()), 6)
            0.8
        """
        chosen_shots = self._circuit.shots if shots is None else shots
        if device is not None:
            return self._on_device(device, qml.measurements.Shots(chosen_shots))

        def network() -> object:
            return self._measured(self.protocol())  # type: ignore[arg-type]

        simulator = qml.device("locc.network", network=Problem.of(self.protocol, None, None).network)
        return qml.set_shots(qml.QNode(network, simulator), chosen_shots)

    def _on_device(self, device: DeviceLike, shots: qml.measurements.Shots) -> qml.QNode:
        compiled = compile(self.protocol)
        if compiled._circuit.accept:
            raise InputError(
                "This protocol may fail, and only locc.network gives results given success. Leave the device "
                "out, or use locc.confirm."
            )
        if shots.has_partitioned_shots:
            raise InputError("A shot vector needs locc.network. Leave the device out, or give one number.")
        # A qubit that made way for a link ends on another wire.
        outputs = list(compiled._circuit.outputs)
        return compiled.joint(device, shots=shots.total_shots, measure=lambda: self._measured(outputs))

    def _measured(self, outputs: list[str]) -> object:
        held = zip(self._circuit.wires, outputs, strict=True)
        wires = {wire: output for wire, output in held if wire not in self._circuit.work_wires}
        with qml.QueuingManager.stop_recording():
            mapped = [_on_wires(each, wires) for each in self._circuit.measurements or [qml.probs()]]
        results = tuple(qml.apply(measurement) for measurement in mapped)
        return results[0] if len(results) == 1 else results

    @property
    def optimal(self) -> bool:
        """No bound is known for a circuit."""
        return False

    def _rows(self) -> tuple[list[tuple[str, ...]], list[Remark]]:
        if self.value is not None:
            return result_table.rows(self), result_table.remarks(self)
        success = "unknown" if self.success_probability is None else f"{self.success_probability:.6g}"
        rows = [("", self.value_name, "success"), (self.protocol.name, "no value", success)]
        return list(rows), [*result_table.costs(self), *self.notes]

    def __repr__(self) -> str:
        return aligned(*self._rows())

    def _repr_html_(self) -> str:
        return html_table(*self._rows())


def _on_wires(measurement: MeasurementProcess, wires: dict[object, str]) -> MeasurementProcess:
    """One that names no wires means all of the circuit's, and not all of the network's."""
    if measurement.wires or measurement.obs is not None:
        return measurement.map_wires(wires)
    everything = list(wires.values())
    if isinstance(measurement, qml.measurements.StateMP):
        return qml.density_matrix(everything)
    if isinstance(measurement, qml.measurements.CountsMP):
        return qml.counts(wires=everything, all_outcomes=measurement.all_outcomes)
    return type(measurement)(wires=qml.wires.Wires(everything))
