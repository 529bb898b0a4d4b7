from . import inquiries, report, solving
from .frontiers import frontier
from .runner import run

__all__ = ["frontier", "inquiries", "report", "run", "solving"]
