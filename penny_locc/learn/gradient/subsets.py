"""The links that gradient descent trains on: a few at a time, where all are too many."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

from penny_locc.learn import budget
from penny_locc.learn.context import Context
from penny_locc.library.routes import is_plain
from penny_locc.network import Link
from penny_locc.plan.alignment import best_alignment
from penny_locc.tasks.rates import links_spent


def link_subsets(context: Context) -> Sequence[list[Link] | None]:
    """The fewest first; None for all that the task has."""
    if context.task.goal is None or not context.links:
        return [None]
    limit = min(context.goal.max_links or len(context.links), len(context.links))
    return list(_of_two_parties(context, limit) if context.is_direct else _of_a_graph(context, limit))


def _of_two_parties(context: Context, limit: int) -> Iterator[list[Link]]:
    # On one pair alone, unitaries can only align it, and the circuit search has done that.
    is_bare = context.goal.is_the_value and not context.has_ancillas and all(map(is_plain, context.links))
    for size in range(2 if is_bare and limit > 1 and context.circuits else 1, limit + 1):
        subsets = [
            links
            for links in _of_size(context.links, size)
            if size == 1 or _width(links) <= budget.MAX_TREE_QUBITS
        ]
        if not subsets:
            context.budget.record(f"Skipped whole trees of unitaries on more than {size - 1} links.")
            return
        yield from subsets


def _of_a_graph(context: Context, limit: int) -> Iterator[list[Link]]:
    """The links of the best protocol so far, and all."""
    links, usual = (
        context.links,
        budget.MAX_TRAINED_PAULI_LINKS if context.is_pauli else budget.MAX_TRAINED_LINKS,
    )
    affordable = min(limit, int(usual * max(1.0, context.effort) ** 0.25))
    takes_all = len(links) <= affordable
    spent = [] if context.best is None else links_spent(context.best, context.network)
    if 0 < len(spent) <= min(affordable, len(links) - 1) and not (context.is_pauli and takes_all):
        yield spent
    if takes_all:
        yield links
    else:
        context.budget.skip(f"gradient descent on all {len(links)} links at once", "they are too many")


def _width(links: Sequence[Link]) -> int:
    return max(sum(len(link.wires_of(party)) for link in links) for party in links[0].parties)


def _of_size(links: Sequence[Link], size: int) -> list[list[Link]]:
    """Every different choice, if those are few; and else the best links, and the first."""
    kinds = defaultdict(list)
    for link in links:
        kinds[link.state.tobytes(), link.parties, link.time, link.herald_probability].append(link)
    groups = list(kinds.values())
    choices = itertools.combinations_with_replacement(range(len(groups)), size)
    possible = (
        choice for choice in choices if all(choice.count(kind) <= len(groups[kind]) for kind in choice)
    )
    first_few = list(itertools.islice(possible, budget.MAX_LINK_SUBSETS + 1))
    if len(first_few) <= budget.MAX_LINK_SUBSETS:
        return [
            [link for kind in dict.fromkeys(choice) for link in groups[kind][: choice.count(kind)]]
            for choice in first_few
        ]
    best = sorted(
        links, key=lambda link: -(best_alignment(link).fidelity if is_plain(link) else link.fidelity)
    )[:size]
    return [best] if set(best) == set(links[:size]) else [best, list(links[:size])]
