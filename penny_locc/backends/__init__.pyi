from . import qiskit_jobs
from .targets import LOCAL

__all__ = ["LOCAL", "qiskit_jobs"]
