"""Tables of the plans that are best for their time, and the joining of two tables into a third."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penny_locc.errors import InputError
from penny_locc.learn.budget import check_time
from penny_locc.learn.in_time import limits
from penny_locc.learn.in_time.model import (
    TimedMove,
    TimedStage,
    decay_rates,
    estimated,
    standard_turn,
    turned,
)
from penny_locc.learn.in_time.screening import Arrival, arrival_of, one_try
from penny_locc.network import Link
from penny_locc.noise import NoiseModel
from penny_locc.pauli.ghz import ghz_stabilisers
from penny_locc.pauli.stabilisers import walsh_hadamard
from penny_locc.timing.series import Clock, NotExactError
from penny_locc.timing.stages import Cutoffs, cutoff_at

Hop = frozenset[str]


@dataclass(frozen=True)
class Scope:
    """Who holds a table's states, with the parties and the hops that its plans may use."""

    holders: tuple[str, ...]
    sites: tuple[str, ...]
    hops: tuple[Hop, ...]


@dataclass(frozen=True, eq=False)
class PlanTable:
    """Plans count sites and hops by position, so they also serve any scope that is alike."""

    scope: Scope
    plans: Sequence[TimedStage]

    def column(self, of: Callable[[TimedStage], object]) -> np.ndarray:
        return np.array([of(plan) for plan in self.plans])

    @cached_property
    def arrival(self) -> Arrival:
        return arrival_of(
            self.column(lambda plan: plan.supply.mean), self.column(lambda plan: plan.supply.deviation)
        )

    def embedded(self, scope: Scope) -> tuple[np.ndarray, np.ndarray]:
        """The links that each plan spends and the qubits that it needs, by the positions of a wider scope."""
        spent, need = (np.zeros((len(self.plans), len(names)), int) for names in (scope.hops, scope.sites))
        spent[:, _positions(self.scope.hops, scope.hops)] = self.column(lambda plan: plan.spent)
        need[:, _positions(self.scope.sites, scope.sites)] = self.column(lambda plan: plan.need)
        return spent, need


def _positions(names: Sequence[object], among: Sequence[object]) -> list[int]:
    position = {name: k for k, name in enumerate(among)}
    return [position[name] for name in names]


@dataclass(frozen=True)
class Offers:
    """Plans that are screened but not yet made."""

    times: np.ndarray
    correlations: np.ndarray
    widths: np.ndarray
    make: Callable[[int], TimedStage]


@dataclass(frozen=True)
class Joiner:
    """`size` is that of a table, and `slowest` the most seconds that a part may take."""

    noise: NoiseModel
    stock: dict[Hop, list[Link]]
    dephasing: dict[str, float]
    clock: Clock
    cutoffs: Cutoffs
    max_links: int | None
    size: int
    slowest: float

    def rates(self, holders: Sequence[str]) -> np.ndarray:
        return decay_rates(self.noise, holders, [self.dephasing[holder] for holder in holders])

    def width(self, spent: np.ndarray) -> np.ndarray:
        """A plan that spends less is worth keeping, as more can be built on it."""
        return spent.sum(axis=-1) if self.max_links else np.ceil(np.log2(spent.max(axis=-1))).astype(int)

    def offers(
        self, first: PlanTable, second: PlanTable, scope: Scope, moves: Sequence[TimedMove]
    ) -> list[Offers]:
        check_time()
        if not first.plans or not second.plans:
            return []
        a, b, in_turn, spent, need = self._fitting(first, second, scope)
        if not len(a):
            return []
        levels = 1 + np.maximum(first.column(lambda p: p.level)[a], second.column(lambda p: p.level)[b])
        waits = [Arrival(*(part[rows, None] for part in t.arrival)) for t, rows in ((first, a), (second, b))]
        rates = [t.column(lambda p: p.modes.rates)[rows, None] for t, rows in ((first, a), (second, b))]
        cutoffs = self._cutoffs(np.maximum(waits[0].mean, waits[1].mean), levels, any(r.any() for r in rates))
        finite = np.minimum(cutoffs + self.clock.grain / 2, 50 * (waits[0].mean + waits[1].mean))
        seconds, *kept = one_try(waits[0], waits[1], (rates[0], rates[1]), finite, in_turn[:, None])
        states = [t.column(lambda p: p.correlations)[rows, None] for t, rows in ((first, a), (second, b))]
        moved = [self._move_cost(t.scope, other.scope) for t, other in ((first, second), (second, first))]
        for k in (0, 1):
            states[k] = states[k] * np.where((in_turn == k + 1)[:, None, None], moved[k], 1.0)
        holders = tuple(_positions(scope.holders, scope.sites))
        frames = tuple(_positions(table.scope.sites, scope.sites) for table in (first, second))

        def offered(move: TimedMove) -> Offers:
            left, right = move.terms[:, 1], move.terms[:, 2]
            waited = kept[0][..., left] + kept[1][..., right]
            accepted = (states[0][..., left] * states[1][..., right] * waited) @ move.matrix.T
            success = np.maximum(accepted[..., 0], 1e-300)
            times = (seconds + move.delay) / success
            pairs, columns = np.nonzero((success > limits.LEAST_SUCCESS) & (times < self.slowest))
            correlations = accepted[pairs, columns] / success[pairs, columns, None]

            def make(k: int) -> TimedStage:
                pair, cutoff = pairs[k], float(cutoffs[pairs[k], columns[k]])
                inputs, turn = (first.plans[a[pair]], second.plans[b[pair]]), standard_turn(correlations[k])
                resting = self._rates_after(move, inputs, scope)
                return TimedStage(
                    holders,
                    None,
                    inputs,
                    frames,
                    rates=resting[:, turned(turn)] if len(holders) == 2 else resting,
                    spent=tuple(spent[pair].tolist()),
                    need=tuple(need[pair].tolist()),
                    move=move,
                    order=((), (0, 1), (1, 0))[in_turn[pair]],
                    moved=moved[in_turn[pair] - 1] if in_turn[pair] else 1.0,
                    cutoff=None if np.isinf(cutoff) else cutoff,
                    turn=turn,
                    level=int(levels[pair]),
                )

            return Offers(times[pairs, columns], correlations, self.width(spent)[pairs], make)

        return [offered(move) for move in moves]

    def _rates_after(self, move: TimedMove, inputs: Sequence[TimedStage], scope: Scope) -> np.ndarray:
        """The ends of a swap have no gate, so they rest as they did."""
        if (
            move.kind == "fuse"
            and len(scope.holders) == 2
            and len(inputs[0].holders) == len(inputs[1].holders) == 2
        ):
            return np.array([inputs[0].rates[0], inputs[1].rates[1]])
        return self.rates(scope.holders)

    def _move_cost(self, made_first: Scope, other: Scope) -> np.ndarray:
        survival = [
            self.noise[party].move_survival if party in other.sites else 1.0 for party in made_first.holders
        ]
        return np.where(ghz_stabilisers(len(survival)) > 0, survival, 1.0).prod(axis=1)

    def _fitting(self, first: PlanTable, second: PlanTable, scope: Scope) -> tuple[np.ndarray, ...]:
        """The pairs of plans that fit, how each is made (as in `one_try`), and what it spends and needs."""
        network = self.noise.network
        (spent_a, need_a), (spent_b, need_b) = first.embedded(scope), second.embedded(scope)
        copies = np.array([len(self.stock[hop]) for hop in scope.hops])
        shared = spent_a.any(axis=0) & spent_b.any(axis=0)
        fits = (spent_a[:, None, shared] + spent_b[:, shared] <= copies[shared]).all(axis=2)
        a, b = np.nonzero(
            fits & (spent_a.sum(axis=1)[:, None] + spent_b.sum(axis=1) <= (self.max_links or np.inf))
        )
        spent_a, need_a, spent_b, need_b = spent_a[a], need_a[a], spent_b[b], need_b[b]
        parallel = np.array([self.stock[hop][0].parallel for hop in scope.hops])
        memory = np.array([network.party(site).memory or np.inf for site in scope.sites])
        has_one = np.array([self.noise[site].moves_every_qubit for site in scope.sites])
        clash = (np.minimum(spent_a, parallel) + np.minimum(spent_b, parallel) > parallel).any(axis=1)
        clash |= ((need_a + need_b > memory) | (has_one & (need_a > 0) & (need_b > 0))).any(axis=1)
        # A link is first used by the stage itself, and so after any input that is a stage.
        second_first = first.column(lambda p: p.is_link)[a] & ~second.column(lambda p: p.is_link)[b]
        held_a, held_b = (np.isin(scope.sites, table.scope.holders) for table in (first, second))
        in_order = np.where(
            second_first[:, None], np.maximum(need_b, held_b + need_a), np.maximum(need_a, held_a + need_b)
        )
        need = np.where(clash[:, None], in_order, need_a + need_b)
        kept = (need <= memory).all(axis=1)
        return a[kept], b[kept], (clash * (1 + second_first))[kept], (spent_a + spent_b)[kept], need[kept]

    def _cutoffs(self, slower: np.ndarray, levels: np.ndarray, decays: bool) -> np.ndarray:
        if self.cutoffs is not None:
            given = [cutoff_at(self.cutoffs, level) for level in range(levels.max() + 1)]
            return np.array([np.inf if cutoff is None else cutoff for cutoff in given])[levels, None]
        unit = self.clock.shortest_attempt
        return (slower * limits.CUTOFFS[: None if decays else 1] / unit).round() * unit

    def table(self, scope: Scope, plans: Sequence[TimedStage], offers: Sequence[Offers] = ()) -> PlanTable:
        """The best of the plans and the offers. Those offers get their series in time first."""
        plans = list(plans)
        if offers := [offer for offer in offers if len(offer.times)]:
            rows = [(offer.times, offer.correlations, offer.widths) for offer in offers]
            rows += [self._rows(plans)] if plans else []
            starts = np.cumsum([0, *(len(offer.times) for offer in offers)])
            times, correlations, widths = map(np.concatenate, zip(*rows, strict=True))
            for row in _frontier(times, correlations, widths, self.size):
                if (number := int(np.searchsorted(starts, row, "right")) - 1) < len(offers):
                    with suppress(InputError, NotExactError):  # it hardly ever delivers
                        plans.append(estimated(offers[number].make(row - starts[number]), self.clock))
        return PlanTable(
            scope, [plans[row] for row in _frontier(*self._rows(plans), self.size)] if plans else []
        )

    def _rows(self, plans: Sequence[TimedStage]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        times, correlations = (
            np.array([p.supply.mean for p in plans]),
            np.array([p.correlations for p in plans]),
        )
        return times, correlations, self.width(np.array([plan.spent for plan in plans]))

    def checked(
        self,
        table: PlanTable,
        checkers: Callable[[PlanTable], Sequence[tuple[PlanTable, Sequence[TimedMove]]]],
    ) -> PlanTable:
        """With its states checked against others, round after round."""
        old: set[TimedStage] = set()
        for _ in range(limits.MAX_CHECK_ROUNDS):
            new = replace(table, plans=[plan for plan in table.plans if plan not in old])
            offers = []
            for other, moves in checkers(table):
                offers += self.offers(new, other, table.scope, moves)
                if other is table:
                    earlier = replace(table, plans=[plan for plan in table.plans if plan in old])
                    offers += self.offers(earlier, new, table.scope, moves)
            if not offers:
                break
            old.update(table.plans)
            table = self.table(table.scope, table.plans, offers)
        return table


def _frontier(times: np.ndarray, correlations: np.ndarray, widths: np.ndarray, size: int) -> list[int]:
    """For each measure of error and each width, those that no quicker plan beats: at most `size` in all."""
    errors = np.maximum(walsh_hadamard(correlations)[:, 1:] / correlations.shape[1], 0.0)
    # Errors of one kind cost less key, and are easier to distil away, than as many of all kinds.
    losses = [errors.sum(axis=1), np.sqrt(errors).sum(axis=1), (errors**0.8).sum(axis=1) + errors.min(axis=1)]
    order, fronts = np.argsort(times, kind="stable"), []
    for width in np.unique(widths):
        rows = order[widths[order] <= width]
        for loss in losses:
            best = np.minimum.accumulate(loss[rows])
            front = rows[np.concatenate([[True], best[1:] < best[:-1] * (1 - 1e-6)])]
            fronts.append((front, np.log(times[front] / times[front[0]]), np.log(loss[front] + 1e-9)))
    step = 0.004
    while True:
        # Along each front, one plan for each step in the logarithms of time and error.
        chosen: set[int] = set()
        for front, slowness, loss in fronts:
            bins = np.floor((slowness + loss[0] - loss) / step)
            chosen.update(front[np.concatenate([[True], bins[1:] > bins[:-1]])].tolist(), front[-1:].tolist())
        if len(chosen) <= size or step > 8:
            return sorted(chosen)
        step *= 1.25
