"""Routes for a run in time, where the slowest link sets the pace and its wait costs fidelity."""

from __future__ import annotations

import math
from collections.abc import Sequence

from penny_locc.library.routes import candidate_trees
from penny_locc.network import Link, Network
from penny_locc.noise import NoiseModel
from penny_locc.plan.alignment import best_alignment

MAX_LEVELS = 24  # each leaves out the slowest link of the last route


def mean_wait(link: Link) -> float:
    return link.attempt_time / link.herald_probability


def timed_trees(
    network: Network, ends: Sequence[str], links: Sequence[Link], max_links: int | None = None
) -> list[list[Link]]:
    """The best tree of these links, then the best of ever quicker ones. The likeliest to serve come first."""
    trees: dict[tuple[Link, ...], None] = {}
    allowed = {link for link in links if mean_wait(link)}
    for _ in range(MAX_LEVELS):
        if not (best := candidate_trees(network, ends, set(network.links) - allowed, max_links=max_links)):
            break
        trees |= dict.fromkeys(map(tuple, best[:2]))
        slowest = max(map(mean_wait, best[0]))
        allowed = {link for link in allowed if mean_wait(link) < slowest * (1 - 1e-9)}
    noise = NoiseModel(network)

    def loss(tree: tuple[Link, ...]) -> float:
        holders, wait = [party for link in tree for party in link.parties], max(map(mean_wait, tree))
        kept = math.prod(best_alignment(link).fidelity for link in tree)
        kept *= (
            math.prod(noise[party].gate_survival * noise[party].readout_contrast for party in holders) ** 0.5
        )
        return -math.log(max(kept, 1e-9)) + wait * sum(noise[party].decay.mean for party in holders) / 2

    # Whether speed or fidelity matters more is not known here, so the rankings take turns.
    by_rate = sorted(trees, key=lambda tree: math.log(max(map(mean_wait, tree))) + 10 * loss(tree))
    rankings = by_rate, sorted(trees, key=loss), sorted(trees, key=lambda tree: max(map(mean_wait, tree)))
    return [list(tree) for tree in dict.fromkeys(tree for row in zip(*rankings, strict=True) for tree in row)]
