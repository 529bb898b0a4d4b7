"""What a protocol delivers when it runs until it succeeds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

LEVELS = np.concatenate([np.arange(1, 100) / 100, [0.995, 0.999]])
GROUPS = 64  # of the samples, for the jackknife


@dataclass(frozen=True, eq=False)
class Delivery:
    """Means over the deliveries: the Pauli expectations of the outputs, the seconds, and the links spent.

    `quantiles` are the seconds at each of LEVELS, and `reached` the probability of a delivery by then.
    `stage_times` follow the plan's stages. Where it is sampled, `why_sampled` says why, and `replicas` have
    the state and the time without each group of the samples.
    """

    state: np.ndarray
    time: float
    links: float
    quantiles: np.ndarray
    reached: np.ndarray
    stage_times: Sequence[float] = ()
    samples: int = 0
    replicas: Sequence[tuple[np.ndarray, float]] = ()
    why_sampled: str = ""

    def quantile(self, level: float) -> float:
        return float(self.quantiles[np.searchsorted(LEVELS, level - 1e-9)])

    def curve(self) -> list[list[float]]:
        """[seconds, the probability of a delivery by then]."""
        reached_by = dict(
            zip(self.quantiles.tolist(), self.reached.tolist(), strict=True)
        )  # one for each time
        return [list(point) for point in reached_by.items()]

    def stderr(self, figure: Callable[[np.ndarray, float], float]) -> float:
        """Of a function of the state and the time, by the jackknife. 0 if nothing is sampled."""
        if not self.replicas:
            return 0.0
        values = np.array([figure(state, time) for state, time in self.replicas])
        return float(np.std(values - values[0]) * np.sqrt(len(values) - 1))


def from_samples(
    sums: np.ndarray, times: np.ndarray, links: float, stage_times: Sequence[float], why: str = ""
) -> Delivery:
    """`sums` has the summed states of each group. Sample k is in group k modulo their number."""
    groups = np.arange(len(times)) % len(sums)
    others = len(times) - np.bincount(groups)
    states = (sums.sum(axis=0) - sums) / others[:, None]
    means = (times.sum() - np.bincount(groups, times)) / others
    ordered = np.sort(times)
    quantiles = np.quantile(ordered, LEVELS, method="inverted_cdf")
    reached = np.searchsorted(ordered, quantiles * (1 + 1e-12), "right") / len(times)
    replicas = list(zip(states, means.tolist(), strict=True))
    state = sums.sum(axis=0) / len(times)
    return Delivery(
        state, float(times.mean()), links, quantiles, reached, stage_times, len(times), replicas, why
    )
