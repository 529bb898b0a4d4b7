"""Run the strategies into one archive, for one answer or for a frontier."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
from threadpoolctl import threadpool_limits

from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn import budget
from penny_locc.learn.archive import Archive, Entry, Source
from penny_locc.learn.context import Context
from penny_locc.learn.gradient.layered import is_general
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.learn.placing import has_choice
from penny_locc.learn.selection import Learned, Selection
from penny_locc.learn.strategy import Strategy
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import counted, shown, unknown
from penny_locc.reading.notes import Say
from penny_locc.tasks import Task

# Loaded when they are used, as each brings its own libraries.
STRATEGIES = {
    "gates": "gates.search:RemoteGates",
    "circuits": "clifford.proposals:CliffordCircuits",
    "trees": "pair_trees.search:PairTrees",
    "composition": "composition.search:Composition",
    "measurements": "measurements.search:MeasurementTrees",
    "gradient": "gradient.search:GradientDescent",
    "placing": "placing:Placing",
    "in_time": "in_time.search:InTime",
}


def read_strategies(given: Sequence[str | Strategy]) -> list[Strategy]:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(
            f"strategies: found {shown(given)}. Give a list of names or of locc.Strategy objects."
        )
    for strategy in given:
        if isinstance(strategy, str) and strategy not in STRATEGIES:
            raise InputError(f"strategies: {unknown('strategy', strategy, STRATEGIES)}")
        if not isinstance(strategy, str | Strategy):
            raise InputError(
                f"strategies: {shown(strategy)} is neither a name nor an instance of locc.Strategy."
            )
    return [
        resolve_name(f"penny_locc.learn.{STRATEGIES[strategy]}")() if isinstance(strategy, str) else strategy
        for strategy in given
    ]


def check_size(network: Network, task: Task) -> None:
    """Refuse at once more copies than any strategy could use."""
    max_links = task.goal.max_links if task.goal else None
    for parties, count in Counter(frozenset(link.parties) for link in network.links).items():
        if min(count, max_links or count) > budget.MAX_PARALLEL_LINKS:
            raise TooLargeError(
                f"{' and '.join(sorted(parties))} share {count} states, and the learner takes at most "
                f"{budget.MAX_PARALLEL_LINKS}. Reduce the copies, set max_links, or name a protocol such as "
                "dejmps, which runs on many more."
            )


class Search:
    """`baselines` are the named protocols that fit. They join the archive, if the options allow."""

    def __init__(
        self,
        network: Network,
        task: Task,
        options: LearnOptions,
        baselines: Mapping[str, Protocol],
        progress: Say,
        spread: Spread,
        strategies: Sequence[Strategy] = (),
    ) -> None:
        self.archive = Archive(task, task.cases(network))
        self.context = Context(
            network,
            task,
            options,
            self.archive,
            progress,
            spread,
            budget.Budget(time_limit=options.time_limit),
        )
        can_place = has_choice(self.context.network, self.context.noise)
        usual = [*task.strategies, *(["placing"] if can_place else [])]
        self.strategies = strategies or read_strategies(usual)
        self.context.planned = {strategy.name for strategy in self.strategies}
        if task.goal is not None and (fields := self.context.noise.approximated):
            self.context.budget.record(
                f"The fast searches only estimate {', '.join(fields)}; every figure here is exact."
            )
        is_general(self.context.noise, options)  # refuses options that do not go together, before any work
        # Doing nothing wins a tie.
        for name in sorted(baselines, key=lambda name: name != "do_nothing"):
            if options.textbook and name not in task.answers and self._fits_rounds(baselines[name]):
                self.archive.add(Entry.of(Source(name, is_baseline=True), baselines[name]))

    def learn(self) -> Learned:
        selection = self._until_interrupted(lambda: _run(self.strategies, self.context))
        return selection.learned(self.context.task.min_success)

    def frontier(self, points: int) -> list[Learned]:
        """The discrete searches run once. Gradient descent trains at each level, and compiles once."""
        context, task = self.context, self.context.task
        levels = [task.min_success]

        def search() -> None:
            context.budget.span = 0.0, budget.FRONTIER_SEARCH_SHARE
            _run(self.strategies, context)
            # The best protocol answers every level up to the one that it reaches.
            reached = max(task.min_success, Selection(context).answer(task.min_success).success)
            spaced = (round(float(level), 6) for level in np.linspace(reached, 1, points)[1:])
            levels.extend(level for level in dict.fromkeys(spaced) if level > reached + 1e-7)
            again = [strategy for strategy in self.strategies if not strategy.finds_frontier]
            context.budget.span = budget.FRONTIER_SEARCH_SHARE, 1.0
            for number in context.budget.shares([1.0] * (len(levels) - 1)):
                _run(again, replace(context, task=task.with_fields(min_success=levels[number + 1]), curve=[]))

        selection = self._until_interrupted(search)
        return [selection.learned(level, with_alternatives=False) for level in levels]

    def _until_interrupted(self, work: Callable[[], None]) -> Selection:
        try:
            work()
        except KeyboardInterrupt:
            if not self.archive.entries:
                raise
            return Selection(self.context, unfinished=True)
        return Selection(self.context)

    def _fits_rounds(self, protocol: Protocol) -> bool:
        most = self.context.options.most_rounds(self.context.task.decision)
        return math.isinf(most) or resources(protocol, self.archive.cases[0]).rounds <= most


def _run(strategies: Sequence[Strategy], context: Context) -> None:
    archive, account = context.archive, context.budget
    for number in account.shares([strategy.cost(context) for strategy in strategies]):
        strategy = strategies[number]
        name = context.strategy = strategy.name or type(strategy).__name__
        if (reason := strategy.why_not(context)) is not None:
            account.skip(name, reason)
            continue
        entries, refusals = len(archive.entries), len(archive.refusals)
        # On matrices this small, BLAS threads only wait for each other: ten times as long on a busy machine.
        with account.timed(name), threadpool_limits(1):
            strategy.propose(context)
        context.ran.add(name)
        if not type(strategy).__module__.startswith("penny_locc."):  # those give a fuller account themselves
            account.record(f"{name} proposed {counted(len(archive.entries) - entries, 'protocol')}.")
            if refused := archive.refusals[refusals:]:
                account.skip(f"{counted(len(refused), 'more protocol')} of {name}", refused[0])
