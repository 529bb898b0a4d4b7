from . import protocols
from .joining import swapped
from .prebuilt import Prebuilt
from .protocols import bell_discrimination
from .remarks import textbook_remarks
from .routes import best_tree, speaking_order
from .sequential import MAX_COPY_QUBITS, copy_by_copy
from .users import qubits_of_pairs

__all__ = [
    "MAX_COPY_QUBITS",
    "Prebuilt",
    "bell_discrimination",
    "best_tree",
    "copy_by_copy",
    "protocols",
    "qubits_of_pairs",
    "speaking_order",
    "swapped",
    "textbook_remarks",
]
