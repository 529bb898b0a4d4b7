from . import braket_jobs, qiskit_jobs

__all__ = ["braket_jobs", "qiskit_jobs"]
