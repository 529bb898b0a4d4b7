"""Refuse an operation that is not a gate, a channel or a state on qubits of one party."""

from __future__ import annotations

from collections.abc import Iterable

import jax
import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.arrays import is_traced
from penny_locc.protocol.gates import is_named

TOLERANCE = 1e-9
CHANNEL_TOLERANCE = 2e-5  # what qml.QubitChannel allows
NEGLIGIBLE_WEIGHT = 1e-15


def check_local(name: str, wires: Iterable[str], network: Network) -> str:
    """The one party that owns all of the wires."""
    owners = list(dict.fromkeys(network.owner(wire) for wire in wires))
    if not owners:
        raise InputError(f"{name} acts on no wire, and is not an operation that a protocol can hold.")
    if len(owners) > 1:
        raise InputError(
            f"{name} on {list(wires)} acts on the qubits of both {owners[0]} and {owners[1]}. A gate must "
            "stay within one party: measure, and let the other party react with qml.cond."
        )
    return owners[0]


def with_plain_parameters(op: Operator) -> Operator:
    """Fixed parameters as NumPy arrays in double precision.

    In single precision a gate is not unitary to the digits that we report. And under `jit`, arithmetic on
    a fixed JAX array is traced, so that it could no longer be checked or decomposed.
    """

    def needs_converting(parameter: object) -> bool:
        single = getattr(parameter, "dtype", None) in (np.float32, np.complex64)
        return (single or isinstance(parameter, jax.Array)) and not is_traced(parameter)

    def converted(parameter: object) -> np.ndarray:
        array = np.asarray(parameter)
        return array * np.float64(1) if np.issubdtype(array.dtype, np.inexact) else array

    if not any(map(needs_converting, op.data)):
        return op
    with qml.QueuingManager.stop_recording():
        return qml.ops.functions.bind_new_parameters(
            op, [converted(x) if needs_converting(x) else x for x in op.data]
        )


def check_parameters(op: Operator) -> None:
    if op.data and op.batch_size is not None:
        raise InputError(f"{op.name} has a batch of parameters; a protocol takes one value for each.")
    for parameter in op.data:
        if isinstance(parameter, np.ndarray | float) and not np.isfinite(parameter).all():
            raise InputError(f"{op.name} on {op.wires.tolist()} has a parameter that is NaN or infinite.")


def check_physical(op: Operator) -> None:
    """A gate must be unitary and a channel complete. Of one that is traced, only the shape can be checked."""
    if is_named(op):
        return
    is_channel, where = isinstance(op, Channel), f"{op.name} on {op.wires.tolist()}"
    if any(map(is_traced, op.data)) and type(op).__module__.startswith("pennylane.ops.qubit"):
        return
    matrices = op.kraus_matrices() if is_channel else [qml.matrix(op)]
    if any(np.shape(matrix) != (2 ** len(op.wires),) * 2 for matrix in matrices):
        raise InputError(
            f"{where} does not act on qubits. A qudit lives in several qubits: give its gate as a "
            "qml.QubitUnitary on those."
        )
    if any(map(is_traced, matrices)):
        return
    fault = completeness_fault(np.array(matrices))
    if not fault <= (CHANNEL_TOLERANCE if is_channel else TOLERANCE):
        what = "does not preserve probability: ΣK†·K" if is_channel else "is not unitary: U·U†"
        raise InputError(
            f"{where} {what} is off the identity by {fault:.2g}. "
            "For a filter, use an ancilla, qml.measure and locc.accept."
        )


def completeness_fault(kraus: np.ndarray) -> float:
    """How far ΣK†K is from the identity."""
    return np.abs((kraus.conj().transpose(0, 2, 1) @ kraus).sum(axis=0) - np.eye(kraus.shape[1])).max()


def square_root(op: qml.QubitDensityMatrix) -> np.ndarray:
    """Columns whose projectors add up to the state."""
    matrix = np.asarray(op.data[0], dtype=complex)
    weights, vectors = np.linalg.eigh(matrix)
    if max(-weights[0], abs(weights.sum() - 1), np.abs(matrix - matrix.conj().T).max()) > TOLERANCE:
        raise InputError(f"QubitDensityMatrix on {op.wires.tolist()} is not a state.")
    return vectors[:, weights > NEGLIGIBLE_WEIGHT] * np.sqrt(weights[weights > NEGLIGIBLE_WEIGHT])
