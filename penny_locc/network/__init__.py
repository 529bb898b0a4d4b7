"""Parties, links, states, channels and graph formats."""

from penny_locc.network.channels import Channel, read_channel
from penny_locc.network.network import Network
from penny_locc.network.parts import Link, Party
from penny_locc.network.states import State, read_state
from penny_locc.network.targets import Target, read_target

__all__ = [
    "Channel",
    "Link",
    "Network",
    "Party",
    "State",
    "Target",
    "read_channel",
    "read_state",
    "read_target",
]
