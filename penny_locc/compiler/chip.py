"""A circuit as the network's own chip runs it, and as the calibration says that this will turn out.

The chip supplies the errors of gates and readout. It is told to wait wherever the schedule does, which
supplies the decay. Outputs are read along with the last measurements, and so do not wait for them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml

from penny_locc.compiler.arrangement import Arrangement
from penny_locc.compiler.circuit import Circuit
from penny_locc.compiler.noise import PartyClocks, StepErrors, interleaved
from penny_locc.compiler.routing import position_of
from penny_locc.errors import InputError
from penny_locc.noise import Decay, NoiseModel, channels
from penny_locc.protocol.steps import Gate, Measure, Step, gate, owner


class Wait(qml.operation.Operation):
    """The qubit is left alone for so many seconds."""

    num_wires, num_params = 1, 1

    @staticmethod
    def compute_matrix(seconds: float) -> np.ndarray:
        return np.eye(2)


class _WaitingClocks(PartyClocks):
    def __init__(self, errors: StepErrors, noiseless: Arrangement, modelled: Collection[str]) -> None:
        super().__init__(errors, noiseless, _last_readout(noiseless, errors))
        self._modelled = {wire for wire, place in noiseless.placement.items() if place in modelled}

    def before(self, step: Step, start: float) -> list[Gate]:
        waits = super().before(step, start)
        # The step's own time passes on the chip without being asked for.
        self._decayed_until |= dict.fromkeys(step.wires, self._clock[owner(step.wires[0])])
        return waits

    def _idling(self, wire: str, seconds: float, coherence: float) -> list[Gate]:
        if wire in self._modelled:
            return super()._idling(wire, seconds, coherence)
        waits = [gate(Wait, seconds, wires=wire)] if seconds > 0 else []
        # No chip dephases at an attempt by itself.
        return waits + ([channels.idling(Decay(), 0.0, wire, coherence)] if coherence < 1 else [])


def physical_qubits(circuit: Circuit) -> dict[str, int]:
    """For the name of each place in use."""
    qubits = {}
    for name in dict.fromkeys(circuit.placement.values()):
        party, number = owner(name), position_of(name)
        places = circuit.network.party(party).qubits
        if places is None and all(link.is_input for link in circuit.network.links if party in link.parties):
            raise InputError(
                f"A gate is scored against qubits at {party}, for which the chip has no places. Check it "
                "on a simulator, or give locc.distribute a circuit that prepares an input."
            )
        if places is None or (qubit := places[number].physical_qubit) is None:
            raise InputError(
                f"The network is of {circuit.network.backend}, but {party}'s place {number} has no "
                "`physical_qubit`. Give it one, or make the network with Network.from_backend."
            )
        qubits[name] = qubit
    return qubits


def for_chip(circuit: Circuit, modelled: Collection[str] = ()) -> Circuit:
    """With waits in place of the hardware's noise, but for the decay at the `modelled` places."""
    noiseless, errors = _noiseless(circuit)
    clocks = _WaitingClocks(errors, noiseless, modelled)
    waiting = interleaved(noiseless, lambda step, _: [step], clocks, (*circuit.accept, *circuit.observed))
    return replace(circuit, steps=waiting.steps, arrivals=waiting.arrivals)


def as_measured(circuit: Circuit, link_error: Callable[[int, int], float]) -> tuple[Circuit, list[float]]:
    """With the errors of the gates that make the links, and of reading the outputs.

    Uneven readout also adds a number to each ⟨X⟩, ⟨Y⟩ and ⟨Z⟩, which no channel does. That is given for
    each output.
    """
    noiseless, errors = _noiseless(circuit)
    clocks = PartyClocks(errors, noiseless, _last_readout(noiseless, errors))
    noisy = interleaved(noiseless, errors.around, clocks, (*circuit.accept, *circuit.observed))
    qubits, sources = physical_qubits(circuit), []
    for _, index in noisy.arrivals:
        if len(wires := circuit.network.links[index].wires) == 2:
            strength = link_error(*(qubits[circuit.placement[wire]] for wire in wires))
            sources.append(channels.gate_error((1 - 15 * strength / 16, *[strength / 16] * 15), wires, None))
    misreadings = [errors.qubit(wire).misreadings for wire in circuit.outputs]
    reading = _misreading(circuit.outputs, misreadings)
    arrivals = tuple((0, index) for _, index in noisy.arrivals)
    measured = replace(circuit, steps=(*sources, *noisy.steps, *reading), arrivals=arrivals)
    return measured, [down - up for up, down in misreadings]


def _misreading(outputs: Sequence[str], misreadings: Sequence[tuple[float, float]]) -> list[Gate]:
    return [
        channels.depolarising(min(1.0, sum(errors)), wire, None)
        for wire, errors in zip(outputs, misreadings, strict=True)
    ]


def _noiseless(circuit: Circuit) -> tuple[Arrangement, StepErrors]:
    assert circuit.noiseless is not None
    return circuit.noiseless, StepErrors(circuit.noiseless, NoiseModel(circuit.network))


def _last_readout(noiseless: Arrangement, errors: StepErrors) -> float:
    measured = (step.wire for step in reversed(noiseless.steps) if isinstance(step, Measure))
    return next((errors.qubit(wire).readout_time for wire in measured), 0.0)
