"""A stage's deliveries as a series in time, from those of its inputs.

Let ρ(t) be the probability of a delivery at time t, times the mean state then. What waits at t is
A(t) = Σ decay(t − s) ρ(s), over the cut-off's window. Inputs side by side are complete with ⊗A − ⊗(A − ρ),
and inputs in turn are a convolution. With S(t) accepted and f(t) failed or expired, a stage delivers
S / (1 − f) in Fourier space.

A series has an entry for each tick of a clock. Where the tick is the *grain*, on which everything happens,
it is exact. A coarser tick shares each probability between the two nearest entries, which keeps the mean
and errs by the square of the tick.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from penny_locc.errors import InputError
from penny_locc.timing.routine import TIE

HORIZON = 26  # mean times, beyond which less than 10⁻¹¹ is left
LEAST_SUCCESS = 1e-9  # of a stage's tries; below it, rounding reaches the sixth digit


class NotExactError(Exception):
    """The exact method does not apply. The message says why."""


@dataclass(frozen=True)
class Attempts:
    """A link's heralds. As for a Renewal, the last row of `on` counts the links that herald at each tick."""

    probability: float
    seconds: float
    links = 1.0

    @property
    def mean(self) -> float:
        return self.seconds / self.probability

    @property
    def deviation(self) -> float:
        return self.mean * math.sqrt(1 - self.probability)

    @property
    def longest_attempt(self) -> float:
        return self.seconds

    def on(self, tick: float, horizon: float = HORIZON) -> np.ndarray:
        step = max(tick, self.seconds)
        chance = self.probability
        if chance < 1:
            chance = -math.expm1(math.log1p(-chance) * step / self.seconds)
        later = chance * self.mean / step  # the rest falls on the first entry, so that the mean is kept
        count = 1 if chance == 1 else math.ceil(horizon / chance)
        series = np.concatenate([[max(1 - later, 0.0)], later * chance * (1 - chance) ** np.arange(count)])
        return regridded(np.array([series, series]), step, 0.0, tick, is_smooth=False)


@dataclass(frozen=True, eq=False)
class Renewal:
    """A stage that is tried until it succeeds. The series are of one try.

    `accepted` has the state's rows, the probability first, at the time when the inputs are complete. The try
    is over `delay` later. `expired` is at the time of the first input, and the try is over `cutoff` later.
    """

    tick: float
    is_smooth: bool
    accepted: np.ndarray
    rejected: np.ndarray
    expired: np.ndarray
    heralds: np.ndarray
    delay: float
    cutoff: float
    longest_attempt: float

    @cached_property
    def success(self) -> float:
        return float(self.accepted[0].sum())

    @cached_property
    def state(self) -> np.ndarray:
        return self.accepted.sum(axis=1) / self.success

    @cached_property
    def mean(self) -> float:
        parts = (self.accepted[0], self.delay), (self.rejected, self.delay), (self.expired, self.cutoff)
        total = sum(series @ (np.arange(len(series)) * self.tick + shift) for series, shift in parts)
        return float(total) / self.success

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of the time."""
        parts = (self.accepted[0], self.delay), (self.rejected, self.delay), (self.expired, self.cutoff)
        times = [np.arange(len(series)) * self.tick + shift for series, shift in parts]
        squares = sum(series @ time**2 for (series, _), time in zip(parts, times, strict=True))
        failing = self.mean * self.success - self.accepted[0] @ times[0]
        return math.sqrt(max((squares + 2 * failing * self.mean) / self.success - self.mean**2, 0.0))

    @property
    def links(self) -> float:
        return float(self.heralds.sum()) / self.success

    def on(self, tick: float, horizon: float = HORIZON, delay: float | None = None) -> np.ndarray:
        """S / (1 − f) in Fourier space. `delay` replaces that of the last try."""

        def moved(series: np.ndarray, shift: float) -> np.ndarray:
            return regridded(np.atleast_2d(series), self.tick, shift, tick, self.is_smooth)

        made = stacked([moved(self.accepted, self.delay if delay is None else delay), moved(self.heralds, 0)])
        if self.success > 1 - 1e-10:
            return made
        failed = stacked([moved(self.rejected, self.delay), moved(self.expired, self.cutoff)]).sum(axis=0)
        size = fft.next_fast_len(max(made.shape[1], len(failed), math.ceil(horizon * self.mean / tick)), True)
        return fft.irfft(fft.rfft(made, size) / (1 - fft.rfft(failed, size)), size)


Supply = Attempts | Renewal


@dataclass(frozen=True)
class Clock:
    """Chooses each stage's tick. `grain` is 0 if the times have no common measure.

    A search asks for a rough clock, which is never refused.
    """

    grain: float
    shortest_attempt: float
    lattice: float  # the common measure of the attempts alone
    rough: int = 0  # ticks in a mean wait; 0 for all that six digits take

    @property
    def horizon(self) -> float:
        return 14 if self.rough else HORIZON

    def tick(self, inputs: Sequence[Supply], span: float, rate: float, cutoff: float | None) -> float:
        """`span` is the mean time that the inputs take, and `rate` that of the quickest decay."""
        detail = min(1 / rate if rate else math.inf, math.inf if cutoff is None else cutoff)
        unit = self.grain or self.shortest_attempt
        if self.rough:
            wanted = max(min(span, 4 * detail), span / 8, unit * self.rough) / self.rough
            return unit * 2 ** math.floor(math.log2(wanted / unit))
        if self.grain and span / self.grain <= 2**12:
            return self.grain
        wanted = min(span / 1024, detail / 256)
        longest = max(supply.longest_attempt for supply in inputs)
        # A cut-off is an edge: it matters on which side of it the nearest possible waiting time falls.
        has_sharp_edge = cutoff is None or self.grain == self.lattice > 0 or cutoff >= 1e4 * longest
        tick = unit * 2 ** math.floor(math.log2(wanted / unit)) if wanted >= unit else 0.0
        if tick < longest * (1 - TIE) or not has_sharp_edge:
            tick = self.grain
        if not tick or span / tick > 2**15:
            raise NotExactError("its attempts, delays and cut-offs fit no one clock")
        return tick


def rough_clock(attempts: frozenset[float], ticks: int) -> Clock:
    shortest = min(attempts)
    grain = shortest if common_measure(attempts) == shortest else 0.0
    return Clock(grain, shortest, grain, ticks)


@dataclass(frozen=True)
class Modes:
    """An input's state, as parts that each decay at one of `rates`. `weights` take its rows to those."""

    supply: Supply
    weights: np.ndarray
    rates: np.ndarray


def renewal(
    lanes: Sequence[Sequence[Modes]],
    terms: np.ndarray,
    matrix: np.ndarray,
    delay: float,
    cutoff: float | None,
    clock: Clock,
) -> Renewal:
    """Lanes are made side by side, and the inputs of each in turn.

    Each row of `terms` has a mode of each input, and `matrix` takes their products to the accepted state.
    """
    inputs = [modes for lane in lanes for modes in lane]
    span = max(sum(modes.supply.mean for modes in lane) for lane in lanes)
    if cutoff is not None and cutoff > clock.horizon * span:
        cutoff = None
    if cutoff is not None and 1 < len(lanes) < len(inputs):
        raise NotExactError("a stage with a cut-off makes some inputs in turn and others side by side")
    rate = max(float(modes.rates.max()) for modes in inputs) if len(inputs) > 1 else 0.0
    tick = clock.tick([modes.supply for modes in inputs], span, rate, cutoff)
    if len(terms) * span / tick > 2**19:
        raise NotExactError("a stage has too many terms for so long a wait")
    reach = None  # the ticks that an input may wait, plus one: the last of them counts in part
    if cutoff is not None:
        grain = clock.grain
        edge = (
            (math.floor(cutoff / grain + TIE * clock.shortest_attempt / grain) + 0.5) * grain
            if grain
            else cutoff
        )
        reach = max(1.0, round(edge / tick + 0.5, 9))
    columns, made = iter(terms.T), []
    for lane in lanes:
        series = [modes.supply.on(tick, clock.horizon) for modes in lane]
        made.append(_in_turn(lane, series, [next(columns) for _ in lane], tick, reach))
    joint, complete, expired, heralds = made[0][:4] if len(lanes) == 1 else _side_by_side(made, tick, reach)
    total = complete.sum() + expired.sum()  # what the horizon cuts off would add up over many tries
    accepted, complete, expired = matrix @ joint / total, complete / total, expired / total
    if not accepted[0].sum() > LEAST_SUCCESS:
        raise almost_never(float(accepted[0].sum()), float(complete.sum()), cutoff)
    longest = max(modes.supply.longest_attempt for modes in inputs)
    rejected, is_smooth = complete - accepted[0], tick != clock.grain
    return Renewal(tick, is_smooth, accepted, rejected, expired, heralds, delay, cutoff or 0.0, longest)


def almost_never(success: float, in_time: float, cutoff: float | None) -> InputError:
    cause = "Its check or its swaps nearly always fail."
    if cutoff is not None and in_time**2 <= max(success, 0.0) + LEAST_SUCCESS:
        cause = f"Its inputs hardly ever arrive within the cutoff of {cutoff:g} s. Raise that."
    return InputError(
        f"The plan almost never delivers: a stage succeeds in {max(success, 0):.1g} of its tries. {cause}"
    )


# The product of each term's modes; the probabilities of being complete and of expiring; the heralds; and
# for each term the rate at which it decays afterwards.
Made = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _in_turn(
    lane: Sequence[Modes],
    series: list[np.ndarray],
    chosen: list[np.ndarray],
    tick: float,
    reach: float | None,
) -> Made:
    """From the last input back: each waits for as long as all after it take."""
    rates = [modes.rates[column] for modes, column in zip(lane, chosen, strict=True)]
    parts = [
        np.vstack([(modes.weights @ rows[:-1])[column], rows[0], rows[-1]])
        for modes, rows, column in zip(lane, series, chosen, strict=True)
    ]
    rest, expired = parts[-1], np.zeros(1)
    for k in reversed(range(len(lane) - 1)):
        ticks = np.arange(rest.shape[1])
        waited = rest * np.exp(-np.outer([*rates[k], 0, 0], ticks * tick))
        if k == 0 and reach is not None:
            waited = (waited * np.clip(reach - ticks, 0, 1))[:, : math.ceil(reach)]
            expired = parts[0][-2] * (1 - waited[-2].sum())
        size = fft.next_fast_len(parts[k].shape[1] + waited.shape[1], True)
        first = fft.rfft(parts[k][[*range(len(rest) - 1), -2]], size)
        rest = fft.irfft(first * fft.rfft(waited, size), size)
        rest[-1, : parts[k].shape[1]] += parts[k][-1]
    return rest[:-2], rest[-2], expired, rest[-1], np.sum(rates, axis=0)


def _side_by_side(
    lanes: Sequence[Made], tick: float, reach: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """With A what is waiting and ρ what arrives, the inputs are complete with ⊗A − ⊗(A − ρ)."""
    size = max(len(lane[1]) for lane in lanes)
    there: np.ndarray = np.ones(1)
    there_before, in_reach, in_reach_later, to_come, to_come_later = there, there, there, there, there
    not_expired, heralds = there, np.zeros(size)
    for joint, complete, _, links, rates in lanes:
        arriving = _padded(np.vstack([joint, complete]), size)
        waiting = _waiting(arriving, np.exp(-np.append(rates, 0) * tick), reach)
        there, there_before = there * waiting, there_before * (waiting - arriving)
        complete = arriving[-1]
        # A lane's links are attempted until another lane has waited too long.
        is_patient = 1 - np.cumsum(complete) + waiting[-1]
        heralds, not_expired = (
            heralds * is_patient + _padded(links, size) * not_expired,
            not_expired * is_patient,
        )
        ahead = _waiting(complete[None, ::-1], np.ones(1), reach)[0, ::-1]
        left = np.cumsum(complete[::-1])[::-1]
        in_reach, in_reach_later = in_reach * ahead, in_reach_later * (ahead - complete)
        to_come, to_come_later = to_come * left, to_come_later * (left - complete)
    expired = np.zeros(1) if reach is None else (to_come - to_come_later) - (in_reach - in_reach_later)
    done = there - there_before
    return done[:-1], done[-1], expired, heralds


def _waiting(arriving: np.ndarray, kept: np.ndarray, reach: float | None) -> np.ndarray:
    """Each row's arrivals so far, times `kept` for each tick since, within the reach."""
    waiting = np.array(
        [
            np.cumsum(row) if factor == 1 else lfilter([1.0], [1.0, -factor], row)
            for row, factor in zip(arriving, kept, strict=True)
        ]
    )
    if reach is not None and (whole := math.floor(reach)) < arriving.shape[1]:
        gone = waiting[:, :-whole] - (reach - whole) * arriving[:, :-whole]
        waiting[:, whole:] -= kept[:, None] ** whole * gone
    return waiting


def _padded(series: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros((*series.shape[:-1], size))
    padded[..., : series.shape[-1]] = series
    return padded


def stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    size = max(part.shape[-1] for part in parts)
    return np.vstack([_padded(part, size) for part in parts])


def regridded(series: np.ndarray, tick: float, shift: float, new_tick: float, is_smooth: bool) -> np.ndarray:
    """The rows, `shift` seconds later, on another clock."""
    if is_smooth and (finer := round(tick / new_tick)) > 1:
        ticks = np.arange(-finer, series.shape[1] * finer) / finer
        knots = np.arange(-1, series.shape[1] + 1)
        spread = np.array([np.interp(ticks, knots, np.pad(row, 1)) for row in series]) / finer
        spread[:, finer] += spread[:, :finer].sum(axis=1)
        series, tick = spread[:, finer:], tick / finer
    if not shift and abs(tick / new_tick - 1) < 1e-9:
        return series
    positions = (np.arange(series.shape[1]) * tick + shift) / new_tick
    lower = np.floor(positions + 1e-7).astype(int)
    share, size = np.clip(positions - lower, 0, 1), lower[-1] + 2
    share[share < 1e-7] = 0.0
    return np.array(
        [
            np.bincount(lower, row * (1 - share), size) + np.bincount(lower + 1, row * share, size)
            for row in series
        ]
    )


@cache
def common_measure(times: frozenset[float]) -> float:
    """The longest time of which all are whole multiples; 0 if that is below a thousandth of the least."""
    values = np.array([time for time in times if time > 0])
    for parts in range(1, 1001):
        counts = values / (measure := values.min() / parts)
        if (abs(counts - counts.round()) <= 1e-9 + 1e-14 * counts).all():
            return float(measure)
    return 0.0
