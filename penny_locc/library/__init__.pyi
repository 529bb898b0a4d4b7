from . import protocols
from .joining import swapped
from .protocols import bell_discrimination
from .routes import best_tree, speaking_order
from .textbook import Textbook
from .users import qubits_of_pairs

__all__ = [
    "Textbook",
    "bell_discrimination",
    "best_tree",
    "protocols",
    "qubits_of_pairs",
    "speaking_order",
    "swapped",
]
