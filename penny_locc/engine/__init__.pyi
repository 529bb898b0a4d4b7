from .pauli import array_namespace, coefficients, to_matrices
from .results import heralded, statistics, success_probability

__all__ = ["array_namespace", "coefficients", "heralded", "statistics", "success_probability", "to_matrices"]
