"""A protocol as QNodes: one for each party, and one for the whole network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from penny_locc.backends.purification import Purifier, joint_program
from penny_locc.backends.targets import DeviceSpec
from penny_locc.compiler.circuit import Circuit
from penny_locc.errors import InputError
from penny_locc.network import Network, read_state
from penny_locc.protocol.conditions import to_pennylane
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import gate, outcomes
from penny_locc.protocol.values import ReceivedBit, Value, all_of, compute, messages_in


class Compiled:
    """What `locc.compile` returns. The network's noise is part of every circuit."""

    def __init__(self, circuit: Circuit, cases: Sequence[Network]) -> None:
        self._circuit, self._cases = circuit, cases

    def __repr__(self) -> str:
        return f"<Compiled protocol for {', '.join(self._circuit.network.parties)}>"

    def messages(self, party: Any) -> list[str]:
        """The sender of each bit that this party's QNode takes, in the order of its arguments."""
        return [message.source.party for message in self._received(party)]  # type: ignore[attr-defined]

    def node(
        self,
        party: Any,
        device: Any = "lightning.qubit",
        *,
        shots: int | None = None,
        measure: Callable[[list[Any]], Any] | None = None,
    ) -> qml.QNode:
        """One party's QNode, called as `node(*messages, state=None)`.

        `state` is a vector or density matrix on the party's qubits other than its ancillas; the default
        is |0…0⟩. The QNode returns the probabilities of the party's outcomes followed by Z results on
        its outputs, or else `measure(outcomes)`.
        """
        network, target = self._circuit.network, DeviceSpec(device, shots)
        name, received = network.party(party).name, self._received(party)
        steps = self._circuit.program(name)
        inputs = [wire for wire in network.wires(name) if wire not in network.ancillas(name)]
        outputs = [wire for wire in self._circuit.outputs if network.owner(wire) == name]

        def program(*messages: int, state: Any = None) -> Any:
            if len(messages) != len(received) or any(bit not in (0, 1) for bit in messages):
                raise InputError(
                    f"{name} takes {len(received)} bits, from {self.messages(name)}; got {list(messages)}."
                )
            sources = [] if state is None else [(inputs, _local_state(state, name, inputs))]
            purified = Purifier(target.mixed, received).program(sources, steps, [], outcomes(steps), outputs)
            known: dict[Value, Any] = {bit: int(sent) for bit, sent in zip(received, messages, strict=True)}
            replay(purified.steps, known)
            if measure is not None:
                return measure([to_pennylane(value, known) for value in purified.observed])
            bits = [_measured(value, f"outcome{k}", known) for k, value in enumerate(purified.observed)]
            if not bits:
                return qml.probs(wires=outputs or network.wires(name))
            return qml.probs(op=bits + [qml.measure(wire) for wire in outputs])

        program.__name__ = name
        return _qnode(program, target)

    def joint(
        self,
        device: Any = "lightning.qubit",
        *,
        shots: int | None = None,
        case: int = 0,
        measure: Callable[[], Any] | None = None,
    ) -> qml.QNode:
        """The whole network's QNode: the links' preparation, then every party's program.

        A referee sets the wire "accepted" to 1 on success, and writes a guess in binary on "guess0",
        "guess1", …. The QNode returns the density matrix (with shots, the probabilities) of those wires
        and the outputs, or else `measure()`. `case` picks the task's input state.
        """
        target = DeviceSpec(device, shots)
        if case not in range(len(self._cases)):
            raise InputError(f"case must be from 0 to {len(self._cases) - 1}; got {case!r}.")
        purified = joint_program(self._circuit, self._cases[case].links, target.mixed)

        def network() -> Any:
            known: dict[Value, Any] = {}
            replay(purified.steps, known)
            replay([gate(qml.X, wires="accepted", when=all_of(purified.accept))], known)
            guess = [wire for value in purified.observed[:1] for wire in _write_guess(value, known)]
            wires = ["accepted", *guess, *purified.outputs]
            if measure is not None:
                return measure()
            return qml.probs(wires=wires) if shots else qml.density_matrix(wires)

        return _qnode(network, target)

    def _received(self, party: Any) -> list[ReceivedBit]:
        steps = self._circuit.program(self._circuit.network.party(party).name)
        return messages_in(value for step in steps for value in step.reads)


def _measured(value: Value, spare: str, known: dict[Value, Any]) -> Any:
    """qml.probs takes only plain outcomes, so one with readout error goes through a spare wire."""
    if value in known:
        return known[value]
    replay([gate(qml.X, wires=spare, when=value)], known)
    return qml.measure(spare)


def _write_guess(guess: Value, known: dict[Value, Any]) -> list[str]:
    """In binary on new wires, the most significant first."""
    wires = [f"guess{k}" for k in range(max(1, int(max(guess.domain)).bit_length()))]
    for shift, wire in enumerate(reversed(wires)):
        digit = compute(lambda number, shift=shift: int(number) >> shift & 1, guess)
        replay([gate(qml.X, wires=wire, when=digit)], known)
    return wires


def _local_state(state: Any, party: str, wires: list[str]) -> np.ndarray:
    matrix = read_state(state, [party], where=f"the state of {party}").matrix
    if len(matrix) != 2 ** len(wires):
        raise InputError(f"The state of {party} must be on {len(wires)} qubits: {wires}.")
    return matrix


def _qnode(function: Callable[..., Any], target: DeviceSpec) -> qml.QNode:
    own = target.name.startswith(("lightning.", "default."))
    if isinstance(target.device, str) and not own:
        raise InputError(
            f"{target.name} needs its wires up front: pass qml.device({target.name!r}, wires=n)."
        )
    device = target.open(None)
    if own and (device.wires is None or target.mcm_method != "deferred"):
        qnode = qml.QNode(function, device, mcm_method=target.mcm_method)
    else:
        # Explicitly, so that the spare wires are there when the wires are mapped.
        qnode = qml.defer_measurements(qml.QNode(function, device))
    if device.wires is not None:
        qnode = _on_device_wires(qnode, device.wires)
    return qml.set_shots(qnode, target.shots)


@qml.transform
def _on_device_wires(tape: Any, wires: Any) -> Any:
    if set(tape.wires) <= set(wires):
        return [tape], lambda results: results[0]
    if len(tape.wires) > len(wires):
        raise InputError(f"The circuit needs {len(tape.wires)} qubits and the device has {len(wires)}.")
    return qml.map_wires(tape, dict(zip(tape.wires, wires, strict=False)))
