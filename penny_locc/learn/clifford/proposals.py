"""Propose Clifford circuits on the pairs that the task's two parties share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from penny_locc.learn import budget
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.decoding import ScoredCircuit
from penny_locc.learn.clifford.model import PairModel, memory_of, model_of_links
from penny_locc.learn.clifford.search import CircuitSearch
from penny_locc.learn.context import Context
from penny_locc.learn.strategy import Strategy
from penny_locc.library.joining import settled
from penny_locc.library.routes import best_first, pairs_between, speaking_order
from penny_locc.network import Link, Network, Target
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.plan.builder import ProtocolBuilder
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.protocol.protocol import Protocol


class CliffordCircuits(Strategy):
    name = "Clifford circuits"
    finds_frontier = True

    def why_not(self, search: Context) -> str | None:
        if (reason := why_not_qubits(search)) is not None:
            return reason
        if len(search.task.parties) > 2 or search.goal.pairs or not direct_pairs(search):
            return "they are for two parties who share pairs"
        if not self._output_counts(search):
            return "too many outputs for the pairs, the memory or the search"
        return None

    def cost(self, search: Context) -> float:
        return 2.0 if search.is_direct else 0.1

    def propose(self, search: Context) -> None:
        for view in search.views():
            if direct_pairs(view):
                self._anneal(view)

    def _anneal(self, search: Context) -> None:
        network, task, options, goal = search.network, search.task, search.options, search.goal
        links, ends = best_first(direct_pairs(search)), speaking_order(network, task.parties)
        model, memory = model_of_links(network, ends, links, ends[1]), memory_of(network, ends)
        counts, objective, corrects = (
            self._output_counts(search),
            merit.OBJECTIVES[goal.merit],
            options.rounds > 0,
        )
        for number, outputs in enumerate(counts):
            annealing = CircuitSearch(
                model, memory, outputs, objective, corrects, search.seed, search.effort, goal.max_links
            )
            largest = annealing.sizes[-1]
            for pairs, circuits in zip(annealing.sizes, annealing.run(), strict=True):
                entries = [_entry(search, scored, links, ends, model) for scored in circuits]
                search.archive.propose(entries)
                if (
                    not search.is_pauli or model.is_coupled or search.noise.approximated
                ):  # estimates may then be too low, too
                    search.archive.best(task.min_success, set(entries).__contains__)
                share = (number + (pairs / largest) ** 2) / len(counts)
                search.report(f"Clifford circuits on {pairs} of {largest} pairs", share)
            search.circuits += annealing.front
            if len(links) > 1:
                search.budget.record(f"Searched Clifford circuits and codes on up to {largest} pairs.")

    def _output_counts(self, search: Context) -> list[int]:
        ends = search.task.parties
        limit = min(memory_of(search.network, ends) or budget.MAX_CIRCUIT_OUTPUTS, budget.MAX_CIRCUIT_OUTPUTS)
        return [
            count
            for count in search.goal.output_counts(
                min(len(direct_pairs(search)), search.goal.max_links or budget.MAX_CIRCUIT_PAIRS)
            )
            if count <= limit
        ]


def direct_pairs(search: Context) -> list[Link]:
    return [link for link in pairs_between(search.network, *search.task.parties) if link in search.links]


def why_not_qubits(search: Context) -> str | None:
    if search.task.goal is None or search.goal.target.qubits_per_copy > 1:
        return "the task asks for no entangled state of one qubit a party"
    return None


def _entry(
    context: Context, scored: ScoredCircuit, links: list[Link], ends: Sequence[str], model: PairModel
) -> Entry:
    goal = context.goal
    value = goal.value(scored.merit, scored.success, (links[k] for k in scored.circuit.pairs))
    build = partial(
        _protocol, context.network, goal.target, scored.circuit, links, ends, model.arrives_in_order
    )
    return Entry(Source(context.strategy), build, value, scored.success, scored.pairs, scored.cnots)


def _protocol(
    network: Network,
    target: Target,
    circuit: PairCircuit,
    links: list[Link],
    ends: Sequence[str],
    in_order: bool,
) -> Protocol:
    builder = ProtocolBuilder(network, ends[1])
    shares = circuit.run(
        builder, ends, lambda number: builder.take(links[number], best_alignment(links[number])), in_order
    )
    return builder.finished(settled(builder, shares, target.parties, target_rotations(target)[0]))
