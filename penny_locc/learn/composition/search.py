"""Propose plans for a whole network: which links to spend, and where to swap, fuse and check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from penny_locc.learn.archive import Entry
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.decoding import bb84_rotations
from penny_locc.learn.clifford.model import memory_of, model_of_states
from penny_locc.learn.clifford.proposals import output_counts, speaking_order, value_of
from penny_locc.learn.clifford.search import MAX_CODE_BITS, CircuitSearch
from penny_locc.learn.composition import skeletons
from penny_locc.learn.composition.backbones import over_backbones
from penny_locc.learn.composition.chains import Chains, Route
from penny_locc.learn.composition.corridors import Corridors
from penny_locc.learn.composition.hops import BLOCK_EFFORT, MAX_BLOCK_PAIRS, Hops, block_of
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.regions import Region
from penny_locc.learn.composition.skeletons import Maker, Skeleton
from penny_locc.learn.context import Context
from penny_locc.library import hardware, routes
from penny_locc.library.joining import settled, settled_graphs
from penny_locc.network import Target
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.plan.writing import Stock, make
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import rates

MAX_REGION_WORK = 1e5
MIN_NESTED_PAIRS = 4  # two parties' other links are the other searches' alone, below this
SCORED_AT_ONCE = 5  # where estimates are rough

Assembly = Callable[[ProtocolBuilder, Maker], list[Share]]


def propose_compositions(context: Context) -> None:
    target = context.task.entangled_target
    if target is None or target.qubits_per_copy > 1 or not any(map(routes.is_plain, context.links)):
        return
    if context.is_direct:
        enough = MAX_CODE_BITS if context.is_pauli and target.copies == 1 else MIN_NESTED_PAIRS
        if len(context.links) < enough:
            return
    elif context.options.rounds == 0:
        context.log("Skipped composition: swapping and fusing need a round of messages.")
        return
    context.report("composing", 0.0)
    ends = speaking_order(context.network, target.parties)
    Composer(context, target, Hops(context, ends[-1]), ends).propose()


@dataclass
class Composer:
    context: Context
    target: Target
    hops: Hops
    ends: Sequence[str]  # the judge last

    def propose(self) -> None:
        context, target, chains = self.context, self.target, Chains(self.hops)
        is_ghz = not target.edges or target_rotations(target)[1]
        if is_ghz and target.copies == 1:
            self._add(map(self._of_part, self._single_states(chains)))
        plans = [*skeletons.graph_skeletons(self.hops, target)] if target.edges and len(self.ends) > 2 else []
        if (len(self.ends) > 2 or target.copies > 1) and (is_ghz or not plans):
            plans += skeletons.ghz_skeletons(self.hops, target)
        for skeleton in plans:
            self._add(
                (
                    self._of_skeleton(skeleton, parts)
                    for parts in skeletons.operating_points(skeleton, chains)
                ),
                rough=True,
            )
        if plans:
            context.log("Distilled along a skeleton of routes, and fused the pairs.")
        if len(self.ends) == 2 and not context.is_direct:
            self._add(self._circuits_on_swapped_pairs(chains))
        context.report("composing", 1.0)

    def _single_states(self, chains: Chains) -> Iterator[Part]:
        context, hops = self.context, self.hops
        whole = Region(hops, list(hops.groups), self.ends)
        is_small = not context.is_direct and whole.work <= MAX_REGION_WORK * max(1.0, context.options.effort)
        if len(self.ends) == 2:
            corridors = Corridors(chains, self.ends)
            yield from corridors.along_routes()
            if not is_small and not context.is_direct:
                yield from corridors.through_regions()
                context.log("Composed swaps and checks in a corridor round the best routes.")
        if is_small:
            yield from whole.solve(lambda share: context.report("composing over the whole graph", share))
            context.log(
                f"Composed swaps, fusions and checks over the whole graph, on up to {whole.size} links."
            )
        elif len(self.ends) > 2:
            context.log("Skipped composing over the whole graph: it has too many parties or links.")
            if parts := list(over_backbones(chains, self.ends)):
                yield from parts
                context.log("Composed fusions and checks over a few routes that share no hop.")

    def _circuits_on_swapped_pairs(self, chains: Chains) -> Iterator[Entry]:
        """Swap along every free route first, and let the circuit search have the pairs."""
        context, hops, options = self.context, self.hops, self.context.options
        used = {link for link in hops.network.links if frozenset(link.parties) not in hops.groups}
        pairs: list[Part] = []
        while len(pairs) < MAX_BLOCK_PAIRS and (
            links := routes.best_tree(hops.network, self.ends, used, best_alignment)
        ):
            used.update(links)
            pairs += sorted(
                chains.pairs(Route.along(hops, links, self.ends), 1), key=lambda part: -part.fidelity
            )[:1]
        if len(pairs) < 2:
            return
        model = model_of_states(
            hops.network, self.ends, np.array([part.correlations for part in pairs]), hops.judge
        )
        objective, memory = merit.OBJECTIVES[context.task.objective], memory_of(hops.network, self.ends)
        for outputs in output_counts(context.task, len(pairs)):
            search = CircuitSearch(
                model, memory, outputs, objective, True, options.seed, options.effort * BLOCK_EFFORT
            )
            list(search.run())
            for scored in search.front:
                part = block_of(
                    scored.circuit,
                    scored.correlations,
                    scored.success,
                    [pairs[k] for k in sorted(scored.circuit.pairs)],
                )
                if part.links <= hops.max_links:
                    yield self._entry(partial(_run_on, scored.circuit, self.ends, pairs), scored.merit, part)

    def _of_part(self, part: Part) -> Entry:
        correlations, objective = part.correlations.copy(), merit.OBJECTIVES[self.context.task.objective]
        if decay := sum(self.hops.hardware[holder].decay for holder in part.holders):
            senders = {party for link in self._stock_after(part).spent for party in link.parties}
            correlations[1:] *= math.exp(
                -decay * max(hardware.delay(self.hops.network, party, self.hops.judge) for party in senders)
            )
        rotations = bb84_rotations(correlations, 1) if objective == merit.BB84 else ()

        def assemble(builder: ProtocolBuilder, make_part: Maker) -> list[Share]:
            share = make_part(part)
            for rotation in rotations:
                fusion.rotate_pair(builder, share, rotation)
            return [share]

        return self._entry(
            assemble,
            merit.merit(correlations, 1, objective) if self.context.task.is_rate else correlations.mean(),
            part,
        )

    def _stock_after(self, part: Part) -> Stock:
        stock = Stock(self.hops.groups)
        stock.spend(part, self.hops.names)
        return stock

    def _entry(self, assemble: Assembly, own_merit: float, part: Part) -> Entry:
        task, success = self.context.task, math.exp(part.log_success)
        attempts = rates.attempts(self._stock_after(part).spent) if task.is_rate else 1.0
        return Entry(
            "composition",
            partial(self._protocol, assemble),
            value_of(task, own_merit, success, attempts),
            success,
            part.links,
            part.cnots,
        )

    def _of_skeleton(self, skeleton: Skeleton, parts: Sequence[Part]) -> Entry:
        fidelity, success = skeleton.estimate(parts)
        build = partial(self._protocol, partial(skeleton.join, parts), skeleton.makes_ghz)
        links, cnots = sum(part.links for part in parts), skeleton.cnots + sum(part.cnots for part in parts)
        return Entry(
            "composition",
            build,
            fidelity - 1 if self.context.task.is_rate else fidelity,
            success,
            links,
            cnots,
        )

    def _protocol(self, assemble: Assembly, makes_ghz: bool = True) -> Protocol:
        builder, stock = ProtocolBuilder(self.hops.network, self.hops.judge), Stock(self.hops.groups)
        shares = assemble(builder, lambda part: make(part, self.hops.names, builder, stock))
        if makes_ghz:
            return builder.finished(
                settled(builder, shares, self.target.parties, target_rotations(self.target)[0])
            )
        return builder.finished(settled_graphs(builder, shares, self.target.parties))

    def _add(self, entries: Iterable[Entry], rough: bool = False) -> None:
        """Those that no other beats in value, success and links."""
        context, front = self.context, list[Entry]()
        ranked = sorted(
            entries,
            key=lambda entry: (-round(entry.value, 13), -round(entry.success, 12), entry.links, entry.gates),
        )
        figures = np.empty((len(ranked), 2))
        for entry in ranked:
            own = entry.success * (1 - 1e-12), -(entry.links or 0)
            if not (figures[: len(front)] >= own).all(axis=1).any():
                figures[len(front)] = entry.success, own[1]
                front.append(entry)
        network = context.network
        rough |= (
            not context.is_pauli
            or bool(network.classical_error)
            or any(own.decay for own in self.hops.hardware)
        )
        rough |= any(network.party(name).coupling is not None for name in self.hops.names)
        feasible = [
            entry
            for entry in (ranked if rough else front)
            if entry.meets(context.task.min_success * (0.9 if rough else 1))
        ]
        if rough:  # the engine may rank them otherwise
            nearest = list({round(entry.value, 12): entry for entry in reversed(feasible)}.values())[::-1][
                :SCORED_AT_ONCE
            ]
            context.archive.propose(dict.fromkeys([*front, *nearest]))
            for entry in nearest:
                context.archive.score(entry)
        else:
            context.archive.propose(front)


def _run_on(
    circuit: PairCircuit,
    ends: Sequence[str],
    pairs: Sequence[Part],
    builder: ProtocolBuilder,
    make_part: Maker,
) -> list[Share]:
    return circuit.run(builder, ends, lambda number: make_part(pairs[number]))
