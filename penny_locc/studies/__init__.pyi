from . import report
from .frontiers import frontier
from .runner import Runner, run

__all__ = ["Runner", "frontier", "report", "run"]
