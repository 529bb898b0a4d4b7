"""Measured or typed numbers: corrected with a warning within the tolerance, and beyond it only on request.

What comes out passes through again untouched, so a saved network loads bit for bit and in silence.
"""

import numpy as np

from penny_locc.errors import InputError
from penny_locc.reading.limits import ROUNDOFF, TOLERANCE
from penny_locc.reading.messages import located, warn

_REPAIR = "Or add `repair: true` to take the nearest state."


def _faults(sizes: dict[str, float], where: str, what: str, cure: str, repair: bool = False) -> str:
    """The faults that need correcting, in words; empty if there are none."""
    beyond = [text for text, size in sizes.items() if not size <= TOLERANCE]
    if beyond and not repair:
        message = f"not {what}: {' and '.join(beyond)}, beyond the tolerance of {TOLERANCE}. {cure}"
        raise InputError(located(where, message))
    return " and ".join(text for text, size in sizes.items() if size > ROUNDOFF)


def _total(name: str, total: float) -> dict[str, float]:
    return {f"{name} is {total:.10g} (off by {abs(total - 1):.2g})": abs(total - 1)}


def unit_vector(vector: np.ndarray, where: str, order: str, repair: bool) -> np.ndarray:
    squared_norm = float(np.vdot(vector, vector).real)
    sizes = _total("its squared norm", squared_norm)
    cure = f"Divide the amplitudes by the norm, and give at least three decimals. {_REPAIR}"
    if faults := _faults(sizes, where, "a normalised state vector", cure, repair):
        _need_weight(squared_norm, faults, where)
        warn(where, f"{faults}, so the vector was normalised. {order}")
        return vector / np.sqrt(squared_norm) + 0.0
    return vector


def density_matrix(matrix: np.ndarray, where: str, order: str, repair: bool) -> np.ndarray:
    skew = float(np.abs(matrix - matrix.conj().T).max())
    hermitian = (matrix + matrix.conj().T) / 2
    lowest = float(np.linalg.eigvalsh(hermitian)[0])
    sizes = {
        f"it differs from a Hermitian matrix (ρ − ρ† has an entry of size {skew:.2g})": skew,
        **_total("its trace", float(hermitian.trace().real)),
        f"it has the negative eigenvalue {lowest:.2g}": -lowest,
    }
    cure = f"Give a Hermitian, positive semidefinite matrix of trace 1, to at least three decimals. {_REPAIR}"
    if not (faults := _faults(sizes, where, "a density matrix", cure, repair)):
        return matrix
    if repair:
        values, vectors = np.linalg.eigh(hermitian)
        return _with_eigenvalues(_nearest_distribution(values, faults, where, order), vectors) + 0.0
    if lowest < -ROUNDOFF:
        values, vectors = np.linalg.eigh(hermitian)
        # Many small negative eigenvalues can add up to a large correction.
        negative = float(-values[values < 0].sum())
        if negative > 4 * TOLERANCE:
            total = f"its negative eigenvalues sum to {-negative:.2g}"
            _faults({total: negative}, where, "a density matrix", cure)
        hermitian = _with_eigenvalues(values.clip(min=0), vectors)
    corrected = hermitian / hermitian.trace().real + 0.0
    warn(
        where,
        f"{faults}. It was corrected to be Hermitian, positive and of trace 1; "
        f"no entry moved by more than {np.abs(corrected - matrix).max():.2g}. {order}",
    )
    return corrected


def distribution(weights: np.ndarray, where: str, order: str, repair: bool) -> np.ndarray:
    lowest = float(weights.min())
    sizes = {**_total("their sum", float(weights.sum())), f"the weight {lowest:.2g} is negative": -lowest}
    cure = f"Give weights from 0 to 1, and make them add up to 1. {_REPAIR}"
    positive = weights.clip(min=0)
    if not (faults := _faults(sizes, where, "probabilities", cure, repair)):
        return positive
    if repair:
        return _nearest_distribution(weights, faults, where, order)
    correction = "set to 0 where negative, and divided by their sum" if lowest < 0 else "divided by it"
    warn(where, f"{faults}, so the weights were {correction}. {order}")
    return positive / positive.sum()


def _with_eigenvalues(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    matrix = (vectors * values) @ vectors.conj().T
    return (matrix + matrix.conj().T) / 2


def _need_weight(total: float, faults: str, where: str) -> None:
    if total < ROUNDOFF:
        raise InputError(located(where, f"{faults}, so no state is near it. Correct the entries."))


def _nearest_distribution(values: np.ndarray, faults: str, where: str, order: str) -> np.ndarray:
    """Normalise, and take the nearest by least squares: lower all by one amount, but none below 0."""
    _need_weight(float(values.sum()), faults, where)
    values = values / values.sum()
    shifts = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    nearest = (values - shifts.max()).clip(min=0)
    warn(
        where,
        f"{faults}. `repair` normalised it and took the nearest state, at a trace distance of "
        f"{np.abs(nearest - values).sum() / 2:.2g}. {order}",
    )
    return nearest / nearest.sum()


def complete_kraus(kraus: np.ndarray, where: str) -> np.ndarray:
    total = np.einsum("kba,kbc->ac", kraus.conj(), kraus)
    gap = float(np.linalg.norm(total - np.eye(len(total)), 2))
    sizes = {f"Σ K†K differs from the identity by {gap:.2g}": gap}
    cure = "Give a complete set of Kraus operators, to at least three decimals."
    if faults := _faults(sizes, where, "a trace-preserving channel", cure):
        warn(where, f"{faults}, so each operator K was corrected to K (Σ K†K)^(-1/2).")
        values, vectors = np.linalg.eigh(total)
        return kraus @ (vectors / np.sqrt(values)) @ vectors.conj().T + 0.0
    return kraus
