"""Write gates on qubits of several parties as LOCC: copy a control to the gate's host, or teleport a qubit.

A copy along an axis turns a|+⟩ + b|−⟩ into a|++⟩ + b|−−⟩ for one pair (Eisert et al., 2000). It serves
every gate that only reads the qubit along that axis, until it is measured away.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml

from penny_locc.compiler.memory import OutOfMemoryError
from penny_locc.library.operands import (
    Z_AXIS,
    CircuitGate,
    Control,
    basis_along,
    carried,
    is_same_axis,
    turned,
)
from penny_locc.library.supply import PairSupply
from penny_locc.network import Network
from penny_locc.pauli import cliffords
from penny_locc.pauli.numbering import X, Z
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.fusion import teleport
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import RESET, Gate, Step, gate, on_wires, owner

CopyKey = tuple[int, str]  # a qubit, and the party that holds a copy of it
_CONTROLLED_PAULIS = {"CNOT": X, "CZ": Z}


@dataclass
class _Copy:
    wire: str
    basis: np.ndarray  # its columns stand for the qubit's two values


class RemoteWriter:
    """`wires` hold the qubits. Where the memory is full, the copy with the latest `next_use` makes way."""

    def __init__(
        self,
        network: Network,
        judge: str,
        wires: Sequence[str],
        supply: PairSupply,
        next_use: Callable[[CopyKey], float] = lambda _: 0,
    ) -> None:
        self.wires, self._supply, self._next_use = list(wires), supply, next_use
        self._builder = ProtocolBuilder(network, judge)
        self._copies: dict[CopyKey, _Copy] = {}
        self._axes: dict[int, np.ndarray] = {}  # of the qubits that have copies
        self._vacated: dict[int, str] = {}  # wires that wait for their qubit to come back
        limits = {party: network.party(party).memory for party in network.parties}
        self._memory = {party: memory for party, memory in limits.items() if memory is not None}

    def holder(self, qubit: int) -> str:
        return owner(self.wires[qubit])

    def room(self, party: str) -> float:
        """For halves of pairs and for copies."""
        held = Counter(map(owner, [*self.wires, *self._vacated.values()]))
        return self._memory.get(party, np.inf) - held[party]

    def apply(self, step: CircuitGate, host: str) -> None:
        """Each qubit that `host` does not hold must be a control of the gate."""
        if len(step.qubits) == 1:
            (qubit,) = step.qubits
            self._emit(on_wires(Gate(step.op), {qubit: self.wires[qubit]}))  # type: ignore[dict-item]
            if qubit in self._axes:
                self._axes[qubit] = turned(self._axes[qubit], step.matrix)
            return
        controls = dict(zip(step.qubits, step.controls, strict=True))
        for qubit, control in controls.items():
            if qubit in self._axes and carried(self._axes[qubit], control) is None:
                self.release(qubit)
        needed = [(qubit, host) for qubit in step.qubits]
        wires = {qubit: self._wire_at(qubit, host, control, needed) for qubit, control in controls.items()}
        if step.op.name in _CONTROLLED_PAULIS and any(key in self._copies for key in needed):
            # Corrections pass through these, so the host need not wait for its bit.
            control_wire, target_wire = wires.values()
            self._builder.controlled(control_wire, Z, target_wire, _CONTROLLED_PAULIS[step.op.name])
        else:
            self._emit(on_wires(Gate(step.op), wires))  # type: ignore[arg-type]
        for qubit, control in controls.items():
            if control is not None and qubit in self._axes:
                self._follow(qubit, host, control)

    def release(self, qubit: int, party: str | None = None) -> None:
        """Measure away the qubit's copy at that party, or all of them."""
        for key in [key for key in self._copies if key[0] == qubit and party in (None, key[1])]:
            copy, basis = self._copies.pop(key), basis_along(self._axes[qubit])
            self._turn(copy.wire, copy.basis.conj().T)
            phase = self._builder.measure(copy.wire, X)
            self._turn(self.wires[qubit], basis.conj().T)
            self._builder.correct(self.wires[qubit], Z, phase)
            self._turn(self.wires[qubit], basis)
        if all(key[0] != qubit for key in self._copies):
            self._axes.pop(qubit, None)

    def move(self, qubit: int, party: str, to_return: bool = False) -> None:
        """Teleport it, unless it is there."""
        if self.holder(qubit) == party:
            return
        self.release(qubit)
        pair, wire = self._pair(self.holder(qubit), party), self.wires[qubit]
        teleport(self._builder, wire, pair[owner(wire)], pair[party])
        self.wires[qubit] = pair[party]
        if to_return:
            self._vacated[qubit] = wire

    def bring_back(self, qubit: int) -> None:
        """Teleport it onto the very wire that it left."""
        home = self._vacated[qubit]
        self.move(qubit, owner(home))
        self._emit(gate(qml.QubitChannel, list(RESET), wires=home))
        self._builder.controlled(self.wires[qubit], Z, home, X)
        self._builder.correct(home, Z, self._builder.measure(self.wires[qubit], X))
        self.wires[qubit] = self._vacated.pop(qubit)

    def finished(self, order: Sequence[int], name: str) -> Protocol:
        for qubit in list(self._axes):
            self.release(qubit)
        for wire in self.wires:
            self._builder.settle(wire)
        return self._builder.finished([self.wires[qubit] for qubit in order], name)

    def _wire_at(self, qubit: int, host: str, control: Control | None, needed: Collection[CopyKey]) -> str:
        if self.holder(qubit) == host:
            return self.wires[qubit]
        assert control is not None
        if (qubit, host) not in self._copies:
            pair = self._pair(self.holder(qubit), host, needed)
            self._share(qubit, pair, host, self._axes.setdefault(qubit, control.axis))
        copy, axis = self._copies[qubit, host], self._axes[qubit]
        if not is_same_axis(turned(Z_AXIS, copy.basis), axis):
            self._turn(copy.wire, basis_along(axis) @ copy.basis.conj().T)
            copy.basis = basis_along(axis)
        return copy.wire

    def _share(self, qubit: int, pair: Share, host: str, axis: np.ndarray) -> None:
        wire, basis, builder = self.wires[qubit], basis_along(axis), self._builder
        builder.settle(wire)  # or its corrections would spread through a long circuit
        self._turn(wire, basis.conj().T)
        builder.controlled(wire, Z, pair[owner(wire)], X)
        self._turn(wire, basis)
        builder.correct(pair[host], X, builder.measure(pair[owner(wire)], Z))
        self._copies[qubit, host] = _Copy(pair[host], np.eye(2, dtype=complex))

    def _follow(self, qubit: int, host: str, control: Control) -> None:
        """A gate may turn its control. If it turned only the copy, the qubit does likewise."""
        if (qubit, host) in self._copies:
            self._turn(self.wires[qubit], control.turn)
            self._copies[qubit, host].basis = control.turn @ self._copies[qubit, host].basis
        self._axes[qubit] = turned(self._axes[qubit], control.turn)

    def _pair(self, a: str, b: str, needed: Collection[CopyKey] = ()) -> Share:
        recipe = self._supply.take(a, b, [party for party in self._memory if self.room(party) < 2])
        for party, count in recipe.room().items():
            if party in self._memory:
                self._make_room(party, count, needed)
        return recipe.make(self._builder)

    def _make_room(self, party: str, count: int, needed: Collection[CopyKey]) -> None:
        while self.room(party) - len(held := [key for key in self._copies if key[1] == party]) < count:
            if not (spare := [key for key in held if key not in needed]):
                raise OutOfMemoryError(
                    f"{party} has no room for a pair beside its qubits, in a memory of "
                    f"{self._memory[party]}. Raise `memory`."
                )
            self.release(*max(spare, key=self._next_use))

    def _turn(self, wire: str, unitary: np.ndarray) -> None:
        if (rotation := cliffords.as_rotation(unitary)) is None:
            self._builder.settle(wire, unitary)
        else:
            self._builder.rotate(wire, rotation)

    def _emit(self, step: Step) -> None:
        self._builder.embed(Protocol("", (step,)))
