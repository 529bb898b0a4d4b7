"""`tune`: scan the ranges, and let SciPy climb from the best that the scan shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize, stats

from penny_locc.studies.questions import Setting, Span
from penny_locc.studies.trials import Asking, Trial, Trials, driven

Shares = tuple[float, ...]  # of the way through each range
LEARNED_SCAN, GIVEN_SCAN = 9, 17  # trials for each name; a protocol that is given costs little
PEAKS = 2  # two families of protocols may each have their own best setting
RIVAL = 0.5  # a peak of the scan that rises less far than this share of the best is not climbed
APART = 0.3  # of a range
TOLERANCE = 1e-4  # of a range
MAX_PASSES = 3
SMALL_GAIN = 1e-3  # of a rate, or of the error of a fidelity: it hardly moves the best setting
MAX_CLIMB = 30  # trials for each name
SIMPLEX_SIZES = (0.3, 0.05)  # a range is π. The second start frees a simplex that has stalled.


def tuned(trials: Trials, spans: Sequence[Span], fixed: Setting) -> Asking[Trial]:
    """The best trial. `fixed` is the rest of the setting.

    Gradient descent from random starts costs many times the other searches. Where those can stand in, it runs
    only at the best setting; and if it gains there, the trials are made again from what it found.
    """
    if not trials.may_be_light:
        return (yield from _climbed(trials, spans, fixed, is_light=False))
    winners: list[Trial] = []
    for _ in range(MAX_PASSES):
        light = yield from _climbed(trials, spans, fixed, is_light=True)
        trials.forget()
        (thorough,) = yield from trials.at([light.setting])
        trials.forget()
        winners += [thorough, light]
        if thorough.merit <= light.merit + SMALL_GAIN * min(abs(light.merit), abs(1 - light.merit)):
            break
    return max(winners, key=lambda trial: trial.merit)


def _climbed(trials: Trials, spans: Sequence[Span], fixed: Setting, is_light: bool) -> Asking[Trial]:
    seen: list[Trial] = []

    def merits(places: Sequence[Shares]) -> Asking[list[float]]:
        settings = [
            fixed | {s.name: s.at(share) for s, share in zip(spans, at, strict=True)} for at in places
        ]
        made = yield from trials.at(settings, is_light)
        seen.extend(made)
        return [trial.merit for trial in made]

    places = _scan(spans, LEARNED_SCAN if trials.learns else GIVEN_SCAN)
    heights = np.array((yield from merits(places)))

    def loss(shares: Shares) -> Asking[float]:
        return -(yield from merits([shares]))[0]

    for peak in _peaks(places, heights):
        if len(spans) > 1:
            yield from driven(partial(_climb, places[peak]), loss)
            continue
        (low,), (high,) = places[max(peak - 1, 0)], places[min(peak + 1, len(places) - 1)]
        if peak in (0, len(places) - 1) and not spans[0].is_whole:
            (inside,) = yield from merits([(abs(places[peak][0] - TOLERANCE),)])
            if inside <= heights[peak]:  # Brent's method would take many trials to reach the end
                continue
        yield from driven(partial(_climb_between, low, high), loss)
    return max(seen, key=lambda trial: trial.merit)


def _scan(spans: Sequence[Span], count: int) -> list[Shares]:
    if len(spans) > 1:
        spread = stats.qmc.Halton(len(spans), scramble=False).random(count * len(spans))
        return [(0.5,) * len(spans), *map(tuple, spread[1:].tolist())]
    (span,) = spans
    if span.is_whole and span.high - span.low < GIVEN_SCAN:
        count = int(span.high - span.low) + 1
    # One share for each number, which matters where they are whole.
    return list({span.at(share): (share,) for share in np.linspace(0, 1, count).tolist()}.values())


def _peaks(places: Sequence[Shares], heights: np.ndarray) -> list[int]:
    """The trials of the scan that none of their nearest neighbours beats, from the best down."""
    top, floor = heights.max(), max(heights.min(), 0.0)
    if top == heights.min():
        return []
    spots = np.array(places)
    nearest = np.argsort(np.linalg.norm(spots[:, None] - spots, axis=2), axis=1, kind="stable")
    if spots.shape[1] == 1:
        nearest = np.clip(np.arange(len(spots))[:, None] + [-1, 0, 1], 0, len(spots) - 1)
    peaks = [
        k
        for k in np.argsort(-heights, kind="stable").tolist()
        if heights[k] >= heights[nearest[k, : 2 * spots.shape[1] + 1]].max()
        and (heights[k] == top or heights[k] - floor > RIVAL * (top - floor) > 0)
    ]
    if spots.shape[1] > 1:  # the scan is sparse, so two trials on one hill may both look like peaks
        peaks[1:] = [k for k in peaks[1:] if abs(spots[k] - spots[peaks[0]]).max() > APART]
    return peaks[:PEAKS]


def _climb_between(low: float, high: float, loss: Callable[[Shares], float]) -> None:
    options = {"xatol": TOLERANCE, "maxiter": MAX_CLIMB}
    optimize.minimize_scalar(lambda share: loss((float(share),)), bounds=(low, high), options=options)


def _climb(start: Shares, loss: Callable[[Shares], float]) -> None:
    """By simplices, which can follow a ridge: a rate has one where two links are equally slow."""

    def folded(angles: np.ndarray) -> float:  # onto the ranges, as a simplex collapses against a bound
        return loss(tuple(np.round((1 - np.cos(angles)) / 2, 5).tolist()))

    angles = np.arccos(1 - 2 * np.array(start))
    for size in SIMPLEX_SIZES:
        simplex = angles + size * np.eye(len(start) + 1, len(start), -1)
        options = {
            "initial_simplex": simplex,
            "xatol": size / 30,
            "fatol": np.inf,
            "maxfev": MAX_CLIMB * len(start),
        }
        angles = optimize.minimize(folded, angles, method="Nelder-Mead", options=options).x
