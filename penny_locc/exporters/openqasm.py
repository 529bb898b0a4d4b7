"""OpenQASM 3 files with feed-forward, for the whole network and for each node."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from penny_locc.backends.programs.link_circuits import eigenvectors, link_steps, pure_state_gates, toss
from penny_locc.backends.programs.program import (
    Draw,
    Prepare,
    ProgramStep,
    never_measured,
    wires_of,
    without_relays,
)
from penny_locc.compiler.messages import owner
from penny_locc.exporters.layout import ExportLayout, Item, bits_made, in_causal_order, quoted
from penny_locc.exporters.qasm_statements import SCRATCH, Statements, call
from penny_locc.exporters.standard_gates import standard
from penny_locc.network import Network
from penny_locc.protocol.values import ReceivedBit, Value


class OpenQasm:
    def __init__(self, layout: ExportLayout) -> None:
        self._layout = layout
        self._items: dict[str, list[Item]] = {party: [] for party in layout.network.parties}
        for item in in_causal_order(layout.placed, layout.relays):
            parties = [item.party] if isinstance(item, ReceivedBit) else dict.fromkeys(map(owner, item.wires))
            for party in parties:
                self._items[party].append(item)
        self._qubits = {wire: f"q[{k}]" for wire, k in layout.qubits.items()}
        self._steps = without_relays(layout.placed)
        self._links = [step for step in self._steps if isinstance(step, Prepare)]

    def network(self) -> str:
        """The protocol alone, on qubits that already hold the links and the inputs."""
        layout, statements = self._layout, self._joint_statements()
        lines = statements.lines(self._steps, lambda link: self._arrival(link, self._qubits))
        idle = self._without_link(self._qubits)
        coins = self._coin_tosses(idle[0] if idle else SCRATCH)
        return self._file(
            "for the whole network, without noise. The links and inputs must already be in place.",
            [line for link in layout.late for line in self._source_gate(link)],
            self._registers(statements.needs_scratch or bool(coins and not idle)),
            [*coins, *(f"reset {qubit};" for qubit in idle)],
            lines,
        )

    def simulation(self, case: Network, description: str) -> str:
        """The links' preparation, the protocol, and a Z measurement of the outputs."""
        layout, statements = self._layout, self._joint_statements()
        early = [line for link in self._links if link not in layout.late for line in self._source(link, case)]
        lines = statements.lines(
            self._steps, lambda link: self._source(link, case) if link in layout.late else []
        )
        registers = self._registers(statements.needs_scratch or bool(layout.coins and not self._qubits))
        readout = [f"result[{k}] = measure {self._qubits[wire]};" for k, wire in enumerate(layout.outputs)]
        if readout:
            registers.append(f"bit[{len(readout)}] result;")
            readout.insert(0, "// The outputs, in Z. To read another basis, rotate them here.")
        if unread := never_measured(self._steps, layout.outputs):
            registers.append(f"bit[{len(unread)}] unread;  // only because Aer needs these qubits measured")
            readout += [f"unread[{k}] = measure {self._qubits[wire]};" for k, wire in enumerate(unread)]
        prepared = {*layout.used, *wires_of(self._links)}
        return self._file(
            f"from the links' states{description}, with perfect gates, measurements and messages.",
            registers,
            self._coin_tosses(next(iter(self._qubits.values()), SCRATCH)),
            ["// The sources. These gates act across parties and are no part of the protocol."],
            [f"reset {qubit};" for wire, qubit in self._qubits.items() if wire in prepared],
            early,
            ["// The protocol.", *lines],
            readout,
        )

    def node(self, party: str) -> str:
        layout, items = self._layout, self._items[party]
        qubits = {wire: f"q[{k}]" for k, wire in enumerate(layout.wires[party])}
        declared = [*self._qubit_register(qubits), *self._bit_declarations(party)]
        for link in (item for item in items if isinstance(item, Prepare) and item in layout.late):
            arguments = ", ".join(f"a{k}" for k, wire in enumerate(link.wires) if wire in qubits)
            declared.append(f"gate {self._link_name(link)} {arguments} {{ }}  // wait for this link here")
        statements = Statements(qubits, layout.names, {}, True, f"key{layout.network.parties.index(party)}_")
        return self._file(
            f"for {quoted(party)}, without noise. An input need only arrive by the line that first reads it.",
            declared,
            [f"reset {qubit};" for qubit in self._without_link(qubits)],
            statements.lines(items, lambda link: self._arrival(link, qubits)),
        )

    def _bit_declarations(self, party: str) -> list[str]:
        layout, sent = self._layout, self._layout.sent(party)
        lines = [f"input bit {name};  // from {quoted(by)}" for name, by in layout.received(party).items()]
        lines += [f"input bit {name};  // a shared coin" for name in layout.coins_of(party)]
        for name, receivers in sent.items():
            use = f"to {', '.join(map(quoted, receivers))}" if receivers else "kept for the decision"
            lines.append(f"output bit {name};  // {use}")
        made = [layout.names[bit] for item in self._items[party] for bit in bits_made(item)]
        return lines + [f"bit {name};" for name in made if name not in sent]

    def _without_link(self, qubits: Mapping[str, str]) -> list[str]:
        """The qubits in use that hold no link at the start."""
        idle = self._layout.used - set(
            wires_of(link for link in self._links if link not in self._layout.late)
        )
        return [qubit for wire, qubit in qubits.items() if wire in idle]

    def _joint_statements(self) -> Statements:
        layout = self._layout
        registers: dict[str, Sequence[Value]] = {"m": list(layout.bits), "coins": layout.coins}
        return Statements(self._qubits, _bit_names(registers), registers, arithmetic=False)

    def _coin_tosses(self, qubit: str) -> list[str]:
        lines = []
        for k, coin in enumerate(self._layout.coins):
            angle = 2 * float(np.arcsin(np.sqrt(coin.probability)))
            lines += [f"reset {qubit};", f"ry({angle!r}) {qubit};", f"coins[{k}] = measure {qubit};"]
        return ["// The shared coins.", *lines] if lines else []

    def _link_name(self, link: Prepare) -> str:
        return f"link{self._layout.link_number(link)}"

    def _arrival(self, link: Prepare, qubits: Mapping[str, str]) -> list[str]:
        arguments = ", ".join(qubits[wire] for wire in link.wires if wire in qubits)
        return [f"{self._link_name(link)} {arguments};"] if link in self._layout.late else []

    def _source_gate(self, link: Prepare) -> list[str]:
        """What stands in for a link that arrives on reused qubits: the likeliest of its pure components."""
        wires = {f"a{k}": f"a{k}" for k in range(len(link.wires))}
        vector = eigenvectors(link.state)[:, -1]
        steps = pure_state_gates(vector / np.linalg.norm(vector), list(wires))
        body = " ".join(call(gate, wires) for step in steps for gate in standard(step.op))
        return [f"gate {self._link_name(link)} {', '.join(wires)} {{ {body} }}  // put your own source here"]

    def _source(self, link: Prepare, case: Network) -> list[str]:
        """A mixed link measures its own qubits first, to pick one of its pure components."""
        steps: list[ProgramStep] = []
        registers: dict[str, Sequence[Value]] = {}
        for step in link_steps(replace(link, state=case.links[link.link or 0].state)):
            if isinstance(step, Draw):
                registers[f"source{link.link}"] = step.bits
                steps += toss(step, step.wires, reset=True)
            else:
                steps.append(step)
        statements = Statements(self._qubits, _bit_names(registers), registers, arithmetic=False)
        declared = [f"bit[{len(bits)}] {name};" for name, bits in registers.items()]
        return declared + statements.lines(steps, lambda _: ())

    def _registers(self, scratch: bool) -> list[str]:
        counts = {"m": len(self._layout.bits), "coins": len(self._layout.coins)}
        lines = self._qubit_register(self._qubits) + [f"bit[{n}] {name};" for name, n in counts.items() if n]
        if scratch:
            lines.append("qubit[1] scratch;  // only works out bits, for importers that cannot")
        return lines

    def _qubit_register(self, qubits: Mapping[str, str]) -> list[str]:
        notes = [
            f"// {name}: {quoted(wire)}{', an output' if wire in self._layout.outputs else ''}"
            for wire, name in qubits.items()
        ]
        return [*notes, f"qubit[{len(qubits)}] q;"] if qubits else []

    def _file(self, purpose: str, *parts: Sequence[str]) -> str:
        header = [
            "OPENQASM 3.0;",
            'include "stdgates.inc";',
            f"// The protocol {quoted(self._layout.protocol.name)}",
            f"// {purpose}",
            "// manifest.json gives the qubits' roles, the messages, and the accept rule or the guess.",
        ]
        return "\n\n".join("\n".join(part) for part in (header, *parts) if part) + "\n"


def _bit_names(registers: Mapping[str, Sequence[Value]]) -> dict[Value, str]:
    return {bit: f"{name}[{k}]" for name, bits in registers.items() for k, bit in enumerate(bits)}
