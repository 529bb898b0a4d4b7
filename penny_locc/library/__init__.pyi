from . import protocols
from .joining import swapped
from .protocols import bell_discrimination
from .routes import best_tree, speaking_order
from .textbook import Textbook

__all__ = ["Textbook", "bell_discrimination", "best_tree", "protocols", "speaking_order", "swapped"]
