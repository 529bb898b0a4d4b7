"""The textbook ways to distil, swap and fuse, fitted to a network and a target."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.library import conversion, hop_codes, preparing, qudits, routes, stages, users
from penny_locc.library.joining import HopCode, builder_for, distilled, graph_states, joined, settled
from penny_locc.library.prebuilt import Prebuilt
from penny_locc.library.published import CIRCUITS
from penny_locc.library.routes import wire_at
from penny_locc.network import Link, Network, Target
from penny_locc.plan.alignment import best_alignment, target_rotations
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.protocol.operations import accept
from penny_locc.protocol.protocol import Protocol

RECURRENCE_PAIRS = (2, 4)  # a rate pays for every pair, so fewer rounds of DEJMPS are often better
MAX_ROUTES = 4
MAX_SCORED_TREES = 6
MAX_HERALDED_QUBITS = 10

QuantumFunction = Callable[[], object]
Maker = Callable[[ProtocolBuilder], list[Share]]  # makes each copy of Φ+ or GHZ


@dataclass(frozen=True, eq=False)
class Textbook:
    """`value_of` scores a protocol exactly. `heralded` keeps only its best outcomes, if that is allowed."""

    network: Network
    target: Target
    max_links: int | None
    any_outputs: bool  # whether any number of copies of the target will do
    rate: str | None
    value_of: Callable[[Protocol], float]
    heralded: Callable[[QuantumFunction], object] | None
    barred: frozenset[Link] = frozenset()  # of helpers that may not take part
    user_pairs: Sequence[tuple[str, str]] = ()  # if the target is Φ+ for each of these

    @property
    def ends(self) -> tuple[str, ...]:
        return self.target.parties

    @cached_property
    def named(self) -> dict[str, QuantumFunction]:
        """Every named protocol that fits."""
        if self.user_pairs:
            return self._for_users(self.user_pairs) | self._product_state()
        if not self.trees:
            unjoined = (
                {"do_nothing": lambda: None} | self._product_state() | self._along_edges | self._of_any_target
            )
            return unjoined | qudits.named(self.network, self.target)
        fitting = {name: self.in_stages([name]) for name in stages.STAGES if self._fits([name])}
        for name, circuit in CIRCUITS.items():
            if len(circuit.pairs) <= len(self._pairs) and (
                self.any_outputs or len(circuit.outputs) == self.target.copies
            ):
                fitting[name] = self._built(partial(stages.run_circuit, circuit, self._pairs, self.ends))
        for count in RECURRENCE_PAIRS if self.any_outputs else ():
            if count < len(self._pairs):
                fitting[f"dejmps_{count}_to_1"] = self._built(
                    partial(self._in_stages, ["dejmps"], [self._best_pairs(count)])
                )
        fitting |= self._along_trees | self._along_edges | self._hop_by_hop | self._of_any_target
        if edges := users.separate_pairs(self.target):
            fitting |= self._coded(edges)
        tree = self.trees[0]
        if self._is_direct:
            fitting["do_nothing"] = self._along_trees[self._joining]
        elif len(self.ends) == 2 and len(tree) == 1 == self.target.copies:
            fitting["measure_out"] = self._built(partial(self._measure_out, tree[0]))
        return fitting | self._product_state()

    def baselines(self) -> list[str]:
        """The general protocols, and special ones where the links are those that they were made for."""
        pairs = self._pairs
        fits = {
            "s_state": len(pairs) == 2 and all(map(stages.is_s_state, pairs)),
            "four_copy": len(pairs) == 4 and all(map(stages.is_isotropic, pairs)),
            "epl": all(map(stages.suits_epl, pairs[:2])),
            "measure_out": any(
                link.label.split()[0] in ("w", "vector", "matrix") for link in self.network.links
            ),
        }
        hops = [link for tree in self.trees for link in tree if len(link.parties) == 2]
        fits[f"epl_then_{self._joining}"] = all(map(stages.suits_epl, hops))
        fits["repetition_code"] = all(map(hop_codes.is_biased, hops))
        fits["prepare_and_teleport"] = self.needs_preparing
        if self.trees and self.target.ket is not None:
            joined_fidelity = math.prod(best_alignment(link).fidelity for link in self.trees[0])
            fits["product_state"] = joined_fidelity < np.abs(self.target.ket).max() ** 2
            fits[self._joining] = not self._is_direct  # along one link, that is doing nothing
        if self.trees and self.edge_routes and not self._is_rotated_ghz:
            # By way of GHZ it would miss the target even on perfect links, and flatter the learner.
            fits["heralded_fusion"] = "heralded_fusion" in self._along_edges
        return [name for name in self.named if fits.get(name, True)]

    def in_stages(self, names: Sequence[str]) -> QuantumFunction:
        """With several outputs, each is distilled from its own share of the pairs."""
        copies = self.target.copies
        if not self._fits(names):
            raise InputError(
                f"{'+'.join(names)} needs {stages.pairs_needed(names) * copies} pairs between "
                f"{' and '.join(self.ends)}; it may use {len(self._pairs)}."
            )
        groups = [stages.stage_pairs(names, self._pairs[k::copies]) for k in range(copies)]
        return self._built(partial(self._in_stages, names, groups))

    def _in_stages(
        self, names: Sequence[str], groups: list[Sequence[Link]], builder: ProtocolBuilder
    ) -> list[Share]:
        for link in itertools.chain(*groups):
            builder.align(link.wires, stages.turned_for(names[0], link))
        return [builder.apply(partial(stages.run_stages, names, group, self.ends)) for group in groups]

    def has_stages(self, names: Sequence[str]) -> bool:
        return (
            set(names) <= stages.STAGES.keys()
            and len(self.ends) == 2
            and self.target.qubits_per_copy == 1
            and not self.user_pairs
        )

    def _fits(self, names: Sequence[str]) -> bool:
        return len(self._pairs) >= stages.pairs_needed(names) * self.target.copies

    @property
    def _joining(self) -> str:
        return "swap" if len(self.ends) == 2 else "fusion"

    @cached_property
    def _pairs(self) -> list[Link]:
        if len(self.ends) > 2 or self.target.qubits_per_copy > 1:
            return []
        return self._best_pairs(self.max_links)

    def _best_pairs(self, count: int | None) -> list[Link]:
        """In the order of the links. A rate pays for attempts, so it takes those that herald most."""
        pairs = routes.pairs_between(self.network, *self.ends)
        ranked = routes.best_first(pairs)
        if self.rate:
            ranked.sort(key=lambda link: -link.herald_probability)
        return [link for link in pairs if link in ranked[:count]]

    @cached_property
    def trees(self) -> list[list[Link]]:
        """One for each copy of the target; none if there are too few."""
        if self.target.qubits_per_copy > 1 or self.user_pairs:
            return []
        if self.target.copies > 1:
            trees = routes.disjoint_trees(self.network, self.ends, self.target.copies, self.barred)
            return trees if len(trees) == self.target.copies and sum(map(len, trees)) <= self.budget else []
        trees = routes.candidate_trees(
            self.network, self.ends, self.barred, max_links=self.max_links, rate=self.rate
        )
        if len(trees) > 1:
            trees = [max(trees[:MAX_SCORED_TREES], key=self._value_along)]
        return trees

    def _value_along(self, tree: list[Link]) -> float:
        try:
            protocol = self._built(partial(self._join_each, [tree], 1)).build()
            return float(f"{self.value_of(protocol):.13g}")  # so that rounding breaks no tie
        except InputError:  # such as a relay that no classical channel leaves
            return -1.0

    @property
    def _is_direct(self) -> bool:
        return all(len(tree) == 1 and set(tree[0].parties) == set(self.ends) for tree in self.trees)

    @property
    def budget(self) -> int:
        """The most links that a protocol may spend."""
        return self.max_links or len(self.network.links)

    @cached_property
    def _along_trees(self) -> dict[str, QuantumFunction]:
        joining, trees = self._joining, self.trees
        fitting: dict[str, QuantumFunction] = {joining: self._built(partial(self._join_each, trees, 1))}
        if self.target.copies > 1:
            return fitting
        tree = trees[0]
        per_link = len(self.network.links) if self.max_links is None else self.max_links // len(tree)
        if not self._is_direct and per_link > 1 and any(len(self._parallel(link)) > 1 for link in tree):
            fitting[f"distill_then_{joining}"] = self._built(partial(self._join_each, trees, per_link))
        paths = self._disjoint_paths()
        if len(paths) > 1 and any(len(path) > 1 for path in paths):
            fitting["swap_then_distill"] = self._built(partial(self._swap_then_distill, paths))
        if not self._is_direct and self.heralded is not None and _is_small(tree):
            fitting[f"heralded_{joining}"] = partial(self.heralded, fitting[joining])
        return fitting

    def _disjoint_paths(self) -> list[list[Link]]:
        """Between two ends, the best first, as far as the budget goes."""
        if len(self.ends) > 2:
            return []
        paths = routes.disjoint_trees(self.network, self.ends, MAX_ROUTES, self.barred)
        return [path for k, path in enumerate(paths) if sum(map(len, paths[: k + 1])) <= self.budget]

    @cached_property
    def _hop_by_hop(self) -> dict[str, QuantumFunction]:
        tree = self.trees[0]
        groups = [
            routes.best_first(self._groups[frozenset(hop.parties)])[: self.budget // len(tree)]
            for hop in tree
        ]

        def along(code: HopCode) -> Prebuilt:
            return self._built(lambda builder: [joined(builder, groups, self.ends, code=code)])

        codes = hop_codes.fitting(groups, self._joining) if self.target.copies == 1 else {}
        return {name: along(code) for name, code in codes.items()}

    @property
    def needs_preparing(self) -> bool:
        """Whether the target has a qubit for each party, and no fusion makes it."""
        is_of_qubits = self.target.ket is not None and set(self.target.qubit_counts) == {1}
        return is_of_qubits and not (self.target.edges or self._is_rotated_ghz)

    @cached_property
    def _of_any_target(self) -> dict[str, QuantumFunction]:
        """These use ancillas."""
        builds = conversion.fitting(
            self.network, self.target, self.budget, may_fail=self.heralded is not None
        )
        for hub in preparing.hubs(self.network, self.target, self.barred):
            if sum(map(len, hub.routes)) <= self.budget:
                builds.setdefault("prepare_and_teleport", partial(hub.protocol, self.network))
        return {name: Prebuilt(build) for name, build in builds.items()}

    def _for_users(self, pairs: users.Pairs) -> dict[str, QuantumFunction]:
        def along(grouped: list[list[list[Link]]]) -> Prebuilt:
            return self._delivered(
                lambda builder: [joined(builder, *each) for each in zip(grouped, pairs, strict=True)]
            )

        separate = users.separate_routes(self.network, pairs, self.barred)
        if separate is None or sum(map(len, separate)) > self.budget:
            return self._coded(pairs)
        single, with_spares = (
            routes.with_spare_links(self.network, separate, most) for most in (0, self.budget)
        )
        distilled_first = {} if with_spares == single else {"distill_then_swap": along(with_spares)}
        return {"swap": along(single), **distilled_first, **self._coded(pairs)}

    def _coded(self, pairs: users.Pairs) -> dict[str, QuantumFunction]:
        code = users.network_code(self.network, pairs, self.barred)
        if code is None or len(code.transmissions) > self.budget or not code.adds:
            return {}
        links = [sent.link for sent in code.transmissions]
        return {
            "network_coding": self._delivered(
                lambda builder: users.run_code(
                    code, builder, lambda k: builder.take(links[k], best_alignment(links[k]))
                )
            )
        }

    def _delivered(self, make: Maker) -> Prebuilt:
        def build() -> Protocol:
            builder = builder_for(self.network, self.ends)
            return users.delivered(builder, self.target, make(builder))

        return Prebuilt(build)

    @cached_property
    def _groups(self) -> dict[frozenset[str], list[Link]]:
        return routes.parallel_links(self.network)

    def _parallel(self, link: Link) -> list[Link]:
        return self._groups[frozenset(link.parties)] if len(link.parties) == 2 else [link]

    def _join_each(self, trees: list[list[Link]], per_link: int, builder: ProtocolBuilder) -> list[Share]:
        grouped = (
            [self._parallel(link)[:per_link] if per_link > 1 else [link] for link in tree] for tree in trees
        )
        return [joined(builder, groups, self.ends) for groups in grouped]

    def _swap_then_distill(self, paths: list[list[Link]], builder: ProtocolBuilder) -> list[Share]:
        shares = [joined(builder, [[link] for link in path], self.ends, to_distil=True) for path in paths]
        settled(builder, shares, self.ends)
        return [distilled(builder, shares)]

    def _measure_out(self, source: Link, builder: ProtocolBuilder) -> list[Share]:
        """The other holders of one source herald their likelier outcome: from a W state, a perfect pair."""
        builder.align(source.wires, stages.turned_to_measure_out(source, self.ends))

        def herald() -> list[str]:
            for party in source.parties:
                if party not in self.ends:
                    accept(qml.measure(wire_at(source, party)) == 0)
            return [wire_at(source, end) for end in self.ends]

        return [builder.apply(herald)]

    def _built(self, make: Maker) -> Prebuilt:
        """A protocol that aims at Φ+ or GHZ, and then rotates each qubit towards the target."""

        def build() -> Protocol:
            builder = builder_for(self.network, self.ends)
            return builder.finished(settled(builder, make(builder), self.ends, self._rotations))

        return Prebuilt(build)

    @cached_property
    def _from_ghz(self) -> tuple[list[np.ndarray], bool]:
        return target_rotations(self.target)

    @property
    def _rotations(self) -> list[np.ndarray]:
        return self._from_ghz[0]

    @property
    def _is_rotated_ghz(self) -> bool:
        return self._from_ghz[1]

    @cached_property
    def edge_routes(self) -> list[list[Link]]:
        """For a graph state, a route of its own for each edge of each copy; none if links are too few."""
        if set(itertools.chain(*self.target.edges)) != set(self.ends):
            return []
        if self.target.copies > 1 and self._is_rotated_ghz:
            return []
        chosen = (
            routes.edge_routes(self.network, list(self.target.edges) * self.target.copies, self.barred) or []
        )
        return chosen if sum(map(len, chosen)) <= self.budget else []

    @cached_property
    def _along_edges(self) -> dict[str, QuantumFunction]:
        """For a graph state, these take the place of the protocols that go by way of GHZ."""
        if not self.edge_routes:
            return {}
        fused = partial(graph_states, self.network, self.target)
        single = [[[link] for link in route] for route in self.edge_routes]
        fitting: dict[str, QuantumFunction] = {"fusion": Prebuilt(partial(fused, single))}
        if self._is_rotated_ghz or self.target.copies > 1:
            return fitting
        with_spares = routes.with_spare_links(self.network, self.edge_routes, self.budget)
        if with_spares != single or (self.trees and "distill_then_fusion" in self._along_trees):
            fitting["distill_then_fusion"] = Prebuilt(partial(fused, with_spares))
        if self.heralded is not None and _is_small(list(itertools.chain(*self.edge_routes))):
            fitting["heralded_fusion"] = partial(self.heralded, fitting["fusion"])
        return fitting

    def _product_state(self) -> dict[str, QuantumFunction]:
        if self.target.ket is None:
            return {}
        return {"product_state": partial(preparing.product_state, self.network, self.target)}


def _is_small(links: Sequence[Link]) -> bool:
    return sum(len(link.wires) for link in links) <= MAX_HERALDED_QUBITS
