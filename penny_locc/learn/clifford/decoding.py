"""From a circuit to protocols: which syndromes to accept, and how to correct each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.model import PairModel
from penny_locc.learn.clifford.propagation import (
    FIELDS,
    MAX_SLOTS,
    all_checks_pass,
    schedule,
    syndrome_correlations,
)
from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import Rotation
from penny_locc.pauli.ghz import PAIR_PAULIS
from penny_locc.pauli.numbering import Y
from penny_locc.plan.pair_circuits import Decoder, PairCircuit, PairGate
from penny_locc.tasks.accepting import best_first

MAX_ACCEPT_RULES = 24  # of one circuit
SAME_FIDELITY = 1e-11
IMPOSSIBLE = 1e-15  # the probability of a syndrome, to rounding


@dataclass(frozen=True, eq=False)
class ScoredCircuit:
    """A circuit's figures on a model. `correlations` are the outputs', given success."""

    circuit: PairCircuit
    merit: float
    success: float
    correlations: np.ndarray
    cnots: int
    pairs: int


def pair_gate(control: int, target: int, *stabilisers: int) -> PairGate:
    """The annealers name a pair's axes by the numbers of its stabilisers."""
    return PairGate(control, target, *(PAIR_PAULIS[number] for number in stabilisers))


def from_slots(gates: np.ndarray, order: np.ndarray, outputs: int, decays: bool) -> PairCircuit:
    arriving, pair_in = iter(order.tolist()), {}
    pair_gates = []
    for control, target, on, pauli, *after in gates.tolist():
        pair_in.update({slot: next(arriving) for slot in (control, target) if slot not in pair_in})
        checks_and_rests = after if decays else after[:2]
        pair_gates.append(pair_gate(pair_in[control], pair_in[target], on, pauli, *checks_and_rests))
        for slot, check in zip((control, target), after, strict=False):
            if check:
                del pair_in[slot]
    kept = tuple(pair_in[k] if k in pair_in else next(arriving) for k in range(outputs))
    return PairCircuit(tuple(pair_gates), kept)


def in_slots(circuit: PairCircuit) -> np.ndarray:
    slot_of = {pair: slot for slot, pair in enumerate(circuit.outputs)}
    rows = []
    for gate in circuit.gates:
        for pair in gate[:2]:
            slot_of.setdefault(pair, min(set(range(len(slot_of) + 1)) - set(slot_of.values())))
        rows.append([slot_of[gate.control], slot_of[gate.target], *map(PAIR_PAULIS.index, gate[2:])])
        for pair, check in ((gate.control, gate.control_check), (gate.target, gate.target_check)):
            if check:
                del slot_of[pair]
    return np.array(rows, np.int64).reshape(-1, FIELDS)


def pairs_held(circuit: PairCircuit) -> int:
    """The most at once."""
    seen: set[int] = set()
    checked, most = 0, len(circuit.outputs)
    for gate in circuit.gates:
        seen.update(gate[:2])
        most = max(most, len(seen) - checked)
        checked += sum(1 for check in (gate.control_check, gate.target_check) if check)
    return most


def decodings(
    circuit: PairCircuit, model: PairModel, objective: int, corrects: bool, only_passing: bool = False
) -> Iterator[ScoredCircuit]:
    """The circuit with ever more syndromes accepted, the best first. Nothing if it cannot run."""
    gates, outputs, order = in_slots(circuit), len(circuit.outputs), np.array(circuit.pairs, np.int64)
    length, errors = len(gates), 4**outputs
    arrivals, survival = np.empty((length + outputs, 2), np.int64), np.empty(length)
    used, cnots = schedule(
        gates,
        length,
        order,
        len(order),
        outputs,
        model,
        arrivals,
        survival,
        np.zeros((3, MAX_SLOTS), np.int64),
    )
    if not used:
        return

    def scored(correlations: np.ndarray, decoder: Decoder | None) -> ScoredCircuit:
        rotations = bb84_rotations(correlations, outputs) if objective == merit.BB84 else ()
        decoded = replace(circuit, decoder=decoder, rotations=rotations)
        value = merit.merit(correlations, outputs, objective)
        return ScoredCircuit(
            decoded, value, min(correlations[0], 1.0), correlations / correlations[0], cnots, used
        )

    if used + outputs > budget.MAX_SYNDROME_BITS or only_passing:
        size = 4 ** max(outputs, int(gates[:, :2].max(initial=0)) + 1)
        states, result = np.ones((2, size)), np.empty(size)
        all_checks_pass(
            gates, length, outputs, model, arrivals, survival, states, np.arange(length + 1) % 2, 0, result
        )
        if result[0] > merit.LEAST_SUCCESS:
            yield scored(result[:errors].copy(), None)
        return
    law = np.empty(2 ** (used + outputs))
    merit.to_probabilities(law, syndrome_correlations(gates, length, outputs, model, arrivals, survival, law))
    for weights, decoder in _accept_rules(law.reshape(-1, errors), corrects):
        merit.to_probabilities(weights, errors)
        yield scored(weights * errors, decoder)


def _accept_rules(law: np.ndarray, corrects: bool) -> Iterator[tuple[np.ndarray, Decoder | None]]:
    """The probabilities of the errors that are left, jointly with success, for each rule."""
    totals = law.sum(axis=1)
    # Of errors that are as likely, the first, so that a needless correction is none.
    likeliest = np.argmax(law >= law.max(axis=1, keepdims=True) * (1 - 1e-9), axis=1)
    likeliest[totals <= IMPOSSIBLE] = 0
    corrections = likeliest if corrects else np.zeros_like(likeliest)
    left = np.take_along_axis(law, np.arange(law.shape[1]) ^ corrections[:, None], axis=1)
    fidelities = left[:, 0] / np.maximum(totals, IMPOSSIBLE)
    order = best_first(fidelities.round(12), totals, IMPOSSIBLE)
    running = np.cumsum(left[order], axis=0)
    counts = np.flatnonzero(np.append(np.diff(fidelities[order]) < -SAME_FIDELITY, True)) + 1
    if len(counts) > MAX_ACCEPT_RULES:
        reached = running[counts - 1].sum(axis=1)
        counts = counts[
            np.searchsorted(reached, np.linspace(reached[0], reached[-1], MAX_ACCEPT_RULES)).clip(
                max=len(counts) - 1
            )
        ]
    if totals[0] > merit.LEAST_SUCCESS:
        yield law[0].copy(), None
    for count in dict.fromkeys(counts.tolist()):
        accepted = np.isin(np.arange(len(law)), order[:count]) | (count == len(order))
        if running[count - 1].sum() > merit.LEAST_SUCCESS and (count > 1 or order[0] or corrections[0]):
            yield running[count - 1].copy(), Decoder(accepted, corrections * accepted)


def bb84_rotations(correlations: np.ndarray, outputs: int) -> tuple[Rotation, ...]:
    """For each output, the rotation that puts its worst basis on Y, which BB84 does not measure."""
    rotations = []
    for output in range(outputs):
        strengths = np.abs(correlations[np.array(PAIR_PAULIS) << 2 * output]).round(13)  # by Pauli
        onto_y = {turn: abs(cliffords.image(cliffords.inverse(turn), Y)) for turn in cliffords.permutations()}
        rotations.append(min(onto_y, key=lambda turn: strengths[onto_y[turn]]))
    return tuple(rotations)
