"""Find a protocol's Bell measurements: two-qubit gates after which both qubits are measured."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from penny_locc.compiler.decomposition import native_steps
from penny_locc.compiler.routing import is_two_qubit_gate
from penny_locc.noise import NoiseModel
from penny_locc.protocol.steps import Gate, Measure, Step, owner
from penny_locc.protocol.values import Coin, Computed, Value

_EITHER = np.array([[0, 1], [1, 1]])
_EITHER_NOT = np.array([[1, 0], [1, 1]])  # the first, or not the second


def either(first: Value, second: Value) -> Value:
    return first if first is second else Computed((first, second), _EITHER)


def bell_measurements_work(steps: Sequence[Step], noise: NoiseModel) -> Iterator[Value]:
    """For each at a party with a `swap_success` below 1, a bit that is 0 where it is made and fails."""
    unreliable = {party for party, node in noise.nodes.items() if node.swap_success < 1}
    # For each wire that is about to be measured, the conditions of the two-qubit gates that come first.
    before_measurement: dict[str, list[Value]] = {}
    for step in reversed(list(native_steps(step for step in steps if owner(step.wires[0]) in unreliable))):
        if isinstance(step, Measure):
            before_measurement[step.wire] = []
        if not isinstance(step, Gate) or not is_two_qubit_gate(step):
            continue
        if all(wire in before_measurement for wire in step.wires):
            works: Value = Coin(noise[owner(step.wires[0])].swap_success)
            for later in dict.fromkeys(when for wire in step.wires for when in before_measurement[wire]):
                works = either(works, later)
            yield works if step.when is None else Computed((works, step.when), _EITHER_NOT)
        for wire in before_measurement.keys() & step.wires:
            if step.when is None:
                del before_measurement[wire]
            else:
                before_measurement[wire].append(step.when)
