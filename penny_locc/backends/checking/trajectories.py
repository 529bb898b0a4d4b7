"""Sample any noisy program on lightning as pure states, many shots in one state vector.

Lightning applies the gates. Each shot draws its own eigenvector of a link, its own Kraus operator of a
channel and its own outcomes. A qubit is held only from its first step to its last.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pennylane as qml

from penny_locc.backends.programs.link_circuits import eigenvectors
from penny_locc.backends.programs.mixture import unitary_weights
from penny_locc.backends.programs.narrow_order import held_qubits, narrow_order
from penny_locc.backends.programs.program import (
    Prepare,
    Program,
    ProgramStep,
    is_conjunction,
    known_after,
    qubits_for,
)
from penny_locc.backends.programs.records import Estimate, GroupedEstimate, ShotRecords, cell_count
from penny_locc.protocol.steps import Gate, Measure
from penny_locc.protocol.values import Value, walk

BATCH_AMPLITUDES = 2**21  # 32 MiB
MAX_AMPLITUDES = 2**23
MAX_BATCH = 2**14
MIN_SPLIT_BATCH = 2**7  # so that a batch hardly ever dies out in one check
GROUPS = 64
SHOT_OVERHEAD = 8  # the work on one shot's records in one step, in amplitudes
BATCH_OVERHEAD = 50_000  # and that of one step on a whole batch


class Trajectories:
    """`work` is the number of amplitudes that one shot passes through, over all steps."""

    def __init__(self, program: Program) -> None:
        self.program, self._steps = program, narrow_order(program)
        held = held_qubits(self._steps)
        self.width = max(held, default=0)
        self._batch = min(MAX_BATCH, max(BATCH_AMPLITUDES >> self.width, 1))
        overhead = SHOT_OVERHEAD + BATCH_OVERHEAD / self._batch
        self.work = sum(
            overhead + _passes(step) * 2**qubits for step, qubits in zip(self._steps, held, strict=True)
        )

    def sample(self, shots: int, rng: np.random.Generator, splitting: bool = False) -> Estimate:
        """With `splitting`, accepted shots are cloned in place of rejected ones, each at half its weight.

        The estimate stays unbiased, and a success probability of 0.001 costs no more shots than one of 1.
        """
        size = self._batch
        if splitting and self.program.accept:
            size = max(size, min(MIN_SPLIT_BATCH, MAX_AMPLITUDES >> self.width))
        size = min(size, 2 ** qubits_for(shots))
        device, checks = qml.device("lightning.qubit"), self._checks()
        cells, lightest = cell_count(self.program) + 1, 1.0
        counts = np.zeros(GROUPS * cells)
        for first in range(0, shots, size):
            batch = _Batch(self.program, device, np.arange(first, first + size), shots, rng)
            for step, conditions in zip(self._steps, checks, strict=True):
                batch.run(step)
                batch.alive &= batch.records.accepted(conditions)
                if not batch.alive.any():
                    break
                while splitting and 2 * batch.alive.sum() <= size:
                    batch.split()
            else:
                places = batch.ancestors % GROUPS * cells + batch.records.cells(self.program)
                counts += batch.weight * np.bincount(places[batch.alive], minlength=len(counts))
                lightest = min(lightest, batch.weight)
        groups, heralded = counts.reshape(GROUPS, cells)[:, :-1] * GROUPS / shots, bool(self.program.accept)
        if lightest == 1:
            return Estimate(groups.mean(axis=0), shots, heralded)
        return GroupedEstimate(
            groups.mean(axis=0), shots, heralded, groups=groups, shot_weight=lightest / shots
        )

    def _checks(self) -> list[list[Value]]:
        """For each step, the parts of the accept rule that it is the last to be needed for."""
        places = known_after(self._steps, self.program.accept)
        checks: list[list[Value]] = [[] for _ in self._steps]
        for node in walk(self.program.accept, lambda node: not is_conjunction(node)):
            if checks and not is_conjunction(node):
                checks[max(places[node], 0)].append(node)
        return checks


def _passes(step: ProgramStep) -> float:
    """Roughly, how often a step goes through the state."""
    if isinstance(step, Gate) and step.is_channel:
        return 1 if unitary_weights(step.op) is not None else 2 * 2 ** len(step.wires)
    if isinstance(step, Gate) and len(step.wires) > 2:
        return 2 ** len(step.wires) / 4
    return 1


class _Batch:
    """The state has one axis for each qubit in `_wires`, and the last for the shots."""

    def __init__(
        self,
        program: Program,
        device: qml.devices.Device,
        numbers: np.ndarray,
        shots: int,
        rng: np.random.Generator,
    ) -> None:
        self._device, self._rng, self._size = device, rng, len(numbers)
        self._draws = {bit: draw for draw in program.draws for bit in draw.bits}
        self.records = ShotRecords(self._size, {}, self._drawn)
        self.ancestors, self.alive, self.weight = numbers, numbers < shots, 1.0
        self._state = np.ones(self._size, complex)
        self._wires: list[str] = []
        self._collapsed: dict[str, np.ndarray] = {}  # the basis states of measured qubits
        self._waiting: list[Gate] = []  # go to lightning together

    def run(self, step: ProgramStep) -> None:
        if isinstance(step, Prepare):
            columns = eigenvectors(step.state)
            weights = np.linalg.norm(columns, axis=0) ** 2
            self._add(step.wires, (columns / np.sqrt(weights))[:, self._choose(weights)])
            return
        for wire in step.wires:
            if wire not in self._wires:
                self._add([wire], np.eye(2)[:, self._collapsed.pop(wire, np.zeros(self._size, int))])
        if isinstance(step, Gate) and not step.is_channel:
            self._waiting.append(step)
            return
        if any(wire in gate.wires for gate in self._waiting for wire in step.wires):
            self._apply_gates()
        if isinstance(step, Measure):
            self._measure(step)
        elif isinstance(step, Gate):
            self._apply_channel(step)

    def split(self) -> None:
        survivors = np.flatnonzero(self.alive)
        rows = np.resize(survivors, self._size)
        self._state, self.ancestors = self._state.take(rows, axis=-1), self.ancestors[rows]
        self._collapsed = {wire: bits[rows] for wire, bits in self._collapsed.items()}
        self.records.known = {value: column[rows] for value, column in self.records.known.items()}
        self.alive, self.weight = np.arange(self._size) < 2 * len(survivors), self.weight / 2

    def _drawn(self, bit: Value) -> dict[Value, np.ndarray]:
        draw = self._draws[bit]  # type: ignore[index]
        return draw.digits(self._choose(draw.probabilities))

    def _choose(self, weights: np.ndarray) -> np.ndarray:
        """For each shot an index into the first axis of `weights`, which may differ from shot to shot."""
        totals = np.cumsum(weights, axis=0).reshape(len(weights), -1)
        return (totals[:-1] <= self._rng.random(self._size) * totals[-1]).sum(axis=0)

    def _add(self, wires: Sequence[str], vectors: np.ndarray) -> None:
        self._wires = [*wires, *self._wires]
        product = np.ascontiguousarray(vectors)[:, None] * self._state.reshape(1, -1, self._size)
        self._state = product.reshape(*[2] * len(self._wires), self._size)

    def _measure(self, step: Measure) -> None:
        halves = self._state.reshape(2 ** self._wires.index(step.wire), 2, -1, self._size)
        parts = halves.view(float)
        weights = np.einsum("abcs,abcs->bs", parts, parts).reshape(2, -1, 2).sum(axis=2)
        bits = self._choose(weights)
        kept = np.where(bits, halves[:, 1], halves[:, 0])
        kept *= np.where(bits, weights[1], weights[0]) ** -0.5
        self._wires.remove(step.wire)
        self._state = kept.reshape(*[2] * len(self._wires), self._size)
        self.records.known[step.outcome] = bits.astype(np.uint8)
        if not step.reset:
            self._collapsed[step.wire] = bits

    def _apply_gates(self) -> None:
        places = {wire: place for place, wire in enumerate(self._wires)}
        for when, gates in itertools.groupby(self._waiting, lambda gate: gate.when):
            operations = [gate.op.map_wires(places) for gate in gates]
            if when is None:
                self._state = self._on_lightning(self._state, operations)
            elif len(rows := np.flatnonzero(self.records[when])):
                padded = self._state.take(np.resize(rows, 2 ** qubits_for(len(rows))), axis=-1)
                self._state[..., rows] = self._on_lightning(padded, operations)[..., : len(rows)]
        self._waiting = []

    def _on_lightning(self, states: np.ndarray, operations: list[qml.operation.Operator]) -> np.ndarray:
        start = qml.StatePrep(states.ravel(), range(states.size.bit_length() - 1), validate_norm=False)
        tape = qml.tape.QuantumScript([start, *operations], [qml.state()])
        return self._device.execute(tape).reshape(states.shape)

    def _apply_channel(self, step: Gate) -> None:
        kraus = np.array(step.op.kraus_matrices(), dtype=complex)
        rows = np.arange(self._size) if step.when is None else np.flatnonzero(self.records[step.when])
        axes, front = [self._wires.index(wire) for wire in step.wires], range(len(step.wires))
        if (weights := unitary_weights(step.op)) is not None:
            chosen = self._choose(weights)
            overlaps = abs(np.trace(kraus, axis1=1, axis2=2)) ** 2
            does_nothing = np.isclose(overlaps, weights * kraus[0].size, 0, 1e-14)
            rows = rows[~does_nothing[chosen[rows]]]
        if not len(rows):
            return
        states = self._state if len(rows) == self._size else self._state.take(rows, axis=-1)
        shape, states = states.shape, np.moveaxis(states, axes, front).reshape(len(kraus[0]), -1, len(rows))
        if weights is not None:
            chosen, probabilities = chosen[rows], weights[chosen[rows]]
        else:
            reduced = np.einsum("ars,brs->abs", states, states.conj())
            every = np.ones((len(kraus), self._size))
            every[:, rows] = np.tensordot(kraus.swapaxes(1, 2) @ kraus.conj(), reduced, 2).real.clip(0)
            chosen = self._choose(every)[rows]
            probabilities = every[chosen, rows]
        operators = kraus.transpose(1, 2, 0).take(chosen, axis=2) / np.sqrt(probabilities)
        after = np.moveaxis(np.einsum("abs,brs->ars", operators, states).reshape(shape), front, axes)
        if len(rows) == self._size:
            self._state = np.ascontiguousarray(after)
        else:
            self._state[..., rows] = after
