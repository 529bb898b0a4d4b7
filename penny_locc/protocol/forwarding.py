"""Make a library protocol obey the network's classical channels."""

from __future__ import annotations

from dataclasses import replace

from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.values import Post, Value, bits_in, substitute


def forwarded(protocol: Protocol, network: Network) -> Protocol:
    """Pass every bit that has no direct channel to its reader through other parties."""
    post = Post(network)
    views: dict[str, dict[Value, Value]] = {}

    def seen_by(party: str, value: Value) -> Value:
        view = views.setdefault(party, {})
        for bit in bits_in([value]):
            view.setdefault(bit, post.deliver(bit, party))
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
