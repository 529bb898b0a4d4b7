"""Let long parities share their terms, so that many corrections along one route make a narrow network.

Each party works out its own parity from its own copies of the bits. Taken literally, n parties on a chain
would carry n running sums side by side.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.frame.classical import parity_of_arguments
from penny_locc.protocol.steps import Gate
from penny_locc.protocol.values import Coin, Computed, ReceivedBit, Value, constant, parity, walk

SHORT_PARITY = 6  # bits
FEW_PARITIES = 2


@dataclass(frozen=True)
class _Sum:
    """The parity of `terms`, which is then flipped with probability `flip`."""

    terms: dict[Value, None]
    flip: float


def with_shared_parities(circuit: Circuit) -> Circuit:
    """The same statistics. Values are no longer local to their readers, so this is for the engine alone."""
    rewritten: dict[Value, Value] = {}
    built: list[tuple[dict[Value, None], Value]] = [({}, constant(0))]
    for root, total in sorted(_long_sums(circuit).items(), key=lambda item: len(item[1].terms)):
        nearest, start = min(built, key=lambda known: len(known[0].keys() ^ total.terms))
        rest = [term for term in (*total.terms, *nearest) if (term in total.terms) != (term in nearest)]
        built.append((total.terms, exact := parity([start, *rest])))
        rewritten[root] = parity([exact, Coin(total.flip)]) if total.flip else exact
    if not rewritten:
        return circuit
    steps = [step.reading([rewritten.get(value, value) for value in step.reads]) for step in circuit.steps]
    return replace(circuit, steps=tuple(steps))


def _long_sums(circuit: Circuit) -> dict[Value, _Sum]:
    """The long parities that only gates read, if they are enough to be worth sharing."""
    reads = dict.fromkeys(value for step in circuit.steps for value in step.reads)
    if len(reads) <= FEW_PARITIES:
        return {}
    graphs = {root: walk([root]) for root in (*reads, *circuit.accept, *circuit.observed)}
    selecting = (value for step in circuit.steps if not isinstance(step, Gate) for value in step.reads)
    elsewhere = {*circuit.accept, *circuit.observed, *selecting}
    long = [root for root in graphs if root not in elsewhere and len(graphs[root]) > 2 * SHORT_PARITY]
    if len(long) <= FEW_PARITIES:
        return {}
    readers = Counter(itertools.chain(*graphs.values()))
    return {root: total for root in long if (total := _as_sum(root, lambda node: readers[node] == 1))}


def _as_sum(root: Value, is_private: Callable[[Value], bool]) -> _Sum | None:
    """The flips of messages that nothing else reads are gathered into one."""
    odd: dict[Value, bool] = {root: True}  # whether each node enters the sum an odd number of times
    terms: dict[Value, None] = {}
    biases = []
    for node in reversed(walk([root])):
        if not odd.get(node):
            continue
        if isinstance(node, ReceivedBit) and (not node.flip or is_private(node)):
            biases.append(1 - 2 * node.flip)
            parts: tuple[Value, ...] = node.inputs
        elif isinstance(node, Computed):
            are_bits = all(value.domain == (0, 1) for value in (node, *node.arguments))
            if not are_bits or (form := parity_of_arguments(node)) is None:
                return None
            axes, inverted = form
            parts = tuple(node.arguments[axis] for axis in axes)
            biases.append(-1.0 if inverted else 1.0)
        else:
            terms[node], parts = None, ()
        for part in parts:
            odd[part] = not odd.get(part)
    return _Sum(dict.fromkeys(reversed(terms)), (1 - math.prod(biases)) / 2)
