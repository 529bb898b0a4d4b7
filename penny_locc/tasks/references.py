"""The references of a Choi state. A party of their own holds them, which has no noise and may do nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from penny_locc.errors import InputError
from penny_locc.network import Network, Party, read_state

if TYPE_CHECKING:
    from penny_locc.protocol.protocol import Protocol

NAME = "reference"


def with_references(network: Network, holders: Sequence[str]) -> Network:
    """Each holder is handed half of Φ+, in front of its wires. The references' party is the last."""
    taken, name = {*network.parties, *(network.party(party).label for party in network.parties)}, NAME
    while name in taken:
        name += "_"
    widened = network.with_parties([Party(name)])
    pair = read_state("phi+", [name, holders[0]])
    return widened.with_inputs([((name, holder), pair) for holder in holders])


def input_wires(network: Network) -> list[str]:
    return [link.wires[1] for link in network.links if link.is_input]


def reference_wires(network: Network) -> list[str]:
    return [link.wires[0] for link in network.links if link.is_input]


def check_untouched(protocol: Protocol, network: Network) -> None:
    """Not even bits may pass there: they would travel for free."""
    from penny_locc.protocol.content import read_values  # which needs PennyLane
    from penny_locc.protocol.values import Bit, walk

    party = network.owner(reference_wires(network)[0])
    acting = {network.owner(wire) for step in protocol.steps for wire in step.wires}
    acting |= {value.party for value in walk(read_values(protocol)) if isinstance(value, Bit)}
    if party in acting or protocol.judge == party:
        raise InputError(
            f"{protocol.name} makes use of {party}, which only holds the references that the gate is scored "
            "with. It is no party of the network: leave it and its wires alone."
        )
