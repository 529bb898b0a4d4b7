"""Turn each stage into events: what waits for which qubits, bits, links and places. See docs/time.md."""

from __future__ import annotations

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import pennylane as qml

from penny_locc.compiler.arrangement import local_schedule
from penny_locc.compiler.bell_measurements import bell_measurements_work
from penny_locc.compiler.decomposition import native_steps
from penny_locc.compiler.routing import is_two_qubit_gate, path_between, position_of
from penny_locc.compiler.viewpoints import Viewpoints
from penny_locc.errors import InputError
from penny_locc.network import SIGNAL_SPEED, Link
from penny_locc.noise import NoiseModel
from penny_locc.noise.node import QubitNoise
from penny_locc.plan.stages import Herald, Plan, Stage
from penny_locc.protocol.content import ProtocolContent, read_values
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Measure, Step, gate, owner
from penny_locc.protocol.values import Bit, Outcome, ReceivedBit, Value, walk
from penny_locc.timing import actions
from penny_locc.timing.memory import StageMemory, all_places
from penny_locc.timing.routine import Event, KrausMap, Reading, Routine, check_duration, wires_from
from penny_locc.timing.stages import repeat_of


def lay_out(protocol: ProtocolContent, plan: Plan) -> Routine:
    """The routine of the last stage, which has the others as its inputs."""
    local_schedule(protocol, plan.network, Viewpoints(plan.network))  # refuses what could not run even once
    shared = _Shared(protocol, plan)
    ranking = partial(all_places, plan.network, protocol.places)
    routine = _StageLayout(plan.stages[-1], shared, ranking).routine()
    all_steps = itertools.chain(*shared.steps)
    if shared.swaps != sum(1 for _ in bell_measurements_work(list(all_steps), shared.noise)):
        raise InputError(
            f"{protocol.name} ends a Bell measurement in a later stage than it begins, so `swap_success` "
            "cannot be followed in time. Put its gate and both measurements in one locc.stage."
        )
    return routine


@dataclass(frozen=True)
class _Contents:
    """Of a stage with all its inputs. `arriving` is the most qubits that one link gives each party."""

    wires: frozenset[str]
    outcomes: frozenset[Value]
    links: Counter[frozenset[str]]
    arriving: Counter[str]


@dataclass(frozen=True)
class _Job:
    """A measurement or a gate on several qubits, after the one-qubit gates that have waited for it."""

    turns: dict[str, list[Gate]]
    step: Gate | Measure

    @property
    def reads(self) -> list[Value]:
        return [value for step in (*itertools.chain(*self.turns.values()), self.step) for value in step.reads]


class _Shared:
    """What the stages of one protocol have in common."""

    def __init__(self, protocol: ProtocolContent, plan: Plan) -> None:
        self.protocol, self.network, self.last = protocol, plan.network, plan.stages[-1]
        links = [self.network.links[index] for index in plan.spent]
        self.link_wires = {wire for link in links for wire in link.wires}
        self.parallel: dict[frozenset[str], int] = {}
        for link in links:
            check_duration(link)
            parties = frozenset(link.parties)
            self.parallel[parties] = min(link.parallel, self.parallel.get(parties, link.parallel))
        self.noise, viewpoints = NoiseModel(self.network), Viewpoints(self.network)
        self.steps = [self._native(viewpoints.localised(step)) for step in protocol.steps]
        judge = self.network.party(protocol.judge or self.network.parties[-1]).name
        self.accept = [viewpoints.at(judge, condition) for condition in protocol.accept]
        self.read = set(walk(read_values(protocol)))
        self.uses = Counter(wire for steps in self.steps for step in steps for wire in step.wires)
        self.uses.update(protocol.outputs)
        self.moved: dict[str, str] = {}  # where a wire of the protocol goes on
        self.origins: dict[str, str] = {}
        self.place_of: dict[str, int] = {}
        self.qubits: dict[str, QubitNoise] = {}
        self.swaps = 0
        self._spares = itertools.count()
        self._contents: dict[Stage[str], _Contents] = {}
        self._has_lengths = any(link.length for link in self.network.links)

    def _native(self, step: Step) -> list[Gate | Measure]:
        is_whole = self.noise[owner(step.wires[0])].has_free_unitaries
        steps = [step] if is_whole else native_steps([step])
        return [
            plain
            for native in steps
            for plain in ([native] if isinstance(native, Gate | Measure) else plain_steps([native]))
        ]

    def spare(self, party: str) -> str:
        return f"{party}[{len(self.network.wires(party)) + next(self._spares)}]"

    def delay(self, sender: str, receiver: str) -> float:
        return self.network.distance(receiver, sender) / SIGNAL_SPEED if self._has_lengths else 0.0

    def contents(self, stage: Stage[str]) -> _Contents:
        if stage in self._contents:
            return self._contents[stage]
        if isinstance(stage.operation, Herald):
            link = self.network.links[stage.operation.link]
            links = Counter([frozenset(link.parties)])
            return _Contents(frozenset(link.wires), frozenset(), links, Counter(map(owner, link.wires)))
        parts = [self.contents(earlier) for earlier in stage.inputs]
        steps = [step for index in repeat_of(stage).steps for step in self.steps[index]]
        links, arriving = Counter[frozenset[str]](), Counter[str]()
        for part in parts:
            links.update(part.links)
            arriving.update(
                {party: max(0, count - arriving[party]) for party, count in part.arriving.items()}
            )
        outcomes = frozenset[Value](step.outcome for step in steps if isinstance(step, Measure))
        self._contents[stage] = _Contents(
            frozenset[str]().union(*(part.wires for part in parts), *(step.wires for step in steps)),
            outcomes.union(*(part.outcomes for part in parts)),
            links,
            arriving,
        )
        return self._contents[stage]


class _StageLayout:
    def __init__(self, stage: Stage[str], shared: _Shared, ranking: Callable[[str], list[int]]) -> None:
        self._stage, self._shared, self._network = stage, shared, shared.network
        self.memory = StageMemory(shared.network, ranking, shared.place_of)
        self._events: list[Event] = []
        self._past: list[int] = []  # for each event, a bit for it and for each that is over before it
        self._latest: dict[str, int] = {}  # the last event on each wire that is still needed
        self._busy: dict[str, int] = {}  # each party's last step
        self._lanes: dict[frozenset[str], list[int]] = defaultdict(list)  # the inputs that use a link
        self._origin: dict[Value, tuple[int, Sequence[str]]] = {}  # an outcome's event, and who has it then

    def routine(self) -> Routine:
        shared, repeat = self._shared, repeat_of(self._stage)
        steps = [step for index in repeat.steps for step in shared.steps[index]]
        jobs, waiting = [], defaultdict[str, list[Gate]](list)
        for step in steps:
            if isinstance(step, Gate) and len(step.wires) == 1:
                waiting[step.wires[0]].append(step)
            else:
                jobs.append(_Job({wire: waiting.pop(wire, []) for wire in step.wires}, step))
        for item in self._in_order(jobs):
            if isinstance(item, _Job):
                self._run(item)
            else:
                self._admit(item)
        accept = [shared.accept[index] for index in repeat.accept]
        self._finish(waiting, accept)
        works = list(bell_measurements_work(steps, shared.noise))
        shared.swaps += len(works)
        return Routine(
            self._stage, self._events, (*accept, *works), repeat.cutoff, shared.qubits, shared.origins
        )

    def _in_order(self, jobs: Sequence[_Job]) -> Iterable[_Job | Stage[str]]:
        """An input comes when no job can do without another, so that places are freed before it."""
        items: list[_Job | Stage[str]] = [*jobs, *self._stage.inputs]
        giver: dict[str | Value, int] = {}
        for number, stage in enumerate(self._stage.inputs, len(jobs)):
            contents = self._shared.contents(stage)
            giver |= dict.fromkeys([*contents.wires, *contents.outcomes], number)
        followers, missing = defaultdict(list), Counter[int]()
        at_party: dict[str, list[int]] = defaultdict(list)
        for number, job in enumerate(jobs):
            party, wires = owner(job.step.wires[0]), [*job.step.wires, *self._passed_links(job.step)]
            needs = {giver[item] for item in (*wires, *walk(job.reads)) if item in giver}
            if any(wire not in giver for wire in job.step.wires):  # an ancilla comes no sooner than written
                needs.update(at_party[party])
            for earlier in needs:
                followers[earlier].append(number)
            missing[number] = len(needs)
            giver |= {wire: number for wire in wires if wire in giver or wire in job.step.wires}
            at_party[party].append(number)
            if isinstance(job.step, Measure):
                giver[job.step.outcome] = number
        ready = [number for number in range(len(items)) if not missing[number]]
        while ready:
            yield items[number := heapq.heappop(ready)]
            for follower in followers[number]:
                missing[follower] -= 1
                if not missing[follower]:
                    heapq.heappush(ready, follower)

    def _passed_links(self, step: Gate | Measure) -> list[str]:
        """Without a memory a qubit is its wire, so a swap through it has to wait for its link."""
        party = owner(step.wires[0])
        if self.memory.is_limited(party) or not isinstance(step, Gate):
            return []
        return [f"{party}[{place}]" for place in self._between(step, [*map(position_of, step.wires)])]

    def _between(self, step: Gate, places: Sequence[int]) -> list[int]:
        party = owner(step.wires[0])
        if self._shared.noise[party].coupling is None or not is_two_qubit_gate(step):
            return []
        return path_between(self._network, party, places, step)[1:-1]

    def _add(self, event: Event) -> int:
        self._past.append(self._past_of(event.after) | 1 << len(self._events))
        self._events.append(event)
        return len(self._events) - 1

    def _past_of(self, events: Iterable[int]) -> int:
        past = 0
        for number in events:
            past |= self._past[number]
        return past

    def _is_over(self, events: Iterable[int]) -> Callable[[int], bool]:
        past = self._past_of(events)
        return lambda number: bool(past >> number & 1)

    def _qubit(self, wire: str) -> QubitNoise:
        shared = self._shared
        return shared.qubits.setdefault(wire, shared.noise[owner(wire)].qubit(shared.place_of[wire]))

    def _admit(self, stage: Stage[str]) -> None:
        shared, contents, after = self._shared, self._shared.contents(stage), []
        for party, count in contents.arriving.items():
            after += [self._move(wire) for wire in self.memory.in_the_way(party, count)]
        lanes = {parties: min(count, shared.parallel[parties]) for parties, count in contents.links.items()}
        for parties, count in lanes.items():
            while len(self._lanes[parties]) + count > shared.parallel[parties]:
                after.append(self._lanes[parties].pop(0))
        source: Link | Routine
        if isinstance(stage.operation, Herald):
            source = self._network.links[stage.operation.link]
            for wire in source.wires:
                after += self.memory.take(wire, self._is_over(after), for_link=True)
                self._qubit(wire)
            number = self._add(Event(dict.fromkeys(after, 0.0), source))
        else:
            inner = _StageLayout(stage, shared, partial(self.memory.free, is_over=self._is_over(after)))
            source = inner.routine()
            number = self._add(
                Event(dict.fromkeys([*after, *self.memory.waits_for(inner.memory)], 0.0), source)
            )
            self.memory.take_over(inner.memory, number)
        for parties, count in lanes.items():
            self._lanes[parties] += [number] * count
        self._latest |= dict.fromkeys(wires_from(source), number)
        holders = list(dict.fromkeys(map(owner, wires_from(source))))
        self._origin |= dict.fromkeys(contents.outcomes, (number, holders))

    def _move(self, wire: str) -> int:
        """Out of a communication place, by two CNOTs."""
        shared, new = self._shared, self._shared.spare(owner(wire))
        name = shared.origins[new] = shared.origins.get(wire, wire)
        after = dict.fromkeys(self.memory.take_near(new, shared.place_of[wire]), 0.0)
        self._gate(gate(qml.CNOT, wires=[wire, new]), (wire, new), after, [])
        number = self._gate(gate(qml.CNOT, wires=[new, wire]), (new, wire), {}, [])
        shared.moved[name] = new
        self._spend(wire, number, frees=True)
        return number

    def _spend(self, wire: str, number: int, frees: bool) -> None:
        self._events[number].spent += (wire,)
        del self._latest[wire]
        if frees:
            self.memory.release(wire, number)

    def _present(self, name: str, after: dict[int, float]) -> str:
        """The wire on which it is now. An ancilla takes its place, after the party's last step."""
        wire = self._shared.moved.get(name, name)
        if wire not in self._latest:
            waits = [self._busy[owner(wire)]] if owner(wire) in self._busy else []
            waits += self.memory.take(wire, self._is_over([*after, *waits]), for_link=False)
            for number in waits:
                after.setdefault(number, 0.0)
        return wire

    def _run(self, job: _Job) -> None:
        shared, step = self._shared, job.step
        after = self._bit_waits(job.reads, owner(step.wires[0]))
        wires = tuple(self._present(name, after) for name in step.wires)
        first: list[KrausMap | Reading] = []
        for name, wire in zip(step.wires, wires, strict=True):
            first += actions.turns(job.turns[name], wire, self._qubit(wire))
        if isinstance(step, Measure):
            qubit = self._qubit(wires[0])
            first.append(actions.reading(step, wires[0], qubit))
            number = self._step(wires, after, first, qubit.readout_time)
            self._origin[step.outcome] = number, [step.outcome.party]
        else:
            number = self._gate(step, wires, after, first)
        for name, wire in zip(step.wires, wires, strict=True):
            shared.uses[name] -= 1 + len(job.turns[name])
            if not shared.uses[name]:
                self._spend(wire, number, frees=isinstance(step, Measure))

    def _step(
        self, wires: tuple[str, ...], after: dict[int, float], done: list[KrausMap | Reading], seconds: float
    ) -> int:
        party = owner(wires[0])
        waits = [self._latest[wire] for wire in wires if wire in self._latest]
        if self._shared.noise[party].takes_time and party in self._busy:
            waits.append(self._busy[party])
        for wire in wires:
            self._qubit(wire)
        number = self._busy[party] = self._add(
            Event(dict.fromkeys(waits, 0.0) | after, None, wires, done, seconds)
        )
        self._latest |= dict.fromkeys(wires, number)
        return number

    def _gate(
        self, step: Gate, wires: tuple[str, ...], after: dict[int, float], first: list[KrausMap | Reading]
    ) -> int:
        """The first qubit is swapped next to the second and back, where the coupling map asks for it."""
        party, place_of = owner(wires[0]), self._shared.place_of
        between = self._between(step, [place_of[wire] for wire in wires])
        if not between:
            return self._coupled_gate(step, wires, after, first)
        known = set(self._latest)
        path = [wires[0], *(self._occupant(party, place, after) for place in between)]
        after = {self._latest[wire]: 0.0 for wire in (*path, wires[1]) if wire in self._latest} | after
        number = self._step(wires, after, first, 0.0)
        cnot = gate(qml.CNOT, wires=wires, when=step.when)
        swaps = [(cnot, pair) for a, b in itertools.pairwise(path) for pair in ((a, b), (b, a), (a, b))]
        for native, pair in [*swaps, (step, (path[-1], wires[1])), *reversed(swaps)]:
            number = self._coupled_gate(native, pair, {number: 0.0}, [])
        for wire in path[1:]:
            if wire not in known:
                self._spend(wire, number, frees=True)
        return number

    def _coupled_gate(
        self, step: Gate, wires: tuple[str, ...], after: dict[int, float], first: list[KrausMap | Reading]
    ) -> int:
        node, is_charged = self._shared.noise[owner(wires[0])], is_two_qubit_gate(step)
        errors = node.gate_errors(*(self._shared.place_of[wire] for wire in wires)) if is_charged else None
        done = [*first, *actions.noisy_gate(step, wires, errors)]
        return self._step(wires, after, done, node.gate_time if is_charged else 0.0)

    def _occupant(self, party: str, place: int, after: dict[int, float]) -> str:
        """The qubit that a swap through the place acts on: a spare one in |0⟩, if none is needed there."""
        shared, is_limited = self._shared, self.memory.is_limited(party)
        wire = self.memory.held.get((party, place)) if is_limited else f"{party}[{place}]"
        if wire in self._latest:
            return str(wire)
        spare = shared.spare(party)
        if is_limited and wire is None and place in self.memory.free(party, bool):
            for number in self.memory.take_place(spare, place):
                after.setdefault(number, 0.0)
            return spare
        if not is_limited and (wire not in shared.link_wires or wire in shared.contents(self._stage).wires):
            shared.place_of[spare] = place
            return spare
        raise InputError(
            f"A gate at {party} is routed through its place {place}, which holds a qubit of another stage. "
            "In time that cannot be followed: join the stages, or couple the gate's qubits."
        )

    def _bit_waits(self, values: Sequence[Value], reader: str) -> dict[int, float]:
        """For each event whose outcomes the values need, the seconds that they travel."""
        travel: dict[Value, float] = dict.fromkeys(values, 0.0)
        waits: dict[int, float] = {}
        for node in reversed(walk(values)):
            hop = 0.0
            if isinstance(node, ReceivedBit) and isinstance(node.source, Bit):
                hop = self._shared.delay(node.source.party, node.party)
            for source in node.inputs:
                travel[source] = max(travel.get(source, 0.0), travel[node] + hop)
            if isinstance(node, Outcome):
                number, holders = self._origin[node]
                seconds = travel[node]
                if self._events[number].source is not None:
                    seconds = self._nearest(holders, reader)  # they have had its outcomes since its end
                waits[number] = max(waits.get(number, 0.0), seconds)
        return waits

    def _nearest(self, holders: Sequence[str], receiver: str) -> float:
        return min((self._shared.delay(holder, receiver) for holder in holders), default=0.0)

    def _finish(self, waiting: dict[str, list[Gate]], accept: Sequence[Value]) -> None:
        """The stage is over when all is done, and its outcomes have reached those who hold its qubits."""
        shared, is_last = self._shared, self._stage is self._shared.last
        turns = {name: gates for name, gates in waiting.items() if name in shared.protocol.outputs}
        after = dict.fromkeys(range(len(self._events)), 0.0)
        for name, gates in turns.items():
            waits = self._bit_waits([value for step in gates for value in step.reads], owner(name))
            after |= {number: max(after[number], seconds) for number, seconds in waits.items()}
        if is_last:
            wires = tuple(self._present(name, after) for name in shared.protocol.outputs)
        else:
            needed = {
                shared.moved.get(name, name)
                for name in shared.contents(self._stage).wires
                if shared.uses[name]
            }
            wires = tuple(wire for wire in self._latest if wire in needed)
        holders, checked = set(map(owner, wires)), set(walk(accept))
        for outcome, (number, senders) in self._origin.items():
            if self._events[number].source is None:
                matters = outcome in shared.read or shared.noise[senders[0]].swap_success < 1
            else:
                matters = outcome in checked
            if matters:
                after[number] = max([after[number], *(self._nearest(senders, holder) for holder in holders)])
        done: list[KrausMap | Reading] = []
        for name, gates in turns.items():
            wire = shared.moved.get(name, name)
            done += actions.turns(gates, wire, self._qubit(wire))
        for wire in wires:
            self._qubit(wire)
        self._add(
            Event(after, None, wires, done, 0.0, tuple(wire for wire in self._latest if wire not in wires))
        )
