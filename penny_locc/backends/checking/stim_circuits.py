"""A Clifford program with Pauli noise, written in Stim's language and sampled by it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import stim

from penny_locc.backends.programs.link_circuits import stabiliser_state_gates, stim_gates
from penny_locc.backends.programs.mixture import components
from penny_locc.backends.programs.program import Draw, Prepare, Program, without_relays
from penny_locc.backends.programs.records import Estimate, ShotRecords, cell_count
from penny_locc.compiler.clifford import (
    CliffordGate,
    CliffordStep,
    NotCliffordError,
    PauliChannel,
    Reset,
    clifford_steps,
)
from penny_locc.engine.target import products
from penny_locc.pauli.numbering import LETTERS
from penny_locc.pauli.stabilisers import pauli_string, stabiliser_mixture
from penny_locc.protocol.formulas import as_parity
from penny_locc.protocol.steps import Measure
from penny_locc.protocol.values import Value

BATCH = 2**16
MAX_COINS = 8  # each string of their outcomes is a circuit of its own


@dataclass(frozen=True)
class Lookup:
    """A Pauli correction whose condition is no parity, which Stim's own feedback cannot express."""

    pauli: stim.PauliString
    wires: tuple[str, ...]
    when: Value


class StimText:
    """`parts` are lines of Stim with the lookups between them, and `records` numbers the bits.

    Raises NotCliffordError.
    """

    def __init__(self, program: Program, qubits: Mapping[str, int]) -> None:
        self.parts: list[str | Lookup] = []
        self.records: dict[Value, int] = {}
        self._qubits = qubits
        for step in without_relays(program.steps):
            if isinstance(step, Draw):
                (bit,) = step.bits
                self.record(bit, f"MPAD({float(step.probabilities[1])!r}) 0")
            elif isinstance(step, Prepare):
                self._prepare(step)
            else:
                for part in clifford_steps(step):
                    self._add(part)

    def record(self, bit: Value, line: str) -> None:
        self.records[bit] = len(self.records)
        self.parts.append(line)

    def reference_sample(self) -> np.ndarray:
        """The records of one run without noise or lookups."""
        return stim.Circuit(
            "\n".join(part for part in self.parts if isinstance(part, str))
        ).reference_sample()

    def lookback(self, bit: Value) -> str:
        return f"rec[{self.records[bit] - len(self.records)}]"

    def product(self, pauli: stim.PauliString, wires: Sequence[str]) -> list[str]:
        return [f"{LETTERS[pauli[k]]}{self._qubits[wire]}" for k, wire in enumerate(wires) if pauli[k]]

    def _targets(self, wires: Iterable[str]) -> str:
        return " ".join(str(self._qubits[wire]) for wire in wires)

    def _prepare(self, link: Prepare) -> None:
        if (mixture := stabiliser_mixture(link.state)) is None:
            raise NotCliffordError(
                f"The state on {', '.join(link.wires)} is no stabiliser state with Pauli errors."
            )
        for step in stabiliser_state_gates(mixture.tableau, link.wires):
            for part in clifford_steps(step):
                self._add(part)
        # The likeliest component is the circuit's own state, and the others are errors on it.
        qubits, likeliest = len(link.wires), int(mixture.probabilities.argmax())
        flips = products([mixture.tableau.x_output(k) for k in range(qubits)], qubits)
        self.parts += [f"{term[0]} {term[1:]}" for term in self.product(flips[likeliest], link.wires)]
        errors = [(flip * flips[likeliest], p) for flip, p in zip(flips, mixture.probabilities, strict=True)]
        self._errors(errors, link.wires)

    def _errors(self, errors: Iterable[tuple[stim.PauliString, float]], wires: Sequence[str]) -> None:
        """At most one of them happens."""
        errors = [(pauli, float(weight)) for pauli, weight in errors if pauli.weight and weight]
        if not errors:
            return
        if len(wires) > 2:
            left, name = 1.0, "E"
            for pauli, probability in errors:
                share = probability / max(left, probability)
                self.parts.append(f"{name}({share!r}) {' '.join(self.product(pauli, wires))}")
                left, name = left - probability, "ELSE_CORRELATED_ERROR"
            return
        weights = np.zeros([4] * len(wires))
        for pauli, probability in errors:
            weights[tuple(pauli)] += probability  # type: ignore[arg-type]
        others = weights.ravel()[1:].tolist()
        if np.ptp(others) < 1e-12 * max(others) and sum(others) <= 1 - 1 / weights.size:
            self.parts.append(f"DEPOLARIZE{len(wires)}({math.fsum(others)!r}) {self._targets(wires)}")
        else:
            arguments = ", ".join(map(repr, others))
            self.parts.append(f"PAULI_CHANNEL_{len(wires)}({arguments}) {self._targets(wires)}")

    def _add(self, step: CliffordStep) -> None:
        if isinstance(step, Measure):
            noise = f"({float(step.flip)!r})" if step.flip else ""
            self.record(step.outcome, f"{'MR' if step.reset else 'M'}{noise} {self._qubits[step.wire]}")
        elif step.when is not None:
            if not isinstance(step, CliffordGate) or step.pauli is None:
                raise NotCliffordError(
                    f"A step on {', '.join(step.wires)} depends on a bit, which in Stim only a Pauli can."
                )
            self._correct(step.pauli, step.wires, step.when)
        elif isinstance(step, Reset):
            self.parts.append(f"R {self._targets(step.wires)}")
        elif isinstance(step, PauliChannel):
            errors = ((pauli_string(k, len(step.wires)), p) for k, p in enumerate(step.probabilities))
            self._errors(errors, step.wires)
        else:
            self.parts += [f"{name} {self._targets(wires)}" for name, wires in _gates(step)]

    def _correct(self, pauli: stim.PauliString, wires: tuple[str, ...], when: Value) -> None:
        if (form := as_parity(when)) is None:
            self.parts.append(Lookup(pauli, wires, when))
            return
        for term in self.product(pauli, wires):
            if form.constant:
                self.parts.append(f"{term[0]} {term[1:]}")
            if form.bits:
                pairs = " ".join(f"{self.lookback(bit)} {term[1:]}" for bit in form.bits)
                self.parts.append(f"C{term[0]} {pairs}")


def _gates(step: CliffordGate) -> Iterable[tuple[str, Sequence[str]]]:
    name = _gate_names().get(str(step.tableau))
    return [(name, step.wires)] if name else stim_gates(step.tableau.to_circuit(), step.wires)


@cache
def _gate_names() -> dict[str, str]:
    gates = [data for data in stim.gate_data().values() if data.is_unitary and not data.takes_pauli_targets]
    return {str(data.tableau): data.name for data in sorted(gates, key=lambda data: data.name, reverse=True)}


class StimSampler:
    """Raises NotCliffordError if the program is not Clifford, even with its shared coins fixed."""

    def __init__(self, program: Program) -> None:
        self.program, self._coins = program, [draw for draw in program.draws if draw.coin is not None]
        try:
            _text(program)
            self._coins = []
        except NotCliffordError:
            if not 0 < len(self._coins) <= MAX_COINS:
                raise
            bits = [coin.bits[0] for coin in self._coins]
            for outcomes in np.ndindex(*[2] * len(bits)):
                _text(program.given(dict(zip(bits, outcomes, strict=True))))

    def sample(self, shots: int, rng: np.random.Generator) -> Estimate:
        counts = np.zeros(cell_count(self.program))
        for program, share in components(self.program, self._coins, shots, rng):
            for records in _batches(program, share, rng):
                counts += records.counts(program)
        return Estimate(counts / shots, shots, bool(self.program.accept))


def _qubits(program: Program) -> dict[str, int]:
    """Those that can get a correction come first, which keeps the masks of lookups small."""
    corrected = [wire for step in program.steps if step.reads for wire in step.wires]
    return {wire: k for k, wire in enumerate(dict.fromkeys([*corrected, *program.wires]))}


def _text(program: Program) -> StimText:
    return StimText(program, _qubits(program))


def _batches(program: Program, shots: int, rng: np.random.Generator) -> Iterator[ShotRecords]:
    """Stim follows how each shot differs from one reference run. A lookup adds its Pauli to that."""
    text, qubits = _text(program), _qubits(program)
    reference = text.reference_sample()
    stages: list[tuple[stim.Circuit, Lookup]] = []
    lines: list[str] = []
    for part in text.parts:
        if isinstance(part, str):
            lines.append(part)
        else:
            stages.append((stim.Circuit("\n".join(lines)), part))
            lines = []
    last_stage = stim.Circuit("\n".join(lines))
    for first in range(0, shots, BATCH):
        size = min(BATCH, shots - first)
        simulator = stim.FlipSimulator(batch_size=size, num_qubits=len(qubits), seed=int(rng.integers(2**62)))

        def fetch(bit: Value, simulator: stim.FlipSimulator = simulator) -> dict[Value, np.ndarray]:
            flips = simulator.get_measurement_flips(record_index=text.records[bit], bit_packed=True)
            bits = np.unpackbits(flips, count=simulator.batch_size, bitorder="little")
            return {bit: bits ^ np.uint8(reference[text.records[bit]])}

        records = ShotRecords(size, {}, fetch)
        for circuit, lookup in stages:
            simulator.do(circuit)
            for k, wire in enumerate(lookup.wires):
                mask = np.zeros((qubits[wire] + 1, size), bool)
                mask[-1] = records[lookup.when]
                simulator.broadcast_pauli_errors(pauli=lookup.pauli[k], mask=mask)
        simulator.do(last_stage)
        yield records
