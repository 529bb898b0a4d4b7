"""Add a network's gate and memory noise to a protocol's steps. docs/noise.md states the model."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pennylane as qml

from penny_locc.compiler.arrangement import Arrangement
from penny_locc.compiler.routing import is_two_qubit_gate
from penny_locc.compiler.timing import BitTimes
from penny_locc.network import Network
from penny_locc.pauli.numbering import PAULIS
from penny_locc.protocol.steps import Gate, Measure, Step, gate
from penny_locc.protocol.values import Value

NEGLIGIBLE_AMPLITUDE = 1e-12


class GateError(qml.QubitChannel):
    """ρ → (1−p)ρ + p·I/4 on two qubits. `probabilities` are those of II, IX, …, ZZ."""

    def __init__(self, p: float, wires: Sequence[str]) -> None:
        self.probabilities = np.array([1 - 15 * p / 16] + [p / 16] * 15)
        pairs = itertools.product(PAULIS, PAULIS)
        kraus = [math.sqrt(c) * np.kron(*pair) for c, pair in zip(self.probabilities, pairs, strict=True)]
        super().__init__(kraus, wires)


def with_noise(
    noiseless: Arrangement,
    arrival_times: Mapping[str, float],
    decision: Sequence[Value],
    outputs: Sequence[str],
) -> Arrangement:
    """Gate errors after the two-qubit gates, and decay before a qubit's next use."""
    network = noiseless.network
    decays = any(
        party.t1 is not None or party.t2 is not None for party in map(network.party, network.parties)
    )
    clocks = _Clocks(network, arrival_times) if decays else None
    steps: list[Step] = []
    starts = []
    for step in noiseless.steps:
        starts.append(len(steps))
        if clocks:
            steps.extend(clocks.before(step))
        steps.append(step)
        if is_two_qubit_gate(step) and (strength := network.party(network.owner(step.wires[0])).gate_error):
            assert isinstance(step, Gate)
            steps.append(Gate(_moved(_gate_error(strength), step.wires), step.when))
    starts.append(len(steps))
    if clocks:
        steps.extend(clocks.at_the_end(decision, outputs))
    arrivals = tuple((starts[position], link) for position, link in noiseless.arrivals)
    return replace(noiseless, steps=tuple(steps), arrivals=arrivals)


class _Clocks:
    """Gates take no time. A party's qubits decay while it waits for a bit or a link that it needs."""

    def __init__(self, network: Network, arrival_times: Mapping[str, float]) -> None:
        self._network = network
        self._bits = BitTimes(network)
        self._clock: dict[str, float] = defaultdict(float)
        self._decayed_until = defaultdict(float, arrival_times)
        self._last_arrival = max(arrival_times.values(), default=0.0)

    def before(self, step: Step) -> Iterator[Gate]:
        party = self._network.owner(step.wires[0])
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
            party = self._network.party(self._network.owner(wire))
            if now > self._decayed_until[wire] and (party.t1 is not None or party.t2 is not None):
                yield Gate(_moved(_decay(party.t1, party.t2, now - self._decayed_until[wire]), [wire]))
            self._decayed_until[wire] = now


def _moved(channel: qml.QubitChannel, wires: Sequence[str]) -> qml.QubitChannel:
    """A copy on these wires. Copying skips the checks that make a new channel slow to build."""
    return channel.map_wires(dict(zip(channel.wires, wires, strict=True)))


@lru_cache(maxsize=256)
def _gate_error(strength: float) -> GateError:
    return gate(GateError, strength, wires=["first", "second"]).op


@lru_cache(maxsize=1024)
def _decay(t1: float | None, t2: float | None, seconds: float) -> qml.QubitChannel:
    """The channel that shrinks the population of |1⟩ by e^(−t/T1) and coherence by e^(−t/T2)."""
    survival = math.exp(-seconds / t1) if t1 else 1.0
    coherence = math.exp(-seconds / t2) if t2 else math.sqrt(survival)
    dephased = math.sqrt(max(survival - coherence**2, 0.0))
    kraus = np.zeros((3, 2, 2), complex)
    kraus[0], kraus[1, 0, 1], kraus[2, 1, 1] = np.diag([1, coherence]), math.sqrt(1 - survival), dephased
    return gate(
        qml.QubitChannel, [k for k in kraus if np.abs(k).max() > NEGLIGIBLE_AMPLITUDE], wires="qubit"
    ).op
