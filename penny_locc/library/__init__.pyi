from . import protocols
from .protocols import bell_discrimination
from .routes import best_tree
from .textbook import Textbook, swapped

__all__ = ["Textbook", "bell_discrimination", "best_tree", "protocols", "swapped"]
