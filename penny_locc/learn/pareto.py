"""The trade-off among candidates."""

import numpy as np
from numpy.typing import ArrayLike


def undominated(figures: ArrayLike, slack: ArrayLike = 0.0) -> list[int]:
    """The rows that no earlier one matches in every column, to within `slack`. Higher is better."""
    rows = np.asarray(figures, float)
    kept: list[int] = []
    front = np.empty(rows.shape)
    for number, row in enumerate(rows):
        if not (front[: len(kept)] >= row - np.asarray(slack)).all(axis=1).any():
            front[len(kept)] = row
            kept.append(number)
    return kept
