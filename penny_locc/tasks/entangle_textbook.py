"""The named protocols of `Distill` and `Swap` on a network, which choose their routes by the task."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import TYPE_CHECKING

from penny_locc import tasks
from penny_locc.network import Network

if TYPE_CHECKING:
    from penny_locc.library.nested import NestingTextbook
    from penny_locc.protocol.protocol import Protocol
    from penny_locc.tasks.entangle import Entangle


@lru_cache(maxsize=2)
def textbook_for(task: Entangle, network: Network) -> NestingTextbook:
    """Kept, since choosing routes on a large graph takes a while."""
    from penny_locc.library.nested import NestingTextbook  # which needs PennyLane

    def value_of(protocol: Protocol) -> float:
        if task.waiting is not None:
            return tasks.merit_in_time(protocol, task, network, is_rough=True)
        return tasks.score(protocol, task, [network]).value

    heralded = partial(tasks.keeping_best_outcomes, task, network) if task.min_success < 1 else None
    goal = task.goal
    barred = frozenset(link for link in network.links if not all(map(goal.may_help, link.parties)))
    rate = goal.merit if goal.is_rate else None
    return NestingTextbook(
        network,
        task.target,
        goal.max_links,
        goal.any_outputs,
        rate,
        value_of,
        heralded,
        barred,
        goal.pairs,
        in_time=task.waiting is not None,
    )
