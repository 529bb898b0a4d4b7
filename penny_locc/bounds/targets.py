"""The best affordable bound on the fidelity with a target, for any network."""

from __future__ import annotations

from penny_locc.bounds.cuts import best_bound
from penny_locc.bounds.distillation import fidelity_bound
from penny_locc.bounds.programs.values import Bound
from penny_locc.bounds.stabilisers import schmidt_weights
from penny_locc.network import Network, Target


def target_bound(
    network: Network, target: Target, success: float, *, extension: int = 1, max_links: int | None = None
) -> Bound:
    """Bound the fidelity given success, at that success probability or any higher."""
    return best_bound(
        network,
        target.parties,
        lambda side, links: fidelity_bound(
            links, schmidt_weights(target, side).tolist(), success, extension=extension
        ),
    )
