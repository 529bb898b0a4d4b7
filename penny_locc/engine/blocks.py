"""Group a circuit's steps into blocks, and give each block's Kraus operators."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from penny_locc.engine.pauli import array_namespace, plain, transfer_matrices
from penny_locc.protocol.arrays import Array, is_traced
from penny_locc.protocol.gates import is_named
from penny_locc.protocol.steps import Gate, Measure, Select, Step
from penny_locc.protocol.values import Computed, Value, sizes, tabulate, variables_in

SHORT_HISTORY = 3  # bits
WIDEST_CONDITION = 6  # a condition on more bits than this is one index, not one for each bit


@dataclass
class FusedBlock:
    """Unitaries of one party to be multiplied out, or one channel, then the measurements after them."""

    wires: list[str]
    gates: list[Gate | Select] = field(default_factory=list)
    measured: dict[str, Measure] = field(default_factory=dict)

    @property
    def is_channel(self) -> bool:
        return any(isinstance(step, Gate) and step.is_channel for step in self.gates)


def group(steps: Sequence[Step], widest: int) -> list[FusedBlock]:
    """Fuse unitaries that share wires into blocks of at most `widest` qubits."""
    blocks: dict[int, FusedBlock] = {}
    last: dict[str, int] = {}  # each wire's latest block
    for number, step in enumerate(steps):
        if isinstance(step, Measure):
            before = blocks.get(last.get(step.wire, -1))
            if before is None or len(before.wires) == 1 or step.wire in before.measured:
                before = blocks[number] = FusedBlock([step.wire])
                last[step.wire] = number
            before.measured[step.wire] = step
            continue
        block = FusedBlock(list(step.wires), [step])
        for key in dict.fromkeys(last[wire] for wire in step.wires if wire in last):
            before = blocks[key]
            wires = list(dict.fromkeys(before.wires + block.wires))
            # Fusing moves the earlier block up to this step, so nothing may have followed it.
            movable = all(last[wire] == key for wire in before.wires)
            blocked = block.is_channel or before.is_channel or before.measured.keys() & set(step.wires)
            if movable and not blocked and len(wires) <= widest and before.gates:
                block = FusedBlock(wires, before.gates + block.gates, before.measured | block.measured)
                del blocks[key]
        blocks[number] = block
        last.update(dict.fromkeys(block.wires, number))
    return list(blocks.values())


def as_selects(steps: Iterable[Step]) -> Iterator[Step]:
    """Join unitaries for single histories of the same bits into the one Select that saving took apart."""

    def run_of(step: Step) -> tuple[tuple[str, ...], tuple[Value, ...]] | None:
        if not isinstance(step, Gate) or type(step.op) not in (qml.QubitUnitary, qml.Rot):
            return None
        when = step.when
        if not isinstance(when, Computed) or len(when.arguments) <= SHORT_HISTORY or when.table.sum() != 1:
            return None
        return None if any(map(is_traced, step.op.data)) else (step.wires, when.arguments)

    for key, run in itertools.groupby(steps, run_of):
        gates = list(run)
        if key is None or len(gates) == 1:
            yield from gates
            continue
        wires, reads = key
        matrices = np.tile(np.eye(2 ** len(wires), dtype=complex), (math.prod(sizes(reads)), 1, 1))
        for step in gates:
            assert isinstance(step, Gate) and isinstance(step.when, Computed)
            history = step.when.table.argmax()
            matrices[history] = _matrix(step.op) @ matrices[history]
        yield Select(matrices, wires, reads)


def controls(step: Gate | Select) -> tuple[Value, ...]:
    """The values that index a step's operators."""
    if isinstance(step, Gate) and step.when is not None:
        bits = variables_in([step.when])
        return tuple(bits) if len(bits) <= WIDEST_CONDITION else (step.when,)
    return step.reads


class Operators:
    """The matrices of a circuit's steps. Like one-qubit steps are made together: JAX compiles less."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._kin: dict[type, list[Step]] = defaultdict(list)
        self._first_row: dict[Step, int] = {}
        self._stacks: dict[type, jax.Array] = {}
        self._transfer: dict[Step, Array] = {}
        rows: Counter[type] = Counter()
        for step in dict.fromkeys(steps):
            if (kind := batch_of(step)) is not None:
                self._kin[kind].append(step)
                self._first_row[step] = rows[kind]
                rows[kind] += len(step.matrices) if isinstance(step, Select) else 1

    def kraus(self, step: Gate | Select) -> Array:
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

    def transfer(self, step: Gate | Select) -> Array:
        """Pauli transfer matrices, of shape (values of the controls, 16) for one qubit."""
        if (kind := batch_of(step)) is None:
            return transfer_matrices(self.kraus(step))
        if step not in self._transfer:
            kin = self._kin[kind]
            together = transfer_matrices(self._unitaries(kind)[:, None])
            parts = jnp.split(together, [self._first_row[member] for member in kin[1:]])
            self._transfer.update(zip(kin, parts, strict=True))
        return self._transfer[step]

    def gathered(self, steps: Sequence[Gate | Select | None], choices: np.ndarray) -> jax.Array:
        """The 2×2 matrix of `steps[k]` for each k in `choices`. None is the identity."""
        stacks: list[Array] = [np.eye(2, dtype=complex)[None]]
        offsets: dict[type, int] = {}
        rows = []
        for step in steps:
            if step is None or (kind := batch_of(step)) is None:
                rows.append(0)
                continue
            if kind not in offsets:
                offsets[kind] = sum(map(len, stacks))
                stacks.append(self._unitaries(kind))
            rows.append(offsets[kind] + self._first_row[step])
        return jnp.concatenate(stacks)[np.array(rows)[choices]]

    def _unitaries(self, kind: type) -> jax.Array:
        """The matrices of all steps of this kind, one after another."""
        if kind not in self._stacks:
            selects = [step.matrices for step in self._kin[kind] if isinstance(step, Select)]
            ops = [step.op for step in self._kin[kind] if isinstance(step, Gate)]
            if selects:
                self._stacks[kind] = jnp.concatenate(selects)
            else:
                columns = zip(*(op.data for op in ops), strict=True)
                angles = [jnp.stack([jnp.asarray(x, float) for x in column]) for column in columns]
                self._stacks[kind] = jax.vmap(ops[0].compute_matrix)(*angles)
        return self._stacks[kind]


def batch_of(step: Step) -> type | None:
    """The kind of a one-qubit step that JAX traces, if it can be made together with others."""
    if isinstance(step, Measure) or len(step.wires) > 1:
        return None
    if isinstance(step, Select):
        return Select if isinstance(step.matrices, jax.core.Tracer) else None
    traced = any(isinstance(parameter, jax.core.Tracer) for parameter in step.op.data)
    return type(step.op) if traced and step.when is None and is_named(step.op) else None


def _matrix(op: qml.operation.Operator) -> Array:
    if is_named(op) or type(op) is qml.QubitUnitary:
        # In double precision even where the parameters came in single.
        parameters = [plain(x) for x in op.data]
        return plain(op.compute_matrix(*(x * np.float64(1) for x in parameters)))
    return plain(qml.matrix(op))
