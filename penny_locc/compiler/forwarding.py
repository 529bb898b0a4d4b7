"""Pass bits along the network's classical channels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.values import Bit, ReceivedBit, Value, bits_in, substitute


def forwarded(protocol: Protocol, network: Network) -> Protocol:
    """Pass every bit that has no direct channel to its reader through other parties."""
    router = MessageRouter(network)
    views: dict[str, dict[Value, Value]] = {}

    def seen_by(party: str, value: Value) -> Value:
        view = views.setdefault(party, {})
        for bit in bits_in([value]):
            view.setdefault(bit, router.deliver(bit, party))
        return substitute(value, view)

    judge = protocol.judge or network.parties[-1]
    return replace(
        protocol,
        steps=tuple(
            step.reading([seen_by(network.owner(step.wires[0]), value) for value in step.reads])
            for step in protocol.steps
        ),
        accept=tuple(seen_by(judge, condition) for condition in protocol.accept),
        guess=None if protocol.guess is None else seen_by(judge, protocol.guess),
    )


class MessageRouter:
    """Passes bits along the network's classical channels, each at most once to each party."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._copies: dict[tuple[Bit, str], Bit] = {}

    def reaches(self, sender: str, receiver: str) -> bool:
        try:
            return sender == receiver or bool(self._network.classical_route(sender, receiver))
        except InputError:
            return False

    def deliver(self, bit: Bit, receiver: str) -> Bit:
        """The bit as held by the last party before the receiver."""
        if bit.party == receiver or self._network.can_send(bit.party, receiver):
            return bit
        copy = bit
        for relay in self._network.classical_route(bit.party, receiver)[1:-1]:
            copy = self._copies.setdefault((bit, relay), ReceivedBit(copy, relay))
        return copy

    def deliver_all(self, bits: Iterable[Bit], receiver: str) -> list[Bit]:
        """Those of the bits that can reach the receiver."""
        return [self.deliver(bit, receiver) for bit in bits if self.reaches(bit.party, receiver)]
