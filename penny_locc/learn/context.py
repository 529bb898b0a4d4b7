"""What the searches share: the problem, the archive, and the account that they give of themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx

from penny_locc.learn.archive import Archive
from penny_locc.learn.clifford.decoding import ScoredCircuit
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.library.routes import is_plain
from penny_locc.network import Link, Network
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.reading.notes import ProgressLine, Say
from penny_locc.tasks import Task


@dataclass
class Context:
    network: Network
    task: Task
    options: LearnOptions
    archive: Archive
    progress: Say
    spread: Spread
    searches: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    curve: list[float] = field(default_factory=list)  # the best value, each time that it rose
    circuits: list[ScoredCircuit] = field(default_factory=list)  # for composition to build on
    span: tuple[float, float] = (0.0, 1.0)  # the part of the whole work that the present search is

    def report(self, text: str, share: float, value: float | None = None) -> None:
        """`share` of the present search is done. `value` is one that it has not yet proposed."""
        found = [
            own
            for own in (self.archive.estimate(self.task.min_success), value, *self.curve[-1:])
            if own is not None
        ]
        best = max(0.0, *found) if found else None
        if best is not None and [best] > self.curve[-1:]:
            self.curve.append(best)
        start, end = self.span
        line = text if best is None else f"{text}, best {best:.6f}"
        self.progress(ProgressLine(line, start + (end - start) * min(share, 1.0), best))

    def log(self, line: str) -> None:
        if line not in self.searches:
            self.searches.append(line)

    @cached_property
    def links(self) -> list[Link]:
        return useful_links(self.network, self.task.parties)

    @cached_property
    def is_direct(self) -> bool:
        """Whether two parties share all the links that can help them."""
        return len(self.task.parties) == 2 and all(
            set(link.parties) == set(self.task.parties) for link in self.links
        )

    @cached_property
    def is_pauli(self) -> bool:
        """Whether all noise is Pauli and the target is one that the discrete searches can make."""
        target = self.task.entangled_target
        if target is None or target.qubits_per_copy > 1 or not (target.edges or target_rotations(target)[1]):
            return False
        waits = any(link.time or link.length for link in self.links)
        if waits and any(self.network.party(party).t1 for link in self.links for party in link.parties):
            return False
        return all(is_plain(link) and best_alignment(link).is_diagonal for link in self.links)


def useful_links(network: Network, ends: Sequence[str]) -> list[Link]:
    """All but the dead ends of the graph, and the parts that no end can reach."""
    graph = nx.empty_graph(network.parties)
    groups = {frozenset(link.parties) for link in network.links}
    graph.add_edges_from((group, party) for group in groups for party in group)
    # Whatever lies on a route between two ends lies on a cycle through this node.
    graph.add_edges_from((0, end) for end in ends)
    blocks = [block for block in nx.biconnected_components(graph) if 0 in block]
    kept = set().union(*blocks)
    return [link for link in network.links if frozenset(link.parties) in kept]
