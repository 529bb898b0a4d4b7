"""The strategy for tasks with `until_success`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from penny_locc.errors import InputError
from penny_locc.learn.context import Context
from penny_locc.learn.in_time import limits, model, tuning
from penny_locc.learn.in_time.blocks import HopBlocks, whole_protocols
from penny_locc.learn.in_time.model import TimedStage
from penny_locc.learn.in_time.routes import TreeTables, stock_for
from penny_locc.learn.in_time.tables import Joiner
from penny_locc.learn.in_time.writing import JoinsStage, is_fusion, written
from penny_locc.learn.strategy import Strategy
from penny_locc.library.routes import is_plain
from penny_locc.library.timed_routes import timed_trees
from penny_locc.network import Link
from penny_locc.noise import NoiseModel
from penny_locc.pauli.key import conference_fraction, key_fraction
from penny_locc.pauli.stabilisers import walsh_hadamard
from penny_locc.plan.alignment import target_rotations
from penny_locc.plan.writing import Stock
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import counted
from penny_locc.tasks.waiting import Waiting
from penny_locc.timing.series import rough_clock

# Which fusions are one stage with the fusion after them: all; the lowest; those just below a high one.
JOININGS: Sequence[JoinsStage] = (
    lambda stage, earlier: True,
    lambda stage, earlier: not any(map(is_fusion, earlier.inputs)),
    lambda stage, earlier: any(map(is_fusion, earlier.inputs)),
)


@dataclass(frozen=True)
class _Finalist:
    merit: float
    plan: TimedStage
    sites: Sequence[str]
    joiner: Joiner
    tree: Sequence[Link]


class InTime(Strategy):
    name = "in_time"

    def why_not(self, search: Context) -> str | None:
        return "the task has no `until_success`" if search.task.waiting is None else None

    def propose(self, search: Context) -> None:
        lines = search.budget.lines  # in time a figure may be sampled, and then says so itself
        lines[:] = [line.replace("every figure here is exact", "the scorer follows them") for line in lines]
        _Learner(search).run()


class _Learner:
    def __init__(self, search: Context) -> None:
        assert search.task.waiting is not None
        self._search, self._goal, self._blocks = search, search.goal, HopBlocks(search)
        self._waiting: Waiting = search.task.waiting
        self._links = [link for link in search.links if is_plain(link) and link.attempt_time]
        self._noise = NoiseModel(search.network)
        self._tunes = search.noise.waiting_costs and self._waiting.cutoff is None

    def run(self) -> None:
        search = self._search
        named = [entry.protocol for entry in sorted(search.archive.entries, key=lambda entry: -entry.value)]
        finalists = self._finalists()
        for finalist in finalists[: limits.SCORED_PLANS]:
            search.submit(self._written(finalist))
        search.report("in_time: scored the best plans", 0.7)
        others = named[:2]
        if finalists:
            others += self._merged(finalists[0])
        if not finalists or not self._goal.is_the_value or (search.is_direct and search.has_ancillas):
            others += (protocols := whole_protocols(search))
            search.budget.record(
                f"Ran {counted(len(protocols), 'protocol')} of the searches for one run in time."
            )
        for number, protocol in enumerate(others):
            self._submit_tuned(protocol)
            search.report("in_time: tuning cut-offs", 0.7 + 0.3 * (number + 1) / len(others))

    def _submit_tuned(self, protocol: Protocol) -> None:
        search = self._search
        if not self._tunes:
            search.submit(protocol)
            return
        with suppress(InputError):
            protocol = search.task.finish(protocol, [search.network])
            merit, tuned = tuning.tuned_protocol(protocol, search.task, search.network, search.effort)
            best = search.archive.estimate(1.0)
            if best is None or merit > best - 0.05 * abs(best):
                search.submit(replace(tuned, name="learned"))

    def _trees(self) -> list[list[Link]]:
        search, target = self._search, self._goal.target
        is_ghz = (
            target.copies == target.qubits_per_copy == 1
            and not self._goal.pairs
            and target_rotations(target)[1]
        )
        if not is_ghz or len(target.parties) > limits.MAX_HOLDERS:
            reason = f"they make one Bell pair, or one GHZ state of up to {limits.MAX_HOLDERS} parties"
            search.budget.skip("the tables of plans in time", reason)
            return []
        if not search.options.rounds:
            search.budget.skip("the tables of plans in time", "their corrections take a round of messages")
            return []
        trees = timed_trees(search.network, target.parties, self._links, self._goal.max_links)
        return [tree for tree in trees if _has_no_loose_end(tree, target.parties)][: limits.MAX_TREES]

    def _finalists(self) -> list[_Finalist]:
        """The best plans first, from a quick search of each tree and a finer one of the best trees."""
        search, trees, quick = self._search, self._trees(), []
        for number, tree in enumerate(trees):
            quick += self._searched(tree, None, self._waiting.max_time or math.inf)[:1]
            search.report("in_time: comparing routes", 0.2 * (number + 1) / len(trees))
        finalists = sorted(quick, key=lambda finalist: -finalist.merit)
        if finalists and search.options.time_limit is not None:
            search.submit(self._written(finalists[0]))
        for rough in finalists[: limits.FINE_TREES]:
            slowest = self._waiting.max_time or math.inf
            if search.task.is_rate and rough.merit > 0:
                slowest = min(slowest, limits.SLOWEST * rough.plan.supply.mean)
            finalists += self._searched(rough.tree, limits.FINE_PLANS * search.effort, slowest)
            search.report("in_time: searching plans", 0.5)
        finalists = sorted(finalists, key=lambda finalist: -finalist.merit)[: limits.TUNED_PLANS]
        if finalists:
            search.budget.record(
                f"Searched the order of swaps, the checks and the cut-offs on {counted(len(trees), 'route')}."
            )
        return sorted(map(self._tuned, finalists), key=lambda finalist: -finalist.merit)

    def _searched(self, tree: Sequence[Link], plans: float | None, slowest: float) -> list[_Finalist]:
        """With room for so many plans in all its tables; None for a quick search."""
        ends, noise = self._goal.target.parties, self._noise
        stock = stock_for(tree, self._links, ends)
        links = [copies[0] for copies in stock.values()]
        dephasing = {p: model.attempt_dephasing_rate(noise, p, links) for link in links for p in link.parties}
        clock = rough_clock(frozenset(link.attempt_time for link in links), limits.SEARCH_TICKS)
        cutoffs, max_links = self._waiting.cutoff, self._goal.max_links
        joiner = Joiner(
            noise, stock, dephasing, clock, cutoffs, max_links, limits.QUICK_TABLE, slowest * 1.05
        )
        if plans is not None:
            size = plans / TreeTables(joiner, tree, ends, self._blocks).count()
            most = limits.FINE_TABLE * math.sqrt(self._search.effort)
            joiner = replace(joiner, size=int(max(2 * limits.QUICK_TABLE, min(size, most))))
        table = TreeTables(joiner, tree, ends, self._blocks).whole()
        finalists = (
            _Finalist(self._merit(plan), plan, table.scope.sites, joiner, tree) for plan in table.plans
        )
        return sorted(finalists, key=lambda finalist: -finalist.merit)

    def _tuned(self, finalist: _Finalist) -> _Finalist:
        clock = replace(finalist.joiner.clock, rough=limits.TUNING_TICKS)
        work = self._search.effort * limits.TUNING_WORK / limits.TUNED_PLANS if self._tunes else 0.0
        plan = tuning.tuned_plan(finalist.plan, clock, self._merit, work)
        return replace(finalist, merit=self._merit(plan), plan=plan)

    def _merit(self, plan: TimedStage) -> float:
        """As the task's, with a margin at its limits for what the model leaves out."""
        correlations, time, waiting = plan.correlations, plan.supply.mean, self._waiting
        fidelity = float(correlations.mean())
        if time > (waiting.max_time or math.inf) * (1 - limits.MARGIN):
            return -1e6 - math.log(time)
        if waiting.min_fidelity is not None:
            shortfall = (1 - fidelity) * (1 + limits.MARGIN) - (1 - waiting.min_fidelity)
            return 1 / time if shortfall <= 1e-12 else -shortfall
        if not self._goal.is_rate:
            return fidelity
        if self._goal.merit == "conference_key":
            bits = np.array([0, *(1 << k for k in range(1, len(plan.holders)))])
            key = conference_fraction(correlations[1], correlations[bits[:, None] ^ bits])
        else:
            key = key_fraction(self._goal.merit, walsh_hadamard(correlations) / 4)
        return float(key) / time if key > 0 else fidelity - 1

    def _written(self, finalist: _Finalist, merges: JoinsStage = lambda *_: False) -> Protocol:
        stock, network = Stock(finalist.joiner.stock), self._search.network
        return written(finalist.plan, finalist.sites, stock, network, self._goal.target, merges)

    def _merged(self, finalist: _Finalist) -> list[Protocol]:
        """The plan as it is, and with some of its swaps as soon as possible."""
        works = math.prod(self._noise[site].swap_success for site in finalist.sites[1:-1])
        gains = self._search.noise.decays or any(link.length for link in finalist.tree)
        joinings = JOININGS if gains and works >= limits.LEAST_JOINT_SWAP else ()
        protocols = [self._written(finalist), *(self._written(finalist, merges) for merges in joinings)]
        return list({tuple(len(mark.outcomes) for mark in p.stages): p for p in protocols}.values())


def _has_no_loose_end(tree: Sequence[Link], ends: Sequence[str]) -> bool:
    holders = [party for link in tree for party in link.parties]
    return all(party in ends or holders.count(party) > 1 for party in holders)
