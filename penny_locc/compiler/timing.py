"""When a party knows a classical value: after the measurements behind it, and their bits' journeys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from penny_locc.network import SIGNAL_SPEED, Network
from penny_locc.protocol.values import Bit, Outcome, ReceivedBit, Value, walk


class BitTimes:
    """The time in seconds at which each value is known to the party that reads it."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._has_lengths = any(link.length for link in network.links)
        self._known_at: dict[Value, float] = {}

    def measured(self, outcome: Outcome, time: float) -> None:
        self._known_at[outcome] = time

    def awaited(self, values: Sequence[Value]) -> Iterator[Outcome]:
        """Each outcome behind the values that is yet to be measured. Resume only once it has been."""
        for node in walk(values, self._known_at.__contains__):
            if node in self._known_at:
                continue
            if isinstance(node, Outcome):
                yield node
                continue
            time = max((self._known_at[child] for child in node.inputs), default=0.0)
            if self._has_lengths and isinstance(node, ReceivedBit) and isinstance(node.source, Bit):
                # From the receiver, who has many senders: one search of the graph serves them all.
                time += self._network.distance(node.party, node.source.party) / SIGNAL_SPEED
            self._known_at[node] = time

    def ready(self, values: Sequence[Value]) -> float:
        """When all of the values are known. An outcome that no step measured counts as given at time 0."""
        for outcome in self.awaited(values):
            self.measured(outcome, 0.0)
        return max((self._known_at[value] for value in values), default=0.0)
