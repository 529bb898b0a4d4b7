"""Propose Clifford circuits on the pairs that the task's two parties share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from penny_locc.learn.archive import Entry
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.decoding import ScoredCircuit
from penny_locc.learn.clifford.model import PairModel, memory_of, model_of_links
from penny_locc.learn.clifford.search import MAX_OUTPUTS, CircuitSearch
from penny_locc.learn.context import Context
from penny_locc.library.joining import settled
from penny_locc.library.routes import pairs_between
from penny_locc.network import Link, Network, Target
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.plan.builder import ProtocolBuilder
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Task, rates


def best_first(links: Sequence[Link]) -> list[Link]:
    return sorted(
        links, key=lambda link: (-round(best_alignment(link).fidelity, 12), -link.herald_probability)
    )


def output_counts(task: Task, pairs: int) -> list[int]:
    assert task.entangled_target is not None
    if not task.any_outputs:
        return (
            [task.entangled_target.copies] if task.entangled_target.copies <= min(pairs, MAX_OUTPUTS) else []
        )
    return list(range(1, max(2, min(pairs, rates.MAX_RATE_OUTPUTS + 1))))


def speaking_order(network: Network, ends: Sequence[str]) -> tuple[str, ...]:
    """The ends with the judge last: the task's own, unless no bit can reach it."""
    try:
        network.classical_route(ends[0], ends[-1])
    except ValueError:
        return tuple(reversed(ends))
    return tuple(ends)


def propose_circuits(context: Context) -> None:
    network, task, options = context.network, context.task, context.options
    target = task.entangled_target
    if target is None or len(task.parties) > 2 or target.qubits_per_copy > 1:
        return
    links, ends = best_first(pairs_between(network, *task.parties)), speaking_order(network, task.parties)
    if not links:
        return
    model, memory = model_of_links(network, ends, links, ends[1]), memory_of(network, ends)
    counts = [count for count in output_counts(task, len(links)) if count <= (memory or count)]
    if not counts:
        context.log("Skipped Clifford circuits: too many outputs for the pairs, the memory or the search.")
    for number, outputs in enumerate(counts):
        search = CircuitSearch(
            model,
            memory,
            outputs,
            merit.OBJECTIVES[task.objective],
            options.rounds > 0,
            options.seed,
            options.effort,
            task.max_links,
        )
        for pairs, found in zip(search.sizes, search.run(), strict=True):
            entries = [_entry(context, scored, links, ends, model) for scored in found]
            context.archive.propose(entries)
            if not context.is_pauli or model.is_coupled:  # estimates may then be too low, too
                fresh = set(entries)
                context.archive.best(task.min_success, fresh.__contains__)
            share = (number + (pairs / search.sizes[-1]) ** 2) / len(counts)
            context.report(f"Clifford circuits on {pairs} of {search.sizes[-1]} pairs", share)
        context.circuits += search.front
        if len(links) > 1:
            context.log(f"Searched Clifford circuits and codes on up to {search.sizes[-1]} pairs.")


def value_of(task: Task, own_merit: float, success: float, attempts: float) -> float:
    """A merit on the scale of the archive."""
    return success * own_merit / attempts if task.is_rate and own_merit > 0 else own_merit


def _entry(
    context: Context, scored: ScoredCircuit, links: list[Link], ends: Sequence[str], model: PairModel
) -> Entry:
    target = context.task.entangled_target
    assert target is not None
    value = value_of(
        context.task, scored.merit, scored.success, rates.attempts(links[k] for k in scored.circuit.pairs)
    )
    build = partial(_protocol, context.network, target, scored.circuit, links, ends, model.arrives_in_order)
    return Entry("circuits", build, value, scored.success, scored.pairs, scored.cnots)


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
