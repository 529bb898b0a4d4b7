"""Propose protocols for a task whose decision is a guess, by growing trees of local measurements."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from penny_locc.compiler.forwarding import forwarded
from penny_locc.learn import budget
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.context import Context
from penny_locc.learn.measurements.circuits import protocol_of
from penny_locc.learn.measurements.ensemble import Ensemble, Guessing, ensemble_of
from penny_locc.learn.measurements.growth import Growth, ScoredTree, likelier
from penny_locc.learn.measurements.trees import bits
from penny_locc.learn.options import LearnOptions
from penny_locc.learn.strategy import Strategy
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import on_wires
from penny_locc.reading.messages import counted
from penny_locc.reading.notes import Say, ignore
from penny_locc.tasks import Task

WORTH_A_NOTE = 1e-4


class MeasurementTrees(Strategy):
    name = "trees of measurements"

    def why_not(self, search: Context) -> str | None:
        if search.task.decision != "guess":
            return "the task asks for no guess"
        return "they need general unitaries" if search.options.ansatz == "layered" else None

    def propose(self, search: Context) -> None:
        report = partial(search.report, share=0.5)
        for protocol in propose(search.network, search.task, search.options, report, search.notes.append):
            search.archive.add(Entry.of(Source(self.name, is_trained=True), protocol))
        search.budget.record(f"Searched trees of measurements with rounds: {search.options.rounds}.")


def covers(network: Network, task: Task, options: LearnOptions) -> bool:
    """Whether `propose` sees all that matters, so that no other search is needed.

    It trains for perfect hardware and general unitaries, on as many copies and links as fit.
    """
    if options.ansatz == "layered" or options.layers is not None or options.simplify is not None:
        return False
    ensemble = ensemble_of(network, cast(Guessing, task))
    is_relayed = ((ensemble.hops > 1) & np.isfinite(ensemble.hops)).any()
    return _is_perfect(network, ensemble) and not ensemble.left_out and not is_relayed


def propose(
    network: Network, task: Task, options: LearnOptions, progress: Say = ignore, note: Say = ignore
) -> Iterator[Protocol]:
    """Protocols with up to `options.rounds` rounds. `note` takes remarks for the reader.

    The search without any ancilla is part of the search with them. More than one a party adds nothing.
    """
    ensemble = ensemble_of(network, cast(Guessing, task))
    if ensemble.left_out:
        note(
            f"A measurement tree leaves out {ensemble.left_out} of the copies and links: it holds at most "
            f"{budget.MAX_MEASURED_QUBITS_EACH} qubits a party, or its memory, and "
            f"{budget.MAX_MEASURED_QUBITS} in all; fewer if mixed."
        )
    if not ensemble.registers:
        yield task.finish(Protocol("learned", ()), task.cases(network))
        return
    forest = _Forest(ensemble, options, _is_perfect(network, ensemble))
    for tree in forest.grown(progress):
        yield from _for_hardware(tree, ensemble, network, task)
    if ensemble.further_copies and (without_ancillas := forest.growths[0].best) is not None:
        yield from _repeated(without_ancillas, ensemble, network, task)
    if not ensemble.left_out:  # else the tree's value is not that of the whole problem
        forest.try_ancillas(note)


class _Forest:
    """One growth of trees that use no ancilla, and one that uses those that the parties have."""

    def __init__(self, ensemble: Ensemble, options: LearnOptions, is_perfect: bool) -> None:
        self.ensemble, self.options, self.is_perfect = ensemble, options, is_perfect
        full = frozenset(k for k, register in enumerate(ensemble.registers) if register.is_full)
        self.limited = frozenset(k for k in full if ensemble.registers[k].ancilla is None)
        self.growths = [self._growth(limited) for limited in dict.fromkeys([full, self.limited])]
        self.best: ScoredTree | None = None

    def _growth(self, limited: frozenset[int]) -> Growth:
        max_bits = budget.MAX_TREE_BITS if self.is_perfect else budget.MAX_NOISY_TREE_BITS
        return Growth(self.ensemble, limited, self.options.rounds, max_bits, self.options.seed)

    def grown(self, progress: Say) -> Iterator[ScoredTree]:
        """The trees worth scoring. That costs as much as many starts, so only after sweeps 1, 2, 4, …."""
        options = self.options
        usual = options.restarts / budget.STARTS_PER_SWEEP if options.restarts else budget.MEASUREMENT_SWEEPS
        sweeps, proposed = math.ceil(options.effort * usual), list[ScoredTree]()
        for number in range(sweeps):
            is_solved = self._sweep(number, sweeps, progress)
            if is_solved or number == sweeps - 1 or (number + 1).bit_count() == 1:
                for tree in self._candidates():
                    if not any(tree is earlier for earlier in proposed):
                        proposed.append(tree)
                        yield tree
            if is_solved:
                break
        yield from self._likelier()

    def _sweep(self, number: int, sweeps: int, progress: Say) -> bool:
        """Whether a tree is never wrong."""
        for growth in self.growths:
            for rounds in growth.sweep(number):
                if growth.best is not None and growth.best.beats(self.best):
                    self.best = growth.best
                progress(f"measurement trees, sweep {number + 1} of {sweeps}, {counted(rounds, 'round')}")
            if growth.is_perfect:
                return True
        return False

    def _candidates(self) -> list[ScoredTree]:
        """With noise, a tree of fewer rounds may do better than the best."""
        assert self.best is not None
        return (
            [self.best]
            if self.is_perfect
            else [tree for growth in self.growths for tree in growth.best_by_rounds()]
        )

    def _likelier(self) -> Iterator[ScoredTree]:
        if self.best is not None and self.is_perfect and self.best.answers.success < budget.ALWAYS:
            tree = likelier(self.best, self.ensemble, self.limited, self.options.rounds, self.options.seed)
            if tree is not self.best:
                yield tree

    def try_ancillas(self, note: Say) -> None:
        if not (self.limited and self.is_perfect and self.best and self.best.value < 1 - WORTH_A_NOTE):
            return
        growth = self._growth(frozenset())
        list(growth.sweep(0))
        if growth.best is not None and growth.best.value > self.best.value + WORTH_A_NOTE:
            names = " and ".join(self.ensemble.registers[k].party for k in sorted(self.limited))
            note(
                f"With a spare qubit at {names}, general and weak measurements reach {growth.best.value:.6f} "
                "or more. Give `ancillas: 1`, with room for it in any `memory`."
            )


def _is_perfect(network: Network, ensemble: Ensemble) -> bool:
    return NoiseModel(network, [register.party for register in ensemble.registers]).is_perfect


def _for_hardware(grown: ScoredTree, ensemble: Ensemble, network: Network, task: Task) -> Iterator[Protocol]:
    """With noise, the task works out the guess anew from the outcomes as they arrive."""
    cases = task.cases(network)
    protocol = forwarded(protocol_of(grown.tree, grown.answers, ensemble, task.parties[-1]), cases[0])
    if _is_perfect(network, ensemble):
        yield protocol
    elif all(len(step.wires) <= budget.MAX_NOISY_TREE_WIDTH for step in protocol.steps):
        yield task.finish(replace(protocol, guess=None, accept=()), cases)


def _repeated(grown: ScoredTree, ensemble: Ensemble, network: Network, task: Task) -> Iterator[Protocol]:
    """A tree that needs no ancilla, on one block of copies after another, and one guess from all outcomes."""
    cases, judge = task.cases(network), task.parties[-1]
    moves = [{}, *ensemble.further_copies][: budget.MAX_REPEATED_BITS // bits(grown.tree.shape)]
    blocks = [(protocol_of(grown.tree, grown.answers, ensemble, judge).steps, moved) for moved in moves]
    steps = [on_wires(step, moved) for block, moved in blocks for step in block]
    if len(moves) > 1 and (
        _is_perfect(network, ensemble) or all(len(s.wires) <= budget.MAX_NOISY_TREE_WIDTH for s in steps)
    ):
        yield task.finish(forwarded(Protocol("learned", tuple(steps), judge=judge), cases[0]), cases)
