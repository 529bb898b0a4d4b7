from .devices import device_name, with_device_check
from .distributed_result import DistributedResult
from .export_files import export
from .pictures import draw
from .problem import Problem
from .result import Result
from .solver import solve, solve_frontier
from .upper_bound import bound

__all__ = [
    "DistributedResult",
    "Problem",
    "Result",
    "bound",
    "device_name",
    "draw",
    "export",
    "solve",
    "solve_frontier",
    "with_device_check",
]
