"""Swapping, fusion and checks on GHZ states. A Bell pair is the GHZ state of two, so one procedure serves."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import xor

from penny_locc.pauli import cliffords
from penny_locc.pauli.cliffords import Rotation
from penny_locc.pauli.numbering import X, Y, Z
from penny_locc.plan.builder import ONE, Parity, ProtocolBuilder, Share

# A share that is yet to be made, so that its links arrive no sooner than they are needed.
Pending = tuple[Sequence[str], Callable[[], Share]]


def fuse(builder: ProtocolBuilder, kept: Share, added: Share, party: str) -> None:
    """Join `added` to `kept` at a party that holds a qubit of each. It keeps one of the two."""
    builder.controlled(kept[party], Z, added[party], X)
    differ = builder.measure(added[party], Z)
    for other, wire in added.items():
        if other != party:
            builder.correct(wire, X, differ)
    for other, wire in added.items():
        if other != party and kept.setdefault(other, wire) != wire:
            builder.correct(kept[other], Z, builder.measure(wire, X))


def measure_out(builder: ProtocolBuilder, share: Share, party: str) -> None:
    """The party leaves the state, which stays a GHZ state of the others."""
    phase = builder.measure(share.pop(party), X)
    builder.correct(next(iter(share.values())), Z, phase)


def teleport(builder: ProtocolBuilder, wire: str, near: str, far: str) -> None:
    """Send the qubit on `wire` through Φ+, from the pair's half `near` to its half `far`."""
    builder.controlled(wire, Z, near, X)
    builder.correct(far, X, builder.measure(near, Z))
    builder.correct(far, Z, builder.measure(wire, X))


def check(
    builder: ProtocolBuilder,
    kept: Share,
    spent: Share,
    stabiliser: Mapping[str, int],
    before_reading: Callable[[], None] | None = None,
) -> None:
    """Spend a GHZ state of its holders to measure a stabiliser of `kept`, and accept if it holds."""
    # XYY and the like have the eigenvalue −1.
    total: Parity = ONE if list(stabiliser.values()).count(Y) % 4 else frozenset()
    for party, pauli in stabiliser.items():
        builder.controlled(spent[party], Z, kept[party], pauli)
        if before_reading is None:
            total ^= builder.measure(spent[party], X)
    if before_reading is not None:
        before_reading()
        total = reduce(xor, (builder.measure(spent[party], X) for party in stabiliser), total)
    builder.require_zero(total)


def bridge(
    builder: ProtocolBuilder, kept: Share, added: Share, pair: Share, before_reading: Callable[[], None]
) -> None:
    """Join two states that have no holder in common, by measuring ZZ between them with a pair."""
    for party, wire in pair.items():
        builder.controlled((kept | added)[party], Z, wire, X)
    before_reading()
    differ = reduce(xor, (builder.measure(wire, Z) for wire in pair.values()))
    for wire in added.values():
        builder.correct(wire, X, differ)
    kept |= added


def compare(builder: ProtocolBuilder, kept: Share, spent: Share) -> None:
    """Spend a GHZ state to check every ZZ of its holders in `kept` at once."""
    outcomes = []
    for party, wire in spent.items():
        builder.controlled(kept[party], Z, wire, X)
        outcomes.append(builder.measure(wire, Z))
    for outcome in outcomes[:-1]:
        builder.require_zero(outcome ^ outcomes[-1])


def rotate_pair(builder: ProtocolBuilder, pair: Share, rotation: Rotation) -> None:
    """Permute a pair's errors, leaving Φ+ as it is."""
    first, second = pair.values()
    builder.rotate(first, rotation)
    builder.rotate(second, cliffords.mirrored(rotation))


def fuse_tree(builder: ProtocolBuilder, shares: Sequence[Pending], ends: Sequence[str]) -> Share:
    """Join a tree of shares into one GHZ state among the ends. Helpers measure their qubits away."""
    held = defaultdict(list)
    for number, (parties, _) in enumerate(shares):
        for party in parties:
            held[party].append(number)
    joined, wanted = {held[ends[0]][0]}, set(ends)
    state = shares[held[ends[0]][0]][1]()
    state = {ends[0]: state[ends[0]]} | state
    queue = deque(state)
    seen = set(state)
    while queue:
        party = queue.popleft()
        for number in held[party]:
            if number not in joined:
                joined.add(number)
                parties, make = shares[number]
                fuse(builder, state, make(), party)
                queue.extend(other for other in parties if other not in seen)
                seen.update(parties)
        if party not in wanted:
            measure_out(builder, state, party)
    for party in [party for party in state if party not in wanted]:  # reached again through a second source
        measure_out(builder, state, party)
    return state


def fuse_edges(builder: ProtocolBuilder, edges: Sequence[Pending]) -> Share:
    """A graph state from one Φ+ for each of its edges."""
    kept: Share = {}
    for _, make in edges:
        pair = make()
        builder.rotate(list(pair.values())[1], cliffords.GATES["Hadamard"])
        for party, other in zip(pair, reversed(pair), strict=True):
            if kept.setdefault(party, pair[party]) != pair[party]:
                builder.controlled(kept[party], Z, pair[party], X)
                builder.correct(pair[other], Z, builder.measure(pair[party], Z))
                pair[party] = kept[party]
    return kept


def graph_from_hub(
    builder: ProtocolBuilder,
    hub: str,
    spokes: Mapping[str, Callable[[], Share]],
    edges: Sequence[Sequence[str]],
) -> Share:
    """A graph state from one Φ+ between a helper and each vertex: the helper applies every CZ itself."""
    pairs = {vertex: make() for vertex, make in spokes.items()}
    for first, second in edges:
        builder.controlled(pairs[first][hub], Z, pairs[second][hub], Z)
    for vertex, pair in pairs.items():
        builder.correct(pair[vertex], Z, builder.measure(pair[hub], X))
    return {vertex: pair[vertex] for vertex, pair in pairs.items()}
