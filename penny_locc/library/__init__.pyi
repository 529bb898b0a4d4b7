from . import protocols
from .fusion import aligned, fuse
from .protocols import bell_discrimination
from .routes import best_tree
from .textbook import Goal, baselines, in_stages, named, remarks

__all__ = [
    "Goal",
    "aligned",
    "baselines",
    "bell_discrimination",
    "best_tree",
    "fuse",
    "in_stages",
    "named",
    "protocols",
    "remarks",
]
