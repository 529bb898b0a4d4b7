"""Networks, link states and channels, and the one place where input is read."""

from penny_locc.network.channels import Channel, read_channel
from penny_locc.network.documents import read_document, read_scalar_or_list
from penny_locc.network.fields import Count, Keyword, Name, Number, Probability, Spec, one_of, validate
from penny_locc.network.files import write_atomically
from penny_locc.network.network import Network
from penny_locc.network.parts import Link, Party
from penny_locc.network.states import State, read_state

__all__ = [
    "Channel",
    "Count",
    "Keyword",
    "Link",
    "Name",
    "Network",
    "Number",
    "Party",
    "Probability",
    "Spec",
    "State",
    "one_of",
    "read_channel",
    "read_document",
    "read_scalar_or_list",
    "read_state",
    "validate",
    "write_atomically",
]
