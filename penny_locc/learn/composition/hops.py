"""What can be made from the links of one pair of parties: the leaves of every plan."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.decoding import decodings, pairs_held
from penny_locc.learn.clifford.model import memory_of, model_of_links, model_of_states
from penny_locc.learn.clifford.search import CircuitSearch
from penny_locc.learn.composition.operations import NO_LIMIT, Hardware
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.context import Context
from penny_locc.learn.pair_trees.beam import TreeSearch
from penny_locc.learn.pair_trees.model import Step
from penny_locc.learn.pair_trees.writing import protocol_of
from penny_locc.library.routes import best_first, is_plain
from penny_locc.network import Link
from penny_locc.network.ordering import PartyOrder
from penny_locc.pauli.ghz import ghz_stabilisers, has_z
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.pair_circuits import PairCircuit
from penny_locc.plan.stages import Block, Take

MIN_DECODED_PAIRS = 5  # fewer can correct only a biased error, and the circuit search tells where that pays


class Hops:
    """Parties are numbered in their `order`, so that neither names nor the order of the links matter."""

    def __init__(self, context: Context, judge: str) -> None:
        self.context, self.network, self.judge = context, context.network, judge
        self.order = order = PartyOrder(context.network, context.task.parties)
        groups: dict[frozenset[str], list[Link]] = {}
        for link in sorted(
            filter(is_plain, context.links),
            key=lambda link: (order.ranks(link.parties), link.state.tobytes()),
        ):
            groups.setdefault(frozenset(link.parties), []).append(link)
        self.groups = {parties: best_first(links) for parties, links in groups.items()}
        self.names = order.sorted(
            {*context.task.parties, *(party for parties in groups for party in parties)}
        )
        self.number = {name: k for k, name in enumerate(self.names)}
        self.hardware = [Hardware.of(context.noise, name, judge) for name in self.names]
        self.max_links = context.goal.max_links or math.inf
        # A coin may mix a rare plan with a likelier one, unless the task must never fail.
        self.least_log_success = math.log(budget.ALWAYS if context.task.min_success == 1 else budget.RAREST)
        self._blocks: dict[Hashable, list[Part]] = {}

    @property
    def unusable(self) -> set[Link]:
        return set(self.network.links).difference(*self.groups.values())

    @property
    def is_memory_limited(self) -> bool:
        return any(node.memory < NO_LIMIT for node in self.hardware)

    def signature(self, group: frozenset[str], ends: Sequence[str]) -> Hashable:
        """Equal for hops on which the same parts can be made."""
        links = tuple(
            (link.state.tobytes(), link.time, link.parties[0] == ends[0]) for link in self.groups[group]
        )
        parties = tuple(self.hardware[self.number[end]] for end in ends)
        return links, parties, (group, tuple(ends)) if len(group) > 2 else None

    def taken(
        self, group: frozenset[str], rank: int, holders: Sequence[str], positions: tuple[int, ...]
    ) -> Part:
        """One link among `holders`. A source's other parties measure their qubits away."""
        link = self.groups[group][rank]
        paulis = np.zeros((2 ** len(holders), len(link.parties)), int)
        paulis[:, [link.parties.index(holder) for holder in holders]] = ghz_stabilisers(len(holders))
        x = np.arange(len(paulis)) & 1
        numbers = x + has_z(paulis[:, 1:]) @ (2 << np.arange(len(link.parties) - 1))
        contrast = math.prod(
            self.hardware[self.number[party]].contrast for party in group.difference(holders)
        )
        correlations = best_alignment(link).correlations[numbers] * contrast**x
        return Part(
            positions,
            Take(rank, group if len(group) > 2 else None),
            correlations=correlations,
            log_success=0.0,
            links=1,
            cnots=0,
            peaks=(1,) * len(holders),
            duration=link.time,
        )

    def blocks(self, group: frozenset[str], ends: Sequence[str]) -> list[Part]:
        """Learned protocols on the hop's best links, at the positions 0 and 1."""
        key = self.signature(group, ends)
        if key not in self._blocks:
            leaves = [self.taken(group, rank, ends, (0, 1)) for rank in range(len(self.groups[group]))]
            self._blocks[key] = [*self.distilled(leaves, ends), *self._trees_on(group, ends)]
        return self._blocks[key]

    def distilled(self, inputs: Sequence[Part], ends: Sequence[str], exactly: bool = False) -> Iterator[Part]:
        """Each learned circuit on the first of these pairs; `exactly`, on all of them."""
        if len(inputs) < 3 or not self.circuits:
            return
        model = model_of_states(
            self.network, ends, np.array([part.correlations for part in inputs]), self.judge
        )
        model = model._replace(delay=0.0, times=np.array([part.duration for part in inputs]))
        corrects = self.context.options.rounds > 0
        for circuit, pairs, decodes in self.circuits:
            if pairs[-1] < len(inputs) and (len(pairs) == len(inputs) or not exactly):
                used = [inputs[pair] for pair in pairs]
                for scored in decodings(circuit, model, merit.FIDELITY, corrects, only_passing=not decodes):
                    if self.fits(
                        part := block_of(scored.circuit, scored.correlations, scored.success, used), ends
                    ):
                        yield part

    def fits(self, part: Part, ends: Sequence[str]) -> bool:
        limits = (self.hardware[self.number[end]].memory for end in ends)
        return part.links <= self.max_links and all(
            peak <= limit for peak, limit in zip(part.peaks, limits, strict=True)
        )

    @cached_property
    def circuits(self) -> list[tuple[PairCircuit, list[int], bool]]:
        """Circuits of three pairs or more, each with its pairs and whether to try decoders for it."""
        searched, options = list(self.context.circuits), self.context.options
        for group in (
            []
            if self.context.is_direct
            else self._samples([parties for parties in self.groups if len(self.groups[parties]) > 2])
        ):
            ends = self.order.sorted(group)
            links = self.groups[group][: budget.MAX_BLOCK_PAIRS]
            # Fewer pairs are cheaper to anneal, and so get more steps for the same work.
            share = budget.BLOCK_EFFORT * (budget.MAX_BLOCK_PAIRS / len(links)) ** 2
            search = CircuitSearch(
                model_of_links(self.network, ends, links, self.judge),
                memory_of(self.network, ends),
                1,
                merit.FIDELITY,
                options.rounds > 0,
                options.seed,
                options.effort * share,
            )
            list(search.run())
            searched += search.front
        # Of the whole trade-off, the best and the likeliest for each size: tables fill in the rest.
        by_size: dict[tuple[int, bool], list[PairCircuit]] = {}
        for scored in sorted(searched, key=lambda scored: -scored.merit):
            if scored.pairs > 2 and len(scored.circuit.outputs) == 1:
                key = scored.pairs, scored.circuit.decoder is None
                by_size.setdefault(key, []).append(replace(scored.circuit, decoder=None, rotations=()))
        distinct = {
            circuit.gates: circuit
            for circuits in by_size.values()
            for circuit in (*circuits[: budget.SAMPLE_HOPS], circuits[-1])
        }
        corrected = {scored.circuit.gates for scored in searched if scored.circuit.decoder is not None}
        return [
            (circuit, sorted(circuit.pairs), gates in corrected or len(circuit.pairs) >= MIN_DECODED_PAIRS)
            for gates, circuit in distinct.items()
        ]

    def _samples(self, groups: list[frozenset[str]]) -> list[frozenset[str]]:
        """A few hops of different kinds: one with the most links, and the best and the worst."""
        kinds = {
            self.signature(group, self.order.sorted(group)): group
            for group in reversed(groups)
            if len(group) == 2
        }
        ranked = sorted(kinds.values(), key=lambda group: best_alignment(self.groups[group][0]).fidelity)
        return (
            list(
                dict.fromkeys([max(ranked, key=lambda group: len(self.groups[group])), ranked[0], ranked[-1]])
            )
            if ranked
            else []
        )

    @cached_property
    def _steps(self) -> list[Step]:
        """Trained on a few hops, unless the search for one hop has done that, and tried on all."""
        from penny_locc.learn.pair_trees.training import trained_steps  # JAX is slow to load

        context = self.context
        if not context.steps:
            for group in self._samples([group for group in self.groups if self._has_trees(group)]):
                context.report("training steps for two links", 0.1)
                search = TreeSearch(context.noise, self.order.sorted(group), self.judge, self.groups[group])
                context.steps += trained_steps(
                    search, context.seed, context.effort * budget.BLOCK_STEP_EFFORT
                )
        return context.steps

    def _has_trees(self, group: frozenset[str]) -> bool:
        """Whether the hop's links have more to them than their correlations."""
        links = self.groups[group]
        relaxes = self.context.noise.relaxes and links[0].time
        return (
            len(group) == 2 and len(links) > 1 and bool(relaxes or not best_alignment(links[0]).is_diagonal)
        )

    def _trees_on(self, group: frozenset[str], ends: Sequence[str]) -> Iterator[Part]:
        if not self._has_trees(group):
            return
        links = self.groups[group][: int(min(self.max_links, budget.MAX_BLOCK_PAIRS))]
        search = TreeSearch(self.context.noise, ends, self.judge, links, self._steps)
        for count in range(2, len(links) + 1):
            for tree in search.trees(0, count):
                yield replace(tree, inputs=(), operation=Block(count, partial(protocol_of, tree)))


def block_of(circuit: PairCircuit, correlations: np.ndarray, success: float, inputs: Sequence[Part]) -> Part:
    """The circuit on these inputs, which are in the order of their numbers."""
    peaks = np.max([part.peaks for part in inputs], axis=0) + pairs_held(circuit) - 1
    return Part(
        inputs[0].holders,
        circuit,
        tuple(inputs),
        correlations=correlations,
        log_success=math.log(success) + sum(part.log_success for part in inputs),
        links=sum(part.links for part in inputs),
        cnots=2 * len(circuit.gates) + sum(part.cnots for part in inputs),
        peaks=tuple(peaks.tolist()),
        duration=sum(part.duration for part in inputs),
    )
