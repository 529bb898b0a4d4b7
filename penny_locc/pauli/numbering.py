"""The Paulis as the numbers 0 to 3, as Stim has them. Up to a phase, a product is an exclusive or.

A Pauli string is a number in base 4, with the first qubit the most significant.
"""

import numpy as np

LETTERS = "IXYZ"
X, Y, Z = 1, 2, 3
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def anticommute(first: int, second: int) -> bool:
    return first != 0 and second != 0 and first != second


def third_axis(first: int, second: int) -> int:
    return first ^ second
