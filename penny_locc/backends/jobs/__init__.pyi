from . import qiskit_jobs

__all__ = ["qiskit_jobs"]
