"""The network that a protocol is drawn on."""

from penny_locc.network import Network
from penny_locc.protocol.content import ProtocolContent
from penny_locc.reading.notes import collecting
from penny_locc.tasks import read_task


def network_of(protocol: ProtocolContent, network: Network | None = None) -> Network | None:
    """The network whose wires the protocol names: the one given or its own, with its task's input states."""
    with collecting():  # they were noted when the protocol was made
        if network is None and protocol.origin.get("network"):
            network = Network.from_dict(protocol.origin["network"])
        if network is None or not protocol.origin.get("task"):
            return network
        if any(link.is_input for link in network.links):
            return network
        return read_task(protocol.origin["task"]).cases(network)[0]
