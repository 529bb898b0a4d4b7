"""What the stages of one protocol have in common while they are laid out."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from penny_locc.compiler.decomposition import native_steps
from penny_locc.compiler.messages import judge_of
from penny_locc.compiler.routing import is_two_qubit_gate, path_between
from penny_locc.compiler.viewpoints import Viewpoints
from penny_locc.noise import NoiseModel
from penny_locc.noise.node import QubitNoise
from penny_locc.plan.stages import Herald, Plan, Stage
from penny_locc.protocol.content import ProtocolContent, read_values
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Measure, Step, owner
from penny_locc.protocol.values import Value, walk
from penny_locc.timing.routine import check_duration
from penny_locc.timing.stages import repeat_of


@dataclass(frozen=True)
class StageContents:
    """Of a stage with all its inputs. `arriving` is the most qubits that one link gives each party."""

    wires: frozenset[str]
    outcomes: frozenset[Value]
    links: Counter[frozenset[str]]
    arriving: Counter[str]


class LayoutState:
    """The native steps, and where each wire is so far. Laying out a stage updates it."""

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
        judge = judge_of(protocol, self.network)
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
        self._contents: dict[Stage[str], StageContents] = {}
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
        return self.noise.delay(sender, receiver) if self._has_lengths else 0.0

    def places_between(self, step: Gate, places: Sequence[int]) -> list[int]:
        """Those that a gate on these places is routed through."""
        party = owner(step.wires[0])
        if self.noise[party].coupling is None or not is_two_qubit_gate(step):
            return []
        return path_between(self.network, party, places, step)[1:-1]

    def contents(self, stage: Stage[str]) -> StageContents:
        if stage in self._contents:
            return self._contents[stage]
        if isinstance(stage.operation, Herald):
            link = self.network.links[stage.operation.link]
            links = Counter([frozenset(link.parties)])
            return StageContents(frozenset(link.wires), frozenset(), links, Counter(map(owner, link.wires)))
        parts = [self.contents(earlier) for earlier in stage.inputs]
        steps = [step for index in repeat_of(stage).steps for step in self.steps[index]]
        links, arriving = Counter[frozenset[str]](), Counter[str]()
        for part in parts:
            links.update(part.links)
            arriving.update(
                {party: max(0, count - arriving[party]) for party, count in part.arriving.items()}
            )
        outcomes = frozenset[Value](step.outcome for step in steps if isinstance(step, Measure))
        self._contents[stage] = StageContents(
            frozenset[str]().union(*(part.wires for part in parts), *(step.wires for step in steps)),
            outcomes.union(*(part.outcomes for part in parts)),
            links,
            arriving,
        )
        return self._contents[stage]
