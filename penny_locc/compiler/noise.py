"""Add a network's gate, readout and memory noise to a protocol's steps. docs/noise.md states the model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

import pennylane as qml

from penny_locc.compiler.arrangement import Arrangement
from penny_locc.compiler.bell_measurements import either
from penny_locc.compiler.routing import is_two_qubit_gate, position_of
from penny_locc.compiler.timing import BitTimes
from penny_locc.network import Link
from penny_locc.noise import NoiseModel, channels
from penny_locc.noise.node import QubitNoise
from penny_locc.protocol.steps import Gate, Measure, Step, gate, owner
from penny_locc.protocol.values import Outcome, Value


def with_noise(noiseless: Arrangement, noise: NoiseModel, decision: Sequence[Value]) -> Arrangement:
    """Errors after gates and at measurements, and decay before a qubit's next use."""
    errors = StepErrors(noiseless, noise)
    clocks = PartyClocks(errors, noiseless) if noise.waiting_costs else None
    return interleaved(noiseless, errors.around, clocks, decision)


def interleaved(
    noiseless: Arrangement,
    around: Callable[[Step, int], list[Step]],
    clocks: PartyClocks | None,
    decision: Sequence[Value],
) -> Arrangement:
    """Each step becomes what `around` makes of it, after what the clocks give for the time before it."""
    links = noiseless.network.links
    arriving: dict[int, list[int]] = defaultdict(list)
    for position, index in noiseless.arrivals:
        arriving[position].append(index)
    steps: list[Step] = []
    arrivals = []
    for position, step in enumerate([*noiseless.steps, None]):
        for index in arriving.get(position, ()):
            arrivals.append((len(steps), index))
            if clocks:
                clocks.arrive(links[index])
        if clocks:
            steps += (
                clocks.at_the_end(decision, noiseless.outputs)
                if step is None
                else clocks.before(step, noiseless.starts[position])
            )
        if step is not None:
            steps += around(step, position)
    return replace(noiseless, steps=tuple(steps), arrivals=tuple(arrivals))


class StepErrors:
    def __init__(self, noiseless: Arrangement, noise: NoiseModel) -> None:
        self.noise = noise
        self._places = {wire: position_of(qubit) for wire, qubit in noiseless.placement.items()}
        self._outputs = set(noiseless.outputs)
        self._run: dict[str, list[Value | None]] = defaultdict(list)  # conditions of one-qubit gates so far
        self._next: dict[int, Step | None] = {}  # the step that follows each one-qubit step on its wire
        following: dict[str, Step] = {}
        for position, step in reversed(list(enumerate(noiseless.steps))):
            self._next[position] = following.get(step.wires[0])
            following |= dict.fromkeys(step.wires, step)

    def qubit(self, wire: str) -> QubitNoise:
        return self.noise[owner(wire)].qubit(self._places[wire])

    def around(self, step: Step, position: int) -> list[Step]:
        if isinstance(step, Measure):
            return self._measurement(
                step, is_last=self._next[position] is None and step.wire not in self._outputs
            )
        if _turns_one_qubit(step):
            return [step, *self._after_run(step, self._next[position])]
        if isinstance(step, Gate) and is_two_qubit_gate(step):
            places = (self._places[wire] for wire in step.wires)
            if (errors := self.noise[owner(step.wires[0])].gate_errors(*places)) is not None:
                return [step, channels.gate_error(errors, step.wires, step.when)]
        return [step]

    def _after_run(self, step: Step, following: Step | None) -> Iterator[Gate]:
        """One error for gates that follow each other, where any of them is applied."""
        (wire,) = step.wires
        if strength := self.qubit(wire).gate_error:
            self._run[wire].append(step.when if isinstance(step, Gate) else None)
            if following is None or not _turns_one_qubit(following):
                run = list(dict.fromkeys(self._run.pop(wire)))
                yield channels.depolarising(
                    strength, wire, None if None in run else reduce(either, cast(list[Value], run))
                )

    def _measurement(self, step: Measure, is_last: bool) -> list[Step]:
        up, down = self.qubit(step.wire).misreadings
        if up == down:
            return [replace(step, flip=up) if up else step]
        misreading = channels.misreading(up, down, step.wire)
        if is_last or step.reset:
            return [misreading, step]
        # The qubit follows the true result, so that is measured first and then put back.
        true_result = Outcome(step.outcome.party)
        restore = gate(qml.PauliX, wires=step.wire, when=true_result)
        return [Measure(step.wire, true_result), misreading, replace(step, reset=True), restore]


def _turns_one_qubit(step: Step) -> bool:
    return (
        len(step.wires) == 1
        and not isinstance(step, Measure)
        and not (isinstance(step, Gate) and step.is_channel)
    )


class PartyClocks:
    """A party does one thing at a time. Its qubits decay meanwhile, and while it waits for bits or links.

    The outputs are taken `read_early` seconds before the end.
    """

    def __init__(self, errors: StepErrors, noiseless: Arrangement, read_early: float = 0.0) -> None:
        self._errors, self._noise, self._read_early = errors, errors.noise, read_early
        self._bits = BitTimes(errors.noise.network)
        self._clock: dict[str, float] = defaultdict(float)
        self._arrived_at = defaultdict(float, noiseless.arrival_times)
        self._decayed_until = defaultdict[str, float](float)
        for link in (noiseless.network.links[index] for _, index in noiseless.arrivals):
            self._decayed_until |= {wire: self._arrived_at[wire] - link.herald_delay for wire in link.wires}
        # For each party, the wires that it has held, with the coherence that attempts have left them since.
        self._coherence: dict[str, dict[str, float]] = defaultdict(dict)

    def arrive(self, link: Link) -> None:
        """Its attempt dephases what its holders held, but not what came side by side with it."""
        for party in link.parties:
            held = self._coherence[party]
            for wire in held if self._noise[party].dephases_at_attempts and not link.is_input else ():
                if not link.time or self._arrived_at[wire] < self._arrived_at[link.wires[0]]:
                    held[wire] *= 1 - self._errors.qubit(wire).attempt_dephasing
            held |= dict.fromkeys(link.wires_of(party), 1.0)

    def before(self, step: Step, start: float) -> list[Gate]:
        party = owner(step.wires[0])
        present = max(self._arrived_at[wire] for wire in step.wires)
        now = max(self._clock[party], start, present, self._bits.ready(step.reads))
        self._clock[party] = now + (self._noise[party].gate_time if is_two_qubit_gate(step) else 0.0)
        if isinstance(step, Measure):
            self._clock[party] += self._errors.qubit(step.wire).readout_time
            self._bits.measured(step.outcome, self._clock[party])
        return self._catch_up(step.wires, now)

    def at_the_end(self, decision: Sequence[Value], outputs: Sequence[str]) -> list[Gate]:
        end = max(0.0, self._bits.ready(decision), *self._arrived_at.values(), *self._clock.values())
        return self._catch_up(outputs, end - self._read_early)

    def _catch_up(self, wires: Sequence[str], now: float) -> list[Gate]:
        decays = []
        for wire in wires:
            held = self._coherence[owner(wire)]
            # An ancilla is set to |0⟩ just before its first step.
            seconds, coherence = (now - self._decayed_until[wire], held[wire]) if wire in held else (0.0, 1.0)
            decays += self._idling(wire, max(seconds, 0.0), coherence)
            self._decayed_until[wire], held[wire] = now, 1.0
        return decays

    def _idling(self, wire: str, seconds: float, coherence: float) -> list[Gate]:
        decay = self._errors.qubit(wire).decay
        is_felt = (seconds > 0 and any(decay)) or coherence < 1
        return [channels.idling(decay, seconds, wire, coherence)] if is_felt else []
