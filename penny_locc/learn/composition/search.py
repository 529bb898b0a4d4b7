"""Propose plans for a whole network: which links to spend, and where to swap, fuse and check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.decoding import bb84_rotations
from penny_locc.learn.clifford.model import memory_of, model_of_states
from penny_locc.learn.clifford.proposals import why_not_qubits
from penny_locc.learn.clifford.search import CircuitSearch
from penny_locc.learn.composition import skeletons
from penny_locc.learn.composition.backbones import over_backbones
from penny_locc.learn.composition.chains import Chains, Route
from penny_locc.learn.composition.corridors import Corridors
from penny_locc.learn.composition.hops import Hops, block_of
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.regions import Region
from penny_locc.learn.composition.skeletons import Ending, Maker, Skeleton
from penny_locc.learn.context import Context
from penny_locc.learn.pareto import undominated
from penny_locc.learn.strategy import Strategy
from penny_locc.library import routes, users
from penny_locc.library.joining import settled
from penny_locc.network import Link, Target
from penny_locc.pauli.key import LEAST_FRACTION, conference_fraction
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.late_checks import LateChecks
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.plan.writing import Stock, make
from penny_locc.protocol.protocol import Protocol

Assembly = Callable[[ProtocolBuilder, Maker], list[Share]]


class Composition(Strategy):
    name = "composition"
    finds_frontier = True

    def why_not(self, search: Context) -> str | None:
        if not (search.task.goal and search.goal.pairs) and (reason := why_not_qubits(search)) is not None:
            return reason
        if not any(map(routes.is_plain, search.links)):
            return "no link gives one qubit to each of its holders"
        if not search.is_direct or search.goal.pairs:
            return None if search.options.rounds else "swapping and fusing need a round of messages"
        has_codes = search.is_pauli and search.goal.target.copies == 1
        if len(search.links) < (budget.MAX_CODE_BITS if has_codes else budget.MIN_NESTED_PAIRS):
            return "the circuit search covers these pairs"
        return None

    def cost(self, search: Context) -> float:
        return 0.1 if search.is_direct else 2.0

    def propose(self, search: Context) -> None:
        search.report("composing", 0.0)
        ends = routes.speaking_order(search.network, search.task.parties)
        for view in search.views():
            Composer(view, search.goal.target, Hops(view, ends[-1]), ends).propose()


@dataclass
class Composer:
    context: Context
    target: Target
    hops: Hops
    ends: Sequence[str]  # the judge last

    def propose(self) -> None:
        context, target, chains = self.context, self.target, Chains(self.hops)
        if pairs := context.goal.pairs or users.separate_pairs(target):
            self._add_skeletons(skeletons.user_skeletons(self.hops, pairs, target), chains)
        if context.goal.pairs:
            return
        is_ghz = not target.edges or target_rotations(target)[1]
        if is_ghz and target.copies == 1:
            self._add_parts(list(self._single_states(chains)))
        plans = [*skeletons.graph_skeletons(self.hops, target)] if target.edges and len(self.ends) > 2 else []
        if (len(self.ends) > 2 or target.copies > 1) and (is_ghz or not plans):
            plans += skeletons.ghz_skeletons(self.hops, target)
        if not (target.edges or target_rotations(target)[1]):
            plans += skeletons.hub_skeletons(self.hops, target)
        self._add_skeletons(plans, chains)
        if len(self.ends) == 2 and not context.is_direct:
            self._add(self._circuits_on_swapped_pairs(chains))
        context.report("composing", 1.0)

    def _add_parts(self, parts: Sequence[Part]) -> None:
        """The estimates do not know of late checks, so the engine tries those on the best few."""
        entries = dict(zip(map(self._of_part, parts), parts, strict=True))
        self._add(entries)
        if (
            any(node.survival < 1 for node in self.hops.hardware)
            and len(self.hops.groups) <= budget.MAX_LATE_CHECK_HOPS
        ):
            feasible = {
                round(entry.value, 12): entry
                for entry in entries
                if entry.meets(self.context.task.min_success)
            }
            for value in sorted(feasible, reverse=True)[: budget.TRIED_WITH_LATE_CHECKS]:
                self.context.archive.add(self._of_part(entries[feasible[value]], checks_late=True))

    def _add_skeletons(self, plans: Iterable[Skeleton], chains: Chains) -> None:
        for skeleton in plans:
            points = skeletons.operating_points(skeleton, chains)
            self._add((self._of_skeleton(skeleton, parts) for parts in points), rough=True)
            self.context.budget.record("Distilled along a skeleton of routes, and fused the pairs.")

    def _single_states(self, chains: Chains) -> Iterator[Part]:
        context, hops = self.context, self.hops
        whole = Region(hops, list(hops.groups), self.ends)
        is_small = not context.is_direct and whole.work <= budget.MAX_REGION_WORK * max(1.0, context.effort)
        if len(self.ends) == 2:
            corridors = Corridors(chains, self.ends)
            yield from corridors.along_routes()
            if not is_small and not context.is_direct:
                yield from corridors.through_regions()
                context.budget.record("Composed swaps and checks in a corridor round the best routes.")
        if is_small:
            yield from whole.solve(lambda share: context.report("composing over the whole graph", share))
            context.budget.record(
                f"Composed swaps, fusions and checks over the whole graph, on up to {whole.size} links."
            )
        elif len(self.ends) > 2:
            context.budget.skip("composing over the whole graph", "it has too many parties or links")
        # With fewer choices, a backbone can afford to keep the parts that need little memory.
        has_backbones = len(self.ends) > 2 and (not is_small or hops.is_memory_limited)
        if has_backbones and (parts := list(over_backbones(chains, self.ends))):
            yield from parts
            context.budget.record("Composed fusions and checks over a few routes that share no hop.")

    def _circuits_on_swapped_pairs(self, chains: Chains) -> Iterator[Entry]:
        """Swap along every free route first, and let the circuit search have the pairs."""
        context, hops, options = self.context, self.hops, self.context.options
        used = hops.unusable
        pairs: list[Part] = []
        while len(pairs) < budget.MAX_BLOCK_PAIRS and (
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
        objective, memory = merit.OBJECTIVES[context.goal.merit], memory_of(hops.network, self.ends)
        for outputs in context.goal.output_counts(len(pairs)):
            search = CircuitSearch(
                model, memory, outputs, objective, True, options.seed, options.effort * budget.BLOCK_EFFORT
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

    def _of_part(self, part: Part, checks_late: bool = False) -> Entry:
        correlations, name = part.correlations.copy(), self.context.goal.merit
        if decay := sum(self.hops.hardware[holder].decay for holder in part.holders):
            senders = {party for link in self._links_of(part) for party in link.parties}
            correlations[1:] *= math.exp(
                -decay * max(self.context.noise.delay(party, self.hops.judge) for party in senders)
            )
        rotations = bb84_rotations(correlations, 1) if name == "bb84" else ()

        def assemble(builder: ProtocolBuilder, make_part: Maker) -> list[Share]:
            share = make_part(part)
            for rotation in rotations:
                fusion.rotate_pair(builder, share, rotation)
            return [share]

        return self._entry(assemble, _merit(correlations, name), part, checks_late)

    def _links_of(self, part: Part) -> Iterator[Link]:
        stock = Stock(self.hops.groups)
        stock.spend(part, self.hops.names)
        yield from stock.spent

    def _entry(self, assemble: Assembly, estimate: float, part: Part, checks_late: bool = False) -> Entry:
        goal, success = self.context.goal, math.exp(part.log_success)
        return Entry(
            Source(self.context.strategy),
            partial(self._protocol, assemble, checks_late=checks_late),
            goal.value(estimate, success, self._links_of(part)),
            success,
            part.links,
            part.cnots,
        )

    def _of_skeleton(self, skeleton: Skeleton, parts: Sequence[Part]) -> Entry:
        fidelity, success = skeleton.estimate(parts)
        build = partial(self._protocol, partial(skeleton.join, parts), skeleton.ending)
        links, cnots = sum(part.links for part in parts), skeleton.cnots + sum(part.cnots for part in parts)
        return Entry(
            Source(self.context.strategy),
            build,
            fidelity - 1 if self.context.goal.is_rate else fidelity,
            success,
            links,
            cnots,
        )

    def _protocol(
        self, assemble: Assembly, ending: Ending | None = None, checks_late: bool = False
    ) -> Protocol:
        builder, stock = ProtocolBuilder(self.hops.network, self.hops.judge), Stock(self.hops.groups)
        write = (
            LateChecks(builder, stock).make if checks_late else partial(make, builder=builder, stock=stock)
        )
        shares = assemble(builder, lambda part: write(part, self.hops.names))
        if ending is not None:
            return ending(builder, shares)
        return builder.finished(
            settled(builder, shares, self.target.parties, target_rotations(self.target)[0])
        )

    def _add(self, entries: Iterable[Entry], rough: bool = False) -> None:
        """Those that no other beats in value, success and links."""
        context = self.context
        ranked = sorted(
            entries,
            key=lambda entry: (-round(entry.value, 13), -round(entry.success, 12), entry.links, entry.gates),
        )
        figures = [(math.log(max(entry.success, 1e-300)), -(entry.links or 0)) for entry in ranked]
        front = [ranked[k] for k in undominated(figures, (1e-12, 0))]
        noise = context.noise
        rough |= (
            bool(noise.approximated)
            or not context.is_pauli
            or bool(noise.message_error)
            or noise.decays
            or noise.is_coupled
        )
        # The engine may rank rough estimates otherwise, so the best few of different value are scored now.
        nearest: dict[float, Entry] = {}
        for entry in ranked if rough else ():
            if entry.meets(0.9 * context.task.min_success) and len(nearest) < budget.SCORED_AT_ONCE:
                nearest.setdefault(round(entry.value, 12), entry)
        context.archive.propose(dict.fromkeys([*front, *nearest.values()]))
        for entry in nearest.values():
            context.archive.score(entry)


def _merit(correlations: np.ndarray, name: str) -> float:
    """Of one state, as `Goal.value` takes it."""
    if name == "fidelity":
        return float(correlations.mean())
    if name != "conference_key":
        return merit.merit(correlations, 1, merit.OBJECTIVES[name])
    with_first = np.array([0, *(1 << k for k in range(1, len(correlations).bit_length() - 1))])
    key = float(conference_fraction(correlations[1], correlations[with_first[:, None] ^ with_first]))
    return key if key > LEAST_FRACTION else float(correlations.mean()) - 1


def _run_on(
    circuit: PairCircuit,
    ends: Sequence[str],
    pairs: Sequence[Part],
    builder: ProtocolBuilder,
    make_part: Maker,
) -> list[Share]:
    return circuit.run(builder, ends, lambda number: make_part(pairs[number]))
