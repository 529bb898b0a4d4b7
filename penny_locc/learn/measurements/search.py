"""Propose protocols for a task whose decision is a guess, by growing trees of local measurements."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from penny_locc.compiler.forwarding import forwarded
from penny_locc.learn.measurements.circuits import protocol_of
from penny_locc.learn.measurements.ensemble import (
    MAX_QUBITS,
    MAX_QUBITS_EACH,
    Ensemble,
    Guessing,
    ensemble_of,
)
from penny_locc.learn.measurements.growth import STARTS_PER_SWEEP, Found, Growth, likelier
from penny_locc.learn.measurements.trees import bits
from penny_locc.learn.options import LearnOptions
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import on_wires
from penny_locc.reading.notes import ProgressLine, Say, ignore
from penny_locc.tasks import Task

SWEEPS = 8
HINT_SWEEPS = 1
WORTH_A_NOTE = 1e-4
ALWAYS = 1 - 1e-9
MAX_BITS = 11
MAX_REPEATED_BITS = 14
# Gate errors are charged by splitting each unitary into two-qubit gates, and they soon spoil a large tree.
MAX_NOISY_BITS = 5
MAX_NOISY_WIDTH = 3


def covers(network: Network, task: Task, options: LearnOptions) -> bool:
    """Whether `propose` sees all that matters, so that no other search is needed.

    It trains for perfect hardware and general unitaries, on as many copies and links as fit.
    """
    if options.ansatz == "layered" or options.layers is not None or options.simplify is not None:
        return False
    if not _is_perfect(network):
        return False
    ensemble = ensemble_of(network, cast(Guessing, task))
    return not ensemble.left_out and not ((ensemble.hops > 1) & np.isfinite(ensemble.hops)).any()


def propose(
    network: Network, task: Task, options: LearnOptions, progress: Say = ignore, note: Say = ignore
) -> Iterator[Protocol]:
    """Protocols with up to `options.rounds` rounds. `note` takes remarks for the reader.

    The search without any ancilla is part of the search with them. More than one a party adds nothing.
    """
    if options.ansatz == "layered":
        return
    ensemble = ensemble_of(network, cast(Guessing, task))
    if ensemble.left_out:
        note(
            f"A measurement tree leaves out {ensemble.left_out} of the copies and links: it holds at most "
            f"{MAX_QUBITS_EACH} qubits a party, or its memory, and {MAX_QUBITS} in all; fewer if mixed."
        )
    if not ensemble.registers:
        yield task.finish(Protocol("learned", ()), task.cases(network))
        return
    full = frozenset(k for k, register in enumerate(ensemble.registers) if register.is_full)
    limited = frozenset(k for k in full if ensemble.registers[k].ancilla is None)
    is_perfect = _is_perfect(network)
    max_bits = MAX_BITS if is_perfect else MAX_NOISY_BITS
    growths = [
        Growth(ensemble, own, options.rounds, max_bits, options.seed)
        for own in dict.fromkeys([full, limited])
    ]
    sweeps = math.ceil(options.effort * (options.restarts / STARTS_PER_SWEEP if options.restarts else SWEEPS))
    best: Found | None = None
    proposed: list[Found] = []
    for number in range(sweeps):
        for growth in growths:
            for rounds in growth.sweep(number):
                if growth.best is not None and growth.best.beats(best):
                    best = growth.best
                value = best.value if best is not None and is_perfect else None
                text = (
                    f"measurement trees, sweep {number + 1} of {sweeps}, {rounds} of {options.rounds} rounds"
                )
                progress(ProgressLine(text, number / sweeps, value))
            if growth.is_perfect:
                break
        assert best is not None
        is_last = number == sweeps - 1 or any(growth.is_perfect for growth in growths)
        # Scoring a protocol costs as much as many starts, so only sweeps 1, 2, 4, … and the last propose.
        if is_last or (number + 1).bit_count() == 1:
            for found in [best] if is_perfect else [own for each in growths for own in each.best_by_rounds()]:
                if not any(found is earlier for earlier in proposed):
                    proposed.append(found)
                    yield from _for_hardware(found, ensemble, network, task)
        if is_last:
            break
    assert best is not None
    if is_perfect and best.answers.success < ALWAYS:
        found = likelier(best, ensemble, limited, options.rounds, options.seed)
        if found is not best:
            yield from _for_hardware(found, ensemble, network, task)
    if ensemble.further_copies and growths[0].best is not None:
        yield from _repeated(growths[0].best, ensemble, network, task)
    if limited and is_perfect and best.value < 1 - WORTH_A_NOTE:
        _try_ancillas(ensemble, limited, options, best.value, note)


def _is_perfect(network: Network) -> bool:
    parties = [network.party(name) for name in network.parties]
    return not network.classical_error and not any(
        party.gate_error or party.readout_error or party.t1 or party.t2 or party.coupling is not None
        for party in parties
    )


def _for_hardware(found: Found, ensemble: Ensemble, network: Network, task: Task) -> Iterator[Protocol]:
    """With noise, the task works out the guess anew from the outcomes as they arrive."""
    cases = task.cases(network)
    protocol = forwarded(protocol_of(found.tree, found.answers, ensemble, task.parties[-1]), cases[0])
    if _is_perfect(network):
        yield protocol
    elif all(len(step.wires) <= MAX_NOISY_WIDTH for step in protocol.steps):
        yield task.finish(replace(protocol, guess=None, accept=()), cases)


def _repeated(found: Found, ensemble: Ensemble, network: Network, task: Task) -> Iterator[Protocol]:
    """A tree that needs no ancilla, on one block of copies after another, and one guess from all outcomes."""
    cases, judge = task.cases(network), task.parties[-1]
    moves = [{}, *ensemble.further_copies][: MAX_REPEATED_BITS // bits(found.tree.shape)]
    blocks = [(protocol_of(found.tree, found.answers, ensemble, judge).steps, moved) for moved in moves]
    steps = [on_wires(step, moved) for block, moved in blocks for step in block]
    if len(moves) > 1 and (_is_perfect(network) or all(len(s.wires) <= MAX_NOISY_WIDTH for s in steps)):
        yield task.finish(forwarded(Protocol("learned", tuple(steps), judge=judge), cases[0]), cases)


def _try_ancillas(
    ensemble: Ensemble, limited: frozenset[int], options: LearnOptions, value: float, note: Say
) -> None:
    growth = Growth(ensemble, frozenset(), options.rounds, MAX_BITS, options.seed)
    for number in range(HINT_SWEEPS):
        list(growth.sweep(number))
    if growth.best is not None and growth.best.value > value + WORTH_A_NOTE:
        names = " and ".join(ensemble.registers[k].party for k in sorted(limited))
        note(
            f"With a spare qubit at {names}, general and weak measurements reach {growth.best.value:.6f} or "
            "more. Give `ancillas: 1`, with room for it in any `memory`."
        )
