"""Make every message explicit: each party reads its own copy of another's bit."""

from __future__ import annotations

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.checks import check_local
from penny_locc.protocol.steps import Gate, Measure, Step
from penny_locc.protocol.values import Bit, Outcome, ReceivedBit, Value


class Viewpoints:
    """Rewrites a value in the bits that one party holds. A bit reaches each party once."""

    def __init__(self, network: Network) -> None:
        self._network, self._message_error = network, NoiseModel(network, ()).message_error
        self._local: dict[tuple[str | None, Value], Value] = {}
        self._sent: dict[tuple[Value, str], Value] = {}

    def localised(self, step: Step) -> Step:
        """The step, checked, as its party carries it out: on received bits."""
        party = check_local(step.op.name if isinstance(step, Gate) else "A step", step.wires, self._network)
        if not isinstance(step, Measure):
            return step.reading([self.at(party, value) for value in step.reads])
        if step.outcome.party != party:
            raise InputError(f"{step.wire} belongs to {party}, not to {step.outcome.party}.")
        return Measure(step.wire, step.outcome, step.reset)

    def at(self, viewer: str | None, root: Value) -> Value:
        """`root` as the viewer works it out. None is a referee, who reads every record directly."""
        stack = [(viewer, root)]
        while stack:
            party, node = stack[-1]
            if (party, node) in self._local:
                stack.pop()
                continue
            foreign = isinstance(node, Bit) and node.party != party
            needs = (
                [(node.party, node)]
                if isinstance(node, Bit) and foreign
                else [(party, x) for x in node.inputs]
            )
            waiting = [need for need in needs if need not in self._local]
            if waiting:
                stack.extend(waiting)
                continue
            inputs = [self._local[need] for need in needs]
            self._local[party, node] = self._send(inputs[0], party) if foreign else _rebuild(node, inputs)
        return self._local[viewer, root]

    def _send(self, bit: Value, receiver: str | None) -> Value:
        assert isinstance(bit, Bit)
        if receiver is None:
            return bit
        if not self._network.can_send(bit.party, receiver):
            raise InputError(
                f"The protocol sends a bit from {bit.party} to {receiver}, but the network has no such "
                "classical channel. Pass it through a neighbour with locc.relay, let another party decide "
                "with locc.accept(..., by=), or add the channel to classical_channels."
            )
        return self._sent.setdefault((bit, receiver), ReceivedBit(bit, receiver, self._message_error))


def _rebuild(node: Value, inputs: list[Value]) -> Value:
    if isinstance(node, Outcome):
        return node
    if isinstance(node, ReceivedBit) and isinstance(inputs[0], Bit):
        return inputs[0]
    return node.with_inputs(inputs)
