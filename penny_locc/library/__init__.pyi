from . import protocols
from .joining import swapped
from .protocols import bell_discrimination
from .routes import best_tree, speaking_order
from .sequential import MAX_COPY_QUBITS, copy_by_copy
from .textbook import Prebuilt, Textbook
from .users import qubits_of_pairs

__all__ = [
    "MAX_COPY_QUBITS",
    "Prebuilt",
    "Textbook",
    "bell_discrimination",
    "best_tree",
    "copy_by_copy",
    "protocols",
    "qubits_of_pairs",
    "speaking_order",
    "swapped",
]
