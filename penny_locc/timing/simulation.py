"""Run a routine event by event, with density matrices and drawn outcomes.

This checks the other methods, so it shares with them only the routine: it has its own clock, decay and gates.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from penny_locc.engine.pauli import coefficients
from penny_locc.errors import TooLargeError
from penny_locc.network import Link
from penny_locc.protocol.steps import owner
from penny_locc.protocol.values import Coin, Computed, ReceivedBit, Value, walk
from penny_locc.timing.delivery import GROUPS, Delivery, from_samples
from penny_locc.timing.routine import TIE, KrausMap, Reading, Routine

WORK = 100_000  # links and operations: about two seconds
MAX_DELIVERIES = 4000
LEAST_DELIVERIES = 32  # for a standard error. It may take OVERTIME times the work to get them
OVERTIME = 8
MAX_AHEAD = 16  # measurements in a row: each takes frames of Python's stack
MAX_JOINT_QUBITS = 11  # 64 MiB


@dataclass(eq=False)
class _Register:
    """Qubits that have met. `matrix` has an axis of four for each: its row and its column."""

    wires: list[str]
    matrix: np.ndarray


@dataclass(eq=False)
class _Qubit:
    register: _Register
    since: float
    attempts: int  # its party's, by then


@dataclass(eq=False)
class _Try:
    routine: Routine
    deliver: Callable[[_Try], None]
    missing: list[int]  # for each event, those before it that are not over
    ready: list[float]
    inputs_missing: int
    qubits: dict[str, _Qubit] = field(default_factory=dict)
    bits: dict[Value, float] = field(default_factory=dict)
    inner: dict[int, _Try] = field(default_factory=dict)
    attempting: set[Link] = field(default_factory=set)
    is_over: bool = False


def simulate(root: Routine, seed: int = 0, work: float = WORK, why: str = "") -> Delivery:
    """As many deliveries as the work allows."""
    simulation, times = _Simulation(root, np.random.default_rng(seed), OVERTIME * work), list[float]()
    sums = np.zeros((GROUPS, 4 ** len(root.outputs)))
    most = MAX_DELIVERIES * work / WORK
    while len(times) < LEAST_DELIVERIES or (len(times) < most and simulation.work < work):
        sums[len(times) % GROUPS] += coefficients(simulation.deliver())
        times.append(simulation.now)
    stage_times = [float(np.mean(simulation.durations[routine])) for routine in root.routines()]
    return from_samples(
        sums[: len(times)], np.array(times), simulation.heralds / len(times), stage_times, why
    )


class _Simulation:
    def __init__(self, root: Routine, rng: np.random.Generator, limit: float) -> None:
        self._root, self._rng, self._limit = root, rng, limit
        self._tie = TIE * min(link.attempt_time for link in root.links())
        self.now, self.work, self.heralds = 0.0, 0, 0
        self._ahead = 0
        self.durations: dict[Routine, list[float]] = defaultdict(list)
        self._queue: list[tuple[float, int, _Try, Callable[[], None]]] = []
        self._order = itertools.count(0, -1)  # the latest first, so that one swap ends before the next begins
        self._attempts = Counter[str]()  # by each party, on links that are no longer attempted
        self._active: dict[str, dict[Link, float]] = defaultdict(dict)
        self._followers: dict[Routine, dict[int, list[tuple[int, float]]]] = {}
        self._maps: dict[KrausMap, np.ndarray] = {}
        for routine in root.routines():
            followers = self._followers[routine] = defaultdict(list)
            for number, event in enumerate(routine.events):
                for earlier, seconds in event.after.items():
                    followers[earlier].append((number, seconds))

    def deliver(self) -> np.ndarray:
        """The density matrix of one delivery, which took `now` seconds."""
        self.now, self._queue, delivered = 0.0, [], list[_Try]()
        self._start(self._root, delivered.append)
        while not delivered:
            time, _, attempt, happen = heapq.heappop(self._queue)
            if not attempt.is_over:
                self.now = time
                happen()
            if self.work > self._limit:
                raise TooLargeError(
                    "The plan almost never delivers, too seldom to be simulated event by event."
                )
        wires = self._root.outputs
        matrix = self._gathered(delivered[0], wires).matrix.reshape((2, 2) * len(wires))
        matrix = matrix.transpose([*range(0, 2 * len(wires), 2), *range(1, 2 * len(wires), 2)])
        return matrix.reshape(2 ** len(wires), -1)

    # Time

    def _at(self, time: float, attempt: _Try, happen: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (time, next(self._order), attempt, happen))

    def _start(self, routine: Routine, deliver: Callable[[_Try], None]) -> _Try:
        began = self.now

        def delivered(attempt: _Try) -> None:
            self.durations[routine].append(self.now - began)
            deliver(attempt)

        return self._begin_try(routine, delivered)

    def _begin_try(self, routine: Routine, deliver: Callable[[_Try], None]) -> _Try:
        missing = [len(event.after) for event in routine.events]
        attempt = _Try(routine, deliver, missing, [self.now] * len(missing), len(routine.sources))
        for number, count in enumerate(missing):
            if not count:
                self._at(self.now, attempt, partial(self._begin, attempt, number))
        return attempt

    def _start_over(self, attempt: _Try) -> None:
        self._abandon(attempt)
        attempt.inner = {0: self._begin_try(attempt.routine, attempt.deliver)}

    def _abandon(self, attempt: _Try) -> None:
        """With all that is under way for it. A try that has started over holds the next as its inner one."""
        pending = [attempt]
        while pending:
            attempt = pending.pop()
            attempt.is_over = True
            for link in list(attempt.attempting):
                self._stop_attempts(attempt, link)
            pending += attempt.inner.values()

    def _begin(self, attempt: _Try, number: int) -> None:
        event = attempt.routine.events[number]
        self.work += 1 + len(event.actions)
        if isinstance(link := event.source, Link):
            attempt.attempting.add(link)
            for party in link.parties:
                self._active[party][link] = self.now
            seconds = self._rng.geometric(link.herald_probability) * link.attempt_time
            self._at(self.now + seconds, attempt, partial(self._herald, attempt, number, link))
        elif isinstance(event.source, Routine):
            attempt.inner[number] = self._start(event.source, partial(self._receive, attempt, number))
        else:
            for wire in event.wires:
                self._catch_up(attempt, wire)
            for action in event.actions:
                if isinstance(action, Reading):
                    self._measure(attempt, action)
                elif action.when is None or self._value(attempt, action.when):
                    self._apply(attempt, action)
            for wire in event.spent:
                self._split(attempt, wire, np.array([1, 0, 0, 1]))
                del attempt.qubits[wire]
            self._end(attempt, number, self.now + event.seconds)

    def _end(self, attempt: _Try, number: int, time: float) -> None:
        routine = attempt.routine
        for follower, seconds in self._followers[routine][number]:
            attempt.ready[follower] = max(attempt.ready[follower], time + seconds)
            attempt.missing[follower] -= 1
            if not attempt.missing[follower]:
                self._book(attempt, follower)
        if number == len(routine.events) - 1:
            if all(self._value(attempt, condition) for condition in routine.accept):
                attempt.is_over = True
                attempt.deliver(attempt)
            else:
                self._start_over(attempt)

    def _book(self, attempt: _Try, number: int) -> None:
        """A measurement is made ahead of its time if nothing can come between, which keeps states small."""
        routine, now = attempt.routine, self.now
        event = routine.events[number]
        is_reading = bool(event.actions) and isinstance(event.actions[-1], Reading)
        if is_reading and not routine.qubits[event.wires[0]].attempt_dephasing and self._ahead < MAX_AHEAD:
            self.now, self._ahead = attempt.ready[number], self._ahead + 1
            self._begin(attempt, number)
            self.now, self._ahead = now, self._ahead - 1
        else:
            self._at(attempt.ready[number], attempt, partial(self._begin, attempt, number))

    def _herald(self, attempt: _Try, number: int, link: Link) -> None:
        self._stop_attempts(attempt, link)
        self.heralds += 1
        count = len(link.wires)
        paired = [axis for k in range(count) for axis in (k, count + k)]
        register = _Register(
            list(link.wires), link.state.reshape((2,) * 2 * count).transpose(paired).reshape((4,) * count)
        )
        for wire in link.wires:
            attempt.qubits[wire] = _Qubit(
                register, self.now - link.herald_delay, self._attempts_by(owner(wire))
            )
        self._arrived(attempt, number)

    def _receive(self, attempt: _Try, number: int, inner: _Try) -> None:
        del attempt.inner[number]
        attempt.qubits |= inner.qubits
        attempt.bits |= inner.bits
        self._arrived(attempt, number)

    def _arrived(self, attempt: _Try, number: int) -> None:
        routine = attempt.routine
        if routine.cutoff is not None and attempt.inputs_missing == len(routine.sources):
            expiry = self.now + routine.cutoff
            self._at(expiry + self._tie, attempt, partial(self._expire, attempt, expiry))
        attempt.inputs_missing -= 1
        self._end(attempt, number, self.now)

    def _expire(self, attempt: _Try, expiry: float) -> None:
        if attempt.inputs_missing:
            self.now = expiry
            self._start_over(attempt)

    def _stop_attempts(self, attempt: _Try, link: Link) -> None:
        attempt.attempting.remove(link)
        for party in link.parties:
            self._attempts[party] += self._attempts_since(link, self._active[party].pop(link))

    def _attempts_since(self, link: Link, start: float) -> int:
        return math.floor((self.now - start + self._tie) / link.attempt_time)

    def _attempts_by(self, party: str) -> int:
        return self._attempts[party] + sum(
            itertools.starmap(self._attempts_since, self._active[party].items())
        )

    # States

    def _catch_up(self, attempt: _Try, wire: str) -> None:
        noise = attempt.routine.qubits[wire]
        attempts = self._attempts_by(owner(wire)) if noise.attempt_dephasing else 0
        if wire not in attempt.qubits:
            attempt.qubits[wire] = _Qubit(_Register([wire], np.array([1, 0, 0, 0j])), self.now, attempts)
        qubit, decay = attempt.qubits[wire], noise.decay
        seconds = self.now - qubit.since
        after_attempts = (1 - noise.attempt_dephasing) ** (attempts - qubit.attempts)
        across = math.exp(-decay.transverse * seconds) * after_attempts
        if across < 1:
            # Relaxation only lowers |1⟩; the rest of the longitudinal rate flips both ways alike.
            mixed = -math.expm1(-decay.longitudinal * seconds)
            up = mixed * (1 - decay.relaxation / decay.longitudinal) / 2 if mixed else 0.0
            down = mixed - up
            channel = [[1 - up, 0, 0, down], [0, across, 0, 0], [0, 0, across, 0], [up, 0, 0, 1 - down]]
            self._transform(attempt, (wire,), np.array(channel))
        qubit.since, qubit.attempts = self.now, attempts

    def _gathered(self, attempt: _Try, wires: tuple[str, ...]) -> _Register:
        """One register with these wires first."""
        register, *others = dict.fromkeys(attempt.qubits[wire].register for wire in wires)
        for other in others:
            if len(register.wires) + len(other.wires) > MAX_JOINT_QUBITS:
                raise TooLargeError(
                    f"The event simulation holds at most {MAX_JOINT_QUBITS} qubits in one state."
                )
            register.wires += other.wires
            register.matrix = np.multiply.outer(register.matrix, other.matrix)
            for wire in other.wires:
                attempt.qubits[wire].register = register
        order = [*wires, *(wire for wire in register.wires if wire not in wires)]
        register.matrix = register.matrix.transpose([*map(register.wires.index, order)])
        register.wires = order
        self.work += register.matrix.size >> 11
        return register

    def _transform(self, attempt: _Try, wires: tuple[str, ...], channel: np.ndarray) -> None:
        register = self._gathered(attempt, wires)
        register.matrix = (channel @ register.matrix.reshape(len(channel), -1)).reshape(register.matrix.shape)

    def _apply(self, attempt: _Try, action: KrausMap) -> None:
        if action not in self._maps:
            count = len(action.wires)
            channel = np.einsum("kab,kcd->acbd", action.kraus, action.kraus.conj()).reshape((2,) * 4 * count)
            paired = [side + k + half for side in (0, 2 * count) for k in range(count) for half in (0, count)]
            self._maps[action] = channel.transpose(paired).reshape(4**count, -1)
        self._transform(attempt, action.wires, self._maps[action])

    def _split(self, attempt: _Try, wire: str, effect: np.ndarray) -> None:
        """Take the wire out of its register: traced out, or projected."""
        register = self._gathered(attempt, (wire,))
        register.matrix = (effect @ register.matrix.reshape(4, -1)).reshape(register.matrix.shape[1:])
        del register.wires[0]

    def _measure(self, attempt: _Try, action: Reading) -> None:
        populations = self._gathered(attempt, (action.wire,)).matrix
        while populations.ndim > 1:
            populations = populations[..., 0] + populations[..., 3]
        result = int(self._rng.random() * (populations[0] + populations[3]).real >= populations[0].real)
        self._split(attempt, action.wire, np.eye(4)[3 * result] / populations[3 * result].real)
        left = np.eye(4, dtype=complex)[0 if action.reset else 3 * result]
        attempt.qubits[action.wire].register = _Register([action.wire], left)
        attempt.bits[action.outcome] = result ^ int(self._rng.random() < action.misreadings[result])

    def _value(self, attempt: _Try, value: Value) -> float:
        bits = attempt.bits
        for node in walk([value], bits.__contains__):
            if node in bits:
                continue
            if isinstance(node, Computed):
                bits[node] = node.table.item(tuple(a.domain.index(bits[a]) for a in node.arguments))
            elif isinstance(node, ReceivedBit):
                bits[node] = int(bits[node.source]) ^ int(node.flip > 0 and self._rng.random() < node.flip)
            else:
                assert isinstance(node, Coin)
                bits[node] = int(self._rng.random() < node.probability)
        return bits[value]
