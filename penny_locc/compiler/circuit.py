"""A protocol as a network really runs it: explicit messages, routed gates and hardware noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from penny_locc.compiler.noise import with_gate_noise, with_memory_noise
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.recording import check_local
from penny_locc.protocol.steps import Gate, Measure, Step
from penny_locc.protocol.values import Bit, Outcome, ReceivedBit, Value, walk


@dataclass(frozen=True, eq=False)
class Circuit:
    """What the engine and the devices run. Every value that a step reads is local to its party.

    The result is the joint distribution of `observed` and the state of `outputs`, on acceptance.
    """

    network: Network
    steps: tuple[Step, ...]
    accept: tuple[Value, ...]
    observed: tuple[Value, ...]
    outputs: tuple[str, ...]
    # Stabilisers of a pure state of the outputs. If given, the result holds (tr ρ, ⟨ψ|ρ|ψ⟩) in place of ρ.
    target: tuple[str, ...] | None = None

    def program(self, party: str) -> list[Step]:
        wires = set(self.network.wires(party))
        return [step for step in self.steps if step.wires[0] in wires]

    def values(self) -> list[Value]:
        return walk([*(value for step in self.steps for value in step.reads), *self.accept, *self.observed])

    def messages(self) -> list[ReceivedBit]:
        return [value for value in self.values() if isinstance(value, ReceivedBit) and value.is_message]


def compile_protocol(
    protocol: Protocol, network: Network, decision_bits: Sequence[Value] = (), refereed: Sequence[Value] = ()
) -> Circuit:
    """Check the protocol against the network and add the network's noise.

    The circuit observes the guess and `decision_bits` as they reach the judge, then `refereed` as recorded.
    """
    viewpoints = _Viewpoints(network)
    judge = network.party(protocol.judge or network.parties[-1]).name
    steps: list[Step] = []
    fresh = {wire for party in network.parties for wire in network.ancillas(party)}
    for step in protocol.steps:
        if isinstance(step, Gate) and step.wires[0] in fresh and step.is_reset:
            continue
        fresh.difference_update(step.wires)
        party = check_local(step.op.name if isinstance(step, Gate) else "A step", step.wires, network)
        if isinstance(step, Measure):
            if step.outcome.party != party:
                raise InputError(f"{step.wire} belongs to {party}, not to {step.outcome.party}.")
            steps.append(replace(step, flip=network.party(party).readout_error))
        else:
            steps.append(step.reading([viewpoints.at(party, value) for value in step.reads]))
    for wire in protocol.outputs:
        network.owner(wire)
    accept = tuple(viewpoints.at(judge, condition) for condition in protocol.accept)
    guess = () if protocol.guess is None else (protocol.guess,)
    decision = tuple(viewpoints.at(judge, value) for value in (*guess, *decision_bits))
    steps = with_gate_noise(steps, network)
    steps = with_memory_noise(steps, network, accept + decision, protocol.outputs)
    observed = decision + tuple(viewpoints.at(None, value) for value in refereed)
    return Circuit(network, tuple(steps), accept, observed, protocol.outputs)


class _Viewpoints:
    """Rewrites a value in the bits that one party holds. A bit reaches each party once."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._local: dict[tuple[str | None, Value], Value] = {}
        self._sent: dict[tuple[Value, str], Value] = {}

    def at(self, viewer: str | None, root: Value) -> Value:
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
        return self._sent.setdefault(
            (bit, receiver), ReceivedBit(bit, receiver, self._network.classical_error)
        )


def _rebuild(node: Value, inputs: list[Value]) -> Value:
    if isinstance(node, Outcome):
        return node
    if isinstance(node, ReceivedBit) and isinstance(inputs[0], Bit):
        return inputs[0]
    return node.with_inputs(inputs)
