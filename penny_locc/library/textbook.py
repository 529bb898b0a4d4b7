"""The textbook ways to distil, swap and fuse, fitted to a network and a target."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

from penny_locc.errors import InputError
from penny_locc.library import protocols
from penny_locc.library.fusion import Share, aligned, distilled, fuse, graph_state
from penny_locc.library.routes import (
    best_tree,
    disjoint_trees,
    is_isotropic,
    is_plain,
    pairs_between,
    pauli_frame,
    wire_at,
)
from penny_locc.network import Link, Network
from penny_locc.protocol.operations import accept

# The pairs that each stage takes, and whether it can be repeated on its own results.
STAGES = {
    "dejmps": (2, True),
    "bbpssw": (2, True),
    "four_copy": (4, True),
    "s_state": (2, False),
    "epl": (2, False),
}
NESTING = ("dejmps", "bbpssw")  # these take any number of pairs
MOST_ROUTES = 4
MAX_HERALDED_QUBITS = 10

# Given a protocol that always succeeds, runs it and keeps only its best outcomes.
Herald = Callable[[Callable[[], Any]], Any]


@dataclass(frozen=True, eq=False)
class Goal:
    """The pure state that `parties` should share. `edges` are given if it is a graph state."""

    parties: tuple[str, ...]
    target: np.ndarray
    edges: Sequence[Sequence[str]] = ()

    @property
    def qubits_each(self) -> int:
        return (len(self.target).bit_length() - 1) // len(self.parties)


def named(goal: Goal, network: Network, herald: Herald | None = None) -> dict[str, Callable[[], Any]]:
    ends = goal.parties
    tree = best_tree(network, ends) if goal.qubits_each == 1 else None
    if tree is None:
        return {"do_nothing": lambda: None, "product_state": partial(_product_state, goal, network)}
    found: dict[str, Callable[[], Share]] = {}
    direct = _is_direct(tree, ends)
    joining = "swap" if len(ends) == 2 else "fusion"
    found[joining] = partial(_joined, network, ends, tree)
    if not direct and any(len(_parallel(network, link)) > 1 for link in tree):
        found[f"distill_then_{joining}"] = partial(_joined, network, ends, tree, distil=True)
    routes = disjoint_trees(network, ends, MOST_ROUTES) if len(ends) == 2 else []
    if len(routes) > 1 and any(len(route) > 1 for route in routes):
        found["swap_then_distill"] = lambda: distilled([_joined(network, ends, route) for route in routes])
    functions: dict[str, Callable[[], Any]] = {name: partial(_turned, goal, f) for name, f in found.items()}
    if not direct and herald is not None and sum(len(link.wires) for link in tree) <= MAX_HERALDED_QUBITS:
        functions[f"heralded_{joining}"] = partial(herald, functions[joining])
    if direct:
        functions["do_nothing"] = lambda: [wire_at(tree[0], end) for end in ends]
    if len(ends) == 2 and len(tree) == 1 and not direct:
        functions["measure_out"] = partial(_measure_out, goal, tree[0])
    if fused := _graph_fusion(goal, network):
        functions["fusion"] = fused
    functions["product_state"] = partial(_product_state, goal, network)
    stages = {name: in_stages(goal, network, [name], required=False) for name in STAGES}
    return {name: function for name, function in stages.items() if function} | functions


def baselines(goal: Goal, network: Network, names: Iterable[str]) -> list[str]:
    """The general protocols, and the paper's own where the links are those that it was made for."""
    links = [link.label.split()[0] for link in network.links if "+" not in link.label]
    fits = {"s_state": links == ["s_state"] * 2, "four_copy": links == ["isotropic"] * 4, "epl": False}
    fits["measure_out"] = any(link.label.split()[0] in ("w", "vector", "matrix") for link in network.links)
    if (tree := best_tree(network, goal.parties)) is not None:
        frames = [pauli_frame(link) for link in tree]
        fits["product_state"] = math.prod(fidelity for _, fidelity in frames) < np.abs(goal.target).max() ** 2
        # Along one link they only turn it, which is news only if it needs turning.
        fits["swap"] = fits["fusion"] = not _is_direct(tree, goal.parties) or frames[0][0] != 0
    return [name for name in names if fits.get(name, True)]


def remarks(goal: Goal, network: Network) -> list[str]:
    """Where a baseline is not what its name leads one to expect."""
    graph = network.graph
    if apart := [end for end in goal.parties if not nx.has_path(graph, goal.parties[0], end)]:
        return [f"No links lead from {goal.parties[0]} to {apart[0]}, so they cannot become entangled."]
    pairs = pairs_between(network, *goal.parties) if len(goal.target) == 4 else []
    if len(pairs) > 1 and any(pauli_frame(link)[0] for link in pairs):
        return ["dejmps and bbpssw are made for links near Φ+, which these are not."]
    if len(pairs) > 1 and not all(map(is_isotropic, pairs)):
        return ["bbpssw does not twirl its input, so on these links it is not the published protocol."]
    return []


def _is_direct(tree: Sequence[Link], ends: Sequence[str]) -> bool:
    return len(tree) == 1 and set(tree[0].parties) == set(ends)


def _product_state(goal: Goal, network: Network) -> None:
    """Give the links up, and prepare the basis state that overlaps most with the target."""
    wires = [network.wires(party)[k] for party in goal.parties for k in range(goal.qubits_each)]
    for wire, bit in zip(wires, f"{np.abs(goal.target).argmax():0{len(wires)}b}", strict=True):
        qml.measure(wire, reset=True)
        if bit == "1":
            qml.X(wire)


def in_stages(
    goal: Goal, network: Network, stages: Sequence[str], required: bool = True
) -> Callable[[], Any] | None:
    """Each stage acts on groups of what the last one kept; the last repeats while it can."""
    if not set(stages) <= STAGES.keys() or len(goal.parties) != 2 or goal.qubits_each > 1:
        return None
    pairs = pairs_between(network, *goal.parties)
    needed = int(np.prod([STAGES[name][0] for name in stages]))
    if len(pairs) < needed:
        if required:
            raise InputError(
                f"{'+'.join(stages)} needs {needed} pairs between {' and '.join(goal.parties)}; "
                f"the network has {len(pairs)}."
            )
        return None

    def run() -> Share:
        used = pairs if STAGES[stages[-1]][1] else pairs[:needed]
        a, b = ([wire_at(link, end) for link in used] for end in goal.parties)
        for number, name in enumerate(itertools.chain(stages, itertools.repeat(stages[-1])), 1):
            if len(a) < STAGES[name][0]:
                break
            step = getattr(protocols, name)
            if name in NESTING and number >= len(stages):
                return dict(zip(goal.parties, step(a, b), strict=True))
            if name == "s_state":
                step = partial(step, p=min(1.0, 2 * abs(pairs[0].state[0, 3])))
            a, b = protocols.in_groups(step, STAGES[name][0], a, b)
        return dict(zip(goal.parties, (a[0], b[0]), strict=True))

    return partial(_turned, goal, run)


def _parallel(network: Network, link: Link) -> list[Link]:
    return pairs_between(network, *link.parties) if len(link.parties) == 2 else [link]


def _joined(network: Network, ends: Sequence[str], tree: Sequence[Link], distil: bool = False) -> Share:
    groups = [_parallel(network, link) if distil else [link] for link in tree]
    shares = [
        distilled([aligned(link) for link in own]) if len(own) > 1 else aligned(own[0]) for own in groups
    ]
    return fuse(network, shares, ends)


def _graph_fusion(goal: Goal, network: Network) -> Callable[[], Any] | None:
    """For a graph state, where each of its edges has a route of its own."""
    edges = goal.edges
    routes: list[list[Link]] = []
    for edge in edges:
        if (route := best_tree(network, edge, set(itertools.chain(*routes)))) is None:
            return None
        routes.append(route)
    if set(itertools.chain(*edges)) != set(goal.parties):
        return None

    def run() -> list[str]:
        kept = graph_state(
            network, [_joined(network, e, route) for e, route in zip(edges, routes, strict=True)]
        )
        return [kept[party] for party in goal.parties]

    return run


def _measure_out(goal: Goal, source: Link) -> list[str]:
    """The other holders of one source measure Z and herald 0: from a W state, a perfect Ψ+."""
    assert is_plain(source)

    def run() -> Share:
        for party in source.parties:
            if party not in goal.parties:
                accept(qml.measure(wire_at(source, party)) == 0)
        qml.X(wire_at(source, goal.parties[1]))
        return {end: wire_at(source, end) for end in goal.parties}

    return _turned(goal, run)


def _turned(goal: Goal, make_ghz: Callable[[], Share]) -> list[str]:
    """Run a protocol that aims at Φ+ or GHZ, then turn each qubit towards the target."""
    share = make_ghz()
    wires = [share[party] for party in goal.parties]
    for wire, unitary in zip(wires, _turns(goal.target), strict=False):
        qml.QubitUnitary(unitary, wire)
    return wires


def _turns(target: np.ndarray) -> list[np.ndarray]:
    """One-qubit unitaries that bring GHZ closest to the target, improving one at a time."""
    qubits = len(target).bit_length() - 1
    if abs(target[0] + target[-1]) ** 2 / 2 > 1 - 1e-12:
        return []
    best: tuple[float, list[np.ndarray]] = (0.0, [])
    for seed in range(4):
        turns = list(unitary_group.rvs(2, size=qubits, random_state=seed))
        for k in itertools.islice(itertools.cycle(range(qubits)), 100 * qubits):
            moved = np.moveaxis(target.reshape([2] * qubits), k, 0).reshape(2, -1)
            others = [reduce(np.kron, [u[:, bit] for u in turns[:k] + turns[k + 1 :]]) for bit in (0, 1)]
            left, overlap, right = np.linalg.svd(moved @ np.conj(others).T)
            turns[k] = left @ right
        best = max(best, (overlap.sum(), turns), key=lambda found: found[0])
    return best[1]
