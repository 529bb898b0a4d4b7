"""A stand-alone PennyLane script. Wires are numbers, and users' text appears only in comments."""

from __future__ import annotations

import itertools
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from penny_locc.backends.purification import DeviceProgram
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.exporters import script_parts
from penny_locc.exporters.layout import MOST_PREPARED_QUBITS, ExportLayout, condition_key, quoted
from penny_locc.exporters.manifest import tables
from penny_locc.exporters.segments import Turn, Turns
from penny_locc.protocol.formulas import as_parity, decision_tree, questions, true_paths
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Outcome, ReceivedBit, Value, walk
from penny_locc.tasks.task import ScriptScoring

MOST_QUBITS = 24
WIDTH = 110


class Script:
    def __init__(self, layout: ExportLayout, scoring: ScriptScoring | None) -> None:
        self._layout, self._scoring = layout, scoring or ScriptScoring(script_parts.PLAIN, {})
        self._turns = turns = Turns(compile_protocol(layout.protocol, layout.network))
        self._arrays: dict[str, str] = {}
        self._names: dict[Value, str] = {bit: f"m{k}" for bit, k in layout.bits.items()}
        self._names |= {coin: f"flip{k}" for k, coin in enumerate(turns.coins)}
        derived = [value for value in turns.values if value not in self._names]
        self._names |= {
            value: f"{'b' if isinstance(value, ReceivedBit) else 't'}{k}" for k, value in enumerate(derived)
        }
        wires = dict.fromkeys([*layout.qubits, *(wire for step in turns.steps for wire in step.wires)])
        self._wires = {wire: k for k, wire in enumerate(wires)}
        self.cannot_run = self._obstacle()

    def text(self) -> str:
        functions = [*self._functions(), script_parts.RUNNING, self._scoring.main, script_parts.ENDING]
        constants = list(self._constants())
        arrays = [f"{name} = {literal}" for literal, name in self._arrays.items()]
        head = "\n".join([script_parts.HEADER, *self._notes(), "", *arrays, *constants, ""])
        return "\n\n".join([head, script_parts.CONDITIONS, *functions])

    def _obstacle(self) -> str | None:
        prepared, turns = self._layout.preparations, self._turns
        rest = "The node functions work alone, and locc.confirm runs them one by one."
        if prepared is None:
            return (
                f"A link takes more than {MOST_PREPARED_QUBITS} qubits to prepare, so it is left out. {rest}"
            )
        protocol = DeviceProgram(tuple(turns.steps), (), (), self._layout.protocol.outputs)
        present = self._layout.qubits.keys() & set(protocol.wires)
        sources = max(len({wire for step in steps for wire in step.wires} - present) for steps in prepared)
        width = protocol.width + len(turns.coins) + sources
        if width > MOST_QUBITS:
            return (
                f"The joint circuit has {width} qubits, with those that purify links and noise, and this "
                f"script simulates up to {MOST_QUBITS}. {rest}"
            )
        return None

    def _notes(self) -> Iterator[str]:
        layout = self._layout
        yield f"# The protocol {quoted(layout.protocol.name)}. Wires beyond these are the environment's."
        for party in layout.network.parties:
            yield f"# {quoted(party)} holds the wires {self._numbers(layout.network.wires(party))}."

    def _constants(self) -> Iterator[str]:
        layout, turns = self._layout, self._turns
        decision = [*turns.accept, *filter(None, [turns.guess])]
        constants = {
            "CANNOT_RUN": self.cannot_run,
            "OUTPUTS": self._numbers(layout.protocol.outputs),
            "JUDGED": [self._names[value] for value in walk(decision) if isinstance(value, Outcome)],
            "ACCEPT": [self._names[condition] for condition in turns.accept],
            "ANSWERS": [0] if turns.guess is None else list(turns.guess.domain),
            **self._scoring.constants,
        }
        for name, value in constants.items():
            yield f"{name} = {_array(value) if isinstance(value, np.ndarray) else ascii(value)}"
        yield "# The accept rule and the guess, from the bits in JUDGED. A table's indices are its `of`."
        found = tables(turns.accept, turns.guess, self._names)
        yield _block("TABLES = {", [f"{name!r}: {entry}," for name, entry in found.items()], "}")
        yield "# For each of the task's cases, the purified inputs and links, with their wires."
        cases = [_block("[", list(self._sources(steps)), "],") for steps in layout.preparations or ()]
        yield _block("SOURCES = [", cases, "]")

    def _sources(self, steps: Sequence[Gate]) -> Iterator[str]:
        spare = itertools.count(len(self._wires) + len(self._turns.coins))
        for step in steps:
            wires = [self._wires[wire] if wire in self._layout.qubits else next(spare) for wire in step.wires]
            yield f"({self._named(step.op.data[0])}, {wires}),"

    def _functions(self) -> Iterator[str]:
        turns = self._turns
        body = [
            f"bits[{self._names[coin]!r}] = coin({chance!r}, {len(self._wires) + k})"
            for k, (coin, chance) in enumerate(turns.coins.items())
        ]
        body += [self._call(step) for step in turns.environment]
        counts, taken = Counter(turn.party for turn in turns.turns), Counter[str]()
        for turn in turns.turns:
            taken[turn.party] += 1
            name = self._layout.identifier(turn.party) + f"_turn{taken[turn.party]}" * (
                counts[turn.party] > 1
            )
            yield self._node(name, turn)
            body.append(
                _wrapped(f"bits |= {name}(", [f"bits[{self._names[bit]!r}]" for bit in turn.takes], ")")
            )
        summary = '"""Every party in turn, on wires that hold the links. Returns all the bits by name."""'
        yield _block("def protocol():", [summary, "bits = {}", *body, "return bits"]) + "\n"

    def _node(self, name: str, turn: Turn) -> str:
        body = [f"# {quoted(turn.party)}"]
        for _, run in itertools.groupby(turn.items, condition_key):
            first, *rest = run
            if isinstance(first, Measure):
                reset = ", reset=True" * first.reset
                body.append(f"{self._names[first.outcome]} = qml.measure({self._wires[first.wire]}{reset})")
            elif isinstance(first, ReceivedBit):
                body.append(f"{self._names[first]} = {self._formula(first.source)}")
            else:
                if first.when is not None:
                    body.append(f"when = {self._formula(first.when)} == 1")
                body += [self._call(step) for step in (first, *rest) if isinstance(step, Gate)]
        made = [f"{self._names[bit]!r}: {self._names[bit]}" for bit in turn.gives]
        body.append(_wrapped("return {", made, "}"))
        return _block(_wrapped(f"def {name}(", [self._names[bit] for bit in turn.takes], "):"), body) + "\n"

    def _formula(self, value: Value) -> str:
        if form := as_parity(value):
            words = [self._names[bit] for bit in form.bits] + ["1"] * form.constant
            return words[0] if len(words) == 1 else _wrapped("parity(", words, ")")
        bits = questions(value)
        patterns = [
            "".join(str(path.get(bit, "-")) for bit in bits) for path in true_paths(decision_tree(value))
        ]
        return _wrapped(f"matches([{', '.join(map(self._formula, bits))}], [", map(repr, patterns), "])")

    def _call(self, step: Gate) -> str:
        arguments = [self._named(data) if np.ndim(data) else repr(float(data)) for data in step.op.data]
        gate = f"qml.{step.op.name}" if step.when is None else f"qml.cond(when, qml.{step.op.name})"
        return f"{gate}({', '.join([*arguments, f'wires={self._numbers(step.wires)}'])})"

    def _numbers(self, wires: Iterable[str]) -> list[int]:
        return [self._wires[wire] for wire in wires]

    def _named(self, array: Any) -> str:
        kind = "STATE" if np.ndim(array) == 1 else "MATRIX"
        return self._arrays.setdefault(_array(np.asarray(array)), f"{kind}{len(self._arrays)}")


def _array(array: np.ndarray) -> str:
    def row(numbers: np.ndarray, end: str) -> str:
        return _wrapped("[", (repr(z if z.imag else z.real).strip("()") for z in numbers.tolist()), "]" + end)

    if array.ndim == 1:
        return f"np.array({row(array, '')})"
    return _block("np.array([", [row(numbers, ",") for numbers in array], "])")


def _wrapped(opening: str, words: Iterable[str], closing: str) -> str:
    """On one line if it fits."""
    lines = [""]
    for word in words:
        if len(lines[-1]) + len(word) > WIDTH - 14:
            lines.append("")
        lines[-1] += f"{word}, "
    if len(lines) == 1:
        return opening + lines[0].removesuffix(", ") + closing
    return _block(opening, [line.rstrip() for line in lines], closing)


def _block(opening: str, lines: Sequence[str], *closing: str) -> str:
    return "\n".join([opening, *(textwrap.indent(line, "    ") for line in lines), *closing])
