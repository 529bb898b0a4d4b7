"""Trees of two-to-one steps as a strategy, for pairs or noise that are not only Pauli errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from penny_locc.compiler.forwarding import forwarded
from penny_locc.learn import budget
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.proposals import direct_pairs, why_not_qubits
from penny_locc.learn.context import Context
from penny_locc.learn.gradient.search import GradientDescent
from penny_locc.learn.pair_trees.beam import PairTree, TreeSearch
from penny_locc.learn.pair_trees.training import TreeTraining, trained_steps
from penny_locc.learn.pair_trees.writing import protocol_of
from penny_locc.learn.strategy import Strategy
from penny_locc.library.routes import best_first, speaking_order
from penny_locc.network import Link
from penny_locc.plan.alignment import target_rotations
from penny_locc.protocol.protocol import Protocol


class PairTrees(Strategy):
    name = "trees of steps"

    def why_not(self, search: Context) -> str | None:
        if (reason := why_not_qubits(search)) is not None:
            return reason
        if len(search.task.parties) > 2 or search.goal.target.copies > 1 or len(direct_pairs(search)) < 2:
            return "they make one pair from several of the same two parties"
        is_general = search.noise.has_free_unitaries and not search.noise.approximated
        if len(search.links) == 2 and is_general and GradientDescent.name in search.planned:
            return "gradient descent covers two pairs"
        return "all noise is Pauli" if search.is_pauli and not search.noise.approximated else None

    def propose(self, search: Context) -> None:
        for view in search.views():
            links = best_first(direct_pairs(view))[: view.goal.max_links]
            if len(links) > 1:
                _Proposer(view, links).propose()


class _Proposer:
    def __init__(self, context: Context, links: Sequence[Link]) -> None:
        self.context, self.links = context, links
        self.ends = speaking_order(context.network, context.task.parties)
        untrained = TreeSearch(context.noise, self.ends, self.ends[1], links)
        steps = list(trained_steps(untrained, context.seed, context.effort))
        context.steps += steps
        self.search = TreeSearch(context.noise, self.ends, self.ends[1], links, steps)
        self._order = [context.task.parties.index(end) for end in self.ends]
        rotations = target_rotations(context.goal.target)[0]
        self._frame = [rotations[position] for position in self._order]

    def propose(self) -> None:
        context, entries = self.context, dict[Entry, PairTree]()
        for count in range(2, len(self.links) + 1):
            fresh = {self._entry(tree): tree for tree in self.search.trees(0, count)}
            context.archive.propose(fresh)
            entries |= fresh
            context.report(
                f"trees of steps on {count} of {len(self.links)} pairs", 0.7 * count / len(self.links)
            )
        context.archive.best(context.task.min_success, entries.__contains__)
        context.budget.record(
            f"Searched trees of two-to-one steps on up to {len(self.links)} pairs, and trained the best."
        )
        self._polish(entries)

    def _polish(self, entries: dict[Entry, PairTree]) -> None:
        """The best few that meet min_success or nearly do, since training can trade value for success."""
        context = self.context
        task = context.task if self._order == [0, 1] else context.task.with_fields(between=list(self.ends))
        frame = self._frame if task is context.task else target_rotations(task.goal.target)[0]  # type: ignore[union-attr]
        training = TreeTraining(self.search, task, frame, context.seed)
        starts = []
        for share in budget.POLISHED_SUCCESS_SHARES:
            feasible = [
                entry for entry in entries if entry.meets(share * task.min_success) and entry not in starts
            ]
            starts += sorted(feasible, key=lambda entry: -entry.value)[: math.ceil(context.effort)]
        for start in starts[: math.ceil(context.effort * len(budget.POLISHED_SUCCESS_SHARES))]:
            tree, trained = training.polished(entries[start])
            source = Source(context.strategy, is_trained=True)
            context.archive.add(Entry(source, partial(self._protocol, tree), curve=trained.curve))
            context.report("training the best trees", 0.9)

    def _entry(self, tree: PairTree) -> Entry:
        goal, success = self.context.goal, math.exp(tree.log_success)
        estimate = merit.merit(tree.correlations, 1, merit.OBJECTIVES[goal.merit])
        is_trained = any(subtree.step in self.search.trained for subtree in tree.subtrees())
        value, source = (
            goal.value(estimate, success, self.links[: tree.links]),
            Source(self.context.strategy, is_trained=is_trained),
        )
        return Entry(source, partial(self._protocol, tree), value, success, tree.links, tree.cnots)

    def _protocol(self, tree: PairTree) -> Protocol:
        protocol = forwarded(protocol_of(tree, self.links, self.ends, self._frame), self.context.network)
        return replace(protocol, outputs=tuple(protocol.outputs[self._order.index(k)] for k in (0, 1)))
