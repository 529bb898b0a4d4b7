"""Numbers typed to a few decimals: corrected with a warning within the tolerance, refused beyond it.

What comes out passes through again untouched, so a saved network loads bit for bit and in silence.
"""

import numpy as np

from penny_locc.errors import InputError
from penny_locc.reading.limits import ROUNDOFF, TOLERANCE
from penny_locc.reading.messages import located, warn


def _faults(sizes: dict[str, float], where: str, what: str, cure: str) -> str:
    """The faults that need correcting, in words; empty if there are none."""
    if beyond := [text for text, size in sizes.items() if not size <= TOLERANCE]:
        message = f"not {what}: {' and '.join(beyond)}, beyond the tolerance of {TOLERANCE}. {cure}"
        raise InputError(located(where, message))
    return " and ".join(text for text, size in sizes.items() if size > ROUNDOFF)


def _total(name: str, total: float) -> dict[str, float]:
    return {f"{name} is {total:.10g} (off by {abs(total - 1):.2g})": abs(total - 1)}


def unit_vector(vector: np.ndarray, where: str, order: str) -> np.ndarray:
    squared_norm = float(np.vdot(vector, vector).real)
    cure = "Divide the amplitudes by the norm, and give at least three decimals."
    if faults := _faults(_total("its squared norm", squared_norm), where, "a normalised state vector", cure):
        warn(where, f"{faults}, so the vector was normalised. {order}")
        return vector / np.sqrt(squared_norm) + 0.0
    return vector


def density_matrix(matrix: np.ndarray, where: str, order: str) -> np.ndarray:
    skew = float(np.abs(matrix - matrix.conj().T).max())
    hermitian = (matrix + matrix.conj().T) / 2
    lowest = float(np.linalg.eigvalsh(hermitian)[0])
    sizes = {
        f"it differs from a Hermitian matrix (ρ − ρ† has an entry of size {skew:.2g})": skew,
        **_total("its trace", float(hermitian.trace().real)),
        f"it has the negative eigenvalue {lowest:.2g}": -lowest,
    }
    cure = "Give a Hermitian, positive semidefinite matrix of trace 1, to at least three decimals."
    if not (faults := _faults(sizes, where, "a density matrix", cure)):
        return matrix
    if lowest < -ROUNDOFF:
        values, vectors = np.linalg.eigh(hermitian)
        # Many small negative eigenvalues can add up to a large correction.
        negative = float(-values[values < 0].sum())
        if negative > 4 * TOLERANCE:
            total = f"its negative eigenvalues sum to {-negative:.2g}"
            _faults({total: negative}, where, "a density matrix", cure)
        positive = (vectors * values.clip(min=0)) @ vectors.conj().T
        hermitian = (positive + positive.conj().T) / 2
    corrected = hermitian / hermitian.trace().real + 0.0
    warn(
        where,
        f"{faults}. It was corrected to be Hermitian, positive and of trace 1; "
        f"no entry moved by more than {np.abs(corrected - matrix).max():.2g}. {order}",
    )
    return corrected


def distribution(weights: np.ndarray, where: str, order: str) -> np.ndarray:
    total = float(weights.sum())
    if faults := _faults(_total("their sum", total), where, "probabilities", "Make the weights add up to 1."):
        warn(where, f"{faults}, so the weights were divided by it. {order}")
        return weights / total
    return weights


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
