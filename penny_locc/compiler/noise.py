"""Add a network's gate and memory noise to a protocol's steps. docs/noise.md states the model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from penny_locc.compiler.arrangement import Arrangement
from penny_locc.compiler.routing import is_two_qubit_gate
from penny_locc.compiler.timing import BitTimes
from penny_locc.noise import NoiseModel, channels
from penny_locc.protocol.steps import Gate, Measure, Step, owner
from penny_locc.protocol.values import Value


def with_noise(
    noiseless: Arrangement,
    arrival_times: Mapping[str, float],
    decision: Sequence[Value],
    outputs: Sequence[str],
) -> Arrangement:
    """Gate errors after the two-qubit gates, and decay before a qubit's next use."""
    noise = NoiseModel(noiseless.network)
    clocks = _Clocks(noise, arrival_times) if noise.decays else None
    steps: list[Step] = []
    starts = []
    for step in noiseless.steps:
        starts.append(len(steps))
        if clocks:
            steps.extend(clocks.before(step))
        steps.append(step)
        if is_two_qubit_gate(step) and (strength := noise[owner(step.wires[0])].gate_error):
            assert isinstance(step, Gate)
            steps.append(channels.gate_error(strength, step.wires, step.when))
    starts.append(len(steps))
    if clocks:
        steps.extend(clocks.at_the_end(decision, outputs))
    arrivals = tuple((starts[position], link) for position, link in noiseless.arrivals)
    return replace(noiseless, steps=tuple(steps), arrivals=arrivals)


class _Clocks:
    """Gates take no time. A party's qubits decay while it waits for a bit or a link that it needs."""

    def __init__(self, noise: NoiseModel, arrival_times: Mapping[str, float]) -> None:
        self._noise = noise
        self._bits = BitTimes(noise.network)
        self._clock: dict[str, float] = defaultdict(float)
        self._decayed_until = defaultdict(float, arrival_times)
        self._last_arrival = max(arrival_times.values(), default=0.0)

    def before(self, step: Step) -> Iterator[Gate]:
        party = owner(step.wires[0])
        present = max(self._decayed_until[wire] for wire in step.wires)
        now = self._clock[party] = max(self._clock[party], present, self._bits.ready(step.reads))
        if isinstance(step, Measure):
            self._bits.measured(step.outcome, now)
        return self._catch_up(step.wires, now)

    def at_the_end(self, decision: Sequence[Value], outputs: Sequence[str]) -> Iterator[Gate]:
        end = max(self._bits.ready(decision), self._last_arrival, *self._clock.values())
        return self._catch_up(outputs, end)

    def _catch_up(self, wires: Sequence[str], now: float) -> Iterator[Gate]:
        for wire in wires:
            if now > self._decayed_until[wire] and any(decay := self._noise[owner(wire)].decay):
                yield channels.idling(decay, now - self._decayed_until[wire], wire)
            self._decayed_until[wire] = now
