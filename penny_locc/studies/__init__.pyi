from . import report
from .frontiers import frontier
from .runner import run

__all__ = ["frontier", "report", "run"]
