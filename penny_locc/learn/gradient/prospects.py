"""Whether training on some links can still improve the archive. It is slow, so it is worth asking."""

from __future__ import annotations

from collections.abc import Sequence

from penny_locc import bounds
from penny_locc.errors import TooLargeError
from penny_locc.learn import budget
from penny_locc.learn.archive import Entry
from penny_locc.learn.context import Context
from penny_locc.network import Link

ROUNDING = 1e-12


def is_perfect(context: Context) -> bool:
    perfect = context.task.objective.perfect - ROUNDING
    if (context.archive.estimate(1.0) or 0.0) < perfect:
        return False
    best = context.archive.best(1.0)
    return best is not None and best.value > perfect and best.meets(1.0)


def is_converted(context: Context) -> bool:
    """Whether Nielsen's or Vidal's conversion gives the target itself."""
    return any(
        entry.source.name in ("nielsen", "vidal")
        and entry.value > context.task.objective.perfect - ROUNDING
        and entry.meets(context.task.min_success)
        for entry in context.archive.entries
    )


def is_thorough(context: Context) -> bool:
    """Whether the user asked for more than the usual search, or gave it means that Clifford circuits lack."""
    options = context.options
    asked = (
        options.effort >= budget.THOROUGH_EFFORT or options.rounds > 1 or options.restarts or options.layers
    )
    return bool(asked) or options.ansatz != "auto" or context.has_ancillas


def is_futile(context: Context, links: Sequence[Link]) -> bool:
    """For Pauli noise, general unitaries seldom beat the discrete searches, and then by little."""
    if not context.is_pauli:
        has_trees = (
            context.steps and context.is_direct and not context.goal.is_rate and context.goal.is_the_value
        )
        gain = budget.PLAUSIBLE_GAIN_ON_TREES if context.noise.has_free_unitaries else budget.PLAUSIBLE_GAIN
        return bool(has_trees) and not is_thorough(context) and _are_far_behind(context, links, gain)
    is_unlikely = context.is_direct and not is_thorough(context)
    if is_unlikely and (
        _are_far_behind(context, links, budget.PLAUSIBLE_GAIN) or _fewer_brought_nothing(context, links)
    ):
        return True
    return context.options.ansatz == "auto" and _meets_bound(context, links)


def may_catch_up(context: Context, entry: Entry) -> bool:
    """Whether refining it could plausibly make it the best."""
    best = context.archive.estimate(context.task.min_success) or 0.0
    if context.task.is_rate or context.task.custom_name is not None or is_thorough(context):
        return True
    return (1 - budget.PLAUSIBLE_GAIN_ON_TREES) * (1 - entry.value) < 1 - best


def _are_far_behind(context: Context, links: Sequence[Link], gain: float) -> bool:
    level, archive = context.task.min_success, context.archive
    error, error_of_these = 1 - (archive.estimate(level) or 0), 1 - archive.estimate_within(level, len(links))
    return error < (1 - gain) * error_of_these


def _fewer_brought_nothing(context: Context, links: Sequence[Link]) -> bool:
    best = context.archive.answer(context.task.min_success)
    if len(links) != budget.MAX_TREE_QUBITS or best is None or best.source.is_trained:
        return False
    reason = f"they brought nothing on fewer. `effort: {budget.THOROUGH_EFFORT}` trains them"
    context.budget.skip(f"whole trees of unitaries on {len(links)} links", reason)
    return True


def _meets_bound(context: Context, links: Sequence[Link]) -> bool:
    level, goal = context.task.min_success, context.goal
    if (best := context.archive.answer(level)) is None or not best.meets(level):
        return False
    try:
        if context.is_direct:
            sides, copies = [bounds.Bipartite(link.state, (2, 2)) for link in links], goal.target.copies
            bound = bounds.fidelity_bound(sides, [0.5**copies] * 2**copies, level)
        else:
            bound = bounds.target_bound(context.network, goal.target, level, max_links=goal.max_links)
    except TooLargeError:
        return False
    is_met = best.value > bound.value - 1e-8
    if is_met and len(links) == len(context.links):
        context.budget.skip(context.strategy, "the value meets the bound")
    return is_met
