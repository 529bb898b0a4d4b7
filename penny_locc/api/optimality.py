"""When a value counts as meeting a bound, and a success probability as meeting min_success."""

SUCCESS_ROUNDING = 1e-11
OPTIMAL_GAP = 1e-6
OPTIMAL_SHARE = 1e-3  # of the error, or of a rate: near 1 or 0 a small gap alone proves little


def meets(value: float, bound: float | None) -> bool:
    tolerance = min(OPTIMAL_GAP, max(1e-12, OPTIMAL_SHARE * min(value, abs(1 - value))))
    return bound is not None and bound - value <= tolerance
