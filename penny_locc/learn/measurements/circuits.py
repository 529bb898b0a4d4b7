"""A trained tree as a protocol: unitaries, and qubits that are measured, reset and used again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, compress

import numpy as np

from penny_locc.learn.measurements.ensemble import Ensemble, Register
from penny_locc.learn.measurements.training import TreeTrainer
from penny_locc.learn.measurements.trees import Move, Tree
from penny_locc.network.levels import qubits_for
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, Select, Step
from penny_locc.protocol.values import Outcome
from penny_locc.tasks.guessing import Answers

NEVER = 1e-12  # of the success probability


def protocol_of(tree: Tree, answers: Answers, ensemble: Ensemble, judge: str) -> Protocol:
    """Between its moves, a register's state lies in the lowest levels of its last wires."""
    steps: list[Step] = []
    results: list[list[Outcome]] = []
    begun: set[int] = set()
    for move, isometries in zip(tree.shape, tree.isometries, strict=True):
        register = ensemble.registers[move.register]
        known = [size > 1 for size in isometries.shape[:-2]]
        reads = [bit for result in compress(results, known) for bit in result]
        support = None if move.register in begun else register.support
        begun.add(move.register)
        move_steps = list(_measurement(move, isometries, register, support, reads))
        results.append([step.outcome for step in move_steps if isinstance(step, Measure)])
        steps += move_steps
    bits = [bit for result in results for bit in result]
    padding = [(0, 2 ** qubits_for(move.outcomes) - move.outcomes) for move in tree.shape]
    occurs = TreeTrainer(ensemble).probabilities(tree).sum(axis=-1) > NEVER * answers.success
    guesses, given, occurs = (
        np.pad(table, padding).ravel() for table in (answers.guesses, answers.given, occurs)
    )
    settled = _settle(guesses, given, occurs)
    depths = accumulate((isinstance(step, Measure) for step in steps), initial=0)
    steps = [_idle_where(step, settled, bits, depth) for step, depth in zip(steps, depths, strict=False)]
    final = replace(answers, guesses=guesses, given=given)
    return Protocol("learned", _with_resets(steps), final.accept(bits), guess=final.guess(bits), judge=judge)


def _settle(guesses: np.ndarray, given: np.ndarray, occurs: np.ndarray) -> list[np.ndarray]:
    """For each number of bits, the histories after which the answer is known. Fills it in below them."""
    settled = []
    for depth in range(qubits_for(guesses.size)):
        live = occurs.reshape(2**depth, -1)
        tables = [table.reshape(live.shape) for table in (guesses, given)]
        # A history that never occurs takes the answer of one that does.
        first_live = live.argmax(axis=1) + live.shape[1] * np.arange(len(live))
        first = np.where(live.any(axis=1), first_live, occurs.argmax())
        known = np.ones(len(live), bool)
        for table in tables:
            known &= ((table == table.ravel()[first, None]) | ~live).all(axis=1)
        for table in tables:
            table[known] = table.ravel()[first[known], None]
        # Any outcome may now occur there.
        live[known] = True
        settled.append(known.reshape([2] * depth))
    return settled


def _idle_where(step: Step, settled: list[np.ndarray], bits: list[Outcome], depth: int) -> Step:
    """No gate is needed once the answer is known, whatever the bits that the party has not heard."""
    if not isinstance(step, Select):
        return step
    unheard = tuple(axis for axis, bit in enumerate(bits[:depth]) if bit not in step.reads)
    idle = settled[depth].all(axis=unheard).reshape(-1, 1, 1)
    return replace(step, matrices=np.where(idle, np.eye(2 ** len(step.wires)), step.matrices))


def _measurement(
    move: Move, isometries: np.ndarray, register: Register, support: np.ndarray | None, reads: list[Outcome]
) -> Iterator[Step]:
    """All outcome bits at once if they fit beside the state; until then one at a time on a spare qubit."""
    bits, kept = qubits_for(move.outcomes), qubits_for(move.levels[1])
    history = isometries.shape[:-2]
    padded_history = [2 ** qubits_for(size) for size in history]
    padded = np.zeros((*padded_history, 2**bits, 2**kept, move.levels[0]), complex)
    real = (*map(slice, history), slice(move.outcomes), slice(move.levels[1]))
    padded[real] = isometries.reshape(*history, move.outcomes, move.levels[1], -1)
    stack = padded.reshape(-1, 2 ** (bits + kept), move.levels[0])
    wires = register.wires
    if register.ancilla and bits + kept > len(wires) == qubits_for(move.levels[0]):
        wires = (register.ancilla, *wires)
    while bits:
        held = qubits_for(stack.shape[-1] if support is None else len(support))
        if bits + kept <= len(wires):
            width, measured = max(held, bits + kept), bits
            now = stack.reshape(len(stack), 2**bits, 2**kept, -1)
        else:
            # Each half of the outcomes is QR. R acts now, and Q once the bit is known.
            width, measured = max(held, qubits_for(stack.shape[-1]) + 1), 1
            halves = stack.reshape(len(stack), 2, -1, stack.shape[-1])
            later, now = np.linalg.qr(halves)
            later = later * halves.any(axis=(-2, -1), keepdims=True)
            stack = later.reshape(-1, *later.shape[2:])
        placed = np.zeros((len(now), 2**measured, 2 ** (width - measured), now.shape[-1]), complex)
        placed[:, :, : now.shape[2]] = now
        matrices = [_unitary(isometry.reshape(2**width, -1), support) for isometry in placed]
        yield Select(np.array(matrices), wires[-width:], tuple(reads))
        for wire in wires[-width:][:measured]:
            reads = [*reads, Outcome(register.party)]
            yield Measure(wire, reads[-1])
        bits, support = bits - measured, None


def _unitary(isometry: np.ndarray, support: np.ndarray | None) -> np.ndarray:
    """It acts as the isometry on `support`, or on the lowest levels. Histories that never occur get 1."""
    if not isometry.any():
        return np.eye(len(isometry), dtype=complex)
    unitary = _completed(isometry)
    if support is None:
        return unitary
    return unitary @ _completed(np.pad(support, [(0, len(isometry) - len(support)), (0, 0)])).conj().T


def _completed(columns: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(columns)
    return np.hstack([left[:, : len(right)] @ right, left[:, len(right) :]])


def _with_resets(steps: Sequence[Step]) -> tuple[Step, ...]:
    last = {wire: position for position, step in enumerate(steps) for wire in step.wires}
    return tuple(
        replace(step, reset=True) if isinstance(step, Measure) and last[step.wire] > position else step
        for position, step in enumerate(steps)
    )
