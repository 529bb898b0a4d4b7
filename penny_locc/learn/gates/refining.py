"""Train protocols for a gate around given pairs. They gain where the gate is weak, or a pair is biased."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from penny_locc.bounds import gate_bound
from penny_locc.compiler.forwarding import MessageRouter
from penny_locc.errors import TooLargeError
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.context import Context
from penny_locc.learn.gates import limits
from penny_locc.learn.gates.pairs import pair_state
from penny_locc.learn.gates.templates import (
    GateTemplate,
    general_template,
    remote_control_starts,
    short_template,
)
from penny_locc.learn.gates.training import GateModel, TrainedGate, purified
from penny_locc.library.supply import PairRecipe
from penny_locc.plan.builder import ProtocolBuilder
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import owner
from penny_locc.tasks import ApplyGate
from penny_locc.tasks.references import input_wires


class GateTrainer:
    def __init__(self, search: Context, task: ApplyGate) -> None:
        self._search, self._task, self._network = search, task, search.archive.cases[0]
        self._inputs, self._judge = input_wires(self._network), task.judge(self._network)
        self._rng, self._router = np.random.default_rng(search.seed), MessageRouter(self._network)
        self.starts = 0

    def train(self, hub: str, recipes: Sequence[PairRecipe]) -> None:
        """Each recipe's second end is the hub. Submits what promises to beat the best so far."""
        shares = self._builder(recipes)[1]
        made = [pair_state(recipe, self._network, self._judge) for recipe in recipes]
        supplied = math.prod(success for _, success in made)
        if supplied < self._task.min_success - 1e-12:
            return
        pairs = [
            (halves, purified(self._as_used(state, halves)))
            for halves, (state, _) in zip(shares, made, strict=True)
        ]
        # The model overrates a protocol, but for the errors that it charges to the pairs.
        slack, to_beat = sum(1 - self._kept(halves) for halves in shares), 0.0
        for template in self._templates(hub, shares):
            size = 2 ** (len(template.wires) + len(self._inputs)) * math.prod(c.shape[1] for _, c in pairs)
            if size > limits.MAX_AMPLITUDES:
                self._search.budget.skip("training with more pairs", "the state would be too large")
                continue
            for heralded in self._with_checks(template, self._task.min_success / supplied):
                best = self._search.archive.estimate(self._task.min_success) or 0.0
                if best > self._ceiling:
                    return
                to_beat = max(to_beat, best - slack)
                model = GateModel(heralded, self._task.gate.matrix, self._inputs, pairs)
                trained = model.trained(
                    self._task.min_success / supplied, self._starts(size), self._rng, to_beat
                )
                if trained.value > to_beat + limits.LEAST_GAIN:
                    self._submit(heralded, trained, recipes)
                    if trained.success * supplied >= self._task.min_success - 1e-12:
                        to_beat = trained.value  # later templates are longer

    @cached_property
    def _ceiling(self) -> float:
        """No training can gain on a protocol that reaches this."""
        task, network, value = self._task, self._search.network, 1.0
        if len(network.parties) == 2:  # with more, bounding takes as long as training
            with suppress(TooLargeError):
                problem = network, task.gate.matrix, task.holders, task.ends, task.min_success
                value = gate_bound(*problem, state_only=True).value
        return value - limits.LEAST_GAIN

    def _starts(self, size: int) -> int:
        usual = max(limits.MIN_STARTS, limits.STARTS * min(1, limits.FULL_STARTS_AMPLITUDES / size))
        starts = self._search.options.restarts or math.ceil(usual * self._search.effort)
        self.starts += starts
        return starts

    def _submit(self, template: GateTemplate, trained: TrainedGate, recipes: Sequence[PairRecipe]) -> None:
        archive, level = self._search.archive, self._task.min_success
        best = archive.estimate(level)
        source = Source(self._search.strategy, is_trained=True)
        entry = archive.add(Entry(source, partial(self._protocol, template, trained, recipes)))
        if entry is not None and best is not None and entry.value < best + limits.LEAST_GAIN:
            archive.entries.remove(entry)
        self._search.report("training the gate", 0.5)

    def _protocol(
        self, template: GateTemplate, trained: TrainedGate, recipes: Sequence[PairRecipe]
    ) -> Protocol:
        builder = self._builder(recipes)[0]
        return builder.finished(builder.embed(template.protocol(trained.stacks)))

    def _builder(self, recipes: Sequence[PairRecipe]) -> tuple[ProtocolBuilder, list[list[str]]]:
        """With the pairs made, and their wires."""
        builder = ProtocolBuilder(self._network, self._judge)
        shares = [recipe.make(builder) for recipe in recipes]
        return builder, [
            [share[end] for end in each.ends] for share, each in zip(shares, recipes, strict=True)
        ]

    def _as_used(self, state: np.ndarray, halves: Sequence[str]) -> np.ndarray:
        """The model's gates are perfect, so the pair bears the errors of using it."""
        return self._kept(halves) * state + (1 - self._kept(halves)) * np.eye(4) / 4

    def _kept(self, halves: Sequence[str]) -> float:
        noise, (near, far) = self._search.noise, map(owner, halves)
        return max(0.0, float(noise.swap_factors(near, far).mean() * noise.swap_factors(far, near).mean()))

    def _reaches(self, sender: str, receiver: str) -> bool:
        if self._search.options.rounds == 0:
            return sender == receiver
        return self._router.reaches(sender, receiver)

    def _templates(self, hub: str, shares: Sequence[Sequence[str]]) -> Iterator[GateTemplate]:
        task, inputs = self._task, self._inputs
        if len(shares) == 1 and len(inputs) == 2 and task.ends == task.holders:
            control, target = sorted(inputs, key=lambda wire: owner(wire) == hub)
            short = short_template(control, target, shares[0], inputs, self._reaches)
            order = [0, 1, 2, 3] if control == inputs[0] else [0, 2, 1, 3]
            starts = remote_control_starts(task.gate.matrix[order][:, order])
            is_two_way = [turn.shape for turn in short.trained] == [stack.shape for stack in starts[0]]
            yield replace(short, starts=starts) if is_two_way else short
        wires = [*inputs, *(half for share in shares for half in share)]
        held = {party: [wire for wire in wires if owner(wire) == party] for party in task.parties}
        for party, count in Counter(task.ends).items():
            held[party] += self._network.ancillas(party)[: max(0, count - len(held[party]))]
            if len(held[party]) < count:
                return
        is_free = self._search.noise.has_free_unitaries
        widest = limits.MAX_UNITARY_QUBITS if is_free else limits.MAX_NOISY_UNITARY_QUBITS
        if max(map(len, held.values())) <= widest:
            yield general_template(
                {p: wires for p, wires in held.items() if wires}, hub, task.ends, self._reaches
            )

    def _with_checks(self, template: GateTemplate, level: float) -> Iterator[GateTemplate]:
        """As it is; and if it may fail, accepting only 0 from the first or the last results."""
        yield template
        heard = [wire for wire in template.measured if self._router.reaches(owner(wire), self._judge)]
        if level <= limits.MAX_CHECKED_SUCCESS:
            choices = dict.fromkeys(tuple(zeros) for zeros in (heard[:1], heard[-1:], heard) if zeros)
            yield from (replace(template, zeros=zeros) for zeros in choices)
