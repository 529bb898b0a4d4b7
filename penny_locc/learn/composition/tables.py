"""Tables of parts, and the choice of the few joins that are worth keeping.

The state of highest fidelity is not always the best ingredient. So a table keeps the best by error, by
entropy and by what further checks would leave; along the trade-off with success; and for different links.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from penny_locc.learn.composition import operations
from penny_locc.learn.composition.operations import Hardware
from penny_locc.learn.composition.parts import Part
from penny_locc.plan.stages import Join

FIRST_BIN = 0.02  # of −log P; each further bin is wider by the beam's ratio
MAX_WAYS = 4  # of joining two given parts into a GHZ state
SHORTLIST_REWARD = 1.0  # of success, for half of a shortlist


class Beam(NamedTuple):
    """How much a table keeps."""

    shortlist: int  # joins of two tables that are worked out in full
    best: int  # by each loss
    ratio: float  # between the bins of success
    least_log_success: float = -np.inf
    usages: int = 0  # sets of links, each with its own best
    by_links: bool = False  # a trade-off for each number of links
    by_peaks: bool = False  # the best for each need of memory, as a state that is made second has less room


@dataclass(frozen=True, eq=False)
class Table:
    parts: Sequence[Part]

    @cached_property
    def correlations(self) -> np.ndarray:
        return np.array([part.correlations for part in self.parts])

    @cached_property
    def figures(self) -> np.ndarray:
        """log P, links and duration."""
        return np.array([(part.log_success, part.links, part.duration) for part in self.parts])

    @cached_property
    def peaks(self) -> np.ndarray:
        return np.array([part.peaks for part in self.parts])

    @cached_property
    def usage(self) -> np.ndarray:
        return np.array([np.zeros(0, np.int16) if part.usage is None else part.usage for part in self.parts])


@dataclass(frozen=True, eq=False)
class Junction:
    """Where two states meet: their holders, the result's, and their hardware. See Part for `frames`."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    result: tuple[int, ...]
    hardware: Mapping[int, Hardware] | Sequence[Hardware]
    frames: tuple[Sequence[int] | None, ...] = ()

    @cached_property
    def pivot(self) -> int | None:
        common = set(self.first) & set(self.second)
        return common.pop() if len(common) == 1 else None

    @cached_property
    def holders(self) -> list[int]:
        return list(dict.fromkeys([*self.result, *self.first, *self.second]))

    @cached_property
    def operations(self) -> operations.Operations:
        first, second, result = (
            tuple(map(self.holders.index, holders)) for holders in (self.first, self.second, self.result)
        )
        if self.pivot is None:
            return operations.checks(first, second, tuple(self.hardware[holder] for holder in self.second))
        return operations.fusions(first, second, result, self.hardware[self.pivot])

    def peaks(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For rows of the inputs' peaks: the result's, whether to make the second first, and if it fits."""
        needs = np.zeros((2, len(first), len(self.holders)), int)
        for k, (holders, peaks) in enumerate(((self.first, first), (self.second, second))):
            needs[k][:, [self.holders.index(holder) for holder in holders]] = peaks
        waiting = np.minimum(needs, 1)  # the input that is made first keeps one qubit at each holder
        orders = np.maximum(needs, waiting + needs[::-1])
        fits = np.asarray((orders <= [self.hardware[holder].memory for holder in self.holders]).all(axis=2))
        second_first = fits[1] & (~fits[0] | (orders[1].sum(axis=1) < orders[0].sum(axis=1)))
        return (
            np.where(second_first[:, None], orders[1], orders[0])[:, : len(self.result)],
            second_first,
            fits[0] | fits[1],
        )


class Candidates(NamedTuple):
    """States that could be kept. `part` makes one of them, by its number."""

    correlations: np.ndarray
    log_success: np.ndarray
    links: np.ndarray
    usage: np.ndarray
    peaks: np.ndarray
    part: Callable[[int], Part]

    @classmethod
    def of(cls, parts: Sequence[Part]) -> Candidates | None:
        table = Table(parts)
        return (
            cls(
                table.correlations,
                table.figures[:, 0],
                table.figures[:, 1],
                table.usage,
                table.peaks,
                parts.__getitem__,
            )
            if parts
            else None
        )


def joined(
    junction: Junction,
    splits: Iterable[tuple[Table, Table]],
    beam: Beam,
    max_links: float,
    capacity: np.ndarray | None = None,
) -> Candidates | None:
    """The most promising joins of a part of one table with a part of the other, for each split."""
    picks = [
        (tables, chosen)
        for tables in splits
        if (chosen := _shortlist(junction, *tables, beam, max_links, capacity)) is not None
    ]
    if not picks:
        return None

    def gathered(side: int, name: str) -> np.ndarray:
        return np.concatenate([getattr(tables[side], name)[chosen[side]] for tables, chosen in picks])

    ways, joins = np.concatenate([chosen[2] for _, chosen in picks]), junction.operations
    figures = gathered(0, "figures"), gathered(1, "figures")
    peaks, second_first, _ = junction.peaks(gathered(0, "peaks"), gathered(1, "peaks"))
    # A check spends links of the same parties, one after the other. A fusion's inputs are made side by side.
    duration = (
        np.maximum(figures[0][:, 2], figures[1][:, 2])
        if junction.pivot is not None
        else figures[0][:, 2] + figures[1][:, 2]
    )
    rows, terms = np.arange(len(ways))[:, None, None], joins.weights[ways]
    for side, (holders, numbers) in enumerate(
        ((junction.first, joins.from_first), (junction.second, joins.from_second))
    ):
        correlations = gathered(side, "correlations")
        if duration.any():
            waits = (duration - figures[side][:, 2]) * ((second_first == side) | (junction.pivot is not None))
            correlations[:, 1:] *= np.exp(-waits * sum(junction.hardware[k].decay for k in holders))[:, None]
        terms = terms * correlations[rows, numbers[ways]]
    result = terms.sum(axis=1)
    success = np.maximum(result[:, 0], 1e-300)
    log_success, links = (
        figures[0][:, 0] + figures[1][:, 0] + np.log(success),
        figures[0][:, 1] + figures[1][:, 1],
    )
    correlations, usage = result / success[:, None], gathered(0, "usage") + gathered(1, "usage")
    starts = np.cumsum([0, *(len(chosen[2]) for _, chosen in picks)])

    def part(k: int) -> Part:
        split = int(np.searchsorted(starts, k, "right")) - 1
        tables, chosen = picks[split]
        inputs = tuple(table.parts[chosen[side][k - starts[split]]] for side, table in enumerate(tables))
        paulis, rotations = joins.choices[ways[k]]
        leaves = junction.pivot not in junction.result
        step = Join(
            junction.pivot,
            leaves,
            tuple(zip(junction.second, paulis, strict=False)),
            rotations,
            bool(second_first[k]),
        )
        cnots = inputs[0].cnots + inputs[1].cnots + (len(junction.second) if junction.pivot is None else 1)
        return Part(
            junction.result,
            step,
            inputs,
            junction.frames,
            correlations=correlations[k].copy(),
            log_success=min(log_success[k], 0.0),
            links=int(links[k]),
            cnots=cnots,
            peaks=tuple(peaks[k]),
            duration=duration[k],
            usage=None if capacity is None else usage[k].copy(),
        )

    return Candidates(correlations, log_success, links, usage, peaks, part)


def _shortlist(
    junction: Junction, first: Table, second: Table, beam: Beam, max_links: float, capacity: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The numbers of the first part, the second part and the way. Linear losses decide, being cheap."""
    if not first.parts or not second.parts:
        return None
    totals = first.figures[:, None, :2] + second.figures[:, :2]
    allowed = (totals[..., 0] > beam.least_log_success) & (totals[..., 1] <= max_links)
    if capacity is not None and len(capacity):
        allowed &= (first.usage[:, None] + second.usage <= capacity).all(axis=2)
    a, b = np.nonzero(allowed)
    peak_keys = np.zeros(len(a))
    if len(a) and any(junction.hardware[holder].memory < operations.NO_LIMIT for holder in junction.holders):
        peaks, _, fits = junction.peaks(first.peaks[a], second.peaks[b])
        a, b, peak_keys = a[fits], b[fits], peaks[fits] @ _mixers(peaks.shape[1])
    if not len(a):
        return None
    forms = junction.operations.forms
    halfway = (first.correlations @ forms.reshape(len(forms), -1)).reshape(-1, forms.shape[3])
    values = (halfway @ second.correlations.T).reshape(len(first.parts), *forms.shape[1:3], -1)[a, :, :, b]
    success = np.maximum(values[:, 0], 1e-300)
    wanted = np.zeros(success.shape, bool)
    for form in range(1, forms.shape[1]):
        losses = values[:, form] / success
        rows = np.arange(len(a))
        if len(a) > beam.shortlist:
            best = losses.argmin(axis=1)
            log_losses = np.log(np.maximum(losses[rows, best], 1e-15))
            rows = _promising(log_losses, totals[a, b, 0] + np.log(success[rows, best]), beam)
            if beam.by_peaks:
                rows = np.union1d(
                    rows, _firsts(np.argsort(log_losses, kind="stable"), peak_keys + totals[a, b, 1])
                )
        # Ways that tie in fidelity differ in their errors, so a pair keeps them all.
        ways = np.argsort(losses[rows], axis=1, kind="stable")[
            :, : None if len(junction.result) == 2 else MAX_WAYS
        ]
        wanted[rows[:, None], ways] = True
    rows, ways = np.nonzero(wanted)
    return a[rows], b[rows], ways


def _promising(log_losses: np.ndarray, log_success: np.ndarray, beam: Beam) -> np.ndarray:
    half = beam.shortlist // 2
    best = [
        np.argpartition(log_losses - reward * log_success, half)[:half] for reward in (0.0, SHORTLIST_REWARD)
    ]
    return np.unique(np.concatenate([*best, _trade_off(log_losses, log_success, beam.ratio**0.25)]))


def kept(groups: Iterable[Candidates | None], beam: Beam) -> Table:
    """Of equal states, the earliest."""
    offered = [group for group in groups if group is not None]
    if not offered:
        return Table([])
    correlations, log_success, links, usage, peaks = (
        np.concatenate(column) for column in list(zip(*offered, strict=True))[:5]
    )
    # A pair can be rotated for free.
    shape = np.sort(correlations, axis=1) if correlations.shape[1] == 4 else correlations
    usage_keys = usage @ _mixers(usage.shape[1])
    peak_keys = peaks @ _mixers(peaks.shape[1]) * beam.by_peaks
    keys = (shape @ _mixers(shape.shape[1]) + log_success).round(11) + usage_keys + links + peak_keys
    distinct = np.sort(np.unique(keys, return_index=True)[1])
    distinct = distinct[log_success[distinct] > beam.least_log_success]
    weights = np.maximum(correlations[distinct] @ _to_weights(correlations.shape[1]), 1e-300)
    success, chosen = log_success[distinct], []
    link_bins = np.ceil(np.log(links[distinct]) / np.log(1.15)) if beam.by_links else np.zeros(len(distinct))
    losses = [
        *operations.loss_forms(weights.shape[1]) @ correlations[distinct].T,
        -(weights * np.log(weights)).sum(axis=1),
    ]
    if weights.shape[1] == 4:  # one check leaves a pair's rarest error
        losses.append(weights[:, 1:].min(axis=1) + operations.MISSED_SHARE * losses[0])
    for loss in losses:
        order = np.lexsort((links[distinct], -success.round(12), loss.round(14)))
        for link_bin in np.unique(link_bins):
            in_bin = order[link_bins[order] == link_bin]
            chosen.append(in_bin[_trade_off(loss[in_bin].round(14), success[in_bin], beam.ratio)])
        chosen += [order[: beam.best], _firsts(order, (peak_keys[distinct] + link_bins) * beam.by_peaks)]
        chosen.append(_firsts(order, usage_keys[distinct])[: beam.usages])
    starts = np.cumsum([0, *(len(group.links) for group in offered)])
    numbers = distinct[np.unique(np.concatenate(chosen))]
    places = np.searchsorted(starts, numbers, "right") - 1
    return Table(
        [offered[place].part(int(k - starts[place])) for k, place in zip(numbers, places, strict=True)]
    )


def _firsts(order: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The first in `order` with each key."""
    return order[np.sort(np.unique(keys[order], return_index=True)[1])]


def _trade_off(loss: np.ndarray, log_success: np.ndarray, ratio: float) -> np.ndarray:
    """The least loss in each bin of success, where no likelier bin has less. Certain success is a bin."""
    bins = (np.log(np.maximum(-log_success / FIRST_BIN, 1.0)) / np.log(ratio)).astype(int) + 1
    bins[log_success > -1e-12] = 0
    least = np.full(bins.max(initial=0) + 1, np.inf)
    np.minimum.at(least, bins, loss)
    order = np.flatnonzero(loss == least[bins])
    order = order[np.argsort(bins[order], kind="stable")]
    return order[loss[order] < np.concatenate([[np.inf], np.minimum.accumulate(loss[order])[:-1]])]


@cache
def _mixers(size: int) -> np.ndarray:
    """Fixed, unrelated numbers, which turn a row into one key."""
    return np.random.default_rng(size).uniform(1, 2, size)


@cache
def _to_weights(size: int) -> np.ndarray:
    return hadamard(size) / size
