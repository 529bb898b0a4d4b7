"""Entanglement swapping and GHZ fusion: one procedure, as a Bell pair is a GHZ state of two."""

from __future__ import annotations

import operator
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import pennylane as qml

from penny_locc.library.protocols import dejmps
from penny_locc.library.routes import pauli_frame, wire_at
from penny_locc.network import Link, Network
from penny_locc.protocol.operations import relay

Share = Mapping[str, str]  # a GHZ-like state: each holder's wire
Signal = tuple[str, Any]  # a party and a bit that it measured


def aligned(link: Link) -> Share:
    """Turn the link into the nearest thing to Φ+ or GHZ that one Pauli gate gives."""
    if pauli := pauli_frame(link)[0]:
        (qml.X, qml.Y, qml.Z)[pauli - 1](link.wires[-1])
    return {party: wire_at(link, party) for party in link.parties}


def distilled(shares: Sequence[Share]) -> Share:
    """DEJMPS on pairs between the same two parties."""
    a, b = shares[0]
    return dict(zip((a, b), dejmps([s[a] for s in shares], [s[b] for s in shares]), strict=True))


def fuse(network: Network, shares: Sequence[Share], ends: Sequence[str]) -> Share:
    """Join a tree of shares into one GHZ state among the ends.

    Each party compares its qubits and helpers measure theirs away. An end corrects by the parity of the
    comparisons on its path to the first end, and the last end also corrects the phase.
    """
    held: dict[str, list[Share]] = defaultdict(list)
    for share in shares:
        for party in share:
            held[party].append(share)
    kept: dict[str, str] = {}
    flips: dict[str, list[Signal]] = {}
    phases: list[Signal] = []
    joined: set[int] = set()
    queue: deque[tuple[str, Share, list[Signal]]] = deque([(ends[0], held[ends[0]][0], [])])
    while queue:
        party, arrived, path = queue.popleft()
        if party in kept:  # a second way to a party that is joined already
            qml.Hadamard(arrived[party])
            phases.append((party, qml.measure(arrived[party])))
            continue
        kept[party], flips[party] = arrived[party], path
        for share in held[party]:
            if id(share) in joined:
                continue
            joined.add(id(share))
            onward = path
            if share is not arrived:
                qml.CNOT([kept[party], share[party]])
                onward = [*path, (party, qml.measure(share[party]))]
            queue.extend((other, share, onward) for other in share if other != party)
        if party not in ends:
            qml.Hadamard(kept[party])
            phases.append((party, qml.measure(kept[party])))
    for end in ends:
        correct(network, flips[end], qml.X, kept[end])
    correct(network, phases, qml.Z, kept[ends[-1]])
    return {end: kept[end] for end in ends}


def graph_state(network: Network, edges: Sequence[Share]) -> Share:
    """A graph state from one Φ+ for each of its edges."""
    for edge in edges:
        qml.Hadamard(list(edge.values())[1])
    kept: dict[str, str] = {}
    signals: dict[str, list[Signal]] = defaultdict(list)
    crossed = []
    for edge in edges:
        bits = []
        for party, wire in edge.items():
            if kept.setdefault(party, wire) != wire:
                qml.CNOT([kept[party], wire])
                bits.append((party, qml.measure(wire)))
        crossed.append(bits)
    for edge, bits in zip(edges, crossed, strict=True):
        for party, bit in bits:
            signals[next(other for other in edge if other != party)].append((party, bit))
    for party, wire in kept.items():
        correct(network, signals[party], qml.Z, wire)
    return kept


def correct(network: Network, signals: Sequence[Signal], pauli: Any, wire: str) -> None:
    """Apply `pauli` on the parity of the signals. Parties on the way add their own bits and pass one on."""
    if not signals:
        return
    receiver = network.owner(wire)
    bits: dict[str, list[Any]] = defaultdict(list)
    for party, bit in signals:
        bits[party].append(bit)
    while senders := [party for party in bits if not network.can_send(party, receiver)]:
        route = max((network.classical_route(party, receiver) for party in senders), key=len)
        passed = relay(reduce(operator.xor, bits.pop(route[0])), route[0])
        bits[route[1]] = [relay(reduce(operator.xor, [*bits[route[1]], passed]), route[1])]
    qml.cond(reduce(operator.xor, (bit for own in bits.values() for bit in own)), pauli)(wire)
