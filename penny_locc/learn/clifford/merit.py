"""How good a distribution of Pauli errors is. Compiled, as the annealers ask millions of times.

Errors are held by their Fourier transform, the correlations: two bits for each pair number its stabilisers.
A gate then permutes entries, noise multiplies them, and a check adds two.
"""

from __future__ import annotations

import math

import numpy as np

from penny_locc.learn.clifford.compiling import compiled, inner, lean
from penny_locc.pauli.key import LEAST_FRACTION

FIDELITY, BB84, HASHING = 0, 1, 2
OBJECTIVES = {"fidelity": FIDELITY, "bb84": BB84, "six_state": HASHING, "yield": HASHING}
LEAST_ERROR = 1e-14
LEAST_SUCCESS = 1e-6
NO_KEY_COST = 30.0  # above the cost of any rate worth having
BINS_PER_E_FOLD = 300  # the best circuit is kept for each bin of success probability
SUCCESS_BINS = int(-math.log(LEAST_SUCCESS) * BINS_PER_E_FOLD) + 2
SUCCESS_LEVELS = 20  # with a decoder, it is kept for each multiple of 1/20


@inner()
def anticommute(first: int, second: int) -> int:
    return (first & second >> 1 ^ first >> 1 & second) & 1


@lean()
def to_probabilities(values: np.ndarray, size: int) -> None:
    """The Walsh–Hadamard transform, in place."""
    half = 1
    while half < size:
        for start in range(0, size, 2 * half):
            for k in range(start, start + half):
                low, high = values[k], values[k + half]
                values[k], values[k + half] = 0.5 * (low + high), 0.5 * (low - high)
        half *= 2


@inner()
def _entropy(correlations: np.ndarray) -> float:
    """Overwrites its argument."""
    to_probabilities(correlations, len(correlations))
    total = 0.0
    for probability in correlations:
        if probability > 0:
            total -= probability * math.log2(probability)
    return total


@inner()
def _bb84_fraction(correlations: np.ndarray, output: int) -> float:
    """Of one output, in the two of its three bases that have the fewest errors."""
    total, worst = 0.0, 0.0
    for pauli in range(1, 4):
        error = min(max((1 - correlations[pauli << 2 * output] / correlations[0]) / 2, 1e-300), 1 - 1e-16)
        entropy = -error * math.log2(error) - (1 - error) * math.log2(1 - error)
        total, worst = total + entropy, max(worst, entropy)
    return max(0.0, 1 - total + worst)


@compiled()
def merit(correlations: np.ndarray, outputs: int, objective: int) -> float:
    """The fidelity F, or the key or ebits for each accepted run, or F − 1 if there are none.

    Entry 0 of the correlations is the success probability.
    """
    size, total = 1 << 2 * outputs, 0.0
    for k in range(size):
        total += correlations[k]
    fidelity = total / (size * correlations[0])
    if objective == FIDELITY:
        return fidelity
    if objective == BB84:
        fraction = 0.0
        for output in range(outputs):
            fraction += _bb84_fraction(correlations, output)
    else:
        normalised = np.empty(size)
        for k in range(size):
            normalised[k] = correlations[k] / correlations[0]
        fraction = outputs - _entropy(normalised)
    return fraction if fraction > LEAST_FRACTION else fidelity - 1


@compiled()
def cost(value: float, success: float, objective: int, reward: float) -> float:
    """What the annealers lower. `reward` is the weight of the success probability beside a fidelity."""
    if objective == FIDELITY:
        return math.log(max(1 - value, LEAST_ERROR)) - reward * math.log(success)
    if value > 0:
        return min(-math.log(value * success), NO_KEY_COST)
    return NO_KEY_COST + 10 + math.log(max(-value, 1e-4))


@compiled()
def success_bin(success: float) -> int:
    return int(-math.log(min(success, 1.0)) * BINS_PER_E_FOLD)


@inner()
def _sort_falling(keys: np.ndarray, values: np.ndarray, count: int) -> None:
    """Shell's sort of both arrays by the first. NumPy's takes seconds to compile."""
    gap = count
    while gap > 1:
        gap = max(1, gap * 2 // 5)
        for k in range(gap, count):
            key, value, place = keys[k], values[k], k
            while place >= gap and keys[place - gap] < key:
                keys[place], values[place] = keys[place - gap], values[place - gap]
                place -= gap
            keys[place], values[place] = key, value


@compiled()
def decoded_fidelities(correlations: np.ndarray, size: int, outputs: int, fidelities: np.ndarray) -> None:
    """For each level of success, the fidelity when the best syndromes are accepted and corrected.

    `correlations` are those of the outputs (low bits) and the checks, and are overwritten.
    """
    to_probabilities(correlations, size)
    probabilities, errors, syndromes = correlations, 1 << 2 * outputs, size >> 2 * outputs
    totals, corrected = np.empty(syndromes), correlations  # each entry is read before it is overwritten
    for syndrome in range(syndromes):
        total, likeliest = 1e-300, 0.0
        for k in range(syndrome * errors, (syndrome + 1) * errors):
            total, likeliest = total + max(probabilities[k], 0.0), max(likeliest, probabilities[k])
        totals[syndrome], corrected[syndrome] = total, likeliest / total
    _sort_falling(corrected, totals, syndromes)
    level, success, right = 0, 0.0, 0.0
    for k in range(syndromes):
        while level < SUCCESS_LEVELS and success + totals[k] >= (level + 1) / SUCCESS_LEVELS - 1e-12:
            wanted = (level + 1) / SUCCESS_LEVELS
            fidelities[level] = (right + corrected[k] * (wanted - success)) / wanted
            level += 1
        success, right = success + totals[k], right + corrected[k] * totals[k]
