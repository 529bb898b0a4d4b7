"""The overlap with a stabiliser state as small tensors: ⟨ψ|ρ|ψ⟩ = 2⁻ⁿ Σₛ tr(ρ g₁^s₁ … gₙ^sₙ)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import stim

from penny_locc.engine.tensors import TensorNetwork
from penny_locc.errors import InputError

SIGNS = np.array([[1.0, 1], [1, -1]])
XOR = np.array([np.eye(2), 1 - np.eye(2)])
# X^x·Z^z in terms of I, X, Y, Z, with the axes (x, z, Pauli).
PRODUCTS = np.array([[[1, 0, 0, 0], [0, 0, 0, 1]], [[0, 1, 0, 0], [0, 0, -1j, 0]]])


def add_target(network: TensorNetwork, stabilisers: Sequence[str], outputs: Sequence[int]) -> int:
    """Close the Pauli indices `outputs`. Returns an index of size 2, over (tr ρ, ⟨ψ|ρ|ψ⟩)."""
    generators = narrow_generators(stabilisers, len(outputs))
    xs, zs = x_and_z_parts(generators)
    entry = network.new_index(2)
    powers = [network.new_index(2) for _ in generators]
    for generator, power, ys in zip(generators, powers, (xs * zs).sum(axis=1), strict=True):
        phase = generator.sign * (1, 1j, -1, -1j)[ys % 4]  # generator = phase · X^x · Z^z
        network.add(np.real_if_close([[1, 0], [1 / 2, phase / 2]]), [entry, power])
    # Bringing every X to the left of every Z leaves a sign for each pair of generators.
    for first, second in np.argwhere(np.triu(zs.astype(float) @ xs.T % 2, 1)):
        network.add(SIGNS, [powers[first], powers[second]])
    for qubit, output in enumerate(outputs):
        x, z = (_parity(network, [powers[k] for k in np.flatnonzero(part[:, qubit])]) for part in (xs, zs))
        network.add(PRODUCTS, [x, z, output])
    return entry


def x_and_z_parts(strings: Sequence[stim.PauliString]) -> np.ndarray:
    """Shape (2, strings, qubits): where each has an X, then where it has a Z. Y has both."""
    return np.array([string.to_numpy() for string in strings], int).swapaxes(0, 1)


def products(generators: Sequence[stim.PauliString], qubits: int) -> list[stim.PauliString]:
    """The product of each subset. The first generator is the most significant choice."""
    group = [stim.PauliString(qubits)]
    for generator in reversed(generators):
        group += [member * generator for member in group]
    return group


def narrow_generators(stabilisers: Sequence[str], qubits: int) -> list[stim.PauliString]:
    """Generators in reduced echelon form, X parts first.

    A graph state then has one for each vertex, so the tensors have the graph's shape. A GHZ state has X…X and
    pairs of Z that meet on one qubit, which suits any tree of links.
    """
    rows = checked_generators(stabilisers, qubits)
    bits = np.array([np.concatenate(row.to_numpy()) for row in rows])
    done = 0
    for column in range(2 * qubits):
        (candidates,) = np.nonzero(bits[done:, column])
        if len(candidates):
            pivot = done + int(candidates[0])
            rows[done], rows[pivot], bits[[done, pivot]] = rows[pivot], rows[done], bits[[pivot, done]]
            for other in np.flatnonzero(bits[:, column]):
                if other != done:
                    rows[other], bits[other] = rows[other] * rows[done], bits[other] ^ bits[done]
            done += 1
    return rows


def checked_generators(stabilisers: Sequence[str], qubits: int) -> list[stim.PauliString]:
    try:
        generators = [stim.PauliString(stabiliser) for stabiliser in stabilisers]
        if {len(generators), *map(len, generators)} != {qubits}:
            raise ValueError(f"{qubits} output qubits need {qubits} generators of that length")
        stim.Tableau.from_stabilizers(generators)
    except ValueError as error:
        raise InputError(
            f"The target's stabilisers do not define one state of the outputs: {error}"
        ) from None
    return generators


def _parity(network: TensorNetwork, bits: Sequence[int]) -> int:
    """An index that holds the XOR of these."""
    if not bits:
        return network.new_index(2, fixed=0)
    if len(bits) == 1:
        return bits[0]
    total = network.new_index(2)
    if len(bits) == 2:
        network.add(XOR, [total, *bits])
        return total
    # [Σ bits = total] = ½ Σₕ (−1)^(h·(total + Σ bits)), which sets no order among the bits.
    dual = network.new_index(2)
    network.add(SIGNS / 2, [dual, total])
    for bit in bits:
        network.add(SIGNS, [dual, bit])
    return total
