"""Steps as OpenQASM 3 statements.

Qiskit's importer takes `if (bit)`, `if (!bit)` and `if (register == number)`, but no `^` or `&&`, and IBM's
devices take no nested `if`. So any other condition is first copied into a register of its own: its key.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from penny_locc.backends.programs.program import Prepare
from penny_locc.errors import TooLargeError
from penny_locc.exporters.layout import Item, condition_key
from penny_locc.exporters.standard_gates import SELF_INVERSE, Standard, standard
from penny_locc.protocol.formulas import Parity, as_parity, decision_tree, questions
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import ReceivedBit, Value, tabulate

MAX_LINES = 1_000_000  # under one condition
SCRATCH = "scratch[0]"


def call(gate: Standard, qubits: Mapping[str, str]) -> str:
    angles = f"({', '.join(map(repr, gate.angles))})" if gate.angles else ""
    return f"{gate.name}{angles} {', '.join(qubits[wire] for wire in gate.wires)};"


class Statements:
    """Writes lines for one file. `registers` are those of its bits that a condition may compare whole.

    Without `arithmetic` on bits, a key is filled by flipping a scratch qubit and measuring it.
    """

    def __init__(
        self,
        qubits: Mapping[str, str],
        bits: Mapping[Value, str],
        registers: Mapping[str, Sequence[Value]],
        arithmetic: bool,
        key_prefix: str = "key",
    ) -> None:
        self._qubits, self._bits, self._arithmetic, self._key_prefix = qubits, bits, arithmetic, key_prefix
        self._registers = {
            frozenset(forms): (name, forms)
            for name, register in registers.items()
            if (forms := [Parity((bit,), 0) for bit in register])
        }
        self._keys = itertools.count()
        self.needs_scratch = False

    def lines(self, items: Iterable[Item], link: Callable[[Prepare], Iterable[str]]) -> list[str]:
        """`link` writes the arrival of a link."""
        written: list[str] = []
        for _, run in itertools.groupby(items, condition_key):
            first, *rest = run
            if isinstance(first, Prepare):
                written += link(first)
            elif isinstance(first, Measure):
                written.append(f"{self._bits[first.outcome]} = measure {self._qubits[first.wire]};")
                written += [f"reset {self._qubits[first.wire]};"] if first.reset else []
            elif isinstance(first, ReceivedBit):
                written += self._relay(self._bits[first], first.source)
            elif isinstance(first, Gate):
                written += self._gates(
                    [step for step in (first, *rest) if isinstance(step, Gate)], first.when
                )
        return written

    def _gates(self, steps: Sequence[Gate], when: Value | None) -> Iterator[str]:
        gates = [
            gate
            for step in steps
            for gate in ([Standard("reset", (), step.wires)] if step.is_reset else standard(step.op))
        ]
        calls = [call(gate, self._qubits) for gate in gates]
        if when is None:
            yield from calls
        elif (form := as_parity(when)) and all(gate.name in SELF_INVERSE for gate in gates) and form.bits[1:]:
            for line in calls:
                yield from self._once_for_each_bit(line, form)
        elif calls:
            yield from self._conditional(calls, when)

    def _once_for_each_bit(self, line: str, form: Parity) -> list[str]:
        """For a gate that is its own inverse, this applies it on the parity."""
        always = [line] if form.constant else []
        return [*always, *(f"if ({self._bits[bit]}) {{ {line} }}" for bit in form.bits)]

    def _relay(self, name: str, source: Value) -> Iterator[str]:
        if form := as_parity(source):
            yield from self._store(name, form)
        else:
            yield f"{name} = 0;"
            yield from self._conditional([f"{name} = 1;"], source)

    def _store(self, name: str, form: Parity) -> list[str]:
        if not self._arithmetic:
            self.needs_scratch = True
            flips = self._once_for_each_bit(f"x {SCRATCH};", form)
            return [f"reset {SCRATCH};", *flips, f"{name} = measure {SCRATCH};"]
        if not form.bits:
            return [f"{name} = {form.constant};"]
        total = " ^ ".join(self._bits[bit] for bit in form.bits)
        return [f"{name} = ~({total});" if form.constant else f"{name} = {total};"]

    def _conditional(self, body: Sequence[str], when: Value) -> Iterator[str]:
        if isinstance(always := decision_tree(when), bool):  # this also refuses too many bits
            yield from body if always else ()
            return
        if (form := as_parity(when)) and len(form.bits) == 1:
            yield from _block(f"{'!' if form.constant else ''}{self._bits[form.bits[0]]}", body)
            return
        asked = questions(when)
        forms = [as_parity(question) or Parity((question,), 0) for question in asked]
        rows = np.argwhere(tabulate(when, asked))
        if len(rows) * len(body) > MAX_LINES:
            raise TooLargeError(
                f"{len(body)} gates under a condition with {len(rows)} cases take more than {MAX_LINES} "
                "lines of OpenQASM. Let them depend on fewer bits."
            )
        if frozenset(forms) not in self._registers:
            name, distinct = f"{self._key_prefix}{next(self._keys)}", list(dict.fromkeys(forms))
            self._registers[frozenset(forms)] = name, distinct
            yield f"bit[{len(distinct)}] {name};"
            for place, parity in enumerate(distinct):
                yield from self._store(f"{name}[{place}]", parity)
        name, stored = self._registers[frozenset(forms)]
        for row in rows.tolist():
            answers = dict(zip(forms, row, strict=True))
            # Two questions can be one parity, and then only equal answers occur.
            if all(answers[parity] == answer for parity, answer in zip(forms, row, strict=True)):
                yield from _block(
                    f"{name} == {sum(answers[parity] << k for k, parity in enumerate(stored))}",
                    body,
                )


def _block(condition: str, body: Sequence[str]) -> list[str]:
    return [f"if ({condition}) {{", *(f"  {line}" for line in body), "}"]
