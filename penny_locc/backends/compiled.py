"""A protocol as QNodes: one for each party, and one for the whole network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from penny_locc.backends.purification import Purifier, joint_program
from penny_locc.backends.targets import Target
from penny_locc.errors import InputError
from penny_locc.network import Network, read_state
from penny_locc.protocol.circuit import Circuit
from penny_locc.protocol.conditions import to_pennylane
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import gate, outcomes
from penny_locc.protocol.values import Held, Value, all_of, compute, walk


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
        network, target = self._circuit.network, Target(device, shots)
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
            shown = [_show(value, f"outcome{k}", known)[0] for k, value in enumerate(purified.observed)]
            return qml.probs(wires=shown + outputs or network.wires(name))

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
        target = Target(device, shots)
        if case not in range(len(self._cases)):
            raise InputError(f"case must be from 0 to {len(self._cases) - 1}; got {case!r}.")
        purified = joint_program(self._circuit, self._cases[case].links, target.mixed)

        def network() -> Any:
            known: dict[Value, Any] = {}
            replay(purified.steps, known)
            qml.Identity("accepted")
            replay([gate(qml.X, wires="accepted", when=all_of(purified.accept))], known)
            guess = [wire for value in purified.observed[:1] for wire in _show(value, "guess", known, True)]
            wires = ["accepted", *guess, *purified.outputs]
            if measure is not None:
                return measure()
            return qml.probs(wires=wires) if shots else qml.density_matrix(wires)

        return _qnode(network, target)

    def _received(self, party: Any) -> list[Held]:
        def is_message(value: Value) -> bool:
            return isinstance(value, Held) and value.is_message

        reads = [
            v for step in self._circuit.program(self._circuit.network.party(party).name) for v in step.reads
        ]
        return [value for value in walk(reads, is_message) if isinstance(value, Held) and value.is_message]


def _show(value: Value, name: str, known: dict[Value, Any], numbered: bool = False) -> list[str]:
    """Write a whole number in binary on new wires, the most significant first."""
    digits = max(1, int(max(value.domain)).bit_length())
    wires = [f"{name}{k}" for k in range(digits)] if numbered else [name]
    for k, wire in enumerate(wires):
        qml.Identity(wire)
        replay(
            [gate(qml.X, wires=wire, when=compute(lambda n, k=k: int(n) >> (digits - 1 - k) & 1, value))],
            known,
        )
    return wires


def _local_state(state: Any, party: str, wires: list[str]) -> np.ndarray:
    matrix = read_state(state, [party], where=f"the state of {party}").matrix
    if len(matrix) != 2 ** len(wires):
        raise InputError(f"The state of {party} must be on {len(wires)} qubits: {wires}.")
    return matrix


def _qnode(function: Callable[..., Any], target: Target) -> qml.QNode:
    if not isinstance(target.device, str) or target.name.startswith(("lightning.", "default.")):
        device = target.open(None)
    else:
        raise InputError(
            f"{target.name} needs its wires up front: pass qml.device({target.name!r}, wires=n)."
        )
    if target.mcm_method == "deferred":
        qnode = qml.defer_measurements(qml.QNode(function, device))
    else:
        qnode = qml.QNode(function, device, mcm_method=target.mcm_method)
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
