"""Start a search from the protocols that were found on neighbouring problems."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.context import Context
from penny_locc.learn.retraining import retrained_gates, trained_gates
from penny_locc.learn.strategy import Strategy
from penny_locc.network import Network
from penny_locc.protocol.content import coins
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import counted


class CarriedProtocols(Strategy):
    name = "earlier trials"

    def __init__(self, protocols: Sequence[Protocol], network: Network) -> None:
        self._protocols, self._network = protocols, network

    def why_not(self, search: Context) -> str | None:
        return (
            None if search.network is self._network else "a search that is blind to noise must not see them"
        )

    def cost(self, search: Context) -> float:
        return 0.2

    def propose(self, search: Context) -> None:
        entries = [entry for protocol in self._protocols if (entry := self._add(search, protocol))]
        # Retraining can win back a little success, so an entry need not meet min_success yet.
        best = max((e for e in entries if e.source.is_trained), key=lambda e: e.value, default=None)
        if best is not None:
            better = retrained_gates(best.protocol, [(search.task, search.archive.cases)])
            if better is not None:
                self._add(search, better)
        if entries:
            search.budget.record(f"Started from {counted(len(entries), 'protocol')} of earlier trials.")

    def _add(self, search: Context, protocol: Protocol) -> Entry | None:
        """None if it does not fit this network, which is no fault of the problem."""
        archive, refusals = search.archive, len(search.archive.refusals)
        known = set(archive.cases[0].wires())
        if not known.issuperset([*protocol.outputs, *(wire for s in protocol.steps for wire in s.wires)]):
            return None
        # Gradient descent would put further rotations into an untrained one, at every trial.
        is_trained = bool(trained_gates(protocol, archive.cases[:1]))
        source = Source(self.name, is_trained=is_trained, is_mixture=bool(coins(protocol)))
        entry = archive.add(Entry.of(source, replace(protocol, origin={})))
        del archive.refusals[refusals:]
        return entry
