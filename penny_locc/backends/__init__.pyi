from .jobs import qiskit_jobs
from .jobs.targets import LOCAL

__all__ = ["LOCAL", "qiskit_jobs"]
