"""The vectors and matrices of QuTiP, Qiskit, SciPy and SymPy. None of these is a dependency."""

from typing import Any

import numpy as np

from penny_locc.reading.array_files import check_size


def is_foreign(value: object) -> bool:
    return _is_qutip(value) or _is_qiskit(value) or is_qiskit_channel(value) or hasattr(value, "toarray")


def _is_qutip(value: object) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def _is_qiskit(value: object) -> bool:
    return hasattr(value, "reverse_qargs") and not isinstance(value, type)


def is_qiskit_channel(value: object) -> bool:
    return hasattr(value, "is_cptp") or hasattr(value, "to_quantumchannel")


def from_foreign(value: Any) -> Any:
    """As NumPy has it, with the library's subsystem 0 as the most significant. Anything else is kept."""
    if is_qiskit_channel(value):
        from qiskit.quantum_info import Kraus, Operator  # there, since the value comes from it

        operators = Kraus(value).data
        if not isinstance(operators, list):
            raise ValueError("this map is not completely positive. Give a channel.")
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
    if getattr(value, "type", None) in ("super", "operator-ket", "operator-bra"):
        raise ValueError(
            f"this Qobj is of type {value.type}. Give a state, or a channel as qutip.to_kraus(channel)."
        )
    check_size(value.shape)
    dense = np.asarray(value.full())
    return dense[0].conj() if len(dense) == 1 else dense  # one row is a bra


def subsystem_levels(value: Any) -> list[int]:
    """The levels of each subsystem of a state, where its library knows them."""
    if _is_qutip(value):
        return list(value.dims[1 if value.shape[0] == 1 else 0])
    return list(value.dims()) if _is_qiskit(value) and hasattr(value, "dims") else []
