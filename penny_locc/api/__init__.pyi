from .devices import device_name
from .export_files import export
from .pictures import draw
from .problem import Problem
from .result import Result
from .solver import solve
from .upper_bound import bound

__all__ = ["Problem", "Result", "bound", "device_name", "draw", "export", "solve"]
