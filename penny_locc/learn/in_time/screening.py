"""Closed forms for many pairs of inputs at once, with each time taken as a constant plus an exponential.

They only choose which plans get a series in time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Arrival(NamedTuple):
    """The time until an input is there. Arrays that broadcast."""

    least: np.ndarray
    scale: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.least + self.scale


def arrival_of(mean: np.ndarray, deviation: np.ndarray) -> Arrival:
    scale = np.clip(deviation, 1e-3 * mean, mean)
    return Arrival(mean - scale, scale)


def _integral(rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Of e^(−rate·t) from 0 to the length."""
    rate = np.maximum(rate, 1e-12 / np.maximum(length, 1e-300))
    return -np.expm1(-rate * length) / rate


def _kept(
    lead: np.ndarray, early: np.ndarray, late: np.ndarray, cutoff: np.ndarray, rate: np.ndarray
) -> np.ndarray:
    """The mean of e^(−rate·Δ) over 0 < Δ < cutoff, for Δ = lead + Exp(late) − Exp(early)."""
    knee = np.clip(lead, 0, cutoff)
    slope = 1 / early - rate
    peak = np.where(slope > 0, slope * knee, 0.0) - np.maximum(lead, 0) / early
    rising = np.exp(peak) * _integral(abs(slope), knee)
    falling = np.exp(-np.maximum(knee - lead, 0) / late - rate * knee) * _integral(
        1 / late + rate, cutoff - knee
    )
    return (rising + falling) / (early + late)


def _excess(lead: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The mean of max(Δ, 0)."""
    ahead = lead + late - early + early**2 / (early + late) * np.exp(-abs(lead) / early)
    return np.where(lead > 0, ahead, late**2 / (early + late) * np.exp(-abs(lead) / late))


def one_try(
    first: Arrival,
    second: Arrival,
    rates: tuple[np.ndarray, np.ndarray],
    cutoff: np.ndarray,
    in_turn: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean seconds; and for each rate of either input, what is kept where that one waits and is in time.

    `in_turn` is 0 for side by side, 1 if the first input is made first, and 2 if the second is.
    """
    seconds: np.ndarray = np.zeros(1)
    kept = []
    for number, (early, late, rate) in enumerate([(first, second, rates[0]), (second, first, rates[1])], 1):
        waits = in_turn == number
        lead = late.least - np.where(waits, 0.0, early.least)
        scale, counts = np.where(waits, 1e-6 * late.scale, early.scale), waits | (in_turn == 0)
        waited = _excess(lead, scale, late.scale) - _excess(lead - cutoff, scale, late.scale)
        if number == 1:  # the earlier arrival
            sooner = second.mean - _excess(second.least - first.least, first.scale, second.scale)
            seconds = np.choose(in_turn, [sooner, first.mean, second.mean])
        seconds = seconds + counts * waited
        columns = (array[..., None] for array in (lead, scale, late.scale, cutoff))
        kept.append(counts[..., None] * _kept(*columns, rate))  # type: ignore[call-arg]
    return seconds, kept[0], kept[1]
