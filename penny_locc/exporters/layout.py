"""What the exported files must agree on: the numbers of qubits, and the names of bits and files."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from penny_locc.backends.programs.link_circuits import eigenvectors
from penny_locc.backends.programs.program import (
    Prepare,
    ProgramStep,
    known_after,
    on_qubits,
    qubits_for,
    reads_of,
    wires_of,
    with_links,
)
from penny_locc.compiler.arrangement import arrange
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.compiler.messages import bit_names, decision_values, messages, owner, relays
from penny_locc.exporters.standard_gates import in_native_gates
from penny_locc.network import Network
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Measure, outcomes
from penny_locc.protocol.values import Bit, Coin, ReceivedBit, bits_in, variables_in

MAX_PREPARED_QUBITS = 12  # for one link with its purification
Item = ProgramStep | ReceivedBit  # a step, or a bit that its party works out


def quoted(text: str) -> str:
    """Users' text for a comment: one line of ASCII, whatever it holds."""
    return json.dumps(text)


def condition_key(item: Item) -> object:
    """Equal for gates under the same condition, and for nothing else."""
    return item.when if isinstance(item, Gate) else object()


def bits_made(item: Item) -> list[Bit]:
    if isinstance(item, Measure):
        return [item.outcome]
    return [item] if isinstance(item, ReceivedBit) else []


def in_causal_order(steps: Sequence[ProgramStep], derived: Sequence[ReceivedBit]) -> list[Item]:
    """The steps, with each derived bit put just after the last measurement that it needs."""
    places, due = known_after(steps, derived), defaultdict(list)
    for bit in derived:
        due[places[bit]].append(bit)
    return [*due[-1], *(item for k, step in enumerate(steps) for item in (step, *due[k]))]


def late_links(steps: Sequence[ProgramStep]) -> list[Prepare]:
    """The links that arrive on a qubit that was used before. The others can be in place from the start."""
    used: set[str] = set()
    late = []
    for step in steps:
        if isinstance(step, Prepare) and used.intersection(step.wires):
            late.append(step)
        used.update(step.wires)
    return late


class ExportLayout:
    """`cases` are the network with each of the task's inputs.

    `steps` are the protocol's, on its wires. `placed` are native gates on physical qubits, with the links.
    """

    def __init__(self, protocol: Protocol, cases: Sequence[Network]) -> None:
        self.protocol, self.cases, self.network = protocol, cases, cases[0]
        compile_protocol(protocol, self.network.without_noise())  # refuses a protocol that does not fit
        self.judge = self.network.party(protocol.judge or self.network.parties[-1]).name
        self.steps = list(plain_steps(protocol.steps))
        self.names = bit_names(protocol, self.steps)
        self.relays = relays(self.names)
        self.coins = [value for value in self.names if isinstance(value, Coin)]
        self.bits = {outcome: k for k, outcome in enumerate(outcomes(self.steps))}
        self._place()
        sent = messages(self.steps, decision_values(protocol), self.judge)
        named = dict.fromkeys((self.names[m.bit], m.bit.party, m.receiver) for m in sent)
        self.messages = sorted(named, key=lambda message: (message[0][0], int(message[0][1:])))
        taking_part = {*map(owner, self.used), *(party for message in self.messages for party in message[1:])}
        self.parties = [party for party in self.network.parties if party in taking_part]

    def _place(self) -> None:
        protocol, network = self.protocol, self.network
        routed = arrange(replace(protocol, steps=tuple(in_native_gates(self.steps))), network, route=True)
        self.placement = routed.placement
        # A qubit that was moved is measured in its new place.
        readings = {step.outcome: step for step in routed.steps if isinstance(step, Measure)}
        self.steps = [readings[step.outcome] if isinstance(step, Measure) else step for step in self.steps]
        merged = with_links(routed.steps, routed.network, routed.arrivals, routed.outputs)
        self.placed = on_qubits(merged, self.placement)  # type: ignore[arg-type]
        self.late = late_links(self.placed)
        # The wire that each qubit holds first.
        self.first_wires = {
            self.placement[wire]: wire for wire in reversed([*wires_of(merged), *routed.outputs])
        }
        self.outputs = [self.placement[wire] for wire in routed.outputs]
        self.used = {*self.outputs, *wires_of(step for step in self.placed if not isinstance(step, Prepare))}
        held = set(self.placement.values())
        self.wires = {party: routed.network.wires(party) for party in network.parties}
        for party, wires in self.wires.items():
            if network.party(party).memory is not None:
                self.wires[party] = [wire for wire in wires if wire in held]
            else:  # a spare wire only names the empty place of a link that is never delivered
                self.wires[party] = [wire for wire in wires if wire in held or wire not in self.placement]
        self.qubits = {wire: k for k, wire in enumerate(chain(*self.wires.values()))}

    def identifier(self, party: str) -> str:
        """Safe as code and as a file name. The number keeps apart names that differ in case or accents."""
        letters = unicodedata.normalize("NFKD", party).encode("ascii", "ignore").decode().lower()
        words = "_".join(re.findall("[a-z0-9]+", letters))[:24]
        return f"node{self.network.parties.index(party)}_{words}".rstrip("_")

    def link_number(self, link: Prepare) -> int:
        """Among the network's own links, which come after the task's inputs."""
        return (link.link or 0) - sum(other.is_input for other in self.network.links)

    def received(self, party: str) -> dict[str, str]:
        """The bits that a party receives, with their senders."""
        return {name: sender for name, sender, receiver in self.messages if receiver == party}

    def coins_of(self, party: str) -> list[str]:
        """The shared coins that a party's gates and relayed bits read."""
        reads = reads_of(step for step in self.steps if owner(step.wires[0]) == party)
        read = set(variables_in([*reads, *(bit.source for bit in self.relays if bit.party == party)]))
        return [self.names[coin] for coin in self.coins if coin in read]

    def sent(self, party: str) -> dict[str, list[str]]:
        """The bits that a party sends, with their receivers, and those that the judge keeps."""
        receivers: dict[str, list[str]] = {}
        for name, sender, receiver in self.messages:
            if sender == party:
                receivers.setdefault(name, []).append(receiver)
        for bit in bits_in(decision_values(self.protocol)) if party == self.judge else ():
            if bit.party == party:
                receivers.setdefault(self.names[bit], [])
        return receivers

    def can_prepare(self) -> bool:
        """Whether every link in use is small enough to be written out."""
        numbers = [step.link or 0 for step in self.placed if isinstance(step, Prepare)]
        links = {id(link.state): link for case in self.cases for link in (case.links[k] for k in numbers)}
        return all(
            len(link.wires) + qubits_for(eigenvectors(link.state).shape[1]) <= MAX_PREPARED_QUBITS
            for link in links.values()
        )
