from . import protocols
from .protocols import bell_discrimination
from .routes import best_tree
from .textbook import Textbook, aligned, fuse, swapped

__all__ = ["Textbook", "aligned", "bell_discrimination", "best_tree", "fuse", "protocols", "swapped"]
