"""Gradient descent as a strategy: whole trees on a few links, one outcome on more, and refining the best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from penny_locc.learn import budget
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.context import Context
from penny_locc.learn.gradient import prospects
from penny_locc.learn.gradient.ansatz import Ansatz, TrainingProblem, candidates
from penny_locc.learn.gradient.layered import is_general
from penny_locc.learn.gradient.restarts import Restarts
from penny_locc.learn.gradient.subsets import link_subsets
from penny_locc.learn.measurements.search import MeasurementTrees, covers
from penny_locc.learn.simplify.simplification import simplified
from penny_locc.learn.strategy import Strategy
from penny_locc.library.routes import is_plain
from penny_locc.network import Link
from penny_locc.reading.messages import counted


class GradientDescent(Strategy):
    name = "gradient descent"

    def why_not(self, search: Context) -> str | None:
        options = search.options
        if not search.archive.entries or options.ansatz != "auto" or options.layers is not None:
            return None
        if MeasurementTrees.name in search.ran and covers(search.network, search.task, options):
            return "the trees of measurements see all that matters"
        if prospects.is_converted(search):
            return "the conversion of pure states is exact"
        if not search.is_pauli or not search.ran:
            return None
        if search.goal.is_rate:
            return "all noise is Pauli, which the Clifford searches see in full"
        if not search.noise.has_free_unitaries and not search.has_ancillas:
            return "all noise is Pauli, and general unitaries would need too many noisy gates"
        return None

    def propose(self, search: Context) -> None:
        problem = TrainingProblem(
            search.network, search.task, search.seed, is_general(search.noise, search.options)
        )
        subsets, whole = link_subsets(search), _allowed_work(search)
        # Each job may spend what those before it have left.
        for_trees = whole if search.is_pauli else whole * (1 - budget.REFINING_SHARE)
        jobs = [
            (partial(_train_on, search, problem, links), for_trees * number / len(subsets))
            for number, links in enumerate(subsets, 1)
        ]
        if search.is_direct and problem.general and search.task.goal is not None:
            # It has a limit of its own on its starts, and the six-pair record needs them all.
            jobs.append((partial(_train_one_outcome, search, problem), math.inf))
        if not search.is_pauli:
            is_covered = problem.general and (search.is_direct or subsets[-1:] == [search.links])
            jobs.append((partial(_refine, search, problem, also_baseline=not is_covered), whole))
        search.allowance = budget.WorkLimit()
        for number in search.budget.shares([1.0] * len(jobs)):
            job, search.allowance.limit = jobs[number]
            if not prospects.is_perfect(search):
                job()


def _allowed_work(context: Context) -> float:
    """In nominal seconds. There is no limit on training that the user asked for, or that is the only hope."""
    options = context.options
    if options.restarts or options.layers or options.ansatz != "auto" or not context.archive.entries:
        return math.inf
    return budget.DESCENT_WORK[prospects.is_thorough(context)] * context.effort


def _train_on(context: Context, problem: TrainingProblem, links: list[Link] | None) -> None:
    if links is None:
        _train_trees(context, problem)
    elif not prospects.is_futile(context, links) and not _is_outdone_by_more_links(
        context, _on(problem, links)
    ):
        _train_trees(context, _on(problem, links))
        if context.goal.any_outputs and context.is_direct and len(links) > 2:
            _train_trees(context, replace(_on(problem, links), task=context.task.with_fields(outputs=2)))


def _on(problem: TrainingProblem, links: Sequence[Link]) -> TrainingProblem:
    return replace(problem, links=tuple(map(problem.network.links.index, links)))


def _where(problem: TrainingProblem) -> str:
    return "" if problem.links is None else f" on {counted(len(problem.links), 'link')}"


def _restarts(context: Context, problem: TrainingProblem) -> Restarts:
    def report(text: str, value: float | None) -> None:
        # While training, a rate is for each run and not yet for each attempt.
        context.report(
            f"gradient descent{_where(problem)}, {text}", 0.5, None if context.task.is_rate else value
        )

    return Restarts(problem, context.options, report, context.spread, context.allowance)


def _add_best(context: Context, restarts: Restarts) -> None:
    if (best := restarts.best()) is not None:
        trainer, trained = best
        shorten = partial(simplified, trainer, trained, progress=lambda text: context.report(text, 1.0))
        source = Source(context.strategy, is_trained=True)
        context.archive.add(
            Entry(source, partial(trainer.protocol, trained), curve=trained.curve, shorten=shorten)
        )


def _train_trees(context: Context, problem: TrainingProblem) -> None:
    """Every number of rounds and ancillas up to those given, so that another never gives a worse value."""
    ansaetze, restarts = list(candidates(problem, context.options.rounds)), _restarts(context, problem)
    perfect = problem.task.objective.perfect - prospects.ROUNDING
    try:
        for ansatz in ansaetze:
            restarts.train(ansatz)
            if (best := restarts.best()) and best[1].value > perfect and best[1].meets(1.0):
                break
    finally:  # an interruption keeps what is trained
        _add_best(context, restarts)
    if restarts.trained:
        rounds = context.options.rounds
        context.budget.record(
            f"Trained local gates{_where(problem)} by gradient descent, with rounds: {rounds}."
        )
    if restarts.skipped:
        context.budget.record(f"Skipped some ansätze{_where(problem)}, such as {restarts.skipped[-1]}.")


def _is_outdone_by_more_links(context: Context, problem: TrainingProblem) -> bool:
    """A tree is no better than its best outcome, and one outcome alone is far cheaper to train."""
    count = len(problem.links or ())
    if not (context.is_direct and problem.general and len(context.links) > count == budget.MAX_TREE_QUBITS):
        return False
    if (
        prospects.is_thorough(context)
        or (to_beat := context.archive.estimate(context.task.min_success)) is None
    ):
        return False
    trained = _restarts(context, problem).single_outcomes(Ansatz((context.task.parties,)))
    if trained is None or max(branch.value for branch in trained[1]) >= to_beat:
        return False
    context.budget.skip(f"whole trees on {count} links", "their best outcome is below the answer")
    return True


def _train_one_outcome(context: Context, problem: TrainingProblem) -> None:
    """Beyond whole trees. It ends with little success, so it serves only where that is enough."""
    task, pairs, thorough = context.task, len(context.links), context.effort >= budget.THOROUGH_EFFORT
    limit = budget.MAX_THOROUGH_ONE_OUTCOME_PAIRS if thorough else budget.MAX_ONE_OUTCOME_PAIRS
    if not budget.MAX_TREE_QUBITS < pairs <= min(context.goal.max_links or pairs, limit):
        return
    if not all(map(is_plain, context.links)) or len(task.outputs(context.network)) != 2:
        return
    best = context.archive.best(0.0, lambda entry: not entry.source.is_mixture)
    if best is None or not (thorough or (context.is_pauli and best.meets(task.min_success))):
        return
    restarts = _restarts(context, _on(problem, context.links))
    restarts.train_one_outcome(Ansatz((task.parties,)), context.archive.estimate(task.min_success) or 0.0)
    _add_best(context, restarts)
    context.budget.record(f"Trained one accepted outcome on {pairs} links by gradient descent.")


def _refine(context: Context, problem: TrainingProblem, also_baseline: bool) -> None:
    """Insert trainable local unitaries into the best protocols that were not trained, and optimise those."""
    archive, level = context.archive, context.task.min_success

    def is_start(entry: Entry) -> bool:
        source = entry.source
        return not (source.is_trained or source.is_mixture or source.name in ("do_nothing", "product_state"))

    starts = [archive.best(level, is_start)]
    if also_baseline:
        baseline = archive.best(level, lambda entry: is_start(entry) and entry.source.is_baseline)
        if baseline is not None and prospects.may_catch_up(context, baseline):
            starts.append(baseline)
    for start in dict.fromkeys(filter(None, starts)):
        restarts = _restarts(context, replace(problem, start=start.protocol))
        restarts.train_as_it_is(Ansatz(refines=start.source.name), budget.MAX_REFINING_COST)
        _add_best(context, restarts)
        if restarts.skipped:
            context.budget.record(f"Skipped refining {restarts.skipped[0]}.")
        else:
            context.budget.record(f"Refined the best of {start.source.name} by gradient descent.")
