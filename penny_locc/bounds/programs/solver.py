"""Hands a program to cvxpy and reads back its multipliers. Nothing here is trusted: see `certify`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from penny_locc.bounds.programs import limits
from penny_locc.bounds.programs.blocks import hermitian_basis, length
from penny_locc.bounds.programs.program import ConicProgram, Constraint, certify
from penny_locc.errors import LoccWarning

if TYPE_CHECKING:
    import cvxpy

TIGHT_GAP = 1e-7
LOOSE_GAP = 1e-4


@dataclass(frozen=True)
class Certificate:
    """`value` is certified by `multipliers`. It is infinite, and they are none, if every solver failed."""

    value: float
    multipliers: list[np.ndarray]
    converged: bool


def certified(program: ConicProgram, seconds: float, enough: float = TIGHT_GAP) -> Certificate:
    """Tries one solver after another, until the certificate is within `enough` of the estimate."""
    model = Model(program, program.real, seconds)
    best, multipliers, gap = np.inf, [], np.inf
    for settings in model.plan:
        estimate = model.solve(settings)
        if estimate is not None:
            latest = model.multipliers()
            if (value := certify(program, latest)) < best:
                best, multipliers = value, latest
            gap = min(gap, abs(min(best, 1.0) - min(estimate, 1.0)))
            if gap <= enough:
                break
    return Certificate(best, multipliers, gap <= LOOSE_GAP)


def upper_bound(program: ConicProgram, seconds: float = limits.SECONDS) -> float:
    """A certified bound on the program, clipped at 1 because every score here is."""
    solution = certified(program, seconds)
    value = min(1.0, solution.value)
    if not solution.converged:
        warn_loose(value)
    return value


def warn_loose(value: float) -> None:
    message = f"The solver did not converge. The bound {value:.6g} is valid, but the optimum may be lower."
    warnings.warn(message, LoccWarning, stacklevel=2)


class Model:
    """A program in cvxpy, over real coordinates of its operator."""

    def __init__(self, program: ConicProgram, real: bool, seconds: float) -> None:
        import cvxpy as cp

        self.plan = limits.solver_plan(program, real, seconds)
        self.converged = False
        self._program = program
        self._real = real
        self._basis = hermitian_basis(program.layout, self._real)
        self._coordinates = cp.Variable(self._basis.shape[1])
        self._constraints: list[cvxpy.Constraint] = []
        size = length(program.layout)
        self._add(Constraint(sparse.eye_array(size, format="csr"), np.zeros(size), program.layout))
        self._readers = [self._add(constraint) for constraint in program.constraints]

    def real_part(self, matrix: np.ndarray) -> cvxpy.Expression:
        """Re(matrix @ x) as a cvxpy expression."""
        return (matrix @ self._basis).real @ self._coordinates

    def multipliers(self) -> list[np.ndarray]:
        return [read() for read in self._readers]

    def solve(
        self,
        settings: dict[str, object],
        bonus: cvxpy.Expression | float = 0,
        constraints: Sequence[cvxpy.Constraint] = (),
    ) -> float | None:
        """Maximise the objective plus `bonus`. Gives the solver's estimate, or None if it fails."""
        import cvxpy as cp

        objective = cp.Minimize(-self.real_part(self._program.objective) - bonus)
        with warnings.catch_warnings():
            # Accuracy is judged by the certificate, not by the solver's own status.
            warnings.simplefilter("ignore", UserWarning)
            problem = cp.Problem(objective, [*self._constraints, *constraints])
            try:
                problem.solve(**settings)
            except cp.SolverError:
                return None
            except ValueError as error:
                if "Cannot unpack" not in str(error):  # How cvxpy reports an unknown solver status.
                    raise
                return None
        self.converged = problem.status == cp.OPTIMAL
        duals = [c.dual_value for c in self._constraints]
        if not all(dual is not None and np.isfinite(dual).all() for dual in duals):
            return None
        return -float(problem.value) if np.isfinite(problem.value) else None

    def optimise(
        self, bonus: cvxpy.Expression | float, constraints: Sequence[cvxpy.Constraint]
    ) -> float | None:
        """Like `solve`, going through the plan until a solver is satisfied."""
        estimate = None
        for settings in self.plan:
            latest = self.solve(settings, bonus, constraints)
            if latest is not None:
                estimate = latest
                # Clarabel reports a stall just short of the tolerance, where SCS may be far from it.
                if self.converged or settings["solver"] == "CLARABEL":
                    break
        return estimate

    def _add(self, constraint: Constraint) -> Callable[[], np.ndarray]:
        """Impose a constraint, and give the function that reads its multiplier after a solve."""
        import cvxpy as cp

        matrix, offset = constraint.matrix @ self._basis, constraint.offset
        if constraint.equality:
            basis = hermitian_basis(constraint.layout, self._real)
            project = basis.conj().T
            equation = (project @ matrix).real @ self._coordinates + (project @ offset).real == 0
            self._constraints.append(equation)
            return lambda: -(basis @ equation.dual_value)

        # Each cone takes rows from [Re; Im; -Im], as a Hermitian H is ⪰ 0 when [[Re, -Im], [Im, Re]] is.
        count = len(offset)
        matrix = sparse.vstack([matrix.real, matrix.imag, -matrix.imag], format="csr")
        matrix.eliminate_zeros()
        offset = np.concatenate([offset.real, offset.imag, -offset.imag])
        cones = []
        for size, stack in constraint.layout.items():
            if size == 1:
                rows = stack.ravel()
                cones.append((rows, matrix[rows] @ self._coordinates + offset[rows] >= 0))
                continue
            for block in stack:
                rows = block if self._real else np.block([[block, block + 2 * count], [block + count, block]])
                entries = matrix[rows.ravel()] @ self._coordinates + offset[rows.ravel()]
                cones.append((rows.ravel(), cp.PSD(cp.reshape(entries, rows.shape, order="C"))))
        self._constraints += [cone for _, cone in cones]

        def read() -> np.ndarray:
            parts = np.zeros(3 * count)
            for rows, cone in cones:
                np.add.at(parts, rows, np.ravel(cone.dual_value))
            return np.array([1, 1j, -1j]) @ parts.reshape(3, count)

        return read
