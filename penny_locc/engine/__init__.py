"""Exact, differentiable results of a circuit, as a contraction that never builds the global state."""

from penny_locc.engine.pauli import library, to_matrices
from penny_locc.engine.results import heralded, statistics, success_probability

__all__ = ["heralded", "library", "statistics", "success_probability", "to_matrices"]
