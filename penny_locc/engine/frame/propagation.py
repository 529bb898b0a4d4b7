"""Follow one noiseless run with Stim, and beside it the Pauli frame: how every other run differs from it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import stim

from penny_locc.compiler.circuit import Circuit
from penny_locc.compiler.clifford import (
    CliffordGate,
    CliffordStep,
    NotCliffordError,
    PauliChannel,
    Reset,
    as_clifford,
)
from penny_locc.engine.frame.classical import ClassicalForms
from penny_locc.engine.frame.system import Form, LinearSystem
from penny_locc.errors import TooLargeError
from penny_locc.network import Network
from penny_locc.pauli.numbering import X, Y, Z
from penny_locc.protocol.steps import Measure

MAX_LIVE_QUBITS = 2048


class Frame:
    """After it is made, `system` holds the whole circuit and its accept rule.

    Each qubit has a form for whether it has an X error, and one for Z. A stabiliser of a state is applied
    with a fair bit, which changes nothing but makes the outcomes that it anticommutes with random.
    """

    def __init__(self, circuit: Circuit, case: Network) -> None:
        clifford = as_clifford(circuit, case)
        self.system = LinearSystem()
        self.values = ClassicalForms(self.system)
        self._outputs = circuit.outputs
        self._reference = stim.TableauSimulator(seed=0)
        self._sources = {
            wire: (case.links[index].wires, mixture)
            for index, mixture in clifford.links.items()
            for wire in case.links[index].wires
        }
        self._qubits: dict[str, int] = {}
        self._free: list[int] = []
        self._errors: dict[str, tuple[Form, Form]] = {}
        self._actions: dict[int, list[list[int]]] = {}  # by the id of a tableau that `steps` keeps alive
        steps = [step for group in clifford.steps for step in group]
        last = {wire: step for step in steps for wire in step.wires} | dict.fromkeys(circuit.outputs)
        for step in _as_needed(steps, circuit.outputs):
            self._prepare(step.wires)
            if isinstance(step, Measure):
                self._measure(step, is_last=last[step.wire] is step)
            else:
                self._apply(step)
        self._prepare(circuit.outputs)
        self.values.require(circuit.accept)

    def flips(self, pauli: stim.PauliString) -> Form:
        """Whether the frame anticommutes with this Pauli string on the outputs."""
        form = 0
        for position in pauli.pauli_indices():
            x, z = self._errors[self._outputs[position]]
            form ^= (0, z, x ^ z, x)[pauli[position]]
        return form

    def measured(self, paulis: Sequence[stim.PauliString]) -> list[Form]:
        """The results of perfect measurements of commuting Pauli strings on the outputs, 0 for +1."""
        results = []
        for pauli in paulis:
            placed = stim.PauliString(self._reference.num_qubits) * pauli.sign
            for position in pauli.pauli_indices():
                placed[self._qubits[self._outputs[position]]] = pauli[position]
            results.append(self.flips(pauli) ^ self._reference.measure_observable(placed))
        return results

    def output_stabilisers(self) -> list[stim.PauliString]:
        """Generators of what stabilises the outputs' own state in the noiseless run."""
        if not self._outputs:
            return []
        reference, start = self._reference.copy(seed=0), self._reference.num_qubits
        # In Stim's canonical form, the stabilisers of the last qubits alone come last.
        for position, wire in enumerate(self._outputs):
            reference.swap(self._qubits[wire], start + position)
        of_outputs = [
            pauli for pauli in reference.canonical_stabilizers() if pauli.pauli_indices()[0] >= start
        ]
        return [pauli[start:] * pauli.sign for pauli in of_outputs]

    def _prepare(self, wires: Sequence[str]) -> None:
        for wire in wires:
            if wire in self._qubits:
                continue
            if wire not in self._sources:
                self._allocate(wire, 0)
                continue
            held, mixture = self._sources[wire]
            for half, error in zip(held, self.system.weighted_bits(mixture.probabilities), strict=True):
                self._allocate(half, error)
            self._conjugate(mixture.tableau, held)

    def _allocate(self, wire: str, flipped: Form) -> None:
        if len(self._qubits) >= MAX_LIVE_QUBITS:
            raise TooLargeError(f"More than {MAX_LIVE_QUBITS} qubits are in use at once.")
        self._qubits[wire] = qubit = self._free.pop() if self._free else len(self._qubits)
        self._reference.reset(qubit)
        self._errors[wire] = flipped, self.system.fair_bit()

    def _measure(self, step: Measure, is_last: bool) -> None:
        x, _ = self._errors[step.wire]
        self.values.record(step.outcome, x ^ self._reference.measure(self._qubits[step.wire]), step.flip)
        if is_last:
            self._free.append(self._qubits.pop(step.wire))
            del self._errors[step.wire]
        elif step.reset:
            self._reset(step.wire)
        else:
            self._errors[step.wire] = x, self.system.fair_bit()

    def _reset(self, wire: str) -> None:
        self._reference.reset(self._qubits[wire])
        self._errors[wire] = 0, self.system.fair_bit()

    def _apply(self, step: CliffordGate | PauliChannel | Reset) -> None:
        if isinstance(step, PauliChannel):
            self._add_noise(step)
        elif step.when is None and isinstance(step, Reset):
            self._reset(step.wires[0])
        elif step.when is None and isinstance(step, CliffordGate):
            self._conjugate(step.tableau, step.wires)
        elif step.when is not None and isinstance(step, CliffordGate) and (pauli := step.pauli) is not None:
            (holds,) = self.values.digits(step.when)
            for wire, letter in zip(step.wires, pauli, strict=True):  # type: ignore[call-overload]
                self._add_error(wire, holds if letter & 2 else 0, holds if letter & 1 else 0)
        else:
            raise NotCliffordError(f"A conditional step on {', '.join(step.wires)} is not a Pauli gate.")

    def _add_noise(self, step: PauliChannel) -> None:
        if step.when is None:
            bits = self.system.weighted_bits(step.probabilities)
        else:
            idle = np.eye(1, len(step.probabilities))[0]
            bits = self.system.weigh(
                self.values.digits(step.when), np.concatenate([idle, step.probabilities])
            )
        for wire, high, low in zip(step.wires, bits[::2], bits[1::2], strict=True):
            self._add_error(wire, high, low)

    def _add_error(self, wire: str, high: Form, low: Form) -> None:
        """The Pauli whose number in IXYZ has these two bits."""
        x, z = self._errors[wire]
        self._errors[wire] = x ^ high ^ low, z ^ high

    def _conjugate(self, tableau: stim.Tableau, wires: Sequence[str]) -> None:
        self._reference.do_tableau(tableau, [self._qubits[wire] for wire in wires])
        if id(tableau) not in self._actions:
            self._actions[id(tableau)] = _action(tableau)
        before = [form for wire in wires for form in self._errors[wire]]
        after = []
        for sources in self._actions[id(tableau)]:
            form = 0
            for source in sources:
                form ^= before[source]
            after.append(form)
        self._errors.update(zip(wires, zip(after[::2], after[1::2], strict=True), strict=True))


def _action(tableau: stim.Tableau) -> list[list[int]]:
    """For each of the errors X₀, Z₀, X₁, … after the gate, those before it that add up to it."""
    images = [image(k) for k in range(len(tableau)) for image in (tableau.x_output, tableau.z_output)]
    return [
        [source for source, image in enumerate(images) if image[qubit] in letters]
        for qubit in range(len(tableau))
        for letters in ((X, Y), (Y, Z))
    ]


def _as_needed(steps: Sequence[CliffordStep], outputs: Sequence[str]) -> Iterator[CliffordStep]:
    """Each step only once a measurement or an output depends on it, so that few qubits are live at once."""
    latest: dict[str, int] = {}
    earlier: list[list[int]] = []
    for number, step in enumerate(steps):
        earlier.append([latest[wire] for wire in step.wires if wire in latest])
        latest.update(dict.fromkeys(step.wires, number))
    measurements = [number for number, step in enumerate(steps) if isinstance(step, Measure)]
    done: set[int] = set()
    for goal in [*measurements, *(latest[wire] for wire in outputs if wire in latest)]:
        needed, pending = [], [goal]
        while pending:
            if (number := pending.pop()) not in done:
                done.add(number)
                needed.append(number)
                pending += earlier[number]
        yield from (steps[number] for number in sorted(needed))
