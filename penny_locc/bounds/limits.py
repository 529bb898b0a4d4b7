"""Which programs are affordable, and by which solver, judged from their sizes alone."""

from penny_locc.bounds.blocks import Layout
from penny_locc.errors import TooLargeError

MAX_ENTRIES = 40_000
MAX_COEFFICIENTS = 1_500_000
MAX_DIMENSION = 256
MAX_INTERIOR_POINT_WORK = 3e9
FIRST_ORDER_SECONDS = 22.0
MIN_FIRST_ORDER_STEPS = 800


def require(amount: float, limit: float, what: str) -> None:
    if amount > limit:
        raise TooLargeError(
            f"The bound is out of reach: it needs more than {limit:,.0f} {what}. "
            "Use fewer links, copies or extensions, or equal isotropic or Bell-diagonal links."
        )


def _cones(layouts: list[Layout], real: bool) -> list[tuple[int, int]]:
    """The size and number of the real semidefinite cones that the solver sees."""
    return [
        (size if real else 2 * size, len(positions))
        for layout in layouts
        for size, positions in layout.items()
        if size > 1
    ]


def suits_interior_point(layouts: list[Layout], real: bool) -> bool:
    """An interior-point step factors a dense matrix with a row for each entry of a cone."""
    work = sum(count * (size * (size + 1) / 2) ** 3 for size, count in _cones(layouts, real))
    return work <= MAX_INTERIOR_POINT_WORK


def first_order_steps(layouts: list[Layout], real: bool) -> int:
    """The steps that fit in the time allowed. A count, unlike a clock, gives repeatable bounds."""
    seconds = 2e-5 + sum(
        count * (3e-6 + 1.5e-7 * size**2 + 4e-10 * size**3) for size, count in _cones(layouts, real)
    )
    require(seconds * MIN_FIRST_ORDER_STEPS, FIRST_ORDER_SECONDS, "seconds of solver time")
    return int(FIRST_ORDER_SECONDS / seconds)
