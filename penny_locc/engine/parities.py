"""Let long parities share their terms, so that many corrections along one route make a narrow network.

Each party works out its own parity from its own copies of the bits. Taken literally, n parties on a chain
would carry n running sums side by side.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from penny_locc.compiler.circuit import Circuit
from penny_locc.protocol.formulas import as_parity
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
    reads = dict.fromkeys(value for step in circuit.steps for value in step.reads)
    if len(reads) <= FEW_PARITIES:
        return circuit
    graphs = {root: walk([root]) for root in (*reads, *circuit.accept, *circuit.observed)}
    elsewhere = {*circuit.accept, *circuit.observed}
    elsewhere.update(value for step in circuit.steps if not isinstance(step, Gate) for value in step.reads)
    long = [root for root in reads if len(graphs[root]) > 2 * SHORT_PARITY and root not in elsewhere]
    if len(long) <= FEW_PARITIES:
        return circuit
    readers = Counter(node for graph in graphs.values() for node in graph)
    sums = {root: found for root in long if (found := _as_sum(root, lambda node: readers[node] == 1))}
    built: list[tuple[dict[Value, None], Value]] = []
    rewritten: dict[Value, Value] = {}
    for root, own in sorted(sums.items(), key=lambda item: len(item[1].terms)):
        nearest, start = min([({}, constant(0)), *built], key=lambda known: len(known[0].keys() ^ own.terms))
        rest = [term for term in (*own.terms, *nearest) if (term in own.terms) != (term in nearest)]
        built.append((own.terms, exact := parity([start, *rest])))
        rewritten[root] = parity([exact, Coin(own.flip)]) if own.flip else exact
    steps = [step.reading([rewritten.get(value, value) for value in step.reads]) for step in circuit.steps]
    return replace(circuit, steps=tuple(steps))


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
            if (form := _own_parity(node)) is None:
                return None
            parts, inverted = form
            biases.append(-1.0 if inverted else 1.0)
        else:
            terms[node], parts = None, ()
        for part in parts:
            odd[part] = not odd.get(part)
    return _Sum(dict.fromkeys(reversed(terms)), (1 - math.prod(biases)) / 2)


def _own_parity(node: Computed) -> tuple[tuple[Value, ...], int] | None:
    """The arguments that the node is the parity of, and its constant."""
    if any(argument.domain != (0, 1) for argument in node.arguments):
        return None
    stand_ins: dict[Value, Value] = {Coin(0.5): argument for argument in node.arguments}
    form = as_parity(node.with_inputs(list(stand_ins)))
    return None if form is None else (tuple(stand_ins[bit] for bit in form.bits), form.constant)
