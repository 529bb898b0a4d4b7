"""The vectors and matrices of QuTiP, Qiskit, SciPy and SymPy. None of these is a dependency."""

import math
from typing import Any

import numpy as np

from penny_locc.reading.array_files import check_size

ROUNDING = 1e-8  # of a Choi matrix's largest eigenvalue
NOT_POSITIVE = "this map is not completely positive. Give a channel."


def is_foreign(value: object) -> bool:
    return _is_qutip(value) or _is_qiskit(value) or _is_qiskit_channel(value) or hasattr(value, "toarray")


def _is_qutip(value: object) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def _is_qiskit(value: object) -> bool:
    return hasattr(value, "reverse_qargs") and not isinstance(value, type)


def is_foreign_channel(value: object) -> bool:
    return _is_qiskit_channel(value) or _qutip_type(value) == "super"


def _qutip_type(value: object) -> str | None:
    return getattr(value, "type", None) if _is_qutip(value) else None


def _is_qiskit_channel(value: object) -> bool:
    return hasattr(value, "is_cptp") or hasattr(value, "to_quantumchannel")


def from_foreign(value: Any) -> Any:
    """As NumPy has it, with the library's subsystem 0 as the most significant. Anything else is kept."""
    if _is_qiskit_channel(value):
        from qiskit.quantum_info import Kraus, Operator  # there, since the value comes from it

        operators = Kraus(value).data
        if not isinstance(operators, list):
            raise ValueError(NOT_POSITIVE)
        return [Operator(operator).reverse_qargs().data for operator in operators]
    if _is_qiskit(value):
        return value.reverse_qargs().data  # Qiskit's qubit 0 is the least significant
    if _is_qutip(value):
        return _from_qutip(value)
    if hasattr(value, "toarray"):
        check_size(value.shape)
        dense = value.toarray()
        return dense[0] if dense.ndim == 2 and len(dense) == 1 else dense  # a flat list becomes one row
    if hasattr(value, "evalf") and hasattr(value, "tolist") and not value.free_symbols:
        return np.array(value.tolist(), dtype=complex)
    return value


def _from_qutip(value: Any) -> np.ndarray:
    if _qutip_type(value) in ("operator-ket", "operator-bra"):
        raise ValueError(f"this Qobj is of type {value.type}. Give the matrix, by qutip.vector_to_operator.")
    check_size(value.shape)
    if _qutip_type(value) == "super":
        return _kraus_of(value)
    dense = np.asarray(value.full())
    return dense[0].conj() if len(dense) == 1 else dense  # one row is a bra


def _kraus_of(channel: Any) -> np.ndarray:
    """qutip.to_kraus would also give operators for a map that is no channel, such as a Liouvillian."""
    if channel.superrep not in ("super", "choi", "chi"):
        raise ValueError(f"this Qobj is in the {channel.superrep} form. Give it as super, choi or chi.")
    if channel.superrep != "super":
        import qutip  # there, since the value comes from it

        channel = qutip.to_super(channel)
    rows, columns = map(math.isqrt, channel.shape)
    # QuTiP stacks a matrix's columns, so the superoperator is Σ K* ⊗ K.
    blocks = np.reshape(channel.full(), (rows, rows, columns, columns))
    choi = blocks.transpose(1, 3, 0, 2).reshape(rows * columns, -1)
    weights, vectors = np.linalg.eigh(choi)
    tolerance = ROUNDING * abs(weights).max()
    if weights[0] < -tolerance or abs(choi - choi.conj().T).max() > tolerance:
        raise ValueError(NOT_POSITIVE)
    kept = weights > np.finfo(float).eps * len(choi) * weights[-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, rows, columns)


def subsystem_levels(value: Any) -> list[int]:
    """The levels of each subsystem of a state, where its library knows them."""
    if _qutip_type(value) in ("ket", "bra", "oper"):
        return list(value.dims[1 if value.shape[0] == 1 else 0])
    return list(value.dims()) if _is_qiskit(value) and hasattr(value, "dims") else []
