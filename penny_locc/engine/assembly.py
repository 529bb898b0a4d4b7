"""Assemble the tensor network of links, blocks and messages that gives a circuit's result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.blocks import FusedBlock, Operators, as_selects, controls, group
from penny_locc.engine.contraction import CALL_COST, MEMORY_COST, ContractionPlan, contract, plan
from penny_locc.engine.layers import layered
from penny_locc.engine.parities import with_shared_parities
from penny_locc.engine.pauli import (
    COLLAPSED,
    ZERO,
    array_namespace,
    coefficients,
    pauli_vector,
    transfer_matrices,
)
from penny_locc.engine.target import add_target
from penny_locc.engine.tensors import TensorNetwork, flips
from penny_locc.errors import TooLargeError
from penny_locc.network import Network
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.steps import Gate, Measure, Select, TracedState

MAX_ENTRIES = 2**27  # in one tensor: 1 GiB, and a few such are alive at once
MAX_COST = 1e13
WIDEST_BLOCK = 9
CALLS_PER_GATE = 12  # what multiplying one gate into a block takes
PASSES_PER_GATE = 4
WORTH_FUSING = 20 * CALL_COST  # for each tensor

_entry_limit = ContextVar("entry_limit", default=math.inf)


@contextmanager
def tensors_within(entries: float) -> Iterator[None]:
    """Meanwhile, refuse contractions that need a larger tensor."""
    token = _entry_limit.set(entries)
    try:
        yield
    finally:
        _entry_limit.reset(token)


@dataclass(frozen=True)
class Contraction:
    """A network with its order of contraction. Nothing large has been allocated yet."""

    network: TensorNetwork
    plan: ContractionPlan

    @property
    def cost(self) -> float:
        """Roughly, multiplications."""
        return self.plan.cost + self.network.setup_cost

    @property
    def largest(self) -> int:
        return max(self.plan.largest, self.network.largest)

    @property
    def is_affordable(self) -> bool:
        return self.largest <= min(MAX_ENTRIES, _entry_limit.get()) and self.cost <= MAX_COST

    def run(self, magnitudes: bool = False) -> Array:
        """Contract. With `magnitudes` nothing cancels, which shows the scale of rounding errors."""
        if not self.is_affordable:
            raise TooLargeError(
                f"This protocol needs a tensor of about 2^{math.log2(self.largest * 8):.0f} bytes and "
                f"2^{math.log2(self.cost):.0f} multiplications; the limits are 1 GiB and "
                f"2^{math.log2(MAX_COST):.0f}. Reduce the copies, the ancillas or the wires asked for."
            )
        arrays = [tensor.make() for tensor in self.network.tensors]
        result = contract(self.plan, [abs(array) for array in arrays] if magnitudes else arrays)
        return array_namespace(result).real(result)  # only a target's tensors are complex


def planned(network: TensorNetwork, output: Sequence[int], quick: bool = False) -> Contraction:
    network.add(np.ones(()), [])
    inputs = tuple(tensor.indices for tensor in network.tensors)
    return Contraction(network, plan(inputs, tuple(output), tuple(network.sizes), quick))


def prepare(
    circuit: Circuit, cases: Sequence[Network], paulis: Mapping[str, int], quick: bool = False
) -> Contraction:
    """The cheaper of gate-by-gate and fused contraction. `quick` settles for a first plan."""
    circuit = with_shared_parities(replace(circuit, steps=tuple(as_selects(circuit.steps))))
    best = _Assembler(circuit, cases, paulis).assemble(0, quick)
    if best.cost > WORTH_FUSING * len(best.network.tensors) and not quick:
        fused = _Assembler(circuit, cases, paulis).assemble(WIDEST_BLOCK)
        best = min(best, fused, key=lambda contraction: (contraction.largest > MAX_ENTRIES, contraction.cost))
    return best


def add_links(network: TensorNetwork, cases: Sequence[Network], index_of: Mapping[str, int]) -> int:
    """Add the links that reach a wire in `index_of`. Returns the index that runs over the cases."""
    case = network.new_index(len(cases))
    network.add(np.ones(len(cases)), [case])
    vectors: dict[int, np.ndarray] = {}  # by the identity of a state
    for number in cases[0].touched_links(index_of):
        versions = [version.links[number] for version in cases]
        wires = versions[0].wires
        indices = [index_of[wire] if wire in index_of else network.new_index(4, fixed=0) for wire in wires]
        for link in versions:
            if id(link.state) not in vectors:
                vectors[id(link.state)] = coefficients(link.state).reshape([4] * len(wires))
        # Comparing identity, not numbers, keeps the network's shape the same along a sweep.
        if any(link.state is not versions[0].state for link in versions):
            network.add(np.array([vectors[id(link.state)] for link in versions]), [case, *indices])
        else:
            network.add(vectors[id(versions[0].state)], indices)
    return case


class _Assembler:
    def __init__(self, circuit: Circuit, cases: Sequence[Network], paulis: Mapping[str, int]) -> None:
        self.circuit, self.cases, self.paulis = circuit, cases, paulis
        self.network = TensorNetwork(circuit.accept)
        self.operators = Operators(circuit.steps)
        self.first: dict[str, int] = {}  # where each link half enters
        self.current: dict[str, int] = {}
        self.fresh = {wire for party in circuit.network.parties for wire in circuit.network.ancillas(party)}

    def assemble(self, widest: int, quick: bool = False) -> Contraction:
        network, circuit = self.network, self.circuit
        blocks = group(circuit.steps, widest)
        last_block = {wire: block for block in blocks for wire in block.wires}
        needed = {*circuit.outputs, *self.paulis}
        for block in blocks:
            self._add(block, {wire for wire in block.wires if last_block[wire] is block} - needed)
        for wire, pauli in self.paulis.items():
            network.add(np.eye(4)[pauli], [self._take(wire)])
        outputs = [self._take(wire) for wire in circuit.outputs]
        if circuit.target is not None:
            outputs = [add_target(network, circuit.target, outputs)]
        shown = [add_links(network, self.cases, self.first)]
        for value in circuit.observed:
            shown.append(network.open_index(network.index(value), shown))
        return planned(network, shown + outputs, quick)

    def _add(self, block: FusedBlock, ending: set[str]) -> None:
        if not block.gates:
            self._add_measurement(block.measured[block.wires[0]], bool(ending))
        elif isinstance(first := block.gates[0], Gate) and isinstance(first.op, TracedState):
            self._add_traced_state(first, ending - block.measured.keys())
            for wire, measurement in block.measured.items():
                self._add_measurement(measurement, wire in ending)
        elif len(block.wires) == 1 and len(block.gates) == 1:
            self._add_one_qubit_gate(block.gates[0], bool(ending))
        else:
            self._add_block(block, ending)

    def _take(self, wire: str) -> int:
        """The index that carries the wire's state at this point."""
        if wire in self.current:
            return self.current.pop(wire)
        index = self.network.new_index(4)
        if wire in self.fresh:
            self.fresh.remove(wire)
            self.network.add(ZERO, [index])
        else:
            self.first[wire] = index
        return index

    def _give(self, wire: str, ending: bool = False) -> int:
        self.current[wire] = self.network.new_index(4, fixed=0 if ending else None)
        return self.current[wire]

    def _true_outcome(self, step: Measure, ending: bool) -> int:
        """The index of the true result, with the record and the state that follow from it."""
        result = recorded = self.network.index(step.outcome)
        if step.flip:
            result = self.network.new_index(2)
            self.network.add(flips(step.flip), [result, recorded])
        if step.reset:
            self.fresh.add(step.wire)
        elif not ending:
            self.network.add(COLLAPSED, [result, self._give(step.wire)])
        return result

    def _add_measurement(self, step: Measure, ending: bool) -> None:
        before = self._take(step.wire)
        self.network.add(COLLAPSED / 2, [self._true_outcome(step, ending), before])

    def _add_one_qubit_gate(self, step: Gate | Select, ending: bool) -> None:
        before = self._take(step.wires[0])
        indices = [*map(self.network.index, controls(step)), self._give(step.wires[0], ending), before]
        shape = [self.network.sizes[index] for index in indices]
        self.network.add(lambda: self.operators.transfer(step).reshape(shape), indices)

    def _add_traced_state(self, step: Gate, ending: set[str]) -> None:
        """Linear in the state, and so differentiable even where that is pure."""
        network, shape = self.network, [4] * len(step.wires)
        before = [self._take(wire) for wire in step.wires]
        after = [self._give(wire, wire in ending) for wire in step.wires]
        state = pauli_vector(step.op.data[0])
        xp = array_namespace(state)
        if step.when is None:
            network.add(xp.reshape(state, shape), after)
            for index in before:
                network.add(np.eye(4)[0], [index])
            return

        def either() -> Array:
            replaced = state[:, None] * np.eye(1, len(state))
            return xp.reshape(xp.stack([np.eye(len(state)), replaced]), [2, *shape, *shape])

        network.add(either, [network.index(step.when), *after, *before])

    def _add_block(self, block: FusedBlock, ending: set[str]) -> None:
        network = self.network
        inputs = [wire for wire in block.wires if wire not in self.fresh]
        self.fresh.difference_update(block.wires)
        before = [self._take(wire) for wire in inputs]
        kept = [wire for wire in block.wires if wire not in block.measured and wire not in ending]
        control = list(dict.fromkeys(network.index(v) for step in block.gates for v in controls(step)))
        results = [self._true_outcome(step, wire in ending) for wire, step in block.measured.items()]
        classical = network.resolve(control + results)
        indices = [*classical, *(self._give(wire) for wire in kept), *before]
        product = network.size(control) * 2 ** (len(block.wires) + len(inputs))
        discarded = 2 ** (len(block.wires) - len(block.measured) - len(kept))
        network.largest = max(network.largest, 2 * product)
        network.setup_cost += len(block.gates) * (
            CALLS_PER_GATE * CALL_COST + PASSES_PER_GATE * MEMORY_COST * product
        )
        network.setup_cost += network.size(indices) * (MEMORY_COST * (len(kept) + len(inputs)) + discarded)
        network.add(partial(self._block_tensor, block, inputs, kept, control, results, indices), indices)

    def _block_tensor(
        self,
        block: FusedBlock,
        inputs: list[str],
        kept: list[str],
        control: list[int],
        results: list[int],
        indices: list[int],
    ) -> Array:
        kraus = self._multiply(block, inputs, control)
        xp, count = array_namespace(kraus), len(control)
        axis = {wire: count + 1 + position for position, wire in enumerate(block.wires)}
        discarded = [wire for wire in block.wires if wire not in block.measured and wire not in kept]
        measured, others = ([axis[wire] for wire in wires] for wires in (block.measured, discarded + kept))
        order = [*range(count), *measured, count, *others]
        kraus = self.network.restrict(xp.transpose(kraus, [*order, kraus.ndim - 1]), control + results)
        batch = self.network.size(self.network.resolve(control + results))
        transfer = transfer_matrices(xp.reshape(kraus, (batch, -1, 2 ** len(kept), 2 ** len(inputs))))
        return xp.reshape(transfer, [self.network.sizes[index] for index in indices])

    def _multiply(self, block: FusedBlock, inputs: list[str], control: list[int]) -> Array:
        """Kraus operators with axes: the controls, the operator, each wire, and all inputs as one."""
        # The controls share one axis until the end: XLA aborts the process on some products with eight axes.
        qubits, shape = len(block.wires), [self.network.sizes[index] for index in control]
        columns = tuple(slice(None) if wire in inputs else 0 for wire in block.wires)
        total = None
        for step in block.gates if block.is_channel else layered(block.gates, block.wires, self.operators):
            kraus = self._by_history(step, control)
            xp = array_namespace(kraus, total)
            if total is None:
                spans_block = list(step.wires) == block.wires
                start = kraus if spans_block else np.eye(2**qubits)[None, None]
                space = array_namespace(start)
                total = space.reshape(start, (*start.shape[:2], *[2] * (2 * qubits)))[(..., *columns)]
                total = space.reshape(total, (*start.shape[:2], *[2] * qubits, -1))
                if spans_block:
                    continue
            acted = [2 + block.wires.index(wire) for wire in step.wires]
            order = [0, 1, *acted, *(axis for axis in range(2, total.ndim) if axis not in acted)]
            moved = xp.transpose(total, order)
            product = xp.matmul(kraus, xp.reshape(moved, (*moved.shape[:2], kraus.shape[-1], -1)))
            product = xp.reshape(product, (*product.shape[:2], *moved.shape[2:]))
            total = xp.transpose(product, np.argsort(order).tolist())
        assert total is not None
        return xp.reshape(total, (*shape, *total.shape[1:]))

    def _by_history(self, step: Gate | Select, control: list[int]) -> Array:
        """A step's Kraus operators for each string of the controls, or once if it reads none."""
        reads, kraus = [self.network.index(value) for value in controls(step)], self.operators.kraus(step)
        if not reads or reads == control:
            return kraus
        grids = dict(zip(control, np.indices([self.network.sizes[index] for index in control]), strict=True))
        rows = np.ravel_multi_index([grids[i] for i in reads], [self.network.sizes[i] for i in reads])
        return kraus[np.ravel(rows)]
