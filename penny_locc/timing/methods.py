"""Choose how to score a routine in time: exactly where that can be done, and else by sampling."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from penny_locc.protocol.values import Coin
from penny_locc.timing import simulation
from penny_locc.timing.delivery import Delivery
from penny_locc.timing.exact import exactly
from penny_locc.timing.routine import Routine
from penny_locc.timing.sampling import by_sampling, crossed_dephasing
from penny_locc.timing.series import NotExactError
from penny_locc.timing.transfer import Transfers

SEED = 2023  # fixed, so that a protocol always scores the same
SEARCH_EFFORT = 1 / 16
EVENT_WORK = 3 * simulation.WORK


def deliver(root: Routine, transfers: Transfers | None = None, *, is_rough: bool = False) -> Delivery:
    """A search asks for rough figures. They have their own seed, so that its luck never reaches a result."""
    effort, seed = (SEARCH_EFFORT, SEED + 1) if is_rough else (1.0, SEED)
    transfers = transfers or Transfers(root)
    if (party := crossed_dephasing(root)) is not None:
        why = f"attempts at {party} dephase the qubits of stages that run side by side"
        return simulation.simulate(root, seed, EVENT_WORK * effort, why)
    try:
        return exactly(transfers, is_rough=is_rough)
    except NotExactError as reason:
        sampled = by_sampling(transfers, str(reason), effort, seed)
    # Where only luck decides whether a stage succeeds, the times do not depend on the states.
    if all(isinstance(condition, Coin) for routine in root.routines() for condition in routine.accept):
        with suppress(NotExactError):
            times = exactly(transfers, times_only=True, is_rough=is_rough)
            replicas = [(state, times.time) for state, _ in sampled.replicas]
            return replace(
                times,
                state=sampled.state,
                samples=sampled.samples,
                replicas=replicas,
                why_sampled=sampled.why_sampled,
            )
    return sampled
