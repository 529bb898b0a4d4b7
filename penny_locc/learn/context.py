"""What the strategies share: the problem, the archive and the budget."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import networkx as nx

from penny_locc.learn import budget as limits
from penny_locc.learn.archive import Archive, Entry, Source
from penny_locc.learn.budget import Budget
from penny_locc.learn.clifford.decoding import ScoredCircuit
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.learn.pair_trees.model import Step
from penny_locc.library.routes import candidate_trees, is_plain
from penny_locc.network import Link, Network
from penny_locc.noise import NoiseModel
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.notes import ProgressLine, Say
from penny_locc.tasks import Score, Task, as_protocol
from penny_locc.tasks.goal import Goal


@dataclass
class Context:
    """`Strategy` lists the part of this that is public."""

    network: Network
    task: Task
    options: LearnOptions
    archive: Archive
    progress: Say
    spread: Spread
    budget: Budget = field(default_factory=Budget)
    notes: list[str] = field(default_factory=list)
    curve: list[float] = field(default_factory=list)  # the best value, each time that it rose
    circuits: list[ScoredCircuit] = field(default_factory=list)  # for composition to build on
    steps: list[Step] = field(default_factory=list)  # likewise
    least_herald: float = 0.0  # links that herald less often are left out
    allowance: limits.WorkLimit = field(default_factory=limits.WorkLimit)  # of gradient descent
    strategy: str = ""  # the name of the one that is running
    ran: set[str] = field(default_factory=set)  # the names of those that have
    planned: set[str] = field(default_factory=set)  # and of all that will have their turn

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def effort(self) -> float:
        return self.options.effort

    @property
    def best(self) -> Protocol | None:
        entry = self.archive.best(self.task.min_success)
        return None if entry is None else entry.protocol

    def submit(self, protocol: object) -> Score | None:
        cases = self.archive.cases
        entry = self.archive.add(
            Entry(Source(self.strategy), lambda: as_protocol(protocol, self.task, cases))
        )
        if entry is None:
            return None
        self.report(self.strategy, 0.0)
        return Score(self.shown(entry.value), entry.success)

    def shown(self, merit: float) -> float:
        """A rate's merit goes on below 0."""
        return max(merit, 0.0) if self.task.is_rate else merit

    def report(self, text: str, share: float, value: float | None = None) -> None:
        """`share` of the present strategy is done. `value` is one that it has not yet proposed."""
        limits.check_time()
        for known in (self.archive.estimate(self.task.min_success), value):
            if known is not None and (not self.curve or self.shown(known) > self.curve[-1]):
                self.curve.append(self.shown(known))
        best = self.curve[-1] if self.curve else None
        line = text if best is None else f"{text}, best {best:.6f}"
        self.progress(ProgressLine(line, self.budget.done(share), best))

    @property
    def goal(self) -> Goal:
        assert self.task.goal is not None
        return self.task.goal

    @cached_property
    def noise(self) -> NoiseModel:
        return noise_of(self.network, self.task)

    @cached_property
    def links(self) -> list[Link]:
        return useful_links(self.network, self.task, self.least_herald)

    def views(self) -> Iterator[Context]:
        """This; and as a rate pays for attempts, the same without the links that herald least."""
        yield self
        goal, heralds = self.goal, {link.herald_probability for link in self.links}
        if not goal.is_rate or len(heralds) < 2:
            return
        unusable = set(self.network.links) - set(self.links)
        trees = candidate_trees(
            self.network, self.task.parties, unusable, max_links=goal.max_links, rate=goal.merit
        )
        floors = dict.fromkeys(min(link.herald_probability for link in tree) for tree in trees)
        for floor in [floor for floor in floors if floor > min(heralds)][: limits.MAX_HERALD_FLOORS]:
            yield replace(self, least_herald=floor)

    @property
    def has_ancillas(self) -> bool:
        return any(self.network.party(party).ancillas for party in self.noise.nodes)

    @cached_property
    def is_direct(self) -> bool:
        """Whether two parties share all the links that can help them."""
        return len(self.task.parties) == 2 and all(
            set(link.parties) == set(self.task.parties) for link in self.links
        )

    @property
    def _takes_time(self) -> bool:
        return any(node.takes_time for node in self.noise.nodes.values())

    @cached_property
    def is_pauli(self) -> bool:
        """Whether all noise is Pauli and the target is one that the discrete searches can make."""
        goal = self.task.goal
        if goal is None or not goal.is_the_value or (goal.target.qubits_per_copy > 1 and not goal.pairs):
            return False
        if not (goal.pairs or goal.target.edges or target_rotations(goal.target)[1]):
            return False
        if self.noise.relaxes and (self._takes_time or any(link.time or link.length for link in self.links)):
            return False
        return all(is_plain(link) and best_alignment(link).is_diagonal for link in self.links)


def noise_of(network: Network, task: Task) -> NoiseModel:
    """Of the task's parties, and of those that can help them."""
    helpers = (party for link in useful_links(network, task) for party in link.parties)
    return NoiseModel(network, dict.fromkeys([*task.parties, *helpers]))


def useful_links(network: Network, task: Task, least_herald: float = 0.0) -> list[Link]:
    """All but the dead ends of the graph, and the parts that no end can reach."""
    graph, links = (
        nx.empty_graph(network.parties),
        [link for link in network.links if link.herald_probability >= least_herald],
    )
    links = [link for link in links if task.goal is None or all(map(task.goal.may_help, link.parties))]
    groups = {frozenset(link.parties) for link in links}
    graph.add_edges_from((group, party) for group in groups for party in group)
    # Whatever lies on a route between two ends lies on a cycle through this node.
    graph.add_edges_from((0, end) for end in task.parties)
    blocks = [block for block in nx.biconnected_components(graph) if 0 in block]
    kept = set().union(*blocks)
    return [link for link in links if frozenset(link.parties) in kept]
