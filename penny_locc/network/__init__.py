"""Parties, links, states, channels and graph formats."""

from penny_locc.network.channels import Channel, read_channel
from penny_locc.network.ensembles import ENSEMBLES, read_ensemble
from penny_locc.network.hardware import Party, PauliErrors, Place
from penny_locc.network.loading import GRAPH_SUFFIXES
from penny_locc.network.network import Network
from penny_locc.network.parts import SIGNAL_SPEED, Link
from penny_locc.network.states import State, read_state, state_version
from penny_locc.network.targets import Target, read_target

__all__ = [
    "ENSEMBLES",
    "GRAPH_SUFFIXES",
    "SIGNAL_SPEED",
    "Channel",
    "Link",
    "Network",
    "Party",
    "PauliErrors",
    "Place",
    "State",
    "Target",
    "read_channel",
    "read_ensemble",
    "read_state",
    "read_target",
    "state_version",
]
