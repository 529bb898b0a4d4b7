"""Group a circuit's steps into blocks, and give each block's Kraus operators."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from penny_locc.engine.pauli import array_namespace, plain, transfer_matrices
from penny_locc.protocol.gates import is_named
from penny_locc.protocol.steps import Gate, Measure, Select, Step
from penny_locc.protocol.values import Value, tabulate, variables_in

WIDEST_CONDITION = 6  # a condition on more bits than this is one index, not one for each bit


@dataclass
class Block:
    """Unitaries of one party to be multiplied out, or one channel, then the measurements after them."""

    wires: list[str]
    gates: list[Gate | Select] = field(default_factory=list)
    measured: dict[str, Measure] = field(default_factory=dict)

    @property
    def is_channel(self) -> bool:
        return any(isinstance(step, Gate) and step.is_channel for step in self.gates)


def group(steps: Sequence[Step], widest: int) -> list[Block]:
    """Fuse unitaries that share wires into blocks of at most `widest` qubits."""
    blocks: dict[int, Block] = {}
    last: dict[str, int] = {}  # each wire's latest block
    for number, step in enumerate(steps):
        if isinstance(step, Measure):
            before = blocks.get(last.get(step.wire, -1))
            if before is None or len(before.wires) == 1 or step.wire in before.measured:
                before = blocks[number] = Block([step.wire])
                last[step.wire] = number
            before.measured[step.wire] = step
            continue
        block = Block(list(step.wires), [step])
        for key in dict.fromkeys(last[wire] for wire in step.wires if wire in last):
            before = blocks[key]
            wires = list(dict.fromkeys(before.wires + block.wires))
            # Fusing moves the earlier block up to this step, so nothing may have followed it.
            movable = all(last[wire] == key for wire in before.wires)
            blocked = block.is_channel or before.is_channel or before.measured.keys() & set(step.wires)
            if movable and not blocked and len(wires) <= widest and before.gates:
                block = Block(wires, before.gates + block.gates, before.measured | block.measured)
                del blocks[key]
        blocks[number] = block
        last.update(dict.fromkeys(block.wires, number))
    return list(blocks.values())


def controls(step: Gate | Select) -> tuple[Value, ...]:
    """The values that index a step's operators."""
    if isinstance(step, Gate) and step.when is not None:
        bits = variables_in([step.when])
        return tuple(bits) if len(bits) <= WIDEST_CONDITION else (step.when,)
    return step.reads


class Operators:
    """The matrices of a circuit's steps. Like one-qubit steps are made together: JAX compiles less."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._kin: dict[type, list[Any]] = defaultdict(list)
        self._transfer: dict[Step, Any] = {}
        for step in steps:
            if (kind := _batch_of(step)) is not None:
                self._kin[kind].append(step)

    def kraus(self, step: Gate | Select) -> Any:
        """Shape (values of the controls, operators, 2ⁿ, 2ⁿ)."""
        if isinstance(step, Select):
            return step.matrices[:, None]
        operators = [plain(k) for k in step.op.kraus_matrices()] if step.is_channel else [_matrix(step.op)]
        xp = array_namespace(*operators)
        applied = xp.stack([k + 0j for k in operators])[None]
        if step.when is None:
            return applied
        idle = np.zeros(applied.shape)
        idle[0, 0] = np.eye(applied.shape[-1])
        holds = tabulate(step.when, controls(step)).reshape(-1, 1, 1, 1)
        return holds * applied + (1 - holds) * idle

    def transfer(self, step: Gate | Select) -> Any:
        """Pauli transfer matrices, of shape (values of the controls, 16) for one qubit."""
        if (kind := _batch_of(step)) is None:
            return transfer_matrices(self.kraus(step))
        if step not in self._transfer:
            kin = self._kin[kind]
            if isinstance(step, Select):
                matrices, counts = jnp.concatenate([s.matrices for s in kin]), [len(s.matrices) for s in kin]
            else:
                columns = zip(*(member.op.data for member in kin), strict=True)
                angles = [jnp.stack([jnp.asarray(x, float) for x in column]) for column in columns]
                matrices, counts = jax.vmap(step.op.compute_matrix)(*angles), [1] * len(kin)
            together = jnp.split(transfer_matrices(matrices[:, None]), np.cumsum(counts)[:-1])
            self._transfer.update(zip(kin, together, strict=True))
        return self._transfer[step]


def _batch_of(step: Step) -> type | None:
    if isinstance(step, Measure) or len(step.wires) > 1:
        return None
    if isinstance(step, Select):
        return Select if isinstance(step.matrices, jax.core.Tracer) else None
    traced = any(isinstance(parameter, jax.core.Tracer) for parameter in step.op.data)
    return type(step.op) if traced and step.when is None and is_named(step.op) else None


def _matrix(op: Any) -> Any:
    if is_named(op) or type(op) is qml.QubitUnitary:
        # In double precision even where the parameters came in single.
        parameters = [plain(x) for x in op.data]
        return plain(op.compute_matrix(*(x * np.float64(1) for x in parameters)))
    return plain(qml.matrix(op))
