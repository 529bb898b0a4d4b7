"""Decide where gradient descent can add to the archive, and run it there."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from penny_locc import bounds
from penny_locc.errors import TooLargeError
from penny_locc.learn.archive import Entry
from penny_locc.learn.context import Context
from penny_locc.learn.gradient.ansatz import Ansatz, TrainingProblem, candidates
from penny_locc.learn.gradient.layered import is_general
from penny_locc.learn.gradient.restarts import MAX_STEP_COST, Restarts
from penny_locc.learn.simplify.simplification import simplified
from penny_locc.library.routes import is_plain
from penny_locc.network import Link
from penny_locc.plan.alignment import best_alignment
from penny_locc.reading.messages import counted
from penny_locc.tasks.entangle import links_spent

MAX_TREE_QUBITS = 4  # of links, at one of two parties
MAX_ONE_OUTCOME_PAIRS = 6
HIGH_EFFORT = 4  # from here on, one outcome is trained for up to 8 pairs of any kind
MAX_PAULI_NETWORK_LINKS = 6
MAX_NETWORK_LINKS = 8
MAX_SUBSETS = 3  # of one size
TREES_SHARE = 0.8  # of the progress bar
PLAUSIBLE_GAIN = (
    0.1  # the share of a Clifford protocol's error that training might remove; 3% is the most seen
)
PERFECT = 1 - 1e-12


def propose_trained(context: Context) -> None:
    task, options = context.task, context.options
    general = is_general(context.archive.cases[0], options)
    if reason := _why_needless(context, general):
        context.log(f"Skipped gradient descent: {reason}.")
        return
    problem = TrainingProblem(context.network, task, options.seed, general)
    subsets = list(_link_subsets(context))
    for number, links in enumerate(subsets):
        if _is_perfect(context) or (links is not None and context.is_pauli and _is_futile(context, links)):
            continue
        own = replace(
            problem, links=None if links is None else tuple(map(context.network.links.index, links))
        )
        span = number / len(subsets), 1 / len(subsets)
        if links is not None and _is_outdone_by_more_links(context, own, span):
            context.log(f"Skipped whole trees on {len(links)} links: their best outcome is below the answer.")
            continue
        _train_trees(context, own, span)
        if task.any_outputs and context.is_direct and links is not None and len(links) > 2:
            _train_trees(context, replace(own, task=task.with_fields(outputs=2)), span)
    if context.is_direct and general and task.entangled_target is not None:
        _train_one_outcome(context, problem)
    if not context.is_pauli and not _is_perfect(context):
        is_covered = general and (context.is_direct or subsets[-1:] == [context.links])
        _refine(context, problem, also_baseline=not is_covered)


def _train_trees(context: Context, problem: TrainingProblem, span: tuple[float, float]) -> None:
    """Every number of rounds and ancillas up to those given, so that another never gives a worse value."""
    ansaetze = list(candidates(problem, context.options.rounds))
    restarts = Restarts(problem, context.options, lambda *_: None, context.spread)
    where = "" if problem.links is None else f" on {counted(len(problem.links), 'link')}"
    try:
        for number, ansatz in enumerate(ansaetze):
            restarts.progress = partial(
                _report,
                context,
                f"gradient descent{where}",
                TREES_SHARE * (span[0] + span[1] * number / len(ansaetze)),
            )
            restarts.train(ansatz)
            if (
                (best := restarts.best())
                and not problem.task.is_rate
                and min(best[1].value, best[1].success) > PERFECT
            ):
                break
    finally:  # an interruption keeps what is trained
        _add_best(context, restarts)
    if restarts.found:
        context.log(f"Trained local gates{where} by gradient descent, with rounds: {context.options.rounds}.")
    if restarts.skipped:
        context.log(f"Skipped some ansätze{where}, such as {restarts.skipped[-1]}.")


def _report(context: Context, place: str, share: float, text: str, value: float | None) -> None:
    context.report(f"{place}, {text}", share, None if context.task.is_rate else value)


def _add_best(context: Context, restarts: Restarts) -> None:
    if (best := restarts.best()) is not None:
        trainer, trained = best
        shorten = partial(simplified, trainer, trained, progress=lambda text: context.report(text, 1.0))
        context.archive.add(
            Entry("gradient", partial(trainer.protocol, trained), curve=trained.curve, shorten=shorten)
        )


def _why_needless(context: Context, general: bool) -> str | None:
    options, network = context.options, context.network
    if (
        not context.is_pauli
        or options.ansatz != "auto"
        or options.layers is not None
        or not context.archive.entries
    ):
        return None
    if context.task.is_rate:
        return "all noise is Pauli, which the Clifford searches see in full"
    if not general and not any(
        network.party(party).ancillas for link in context.links for party in link.parties
    ):
        return "all noise is Pauli, and general unitaries would need too many noisy gates"
    return None


def _is_perfect(context: Context) -> bool:
    if context.task.is_rate or (context.archive.estimate(1.0) or 0.0) < PERFECT:
        return False
    best = context.archive.best(1.0)
    return best is not None and min(best.value, best.success) > PERFECT


def _link_subsets(context: Context) -> Iterator[list[Link] | None]:
    """The links to train on, the fewest first; None for all that the task has."""
    task, links = context.task, context.links
    if task.entangled_target is None or not links:
        yield None
        return
    limit = min(task.max_links or len(links), len(links))
    if context.is_direct:
        # On one pair alone, unitaries can only align it, and the circuit search has done that.
        is_bare = not any(context.network.party(party).ancillas for party in task.parties)
        is_aligned = is_bare and limit > 1 and all(map(is_plain, links)) and bool(context.circuits)
        for size in range(2 if is_aligned else 1, limit + 1):
            subsets = [own for own in _subsets_of(links, size) if size == 1 or _width(own) <= MAX_TREE_QUBITS]
            if not subsets:
                context.log(f"Skipped whole trees of unitaries on more than {size - 1} links.")
                return
            yield from subsets
        return
    affordable = MAX_PAULI_NETWORK_LINKS if context.is_pauli else MAX_NETWORK_LINKS
    affordable = min(limit, int(affordable * max(1.0, context.options.effort) ** 0.25))
    best = context.archive.best(task.min_success)
    spent = [] if best is None else links_spent(best.protocol, context.network)
    if (
        0 < len(spent) < len(links)
        and len(spent) <= affordable
        and not (context.is_pauli and len(links) <= affordable)
    ):
        yield spent
    if len(links) <= affordable:
        yield links
    else:
        context.log(f"Skipped gradient descent on all {len(links)} links at once: they are too many.")


def _width(links: Sequence[Link]) -> int:
    return max(sum(len(link.wires_of(party)) for link in links) for party in links[0].parties)


def _subsets_of(links: Sequence[Link], size: int) -> list[list[Link]]:
    """Every different choice, if those are few; and else the best links, and the first."""
    kinds = defaultdict(list)
    for link in links:
        kinds[link.state.tobytes(), link.parties, link.time, link.herald_probability].append(link)
    groups = list(kinds.values())
    choices = itertools.combinations_with_replacement(range(len(groups)), size)
    possible = (own for own in choices if all(own.count(kind) <= len(groups[kind]) for kind in own))
    found = list(itertools.islice(possible, MAX_SUBSETS + 1))
    if len(found) <= MAX_SUBSETS:
        return [
            [link for kind in dict.fromkeys(own) for link in groups[kind][: own.count(kind)]] for own in found
        ]
    best = sorted(
        links, key=lambda link: -(best_alignment(link).fidelity if is_plain(link) else link.fidelity)
    )[:size]
    return [best] if set(best) == set(links[:size]) else [best, list(links[:size])]


def _is_futile(context: Context, links: Sequence[Link]) -> bool:
    """For Pauli noise, where general unitaries seldom beat the discrete searches, and then by little."""
    if context.is_direct and not _is_thorough(context):
        level, archive = context.task.min_success, context.archive
        error, error_of_these = (
            1 - (archive.estimate(level) or 0),
            1 - archive.estimate_within(level, len(links)),
        )
        if error < (1 - PLAUSIBLE_GAIN) * error_of_these:
            return True
        best = archive.answer(level)
        if len(links) == MAX_TREE_QUBITS and best is not None and not best.curve:
            context.log(
                f"Skipped whole trees of unitaries on {len(links)} links: they brought nothing on fewer. "
                f"`effort: {HIGH_EFFORT}` trains them."
            )
            return True
    return _cannot_gain(context, links)


def _is_outdone_by_more_links(context: Context, problem: TrainingProblem, span: tuple[float, float]) -> bool:
    """A tree is no better than its best outcome, and one outcome alone is far cheaper to train."""
    links, task = problem.links or (), context.task
    if not (context.is_direct and problem.general and len(context.links) > len(links) == MAX_TREE_QUBITS):
        return False
    if _is_thorough(context) or (to_beat := context.archive.estimate(task.min_success)) is None:
        return False
    report = partial(_report, context, f"gradient descent on {len(links)} links", TREES_SHARE * span[0])
    restarts = Restarts(problem, context.options, report, context.spread)
    trained = restarts.single_outcomes(Ansatz((task.parties,)))
    return trained is not None and max(branch.value for branch in trained[1]) < to_beat


def _is_thorough(context: Context) -> bool:
    """Whether the user asked for more than the usual search, or gave it means that Clifford circuits lack."""
    options = context.options
    asked = options.effort >= HIGH_EFFORT or options.rounds > 1 or options.restarts or options.layers
    has_ancillas = any(context.network.party(party).ancillas for party in context.task.parties)
    return bool(asked) or options.ansatz != "auto" or has_ancillas


def _cannot_gain(context: Context, links: Sequence[Link]) -> bool:
    """Whether the bound for these links shows that nothing on them beats the archive."""
    task, target = context.task, context.task.entangled_target
    if (
        target is None
        or context.options.ansatz != "auto"
        or (best := context.archive.answer(task.min_success)) is None
    ):
        return False
    try:
        if context.is_direct:
            sides = [bounds.Bipartite(link.state, (2, 2)) for link in links]
            bound = bounds.fidelity_bound(sides, [0.5**target.copies] * 2**target.copies, task.min_success)
        else:
            bound = bounds.target_bound(context.network, target, task.min_success, max_links=task.max_links)
    except TooLargeError:
        return False
    if best.meets(task.min_success) and best.value > bound.value - 1e-8:
        if len(links) == len(context.links):
            context.log("Skipped gradient descent: the value meets the bound.")
        return True
    return False


def _train_one_outcome(context: Context, problem: TrainingProblem) -> None:
    """Beyond whole trees. It ends with little success, so it serves only where that is enough."""
    task, pairs = context.task, len(context.links)
    thorough = context.options.effort >= HIGH_EFFORT
    limit = min(task.max_links or pairs, 8 if thorough else MAX_ONE_OUTCOME_PAIRS)
    if not (
        MAX_TREE_QUBITS < pairs <= limit
        and all(map(is_plain, context.links))
        and len(task.outputs(context.network)) == 2
    ):
        return
    best = context.archive.best(0.0, lambda entry: entry.source != "mixture")
    if best is None or not (thorough or (context.is_pauli and best.meets(task.min_success))):
        return
    report = partial(_report, context, f"gradient descent on {pairs} links", 0.85)
    restarts = Restarts(
        replace(problem, links=tuple(map(context.network.links.index, context.links))),
        context.options,
        report,
        context.spread,
    )
    restarts.train_one_outcome(Ansatz((task.parties,)), context.archive.estimate(task.min_success) or 0.0)
    _add_best(context, restarts)
    context.log(f"Trained one accepted outcome on {pairs} links by gradient descent.")


def _refine(context: Context, problem: TrainingProblem, also_baseline: bool) -> None:
    """Insert trainable local unitaries into the best protocols that were not trained, and optimise those."""
    archive, level = context.archive, context.task.min_success

    def is_start(entry: Entry) -> bool:
        return not entry.curve and entry.source not in ("do_nothing", "product_state", "mixture")

    starts = [
        archive.best(level, is_start),
        archive.best(
            level, lambda entry: is_start(entry) and entry.source not in ("circuits", "composition")
        ),
    ]
    for start in dict.fromkeys(own for own in starts[: 2 if also_baseline else 1] if own is not None):
        report = partial(_report, context, "gradient descent", 0.9)
        restarts = Restarts(replace(problem, start=start.protocol), context.options, report, context.spread)
        restarts.train_as_it_is(Ansatz(refines=start.source), 10 * MAX_STEP_COST)
        _add_best(context, restarts)
        context.log(
            f"Skipped refining {restarts.skipped[0]}."
            if restarts.skipped
            else f"Refined the best of {start.source} by gradient descent."
        )
