"""The best affordable bound on the fidelity with a target, for any network."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

from penny_locc.bounds.all_cuts import all_cuts_bound, finest_affordable
from penny_locc.bounds.cuts import Cut, LinkGraph, distinct, least
from penny_locc.bounds.distillation import fidelity_bound
from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.values import Bound, check_count, check_success
from penny_locc.bounds.reductions import best_few, better_links, without_relays
from penny_locc.bounds.stabilisers import schmidt_weights
from penny_locc.bounds.successive import Crossing, has_closed_form, successive_bound
from penny_locc.errors import LoccWarning, TooLargeError
from penny_locc.network import Network, Target

MAX_SINGLE_CUTS = 6
# Bell-diagonal links are rounded up until they need no more variables than this.
MAX_SIZE_ALONE = 290
MAX_SIZE_AMONG_CUTS = 100
SECONDS_AMONG_CUTS = 2.0


def target_bound(
    network: Network, target: Target, success: float, *, extension: int = 1, max_links: int | None = None
) -> Bound:
    """Bound the fidelity given success, at that success probability or any higher.

    `max_links` is the most links that a protocol may touch. Raises TooLargeError if nothing is affordable.
    """
    check_count(extension, "extension")
    check_success(success)
    graph = LinkGraph(network.parties, network.links, target.parties, network.label)
    if len(graph.parties) == 2:
        return _Cuts(graph, target, success).only(extension, max_links)
    with warnings.catch_warnings():
        # One loose program among many says nothing about the least of them.
        warnings.simplefilter("ignore", LoccWarning)
        cuts = _Cuts(graph, target, success)
        attempts: list[Callable[[], Bound]] = [lambda: _whole_network(graph, target, success)]
        if max_links is not None and max_links < len(graph.links):
            attempts += [lambda: cuts.weakest(1, max_links), lambda: cuts.least_served(max_links)]
        if extension > 1:
            extended = cuts.weakest(extension, max_links)
            attempts.append(lambda: extended)
        return least(attempts)


def _whole_network(original: LinkGraph, target: Target, success: float) -> Bound:
    graph, drift = without_relays(original)
    cuts = _Cuts(graph, target, success if success >= 1 else success - drift)
    if len(graph.parties) == 2:
        bound = cuts.only(1, None)
        bound = Bound(bound.value, f"{bound.method} across all cuts of {_everyone(original)}")
    else:
        attempts: list[Callable[[], Bound]] = [lambda: cuts.weakest(1, None), cuts.successive]
        if merged := finest_affordable(graph, target):
            at_once, converged = all_cuts_bound(merged, cuts.success)
            complete = len(merged.groups) == len(graph.parties)
            names = _everyone(original) if complete else graph.name(merged.groups)
            at_once = Bound(at_once.value, f"{at_once.method} across all cuts of {names}")
            attempts = [lambda: at_once] if complete and converged else [lambda: at_once, *attempts]
        bound = least(attempts)
    return Bound(min(1.0, bound.value + 2 * drift / cuts.success), bound.method)


def _everyone(graph: LinkGraph) -> str:
    return graph.name([graph.mask(graph.parties)]).replace(", ", " | ")


class _Cuts:
    """The bounds that look at one cut at a time."""

    def __init__(self, graph: LinkGraph, target: Target, success: float) -> None:
        self.graph, self.target, self.success = graph, target, success
        self._schmidt: dict[frozenset[str], tuple[float, ...]] = {}

    def only(self, extension: int, max_links: int | None) -> Bound:
        """For two parties."""
        return self._single(self.graph.cuts[0], extension, max_links, MAX_SIZE_ALONE, limits.SECONDS)

    def weakest(self, extension: int, max_links: int | None) -> Bound:
        entangled = [cut for cut in self.graph.cuts if self._weights(cut)[0] < 1]
        cuts = distinct(entangled or self.graph.cuts, self._key)[:MAX_SINGLE_CUTS]
        with suppress(TooLargeError):
            return least([partial(self._single, cut, extension, max_links) for cut in cuts])
        return self._single(cuts[0], extension, max_links, seconds=limits.SECONDS / 2)

    def least_served(self, max_links: int) -> Bound:
        """Among k cuts, of which a link crosses at most h, one is crossed by h × max_links / k or fewer."""

        def among(cuts: list[Cut]) -> Bound:
            shared = max(Counter(position for cut in cuts for position in cut.links).values(), default=1)
            served, different = shared * max_links // len(cuts), distinct(cuts, self._key)
            limits.require(len(different), 2 * MAX_SINGLE_CUTS, "different cuts")
            worst = max((self._single(cut, 1, served) for cut in different), key=lambda bound: bound.value)
            method = worst.method.partition(" across ")[0]
            return Bound(worst.value, f"{method} across whichever of {len(cuts)} cuts gets {served} links")

        alone = [self.graph.cut(self.graph.bits[end]) for end in self.graph.ends]
        return least([lambda: among(alone), lambda: among(self._disjoint())])

    def successive(self) -> Bound:
        cuts = self._disjoint()
        crossings = {
            self._key(cut): Crossing(self._key(cut), self.graph.across(cut), self._weights(cut)[0])
            for cut in distinct(cuts, self._key)
        }
        value = successive_bound([crossings[self._key(cut)] for cut in cuts], self.success)
        if value >= 1 or len(cuts) == 1:
            raise TooLargeError("The bound is out of reach: no cut is small enough.")
        return Bound(value, f"PPT across {len(cuts)} successive cuts")

    def _single(
        self,
        cut: Cut,
        extension: int,
        max_links: int | None,
        max_size: int = MAX_SIZE_AMONG_CUTS,
        seconds: float = SECONDS_AMONG_CUTS,
    ) -> Bound:
        links, weights = self.graph.across(cut), self._weights(cut)
        links = links if max_links is None else best_few(links, max_links)
        try:
            better = links if extension > 1 else better_links(links, max_size)
            bound = fidelity_bound(better, weights, self.success, extension=extension, seconds=seconds)
            exact = all(new is old for new, old in zip(better, links, strict=False))
            bound = bound if exact else Bound(bound.value, f"{bound.method} on links rounded up")
        except TooLargeError:
            if extension > 1 or not all(map(has_closed_form, links)):
                raise
            value = successive_bound([Crossing(None, links, weights[0])], self.success, solve=False)
            bound = Bound(min(1.0, value), "PPT at any success probability")
        return self.graph.named(bound, cut)

    def _weights(self, cut: Cut) -> tuple[float, ...]:
        side = self.graph.inside(cut.mask, self.graph.ends)
        if side not in self._schmidt:
            self._schmidt[side] = tuple(schmidt_weights(self.target, side).tolist())
        return self._schmidt[side]

    def _key(self, cut: Cut) -> Hashable:
        return self.graph.contents(cut), self._weights(cut)

    def _disjoint(self) -> list[Cut]:
        chosen: list[Cut] = []
        used: set[int] = set()
        for cut in self.graph.cuts:
            if used.isdisjoint(cut.links):
                chosen.append(cut)
                used.update(cut.links)
        return chosen
