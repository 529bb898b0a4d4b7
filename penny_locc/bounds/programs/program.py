"""The one form that every bound takes, and the certificate that makes its value safe."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs.blocks import BlockLayout
from penny_locc.bounds.programs.values import adjoint

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Constraint:
    """The operator `matrix @ x + offset` is positive semidefinite or, for an equality, zero."""

    matrix: sparse.csr_array
    offset: np.ndarray
    layout: BlockLayout
    equality: bool = False


@dataclass(frozen=True)
class ConicProgram:
    """Maximise Re(objective @ x) over the operators x ⪰ 0 in `layout` that meet the constraints."""

    objective: np.ndarray
    layout: BlockLayout
    constraints: list[Constraint]
    norm_limit: float
    """No feasible x has an eigenvalue above this. The certificate relies on it."""

    @property
    def real(self) -> bool:
        """Whether conjugation is a symmetry, so that a real x is optimal."""
        data = [self.objective, *(part for c in self.constraints for part in (c.matrix.data, c.offset))]
        return not any(part.imag.any() for part in data)


def certify(program: ConicProgram, multipliers: list[np.ndarray]) -> float:
    """An upper bound on the program from any multipliers at all; the better they are, the tighter.

    With Z ⪰ 0 for each inequality, a feasible x has ⟨c, x⟩ ≤ ⟨c, x⟩ + Σ⟨Z, Ax + b⟩ = ⟨G, x⟩ + Σ⟨Z, b⟩.
    An exact dual solution has G ⪯ 0. Whatever positive part is left is paid for at `norm_limit`.
    """
    slope = program.objective.astype(complex)
    slope_magnitude = np.abs(slope)
    terms = np.ones(len(slope))
    value = 0.0
    for constraint, multiplier in zip(program.constraints, multipliers, strict=True):
        dual = (multiplier if constraint.equality else _positive_part(multiplier, constraint.layout)).conj()
        products = (dual * constraint.offset).real
        value += products.sum() + _rounding(np.log2(len(products))) * np.abs(products).sum()
        slope += constraint.matrix.T @ dual
        slope_magnitude += abs(constraint.matrix).T @ np.abs(dual)
        terms += np.bincount(constraint.matrix.indices, minlength=len(slope))
    for size, positions in program.layout.items():
        error = np.linalg.norm(_rounding(terms[positions] + size) * slope_magnitude[positions], axis=(1, 2))
        eigenvalues = np.linalg.eigvalsh(_hermitian_part(slope[positions])) + error[:, None]
        value += program.norm_limit * eigenvalues.clip(min=0).sum()
    return float(value + _rounding(0) * abs(value))


def _rounding(operations: np.ndarray | float) -> np.ndarray | float:
    """The relative error of that many operations, with room for the rounding of the data."""
    return (operations + 32) * EPSILON


def _hermitian_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + adjoint(matrices)) / 2


def _positive_part(vector: np.ndarray, layout: BlockLayout) -> np.ndarray:
    result = np.zeros(len(vector), dtype=complex)
    for size, positions in layout.items():
        values, vectors = np.linalg.eigh(_hermitian_part(vector[positions]))
        values = values.clip(min=0)
        # The lift keeps the block positive through the rounding of the product below.
        values += 4 * size * EPSILON * values[:, -1:]
        result[positions] = (vectors * values[:, None, :]) @ adjoint(vectors)
    return result
