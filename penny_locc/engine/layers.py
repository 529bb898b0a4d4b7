"""Multiply many trainable one-qubit gates in a loop over layers, which JAX compiles once for all of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from penny_locc.engine.blocks import Operators, batch_of
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.steps import Gate, Select

FEW_TRAINABLE = 4


def layered(
    gates: Sequence[Gate | Select], wires: Sequence[str], operators: Operators
) -> Iterator[Gate | Select]:
    """The same product, with each long run of unconditional gates as one unitary on all the wires."""
    for fits, group in itertools.groupby(gates, _fits_a_layer):
        run = list(group)
        if fits and sum(batch_of(step) is not None for step in run) > FEW_TRAINABLE:
            yield Select(_product(run, wires, operators)[None], tuple(wires))
        else:
            yield from run


def _fits_a_layer(step: Gate | Select) -> bool:
    parameters = [step.matrices] if isinstance(step, Select) else step.op.data
    return not step.reads and (batch_of(step) is not None or not any(map(is_traced, parameters)))


def _product(run: Sequence[Gate | Select], wires: Sequence[str], operators: Operators) -> jax.Array:
    """Layer k is one trainable gate or the identity on each wire, and then the fixed matrix `fixed[k]`."""
    dimension = 2 ** len(wires)
    depth = dict.fromkeys(wires, 0)
    trainable: list[Gate | Select] = []
    choices, fixed = [[0] * len(wires)], [np.eye(dimension, dtype=complex)]
    for step in run:
        positions = [wires.index(wire) for wire in step.wires]
        layer = max(depth[wire] for wire in step.wires)
        if batch_of(step) is None:
            fixed[layer] = applied(np.asarray(operators.kraus(step)[0, 0]), positions, fixed[layer])
        else:
            layer += 1
            if layer == len(fixed):
                choices.append([0] * len(wires))
                fixed.append(np.eye(dimension, dtype=complex))
            trainable.append(step)
            choices[layer][positions[0]] = len(trainable)
        depth.update(dict.fromkeys(step.wires, layer))
    matrices = operators.gathered([None, *trainable], np.array(choices[1:]))
    # Two halves take far less arithmetic than their Kronecker product, and few operations to compile.
    half = len(wires) // 2
    upper, lower = (
        reduce(_kron, (matrices[:, k] for k in part), jnp.ones((len(matrices), 1, 1), complex))
        for part in (range(half), range(half, len(wires)))
    )

    def apply(total: jax.Array, layer: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        first, second, after = layer
        total = second @ (first @ total.reshape(len(first), -1)).reshape(len(first), len(second), -1)
        return after @ total.reshape(dimension, dimension), None

    return jax.lax.scan(apply, jnp.asarray(fixed[0]), (upper, lower, jnp.asarray(np.array(fixed[1:]))))[0]


def _kron(first: jax.Array, second: jax.Array) -> jax.Array:
    size = first.shape[1] * second.shape[1]
    return (second[:, None, :, None, :] * first[:, :, None, :, None]).reshape(-1, size, size)


def applied(matrix: np.ndarray, positions: list[int], total: np.ndarray) -> np.ndarray:
    """The matrix, on the qubits at these positions, times each column of `total`."""
    qubits, width = len(total).bit_length() - 1, len(positions)
    axes = (list(range(width, 2 * width)), positions)
    product = np.tensordot(matrix.reshape([2] * (2 * width)), total.reshape([2] * qubits + [-1]), axes)
    return np.moveaxis(product, range(width), positions).reshape(total.shape)
