"""Run the parties side by side, and deliver each link when `memory` and `time` allow. See docs/noise.md."""

from __future__ import annotations

import bisect
import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from penny_locc.compiler.memory import OutOfMemoryError, PartyProgress, ScheduledStep
from penny_locc.compiler.places import Places
from penny_locc.compiler.routing import gate_count
from penny_locc.compiler.timing import BitTimes
from penny_locc.network import Link, Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import Measure, Step, on_wires
from penny_locc.protocol.values import Outcome

Edge = frozenset[str]
Postponements = frozenset[tuple[int, int]]  # (a link, another that must start before it)
RETRIES_PER_LINK = 8


@dataclass
class Schedule:
    """Jobs in an order in which they can happen, with (index of the next job, link) for each arrival.

    `arrival_times` has the wires of links, and `places` the wires of parties with a `memory`. A qubit that
    was moved ends on the wire that `moved` gives, which is a further ancilla of `network`.
    """

    network: Network
    jobs: list[ScheduledStep]
    arrivals: list[tuple[int, int]] = field(default_factory=list)
    arrival_times: dict[str, float] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)
    moved: dict[str, str] = field(default_factory=dict)


def needs_schedule(network: Network) -> bool:
    """If not, all links are there at time 0 and the protocol's own order of steps will do."""
    has_memory = any(network.party(name).memory is not None for name in network.parties)
    return has_memory or NoiseModel(network).dephases_at_attempts or any(link.time for link in network.links)


def schedule(jobs: Sequence[ScheduledStep], protocol: ProtocolContent, network: Network) -> Schedule:
    """Only each party's own order of jobs matters, and not how they are interleaved."""
    first = run = _Run(jobs, protocol, network, frozenset())
    pending: list[Postponements] = []
    tried: set[Postponements] = set()
    while not run.play():
        # A link that came before its holder needed it may have taken the place of a more urgent one.
        for conflict in reversed(list(run.conflicts())):
            if (more := run.postponed | {conflict}) not in tried and conflict[::-1] not in more:
                tried.add(more)
                pending.append(more)
        if not pending or len(tried) - len(pending) >= RETRIES_PER_LINK * len(network.links):
            raise first.refusal()
        run = _Run(jobs, protocol, network, pending.pop())
    return run.result


class _Run:
    """One simulation, event by event."""

    def __init__(
        self,
        jobs: Sequence[ScheduledStep],
        protocol: ProtocolContent,
        network: Network,
        postponed: Postponements,
    ) -> None:
        self.result, self._noise = Schedule(network, []), NoiseModel(network)
        self._network, self.postponed = network, postponed
        self._programs = _programs(jobs, protocol, network)
        stepped = set(network.touched_links(wire for job in jobs for wire in job.wires))
        self._links = sorted(stepped.union(network.touched_links(protocol.outputs)))
        self._link_of = {wire: index for index in self._links for wire in network.links[index].wires}
        self._only_outputs = set(self._links) - stepped
        self._now = 0.0
        self._bits = BitTimes(network)
        # (time, order of booking, the party that wakes or the link that arrives)
        self._events: list[tuple[float, int, str | int]] = []
        self._bookings = itertools.count()
        self._awaited: dict[str, Iterator[Outcome]] = {}
        self._listeners: dict[Outcome, list[str]] = defaultdict(list)
        self._waiting_for_links: set[str] = set()
        self._present: set[str] = set()
        self._wanted: dict[int, float] = {}  # since when
        self._started: set[int] = set()
        self._under_way: Counter[Edge] = Counter()
        self._running: set[str] = set()  # parties in the middle of a job that takes time

    def play(self) -> bool:
        """Whether every party gets to its end."""
        self._open()
        while self._events:
            self._now = self._events[0][0]
            while self._events and self._events[0][0] == self._now:
                event = heapq.heappop(self._events)[2]
                if isinstance(event, str):
                    self._advance(event)
                else:
                    self._arrive(event)
            self._start_deliveries()
        if self._wanted:
            return False
        for program in self._programs.values():
            self._admit_ancillas(program, program.outputs)
            self.result.places |= program.places.taken
            self.result.moved |= program.places.moved
        if self.result.moved:
            spares = {party: program.places.spares for party, program in self._programs.items()}
            self.result.network = self._network.with_ancillas(spares)
        return True

    def conflicts(self) -> Iterator[tuple[int, int]]:
        """Once stuck: (a link that came early, a link that its holder now has no room for)."""
        for wanted in self._wanted:
            for program, wires in self._shares(wanted):
                if not program.has_room(wires):
                    early = (self._link_of[wire] for wire in program.early_wires())
                    yield from ((link, wanted) for link in early if not self._network.links[link].is_input)

    def refusal(self) -> OutOfMemoryError:
        shares, full = next(
            (shares, program)
            for shares in map(self._shares, self._wanted)
            for program, wires in shares
            if not program.has_room(wires)
        )
        asking = next((program for program, wires in shares if program.needs_now(wires)), full)
        wires = [wire for _, share in shares for wire in share]
        return OutOfMemoryError(
            f"At {asking.describe(asking.position)}, {asking.party.name} needs the link on "
            f"{', '.join(wires)}, but {full.party.name} has no room for it in a memory of "
            f"{full.party.memory}, and cannot go on from {full.describe(full.position)}. Let the holders "
            "use their links in the same order and measure what they have finished with, or raise `memory`."
        )

    def _open(self) -> None:
        """Hand over the inputs, and book the links between parties that have room for everything."""
        queues: dict[Edge, list[int]] = defaultdict(list)
        for index in self._links:
            link = self._network.links[index]
            if link.is_input:
                self._start(index)
            elif all(program.party.memory is None for program, _ in self._shares(index)):
                queues[frozenset(link.parties)].append(index)
        for program in self._programs.values():
            program.check_fit()
        for queue in queues.values():
            ends: list[float] = []
            for index in self._in_order_of_need(queue):
                link = self._network.links[index]
                end = link.time + (ends[-link.parallel] if len(ends) >= link.parallel else 0.0)
                bisect.insort(ends, end)
                self._started.add(index)
                self._book(end, index)
        for party in self._programs:
            self._book(0.0, party)

    def _in_order_of_need(self, links: list[int]) -> list[int]:
        """Where the holders disagree, a link has the best rank that any of them gives it."""
        needs: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for index in links:
            for program, wires in self._shares(index):
                first = min(program.first_need.get(wire, len(program.jobs)) for wire in wires)
                if first < len(program.jobs):
                    needs[program.party.name].append((first, index))
        ranks = dict.fromkeys(links, len(links))
        for first_needs in needs.values():
            for rank, (_, index) in enumerate(sorted(first_needs)):
                ranks[index] = min(ranks[index], rank)
        return sorted(links, key=ranks.__getitem__)

    def _book(self, time: float, event: str | int) -> None:
        heapq.heappush(self._events, (time, next(self._bookings), event))

    def _shares(self, index: int) -> list[tuple[PartyProgress, Sequence[str]]]:
        link = self._network.links[index]
        return [(self._programs[party], link.wires_of(party)) for party in link.parties]

    def _advance(self, party: str) -> None:
        """Do the party's jobs until one has to wait: for the job before, for its bits, then for its links."""
        program = self._programs[party]
        if party in self._running:
            self._running.remove(party)
            self._finish(program)
        while (job := program.job) is not None:
            if program.busy_until > self._now:
                self._book(program.busy_until, party)
                return
            if not self._is_ready(party, job):
                return
            self._admit_ancillas(program, job.wires)
            moved = {wire: program.places.moved[wire] for wire in job.wires if wire in program.places.moved}
            self._begin(program, replace(job, step=on_wires(job.step, moved), moved=moved) if moved else job)
            if program.busy_until > self._now:
                self._running.add(party)
            else:
                self._finish(program)
        self._want(self._link_of[w] for w in program.outputs if self._link_of.get(w) in self._only_outputs)

    def _is_ready(self, party: str, job: ScheduledStep) -> bool:
        if job.step.reads and not self._has_bits(party, job.step):
            return False
        if missing := [wire for wire in job.wires if wire in self._link_of and wire not in self._present]:
            self._want(self._link_of[wire] for wire in missing)
            self._waiting_for_links.add(party)
        return not missing

    def _begin(self, program: PartyProgress, job: ScheduledStep) -> None:
        node, step, start = self._noise[program.party.name], job.step, max(self._now, program.busy_until)
        self.result.jobs.append(replace(job, start=start) if start else job)
        if isinstance(step, Measure):
            program.busy_until = start + node.qubit(program.places.of(step.wire)).readout_time
        elif node.gate_time and len(step.wires) > 1:
            program.busy_until = start + node.gate_time * gate_count(step, self._network, program.places.of)

    def _finish(self, program: PartyProgress) -> None:
        step = program.jobs[program.position].step
        program.finish_job()
        if isinstance(step, Measure):
            self._bits.measured(step.outcome, self._now)
            for listener in self._listeners.pop(step.outcome, ()):
                self._book(self._now, listener)

    def _has_bits(self, party: str, step: Step) -> bool:
        """If not, the party is woken when there is news."""
        if party not in self._awaited:
            self._awaited[party] = self._bits.awaited(step.reads)
        if (outcome := next(self._awaited[party], None)) is not None:
            self._listeners[outcome].append(party)
            return False
        del self._awaited[party]
        if (time := self._bits.ready(step.reads)) > self._now:
            self._book(time, party)
        return time <= self._now

    def _admit_ancillas(self, program: PartyProgress, wires: Sequence[str]) -> None:
        for wire in wires:
            if wire not in self._present:
                self._present.add(wire)
                program.places.admit(wire)

    def _want(self, links: Iterable[int]) -> None:
        for index in links:
            if index not in self._started:
                self._wanted.setdefault(index, self._now)

    def _start_deliveries(self) -> None:
        def urgency(index: int) -> tuple[float, int, int]:
            idle_holders = sum(not program.needs_now(wires) for program, wires in self._shares(index))
            return self._wanted[index], idle_holders, index

        for index in sorted(self._wanted, key=urgency):
            link = self._network.links[index]
            urgent = (other for postponed, other in self.postponed if postponed == index)
            is_busy = self._under_way[frozenset(link.parties)] >= link.parallel
            if is_busy or not self._started.issuperset(urgent):
                continue
            if all(self._can_take(program, link, wires) for program, wires in self._shares(index)):
                del self._wanted[index]
                self._under_way[frozenset(link.parties)] += 1
                self._start(index)

    def _can_take(self, program: PartyProgress, link: Link, wires: Sequence[str]) -> bool:
        can_move = program.party.name not in self._running
        return program.places.can_attempt(link, can_move) and program.has_room(wires)

    def _start(self, index: int) -> None:
        self._started.add(index)
        link, begins = self._network.links[index], self._now
        for program, wires in self._shares(index):
            program.reserve(wires)
            for move in () if link.is_input else program.places.attempt(link):
                self._begin(program, ScheduledStep(move, None, move.wires))
                begins = max(begins, program.busy_until)
        self._book(begins + link.time, index)

    def _arrive(self, index: int) -> None:
        if not self._network.links[index].is_input:
            self._under_way[frozenset(self._network.links[index].parties)] -= 1
        self.result.arrivals.append((len(self.result.jobs), index))
        for program, wires in self._shares(index):
            for wire in wires:
                self._present.add(wire)
                self.result.arrival_times[wire] = self._now
                program.places.admit(wire)
            if program.party.name in self._waiting_for_links:
                self._waiting_for_links.remove(program.party.name)
                self._book(self._now, program.party.name)


def _programs(
    jobs: Sequence[ScheduledStep], protocol: ProtocolContent, network: Network
) -> dict[str, PartyProgress]:
    jobs_of: dict[str, list[ScheduledStep]] = defaultdict(list)
    outputs_of: dict[str, list[str]] = defaultdict(list)
    for job in jobs:
        jobs_of[network.owner(job.wires[0])].append(job)
    for wire in protocol.outputs:
        outputs_of[network.owner(wire)].append(wire)
    places = {name: Places(network, name, protocol.places.get(name, ())) for name in network.parties}
    return {
        name: PartyProgress(network.party(name), jobs_of[name], outputs_of[name], places[name])
        for name in places
    }
