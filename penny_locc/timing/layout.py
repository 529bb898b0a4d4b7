"""Turn each stage into events: what waits for which qubits, bits, links and places. See docs/time.md."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import pennylane as qml

from penny_locc.compiler.arrangement import local_schedule
from penny_locc.compiler.bell_measurements import bell_measurements_work
from penny_locc.compiler.routing import is_two_qubit_gate
from penny_locc.compiler.viewpoints import Viewpoints
from penny_locc.errors import InputError
from penny_locc.network import Link
from penny_locc.noise.node import QubitNoise
from penny_locc.plan.stages import Herald, Plan, Stage
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import Gate, Measure, gate, owner
from penny_locc.protocol.values import Bit, Outcome, ReceivedBit, Value, walk
from penny_locc.timing import actions
from penny_locc.timing.layout_state import LayoutState
from penny_locc.timing.memory import StageMemory, all_places
from penny_locc.timing.ordering import StepJob, as_jobs, in_order
from penny_locc.timing.routine import Event, KrausMap, Reading, Routine, wires_from
from penny_locc.timing.stages import repeat_of


def lay_out(protocol: ProtocolContent, plan: Plan) -> Routine:
    """The routine of the last stage, which has the others as its inputs."""
    local_schedule(protocol, plan.network, Viewpoints(plan.network))  # refuses what could not run even once
    shared = LayoutState(protocol, plan)
    ranking = partial(all_places, plan.network, protocol.places)
    routine = _StageLayout(plan.stages[-1], shared, ranking).routine()
    all_steps = itertools.chain(*shared.steps)
    if shared.swaps != sum(1 for _ in bell_measurements_work(list(all_steps), shared.noise)):
        raise InputError(
            f"{protocol.name} ends a Bell measurement in a later stage than it begins, so `swap_success` "
            "cannot be followed in time. Put its gate and both measurements in one locc.stage."
        )
    return routine


class _StageLayout:
    def __init__(self, stage: Stage[str], shared: LayoutState, ranking: Callable[[str], list[int]]) -> None:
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
        jobs, waiting = as_jobs(steps)
        for item in in_order(jobs, self._stage, shared):
            if isinstance(item, StepJob):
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

    def _run(self, job: StepJob) -> None:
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
        party, shared = owner(wires[0]), self._shared
        between = shared.places_between(step, [shared.place_of[wire] for wire in wires])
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
        if is_limited and wire is None and place in self.memory.unheld(party):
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
