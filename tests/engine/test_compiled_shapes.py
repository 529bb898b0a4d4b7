"""XLA aborts the process on some products of arrays with eight axes, so the engine must make none."""

import re

import jax
import numpy as np
import pennylane as qml
import pytest

from penny_locc.compiler.circuit import compile_protocol
from penny_locc.engine import assembly
from penny_locc.engine.contraction import contract, plan
from penny_locc.protocol.recording import record
from tests.samples import pairs


def most_axes_in_a_product(function, *arguments):
    lines = jax.jit(function).lower(*arguments).as_text().splitlines()
    shapes = re.findall(r"tensor<((?:\d+x)*)", " ".join(line for line in lines if "dot_general" in line))
    return max(shape.count("x") for shape in shapes)


def test_two_tensors_that_share_six_open_indices_are_contracted_under_jit():
    shared, sizes = tuple(range(6)), (4,) * 6 + (8,) * 3
    order = plan(((*shared, 6, 7), (*shared, 8, 7)), (*shared, 6, 8), sizes)
    a, b = np.random.default_rng(0).normal(size=(2, *sizes[:8]))

    def product(a, b):
        return contract(order, [a, b])

    assert most_axes_in_a_product(product, a, b) == 3
    assert np.allclose(jax.jit(product)(a, b), a @ b.swapaxes(-1, -2))


def test_a_block_under_five_bits_is_multiplied_out_with_few_axes():
    net = pairs(7, "s_state", p=0.7)

    def statistics(angle):
        def protocol():
            for k in range(2, 7):
                qml.cond(qml.measure(f"bob[{k}]"), qml.CRX)(k * angle, ["alice[0]", "alice[1]"])
            return ["alice[1]"]

        circuit = compile_protocol(record(protocol, net), net)
        return assembly._Assembler(circuit, [net], {}).assemble(assembly.WIDEST_BLOCK).run().ravel()

    assert most_axes_in_a_product(jax.jacrev(statistics), 0.3) <= 5
    assert np.asarray(jax.jit(statistics)(0.3)) == pytest.approx(statistics(0.3), abs=1e-12)
