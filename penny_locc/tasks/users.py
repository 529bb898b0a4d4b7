"""Several users at once: a Bell pair for each of several pairs of parties."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from penny_locc import engine, library
from penny_locc.network import Network, Target
from penny_locc.pauli.key import bell_weights, key_fraction
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.tasks import rates
from penny_locc.tasks.fields import distinct, fault

if TYPE_CHECKING:
    from penny_locc.compiler.circuit import Circuit

Pairs = Sequence[tuple[str, str]]


def parties_of(
    between: Sequence[str] | None, pairs: Sequence[Sequence[str]] | None, where: str
) -> tuple[str, ...]:
    if (between is None) == (pairs is None):
        raise fault(where, "between", "give either `between`, the parties that share one state, or `pairs`.")
    if between is not None:
        return distinct(between, where)
    if not pairs or any(len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
        raise fault(
            where, "pairs", f"found {pairs}. Give pairs of different parties, as in [[a, b], [c, d]]."
        )
    return tuple(dict.fromkeys(party for pair in pairs for party in pair))


def bell_pairs(pairs: Pairs, parties: Sequence[str]) -> Target:
    qubits, size = library.qubits_of_pairs(pairs, parties), 2 * len(pairs)
    generators = tuple(
        "+" + "".join(letter if qubit in both else "I" for qubit in range(size))
        for both in qubits
        for letter in "XZ"
    )
    counts = Counter(party for pair in pairs for party in pair)
    target = Target(
        tuple(parties), {}, None, generators, dimensions=tuple(2 ** counts[party] for party in parties)
    )
    return replace(target, ket=target.vector.astype(complex)) if size <= MAX_STATE_QUBITS else target


def figures(pairs: Pairs, circuit: Circuit, cases: Sequence[Network]) -> dict[str, float]:
    """Each pair's fidelity given that the whole protocol succeeds, and its key for each attempt."""
    parties = list(dict.fromkeys(party for pair in pairs for party in pair))
    attempts, by_name = rates.attempts(rates.links_spent(circuit, circuit.network)), dict[str, float]()
    for number, ((a, b), qubits) in enumerate(
        zip(pairs, library.qubits_of_pairs(pairs, parties), strict=True)
    ):
        alone = replace(circuit, outputs=tuple(circuit.outputs[qubit] for qubit in qubits), target=None)
        weights = bell_weights(np.ravel(engine.statistics(alone, cases)))
        name = f"{a}-{b}" if pairs.count((a, b)) == 1 else f"{a}-{b} {pairs[: number + 1].count((a, b))}"
        by_name[f"fidelity {name}"] = min(1.0, float(weights[0] / weights.sum()))
        by_name[f"bb84 {name}"] = float(
            weights.sum() * key_fraction("bb84", weights / weights.sum()) / attempts
        )
    return by_name
