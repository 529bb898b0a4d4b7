from .delivery import Delivery
from .layout import lay_out
from .methods import deliver
from .routine import Routine
from .simulation import simulate
from .stages import find_stages, with_marks

__all__ = [
    "Delivery",
    "Routine",
    "deliver",
    "find_stages",
    "lay_out",
    "simulate",
    "with_marks",
]
