"""What the exported files must agree on: the numbers of qubits, and the names of bits and files."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from penny_locc.backends.purification import Purifier
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.compiler.messages import bit_names, decision_values, messages, relays
from penny_locc.network import Network
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Measure, outcomes
from penny_locc.protocol.values import ReceivedBit, Value, bits_in, walk

MOST_PREPARED_QUBITS = 12  # for one link with its purification
Item = Gate | Measure | ReceivedBit  # a step, or a bit that its party works out


def quoted(text: str) -> str:
    """Users' text for a comment: one line of ASCII, whatever it holds."""
    return json.dumps(text)


def condition_key(item: Item) -> object:
    """Equal for gates under the same condition, and for nothing else."""
    return item.when if isinstance(item, Gate) else object()


def in_causal_order(steps: Sequence[Gate | Measure], derived: Iterable[ReceivedBit]) -> list[Item]:
    """The steps, with each derived bit put just after the last measurement that it needs."""
    known_after: dict[Value, int] = {s.outcome: k for k, s in enumerate(steps) if isinstance(s, Measure)}
    due = defaultdict(list)
    for bit in derived:
        for node in walk([bit], known_after.__contains__):
            known_after.setdefault(node, max((known_after.get(x, -1) for x in node.inputs), default=-1))
        due[known_after[bit]].append(bit)
    return [*due[-1], *(item for k, step in enumerate(steps) for item in (step, *due[k]))]


class ExportLayout:
    """`cases` are the network with each of the task's inputs."""

    def __init__(self, protocol: Protocol, cases: Sequence[Network]) -> None:
        self.protocol, self.cases, self.network = protocol, cases, cases[0]
        compile_protocol(
            protocol, self.network.without_noise()
        )  # refuses a protocol that does not fit the network
        self.judge = self.network.party(protocol.judge or self.network.parties[-1]).name
        self.steps = list(plain_steps(protocol.steps))
        self.names = bit_names(protocol, self.steps)
        self.relays = relays(self.names)
        self.qubits = {wire: k for k, wire in enumerate(self.network.wires())}
        self.bits = {outcome: k for k, outcome in enumerate(outcomes(self.steps))}
        self.used = {*protocol.outputs, *(wire for step in self.steps for wire in step.wires)}
        found = messages(self.steps, decision_values(protocol), self.judge)
        named = dict.fromkeys((self.names[m.bit], m.bit.party, m.receiver) for m in found)
        self.messages = sorted(named, key=lambda message: (message[0][0], int(message[0][1:])))
        taking_part = {*map(self.network.owner, self.used), *(p for m in self.messages for p in m[1:])}
        self.parties = [party for party in self.network.parties if party in taking_part]

    def identifier(self, party: str) -> str:
        """Safe as code and as a file name. The number keeps apart names that differ in case or accents."""
        letters = unicodedata.normalize("NFKD", party).encode("ascii", "ignore").decode().lower()
        words = "_".join(re.findall("[a-z0-9]+", letters))[:24]
        return f"node{self.network.parties.index(party)}_{words}".rstrip("_")

    def inputs(self, party: str) -> dict[str, str]:
        """The bits that a party receives, with their senders."""
        return {name: sender for name, sender, receiver in self.messages if receiver == party}

    def outputs(self, party: str) -> dict[str, list[str]]:
        """The bits that a party sends, with their receivers, and those that the judge keeps."""
        found: dict[str, list[str]] = {}
        for name, sender, receiver in self.messages:
            if sender == party:
                found.setdefault(name, []).append(receiver)
        for bit in bits_in(decision_values(self.protocol)) if party == self.judge else ():
            if bit.party == party:
                found.setdefault(self.names[bit], [])
        return found

    @cached_property
    def preparations(self) -> list[list[Gate]] | None:
        """For each case, a StatePrep for each link in use, purified on env0, env1, …. None if too large."""
        prepared = []
        for case in self.cases:
            sources = [(link.wires, link.state) for link in case.links if self.used.intersection(link.wires)]
            steps = Purifier(mixed=False).program(sources, (), (), (), ()).steps
            if any(len(step.wires) > MOST_PREPARED_QUBITS for step in steps):
                return None
            prepared.append([step for step in steps if isinstance(step, Gate)])
        return prepared
