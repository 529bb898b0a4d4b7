"""Find a protocol's stages in time: one for each mark and accept condition, and the last for the rest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.plan.stages import Herald, Plan, Repeat, Stage
from penny_locc.protocol.content import ProtocolContent, StageMark
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, owner, used_wires
from penny_locc.protocol.values import Coin, Outcome, Value, walk

MAX_HEIGHT = 100  # each level takes a few frames of Python's stack

# One for all stages; or one for each height from the lowest, beyond which there is none.
Cutoffs = float | Sequence[float | None] | None


@dataclass(eq=False)
class _Group:
    """A stage while it is being found; or one link."""

    link: int | None = None
    steps: list[int] = field(default_factory=list)
    accept: list[int] = field(default_factory=list)
    cutoff: float | None = None
    inputs: list[_Group] = field(default_factory=list)
    parent: _Group | None = None

    def lineage(self) -> list[_Group]:
        groups = [self]
        while (parent := groups[-1].parent) is not None:
            groups.append(parent)
        if len(groups) > MAX_HEIGHT:
            raise TooLargeError(f"The protocol nests more than {MAX_HEIGHT} stages. Join some of its checks.")
        return groups


def find_stages(protocol: ProtocolContent, network: Network, cutoffs: Cutoffs = None) -> Plan:
    """The last of the plan's stages delivers. `cutoffs` replace those that the protocol marks."""
    finder = _Finder(protocol, network)
    stages: list[Stage[str]] = []
    levels: dict[Stage[str], int] = {}

    def built(group: _Group) -> tuple[tuple[int, int], Stage[str], set[str]]:
        """When it is first used, the stage, and the wires that it leaves."""
        if group.link is not None:
            wires = network.links[group.link].wires
            first = min(finder.first_use.get(wire, (len(protocol.steps), group.link)) for wire in wires)
            return first, Stage(tuple(map(owner, wires)), Herald(group.link)), set(wires)
        firsts, inputs, shares = zip(*sorted(map(built, group.inputs), key=lambda part: part[0]), strict=True)
        steps = tuple(sorted(group.steps))
        touched = set().union(*shares, *(protocol.steps[index].wires for index in steps))
        left = touched - {wire for index in steps for wire in finder.ended_by[index]}
        left &= finder.first_use.keys() | finder.outputs
        # Only a stage with several inputs can wait, so only those count towards a height.
        level = max(levels.get(stage, 0) for stage in inputs) + (len(inputs) > 1)
        cutoff = group.cutoff if cutoffs is None else cutoff_at(cutoffs, level)
        repeat = Repeat(steps, tuple(sorted(group.accept)), cutoff if len(inputs) > 1 else None)
        stages.append(Stage(tuple(map(owner, sorted(left))), repeat, inputs))
        levels[stages[-1]] = level
        return firsts[0], stages[-1], left

    built(finder.last_stage())
    return Plan(network, sorted(finder.links), stages)


def cutoff_at(cutoffs: float | Sequence[float | None], level: int) -> float | None:
    if not isinstance(cutoffs, Sequence):
        return cutoffs
    return cutoffs[level - 1] if 0 < level <= len(cutoffs) else None


def repeat_of(stage: Stage[str]) -> Repeat:
    assert isinstance(stage.operation, Repeat)
    return stage.operation


def with_marks(protocol: Protocol, plan: Plan) -> Protocol:
    """The protocol, with each of the plan's stages and its cut-off written down."""
    marks = []
    for repeat in map(repeat_of, plan.stages[:-1]):
        steps = (protocol.steps[index] for index in repeat.steps)
        read = walk(protocol.accept[index] for index in repeat.accept)
        outcomes = [step.outcome for step in steps if isinstance(step, Measure)]
        outcomes += [value for value in read if isinstance(value, Outcome)]
        marks.append(StageMark(tuple(dict.fromkeys(outcomes)), repeat.cutoff))
    return replace(protocol, stages=(*marks, StageMark((), repeat_of(plan.stages[-1]).cutoff)))


class _Finder:
    def __init__(self, protocol: ProtocolContent, network: Network) -> None:
        self._protocol, self.outputs = protocol, set(protocol.outputs)
        self._on_wire: dict[str, list[int]] = defaultdict(list)
        self._measured_by: dict[Value, int] = {}
        self._before: list[list[int]] = []  # for each step, the one before it on each of its wires
        self.first_use: dict[str, tuple[int, int]] = {}
        for index, step in enumerate(protocol.steps):
            self._before.append([self._on_wire[wire][-1] for wire in step.wires if self._on_wire[wire]])
            for position, wire in enumerate(step.wires):
                self._on_wire[wire].append(index)
                self.first_use.setdefault(wire, (index, position))
            if isinstance(step, Measure):
                self._measured_by[step.outcome] = index
        self.ended_by: dict[int, list[str]] = defaultdict(list)
        for wire in self._on_wire.keys() - self.outputs:
            self.ended_by[self._on_wire[wire][-1]].append(wire)
        self.links = {
            index: _Group(index) for index in network.touched_links([*self._on_wire, *self.outputs])
        }
        self._link_of = {
            wire: self.links[index] for index in self.links for wire in network.links[index].wires
        }
        self._group_of: dict[int | Value, _Group] = {}  # of each step and coin that has its stage

    def last_stage(self) -> _Group:
        protocol = self._protocol
        if not self.links:
            raise InputError(f"{protocol.name} uses no link, so it has no delivery time.")
        marks = [mark for mark in protocol.stages if mark.outcomes]
        ends = [self._latest(mark.outcomes) for mark in marks]
        # A condition on what a marked block measures comes after that block, and so joins its stage.
        mark_end: dict[int, int] = {}
        for end, mark in sorted(zip(ends, marks, strict=True), key=lambda pair: -pair[0]):
            mark_end |= {self._measured_by[o]: end for o in mark.outcomes if o in self._measured_by}
        turns = [(end, 0, number) for number, end in enumerate(ends)]
        for number, condition in enumerate(protocol.accept):
            latest = self._latest([condition])
            turns.append((mark_end.get(latest, latest), 1, number))
        unplaced: list[int] = []
        for _, is_condition, number in sorted(turns):
            group = self._stage_for([protocol.accept[number]] if is_condition else marks[number].outcomes)
            if is_condition:
                (unplaced if group is None else group.accept).append(number)
            elif group is not None and marks[number].cutoff is not None:
                group.cutoff = marks[number].cutoff
        last = self._rest()
        last.accept += unplaced
        for mark in protocol.stages:
            if not mark.outcomes and mark.cutoff is not None:
                last.cutoff = mark.cutoff
        return last

    def _latest(self, values: Iterable[Value]) -> int:
        return max((self._measured_by.get(value, -1) for value in walk(values)), default=-1)

    def _sources(self, values: Iterable[Value]) -> list[int | Value]:
        """The measuring steps and the coins behind the values."""
        nodes = walk(values)
        return [self._measured_by.get(v, v) for v in nodes if v in self._measured_by or isinstance(v, Coin)]

    def _stage_for(self, values: Sequence[Value]) -> _Group | None:
        """The stage that has all that the values depend on. None if they depend on no link."""
        pending, cone = self._sources(values), dict[int | Value, None]()
        needed: dict[_Group, None] = {}
        while pending:
            if (item := pending.pop()) in self._group_of:
                needed[self._group_of[item]] = None
            elif item not in cone:
                cone[item] = None
                if isinstance(item, int):
                    step = self._protocol.steps[item]
                    needed |= {self._link_of[wire]: None for wire in step.wires if wire in self._link_of}
                    pending += [*self._before[item], *self._sources(step.reads)]
        if not needed:
            return None
        group = _lowest_above(list(needed))
        for item in cone:
            self._assign(item, group)
        for wire in used_wires((self._protocol.steps[k] for k in cone if isinstance(k, int)), ()):
            self._take_readout(wire, group)
        return group

    def _assign(self, item: int | Value, group: _Group) -> None:
        self._group_of[item] = group
        if isinstance(item, int):
            group.steps.append(item)

    def _take_readout(self, wire: str, group: _Group) -> None:
        """A qubit that is only measured from here on is measured now."""
        rest = [index for index in self._on_wire[wire] if index not in self._group_of]
        steps = [self._protocol.steps[index] for index in rest]
        is_plain = all(len(step.wires) == 1 and not step.reads for step in steps)
        if steps and is_plain and isinstance(steps[-1], Measure) and wire not in self.outputs:
            for index in rest:
                self._assign(index, group)

    def _rest(self) -> _Group:
        tops = list(dict.fromkeys(link.lineage()[-1] for link in self.links.values()))
        rest = [index for index in range(len(self._protocol.steps)) if index not in self._group_of]
        steps = (self._protocol.steps[index] for index in rest)
        only_turns = all(len(step.wires) == 1 and not isinstance(step, Measure) for step in steps)
        last = _lowest_above(tops) if only_turns else _above(tops)
        last.steps += rest
        return last


def _lowest_above(groups: list[_Group]) -> _Group:
    """The lowest stage that has them all, or else a new one."""
    lineages = [group.lineage() for group in groups]
    shared = set.intersection(*map(set, lineages))
    for group in lineages[0]:
        if group in shared and group.link is None:
            return group
    return _above(list(dict.fromkeys(lineage[-1] for lineage in lineages)))


def _above(inputs: list[_Group]) -> _Group:
    group = _Group(inputs=inputs)
    for earlier in inputs:
        earlier.parent = group
    return group
