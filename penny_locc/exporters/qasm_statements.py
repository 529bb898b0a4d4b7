"""Steps as OpenQASM 3 statements.

Qiskit's importer takes `if (bit)`, `if (!bit)`, `else` and nesting, but no `^`, `&&` or `bit == 1`, so
conditions use those forms alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

from penny_locc.errors import TooLargeError
from penny_locc.exporters.layout import Item, condition_key
from penny_locc.exporters.standard_gates import SELF_INVERSE, Standard, standard
from penny_locc.protocol.formulas import Fork, Parity, as_parity, decision_tree, questions, true_paths
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Bit, ReceivedBit, Value

MOST_LINES = 1_000_000  # under one condition


def call(gate: Standard, qubits: Mapping[str, str]) -> str:
    angles = f"({', '.join(map(repr, gate.angles))})" if gate.angles else ""
    return f"{gate.name}{angles} {', '.join(qubits[wire] for wire in gate.wires)};"


class Statements:
    """`lines` are the program, and `declarations` what it needs beside the qubits and bits given.

    Without `arithmetic` on bits, a long parity is added up on a scratch qubit and measured.
    """

    def __init__(
        self, items: Iterable[Item], qubits: Mapping[str, str], bits: Mapping[Value, str], arithmetic: bool
    ) -> None:
        self._qubits, self._bits, self._arithmetic = qubits, dict(bits), arithmetic
        self._parities: dict[Parity, str] = {}
        self.lines = [line for _, run in itertools.groupby(items, condition_key) for line in self._run(*run)]
        self.declarations = [f"bit[{len(self._parities)}] parities;"] if self._parities else []
        if self._parities and not arithmetic:
            self.declarations.append("qubit[1] scratch;  // only adds up bits, for importers that cannot")

    def _run(self, first: Item, *rest: Item) -> Iterator[str]:
        if isinstance(first, Measure):
            yield f"{self._bits[first.outcome]} = measure {self._qubits[first.wire]};"
            yield from [f"reset {self._qubits[first.wire]};"] * first.reset
        elif isinstance(first, ReceivedBit):
            yield from self._relay(self._bits[first], first.source)
        else:
            gates = [gate for step in (first, *rest) if isinstance(step, Gate) for gate in standard(step.op)]
            yield from self._gates(gates, first.when)

    def _gates(self, gates: Sequence[Standard], when: Value | None) -> Iterator[str]:
        calls = [call(gate, self._qubits) for gate in gates]
        if when is None:
            yield from calls
        elif (form := as_parity(when)) and all(gate.name in SELF_INVERSE for gate in gates) and form.bits[1:]:
            for line in calls:
                yield from self._once_for_each_bit(line, form)
        else:
            yield from self._conditional(calls, when)

    def _once_for_each_bit(self, line: str, form: Parity) -> list[str]:
        """For a gate that is its own inverse, this applies it on the parity."""
        return [line] * form.constant + [f"if ({self._bits[bit]}) {{ {line} }}" for bit in form.bits]

    def _relay(self, name: str, source: Value) -> Iterator[str]:
        if form := as_parity(source):
            yield from self._store(name, form)
        else:
            yield f"{name} = 0;"
            yield from self._conditional([f"{name} = 1;"], source)

    def _store(self, name: str, form: Parity) -> list[str]:
        if not self._arithmetic:
            flips = self._once_for_each_bit("x scratch[0];", form)
            return ["reset scratch[0];", *flips, f"{name} = measure scratch[0];"]
        if not form.bits:
            return [f"{name} = {form.constant};"]
        total = " ^ ".join(self._bits[bit] for bit in form.bits)
        return [f"{name} = ~({total});" if form.constant else f"{name} = {total};"]

    def _conditional(self, body: Sequence[str], when: Value) -> Iterator[str]:
        tree = decision_tree(when)
        if (paths := len(true_paths(tree))) * len(body) > MOST_LINES:
            raise TooLargeError(
                f"{len(body)} gates under a condition with {paths} cases take more than {MOST_LINES} lines "
                "of OpenQASM. Let them depend on fewer bits."
            )
        for question in questions(when):
            if not isinstance(question, Bit) and (form := as_parity(question)):
                if form not in self._parities:
                    self._parities[form] = f"parities[{len(self._parities)}]"
                    yield from self._store(self._parities[form], form)
                self._bits[question] = self._parities[form]
        yield from self._nested(tree, body)

    def _nested(self, tree: Fork | bool, body: Sequence[str]) -> list[str]:
        if not isinstance(tree, Fork):
            return list(body) if tree else []
        zero, one = (
            [f"  {line}" for line in self._nested(side, body)] for side in (tree.if_zero, tree.if_one)
        )
        if zero and one:
            return [f"if ({self._bits[tree.bit]}) {{", *one, "} else {", *zero, "}"]
        return [f"if ({'' if one else '!'}{self._bits[tree.bit]}) {{", *(one or zero), "}"]
