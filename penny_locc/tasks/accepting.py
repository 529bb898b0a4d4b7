"""The accept rule that is always best: take the branches of highest value, until there are enough."""

import numpy as np

ROUNDING = 1e-12


def best_first(values: np.ndarray, probabilities: np.ndarray, negligible: float) -> np.ndarray:
    """The numbers of the branches that occur. Equal ones keep their order."""
    possible = np.flatnonzero(probabilities > negligible)
    return possible[np.argsort(-values[possible], kind="stable")]


def last_needed(probabilities: np.ndarray, min_success: float) -> int:
    """The position at which their sum reaches `min_success`, or else the last."""
    reached = np.cumsum(probabilities)
    return min(int(np.searchsorted(reached, min_success * (1 - ROUNDING))), len(reached) - 1)
