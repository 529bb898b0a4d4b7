"""Which programs are affordable, and by which solver, judged from their sizes alone."""

from penny_locc.bounds.programs.program import ConicProgram
from penny_locc.errors import TooLargeError

MAX_PROGRAM_ENTRIES = 40_000
MAX_COEFFICIENTS = 500_000
MAX_STATE_DIMENSION = 256
MAX_ISOTROPIC_COPIES = 48  # beyond this the coefficients span too many orders for the solvers
SECONDS = 22.0
MIN_FIRST_ORDER_STEPS = 800
TOLERANCE = 1e-11


def require(amount: float, limit: float, what: str) -> None:
    if amount > limit:
        raise TooLargeError(
            f"The bound is out of reach: it needs more than {limit:,.0f} {what}. "
            "Use fewer links, copies or extensions, or equal isotropic or Bell-diagonal links."
        )


def solver_plan(program: ConicProgram, real: bool, seconds: float) -> list[dict[str, object]]:
    """The cvxpy settings to try in turn, within about that much time.

    The costs are fitted to one core. Steps are budgeted by count, which gives repeatable bounds; the
    clock limits are only a backstop.
    """
    cones = _cones(program, real)
    coefficients = sum(c.matrix.nnz for c in program.constraints)
    rows = sum(count * n * (n + 1) / 2 for n, count in cones)
    # An interior-point step factors a dense matrix for each cone, and the fill between cones.
    within_cones = sum(7e-9 * count * (n * (n + 1) / 2) ** 3 for n, count in cones)
    interior = within_cones + 2e-11 * rows**3 + 1e-5 * coefficients
    step = 2e-5 + 2e-8 * coefficients
    step += sum(count * (5e-6 + 1.5e-7 * n**2 + 4e-10 * n**3) for n, count in cones if n > 1)

    def clarabel(regularisation: float) -> dict[str, object]:
        return {
            "solver": "CLARABEL",
            **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TOLERANCE),
            "static_regularization_constant": regularisation,
            "max_threads": 1,
            "accept_unknown": True,
            "time_limit": 1.5 * seconds,
        }

    def scs(budget: float) -> dict[str, object]:
        return {
            "solver": "SCS",
            **dict.fromkeys(("eps_abs", "eps_rel"), 100 * TOLERANCE),
            "max_iters": int(budget / step),
            "time_limit_secs": 1.5 * seconds,
        }

    if all(n == 1 for n, _ in cones):
        # The simplex method copes with coefficients that span many orders of magnitude.
        tolerances = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
        highs: dict[str, object] = {"solver": "HIGHS", "small_matrix_value": 1e-12, "time_limit": seconds}
        return [highs | dict.fromkeys(tolerances, max(TOLERANCE, 1e-10)), clarabel(1e-8)]
    # Optima here are degenerate, and Clarabel's default regularisation of 1e-8 often stalls on them.
    if within_cones < 0.3 and interior < seconds / 4:
        return [clarabel(1e-6), clarabel(1e-8), scs(1.0)]
    if interior < 0.7 * seconds:
        return [scs(max(1.0, interior / 4)), clarabel(1e-6)]
    require(step * MIN_FIRST_ORDER_STEPS, seconds, "seconds of solver time")
    return [scs(seconds)]


def _cones(program: ConicProgram, real: bool) -> list[tuple[int, int]]:
    """The rows of each kind of real cone, and how many there are. A complex block takes twice its rows."""
    layouts = [program.layout, *(c.layout for c in program.constraints if not c.equality)]
    return [(n if real or n == 1 else 2 * n, len(stack)) for each in layouts for n, stack in each.items()]
