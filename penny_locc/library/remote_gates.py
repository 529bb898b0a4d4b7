"""The textbook ways to apply one gate among parties: remote control, teleporting, and local gates alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.library.local_gates import best_local_gates, independent_parts
from penny_locc.library.operands import CircuitGate
from penny_locc.library.prebuilt import Prebuilt
from penny_locc.library.remote import RemoteWriter
from penny_locc.library.supply import (
    FEWEST_HOPS,
    HOP_LOSS,
    NoPairError,
    PairRecipe,
    PairSupply,
    cramped_parties,
    with_spares,
)
from penny_locc.network import Network
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import gate, owner

MAX_HELPER_HOSTS = 3  # the nearest; farther ones only add hops
MAX_ROUTED_ITINERARIES = 24
MAX_SCORED_ITINERARIES = 3
DISTILLED_PER_HOP = (2, 4, 8)


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Each part of the gate is applied at its host. Output k is then the qubit `order[k]`.

    The `copied` qubits stay where they are. All others are teleported to their host, and on to their end.
    """

    parts: Sequence[tuple[CircuitGate, str]]
    order: tuple[int, ...]
    copied: frozenset[int]


@dataclass(frozen=True, eq=False)
class GateTextbook:
    """`inputs` are the wires of the gate's qubits. `rank` scores a protocol exactly: higher is better."""

    network: Network
    gate: CircuitGate
    inputs: Sequence[str]
    ends: Sequence[str]
    judge: str
    may_fail: bool
    rank: Callable[[Protocol], tuple[bool, float]]

    @cached_property
    def named(self) -> dict[str, Callable[[], object]]:
        fitting: dict[str, Callable[[], object]] = {}
        for name, copies in (("remote_control", True), ("teleportation", False)):
            if (routed := self.routed(copies)) and routed[0][1]:  # without pairs, it is `local`
                fitting[name] = Prebuilt(partial(self._best, routed))
        if sorted(self.ends) == sorted(map(owner, self.inputs)):
            fitting["local"] = Prebuilt(self._local)
        return fitting

    def remarks(self) -> list[str]:
        if self.named.keys() - {"local"}:
            return []
        try:
            self._supplied(self._itineraries[0], HOP_LOSS)
        except InputError as error:
            return [f"The links do not suffice for the exact gate: {error}"]
        return []

    def routed(self, copies: bool) -> list[tuple[Itinerary, list[PairRecipe]]]:
        """The few that lose least, of those with or without copies, and the pairs that they spend."""
        alike = [itinerary for itinerary in self._itineraries if bool(itinerary.copied) == copies]
        routed = []
        for itinerary in alike[:MAX_ROUTED_ITINERARIES]:
            for hop_loss in (HOP_LOSS, FEWEST_HOPS):  # a detour may take a link that a later pair needs
                with suppress(NoPairError):
                    routed.append((itinerary, self._supplied(itinerary, hop_loss)))
                    break
        routed.sort(key=lambda option: round(sum(recipe.loss for recipe in option[1]), 12))
        return routed[:MAX_SCORED_ITINERARIES]

    def written(self, itinerary: Itinerary, recipes: Sequence[PairRecipe]) -> Protocol:
        writer = RemoteWriter(self.network, self.judge, self.inputs, PairSupply(self.network, recipes))
        ends = dict(zip(itinerary.order, self.ends, strict=True))
        for part, host in itinerary.parts:
            moving = [qubit for qubit in part.qubits if qubit not in itinerary.copied]
            for qubit in moving:
                writer.move(qubit, host)
            # The pairs for the copies come in the order of the qubits, as in `_needs`.
            if not np.allclose(part.matrix, part.matrix[0, 0] * np.eye(len(part.matrix)), rtol=0, atol=1e-12):
                writer.apply(part, host)
            for qubit in part.qubits:
                writer.release(qubit)
            for qubit in moving:
                writer.move(qubit, ends[qubit])
        return writer.finished(itinerary.order, "learned")

    def _best(self, routed: Sequence[tuple[Itinerary, list[PairRecipe]]]) -> Protocol:
        ranked, refusals = [], []
        for itinerary, plain in routed:
            options = {sum(len(recipe.links) for recipe in plain): plain}
            for per_hop in DISTILLED_PER_HOP if self.may_fail else ():
                recipes = with_spares(self.network, plain, per_hop)
                options.setdefault(sum(len(recipe.links) for recipe in recipes), recipes)
            for recipes in options.values():
                try:
                    protocol = self.written(itinerary, recipes)
                    ranked.append((self.rank(protocol), protocol))
                except InputError as error:
                    refusals.append(error)
        if not ranked:
            raise refusals[0]
        return max(ranked, key=lambda entry: entry[0])[1]

    def _local(self) -> Protocol:
        holders = list(map(owner, self.inputs))
        wires = {party: [wire for wire in self.inputs if owner(wire) == party] for party in holders}
        unitaries = best_local_gates(self.gate.matrix, holders, self.ends)
        steps = [gate(qml.QubitUnitary, unitaries[party], wires=wires[party]) for party in wires]
        outputs = tuple(wires[party].pop(0) for party in self.ends)
        return Protocol("local", tuple(plain_steps(steps)), outputs=outputs, judge=self.judge)

    def _supplied(self, itinerary: Itinerary, hop_loss: float) -> list[PairRecipe]:
        supply = PairSupply(self.network, hop_loss=hop_loss)
        cramped = cramped_parties(self.network)
        return [supply.take(a, b, cramped) for a, b in self._needs(itinerary)]

    def _needs(self, itinerary: Itinerary) -> list[tuple[str, str]]:
        """The pairs, in the order in which `written` spends them."""
        ends, needs = dict(zip(itinerary.order, self.ends, strict=True)), []
        for part, host in itinerary.parts:
            moving = [qubit for qubit in part.qubits if qubit not in itinerary.copied]
            copied = [qubit for qubit in part.qubits if qubit in itinerary.copied]
            needs += [(owner(self.inputs[qubit]), host) for qubit in (*moving, *copied)]
            needs += [(host, ends[qubit]) for qubit in moving]
        return [(a, b) for a, b in needs if a != b]

    @cached_property
    def _losses(self) -> Callable[[str, str], float]:
        supply, known = PairSupply(self.network), dict[tuple[str, str], float]()

        def loss(a: str, b: str) -> float:
            if (a, b) not in known:
                recipe = supply.best(a, b)
                known[a, b] = FEWEST_HOPS if recipe is None else recipe.loss
            return known[a, b]

        return loss

    @cached_property
    def _itineraries(self) -> list[Itinerary]:
        """The likeliest first. A gate that ends by permuting its qubits needs only to send them elsewhere."""
        count, itineraries = len(self.inputs), list[Itinerary]()
        for order in itertools.permutations(range(count)):
            rows = self.gate.matrix.reshape([2] * count + [-1]).transpose([*np.argsort(order), count])
            parts = independent_parts(rows.reshape(self.gate.matrix.shape))
            is_unchanged = len(parts) == 1 and order == tuple(range(count))
            itineraries += self._hosted([self.gate] if is_unchanged else parts, order)
        return sorted(
            itineraries, key=lambda each: round(sum(self._losses(a, b) for a, b in self._needs(each)), 12)
        )

    def _hosted(self, parts: Sequence[CircuitGate], order: tuple[int, ...]) -> Iterator[Itinerary]:
        holders, ends = list(map(owner, self.inputs)), dict(zip(order, self.ends, strict=True))
        choices = [self._hosts if len(part.qubits) > 1 else [holders[part.qubits[0]]] for part in parts]
        for hosts in itertools.product(*choices):
            hosted = list(zip(parts, hosts, strict=True))
            copied = frozenset(
                qubit
                for part, host in hosted
                for qubit, control in zip(part.qubits, part.controls, strict=True)
                if control is not None and host != holders[qubit] == ends[qubit]
            )
            yield from (Itinerary(hosted, order, each) for each in dict.fromkeys([copied, frozenset[int]()]))

    @cached_property
    def _hosts(self) -> list[str]:
        parties = list(dict.fromkeys([*map(owner, self.inputs), *self.ends]))[::-1]
        helpers = [party for party in self.network.parties if party not in parties]
        distances = {helper: sum(self._losses(party, helper) for party in parties) for helper in helpers}
        near = sorted((h for h in helpers if distances[h] < FEWEST_HOPS), key=distances.__getitem__)
        return [*parties, *near[:MAX_HELPER_HOSTS]]
