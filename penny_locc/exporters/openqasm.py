"""OpenQASM 3 files with feed-forward, for the whole network and for each node."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from penny_locc.exporters.layout import ExportLayout, Item, in_causal_order, quoted
from penny_locc.exporters.qasm_statements import Statements, call
from penny_locc.exporters.standard_gates import on_coupled_qubits, preparation
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import ReceivedBit, Value, substitute


class OpenQasm:
    def __init__(self, layout: ExportLayout) -> None:
        self._layout = layout
        self._steps = on_coupled_qubits(layout.steps, layout.network)
        self._items: dict[str, list[Item]] = {party: [] for party in layout.network.parties}
        for item in in_causal_order(self._steps, layout.relays):
            party = item.party if isinstance(item, ReceivedBit) else layout.network.owner(item.wires[0])
            self._items[party].append(item)
        self._qubits = {wire: f"q[{k}]" for wire, k in layout.qubits.items()}
        self._joint = self._joint_statements()

    def network(self) -> str:
        """The protocol alone, on qubits that already hold the links and the inputs."""
        layout = self._layout
        ancillas = [wire for party in layout.parties for wire in layout.network.ancillas(party)]
        return self._file(
            "for the whole network, without noise. The links and inputs must already be in place.",
            self._registers(),
            self._resets(ancillas, self._qubits),
            self._joint.lines,
        )

    def simulation(self, prepared: Sequence[Gate], case: str) -> str:
        """The links' preparation, the protocol, and a Z measurement of the outputs."""
        layout, outputs = self._layout, self._layout.protocol.outputs
        wires = [wire for step in prepared for wire in step.wires]
        spare = {wire: f"env[{k}]" for k, wire in enumerate(w for w in wires if w not in self._qubits)}
        qubits = self._qubits | spare
        registers = self._registers()
        registers += [f"qubit[{len(spare)}] env;  // purifies mixed states"] * bool(spare)
        registers += [f"bit[{len(outputs)}] result;"] * bool(outputs)
        gates = [gate for step in prepared for gate in preparation(np.asarray(step.op.data[0]), step.wires)]
        readout = [f"result[{k}] = measure {qubits[wire]};" for k, wire in enumerate(outputs)]
        return self._file(
            f"from the links' states{case}, with perfect gates, measurements and messages.",
            registers,
            ["// The sources. These gates act across parties and are no part of the protocol."],
            [f"reset {qubits[wire]};" for wire in qubits if wire in layout.used or wire in wires],
            [call(gate, qubits) for gate in gates],
            ["// The protocol.", *self._joint.lines],
            ["// The outputs, in Z. To read another basis, rotate them here.", *readout] * bool(outputs),
        )

    def node(self, party: str) -> str:
        layout, names = self._layout, self._layout.names
        qubits = {wire: f"q[{k}]" for k, wire in enumerate(layout.network.wires(party))}
        items, inputs, outputs = self._items[party], layout.inputs(party), layout.outputs(party)
        declared = [f"input bit {name};  // from {quoted(sender)}" for name, sender in inputs.items()]
        for name, receivers in outputs.items():
            use = f"to {', '.join(map(quoted, receivers))}" if receivers else "kept for the decision"
            declared.append(f"output bit {name};  // {use}")
        made = [i.outcome if isinstance(i, Measure) else i for i in items if not isinstance(i, Gate)]
        declared += [f"bit {names[bit]};" for bit in made if names[bit] not in outputs]
        program = Statements(items, qubits, names, arithmetic=True)
        return self._file(
            f"for {quoted(party)}, without noise. An input need only arrive by the line that first reads it.",
            [*self._qubit_register(qubits), *declared, *program.declarations],
            self._resets(layout.network.ancillas(party), qubits),
            program.lines,
        )

    def _joint_statements(self) -> Statements:
        # One controller sees every bit, so a relayed bit is replaced by what it is made from.
        known: dict[Value, Value] = {}
        for value in self._layout.names:
            if isinstance(value, ReceivedBit):
                known[value] = substitute(value.source, known)
        steps = [step.reading([substitute(value, known) for value in step.reads]) for step in self._steps]
        bits: dict[Value, str] = {bit: f"m[{k}]" for bit, k in self._layout.bits.items()}
        return Statements(steps, self._qubits, bits, arithmetic=False)

    def _registers(self) -> list[str]:
        count = len(self._layout.bits)
        return (
            self._qubit_register(self._qubits) + [f"bit[{count}] m;"] * bool(count) + self._joint.declarations
        )

    def _qubit_register(self, qubits: Mapping[str, str]) -> list[str]:
        outputs = self._layout.protocol.outputs
        notes = [f"// {name}: {quoted(w)}" + ", an output" * (w in outputs) for w, name in qubits.items()]
        return notes + [f"qubit[{len(qubits)}] q;"] * bool(qubits)

    def _resets(self, wires: Iterable[str], qubits: Mapping[str, str]) -> list[str]:
        return [f"reset {qubits[wire]};" for wire in wires if wire in self._layout.used]

    def _file(self, purpose: str, *parts: Sequence[str]) -> str:
        header = [
            "OPENQASM 3.0;",
            'include "stdgates.inc";',
            f"// The protocol {quoted(self._layout.protocol.name)}",
            f"// {purpose}",
            "// manifest.json gives the qubits' roles, the messages, and the accept rule or the guess.",
        ]
        return "\n\n".join("\n".join(part) for part in (header, *parts) if part) + "\n"
