"""A stand-alone PennyLane script. Wires are numbers, and users' text appears only in comments."""

from __future__ import annotations

import itertools
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml

from penny_locc.backends.jobs.targets import MAX_QUBITS
from penny_locc.backends.programs.deferral import with_measured_resets
from penny_locc.backends.programs.link_circuits import eigenvectors
from penny_locc.backends.programs.mixture import with_drawn_channels
from penny_locc.backends.programs.program import Prepare, Program, ProgramStep, joint_program, qubits_for
from penny_locc.backends.programs.purification import purification, with_purified_channels
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.exporters import script_parts
from penny_locc.exporters.layout import MAX_PREPARED_QUBITS, ExportLayout, condition_key, late_links, quoted
from penny_locc.exporters.manifest import tables
from penny_locc.exporters.segments import Segment, segments, values_of
from penny_locc.protocol.formulas import as_parity, decision_tree, questions, true_paths
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Outcome, ReceivedBit, Value, walk
from penny_locc.tasks.task import ScriptScoring

MAX_SAMPLED_QUBITS = 20
SHOTS = 200
WIDTH = 96  # of a list's entries, which leaves room for indentation


class Script:
    """Exact if the purified circuit fits lightning, and else sampled, on the physical qubits alone."""

    def __init__(self, layout: ExportLayout, scoring: ScriptScoring | None) -> None:
        self._layout, self._scoring = layout, scoring or ScriptScoring(script_parts.PLAIN, {})
        self._can_prepare = layout.can_prepare()
        noisy = joint_program(compile_protocol(layout.protocol, layout.network), layout.network)
        exact, sampled = _written(with_purified_channels(noisy)), _written(with_drawn_channels(noisy))
        width = self._purified_width(exact) if self._can_prepare else 0
        self.is_sampled = width > MAX_QUBITS and len(sampled.wires) <= MAX_SAMPLED_QUBITS
        self.cannot_run = None if self.is_sampled else self._obstacle(width)
        self._program = program = sampled if self.is_sampled else exact
        self._late = late_links(program.steps)
        self._arrays: dict[str, str] = {}
        self._names = _value_names(program, layout)
        wires = list(dict.fromkeys([*layout.qubits, *program.wires]))
        if self.is_sampled:
            wires = sorted(program.wires, key=wires.index)
        self._wires = {wire: k for k, wire in enumerate(wires)}
        self._next_wire = len(self._wires)

    def text(self) -> str:
        running = script_parts.SAMPLED if self.is_sampled else script_parts.EXACT
        noise = script_parts.SAMPLED_NOISE if self.is_sampled else script_parts.EXACT_NOISE
        imports = script_parts.SAMPLED_IMPORTS if self.is_sampled else ""
        ending = script_parts.SAMPLED_ENDING if self.is_sampled else script_parts.ENDING
        functions = [*self._functions(), running, self._scoring.main, ending]
        constants = list(self._constants())
        arrays = [f"{name} = {literal}" for literal, name in self._arrays.items()]
        head = [
            script_parts.HEADER.format(noise=noise, imports=imports),
            *self._notes(),
            "",
            *arrays,
            *constants,
            "",
        ]
        return "\n\n".join(["\n".join(head), script_parts.CONDITIONS, *functions])

    def _purified_width(self, program: Program) -> int:
        numbers = [step.link or 0 for step in program.steps if isinstance(step, Prepare)]
        environments = max(
            sum(qubits_for(eigenvectors(case.links[k].state).shape[1]) for k in numbers)
            for case in self._layout.cases
        )
        return program.deferred_width + len(program.draws) + environments

    def _obstacle(self, width: int) -> str | None:
        rest = "The node functions work alone, and locc.confirm runs the protocol in other ways."
        if not self._can_prepare:
            return (
                f"A link takes more than {MAX_PREPARED_QUBITS} qubits to prepare, so it is left out. {rest}"
            )
        if width > MAX_QUBITS:
            return (
                f"The joint circuit has {width} qubits, with those that purify links and noise, and this "
                f"script simulates up to {MAX_QUBITS}, or samples up to {MAX_SAMPLED_QUBITS} without "
                f"them. {rest}"
            )
        return None

    def _notes(self) -> Iterator[str]:
        layout = self._layout
        yield f"# The protocol {quoted(layout.protocol.name)}. Wires beyond these are the environment's."
        for party, wires in layout.wires.items():
            yield f"# {quoted(party)} holds the wires {self._numbers(w for w in wires if w in self._wires)}."

    def _constants(self) -> Iterator[str]:
        program = self._program
        guess = program.observed[0] if program.observed else None
        decision_bits = [
            value for value in walk([*program.accept, *program.observed]) if isinstance(value, Outcome)
        ]
        constants = {
            "CANNOT_RUN": self.cannot_run,
            **({"SHOTS": SHOTS, "QUBITS": len(self._wires)} if self.is_sampled else {}),
            "OUTPUTS": self._numbers(program.outputs),
            "DECISION_BITS": [self._names[bit] for bit in decision_bits],
            "ACCEPT": [self._names[condition] for condition in program.accept],
            "ANSWERS": [0] if guess is None else list(guess.domain),
            **self._scoring.constants,
        }
        for name, value in constants.items():
            yield f"{name} = {_array(value) if isinstance(value, np.ndarray) else ascii(value)}"
        yield "# The accept rule and the guess, from DECISION_BITS. A table's indices are its `of`."
        decision_tables = tables(program.accept, guess, self._names)
        yield _block("TABLES = {", [f"{name!r}: {entry}," for name, entry in decision_tables.items()], "}")
        yield "# For each of the task's cases, the inputs and the first links, with their wires."
        yield self._sources()

    def _sources(self) -> str:
        early = [step for step in self._program.steps if isinstance(step, Prepare) and step not in self._late]
        cases, first_free = [], self._next_wire
        for case in self._layout.cases if self._can_prepare else ():
            self._next_wire = first_free
            sources = [self._source(replace(link, state=case.links[link.link or 0].state)) for link in early]
            cases.append(_block("[", [f"({source})," for source in sources], "],"))
        return _block("SOURCES = [", cases, "]")

    def _source(self, link: Prepare) -> str:
        """The arguments of the script's `prepare`."""
        columns, wires = eigenvectors(link.state), self._numbers(link.wires)
        if self.is_sampled:
            return f"{self._named(columns.T)}, {wires}"
        wires += self._new_wires(qubits_for(columns.shape[1]))
        return f"{self._named(purification(columns))}, {wires}"

    def _new_wires(self, count: int) -> list[int]:
        self._next_wire += count
        return list(range(self._next_wire - count, self._next_wire))

    def _functions(self) -> Iterator[str]:
        body = []
        for draw in self._program.draws:
            names = [self._names[bit] for bit in draw.bits]
            if self.is_sampled:
                body.append(f"bits |= draw({names}, {self._named(draw.probabilities, 'WEIGHTS')})")
            else:
                (wire,) = self._new_wires(1)
                body.append(f"bits[{names[0]!r}] = coin({float(draw.probabilities[1])!r}, {wire})")
        parts = segments(self._program, self._layout.network.parties, self._late)
        counts, taken = Counter(part.party for part in parts if isinstance(part, Segment)), Counter[str]()
        for part in parts:
            if isinstance(part, Prepare):
                body += [f"prepare({self._source(part)})  # a link arrives"] if self._can_prepare else []
                continue
            taken[part.party] += 1
            name = self._layout.identifier(part.party)
            if counts[part.party] > 1:
                name += f"_segment{taken[part.party]}"
            yield self._node(name, part)
            taken_bits = [f"bits[{self._names[bit]!r}]" for bit in part.takes]
            body.append(_wrapped(f"bits |= {name}(", taken_bits, ")"))
        summary = "Every party's segments, on wires that hold the SOURCES. Returns all the bits by name."
        yield _block("def protocol():", [f'"""{summary}"""', "bits = {}", *body, "return bits"]) + "\n"

    def _node(self, name: str, segment: Segment) -> str:
        body = [f"# {quoted(segment.party)}"]
        for _, run in itertools.groupby(segment.items, condition_key):
            first, *rest = run
            if isinstance(first, Measure):
                result = f"{self._names[first.outcome]} = " if first.outcome in self._names else ""
                resetting = ", reset=True" if first.reset else ""
                body.append(f"{result}qml.measure({self._wires[first.wire]}{resetting})")
            elif isinstance(first, ReceivedBit):
                body.append(f"{self._names[first]} = {self._formula(first.source)}")
            elif isinstance(first, Gate):
                if first.when is not None:
                    body.append(f"when = {self._formula(first.when)} == 1")
                body += [self._call(step) for step in (first, *rest) if isinstance(step, Gate)]
        made = [f"{self._names[bit]!r}: {self._names[bit]}" for bit in segment.gives if bit in self._names]
        body.append(_wrapped("return {", made, "}"))
        arguments = [self._names[bit] for bit in segment.takes]
        return _block(_wrapped(f"def {name}(", arguments, "):"), body) + "\n"

    def _formula(self, value: Value) -> str:
        if form := as_parity(value):
            words = [self._names[bit] for bit in form.bits] + (["1"] if form.constant else [])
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

    def _named(self, array: np.ndarray, kind: str | None = None) -> str:
        kind = kind or ("STATE" if np.ndim(array) == 1 else "MATRIX")
        return self._arrays.setdefault(_array(np.asarray(array)), f"{kind}{len(self._arrays)}")


def _value_names(program: Program, layout: ExportLayout) -> dict[Value, str]:
    names: dict[Value, str] = {bit: f"m{k}" for bit, k in layout.bits.items()}
    for prefix, shared in (("coin", True), ("flip", False)):
        bits = [bit for draw in program.draws if (draw.coin is not None) == shared for bit in draw.bits]
        names |= {bit: f"{prefix}{k}" for k, bit in enumerate(bits)}
    for k, value in enumerate([value for value in values_of(program) if value not in names]):
        names[value] = f"b{k}" if isinstance(value, ReceivedBit) else f"t{k}"
    return names


def _written(program: Program) -> Program:
    """On the physical qubits, and in operations that PennyLane has by name."""

    def by_name(step: Gate) -> Iterable[ProgramStep]:
        return [step] if isinstance(step.op, qml.StatePrep) else plain_steps([step])

    return with_measured_resets(program.placed()).rewritten(Gate, by_name)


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
        if len(lines[-1]) + len(word) > WIDTH:
            lines.append("")
        lines[-1] += f"{word}, "
    if len(lines) == 1:
        return opening + lines[0].removesuffix(", ") + closing
    return _block(opening, [line.rstrip() for line in lines], closing)


def _block(opening: str, lines: Sequence[str], *closing: str) -> str:
    return "\n".join([opening, *(textwrap.indent(line, "    ") for line in lines), *closing])
