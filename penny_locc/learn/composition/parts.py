"""A stage of a plan, with composition's estimate of the state that it leaves and of its costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from penny_locc.plan.stages import Stage


@dataclass(frozen=True, eq=False, kw_only=True)
class Part(Stage[int]):
    """Its state is near Φ+ or GHZ."""

    correlations: np.ndarray
    log_success: float
    links: int
    cnots: int
    peaks: tuple[int, ...]  # the qubits that each holder needs at once
    duration: float
    usage: np.ndarray | None = None  # of each kind of link, where a search must count them

    @property
    def fidelity(self) -> float:
        return float(self.correlations.mean())

    def along(self, route: Sequence[int]) -> Part:
        """The pair that this part makes when its positions are those of the route."""
        return replace(self, holders=(route[0], route[-1]), operation=None, inputs=(self,), frames=(route,))

    def ordered(self, holders: tuple[int, ...]) -> Part:
        """The same pair, with its holders in this order."""
        if self.holders == holders:
            return self
        return replace(
            self, holders=holders, peaks=self.peaks[::-1], operation=None, inputs=(self,), frames=()
        )
