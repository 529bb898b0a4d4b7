"""Take a circuit with shared coins apart into the circuits that it is a mixture of."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from penny_locc.compiler.circuit import Circuit
from penny_locc.protocol.steps import Gate, Step
from penny_locc.protocol.values import Coin, Computed, Value, coins_in, constant, folded, is_constant


def deciding_coins(circuit: Circuit, least_wires: int) -> list[Coin]:
    """The coins that steps on so many wires or more depend on, the most used first."""
    reads = Counter(value for step in circuit.steps if len(step.wires) >= least_wires for value in step.reads)
    if not coins_in(reads):
        return []
    uses: Counter[Coin] = Counter()
    for value, count in reads.items():
        uses.update(dict.fromkeys(coins_in([value]), count))
    return [coin for coin, _ in uses.most_common()]


def sides(circuit: Circuit, coin: Coin) -> Iterator[tuple[float, Circuit]]:
    """For each way that the coin can fall, its probability and the circuit that then runs."""
    for side, probability in enumerate((1 - coin.probability, coin.probability)):
        if probability:
            yield probability, _given(circuit, {coin: constant(side)})


def _given(circuit: Circuit, known: dict[Value, Value]) -> Circuit:
    steps: list[Step] = []
    for step in circuit.steps:
        step = step.reading([folded(value, known) for value in step.reads])
        if not (isinstance(step, Gate) and isinstance(step.when, Computed) and is_constant(step.when)):
            steps.append(step)
        elif step.when.table.item():
            steps.append(Gate(step.op))
    accept, observed = (
        tuple(folded(v, known) for v in values) for values in (circuit.accept, circuit.observed)
    )
    return replace(circuit, steps=tuple(steps), accept=accept, observed=observed, arrivals=())
