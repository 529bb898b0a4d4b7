"""Nested swapping, in which each swap is a stage of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

from penny_locc.errors import InputError
from penny_locc.library import routes
from penny_locc.library.joining import settled
from penny_locc.library.prebuilt import Prebuilt
from penny_locc.library.textbook import MAX_SCORED_TREES, Textbook
from penny_locc.library.timed_routes import timed_trees
from penny_locc.network import Link
from penny_locc.plan import fusion
from penny_locc.plan.alignment import joint_alignment
from penny_locc.plan.builder import Share, StagedBuilder
from penny_locc.protocol.protocol import Protocol


@dataclass(frozen=True, eq=False)
class NestingTextbook(Textbook):
    """Also has `nested_swap`, along the route of `swap`. In time, routes are chosen for their speed too."""

    in_time: bool = False

    @cached_property
    def trees(self) -> list[list[Link]]:
        if self.in_time and self.target.copies == self.target.qubits_per_copy == 1 and not self.user_pairs:
            links = [link for link in self.network.links if link not in self.barred]
            if trees := timed_trees(self.network, self.ends, links, self.max_links)[:MAX_SCORED_TREES]:
                return [max(trees, key=self._value_along)] if len(trees) > 1 else trees
        return super().trees

    @property
    def route(self) -> list[Link]:
        """Empty unless two parties want one pair."""
        return self.trees[0] if len(self.ends) == 2 and len(self.trees) == 1 else []

    def nested_swap(self) -> Prebuilt:
        if not self.route:
            raise InputError("nested_swap needs a route between two parties who want one pair.")
        return Prebuilt(partial(self._nested, self.route))

    def _nested(self, route: Sequence[Link]) -> Protocol:
        builder = StagedBuilder(self.network, routes.speaking_order(self.network, self.ends)[-1])
        align, stops = joint_alignment(route), stops_along(route, self.ends)

        def made(first: int, last: int) -> Share:
            if last - first == 1:
                share = builder.take(route[first], align(route[first]))
                for party in sorted(share.keys() - {stops[first], stops[last]}):
                    fusion.measure_out(builder, share, party)
                return share
            middle = (first + last) // 2
            share, other = made(first, middle), made(middle, last)
            with builder.stage():
                fusion.fuse(builder, share, other, stops[middle])
                fusion.measure_out(builder, share, stops[middle])
            return share

        return builder.finished(settled(builder, [made(0, len(route))], self.ends, self._rotations))


def stops_along(route: Sequence[Link], ends: Sequence[str]) -> list[str]:
    """The first end, the party at which each link meets the next, and the last end."""
    pairs = pairwise(route)
    return [
        ends[0],
        *(next(p for p in link.parties if p in later.parties) for link, later in pairs),
        ends[-1],
    ]
